"""Where nothing has changed, nothing is planned and no science is loaded."""

import re
import subprocess
import sys

from rfdb.archive.bulk import fetch
from rfdb.queue import planner
from tests import recordings as made
from tests.helpers import RFDB
from tests.recordings import ZNE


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
    array.run("hk")
    status = array.rfdb("status").stdout
    assert run_alone(array, "status") == (status, False)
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
