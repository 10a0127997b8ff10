"""Finding what is missing or stale, by comparing fingerprints in SQL, and queuing jobs for it."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import sqlalchemy as sa

from rfdb.archive._settled import changed_stations, has_nothing_due
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import Row, fetch_as
from rfdb.parameters import Parameters
from rfdb.queue._sources import reaches, sources_of
from rfdb.queue.kinds import Kind, Scope
from rfdb.queue.orders import Order, lock_planning, scope_of

MAX_ATTEMPTS = 3

# Units whose result is missing (no result_id), stale, or no longer wanted (no plan_fingerprint).
_DUE_UNITS = """
    SELECT coalesce(wanted.station_id, r.station_id) AS station_id,
           coalesce(wanted.event_id, r.event_id) AS event_id,
           coalesce(wanted.part, r.part) AS part,
           wanted.plan_fingerprint, wanted.inputs, r.id AS result_id, r.fingerprint
    FROM (SELECT station_id::bigint, event_id::bigint, {part}::text AS part, inputs,
                 encode(sha256(convert_to(%(method)s || inputs, 'UTF8')), 'hex') AS plan_fingerprint
          FROM ({plan}) planned) wanted
    FULL JOIN (SELECT * FROM core.result
               WHERE order_id = %(order_id)s AND superseded_at IS NULL AND {stations}) r
      ON coalesce(wanted.station_id, 0) = coalesce(r.station_id, 0)
     AND coalesce(wanted.event_id, 0) = coalesce(r.event_id, 0) AND wanted.part = r.part
    WHERE wanted.plan_fingerprint IS DISTINCT FROM r.plan_fingerprint
"""
_NOTHING_DUE = """SELECT 0 AS station_id, '' AS part, '' AS plan_fingerprint, 0 AS result_id,
                         '' AS fingerprint WHERE false"""
# A station that cannot finish must not hold up the others that would pool its parts.
_STOP_WAITING_FOR_STUCK_NEIGHBOURS = """
    WITH RECURSIVE stuck AS (
        SELECT id FROM core.job WHERE state IN ('failed', 'cancelled')
        UNION SELECT d.job_id FROM core.job_dependency d JOIN stuck ON stuck.id = d.needs_job_id)
    DELETE FROM core.job_dependency d USING core.job pool, core.job part
    WHERE (pool.id, part.id) = (d.job_id, d.needs_job_id) AND part.id IN (TABLE stuck)
      AND pool.order_id = %(order)s AND part.order_id = %(order)s
      AND pool.station_id <> part.station_id
"""
INPUT_DIGESTS = "ARRAY(SELECT hashtext(field) FROM string_to_table(due.inputs, '|') AS field)"
# Of all the work that is due for one job.
_WORK_FINGERPRINT = "sum(hashtextextended(coalesce(plan_fingerprint, fingerprint), 0))"


class JobKey(NamedTuple):
    """An order has one unfinished job at most for each of these."""

    station_id: int | None
    part: str = ""


@dataclass(frozen=True, slots=True)
class _DueUnit(Row):
    station_id: int | None
    event_id: int | None
    part: str
    plan_fingerprint: str | None
    result_id: int | None
    fingerprint: str | None
    input_digests: list[int]
    work: str


@dataclass(frozen=True, slots=True)
class _UnfinishedJob(Row):
    id: int
    station_id: int | None
    part: str
    state: str


def method_parameters(kind: Kind[Any, Any], parameters: Parameters) -> dict[str, Any]:
    """Those that a result depends on."""
    changed = parameters.model_dump(exclude_defaults=True)
    left_out = {name for name in kind.neutral_parameters if name not in changed}
    return parameters.model_dump(mode="json", exclude=left_out | {kind.part_parameter or ""})


def method_fingerprint(order: Order) -> str:
    """Of the kind, its algorithm version and its parameters, but for the list of its parts."""
    # Under their first names, so that renaming a parameter makes no result stale.
    former = order.parameters.former_names()
    values = method_parameters(order.kind, order.parameters).items()
    method = [order.kind_name, order.kind.version, {former.get(k, k): v for k, v in values}]
    return hashlib.sha256(json.dumps(method, sort_keys=True).encode()).hexdigest()


def due_query(
    order: Order, scope: Scope[Any], station_id: int | None
) -> tuple[str, dict[str, Any]]:
    return _due_query_at(order, scope, None if station_id is None else [station_id])


def _due_query_at(
    order: Order, scope: Scope[Any], station_ids: Collection[int] | None
) -> tuple[str, dict[str, Any]]:
    """At these stations, or at all. Those outside the scope have only unwanted results."""
    stations = "true"
    if station_ids is not None:
        stations = "station_id = ANY(%(only_station_ids)s::bigint[])"
        scope = replace(scope, station_ids=[own for own in scope.station_ids if own in station_ids])
    values = {"method": method_fingerprint(order), "only_station_ids": list(station_ids or ())}
    part = "part" if order.kind.has_parts else "''"
    return (
        _DUE_UNITS.format(plan=order.kind.plan(scope), stations=stations, part=part),
        scope.values | values,
    )


def _query_if_unsettled(
    connection: sa.Connection, order: Order, scope: Scope[Any]
) -> tuple[str, dict[str, Any]]:
    """That of all the order's due units. It passes over what is known not to have changed."""
    method, station_ids = method_fingerprint(order), None
    if has_nothing_due(connection, order.id, method):
        return _NOTHING_DUE, {}
    if order.kind._has_independent_stations:
        station_ids = changed_stations(connection, order.id, method)
    return _due_query_at(order, scope, station_ids)


