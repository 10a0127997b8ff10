"""The service: it runs the schedules that are due, and works off queued jobs."""

import threading
import time
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from functools import partial

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.archive.upgrade import current_revision, refuse_if_newer
from rfdb.errors import RfdbError
from rfdb.queue import claims
from rfdb.queue.cluster import Cluster
from rfdb.upkeep._runs import LOG, Run, describe
from rfdb.version import code_version, source_version

_POLL_S, _LONGEST_PAUSE_S = 2.0, 300.0
# A run that has got nothing done for this long no longer holds up the next.
_STALLED_S = 20.0
# Each has a connection or two, and workers of its own.
_MAX_RUNS = 5
_STOP_PATIENCE_S = 45.0


class _Thread(threading.Thread):
    def __init__(
        self, subjects: Set[int | str], own: Run, task: Callable[[Run], None], cluster: Cluster
    ) -> None:
        """`subjects` holds the id of its schedule, or the experiments whose queue it works off."""
        super().__init__(daemon=True)
        self.subjects, self.own, self.cluster, self._task = subjects, own, cluster, task
        self.error: BaseException | None = None

    def run(self) -> None:
        try:
            self._task(self.own)
        except BaseException as error:
            self.error = error

    @property
    def is_advancing(self) -> bool:
        return self.is_alive() and time.monotonic() - self.own.advanced_at < _STALLED_S


class Service:
    def __init__(self, archive: Archive, cluster: Cluster) -> None:
        self._archive, self._cluster = archive, cluster
        # A service lives long, so it leaves all computing to workers that can be stopped.
        cluster._spares_small_runs = False
        self._stopping = threading.Event()
        self._threads: list[_Thread] = []
        self._leaves_stalled_runs = False

    def interrupt(self, *_: object) -> None:
        """A signal handler. Inside a library, the interrupt may turn into another error."""
        self._stopping.set()
        raise KeyboardInterrupt

    def _stop_if_interrupted(self) -> None:
        if self._stopping.is_set():
            raise KeyboardInterrupt

    def run_for_ever(self) -> None:
        """Until it is interrupted, or rfdb or the archive's schema is upgraded."""
        pause_s, started_as = _POLL_S, code_version()
        with self._ending_runs():
            self._leaves_stalled_runs = True
            while True:
                revision, went_well = None, False
                try:
                    with self._archive.engine.connect() as connection:
                        revision = current_revision(connection)
                    went_well, pause_s = self.run_once(), _POLL_S
                except Exception as error:
                    self._stop_if_interrupted()
                    refuse_if_newer(revision)
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                    problem = describe(error, self._archive)
                    LOG.error("%s Trying again in %.0f s.", problem, pause_s)
                self._stop_if_interrupted()
                if not went_well and source_version() != started_as:
                    raise RfdbError(
                        "rfdb has been upgraded since this service started. Start it again."
                    )
                time.sleep(pause_s)

    def run_once(self) -> bool:
        """Do what is due now, and return whether all of it went well."""
        if self._leaves_stalled_runs:
            self._start_what_is_due()
        else:
            with self._ending_runs():
                self._start_what_is_due()
                self._wait_while(lambda: bool(self._alive()))
        ended = [thread for thread in self._threads if not thread.is_alive()]
        self._threads = [thread for thread in self._threads if thread not in ended]
        for thread in ended:
            if thread.error:
                raise thread.error
        return not any(thread.own.errors for thread in ended)

    def _start_what_is_due(self) -> None:
        with self._archive.engine.connect() as connection:
            refuse_if_newer(current_revision(connection))
            query = "SELECT id FROM core.schedule WHERE due_at <= now() ORDER BY due_at, id"
            due = fetch(connection, query)
        for row in due:
            if row.id not in self._subjects():
                self._start({row.id}, partial(Run.follow, schedule_id=row.id))
        with self._archive.engine.begin() as connection:
            claims.expire_leases(connection)
            ready = claims.experiments_with_ready_jobs(connection)
        if experiments := [name for name in ready if name not in self._subjects()]:
            self._start(set(experiments), partial(Run.work_off, experiments=experiments))

    def _start(self, subjects: Set[int | str], task: Callable[[Run], None]) -> None:
        """Start a run, and wait until it has ended or stalled."""
        self._wait_while(lambda: len(self._alive()) >= _MAX_RUNS)
        cluster = self._cluster
        if any(thread.cluster is cluster for thread in self._alive()):
            with self._archive.engine.connect() as connection:
                query = "SELECT count(host) AS n FROM core.job WHERE state = 'running'"
                cluster = cluster._another(n_busy=fetch(connection, query)[0].n)
        thread = _Thread(subjects, Run(self._archive, cluster, self._stopping), task, cluster)
        self._threads.append(thread)
        thread.start()
        self._wait_while(lambda: thread.is_advancing)

    def _alive(self) -> list[_Thread]:
        return [thread for thread in self._threads if thread.is_alive()]

    def _subjects(self) -> set[int | str]:
        return {subject for thread in self._alive() for subject in thread.subjects}

    @staticmethod
    def _wait_while(condition: Callable[[], bool]) -> None:
        while condition():
            time.sleep(0.05)

    @contextmanager
    def _ending_runs(self) -> Iterator[None]:
        """On the way out, the runs get time to hand back their jobs and end their workers."""
        try:
            yield
        finally:
            self._leaves_stalled_runs = False
            if self._alive():
                self._stopping.set()
                give_up_at = time.monotonic() + _STOP_PATIENCE_S
                self._wait_while(lambda: bool(self._alive()) and time.monotonic() < give_up_at)
