from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from rfdb.archive.queries import Selection
from rfdb.errors import UsageError
from rfdb.export import export
from rfdb.queue import claims
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.kinds import load_kind
from rfdb.queue.worker import run_job
from tests import recordings as made
from tests.helpers import QUICK_CRUST
from tests.recordings import QUAKE, QUAKES, SITE, SITES, ZNE, Quake


def take(lab, order_ids, limit=1):
    with lab.archive.engine.begin() as connection:
        return claims.claim(connection, order_ids, limit)


def test_second_update_creates_no_job(array):
    assert array.run(QUICK_CRUST).n_done == 7
    assert array.update().n_done == array.run(QUICK_CRUST).n_done == 0
    assert array.column("SELECT state FROM jobs") == ["done"] * 7


def test_only_what_depends_on_a_change_is_recomputed(array):
    array.run(QUICK_CRUST)
    downstream = {("stack", "BBB", 1), ("hk", "BBB", 1), ("ccp", None, 1)}

    new = Quake(9, 20, 90)
    array.ingest(made.write_quakeml(array.folder / "new.xml", [new], first_id=9))
    assert array.recomputed() == {("prf", "AAA", 1), ("prf", "BBB", 1)}
    array.ingest(made.write_miniseed(array.folder / "new", made.record(SITES[1], new)))
    assert array.recomputed() == {("prf", "BBB", 1), *downstream}

    array.ingest(made.write_stationxml(array.folder / "same.xml", SITES))
    assert array.update().n_done == 0
    turned = ZNE | {"BHN": (5, 0), "BHE": (95, 0)}
    epochs = [(QUAKES[3].time, None, turned)]
    array.ingest(made.write_stationxml(array.folder / "turned.xml", SITES[1:], epochs=epochs))
    assert array.recomputed() == {("prf", "BBB", 2), *downstream}

    array.ingest(
        made.write_quakeml(array.folder / "moved.xml", [replace(new, latitude=20.1)], first_id=9)
    )
    assert array.recomputed() == {("prf", "BBB", 1), *downstream}
    assert array.update().n_done == 0


def test_new_parameters_replace_and_a_label_lives_beside(array):
    array.run("hk")
    array.run("hk", "vp_km_s=6.0")
    array.run("hk", "vp_km_s=6.6", label="fast")
    rows = array.sql("SELECT label, vp_km_s FROM crust WHERE station = 'AAA' ORDER BY 1")
    assert rows == [("default", 6.0), ("fast", 6.6)]
    assert array.count("core.crust") == 6
    assert array.count("jobs WHERE kind = 'prf'") == 2
    with pytest.raises(UsageError, match="no prf order labelled 'other'"):
        array.order("hk", "prf_label=other")


def test_a_new_algorithm_version_makes_results_stale(array, monkeypatch):
    order_ids = array.order("hk")
    array.update()
    monkeypatch.setattr(type(load_kind("hk")), "version", 99)
    plans = queue_jobs(array.archive, order_ids, dry_run=True)
    assert [(plan.n_stale, plan.n_jobs) for plan in plans] == [(0, 0), (2, 2)]
    assert array.count("jobs WHERE state <> 'done'") == 0


def test_stations_widen_an_order_and_new_parameters_replace_it(array):
    def stations(view):
        return array.column(f"SELECT DISTINCT station FROM {view} ORDER BY 1")

    array.run("hk", stations=["AAA"])
    assert (stations("receiver_functions"), array.update().n_done) == (["AAA"], 0)
    array.run("hk", stations=["NT.B*"])
    assert stations("crust") == ["AAA", "BBB"]
    array.run("hk", "seed=1", stations=["BBB"])
    assert (stations("crust"), array.update().n_done) == (["BBB"], 0)


def test_an_earthquake_counts_once_when_it_is_also_imported(array):
    array.run("hk")
    export(array.archive, "prf", Selection("x"), array.folder / "sac", dialect="cps")
    array.ingest(array.folder / "sac")
    assert array.count("receiver_functions") == 64
    assert array.recomputed() == set()
    assert array.column("SELECT n_traces FROM crust") == [4, 4]


def test_claims_are_exclusive_and_wait_for_prerequisites(array):
    order_ids = array.order(QUICK_CRUST)
    queue_jobs(array.archive, order_ids)
    with ThreadPoolExecutor(4) as pool:
        taken = [c for got in pool.map(lambda _: take(array, order_ids), range(8)) for c in got]
    assert array.column("SELECT kind FROM jobs WHERE state = 'running'") == ["prf", "prf"]
    assert len(taken) == len(set(taken)) == 2
    run_job(array.archive, taken[0])
    assert len(take(array, order_ids, 9)) == 2


def test_a_lapsed_claim_commits_nothing(array, monkeypatch):
    order_ids = array.order("prf", stations=["AAA"])
    queue_jobs(array.archive, order_ids)
    (slow,) = take(array, order_ids)
    kind, overtaken = load_kind("prf"), []
    compute = kind.compute

    def overtake_then_compute(*arguments):
        if not overtaken:
            array.sql("UPDATE core.job SET lease_expires_at = now() - interval '1 s'")
            overtaken.append(array.update())
        return compute(*arguments)

    monkeypatch.setattr(kind, "compute", overtake_then_compute)
    run_job(array.archive, slow)
    assert array.sql("SELECT state, attempts FROM jobs") == [("done", 2)]
    assert array.count("core.result") == 4


def test_a_failing_job_stops_and_holds_up_only_its_dependants(lab):
    data = made.write_array(lab.folder / "data", [SITE], [QUAKE])
    made.write_sac(data / "sac", made.record(SITES[1]), SITES[1])
    lab.ingest(data)
    (sha256,) = lab.column("SELECT DISTINCT sha256 FROM waveforms WHERE station = 'AAA'")
    lab.archive.store.path(sha256).unlink()
    run = lab.rfdb("run", "hk", "-e", "x", status=1)
    assert "1 failed, 1 waiting" in run.stderr
    query = "SELECT kind, station, state, attempts FROM jobs ORDER BY 1, 2"
    expected = [("hk", "AAA", "queued", 0), ("hk", "BBB", "done", 1)]
    expected += [("prf", "AAA", "failed", 3), ("prf", "BBB", "done", 1)]
    assert lab.sql(query) == expected
    assert len(lab.update().unfinished) == 2
    assert lab.sql(query) == expected
    (job_id,) = lab.column("SELECT job_id FROM jobs WHERE state = 'failed'")
    assert "Traceback" in lab.rfdb("jobs", "show", job_id).stdout

    lab.ingest(data)
    lab.rfdb("jobs", "retry")
    assert not lab.update().unfinished
    assert lab.count("crust") == 2


def test_detached_jobs_wait_and_cancelled_ones_stay_so(array):
    array.rfdb("run", "hk", "-e", "x", "--detach")
    assert array.column("SELECT state FROM jobs") == ["queued"] * 4
    array.rfdb("jobs", "cancel", 1)
    assert [job.state for job in array.update().unfinished] == ["cancelled", "queued"]
    assert array.run("hk").n_done == 2


def test_two_updates_at_once_do_each_job_once(array):
    array.order(QUICK_CRUST)
    array.cluster.client()
    with ThreadPoolExecutor(2) as pool:
        assert not any(result.unfinished for result in pool.map(lambda _: array.update(), range(2)))
    assert array.sql("SELECT state, attempts FROM jobs") == [("done", 1)] * 7
