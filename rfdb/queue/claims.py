"""The life of a job row: claimed under a lease, then done, failed, cancelled or queued again."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.queue._unavailable import why_unavailable
from rfdb.queue.planner import MAX_ATTEMPTS
from rfdb.queue.requests import _DEFAULT_TIME_LIMIT_S, _TIME_LIMIT

LEASE_S = 30.0
# A lost lease is no fault of the job, unless the job itself keeps bringing its host down.
_FREE_ATTEMPTS = 10

_HELD = """state = 'running' AND id = ANY(%(ids)s::bigint[]) AND (id, attempts) IN (
    SELECT * FROM unnest(%(ids)s::bigint[], %(attempts)s::bigint[]))"""
# A batch's jobs are locked in the order of their ids, as by the planner.
_HELD_IN_TURN = f"id IN (SELECT id FROM core.job WHERE {_HELD} ORDER BY id FOR NO KEY UPDATE)"
_OVERDUE = f"""
    SELECT j.id, attempts, limit_s FROM core.job j, LATERAL (
        SELECT coalesce(time_limit_s, {_DEFAULT_TIME_LIMIT_S}) FROM core.standing_order
        WHERE id = j.order_id) own (limit_s)
    WHERE {_HELD} AND host IS NOT NULL AND started_at + limit_s * interval '1 s' < now()"""
_READY = """state = 'queued' AND NOT EXISTS (
    SELECT FROM core.job_dependency d JOIN core.job needed ON needed.id = d.needs_job_id
    WHERE d.job_id = j.id AND needed.state <> 'done')"""
_HANDED_BACK = "state = 'queued', max_attempts = max_attempts + 1, lease_expires_at = NULL"
_AFTER_A_FAILURE = """
    state = CASE WHEN attempts < max_attempts THEN 'queued' ELSE 'failed' END,
    finished_at = CASE WHEN attempts >= max_attempts THEN now() END,
    lease_expires_at = NULL
