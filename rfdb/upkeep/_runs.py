"""One run of a schedule, or one pass over the queued jobs."""

import logging
import math
import os
import signal
import socket
import subprocess
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from rfdb.archive import Archive
from rfdb.archive._settled import unsettled_orders
from rfdb.archive.bulk import fetch
from rfdb.archive.failures import explain
from rfdb.archive.rows import Row, fetch_as
from rfdb.errors import SetUpError
from rfdb.fetch import fetch_source, read_sources
from rfdb.fetch.sources import Source
from rfdb.ingest import Options, ingest
from rfdb.ingest.sightings import storable
from rfdb.output import counted
from rfdb.queue import dispatch
from rfdb.queue._dispatcher import CLAIMED_ELSEWHERE
from rfdb.queue._unavailable import notes_on_unavailable
from rfdb.queue.cluster import Cluster
from rfdb.queue.orders import Order
from rfdb.redaction import redacted
from rfdb.upkeep.housekeeping import prune
from rfdb.upkeep.schedules import next_time

LOG = logging.getLogger("rfdb.serve")
# A file that grows all day, as in a live SDS tree, would bring a schedule back for ever.
_MAX_WAITS = 5
_MAX_LISTED = 10
_WORKER_PATIENCE_S, _OTHERS_PATIENCE_S, _COMMAND_PATIENCE_S = 600.0, 60.0, 60.0


@dataclass(frozen=True, slots=True)
class _Schedule(Row):
    id: int
    name: str
    cron: str
    time_zone: str
    experiment: str | None
    folders: list[str]
    in_place: bool
    settle_s: float
    due_at: datetime
    n_waits: int
    started_at: datetime
    on_failure: str | None
    prune_days: float | None
    run_id: int


class _LeftToOthers(Exception):
    """All that remains waits for jobs that another run has claimed."""


