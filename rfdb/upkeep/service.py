"""The service: it runs the schedules that are due, and works off queued jobs."""

import logging
import math
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.archive.failures import explain
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.upgrade import current_revision, refuse_if_newer
from rfdb.errors import RfdbError, SetUpError
from rfdb.fetch import fetch_source, read_sources
from rfdb.fetch.sources import Source
from rfdb.ingest import Options, ingest
from rfdb.queue import claims, dispatch
from rfdb.queue._unavailable import notes_on_unavailable
from rfdb.queue.cluster import Cluster
from rfdb.redaction import redacted
from rfdb.upkeep.schedules import next_time
from rfdb.version import code_version, source_version

_LOG = logging.getLogger("rfdb.serve")
_POLL_S, _LONGEST_PAUSE_S = 2.0, 300.0
# A file that grows all day, as in a live SDS tree, would bring a schedule back for ever.
_MAX_WAITS = 5
_MAX_LISTED = 10
_WORKER_PATIENCE_S = 600.0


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


@dataclass
class _Run:
    done: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    has_unsettled: bool = False


class _Watch(dispatch.Silent):
    """Logs waits, and ends one for workers that would hold up every schedule."""

    def __init__(self) -> None:
        self._waits_s: dict[str, tuple[float, float]] = {}

    def waiting(self, reason: str) -> None:
        now = time.monotonic()
        began, last = self._waits_s.get(reason, (now, -math.inf))
        if now - last > 60:
            began = now
            _LOG.warning(reason)
        self._waits_s[reason] = began, now
        if reason == dispatch.NO_WORKER and now - began > _WORKER_PATIENCE_S:
            raise SetUpError("The Dask scheduler has no worker. Start some; the jobs stay queued.")


