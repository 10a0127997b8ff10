"""Handing the ready jobs of some orders to the workers, and keeping watch over them."""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from rfdb.archive import Archive
from rfdb.archive._statistics import analyse_grown_tables
from rfdb.archive.bulk import fetch
from rfdb.archive.failures import full_disk, hides_an_interrupt, is_lost_connection
from rfdb.errors import SetUpError
from rfdb.queue import _batches, _connections, _here, claims
from rfdb.queue.claims import Claim
from rfdb.queue.cluster import Cluster
from rfdb.queue.planner import Plan
from rfdb.queue.worker import _run_here, _run_on_worker, record_failure
from rfdb.redaction import redacted
from rfdb.version import code_version

if TYPE_CHECKING:
    from rfdb.queue.dispatch import Observer

NO_WORKER = "Waiting for the Dask scheduler to get a worker."
CLAIMED_ELSEWHERE = "Waiting for jobs that another process has claimed."
_POLL_S = 0.5
_HEARTBEAT_S = claims.LEASE_S / 6
_PROGRESS_S = 0.2
_PROGRESS_SHARE_OF_TIME = 0.02
_STATISTICS_S = 2.0
_DATABASE_PATIENCE_S = 120.0
# After this many tasks in a row have been lost before they started, the cluster is at fault.
_MAX_LOST_TASKS = 4


@dataclass(frozen=True)
class _Batch:
    order_id: int
    claims: list[Claim]


