"""The two transactions of a batch of jobs: finding their work, and storing what it gave."""

import hashlib
import json
import os
import socket
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from psycopg.types.json import Jsonb

from rfdb._garbage import fewer_collections
from rfdb.archive.bulk import copy_rows, fetch, reserve_ids
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.schema import Base
from rfdb.archive.schema.queue import Rejection, Result
from rfdb.archive.store import FileStore
from rfdb.queue.claims import _HELD_IN_TURN, Claim, _values
from rfdb.queue.kinds import Loaded, Outcome, Scope, Unit
from rfdb.queue.orders import Order, _scope_at, read_orders
from rfdb.queue.planner import JobKey, _due_units_of, _DueUnit, method_fingerprint
from rfdb.version import code_version

# What a crash could lose of these notes is written again by the next attempt.
_WITHOUT_WAITING_FOR_THE_DISK = "set_config('synchronous_commit', 'off', true)"


@dataclass
class Work:
    """What a job found to do."""

    order: Order
    superseded: list[int] = field(default_factory=list)
    unchanged: list[dict[str, Any]] = field(default_factory=list)
    """The new columns of results whose real inputs are the same."""
    to_compute: list[tuple[dict[str, Any], Loaded[Any]]] = field(default_factory=list)
    """The columns of each new result, and its inputs."""


@dataclass(frozen=True, slots=True)
class _StartedJob(Row):
    id: int
    attempts: int
    order_id: int
    station_id: int | None
    part: str


@fewer_collections()
def find_work(
    connection: sa.Connection, store: FileStore, batch: Sequence[Claim], stop_at: float
) -> dict[Claim, Work]:
    """Of the jobs that are still held, as many as are reached by this monotonic time."""
    if not (jobs := _record_host(connection, batch)):
        return {}
    # One snapshot, so that the fingerprints are those of the inputs that are read.
    fetch(connection, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
    (order,) = read_orders(connection, "o.id = %(id)s", id=jobs[0].order_id)
    station_ids = [job.station_id for job in jobs if job.station_id is not None]
    scope = _scope_at(connection, order, station_ids if len(station_ids) == len(jobs) else None)
    keys = {Claim(job.id, job.attempts): JobKey(job.station_id, job.part) for job in jobs}
    due = _due_units_of(connection, order, scope, list(keys.values()))
    works: dict[Claim, Work] = {}
    try:
        for held, key in keys.items():
            if works and time.monotonic() > stop_at:
                break
            works[held] = _load(connection, store, order, _scope_of_job(scope, key), due[key])
    finally:
        connection.rollback()
        _record_start(connection, order, {held: due[key] for held, key in keys.items()})
    return works


def _scope_of_job(scope: Scope[Any], key: JobKey) -> Scope[Any]:
    if key.station_id is None:
        return scope
    return replace(scope, station_ids=[own for own in scope.station_ids if own == key.station_id])


def _record_host(connection: sa.Connection, batch: Sequence[Claim]) -> list[_StartedJob]:
    """Their time limit runs from now, since they may have waited behind other jobs."""
    jobs = fetch_as(
        _StartedJob,
        connection,
        f"""UPDATE core.job SET host = %(host)s, started_at = now() WHERE {_HELD_IN_TURN}
            RETURNING id, attempts, order_id, station_id, part, {_WITHOUT_WAITING_FOR_THE_DISK}""",
        host=f"{socket.gethostname()}:{os.getpid()}",
        **_values(batch),
    )
    connection.commit()
    return sorted(jobs, key=lambda job: job.id)


def _record_start(
    connection: sa.Connection, order: Order, due: Mapping[Claim, list[_DueUnit]]
) -> None:
    fetch(
        connection,
        f"""UPDATE core.job
            SET fingerprint = (%(work)s::text[])[array_position(%(ids)s::bigint[], id)],
                parameters = %(parameters)s, algorithm_version = %(algorithm)s,
                code_version = %(code)s
            WHERE {_HELD_IN_TURN} RETURNING {_WITHOUT_WAITING_FOR_THE_DISK}""",
        work=[units[0].work if units else "" for units in due.values()],
        parameters=Jsonb(order.parameters.model_dump(mode="json")),
        algorithm=order.kind.version,
        code=code_version(),
        **_values(due),
    )
    connection.commit()


def _load(
    connection: sa.Connection,
    store: FileStore,
    order: Order,
    scope: Scope[Any],
    due: list[_DueUnit],
) -> Work:
    wanted = [row for row in due if row.plan_fingerprint is not None]
    work = Work(order, [r.result_id for r in due if r.result_id and r.plan_fingerprint is None])
    units = [Unit(row.station_id, row.event_id, row.part) for row in wanted]
    inputs = order.kind.load(connection, store, scope, units) if units else []
    method = method_fingerprint(order)
    for row, loaded in zip(wanted, inputs, strict=True):
        fingerprint = row.plan_fingerprint
        if loaded.exact_inputs is not None:
            fingerprint = hashlib.sha256((method + loaded.exact_inputs).encode()).hexdigest()
        columns = {
            "station_id": row.station_id,
            "event_id": row.event_id,
            "part": row.part,
            "plan_fingerprint": row.plan_fingerprint,
            "fingerprint": fingerprint,
            "input_digests": row.input_digests,
            "sources": loaded.sources,
        }
        if fingerprint == row.fingerprint:
            work.unchanged.append({"id": row.result_id, **columns})
            continue
        if row.result_id is not None:
            work.superseded.append(row.result_id)
        work.to_compute.append((columns, loaded))
    return work


@fewer_collections()
def commit(connection: sa.Connection, done: Mapping[Claim, tuple[Work, list[Outcome]]]) -> None:
    """Store the outcomes of jobs, in the transaction that has marked them as done."""
    works = [work for work, _ in done.values()]
    if superseded := [own for work in works for own in work.superseded]:
        update = "UPDATE core.result SET superseded_at = now() WHERE id = ANY(%(ids)s)"
        fetch(connection, update, ids=superseded)
    if unchanged := [own for work in works for own in work.unchanged]:
        fetch(
            connection,
            """UPDATE core.result r SET (plan_fingerprint, input_digests, sources)
                   = (seen.plan_fingerprint, seen.input_digests, seen.sources)
               FROM json_populate_recordset(NULL::core.result, %(rows)s::json) seen
               WHERE r.id = seen.id""",
            rows=json.dumps(unchanged),
        )
    rows: dict[type[Base], list[dict[str, Any]]] = defaultdict(list)
    result_ids = iter(reserve_ids(connection, Result, sum(len(work.to_compute) for work in works)))
    for held, (work, outcomes) in done.items():
        for (columns, _), outcome in zip(work.to_compute, outcomes, strict=True):
            result_id = next(result_ids)
            keys = {"id": result_id, "order_id": work.order.id, "job_id": held.job_id}
            rows[Result].append(keys | columns)
            if outcome.rejection:
                rows[Rejection].append({"result_id": result_id, **vars(outcome.rejection)})
            for model, own_rows in outcome.rows.items():
                rows[model] += [{"result_id": result_id, **row} for row in own_rows]
    for model, table_rows in rows.items():
        # Different jobs may fill different columns of a table.
        for _, alike in groupby(table_rows, key=dict.keys):
            copy_rows(connection, model, list(alike))
