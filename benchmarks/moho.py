"""Kind `moho` on made arrays, from miniSEED through the archive: python -m benchmarks.moho WHAT

survey [SEED]   240 unrelated stations, 40 on each type of site. Seeds 8 and 9 are blind.
noisy [SEED]    120 such stations with 2.5 times the noise and half the earthquakes.
step [SEED]     a dense line over a Moho step of 10 km.
halves          the Qaidam line of the shared data, from its odd and from its even earthquakes.
cost            one station's processor time and memory, and the time for 100 and 1,000 stations.
"""

import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from benchmarks.moho_crusts import SITES, random_crust, under_cover, write_survey
from benchmarks.release import CURRENT
from benchmarks.timing import in_a_new_process, peak_mb
from rfdb import Session
from rfdb.archive.server import EmbeddedServer
from rfdb.queue import claims
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.orders import record_orders
from rfdb.queue.requests import build_requests
from rfdb.queue.worker import run_job

STEP_KM, STEP_AFTER = (35.0, 45.0), 19


@contextmanager
def archive_of(crusts, places, n_events, rng, noise_level=0.06):
    """The folder of an archive whose experiment `x` has these stations' receiver functions."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "archive")
        data = write_survey(Path(scratch, "data"), crusts, places, n_events, rng, noise_level)
        try:
            CURRENT.timed(folder, "ingest", data, "-e", "x")
            CURRENT.timed(folder, "run", "prf", "-e", "x", "--set", "gauss_a=2.5")
            yield folder
        finally:
            EmbeddedServer(folder).stop()


def found_in(folder):
    CURRENT.timed(folder, "run", "moho", "-e", "x")
    with Session(folder) as db:
        return db.table("moho", "x").sort_values("station").reset_index(drop=True)


def scattered(n_stations, spacing_deg, rng):
    """Places on a rough square grid, in no order."""
    side = int(np.ceil(np.sqrt(n_stations)))
    nodes = np.column_stack(np.divmod(rng.permutation(n_stations), side)) - side / 2
    places = (10, 20) + spacing_deg * (nodes + rng.uniform(-0.3, 0.3, nodes.shape))
    return [tuple(place) for place in places.round(4).tolist()]


def scored(found, crusts):
    """With the truth, and whether each answer is within 2 km or 5 % of it."""
    found = found.assign(
        site=[crust.site for crust in crusts],
        true_km=[crust.moho_km for crust in crusts],
        cover_km=[crust.cover_km for crust in crusts],
    )
    return found.assign(
        is_right=abs(found.moho_km - found.true_km) <= np.maximum(2, 0.05 * found.true_km),
        is_held=found.true_km.between(found.moho_low_km, found.moho_high_km),
    )


def survey(seed, n_stations=240, n_events=(15, 45), noise_level=0.06):
    """The stations are 45 km apart, so each has neighbours that must not sway it."""
    rng = np.random.default_rng(seed)
    crusts = [random_crust(SITES[i % len(SITES)], rng) for i in range(n_stations)]
    with archive_of(crusts, scattered(n_stations, 0.4, rng), n_events, rng, noise_level) as folder:
        found = scored(found_in(folder), crusts)
    print(
        "| site | stations | right | good | good, wrong | fair | fair, wrong | interval holds "
        "| median width (km) | median error (km) | sediment found | its median error (km) |"
    )
    print(f"|---|{'--:|' * 11}")
    for site, own in [*found.groupby("site", sort=False), ("all", found)]:
        good, fair, answered = (
            own[own.grade.isin(g)] for g in (["good"], ["fair"], ["good", "fair"])
        )
        cells = (
            site,
            len(own),
            own.is_right.sum(),
            len(good),
            (~good.is_right).sum(),
            len(fair),
            (~fair.is_right).sum(),
            f"{answered.is_held.mean():.1%}",
            f"{(answered.moho_high_km - answered.moho_low_km).median():.1f}",
            f"{(answered.moho_km - answered.true_km).median():+.1f}",
            (own.sediment_km > 0).sum(),
            f"{abs(own.sediment_km - own.cover_km)[own.cover_km > 0].median():.2f}".replace(
                "nan", ""
            ),
        )
        print(f"| {' | '.join(map(str, cells))} |")
    moved_km = abs(found.moho_km - found.single_moho_km)
    print(f"\nIce was named at {(found.ice_km > 0).groupby(found.site).sum().to_dict()}.")
    print(f"Neighbours moved {(moved_km > 0.5).sum()} answers by over 0.5 km.")
    return found


def stepped_line(seed, n_stations=40):
    """Crusts and places 4 km apart. Every other station is on a basin of its own."""
    rng = np.random.default_rng(seed)
    crusts = []
    for number in range(n_stations):
        # The same seed gives the same rock throughout.
        moho_km = STEP_KM[number > STEP_AFTER]
        crusts.append(random_crust("plain", np.random.default_rng(seed), moho_km))
        if number % 2:
            crusts[-1] = under_cover(crusts[-1], "basin", rng)
    return crusts, [(10.0, round(20 + 0.0365 * number, 4)) for number in range(n_stations)], rng


def step(seed):
    crusts, places, rng = stepped_line(seed)
    with archive_of(crusts, places, (6, 10), rng, noise_level=0.15) as folder:
        found = scored(found_in(folder), crusts)
    for name, column in (("alone", found.single_moho_km), ("together", found.moho_km)):
        sides = "".join("." if np.isnan(km) else "-+"[int(km > np.mean(STEP_KM))] for km in column)
        print(f"{name:>8}: {sides[: STEP_AFTER + 1]}|{sides[STEP_AFTER + 1 :]}")
    print(f"{found.is_right.sum()} of {len(found)} are right. - is thin, + thick, and . no answer.")


def halves():
    data = Path(os.environ.get("RFDB_SHARED", "../shared"), "data", "qaidam-line-raw-p")
    files, found = sorted((data / "mseed").iterdir()), []
    for half in (files[0::2], files[1::2]):
        with tempfile.TemporaryDirectory() as folder:
            try:
                CURRENT.timed(folder, "ingest", *data.glob("*.xml"), *half, "-e", "x")
                found.append(found_in(folder))
            finally:
                EmbeddedServer(Path(folder)).stop()
    both = found[0].merge(found[1], on="station").dropna(subset=["moho_km_x", "moho_km_y"])
    overlap = (both.moho_low_km_x <= both.moho_high_km_y) & (
        both.moho_low_km_y <= both.moho_high_km_x
    )
    reach_km = (
        np.hypot(both.moho_high_km_x - both.moho_low_km_x, both.moho_high_km_y - both.moho_low_km_y)
        / 2
    )
    apart_km = abs(both.moho_km_x - both.moho_km_y)
    print(
        f"Both halves answer {len(both)} stations. The intervals overlap at {overlap.sum()}, and "
        f"the depths agree within their joint 90 % error at {(apart_km <= reach_km).sum()}. They "
        f"differ by a median of {apart_km.median():.1f} km."
    )


def _cost_in_one_process(folder):
    """Processor seconds of each station's jobs, after the first station's, and the peak memory."""
    seconds = []
    with Session(folder) as db:
        for station in sorted(db.table("stations", "x").station):
            with db.archive.engine.begin() as connection:
                requests = build_requests("moho")
                order_ids = record_orders(connection, "x", requests, stations=[station]).order_ids
            start = time.process_time()
            queue_jobs(db.archive, order_ids)
            while True:
                with db.archive.engine.begin() as connection:
                    held = claims.claim(connection, order_ids, 1)
                if not held:
                    break
                run_job(db.archive, held[0])
            seconds.append(time.process_time() - start)
    return seconds[1:], peak_mb()


def _processor_seconds(folder):
    """So far, of the commands with their workers, and of the archive's PostgreSQL."""
    server = psutil.Process(int(next(folder.rglob("postmaster.pid")).read_text().split()[0]))
    of_server = (sum(own.cpu_times()[:4]) for own in (server, *server.children()))
    return os.times().children_user + os.times().children_system + sum(of_server)


