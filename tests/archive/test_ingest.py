import itertools
from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfdb.ingest.epochs import Epoch, overlay
from rfdb.ingest.events import catalogue_of
from tests import recordings as made
from tests.recordings import QUAKE, QUAKES, SITE, ZNE, Quake, Site

TABLES = ("file", "station", "station_epoch", "channel_epoch", "event", "origin", "waveform")


def test_ingesting_twice_adds_nothing(lab):
    data = made.write_array(lab.folder / "data")
    made.write_sac(data / "sac", made.record(Site("CCC")), Site("CCC"))
    first = lab.ingest(data)
    assert +first.added == {"stations": 3, "events": 4, "waveforms": 27}
    counts = [lab.count(f"core.{table}") for table in TABLES]
    (data / "renamed").write_bytes((data / "0.mseed").read_bytes())
    second = lab.ingest(data)
    assert (second.n_ingested, second.n_known, second.added.total()) == (0, 10, 0)
    assert [lab.count(f"core.{table}") for table in TABLES] == counts


def test_any_order_of_calls_gives_the_same_result(lab):
    for number, order in enumerate(itertools.permutations(range(3))):
        site, quake, folder = Site(f"S{number}"), Quake(number), lab.folder / str(number)
        files = [
            made.write_stationxml(folder / "s.xml", [site]),
            made.write_quakeml(folder / "e.xml", [quake], first_id=number),
            made.write_miniseed(folder / "w", made.record(site, quake)),
        ]
        for index in order:
            lab.ingest(files[index], experiment=str(number))
        lab.run("prf", "gauss_a=2.5", experiment=str(number))
    traces = lab.column("SELECT samples FROM receiver_functions WHERE component = 'R'")
    assert len(traces) == 6
    assert np.ptp(traces, axis=0).max() < 1e-4


def test_damaged_files_are_named_and_cost_no_other(lab):
    data = made.write_array(lab.folder / "data")
    sac = next(made.write_sac(lab.folder / "sac", made.record()).iterdir()).read_bytes()
    steim = made.record()
    for trace in steim:
        trace.data = trace.data.astype(np.int32)
    flipped = bytearray(made.write_miniseed(lab.folder / "steim", steim).read_bytes())
    flipped[1100 + 50] ^= 0x10
    damaged = {
        "cut-miniseed": (data / "0.mseed").read_bytes()[:300],
        "flipped-miniseed": flipped[1024:1536],
        "cut-sac": sac[:2000],
        "cut-header": sac[:400],
        "cut.xml": (data / "events.xml").read_bytes()[:900],
        "empty.sac": b"",
        "noise.mseed": np.random.default_rng(0).bytes(4096),
    }
    for name, content in damaged.items():
        (data / name).write_bytes(content)
    (data / "notes.txt").write_text("field notes")
    run = lab.rfdb("ingest", data, "-e", "x", status=1)
    assert all(f"Failed {data / name}: damaged" in run.stderr for name in damaged)
    assert f"Skipped {data / 'notes.txt'}" in run.stderr
    assert "6 files ingested, 1 skipped, 7 failed" in run.stderr
    assert lab.count("waveforms") == 24


def test_one_earthquake_from_two_catalogues_is_one_event(lab):
    doublet = [QUAKE, replace(QUAKE, shift_s=7, latitude=10.04)]
    lab.ingest(made.write_quakeml(lab.folder / "a.xml", doublet[:1], "smi:one/event"))
    lab.ingest(made.write_quakeml(lab.folder / "b.xml", doublet[1:], "smi:one/event", first_id=1))
    assert lab.count("events") == 2
    other = [replace(q, shift_s=q.shift_s + 2, longitude=60.1, magnitude=None) for q in doublet]
    lab.ingest(made.write_quakeml(lab.folder / "c.xml", other[::-1], "smi:two/event"))
    lab.ingest(made.write_sac(lab.folder / "sac", made.record()))
    events = lab.sql("SELECT * FROM events ORDER BY event_id")
    assert [obspy.UTCDateTime(e.origin_time) for e in events] == [q.time for q in other]
    assert [e.magnitude for e in events] == [6.5, 6.5]
    assert lab.column("SELECT count(*) FROM core.origin GROUP BY event_id ORDER BY 1") == [2, 3]


def test_unnamed_catalogues_merge_only_close_origins(lab):
    for number, shift_s in enumerate((0, 1.5, 9)):
        quake = replace(QUAKE, shift_s=shift_s)
        lab.ingest(made.write_quakeml(lab.folder / f"{number}.xml", [quake], catalogue=None))
    assert lab.count("events") == 2