def due_units(
    connection: sa.Connection, order: Order, scope: Scope[Any], job: JobKey
) -> list[_DueUnit]:
    """The rows of `_DUE_UNITS` for one job, each with the job's `work` fingerprint."""
    return _due_units_of(connection, order, scope, [job])[job]


def _due_units_of(
    connection: sa.Connection, order: Order, scope: Scope[Any], jobs: Sequence[JobKey]
) -> dict[JobKey, list[_DueUnit]]:
    found: dict[JobKey, list[_DueUnit]] = {job: [] for job in jobs}
    of_the_array = {job for job in jobs if job.station_id is None}
    for group in filter(None, (of_the_array, set(jobs) - of_the_array)):
        station_ids = {job.station_id for job in group if job.station_id is not None}
        query, values = _due_query_at(order, scope, station_ids or None)
        rows = fetch_as(
            _DueUnit,
            connection,
            f"""SELECT station_id, event_id, part, plan_fingerprint, result_id, fingerprint,
                       {INPUT_DIGESTS} AS input_digests,
                       ({_WORK_FINGERPRINT} OVER (PARTITION BY station_id, part))::text AS work
                FROM ({query}) due WHERE part = ANY(%(only_parts)s) ORDER BY 1, 2""",
            only_parts=[job.part for job in group],
            **values,
        )
        for row in rows:
            job = JobKey(row.station_id if station_ids else None, row.part)
            if job in group:
                found[job].append(row)
    return found


@dataclass
class Plan:
    """What an order needs. The counts are of units, but for `n_jobs`."""

    order: Order
    n_missing: int = 0
    n_stale: int = 0
    n_unwanted: int = 0
    n_jobs: int = 0
    """Jobs that will run."""
    job_ids: dict[JobKey, int] = field(default_factory=dict)
    """Its unfinished jobs."""
    experiment_ids: list[int] = field(default_factory=list)
    """Those that it draws on."""
    awaited: list[Order] = field(default_factory=list)
    """Orders that it reads, and whose work reaches it."""
    _all_experiment_ids: set[int] = field(default_factory=set)
    """Also those that the orders which it reads draw on."""

    @property
    def last_job_ids(self) -> dict[JobKey, int]:
        """Those that no other job of the order waits for."""
        pools = self.order.kind.pools_parts
        return {key: job_id for key, job_id in self.job_ids.items() if not (pools and key.part)}


def plan(connection: sa.Connection, orders: Sequence[Order], revive: bool = False) -> list[Plan]:
    """Queue jobs for these orders, each after those that it reads. Roll back for a dry run.

    A job is also queued wherever an upstream one will run; it looks at its inputs again when it
    starts. A failed or cancelled job stays so until its inputs change, or `revive` is set.
    """
    lock_planning(connection)
    plans: dict[int, Plan] = {}
    given = {order.id for order in orders}

    def planned(order: Order) -> Plan:
        if order.id not in plans:
            scope = scope_of(connection, order)
            sources = sources_of(connection, order, scope)
            upstream = [planned(source) for source in sources if source.id in given]
            plans[order.id] = _plan_order(connection, order, scope, upstream, revive)
        return plans[order.id]

    return [planned(order) for order in orders]


def _plan_order(
    connection: sa.Connection, order: Order, scope: Scope[Any], upstream: list[Plan], revive: bool
) -> Plan:
    query, values = _query_if_unsettled(connection, order, scope)
    due = fetch(
        connection,
        f"""SELECT station_id, part, {_WORK_FINGERPRINT}::text AS work,
                   count(*) FILTER (WHERE result_id IS NULL) AS n_missing,
                   count(*) FILTER (WHERE result_id IS NOT NULL AND plan_fingerprint IS NOT NULL)
                       AS n_stale,
                   count(*) FILTER (WHERE plan_fingerprint IS NULL) AS n_unwanted
            FROM ({query}) due GROUP BY 1, 2 ORDER BY 1, part = '', 2""",
        **values,
    )
    work = {JobKey(row.station_id, row.part): row.work for row in due}
    waits = _waits(connection, order, scope, upstream, work)
    for key, _ in waits:
        work.setdefault(key, "")
    pools = _pools(connection, order, scope, work)
    for pool, _ in pools:
        work.setdefault(pool, "")
    jobs = _queue(connection, order, work, revive)
    job_ids = {JobKey(job.station_id, job.part): job.id for job in jobs}
    if order.kind.pools_parts:
        waits += [(JobKey(key.station_id), i) for key, i in job_ids.items() if key.part]
        waits += [(pool, job_ids[part]) for pool, part in pools if part in job_ids]
    edges = [(job_ids[key], needed) for key, needed in waits if key in job_ids]
    fetch(
        connection,
        """INSERT INTO core.job_dependency
           SELECT * FROM unnest(%(jobs)s::bigint[], %(needed)s::bigint[]) ON CONFLICT DO NOTHING""",
        jobs=[edge[0] for edge in edges],
        needed=[edge[1] for edge in edges],
    )
    if pools:
        fetch(connection, _STOP_WAITING_FOR_STUCK_NEIGHBOURS, order=order.id)
    counted = [row for row in due if order.kind.counts_part(row.part)]
    return Plan(
        order,
        sum(row.n_missing for row in counted),
        sum(row.n_stale for row in counted),
        sum(row.n_unwanted for row in counted),
        sum(job.state in ("queued", "running") for job in jobs),
        job_ids,
        scope.experiment_ids,
        [plan.order for plan in upstream if _is_awaited(plan, scope)],
        set(scope.experiment_ids).union(*(plan._all_experiment_ids for plan in upstream)),
    )


