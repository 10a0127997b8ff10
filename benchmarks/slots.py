"""How busy many workers stay: python -m benchmarks.slots [--workers N] [--jobs N]

A kind that sleeps for a second is run for each of 2,560 stations, by `rfdb run`, on a Dask
scheduler with 128 slots. The database keeps PostgreSQL's default of 100 connections, and is reached
as an outside one. A slot counts as busy only while it sleeps. The time runs from the start of the
first job to the end of the last. It exits 1 if the target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlencode

import psycopg

from benchmarks.release import CURRENT, Version, released
from rfdb.archive.server import EmbeddedServer
from rfdb.demo.metadata import described_station, write_metadata

N_SLOTS, TARGET = 128, 0.85
# It is installed for both versions, so it uses only what the release had.
KIND = """
import time
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Kind, Loaded, Outcome

class Sleep(Kind):
    version, parameters = 1, Parameters

    def plan(self, scope):
        return ("SELECT id AS station_id, NULL AS event_id, '' AS inputs "
                "FROM unnest(%(station_ids)s::bigint[]) AS id")

    def load(self, connection, store, scope, units):
        return [Loaded(None) for _ in units]

    def compute(self, parameters, inputs):
        time.sleep(1)
        return Outcome()
"""
CLUSTER = """
import sys
from distributed import LocalCluster

if __name__ == "__main__":
    n_workers, n_threads = map(int, sys.argv[1:])
    with LocalCluster(n_workers=n_workers, threads_per_worker=n_threads, host="127.0.0.1",
                      dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
                      silence_logs=50) as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
"""
OTHERS = """SELECT count(*) FROM pg_stat_activity
            WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"""
OUTCOME = """SELECT count(*) FILTER (WHERE state = 'done'),
                    date_part('epoch', max(finished_at) - min(started_at)) FROM jobs
             WHERE label = 'timed'"""


def install_kind(folder: Path) -> None:
    (folder / "sleeper.py").write_text(KIND)
    (about := folder / "sleeper-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: sleeper\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[rfdb.jobs]\nsleep = sleeper:Sleep\n")


def write_stations(folder: Path, n_stations: int) -> None:
    folder.mkdir()
    places = [(f"S{i:04d}", (30 + i // 60 / 10, 90 + i % 60 / 10, 0)) for i in range(n_stations)]
    write_metadata(folder, [described_station(*place) for place in places], [])


def url_of(archive: Path) -> str:
    return "postgresql://?" + urlencode(EmbeddedServer(archive).connection_settings())


@contextmanager
def scheduler(version: Version, folder: Path, n_workers: int) -> Iterator[str]:
    (script := folder / "cluster.py").write_text(CLUSTER)
    command = [version.program.with_name("python"), script, n_workers, N_SLOTS // n_workers]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), text=True, cwd=folder, **pipes) as process:
        yield process.stdout.readline().strip()


@contextmanager
def counting_connections(watcher: psycopg.Connection) -> Iterator[list[int]]:
    counts, has_ended = [], threading.Event()

    def count() -> None:
        while not has_ended.wait(0.1):
            counts.append(watcher.execute(OTHERS).fetchone()[0])

    (thread := threading.Thread(target=count)).start()
    try:
        yield counts
    finally:
        has_ended.set()
        thread.join()


def measure(version: Version, folder: Path, n_workers: int, n_jobs: int) -> tuple[float, int]:
    """The share of the time that the slots are busy, and the most connections that were open."""
    with version.archive(folder / version.name) as archive:
        version.timed(archive, "ingest", folder / "stations", "-e", "x")
        outside = {"RFDB_DATABASE_URL": url_of(archive), "PYTHONPATH": str(folder)}
        with (
            patch.dict(os.environ, outside),
            psycopg.connect(url_of(archive), autocommit=True) as watcher,
            scheduler(version, folder, n_workers) as address,
        ):
            assert watcher.execute("SHOW max_connections").fetchone() == ("100",)
            run = ("--scheduler", address, "run", "sleep", "-e", "x")
            # The workers import rfdb.
            version.timed(archive, *run, "--station", "S00*")
            with counting_connections(watcher) as counts:
                version.timed(archive, *run, "--label", "timed")
            n_done, elapsed_s = watcher.execute(OUTCOME).fetchone()
    assert n_done == n_jobs
    return n_jobs / (N_SLOTS * elapsed_s), max(counts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=8, help="processes that share the slots")
    parser.add_argument("--jobs", type=int, default=20 * N_SLOTS)
    parser.add_argument("--alone", action="store_true", help="without the release")
    arguments = parser.parse_args()
    print("| version | slots busy | most connections |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        install_kind(folder := Path(name))
        write_stations(folder / "stations", arguments.jobs)
        for version in [CURRENT] if arguments.alone else [released(), CURRENT]:
            busy, n_connections = measure(version, folder, arguments.workers, arguments.jobs)
            print(f"| {version.name} | {busy:.0%} | {n_connections} |", flush=True)
    print(f"\nThe target is {TARGET:.0%}{', and is MISSED' * (busy < TARGET)}.")
    return int(busy < TARGET)


if __name__ == "__main__":
    sys.exit(main())