class Service:
    def __init__(self, archive: Archive, cluster: Cluster) -> None:
        self._archive, self._cluster = archive, cluster
        self._is_stopping = False

    def interrupt(self, *_: object) -> None:
        """A signal handler. Inside a library, the interrupt may turn into another error."""
        self._is_stopping = True
        raise KeyboardInterrupt

    def _stop_if_interrupted(self) -> None:
        if self._is_stopping:
            raise KeyboardInterrupt

    def run_for_ever(self) -> None:
        """Until it is interrupted, or rfdb or the archive's schema is upgraded."""
        pause_s, started_as = _POLL_S, code_version()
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
                _LOG.error("%s Trying again in %.0f s.", self._describe(error), pause_s)
            self._stop_if_interrupted()
            if not went_well and source_version() != started_as:
                raise RfdbError(
                    "rfdb has been upgraded since this service started. Start it again."
                )
            time.sleep(pause_s)

    def run_once(self) -> bool:
        """Do what is due now, and return whether all of it went well."""
        with self._archive.engine.connect() as connection:
            refuse_if_newer(current_revision(connection))
            query = "SELECT id FROM core.schedule WHERE due_at <= now() ORDER BY due_at, id"
            due = fetch(connection, query)
        went_well = [self._run_schedule(row.id) for row in due]
        with self._archive.engine.begin() as connection:
            claims.expire_leases(connection)
            experiments = claims.experiments_with_ready_jobs(connection)
        if experiments:
            run = _Run()
            self._update(experiments, run)
            self._report("Queued jobs", run)
            went_well.append(not run.errors)
        return all(went_well)

    def _run_schedule(self, schedule_id: int) -> bool:
        with self._turn(schedule_id) as schedule:
            if schedule is None:
                return True
            _LOG.info("Schedule %s starts.", schedule.name)
            run = _Run()
            for folder in schedule.folders:
                self._attempt(run, self._scan, schedule, folder)
            for source in read_sources(self._archive, schedule.experiment):
                self._attempt(run, self._fetch, source)
            self._attempt(run, self._update, schedule.experiment and [schedule.experiment])
            self._finish(schedule, run)
        self._report(f"Schedule {schedule.name}", run)
        return not run.errors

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
                    start = """UPDATE core.schedule SET started_at = now()
                               WHERE id = %(id)s AND due_at <= now() RETURNING *"""
                    rows = fetch_as(_Schedule, connection, start, id=schedule_id)
                connection.commit()
                yield rows[0] if rows else None
            finally:
                with suppress(Exception):
                    connection.invalidate()

    def _attempt(self, run: _Run, step: Callable[..., None], *arguments: Any) -> None:
        """A step that fails does not keep the others from running."""
        try:
            step(*arguments, run)
        except Exception as error:
            self._stop_if_interrupted()
            run.errors.append(self._describe(error))

    def _describe(self, error: Exception) -> str:
        trace = "".join(traceback.format_exception(error))
        return explain(error, self._archive.folder) or redacted(trace)

    def _scan(self, schedule: _Schedule, folder: str, run: _Run) -> None:
        assert schedule.experiment, "only a schedule of one experiment can watch folders"
        options = Options(in_place=schedule.in_place)
        report = ingest(
            self._archive, [folder], schedule.experiment, options, settle_s=schedule.settle_s
        )
        waiting = f", {len(report.unsettled):,} still being written" * bool(report.unsettled)
        run.done.append(f"{report.n_ingested:,} new files in {folder}{waiting}")
        run.has_unsettled |= bool(report.unsettled)
        run.errors += _first_few([f"{path}: {reason}." for path, reason in report.failed])
        run.errors += _first_few([f"{path} has vanished." for path in report.vanished])
        for note in _first_few(report.notes):
            _LOG.warning("Note: %s.", note)

    def _fetch(self, source: Source, run: _Run) -> None:
        fetched = fetch_source(self._archive, source)
        run.done.append(f"{fetched.windows['fetched']:,} windows from {source.settings.service}")
        run.errors += _first_few([f"{error}." for error in fetched.errors])
        for note in _first_few(fetched.notes):
            _LOG.warning("Note: %s.", note)

    def _update(self, experiments: Sequence[str] | None, run: _Run) -> None:
        query = """SELECT order_id FROM public.orders
                   WHERE %(names)s::text[] IS NULL OR experiment = ANY(%(names)s)
                      OR parameters -> 'other_experiments' ?| %(names)s"""
        with self._archive.engine.connect() as connection:
            order_ids = [row.order_id for row in fetch(connection, query, names=experiments)]
        # Local workers are ended after each update, so that an idle service holds little memory.
        with self._cluster:
            result = dispatch.update(self._archive, order_ids, self._cluster, observer=_Watch())
        run.done.append(f"{result.n_done:,} jobs done")
        with self._archive.engine.connect() as connection:
            names: Sequence[str | None] = experiments or (None,)
            for name in names:
                for note in notes_on_unavailable(connection, name):
                    _LOG.warning(note)
        failed = [job for job in result.unfinished if job.state == "failed"]
        run.errors += _first_few([f"Job {job.job_id} has failed: {job.error}" for job in failed])

    def _finish(self, schedule: _Schedule, run: _Run) -> None:
        with self._archive.engine.begin() as connection:
            ((now,),) = fetch(connection, "SELECT now()")
            # From the start of this run: however many times were missed, they are made up once.
            due_at = next_time(schedule.cron, schedule.time_zone, schedule.started_at)
            again_at = now + timedelta(seconds=schedule.settle_s * 2**schedule.n_waits)
            waits = run.has_unsettled and schedule.n_waits < _MAX_WAITS and again_at < due_at
            fetch(
                connection,
                """UPDATE core.schedule
                   SET finished_at = now(), n_runs = n_runs + 1, outcome = %(outcome)s,
                       error = %(error)s, n_waits = %(n_waits)s,
                       due_at = CASE WHEN due_at = %(was_due)s THEN %(due)s ELSE due_at END
                   WHERE id = %(id)s""",
                id=schedule.id,
                outcome="; ".join(run.done),
                error=_storable(" ".join(run.errors)) or None,
                n_waits=schedule.n_waits + 1 if waits else 0,
                was_due=schedule.due_at,
                due=again_at if waits else due_at,
            )

    @staticmethod
    def _report(name: str, run: _Run) -> None:
        _LOG.info("%s: %s.", name, "; ".join(run.done) or "nothing done")
        for error in run.errors:
            _LOG.error("%s: %s", name, redacted(error))


def _first_few(lines: list[str]) -> list[str]:
    n_more = len(lines) - _MAX_LISTED
    return lines[:_MAX_LISTED] + [f"And {n_more:,} more; see `rfdb check`."] * (n_more > 0)


def _storable(text: str) -> str:
    return redacted(text).encode(errors="replace").decode().replace("\0", "")