def _is_awaited(upstream: Plan, scope: Scope[Any]) -> bool:
    if not upstream.job_ids:
        # Its own parts are not known until those that it awaits have run.
        return bool(upstream.awaited)
    return any(reaches(key.station_id, scope) for key in upstream.job_ids)


def _pools(
    connection: sa.Connection, order: Order, scope: Scope[Any], due: Iterable[JobKey]
) -> list[tuple[JobKey, JobKey]]:
    """Pairs of a job that pools parts, and a due part that it takes in."""
    parts = [key for key in due if key.part and order.kind.pools_parts]
    pools = [(JobKey(key.station_id), key) for key in parts]
    by_station = defaultdict(list)
    for key in parts:
        if key.station_id is not None:
            by_station[key.station_id].append(key)
    if by_station:
        shared = order.kind._pooled_by_others(connection, scope, list(by_station))
        pools += [(JobKey(other), key) for own, other in shared for key in by_station[own]]
    return pools


def _queue(
    connection: sa.Connection, order: Order, work: dict[JobKey, str], revive: bool
) -> list[_UnfinishedJob]:
    """See that each piece of work has a job, and return all the order's unfinished ones."""
    values = {
        "order": order.id,
        "attempts": MAX_ATTEMPTS,
        "revive": revive,
        "stations": [key.station_id for key in work],
        "parts": [key.part for key in work],
        "work": list(work.values()),
    }
    due = "unnest(%(stations)s::bigint[], %(parts)s::text[], %(work)s::text[])"
    due += " AS due (id, part, work)"
    if work:
        # In the order in which a batch locks its jobs, so that the two cannot deadlock.
        lock = """SELECT FROM core.job WHERE order_id = %(order)s AND state <> 'done'
                  ORDER BY id FOR NO KEY UPDATE"""
        fetch(connection, f"SELECT count(*) AS n FROM ({lock}) locked", **values)
    fetch(
        connection,
        f"""UPDATE core.job j
            SET state = 'queued', max_attempts = attempts + %(attempts)s, finished_at = NULL
            WHERE order_id = %(order)s AND state IN ('failed', 'cancelled')
              AND (%(revive)s OR NOT EXISTS (
                  SELECT FROM {due} WHERE (due.id, due.part, due.work)
                      IS NOT DISTINCT FROM (j.station_id, j.part, j.fingerprint)))""",
        **values,
    )
    fetch(
        connection,
        f"""INSERT INTO core.job (order_id, station_id, part, fingerprint, max_attempts)
            SELECT %(order)s, id, part, work, %(attempts)s FROM {due}
            ON CONFLICT (order_id, station_id, part) WHERE state <> 'done'
            DO UPDATE SET fingerprint = excluded.fingerprint WHERE job.state = 'queued'""",
        **values,
    )
    query = "SELECT * FROM core.job WHERE order_id = %(order)s AND state <> 'done'"
    return fetch_as(_UnfinishedJob, connection, query, order=order.id)


def _waits(
    connection: sa.Connection,
    order: Order,
    scope: Scope[Any],
    upstream: list[Plan],
    due: Iterable[JobKey],
) -> list[tuple[JobKey, int]]:
    """Pairs of a job of this order and an upstream job that it awaits.

    Parts that upstream jobs will bring about are found by planning again once those have run.
    """
    in_scope, parts = set(scope.station_ids), order.kind.parts(order.parameters)
    if not parts:
        query = """SELECT DISTINCT part FROM core.result
               WHERE order_id = %(id)s AND superseded_at IS NULL"""
        parts = sorted({row.part for row in [*fetch(connection, query, id=order.id), *due]})
    waits: list[tuple[JobKey, int]] = []
    for (station_id, _), job_id in (job for plan in upstream for job in plan.last_job_ids.items()):
        if station_id is not None and station_id not in in_scope:
            continue
        stations: Sequence[int | None] = scope.station_ids if station_id is None else [station_id]
        if not order.kind.is_by_station:
            stations = [None]
        waits += [(JobKey(station, part), job_id) for station in stations for part in parts]
    return waits
