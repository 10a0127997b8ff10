"""Correlating noise: a day beside MSNoise, and the cost of large arrays.

    python -m benchmarks noise                     the row beside MSNoise
    python -m benchmarks.noise [N_STATIONS]...     time, memory and storage; default 12 and 120

MSNoise is run by the Python that MSNOISE_PYTHON names, or else by that of `make .venv-msnoise`.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from scipy import signal

from benchmarks.noise_survey import BASIN
from benchmarks.timing import Row, in_a_new_process, peak_mb, seconds
from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.archive.server import EmbeddedServer
from rfdb.demo._noise import NoiseField
from rfdb.ingest import Options, ingest
from rfdb.queue import claims
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.orders import record_orders
from rfdb.queue.requests import build_requests
from rfdb.queue.worker import run_job
from rfdb.receiver.traces import Trace

MSNOISE_RECIPE = (
    *("band_hz=0.1,2", "window_s=1800", "max_lag_s=120", "components=ZZ"),
    *("normalisation=clip", "whitening=full", "max_amplitude_ratio=none"),
)
_PEER_PYTHON = os.environ.get(
    "MSNOISE_PYTHON", Path(__file__).parents[1] / ".venv-msnoise/bin/python"
)
_N_DAYS = 3


@contextmanager
def _archive(folder: Path) -> Iterator[Archive]:
    try:
        with Archive(folder) as archive:
            yield archive
    finally:
        EmbeddedServer(folder).stop()


def _work_off(archive: Archive, kind: str, settings: tuple[str, ...] = ()) -> None:
    """Order a kind and do its jobs in this process, as one worker would."""
    with archive.engine.begin() as connection:
        order_ids = record_orders(connection, "x", build_requests(kind, None, settings)).order_ids
    while any(plan.n_jobs for plan in queue_jobs(archive, order_ids)):
        while True:
            with archive.engine.begin() as connection:
                taken = claims.claim(connection, order_ids, 1)
            if not taken:
                break
            run_job(archive, taken[0])
    with archive.engine.connect() as connection:
        assert not fetch(connection, "SELECT error FROM jobs WHERE state <> 'done'")


def run() -> Iterator[Row]:
    field = NoiseField(12, 20, 20, BASIN)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        field.write_stations(folder / "metadata")
        for stream in field.streams(0):
            (trace,) = stream.select(component="Z")
            path = folder / f"sds/2001/SY/{trace.stats.station}/BHZ.D/{trace.id}.D.2001.001"
            path.parent.mkdir(parents=True)
            trace.write(str(path), "MSEED")
        peer_s, own_s = [], []
        for round_number in range(4):
            theirs = _with_msnoise(folder / f"msnoise-{round_number}", folder / "sds")
            peer_s.append(theirs.pop("times_s"))
            with _archive(folder / f"archive-{round_number}") as archive:
                ingest(archive, [folder / "metadata"], "x")
                in_place = partial(ingest, archive, [folder / "sds"], "x", Options(in_place=True))
                jobs = partial(_work_off, archive, "correlate", MSNOISE_RECIPE)
                own_s.append((seconds(in_place), seconds(jobs)))
                with archive.engine.connect() as connection:
                    ours = fetch(connection, "SELECT * FROM correlations")
    band = signal.butter(4, (0.2, 1), "band", fs=20, output="sos")
    alike = []
    for row in ours:
        own = Trace(row.start_s, row.dt_s, row.samples).resampled(-120, 0.05, 4801)
        both = signal.sosfiltfilt(band, [own, theirs[f"{row.station1}_{row.station2}"]])
        alike.append(np.corrcoef(both[:, 1800:3001])[0, 1])
    agreement = f"least correlation {min(alike):.3f}"
    # The first round is the warm-up.
    for workload, first, target in (
        ("noise, from file to stored stack, a pair-day", 0, 10),
        ("the same, without the scan or ingest", 1, None),
    ):
        peer, own = (
            statistics.median(float(sum(s[first:])) for s in t[1:]) for t in (peer_s, own_s)
        )
        yield Row(workload, "msnoise 1.6.5", peer / len(ours), own / len(ours), target, agreement)


def _with_msnoise(folder: Path, sds: Path) -> dict[str, np.ndarray]:
    folder.mkdir()
    command = [_PEER_PYTHON, Path(__file__).with_name("msnoise_peer.py"), sds, "stacks.npz"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return dict(np.load(folder / "stacks.npz"))


def _timed(folder: Path, kind: str) -> tuple[float, str]:
    """Processor seconds of this worker and of its database connections, and its memory."""
    with Archive(folder) as archive, patch("rfdb.queue.claims.LEASE_S", 86400.0):
        build_requests(kind)
        server = psutil.Process(int(next(folder.glob("**/postmaster.pid")).read_text().split()[0]))

        def used_s() -> float:
            times = [own.cpu_times() for own in (server, *server.children())]
            return time.process_time() + sum(sum(own[:4]) for own in times)

        start_s = used_s()
        _work_off(archive, kind)
        return used_s() - start_s, f"{peak_mb():,.0f}"


def scale(n_stations: int) -> str:
    """Three components at 2 Hz across 300 km, with the defaults, one day after another."""
    field = NoiseField(n_stations, 300, 2)
    with tempfile.TemporaryDirectory() as name, _archive(Path(name, "archive")) as archive:
        field.write_stations(Path(name, "data"))
        cells = [n_stations, n_stations * (n_stations - 1) // 2]
        for day in range(_N_DAYS):
            field.write_day(Path(name, "data"), day)
            ingest(archive, [Path(name, "data")], "x")
            used_s, memory = in_a_new_process(_timed, archive.folder, "correlate")
            cells.append(f"{used_s:.1f}")
        ftan_s, ftan_memory = in_a_new_process(_timed, archive.folder, "ftan")
        with archive.engine.connect() as connection:
            query = "SELECT pg_total_relation_size('core.partial_stack') / 1e6 AS megabytes"
            stack_mb = fetch(connection, query)[0].megabytes / _N_DAYS
    cells += [memory, f"{stack_mb:,.1f}", f"{ftan_s:.1f}", ftan_memory]
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    for variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{variable}_NUM_THREADS"] = "1"
    print("| stations | pairs | day 1 (s) | day 2 | day 3 | MB | MB a stack | ftan (s) | MB |")
    print(f"|{'--:|' * 9}")
    for argument in sys.argv[1:] or (12, 120):
        print(scale(int(argument)), flush=True)
