"""From miniSEED files to R and T receiver functions, beside rf, which stores nothing.

Both deconvolve the same 120 s at 20 Hz, iteratively, with a = 2.5 and the same stopping rule, and
neither rejects a record for its quality. rfdb's time covers the ingest, planning, claiming, the
job and its commit, in this process and in PostgreSQL.
"""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import obspy
from rf import RFStream, rfstats

from benchmarks.deconvolution import RF_GAUSS_HZ
from benchmarks.timing import Row, seconds
from rfdb.archive import Archive, results
from rfdb.archive.queries import Selection
from rfdb.archive.server import EmbeddedServer
from rfdb.demo.array import write_array
from rfdb.ingest import ingest
from rfdb.queue.cluster import Cluster
from rfdb.queue.dispatch import update
from rfdb.queue.orders import record_orders
from rfdb.queue.requests import build_requests

SETTINGS = (
    *("gauss_a=2.5", "sampling_rate_hz=20", "min_magnitude=0"),
    *("max_noise_ratio=100", "min_fit_percent=0"),
)
STATION = "SYN01"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_array(folder / "data")
        single = folder / "single"
        single.mkdir()
        for path in sorted((folder / "data").glob("*.mseed")):
            obspy.read(path).select(station=STATION).write(single / path.name, "MSEED")
        events = obspy.read_events(folder / "data/synthetic-events.xml")
        inventory = obspy.read_inventory(folder / "data/synthetic-stations.xml")
        place = inventory.get_coordinates(f"SY.{STATION}..BHZ")

        peer_s, ingest_s, jobs_s = [], [], []
        for round_number in range(4):
            theirs: list[np.ndarray] = []
            elapsed_s = seconds(lambda rfs=theirs: rfs.extend(_with_rf(single, events, place)))
            peer_s.append(elapsed_s / len(theirs))
            times_s, ours = _with_rfdb(folder / f"archive-{round_number}", folder / "data")
            ingest_s.append(times_s[0] / len(ours))
            jobs_s.append(times_s[1] / len(ours))
    own = [row.samples for row in ours if row.station == STATION]
    pairs = zip(own, theirs, strict=True)
    median = np.median([np.corrcoef(a[:900], b[:900])[0, 1] for a, b in pairs])
    agreement = f"median correlation {median:.3f}"
    # The first round is the warm-up.
    peer, ingested, stored = (statistics.median(s[1:]) for s in (peer_s, ingest_s, jobs_s))
    workload = "one record from file to stored receiver function"
    yield Row(workload, "rf 1.1.2", peer, ingested + stored, 40, agreement)
    yield Row("the same, without the ingest", "rf 1.1.2", peer, stored, None, agreement)


def _with_rf(folder: Path, events: obspy.Catalog, place: dict[str, float]) -> Iterator[np.ndarray]:
    for path, event in zip(sorted(folder.iterdir()), events, strict=True):
        stats = rfstats(station=place, event=event, dist_range=(30, 90))
        if stats is None:
            continue
        stream = RFStream(obspy.read(path, "MSEED"))
        for trace in stream:
            trace.stats.update(stats)
        stream.detrend("linear")
        stream.rf(
            filter={"type": "highpass", "freq": 0.01, "corners": 2, "zerophase": True},
            trim=(-20, 100),
            rotate="NE->RT",
            deconvolve="iterative",
            response_components="RT",
            winsrc=(-20, 100, 5),
            gauss=RF_GAUSS_HZ,
            itmax=300,
            minderr=0.01,
        )
        yield stream.select(component="R").trim2(-10, 60, "onset")[0].data


def _with_rfdb(folder: Path, data: Path) -> tuple[tuple[float, float], list]:
    def run_jobs() -> None:
        with archive.engine.begin() as connection:
            requests = build_requests("prf", None, SETTINGS)
            order_ids = record_orders(connection, "benchmark", requests).order_ids
        # A small run is computed in this process. One thread keeps the comparison fair.
        with patch("rfdb.queue._here.N_THREADS", 1), Cluster(archive) as cluster:
            assert not update(archive, order_ids, cluster).unfinished

    try:
        with Archive(folder) as archive:
            times_s = seconds(lambda: ingest(archive, [data], "benchmark")), seconds(run_jobs)
            with archive.engine.connect() as connection:
                radial = Selection("benchmark", equal=[("component", "R")])
                return times_s, results.required_rows(connection, "prf", radial)
    finally:
        EmbeddedServer(folder).stop()