class Dispatcher:
    def __init__(
        self, archive: Archive, cluster: Cluster, plans: list[Plan], observer: "Observer"
    ) -> None:
        self._archive, self._cluster, self._observer = archive, cluster, observer
        self._plans = [p for p in plans if p.n_jobs]
        self._order_ids = [p.order.id for p in self._plans]
        self._batching = _batches.Batching({p.order.id: p.order.kind_name for p in self._plans})
        self._n_connections = _connections.workers_share(archive)
        with archive.engine.connect() as connection:
            self._batching.recall(connection)
        self._running: dict[Any, _Batch] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()
        self._started: set[Claim] = set()
        self._lapsed: set[Claim] = set()
        self._n_queued = sum(p.n_jobs for p in self._plans)
        self._n_lost = 0
        self._workers_cut_off_at: float | None = None
        self._has_any_run = False
        now = time.monotonic()
        self._next_heartbeat = self._next_progress = now
        self._next_statistics = now + _STATISTICS_S
        is_small = cluster._leaves_small_runs_to_caller and _here.is_small(self._plans)
        self._computes_here_until = now + _here.PATIENCE_S * is_small

    def work_off(self) -> bool:
        """Returns whether any job ran, here or elsewhere."""
        give_up_at = None
        try:
            while True:
                try:
                    if not self._step():
                        return self._has_any_run
                    give_up_at = None
                except Exception as error:
                    if hides_an_interrupt(error):
                        raise KeyboardInterrupt from None
                    if full := full_disk(error, self._archive.folder):
                        raise full from None
                    give_up_at = give_up_at or time.monotonic() + _DATABASE_PATIENCE_S
                    if not is_lost_connection(error) or time.monotonic() > give_up_at:
                        raise
                    self._observer.waiting("Waiting for the database to come back.")
                    time.sleep(_POLL_S)
        finally:
            if self._running:
                with suppress(Exception), self._archive.engine.begin() as connection:
                    claims.release(connection, self._held())

    def _step(self) -> bool:
        """Returns whether there is more to do."""
        self._keep_leases()
        ready, running = True, True
        if not self._running:
            with self._archive.engine.connect() as connection:
                ready, running = claims.ready_and_running(connection, self._order_ids)
        self._report_progress(force=not (ready or running))
        if ready:
            self._submit_ready_jobs()
        elif running:
            self._has_any_run = True
            self._observer.waiting(CLAIMED_ELSEWHERE)
        else:
            return False
        self._collect()
        return True

    def _held(self) -> list[Claim]:
        return [held for batch in self._running.values() for held in batch.claims]

    def _keep_leases(self) -> None:
        if time.monotonic() < self._next_heartbeat:
            return
        self._next_heartbeat = time.monotonic() + _HEARTBEAT_S
        held = set(self._held())
        alone = {batch.claims[0] for batch in self._running.values() if len(batch.claims) == 1}
        with self._archive.engine.begin() as connection:
            claims.renew(connection, held)
            claims.expire_leases(connection)
            hosts = claims._with_hosts(connection, held)
            # Which job of a batch is over its time shows only when each runs alone.
            overdue = claims._fail_overdue(connection, alone)
            overdue += claims._overdue(connection, held - alone)
        self._started.update(own for own, host in hosts.items() if host)
        # A job that has just ended has lapsed too, so each is given until the next heartbeat.
        self._abandon({*overdue, *self._lapsed})
        self._lapsed = held - hosts.keys()

    def _abandon(self, lapsed: set[Claim]) -> None:
        """Stop waiting for jobs that are over their time or cancelled, and free their workers."""
        for future, batch in list(self._running.items()):
            if lapsed.isdisjoint(batch.claims) or future.done():
                continue
            self._has_any_run = True
            del self._running[future]
            if isinstance(future, _here.TaskHere):
                self._computes_here_until = 0.0
            else:
                self._cluster._stop(future, is_running=not self._started.isdisjoint(batch.claims))
            self._hand_back(batch)
        self._started.intersection_update(self._held())

    def _hand_back(self, batch: _Batch) -> None:
        if len(batch.claims) > 1:
            self._batching.single_orders.add(batch.order_id)
        with self._archive.engine.begin() as connection:
            claims.release(connection, batch.claims)

    def _submit_ready_jobs(self) -> None:
        if time.monotonic() < self._computes_here_until:
            self._compute_here()
            return
        # Started before any claim, so that no lease runs while it does.
        client = self._cluster.client()
        self._cluster._replace_lost_workers()
        threads = self._cluster._threads_by_worker()
        if not (n_threads := sum(threads)):
            self._observer.waiting(NO_WORKER)
        n_wanted = sum(min(n, _connections.PER_PROCESS) for n in threads)
        n_shared = self._n_connections if n_wanted > self._n_connections else None
        # More than the workers can take, so that none idles while its next task is claimed.
        n_tasks = n_threads + max(n_threads // 2, 1)
        if not (batches := self._claim(self._next_batches(n_tasks, n_threads))):
            return
        with self._cluster._asking():
            futures = client.map(
                _run_on_worker,
                [batch.claims for batch in batches],
                pure=False,
                folder=str(self._archive.folder),
                outside_database=self._archive.outside_url is not None,
                code=code_version(),
                allowed_s=_batches.allowed_s(n_threads),
                n_shared_connections=n_shared,
            )
        for future, batch in zip(futures, batches, strict=True):
            self._running[future] = batch
            future.add_done_callback(self._ended.put)

    def _compute_here(self) -> None:
        wanted = self._next_batches(_here.N_THREADS, _here.N_THREADS)
        if any(job.attempts for jobs in wanted for job in jobs):
            # Its last attempt may have brought a process down.
            self._computes_here_until = 0.0
            self._submit_ready_jobs()
            return
        for batch in self._claim(wanted):
            task = partial(_run_here, self._archive, batch.claims, _here.PATIENCE_S)
            self._running[_here.TaskHere(task, self._ended.put)] = batch

    def _next_batches(self, n_tasks: int, n_threads: int) -> list[list[claims._ReadyJob]]:
        """Those that bring the number of tasks up to this one."""
        if (n_free := n_tasks - len(self._running)) <= 0:
            return []
        with self._archive.engine.connect() as connection:
            ready = claims._ready_jobs(connection, self._order_ids, n_free * _batches.MAX_JOBS)
        return self._batching.grouped(ready, n_free, n_threads, self._n_queued)

    def _claim(self, wanted: list[list[claims._ReadyJob]]) -> list[_Batch]:
        if not wanted:
            return []
        with self._archive.engine.begin() as connection:
            taken = claims._claim_jobs(connection, [job.id for jobs in wanted for job in jobs])
        self._n_queued -= len(taken)
        by_id = {held.job_id: held for held in taken}
        batches = [
            _Batch(jobs[0].order_id, [by_id[job.id] for job in jobs if job.id in by_id])
            for jobs in wanted
        ]
        return [batch for batch in batches if batch.claims]

    def _collect(self) -> None:
        finished: dict[int, list[Claim]] = {}
        with suppress(Empty):
            future = self._ended.get(timeout=_POLL_S)
            while True:
                if future in self._running and future.status == "finished":
                    batch = self._running.pop(future)
                    finished[batch.order_id] = batch.claims
                elif future in self._running:
                    self._settle_failure(future)
                future = self._ended.get_nowait()
        if finished:
            self._n_lost, self._workers_cut_off_at, self._has_any_run = 0, None, True
            with self._archive.engine.begin() as connection:
                self._batching.learn(connection, finished)
                if time.monotonic() > self._next_statistics:
                    analyse_grown_tables(connection)
                    self._next_statistics = time.monotonic() + _STATISTICS_S

    def _settle_failure(self, future: Any) -> None:
        if isinstance(future, _here.TaskHere):
            error = future.exception()
        else:
            with self._cluster._asking():
                error = future.exception() if future.status == "error" else None
        if isinstance(error, SetUpError):
            raise error
        # If the database is away too, the jobs come back when their leases run out.
        batch = self._running.pop(future)
        held, *others = batch.claims
        is_cut_off = error is not None and is_lost_connection(error)
        with self._archive.engine.connect() as connection:
            has_started = claims._with_hosts(connection, [held]).get(held)
        if error is not None and has_started and not (is_cut_off or others):
            # It could not record its own failure: it killed one worker after another, say.
            record_failure(self._archive, held, error)
            self._has_any_run = True
            return
        self._hand_back(batch)
        if is_cut_off:
            self._wait_for_workers_database(error)
        elif not (has_started and others):
            self._count_lost_task(error)

    def _wait_for_workers_database(self, error: BaseException | None) -> None:
        self._workers_cut_off_at = self._workers_cut_off_at or time.monotonic()
        if time.monotonic() - self._workers_cut_off_at > _DATABASE_PATIENCE_S / 2:
            raise SetUpError(f"The workers get no connection. {error} The jobs stay queued.")
        self._observer.waiting("Waiting for the workers to reach the database.")

    def _count_lost_task(self, error: BaseException | None) -> None:
        self._n_lost += 1
        if self._n_lost >= _MAX_LOST_TASKS:
            cause = " ".join(str(error or "it dropped them").split())[:200].rstrip(".")
            raise SetUpError(
                f"The Dask cluster cannot start rfdb's jobs ({redacted(cause)}). See that its "
                "scheduler runs, and that the scheduler and the workers have this same rfdb "
                "installed. The jobs stay queued."
            )

    def _report_progress(self, force: bool) -> None:
        if (started_at := time.monotonic()) < self._next_progress and not force:
            return
        with self._archive.engine.connect() as connection:
            rows = fetch(
                connection,
                """SELECT order_id, count(*) AS n_left,
                          count(*) FILTER (WHERE state = 'queued') AS n_queued
                   FROM core.job
                   WHERE order_id = ANY(%(orders)s) AND state <> 'done' GROUP BY 1""",
                orders=self._order_ids,
            )
        self._n_queued = sum(row.n_queued for row in rows)
        n_left = {row.order_id: row.n_left for row in rows}
        for p in self._plans:
            n_jobs = len(p.job_ids)
            self._observer.progress(p.order, max(n_jobs - n_left.get(p.order.id, 0), 0), n_jobs)
        pause_s = (time.monotonic() - started_at) / _PROGRESS_SHARE_OF_TIME
        self._next_progress = started_at + min(max(_PROGRESS_S, pause_s), _HEARTBEAT_S)