"""


class Claim(NamedTuple):
    """The right to complete a job. It lapses when the job is claimed again."""

    job_id: int
    attempt: int


def _values(claims: Collection[Claim]) -> dict[str, list[int]]:
    return {"ids": [c.job_id for c in claims], "attempts": [c.attempt for c in claims]}


def claim(connection: sa.Connection, order_ids: Sequence[int], limit: int) -> list[Claim]:
    """Take queued jobs whose prerequisites are done, oldest first."""
    return _claim_where(connection, "order_id", order_ids, limit)


def _claim_jobs(connection: sa.Connection, job_ids: Sequence[int]) -> list[Claim]:
    """Take those of these jobs that are still ready."""
    return _claim_where(connection, "id", job_ids, len(job_ids))


def _claim_where(
    connection: sa.Connection, column: str, ids: Sequence[int], limit: int
) -> list[Claim]:
    rows = fetch(
        connection,
        f"""WITH ready AS MATERIALIZED (
               SELECT id FROM core.job j WHERE {column} = ANY(%(ids)s::bigint[]) AND {_READY}
               ORDER BY id LIMIT %(limit)s FOR UPDATE SKIP LOCKED)
           UPDATE core.job SET state = 'running', attempts = attempts + 1, started_at = now(),
                               host = NULL, lease_expires_at = now() + %(lease)s * interval '1 s'
           WHERE id = ANY(ARRAY(TABLE ready)) RETURNING id, attempts""",
        ids=list(ids),
        limit=limit,
        lease=LEASE_S,
    )
    return sorted(Claim(*row) for row in rows)


class _ReadyJob(NamedTuple):
    id: int
    order_id: int
    attempts: int


def _ready_jobs(connection: sa.Connection, order_ids: Sequence[int], limit: int) -> list[_ReadyJob]:
    """The oldest jobs that could be claimed."""
    query = f"""SELECT id, order_id, attempts FROM core.job j
                WHERE order_id = ANY(%(orders)s::bigint[]) AND {_READY}
                ORDER BY id LIMIT %(limit)s"""
    rows = fetch(connection, query, orders=list(order_ids), limit=limit)
    return [_ReadyJob(*row) for row in rows]


def ready_and_running(connection: sa.Connection, order_ids: Sequence[int]) -> tuple[bool, bool]:
    """Whether any job could be claimed, and whether any is running, at one and the same moment."""
    jobs = "SELECT FROM core.job j WHERE order_id = ANY(%(orders)s)"
    query = f"""SELECT EXISTS ({jobs} AND {_READY}) AS ready,
                       EXISTS ({jobs} AND state = 'running') AS running"""
    (row,) = fetch(connection, query, orders=list(order_ids))
    return row.ready, row.running


def experiments_with_ready_jobs(connection: sa.Connection) -> list[str]:
    query = f"""SELECT DISTINCT experiment, kind FROM public.orders
                WHERE order_id IN (SELECT order_id FROM core.job j WHERE {_READY})"""
    return sorted({name for name, kind in fetch(connection, query) if not why_unavailable(kind)})


def _with_hosts(connection: sa.Connection, claims: Collection[Claim]) -> dict[Claim, str | None]:
    """Those that are still held. A job has a host once a worker has started it."""
    query = f"SELECT id, attempts, host FROM core.job WHERE {_HELD}"
    return {Claim(*row[:2]): row.host for row in fetch(connection, query, **_values(claims))}


def _overdue(connection: sa.Connection, claims: Collection[Claim]) -> list[Claim]:
    return [Claim(row.id, row.attempts) for row in fetch(connection, _OVERDUE, **_values(claims))]


def _fail_overdue(connection: sa.Connection, claims: Collection[Claim]) -> list[Claim]:
    """Jobs that have passed their time limit fail at once, for another attempt would too."""
    rows = fetch(
        connection,
        f"""WITH overdue AS ({_OVERDUE} FOR UPDATE OF j SKIP LOCKED)
            UPDATE core.job j
            SET state = 'failed', finished_at = now(), lease_expires_at = NULL, traceback = NULL,
                error = format('it was stopped at its time limit of %%s s; if it needs longer, '
                               'run its order with a larger {_TIME_LIMIT}', limit_s)
            FROM overdue WHERE j.id = overdue.id RETURNING j.id, j.attempts""",
        **_values(claims),
    )
    return [Claim(*row) for row in rows]


def renew(connection: sa.Connection, claims: Collection[Claim]) -> None:
    fetch(
        connection,
        f"""UPDATE core.job SET lease_expires_at = now() + %(lease)s * interval '1 s'
            WHERE id IN (SELECT id FROM core.job WHERE {_HELD} FOR UPDATE SKIP LOCKED)""",
        lease=LEASE_S,
        **_values(claims),
    )


def release(connection: sa.Connection, claims: Collection[Claim]) -> None:
    """Hand jobs back, without counting the attempt against them."""
    fetch(
        connection, f"UPDATE core.job SET {_HANDED_BACK} WHERE {_HELD_IN_TURN}", **_values(claims)
    )


def finish(connection: sa.Connection, held: Claim) -> bool:
    """Mark a job done, in the transaction of its results. False if the claim has lapsed."""
    return bool(_finish_all(connection, [held]))


def _finish_all(connection: sa.Connection, claims: Collection[Claim]) -> set[Claim]:
    """Like `finish`. Returns those that had not lapsed."""
    rows = fetch(
        connection,
        f"""UPDATE core.job SET state = 'done', finished_at = now(), lease_expires_at = NULL,
                                error = NULL, traceback = NULL
            WHERE {_HELD_IN_TURN} RETURNING id, attempts""",
        **_values(claims),
    )
    return {Claim(*row) for row in rows}


def fail(connection: sa.Connection, held: Claim, error: str, traceback: str) -> None:
    fetch(
        connection,
        f"UPDATE core.job SET {_AFTER_A_FAILURE}, error = %(error)s, traceback = %(traceback)s "
        f"WHERE {_HELD}",
        error=error.replace("\0", ""),
        traceback=traceback.replace("\0", ""),
        **_values([held]),
    )


def expire_leases(connection: sa.Connection) -> None:
    """Take back the jobs of dispatchers that have stopped renewing them."""
    expired = """id IN (SELECT id FROM core.job WHERE state = 'running' AND lease_expires_at < now()
                        FOR UPDATE SKIP LOCKED)"""
    fetch(
        connection,
        f"""UPDATE core.job SET {_AFTER_A_FAILURE},
                error = 'its lease ran out again and again; see whether it exhausts the memory'
            WHERE {expired} AND host IS NOT NULL AND attempts > {_FREE_ATTEMPTS}""",
    )
    fetch(connection, f"UPDATE core.job SET {_HANDED_BACK} WHERE {expired}")


def retry(connection: sa.Connection, job_ids: Sequence[int]) -> int:
    """Queue failed or cancelled jobs again, and count them."""
    rows = fetch(
        connection,
        """UPDATE core.job
           SET state = 'queued', max_attempts = attempts + %(more)s, finished_at = NULL
           WHERE id = ANY(%(ids)s) AND state IN ('failed', 'cancelled') RETURNING id""",
        ids=list(job_ids),
        more=MAX_ATTEMPTS,
    )
    return len(rows)


def cancel(connection: sa.Connection, job_ids: Sequence[int]) -> int:
    """Cancel unfinished jobs, and count them. What a running one computes is discarded."""
    rows = fetch(
        connection,
        """UPDATE core.job SET state = 'cancelled', finished_at = now(), lease_expires_at = NULL
           WHERE id IN (SELECT id FROM core.job
                        WHERE id = ANY(%(ids)s) AND state IN ('queued', 'running', 'failed')
                        ORDER BY id FOR NO KEY UPDATE) RETURNING id""",
        ids=list(job_ids),
    )
    return len(rows)
