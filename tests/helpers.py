import io
import os
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import view_columns
from rfdb.cli.main import run_command
from rfdb.ingest import Options, ingest
from rfdb.queue import dispatch
from rfdb.queue.cluster import Cluster
from rfdb.queue.orders import order_ids_of, record_orders
from rfdb.queue.requests import build_requests

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("RFDB_SHARED", ROOT.parent / "shared"))
QUICK_CRUST = str(Path(__file__).with_name("quick_crust.toml"))
RFDB = str(Path(sys.executable).with_name("rfdb"))


def rfdb(*arguments, status=0, cwd=None, env=None, program=RFDB):
    """Run the installed command as a user would."""
    command = [program, *map(str, arguments)]
    environment = os.environ | (env or {})
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment)
    return _checked(done, status)


def rfdb_here(*arguments, status=0, cwd=".", env=None):
    """The same in this process, which spares the seconds that a new one spends on imports."""
    out, errors = io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(errors):
        patch.chdir(cwd)
        for name, value in (env or {}).items():
            patch.setenv(name, value)
        code = run_command([*map(str, arguments)])
    done = subprocess.CompletedProcess(arguments, code, out.getvalue(), errors.getvalue())
    return _checked(done, status)


def _checked(done, status):
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def wait_for(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)
    return found


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@dataclass
class Lab:
    """An archive with short ways to fill, run and query it. The experiment is `x` by default."""

    archive: Archive
    cluster: Cluster
    folder: Path

    def ingest(self, *paths, experiment="x", **options):
        return ingest(self.archive, paths, experiment, Options(**options))

    def order(self, target, *settings, experiment="x", label="default", stations=(), config=None):
        requests = build_requests(target, config, settings)
        with self.archive.engine.begin() as connection:
            return record_orders(connection, experiment, requests, label, stations).order_ids

    def run(self, *arguments, **options):
        order_ids = self.order(*arguments, **options)
        result = dispatch.update(self.archive, order_ids, self.cluster, revive=True)
        assert not result.unfinished, result.unfinished[0].traceback
        return result

    def update(self):
        with self.archive.engine.connect() as connection:
            order_ids = order_ids_of(connection, None)
        return dispatch.update(self.archive, order_ids, self.cluster)

    def recomputed(self):
        """(kind, station, how many results) of what an update computes."""
        (last,) = self.column("SELECT coalesce(max(id), 0) FROM core.result")
        assert not self.update().unfinished
        query = """SELECT kind, station, count(*) FROM core.current_result
                   WHERE result_id > %(last)s GROUP BY 1, 2"""
        return {tuple(row) for row in self.sql(query, last=last)}

    def science(self, *views):
        """The views' rows without their ids, which depend on the order of events."""
        ids = "ARRAY['job_id', 'rf_id', 'station_id', 'event_id']"
        query = f"SELECT md5((to_jsonb(v) - {ids})::text) FROM {{}} v ORDER BY 1"
        return {view: self.column(query.format(view)) for view in views}

    def start(self, *arguments, **options):
        """A command in the background, which logs to a file."""
        command = [RFDB, "--archive", self.archive.folder, *map(str, arguments)]
        # A shell makes its background jobs, and so their children, deaf to SIGINT.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        with (self.folder / "background.log").open("a") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, **options)

    @property
    def log(self):
        return (self.folder / "background.log").read_text()

    def sql(self, query, **values):
        with self.archive.engine.begin() as connection:
            return fetch(connection, query, **values)

    def column(self, query, **values):
        return [row[0] for row in self.sql(query, **values)]

    def count(self, rows):
        return self.column(f"SELECT count(*) FROM {rows}")[0]

    def rfdb(self, *arguments, **options):
        """A command in this process, with its jobs on the tests' own cluster."""
        shared = ["--archive", self.archive.folder]
        if arguments[0] in ("run", "update"):
            shared += ["--scheduler", self.cluster.client().scheduler.address]
        return rfdb_here(*shared, *arguments, cwd=self.folder, **options)


def all_views(archive):
    with archive.engine.connect() as connection:
        return {
            view: fetch(connection, f"SELECT md5(v::text) AS row FROM public.{view} v ORDER BY 1")
            for view in view_columns(connection)
        }