class Run:
    """It is also the dispatcher's observer."""

    def __init__(self, archive: Archive, cluster: Cluster, stopping: threading.Event) -> None:
        self._archive, self._cluster, self._stopping = archive, cluster, stopping
        self._done: list[str] = []
        self._has_unsettled = False
        self._n_done: dict[int, int] = {}
        self._waits_s: dict[str, tuple[float, float]] = {}
        self.errors: list[str] = []
        self.advanced_at = time.monotonic()
        """When it last got anything done, by the monotonic clock."""

    def work_off(self, experiments: Sequence[str]) -> None:
        self._attempt(partial(self._update, experiments))
        self._report("Queued jobs")

    def follow(self, schedule_id: int) -> None:
        with self._turn(schedule_id) as schedule:
            if schedule is None:
                return
            LOG.info("Schedule %s starts.", schedule.name)
            try:
                self._take_steps(schedule)
                self._finish(schedule)
            except Exception as error:
                # The database has gone, so the schedule stays due.
                self.errors.append(describe(error, self._archive))
                self._tell(schedule)
                raise
            if (problem := self._tell(schedule)) is not None:
                self.errors.append(problem)
                self._record(schedule)
        self._report(f"Schedule {schedule.name}")

    def progress(self, order: Order, n_done: int, n_jobs: int) -> None:
        self._stop_if_asked()
        if self._n_done.get(order.id) != n_done:
            self._n_done[order.id] = n_done
            self._advance()

    def waiting(self, reason: str) -> None:
        self._stop_if_asked()
        now = time.monotonic()
        began, last = self._waits_s.get(reason, (now, -math.inf))
        if now - last > 60:
            began = now
            LOG.warning(reason)
        self._waits_s[reason] = began, now
        if reason == dispatch.NO_WORKER and now - began > _WORKER_PATIENCE_S:
            raise SetUpError("The Dask scheduler has no worker. Start some; the jobs stay queued.")
        if reason == CLAIMED_ELSEWHERE and now - self.advanced_at > _OTHERS_PATIENCE_S:
            raise _LeftToOthers

    def _advance(self, *_: int) -> None:
        self._stop_if_asked()
        self.advanced_at = time.monotonic()

    def _stop_if_asked(self) -> None:
        if self._stopping.is_set():
            raise KeyboardInterrupt

    @contextmanager
    def _turn(self, schedule_id: int) -> Iterator[_Schedule | None]:
        """The schedule's row, if it is still due and no other service has it.

        The lock goes with the connection, so a service that is killed leaves the schedule due.
        """
        with self._archive.engine.connect() as connection:
            try:
                rows = []
                lock = "SELECT pg_try_advisory_lock(hashtext('rfdb schedule'), %(id)s::int) AS got"
                if fetch(connection, lock, id=schedule_id)[0].got:
                    start = """WITH due AS (UPDATE core.schedule SET started_at = now()
                                            WHERE id = %(id)s AND due_at <= now() RETURNING *),
                                    run AS (INSERT INTO core.schedule_run (schedule_id, host)
                                            SELECT id, %(host)s FROM due RETURNING id AS run_id)
                               SELECT * FROM due, run"""
                    host = f"{socket.gethostname()}:{os.getpid()}"
                    rows = fetch_as(_Schedule, connection, start, id=schedule_id, host=host)
                connection.commit()
                yield rows[0] if rows else None
            finally:
                with suppress(Exception):
                    connection.invalidate()

    def _take_steps(self, schedule: _Schedule) -> None:
        for folder in schedule.folders:
            self._attempt(partial(self._scan, schedule, folder))
        for source in read_sources(self._archive, schedule.experiment):
            self._attempt(partial(self._fetch, source))
        self._attempt(partial(self._update, [schedule.experiment] if schedule.experiment else None))
        if schedule.prune_days is not None:
            self._attempt(partial(self._prune, schedule.prune_days))

    def _attempt(self, step: Callable[[], None]) -> None:
        """A step that fails does not keep the others from running."""
        self._advance()
        try:
            step()
        except _LeftToOthers:
            self._done.append("the remaining jobs are left to the run that has claimed them")
        except Exception as error:
            self._stop_if_asked()
            self.errors.append(describe(error, self._archive))

    def _scan(self, schedule: _Schedule, folder: str) -> None:
        assert schedule.experiment, "only a schedule of one experiment can watch folders"
        options = Options(in_place=schedule.in_place)
        report = ingest(
            self._archive,
            [folder],
            schedule.experiment,
            options,
            self._advance,
            settle_s=schedule.settle_s,
        )
        waiting = f", {len(report.unsettled):,} still being written" * bool(report.unsettled)
        self._done.append(f"{report.n_ingested:,} new files in {folder}{waiting}")
        self._has_unsettled |= bool(report.unsettled)
        self.errors += _first_few([f"{path}: {reason}." for path, reason in report.failed])
        self.errors += _first_few([f"{path} has vanished." for path in report.vanished])
        for note in _first_few(report.notes):
            LOG.warning("Note: %s.", note)

    def _fetch(self, source: Source) -> None:
        fetched = fetch_source(self._archive, source, on_progress=self._advance)
        self._done.append(f"{fetched.windows['fetched']:,} windows from {source.settings.service}")
        self.errors += _first_few([f"{error}." for error in fetched.errors])
        for note in _first_few(fetched.notes):
            LOG.warning("Note: %s.", note)

    def _update(self, experiments: Sequence[str] | None) -> None:
        query = """SELECT order_id FROM public.orders
                   WHERE %(names)s::text[] IS NULL OR experiment = ANY(%(names)s)
                      OR parameters -> 'other_experiments' ?| %(names)s"""
        with self._archive.engine.connect() as connection:
            order_ids = [row.order_id for row in fetch(connection, query, names=experiments)]
            order_ids = unsettled_orders(connection, order_ids)
        # Local workers are ended after each update, so that an idle service holds little memory.
        with self._cluster:
            result = dispatch.update(self._archive, order_ids, self._cluster, observer=self)
        self._done.append(f"{result.n_done:,} jobs done")
        with self._archive.engine.connect() as connection:
            names: Sequence[str | None] = experiments or (None,)
            for name in names:
                for note in notes_on_unavailable(connection, name):
                    LOG.warning(note)
        failed = [job for job in result.unfinished if job.state == "failed"]
        self.errors += _first_few([f"Job {job.job_id} has failed: {job.error}" for job in failed])

    def _prune(self, older_than_days: float) -> None:
        pruned = prune(self._archive, older_than_days)
        self._done.append(f"{counted(pruned.n_results, 'superseded result')} pruned")

    def _finish(self, schedule: _Schedule) -> None:
        self._record(schedule)
        with self._archive.engine.begin() as connection:
            ((now,),) = fetch(connection, "SELECT now()")
            # From the start of this run: however many times were missed, they are made up once.
            due_at = next_time(schedule.cron, schedule.time_zone, schedule.started_at)
            again_at = now + timedelta(seconds=schedule.settle_s * 2**schedule.n_waits)
            waits = self._has_unsettled and schedule.n_waits < _MAX_WAITS and again_at < due_at
            fetch(
                connection,
                """UPDATE core.schedule
                   SET finished_at = now(), n_runs = n_runs + 1, n_waits = %(n_waits)s,
                       due_at = CASE WHEN due_at = %(was_due)s THEN %(due)s ELSE due_at END
                   WHERE id = %(id)s""",
                id=schedule.id,
                n_waits=schedule.n_waits + 1 if waits else 0,
                was_due=schedule.due_at,
                due=again_at if waits else due_at,
            )

    def _record(self, schedule: _Schedule) -> None:
        how = "outcome = %(outcome)s, error = %(error)s"
        with self._archive.engine.begin() as connection:
            fetch(
                connection,
                f"""WITH run AS (UPDATE core.schedule_run SET {how}, finished_at = now()
                                 WHERE id = %(run)s)
                    UPDATE core.schedule SET {how} WHERE id = %(id)s""",
                id=schedule.id,
                run=schedule.run_id,
                outcome=storable("; ".join(self._done)),
                error=storable(redacted(" ".join(self.errors))) or None,
            )

    def _tell(self, schedule: _Schedule) -> str | None:
        """After a failure, run the operator's command. Returns what went wrong with that."""
        if not (self.errors and schedule.on_failure):
            return None
        lines = [
            f"Schedule {schedule.name} of {self._archive.folder} on {socket.gethostname()} failed.",
            f"Started: {schedule.started_at:%Y-%m-%d %H:%M:%S} UTC",
            f"Done: {'; '.join(self._done) or 'nothing'}",
            *(f"Error: {error}" for error in self.errors),
        ]
        problem = _run_command(schedule.on_failure, storable(redacted("\n".join(lines))) + "\n")
        return problem and f"The command of --on-failure {problem}."

    def _report(self, name: str) -> None:
        LOG.info("%s: %s.", name, "; ".join(self._done) or "nothing done")
        for error in self.errors:
            LOG.error("%s: %s", name, redacted(error))


def describe(error: BaseException, archive: Archive) -> str:
    trace = "".join(traceback.format_exception(error))
    return explain(error, archive.folder) or redacted(trace)


def _run_command(command: str, summary: str) -> str | None:
    # Files, since a pipe would block on a command that neither reads nor ends.
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as said:
        given.write(summary.encode())
        given.seek(0)
        process = subprocess.Popen(
            command, shell=True, stdin=given, stdout=said, stderr=said, start_new_session=True
        )
        try:
            status = process.wait(_COMMAND_PATIENCE_S)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            return f"was stopped after {_COMMAND_PATIENCE_S:g} s"
        said.seek(0)
        words = " ".join(said.read(500).decode(errors="replace").split())
    return f"ended with status {status}: {words or 'it said nothing'}" if status else None


def _first_few(lines: list[str]) -> list[str]:
    n_more = len(lines) - _MAX_LISTED
    return lines[:_MAX_LISTED] + [f"And {n_more:,} more; see `rfdb check`."] * (n_more > 0)
