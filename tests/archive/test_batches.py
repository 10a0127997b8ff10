"""Short jobs share a task, long ones are split, and a small run needs no workers."""

import os
import subprocess
import sys

import pytest

from rfdb.queue import _batches, claims, dispatch, worker
from rfdb.queue.claims import _ReadyJob
from rfdb.queue.cluster import Cluster
from rfdb.queue.kinds import load_kind
from tests import recordings as made
from tests.archive.test_unattended import make_stuck
from tests.helpers import QUICK_CRUST, RFDB

SITES = [made.Site(f"S{i:02d}", 45 + i / 20) for i in range(6)]
VIEWS = ("receiver_functions", "rejections", "stacks", "crust", "sections")
STATES = """SELECT code, state, max_attempts - attempts
            FROM core.job JOIN core.station s ON s.id = station_id ORDER BY 1"""


@pytest.fixture
def batch(lab):
    """The claims on six stations' jobs of `prf`."""
    lab.ingest(made.write_array(lab.folder / "data", SITES, made.QUAKES[:1]))
    dispatch.queue_jobs(lab.archive, order_ids := lab.order("prf"))
    with lab.archive.engine.begin() as connection:
        return claims.claim(connection, order_ids, 6)


def before_computing(monkeypatch, action):
    kind = load_kind("prf")
    compute = kind.compute

    def act_then_compute(parameters, record):
        action(record.channels[0].id.station)
        return compute(parameters, record)

    monkeypatch.setattr(kind, "compute", act_then_compute)


def test_each_result_of_a_batch_belongs_to_its_own_job(lab, batch):
    worker._run_here(lab.archive, batch)
    query = (
        "SELECT r.station, j.station AS own FROM receiver_functions r JOIN jobs j USING (job_id)"
    )
    assert set(lab.sql(query)) == {(site.code, site.code) for site in SITES}
    assert lab.count("(SELECT DISTINCT finished_at FROM jobs) times") == 1
    assert lab.update().n_done == 0
    lab.sql("UPDATE core.job SET finished_at = started_at + interval '3 s'")
    with lab.archive.engine.connect() as connection:
        (batching := _batches.Batching({})).recall(connection)
    assert batching._job_s == {"prf": 0.5}


@pytest.mark.parametrize("when", ["computing", "storing"])
def test_only_the_job_at_fault_fails_in_a_batch(lab, batch, monkeypatch, when):
    def fail_at_one(station):
        assert station != "S02"

    if when == "computing":
        before_computing(monkeypatch, fail_at_one)
    else:
        (own_id,) = lab.column("SELECT id FROM core.station WHERE code = 'S02'")
        lab.sql(f"ALTER TABLE core.receiver_function ADD CHECK (station_id <> {own_id})")
    worker._run_here(lab.archive, batch)
    assert lab.sql(STATES) == [
        (site.code, "queued" if site.code == "S02" else "done", 2) for site in SITES
    ]
    assert lab.column("SELECT station FROM jobs WHERE error IS NOT NULL") == ["S02"]


def test_a_job_that_is_cancelled_meanwhile_stores_nothing_and_the_others_do(
    lab, batch, monkeypatch
):
    def cancel(station):
        if station == "S00":
            lab.rfdb("jobs", "cancel", *lab.column("SELECT job_id FROM jobs WHERE station = 'S03'"))

    before_computing(monkeypatch, cancel)
    worker._run_here(lab.archive, batch)
    stored = lab.column("SELECT DISTINCT station FROM receiver_functions ORDER BY 1")
    assert stored == ["S00", "S01", "S02", "S04", "S05"]


def test_a_batch_whose_jobs_prove_long_hands_the_rest_back(lab, batch):
    worker._run_here(lab.archive, batch, allowed_s=0)
    assert [row[1:] for row in lab.sql(STATES)] == [("done", 2)] + [("queued", 3)] * 5
    assert lab.update().n_done == 5


def test_batches_follow_the_jobs_length_and_shrink_towards_the_end():
    def sizes(n_queued):
        return [len(own) for own in batching.grouped(ready, 3, n_threads=2, n_queued=n_queued)]

    batching = _batches.Batching({1: "short", 2: "long"})
    ready = [_ReadyJob(i, 1 + (i > 11), 0) for i in range(40)]
    assert sizes(1000) == [1, 1, 1]
    batching._job_s |= {"short": 0.1, "long": 60}
    assert (sizes(1000), sizes(9), sizes(3)) == ([10, 2, 1], [3, 3, 3], [1, 1, 1])
    batching.single_orders.add(1)
    assert sizes(1000) == [1, 1, 1]


def split_every_job(n_units):
    worker._MAX_UNSPLIT_UNITS, worker._UNITS_PER_PIECE = n_units


def test_a_station_with_many_records_is_split_and_gives_the_same(array, other_lab):
    other_lab.ingest(array.folder / "data")
    other_lab.run("prf", "distance_deg=30,70")
    client = array.cluster.client()
    usual = worker._MAX_UNSPLIT_UNITS, worker._UNITS_PER_PIECE
    client.run(split_every_job, (2, 1))
    try:
        array.run("prf", "distance_deg=30,70")
    finally:
        client.run(split_every_job, usual)
    assert "call" in array.cluster._local.scheduler.task_prefixes
    assert min(array.count("rejections"), array.count("receiver_functions")) > 0
    assert array.science(*VIEWS) == other_lab.science(*VIEWS)


def test_a_small_run_starts_no_cluster_and_gives_the_same(array, other_lab):
    array.order(QUICK_CRUST)
    command = [sys.executable, "-X", "importtime", RFDB, "--archive", array.archive.folder]
    said = subprocess.run([*command, "update"], capture_output=True, text=True, check=True).stderr
    assert ("7 jobs done" in said, " distributed\n" in said) == (True, False)
    other_lab.ingest(array.folder / "data")
    other_lab.run(QUICK_CRUST)
    assert array.science(*VIEWS) == other_lab.science(*VIEWS)


@pytest.mark.study
def test_a_job_that_was_begun_before_gets_a_worker_of_its_own(array):
    dispatch.queue_jobs(array.archive, order_ids := array.order("prf"))
    array.sql("UPDATE core.job SET attempts = 1")
    with Cluster(array.archive) as cluster:
        assert dispatch.update(array.archive, order_ids, cluster).n_done == 2
    assert array.count(f"jobs WHERE host LIKE '%:{os.getpid()}'") == 0


@pytest.mark.study
def test_a_small_run_that_is_stuck_ends_at_its_time_limit(array):
    make_stuck(array)
    array.order("prf", "time_limit_s=10")
    assert array.start("update").wait(120) == 1
    assert [row[:2] for row in array.sql(STATES)] == [
        ("AA0", "failed"),
        ("AAA", "done"),
        ("BBB", "done"),
    ]


@pytest.mark.study
def test_a_stuck_job_in_a_batch_fails_alone(array, monkeypatch):
    make_stuck(array)
    monkeypatch.setattr(_batches.Batching, "grouped", all_together_at_first)
    with Cluster(array.archive, 1) as cluster:
        result = dispatch.update(array.archive, array.order("prf", "time_limit_s=10"), cluster)
    (stuck,) = result.unfinished
    assert (stuck.station, stuck.state, stuck.attempts > 1) == ("AA0", "failed", True)
    assert result.n_done == 2


def all_together_at_first(batching, ready, n_tasks, *_):
    if batching.single_orders:
        return [[job] for job in ready[:n_tasks]]
    return [ready] if ready else []
