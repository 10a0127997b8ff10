"""Verdicts, what is said of staleness, provenance and checks."""

import csv
import hashlib
import io
import json
from dataclasses import replace

import pytest

from rfdb.queue.causes import causes_of_staleness
from rfdb.queue.kinds import load_kind
from rfdb.queue.orders import read_orders
from rfdb.upkeep.reviews import Verdict, withdraw
from tests import recordings as made
from tests.archive import test_surface_waves as surface
from tests.helpers import QUICK_CRUST
from tests.recordings import QUAKES, SITE, SITES, ZNE, Quake, Site


def judge(lab, accepted, subject, *arguments):
    with lab.archive.engine.begin() as connection:
        return getattr(Verdict(connection, "x", accepted), subject)(*arguments)


def n_traces(lab):
    return lab.column("SELECT n_traces FROM crust ORDER BY station")


def causes(lab):
    with lab.archive.engine.connect() as connection:
        found = {o.kind_name: causes_of_staleness(connection, o) for o in read_orders(connection)}
    return {kind: dict(own) for kind, own in found.items() if own}


def test_a_verdict_recomputes_only_what_follows_and_outlives_reprocessing(array):
    array.run(QUICK_CRUST)
    (rf_id,) = array.column("SELECT min(rf_id) FROM receiver_functions WHERE station = 'BBB'")
    array.rfdb("review", "reject", "rf", rf_id, "-e", "x", "--note", "ringing")
    assert array.count("receiver_functions WHERE NOT accepted AND reason ~ 'ringing'") == 4
    said = array.rfdb("update", "--dry-run").stdout
    assert "x prf: up to date" in said
    assert "x hk: 1 job due at BBB (1 station with changed receiver functions, review" in said
    assert array.recomputed() == {("stack", "BBB", 1), ("hk", "BBB", 1), ("ccp", None, 1)}
    array.run("hk", "prf.method=water-level")
    assert n_traces(array) == [4, 3]
    array.rfdb("review", "undo", 1)
    array.update()
    assert n_traces(array) == [4, 4]


def test_the_latest_verdict_counts_and_accepting_a_span_forces_nothing(array):
    array.run("hk")
    second, third = (quake.time.datetime.astimezone() for quake in QUAKES[1:3])
    judge(array, False, "on_span", ["AAA"], second, None)
    judge(array, False, "on_records", ["AAA"], 4)
    judge(array, True, "on_span", ["AAA"], third, None)
    array.update()
    assert n_traces(array) == [2, 4]
    array.run("hk", "prf.min_fit_percent=100")
    assert n_traces(array) == []
    judge(array, True, "on_records", ["AAA"], 2)
    array.update()
    assert n_traces(array) == [1]


def test_a_span_at_one_station_leaves_nothing_due_at_another(array):
    judge(array, False, "on_span", ["AAA"], None, None)
    array.run("orient")
    assert array.update().n_done == 0


def test_verdicts_on_curves_and_spans_reach_the_map(lab):
    lab.ingest(surface.write(lab.folder / "data"))
    lab.run("phase-map", "min_paths=3", "periods_s=40,60")
    path = "dispersion WHERE (station1, station2) = ('S0', 'S1')"
    first_event = lab.column("SELECT event_id FROM events ORDER BY origin_time")[0]
    lab.rfdb(
        "review",
        "reject",
        "curve",
        "S1",
        "S0",
        "-e",
        "x",
        "--event",
        first_event,
        "--periods",
        ":40",
    )
    assert lab.count("dispersion_measurements WHERE reason ~ 'review'") == 5
    assert lab.recomputed() == {("dispersion", None, 1), ("phase-map", None, 1)}
    assert lab.column(
        f"SELECT n_measurements FROM {path} AND period_s IN (40, 60) ORDER BY period_s"
    ) == [2, 3]

    review_ids = judge(lab, False, "on_path", ("S0", "S1"))
    lab.update()
    assert (lab.count(path), lab.column("SELECT n_paths FROM phase_map_fits")) == (0, [5, 5])
    with lab.archive.engine.begin() as connection:
        withdraw(connection, review_ids)
    judge(lab, False, "on_span", ["S3"], None, None)
    lab.update()
    assert lab.column("SELECT n_paths FROM phase_map_fits") == [3, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("reject rf", "names no rf"),
        ("reject rf 99", "no receiver function 99"),
        ("reject rf --event 99", "no event 99"),
        ("accept rf --event 1", "rejections"),
        ("reject span --station AAA --start 2021-01-01 --end 2020-01-01", "before"),
        ("reject span --station CCC", "No station"),
        ("reject curve AAA BBB", "no such path"),
        ("reject curve -12345", "no such path"),
    ],
)
def test_a_verdict_on_nothing_is_refused(module_lab, arguments, message):
    if not module_lab.count("events"):
        module_lab.ingest(made.write_array(module_lab.folder / "data"))
    assert message in module_lab.rfdb("review", *arguments.split(), "-e", "x", status=2).stderr


