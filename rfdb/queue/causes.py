"""Why results are stale, in words."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from rfdb.archive.rows import Row, fetch_as
from rfdb.queue.orders import Order, scope_of
from rfdb.queue.planner import INPUT_DIGESTS, due_query, method_parameters
from rfdb.queue.requests import check_parameters


@dataclass(frozen=True, slots=True)
class _Stale(Row):
    """A group of stale results. `changed` numbers the fields of their inputs that differ now."""

    part: str
    parameters: dict[str, Any]
    algorithm_version: int
    n: int
    changed: list[int]
    reviewed: bool


def causes_of_staleness(connection: sa.Connection, order: Order) -> Counter[str]:
    """The order's stale units, counted by what has changed since they were computed."""
    query, values = due_query(order, scope_of(connection, order), None)
    rows = fetch_as(
        _Stale,
        connection,
        f"""SELECT due.part, j.parameters, j.algorithm_version, count(*) AS n,
                   ARRAY(SELECT i FROM unnest({INPUT_DIGESTS}, r.input_digests)
                                       WITH ORDINALITY AS field (now, earlier, i)
                         WHERE now IS DISTINCT FROM earlier AND r.input_digests IS NOT NULL)
                       AS changed,
                   EXISTS (SELECT FROM core.review v
                           WHERE v.experiment_id = ANY(%(experiment_ids)s)
                             AND (r.station_id IS NULL OR v.station_id = r.station_id)
                             AND coalesce(v.withdrawn_at, v.created_at) > j.started_at) AS reviewed
            FROM ({query}) due
            JOIN core.result r ON r.id = due.result_id JOIN core.job j ON j.id = r.job_id
            WHERE due.plan_fingerprint IS NOT NULL GROUP BY 1, 2, 3, 5, 6""",
        **values,
    )
    causes: Counter[str] = Counter()
    for row in rows:
        if order.kind.counts_part(row.part):
            causes[", ".join(_changes(order, row))] += row.n
    return causes


def _changes(order: Order, row: _Stale) -> list[str]:
    kind, changes = order.kind, []
    if row.algorithm_version != kind.version:
        changes.append(f"algorithm version {row.algorithm_version} → {kind.version}")
    else:
        earlier = method_parameters(kind, check_parameters(order.kind_name, row.parameters))
        now = method_parameters(kind, order.parameters)
        names = [name for name in now | earlier if now.get(name) != earlier.get(name)]
        changes += [f"parameter {name}" for name in names]
    if changes:
        return changes
    inputs = [kind.input_names[min(i, len(kind.input_names)) - 1] for i in row.changed]
    if row.reviewed and kind.unit_name != "record":
        inputs.append("review verdicts")
    return list(dict.fromkeys(inputs)) or ["inputs"]