def cost():
    rng = np.random.default_rng(0)
    crusts = [random_crust(SITES[i % len(SITES)], rng) for i in range(1000)]
    with archive_of(crusts[:7], scattered(7, 2.0, rng), (300, 300), rng) as folder:
        seconds, megabytes = in_a_new_process(_cost_in_one_process, folder)
    print(
        f"A station of 300 records: {np.median(seconds):.1f} s, at most {max(seconds):.1f} s; "
        f"{megabytes:.0f} MB."
    )
    for n_stations in (100, 1000):
        with archive_of(
            crusts[:n_stations], scattered(n_stations, 0.2, rng), (8, 8), rng
        ) as folder:
            before_s = _processor_seconds(folder)
            CURRENT.timed(folder, "run", "moho", "-e", "x", "--workers", 2)
            first_s = _processor_seconds(folder) - before_s
            idle_s, _ = CURRENT.timed(folder, "update")
        print(
            f"{n_stations:,} stations of 8 records: {first_s:.0f} processor seconds, or "
            f"{first_s / n_stations:.2f} s each; an idle update {idle_s:.1f} s.",
            flush=True,
        )


if __name__ == "__main__":
    what, seed = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 8
    if what in ("cost", "halves"):
        {"cost": cost, "halves": halves}[what]()
    elif what == "noisy":
        survey(seed, 120, (10, 25), 0.15)
    else:
        {"survey": survey, "step": step}[what](seed)