def test_each_cause_of_staleness_is_named(array, monkeypatch):
    array.run("hk")
    array.order("hk", "vp_km_s=6")
    array.ingest(made.write_stationxml(array.folder / "s.xml", SITES[1:], ZNE | {"BHN": (3, 0)}))
    moved = [replace(QUAKES[0], depth_km=50)]
    array.ingest(made.write_quakeml(array.folder / "e.xml", moved))
    assert causes(array) == {
        "prf": {"station metadata": 3, "event origin": 1, "station metadata, event origin": 1},
        "hk": {"parameter vp_km_s": 2},
    }
    array.update()
    monkeypatch.setattr(type(load_kind("hk")), "version", 99)
    assert list(causes(array)["hk"]) == ["algorithm version 3 → 99"]


def test_a_corrected_response_recomputes_what_uses_it(lab):
    lab.ingest(surface.write(lab.folder / "data", quakes=surface.QUAKES[:1]))
    lab.run("dispersion")
    text = (lab.folder / "data/s.xml").read_text()
    pole = f"{surface.poles(surface.SITES[0])[0].real}"
    (lab.folder / "s.xml").write_text(text.replace(pole, "-0.05"))
    lab.ingest(lab.folder / "s.xml")
    assert causes(lab) == {"dispersion": {"station metadata": 1}}
    assert lab.recomputed() == {("dispersion", None, 2)}


def test_why_leads_to_the_checksums_of_the_very_files(array):
    array.ingest(made.write_miniseed(array.folder / "unused", made.record(Site("CCC"))))
    array.run(QUICK_CRUST, "hk.vp_km_s=6.1")
    found = json.loads(
        array.rfdb("why", "hk", "-e", "x", "--station", "BBB", "--format", "json").stdout
    )
    jobs = [(job["kind"], job["station"], job["n_results"]) for job in found["jobs"]]
    assert jobs == [("hk", "BBB", 1), ("prf", "BBB", 4)]
    assert found["jobs"][0]["parameters"]["vp_km_s"] == 6.1
    assert found["jobs"][0]["code_version"].startswith("0.1.0+")
    sums = {p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in array.folder.glob("data/*")}
    assert {file["sha256"] for file in found["files"]} == set(sums.values())

    (rf_id,) = array.column("SELECT min(rf_id) FROM receiver_functions WHERE event_id = 2")
    said = array.rfdb("why", "--rf", rf_id).stdout
    named = {name for name, sha256 in sums.items() if sha256 in said}
    assert named == {"1.mseed", "events.xml", "stations.xml"}
    assert array.rfdb("why", "ccp", "-e", "x").stdout.count("  job ") == 3
    assert "holds no results" in array.rfdb("why", "stations", "-e", "x", status=2).stderr


def test_check_finds_each_kind_of_trouble_and_none_in_good_data(array):
    def findings():
        rows = csv.DictReader(io.StringIO(array.rfdb("check", "--format", "csv").stdout))
        return {(row["check"], row["subject"]) for row in rows if row["severity"] == "problem"}

    assert findings() == set()
    start = QUAKES[0].time
    epochs = [(start - 999, start + 999, ZNE), (start, None, {"BHN": (7, 0)})]
    whole = made.record(SITE, Quake(7))[0]
    cut = whole.stats.starttime + 50
    array.ingest(
        made.write_stationxml(array.folder / "s.xml", [Site("DDD")], epochs=epochs),
        made.write_miniseed(array.folder / "c", made.record(Site("CCC"))[:2]),
        made.write_miniseed(array.folder / "g1", whole.slice(endtime=cut)),
        made.write_miniseed(array.folder / "g2", whole.slice(cut + 3)),
        made.write_quakeml(
            array.folder / "e.xml", [Quake(shift_s=9), Quake(8, depth_km=None)], first_id=7
        ),
    )
    assert findings() == {
        ("missing position", "NT.CCC"),
        ("missing orientation", "NT.CCC..BHN"),
        ("overlapping epochs", "NT.DDD..BHN"),
        ("gap", "NT.AAA..BHZ"),
        ("duplicate events", "events 1 and 5"),
        ("incomplete event", "event 6"),
    }