def test_a_reused_id_is_another_event_and_a_revised_one_is_not(lab):
    for number, quake in enumerate((QUAKE, QUAKES[1], replace(QUAKE, shift_s=40, depth_km=99))):
        lab.ingest(made.write_quakeml(lab.folder / f"{number}.xml", [quake]))
    lab.ingest(lab.folder / "0.xml", experiment="other")
    assert lab.column("SELECT depth_km FROM events ORDER BY event_id") == [99, 30]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("smi:host/fdsnws/event/1/query?eventid=1", "smi:host/fdsnws/event/1/query?eventid=2"),
        ("smi:local/ndk/C201201010000A/event", "smi:local/ndk/C201201020000B/event"),
        ("smi:ISC/evid=600516598", "smi:ISC/evid=600516599"),
    ],
)
def test_ids_of_one_catalogue_are_recognised(first, second):
    assert catalogue_of(first) == catalogue_of(second) != "smi:local"


def test_sac_depth_unit_is_inferred(lab):
    shallow = replace(QUAKE, depth_km=0.7)
    marker = {"t0": 90.0}
    cases = {
        "metres": [(QUAKE, {"evdp": 30000})],
        "km": [(QUAKE, {"evdp": 600})],
        "neighbours": [(shallow, {"evdp": 700})] + [(q, {"evdp": 9000}) for q in QUAKES[1:3]],
        "marker": [(shallow, {"evdp": 700} | marker)],
    }
    for number, (name, files) in enumerate(cases.items()):
        for quake, header in files:
            quake = replace(quake, number=quake.number + 10 * number)
            made.write_sac(lab.folder / name, made.record(SITE, quake), quake=quake, **header)
        lab.ingest(lab.folder / name)
    query = "SELECT depth_km FROM events ORDER BY origin_time"
    assert lab.column(query) == [30, 600, 0.7, 9, 9, 0.7]
    lab.ingest(lab.folder / "km", depth_unit="m")
    assert lab.column(query)[:2] == [30, 0.6]
    assert lab.count("waveforms") == 18


def test_stations_are_shared_only_if_they_are_the_same(lab):
    def ingest(name, site, year):
        deployed = (obspy.UTCDateTime(year, 1, 1), obspy.UTCDateTime(year, 12, 1))
        path = made.write_stationxml(lab.folder / f"{name}.xml", [site], deployed=deployed)
        lab.ingest(path, experiment=name)

    temporary = Site(network="6A")
    ingest("a", temporary, 2017)
    ingest("b", temporary, 2017)
    ingest("c", temporary, 2019)
    ingest("d", replace(temporary, latitude=-30), 2017)
    a, b, c, d = lab.column("SELECT station_id FROM stations ORDER BY experiment")
    assert a == b
    assert len({a, c, d}) == 3


def test_a_correction_replaces_metadata_and_says_so(lab):
    original = made.write_stationxml(lab.folder / "a.xml")
    lab.ingest(original)
    report = lab.ingest(made.write_stationxml(lab.folder / "b.xml", channels=ZNE | {"BHN": (4, 0)}))
    assert report.notes == ["b.xml: NT.AAA..BHN: azimuth_deg 4.0 replaces 0.0"]
    lab.ingest(original, experiment="other")
    assert lab.column("SELECT azimuth_deg FROM channels WHERE channel = 'BHN'") == [4, 4]


@settings(derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 9)), max_size=8))
def test_overlaid_epochs_never_overlap_and_the_newest_rules(spans):
    epochs = [Epoch(start, start + length, (i,), i) for i, (start, length) in enumerate(spans)]
    merged = []
    for epoch in epochs:
        merged, _ = overlay(merged, [epoch])
    for time in np.arange(0.5, 30):
        ruling = [e.values for e in epochs if e.start_s < time < e.end_s][-1:]
        assert [e.values for e in merged if e.start_s < time < e.end_s] == ruling


def test_in_place_files_are_not_copied_and_a_changed_one_is_never_misread(lab):
    data = made.write_array(lab.folder / "data", [SITE], [QUAKE])
    lab.ingest(data, in_place=True)
    assert not list((lab.archive.folder / "store").iterdir())
    made.write_miniseed(data / "0.mseed", made.record(window_s=(-70, 150)))
    lab.order("prf")
    (failed,) = lab.update().unfinished
    assert "0.mseed has changed" in failed.error
    lab.ingest(data, in_place=True)
    assert not lab.update().unfinished
    assert (lab.count("waveforms"), lab.count("receiver_functions")) == (3, 4)
