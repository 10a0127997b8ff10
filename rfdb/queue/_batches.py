"""How many short jobs go into one task, so that the queue and Dask cost little beside them."""

import math
from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.queue.claims import Claim, _ReadyJob

MAX_JOBS = 16
_SHORTEST_TASK_S = 1.0
# With many workers, tasks are made so long that no more than these end in a second.
_TASKS_PER_S = 20
_LEAST_ALLOWED_S = 5.0


class Batching:
    """Learns how long each kind's jobs take. Until it knows, they run one to a task."""

    def __init__(self, kinds_by_order: Mapping[int, str]) -> None:
        self._kinds = kinds_by_order
        self._job_s: dict[str, float] = {}
        self.single_orders: set[int] = set()
        """Those of which a batch was lost or stopped, and whose jobs now run alone."""

    def recall(self, connection: sa.Connection) -> None:
        """From the archive's latest jobs. Those of one batch have one start."""
        query = """SELECT DISTINCT ON (kind) kind,
                          date_part('epoch', max(finished_at) - started_at) / count(*) AS job_s
                   FROM (SELECT * FROM core.job WHERE state = 'done' ORDER BY id DESC LIMIT 1000) j
                   JOIN core.standing_order o ON o.id = order_id WHERE finished_at > started_at
                   GROUP BY kind, order_id, started_at ORDER BY kind, started_at DESC"""
        self._job_s |= dict(fetch(connection, query))

    def learn(self, connection: sa.Connection, ended: Mapping[int, Sequence[Claim]]) -> None:
        """From one batch that has ended for each of some orders."""
        query = """SELECT order_id, date_part('epoch', max(finished_at - started_at)) / count(*)
                          AS job_s
                   FROM core.job WHERE id = ANY(%(ids)s) AND state = 'done' GROUP BY 1"""
        ids = [held.job_id for batch in ended.values() for held in batch]
        for row in fetch(connection, query, ids=ids):
            self._job_s[self._kinds[row.order_id]] = max(row.job_s, 1e-3)

    def grouped(
        self, ready: Sequence[_ReadyJob], n_tasks: int, n_threads: int, n_queued: int
    ) -> list[list[_ReadyJob]]:
        """The oldest jobs, in so many batches at most, each of one order."""
        # Batches shrink towards the end, so that all the workers finish together.
        share = min(math.ceil(n_queued / (1.5 * max(n_threads, 1))), MAX_JOBS)
        batches: list[list[_ReadyJob]] = []
        newest: dict[int, list[_ReadyJob]] = {}
        for job in ready:
            batch = newest.get(job.order_id)
            if batch and len(batch) < min(self._most_jobs(job.order_id, n_threads), share):
                batch.append(job)
            elif len(batches) < n_tasks:
                batches.append([job])
                newest[job.order_id] = batches[-1]
        return batches

    def _most_jobs(self, order_id: int, n_threads: int) -> int:
        job_s = self._job_s.get(self._kinds[order_id])
        if job_s is None or order_id in self.single_orders:
            return 1
        return int(_task_s(n_threads) / job_s)


def _task_s(n_threads: int) -> float:
    return max(_SHORTEST_TASK_S, n_threads / _TASKS_PER_S)


def allowed_s(n_threads: int) -> float:
    """After this time, a batch whose jobs prove to be long begins no more of them."""
    return max(3 * _task_s(n_threads), _LEAST_ALLOWED_S)
