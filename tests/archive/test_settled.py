"""Where nothing has changed, nothing is planned and no science is loaded."""

import re
import subprocess
import sys

from rfdb.archive.bulk import fetch
from rfdb.queue import dispatch, planner
from rfdb.queue.orders import read_orders
from tests import recordings as made
from tests.helpers import RFDB
from tests.recordings import QUAKES, ZNE


def run_alone(lab, *arguments):
    """What a command prints in a process of its own, and whether it loaded any science."""
    command = [
        sys.executable,
        "-X",
        "importtime",
        RFDB,
        "--archive",
        lab.archive.folder,
        *arguments,
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=lab.folder, check=True)
    said = done.stdout + re.sub(r"import time:.*\n", "", done.stderr)
    return said, bool(re.search(r"\| +(scipy|numba|obspy|distributed|xarray)\n", done.stderr))


def test_idle_commands_load_no_science_and_see_the_next_change(array):
    array.rfdb("run", "hk", "-e", "x")
    assert run_alone(array, "status") == (array.rfdb("status").stdout, False)
    assert run_alone(array, "update") == ("Everything is up to date.\n", False)
    export = ("export", "crust", "-e", "x", "-o", "crust.csv")
    assert run_alone(array, *export) == ("Wrote crust.csv.\n", False)
    turned = made.write_stationxml(array.folder / "s.xml", channels=ZNE | {"BHN": (9, 0)})
    array.ingest(turned, experiment="other")
    assert "Not up to date: prf, hk" in run_alone(array, *export)[0]
    assert "1 job due at AAA" in run_alone(array, "status")[0]


def test_only_the_experiment_that_changed_is_planned(array, monkeypatch):
    array.ingest(array.folder / "data", experiment="y")
    for experiment in "xy":
        array.run("prf", experiment=experiment)
    planned, due_query = set(), planner._due_query_at

    def spy(order, *others):
        planned.add(order.experiment)
        return due_query(order, *others)

    monkeypatch.setattr(planner, "_due_query_at", spy)
    array.ingest(made.write_miniseed(array.folder / "w", made.record(rate=40)), experiment="y")
    assert (array.update().n_done, planned) == (1, {"y"})
    array.rfdb("update", "--verify")
    assert planned == {"x", "y"}


def test_a_change_that_commits_after_the_planning_is_not_missed(array):
    array.run("prf")
    with array.archive.engine.begin() as slow:
        fetch(slow, "UPDATE core.event SET depth_km = depth_km + 5")
        array.sql("UPDATE core.station SET elevation_m = elevation_m")
        assert array.update().n_done == 0
    assert array.update().n_done == 2


def test_only_the_stations_that_changed_are_planned(array, monkeypatch):
    array.run("hk")
    codes = dict(array.sql("SELECT id, code FROM core.station"))
    planned, due_query = set(), planner._due_query_at

    def spy(order, scope, station_ids):
        planned.update(codes[own] for own in (codes if station_ids is None else station_ids))
        return due_query(order, scope, station_ids)

    def planned_and_recomputed():
        planned.clear()
        recomputed = {(kind, station) for kind, station, _ in array.recomputed()}
        return planned.copy(), recomputed

    monkeypatch.setattr(planner, "_due_query_at", spy)
    array.ingest(made.write_miniseed(array.folder / "w", made.record(rate=40)))
    assert planned_and_recomputed() == ({"AAA"}, {("prf", "AAA"), ("hk", "AAA")})
    array.rfdb("review", "reject", "span", "-e", "x", "--station", "BBB", "--end", QUAKES[1].time)
    assert planned_and_recomputed() == ({"BBB"}, {("hk", "BBB")})
    # Rows that go from one station to another change both.
    array.sql("UPDATE core.waveform SET station = 'BBB' WHERE sampling_rate_hz = 40")
    assert planned_and_recomputed()[0] == {"AAA", "BBB"}
    array.sql("UPDATE core.event SET depth_km = depth_km + 5")
    assert planned_and_recomputed()[0] == {"AAA", "BBB"}


def test_an_order_that_was_passed_over_keeps_the_stations_that_changed_meanwhile(array):
    array.run("hk")
    array.run("stack")
    for code in ("AAA", "BBB"):
        array.rfdb(
            "review", "reject", "span", "-e", "x", "--station", code, "--end", QUAKES[1].time
        )
        array.rfdb("update", "--dry-run")
        with array.archive.engine.begin() as connection:
            (order,) = read_orders(connection, "kind = 'hk'")
        assert dispatch.update(array.archive, [order.id], array.cluster).n_done == 1
    assert array.recomputed() == {("stack", "AAA", 1), ("stack", "BBB", 1)}


def test_an_import_alone_reaches_its_station(array):
    array.run("hk", "gauss_a=2.5")
    array.rfdb("export", "prf", "-e", "x", "--station", "AAA", "-o", "sac", "--dialect", "cps")
    array.run("prf", "gauss_a=1")
    array.update()
    array.ingest(array.folder / "sac")
    assert array.recomputed() == {("hk", "AAA", 1)}
