"""Knowing what has not changed, so that it need not be planned and no kind need be loaded."""

import sys
from collections.abc import Collection, Mapping

import sqlalchemy as sa

from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.version import code_version

# A set operation, because no estimate of rows can then lead to a join in quadratic time.
_UNSETTLED_EXPERIMENTS = """
    SELECT experiment_id FROM (
        SELECT id, experiment_id FROM core.standing_order
        WHERE experiment_id = coalesce(%(id)s, experiment_id)
        EXCEPT
        SELECT id, experiment_id FROM core.standing_order JOIN core.still_settled ON order_id = id
        WHERE experiment_id = coalesce(%(id)s, experiment_id) AND code_version = %(code)s) own"""
# The orders that were settled take over the stations of the rows that go.
_ADD_UP_CHANGES = """
    WITH gone AS (
        DELETE FROM core.change WHERE experiment_id IN (
            SELECT experiment_id FROM core.change GROUP BY 1
            HAVING count(*) > 1 OR bool_or(station_ids <> '{}'))
        RETURNING *
    ), sums AS (
        INSERT INTO core.change (experiment_id, n, station_ids)
        SELECT experiment_id, sum(n), '{}' FROM gone GROUP BY 1
    ), reached AS (
        SELECT order_id, array_agg(station_id) AS ids
        FROM core.settled_order, unnest(experiment_ids) AS own (id),
             (SELECT DISTINCT experiment_id, unnest(station_ids) AS station_id FROM gone) stations
        WHERE stations.experiment_id = own.id GROUP BY 1)
    UPDATE core.settled_order s
    SET changed_station_ids = ARRAY(SELECT DISTINCT unnest(changed_station_ids || ids))
    FROM reached WHERE reached.order_id = s.order_id"""


def may_pass_over_kinds() -> bool:
    """A process that has loaded them uses the planner, which also sees their versions."""
    return "rfdb.queue.kinds" not in sys.modules


def is_settled(connection: sa.Connection, experiment: str | None) -> bool:
    """Whether it, or the archive, has orders, and all are known to be up to date."""
    if not may_pass_over_kinds():
        return False
    (row,) = fetch(
        connection,
        f"""SELECT NOT EXISTS ({_UNSETTLED_EXPERIMENTS}) AND EXISTS (
                SELECT FROM core.standing_order
                WHERE experiment_id = coalesce(%(id)s, experiment_id)) AS is_settled""",
        id=None if experiment is None else queries.experiment_id(connection, experiment),
        code=code_version(),
    )
    return bool(row.is_settled)


def recalled_statuses(connection: sa.Connection, experiment_id: int | None) -> dict[int, list[str]]:
    """What was noted of one experiment, or of each, if nothing has changed since."""
    query = f"""SELECT experiment_id, lines FROM core.settled_status
                WHERE experiment_id = coalesce(%(id)s, experiment_id) AND code_version = %(code)s
                  AND stamp = (SELECT * FROM core.stamps_of(ARRAY[experiment_id::integer]))
                  AND experiment_id NOT IN ({_UNSETTLED_EXPERIMENTS})"""
    return dict(fetch(connection, query, id=experiment_id, code=code_version()))


def settled_stamp(connection: sa.Connection, experiment_id: int) -> str | None:
    """The count of an experiment's changes, if all its orders are settled."""
    query = f"""SELECT stamp FROM core.stamps_of(ARRAY[%(id)s::integer])
                WHERE NOT EXISTS ({_UNSETTLED_EXPERIMENTS})"""
    rows = fetch(connection, query, id=experiment_id, code=code_version())
    return str(rows[0].stamp) if rows else None


def note_status(
    connection: sa.Connection, experiment_id: int, stamp: str, lines: list[str]
) -> None:
    """The stamp must have been read before what the lines say."""
    store = """INSERT INTO core.settled_status (experiment_id, stamp, code_version, lines)
               VALUES (%(id)s, %(stamp)s, %(code)s, %(lines)s) ON CONFLICT (experiment_id)
               DO UPDATE SET (stamp, code_version, lines) = (%(stamp)s, %(code)s, %(lines)s)"""
    fetch(connection, store, id=experiment_id, stamp=stamp, code=code_version(), lines=lines)


def has_nothing_due(connection: sa.Connection, order_id: int, method: str) -> bool:
    """`method` is the fingerprint of the order's kind and parameters."""
    query = """SELECT 1 AS found FROM core.still_settled
               WHERE (order_id, method, code_version) = (%(id)s, %(method)s, %(code)s)"""
    return bool(fetch(connection, query, id=order_id, method=method, code=code_version()))


def changed_stations(connection: sa.Connection, order_id: int, method: str) -> set[int] | None:
    """Those whose own inputs have changed since the order was last settled. None means all."""
    rows = fetch(
        connection,
        """SELECT ARRAY(SELECT unnest(changed_station_ids)
                        UNION SELECT unnest(station_ids) FROM core.change
                              WHERE experiment_id = ANY(experiment_ids)) AS ids
           FROM core.settled_order
           WHERE (order_id, method, code_version) = (%(id)s, %(method)s, %(code)s)""",
        id=order_id,
        method=method,
        code=code_version(),
    )
    return set(rows[0].ids) if rows and None not in rows[0].ids else None


def unsettled_orders(connection: sa.Connection, order_ids: Collection[int]) -> list[int]:
    """These orders, without those of the experiments in which all orders are settled."""
    query = f"SELECT id FROM core.standing_order WHERE experiment_id IN ({_UNSETTLED_EXPERIMENTS})"
    unsettled = {row.id for row in fetch(connection, query, id=None, code=code_version())}
    return [own for own in order_ids if own in unsettled]


def count_changes(connection: sa.Connection) -> dict[int, int]:
    """By experiment. Each one's rows are added up into one, so take the planning lock first."""
    fetch(connection, _ADD_UP_CHANGES)
    query = "SELECT experiment_id, sum(n)::bigint AS n FROM core.change GROUP BY 1"
    return dict(fetch(connection, query))


def settle(
    connection: sa.Connection,
    order_id: int,
    method: str,
    experiment_ids: Collection[int],
    n_changes: Mapping[int, int],
) -> None:
    """Note that an order has nothing due. The changes must be counted before it is planned."""
    ids = sorted(experiment_ids)
    columns = "experiment_ids, stamp, code_version, method, changed_station_ids"
    values = "%(experiments)s::integer[], %(stamp)s, %(code)s, %(method)s, '{}'::bigint[]"
    fetch(
        connection,
        f"""INSERT INTO core.settled_order AS s (order_id, {columns}) VALUES (%(id)s, {values})
            ON CONFLICT (order_id) DO UPDATE SET ({columns}) = ({values})
            WHERE (s.stamp, s.code_version, s.method) <> (%(stamp)s, %(code)s, %(method)s)""",
        id=order_id,
        experiments=ids,
        stamp=" ".join(f"{own}:{n_changes.get(own, 0)}" for own in ids),
        code=code_version(),
        method=method,
    )


def unsettle(connection: sa.Connection) -> None:
    """The next update then compares every fingerprint."""
    fetch(connection, "DELETE FROM core.settled_order")
    fetch(connection, "DELETE FROM core.settled_status")
