"""A user finds a fault in a file, repairs it, and ingests it again."""

import numpy as np
import pytest

from rfdb.archive.queries import Selection
from rfdb.archive.receiver_functions import trace_of
from rfdb.export import export
from rfdb.ingest import forget
from tests import recordings as made
from tests.formats.test_dialects import write as write_rf
from tests.recordings import QUAKE, SITE, ZNE


def direct_p(lab, experiment="x"):
    """Time and size of the largest pulse of each accepted radial."""
    lab.run("prf", "gauss_a=2.5", experiment=experiment)
    query = (
        "SELECT * FROM receiver_functions WHERE accepted AND component = 'R' AND experiment = %(x)s"
    )
    peaks = [(row, np.abs(row.samples).argmax()) for row in lab.sql(query, x=experiment)]
    return [
        (round(trace_of(row).time_s[i], 1), round(float(row.samples[i]), 2)) for row, i in peaks
    ]


@pytest.mark.parametrize("same_path", [False, True])
def test_a_clock_correction_replaces_the_waveform(lab, same_path):
    early = made.record(window_s=(-90 - same_path, 130))
    for trace in early[1:]:
        trace.stats.starttime -= 2
    data = made.write_array(lab.folder / "data", [SITE], [QUAKE])
    lab.ingest(made.write_miniseed(data / "0.mseed", early), data)
    assert direct_p(lab) == [(-2, 0.45)]
    good = made.write_miniseed(data / ("0.mseed" if same_path else "good"), made.record())
    assert "3 earlier waveforms are replaced" in lab.ingest(good).notes[0]
    assert (direct_p(lab), lab.count("waveforms")) == ([(0, 0.45)], 3)
    assert lab.ingest(data).n_ingested == 0


@pytest.mark.parametrize(
    "fault",
    [{"mag": 4.1}, {"evla": 15.0}, {"evla": 10.05, "o": -470.0}, {"stla": 42.0}, {"evdp": 300}],
)
def test_corrected_headers_take_effect_and_count_once(lab, fault):
    if "o" in fault:
        fault = fault | {"o": QUAKE.time - made.record()[0].stats.starttime + 1.5}
    lab.ingest(made.write_sac(lab.folder / "bad", made.record(), **fault))
    direct_p(lab)
    lab.ingest(made.write_sac(lab.folder / "good", made.record()))
    assert direct_p(lab) == [(0, 0.45)]
    events = lab.sql("SELECT latitude, depth_km, magnitude FROM events WHERE experiments <> '{}'")
    assert (events, lab.column("SELECT latitude FROM stations")) == ([(10, 30, 6.5)], [45])


def test_forgetting_a_file_brings_back_what_it_replaced(lab):
    lab.ingest(made.write_sac(lab.folder / "good", made.record()))
    backwards = ZNE | {"BHN": (180, 0), "BHE": (270, 0)}
    lab.ingest(made.write_sac(lab.folder / "bad", made.record(), channels=backwards, mag=7))
    assert direct_p(lab) == [(0, -0.45)]
    assert "3 files" in lab.rfdb("forget", "bad", "-e", "x").stderr
    assert (direct_p(lab), lab.column("SELECT magnitude FROM events")) == ([(0, 0.45)], [6.5])
    forget(lab.archive, [lab.folder / "good"], "x")
    assert (direct_p(lab), lab.count("stations")) == ([], 0)
    lab.ingest(lab.folder / "good")
    assert direct_p(lab) == [(0, 0.45)]


@pytest.mark.parametrize(("dialect", "slowness"), [("cps", "user4"), ("ears", "user2")])
def test_imports_replace_earlier_ones_of_their_event(lab, dialect, slowness):
    lab.ingest(write_rf(lab.folder / "bad", dialect, **{slowness: 0.066}))
    assert "replaced" in lab.ingest(write_rf(lab.folder / "good", dialect)).notes[0]
    lab.run("stack")
    assert set(lab.sql("SELECT n_traces, slowness_s_km FROM stacks")) == {(1, 0.06)}


def test_an_export_has_each_record_once_and_its_stacks_are_not_reimported(lab):
    lab.ingest(made.write_sac(lab.folder / "raw", made.record()))
    lab.run("stack", "prf.gauss_a=2.5")
    export(lab.archive, "prf", Selection("x"), lab.folder / "out/rf")
    export(lab.archive, "stack", Selection("x"), lab.folder / "out/stacks")
    report = lab.ingest(lab.folder / "out")
    assert (report.n_ingested, len(report.skipped), report.failed) == (2, 4, [])
    assert len(export(lab.archive, "prf", Selection("x"), lab.folder / "again")) == 2


def test_agencies_under_one_prefix_are_different_catalogues_and_twins_are_reported(lab):
    def ingest(name, shift_s):
        path = made.write_quakeml(lab.folder / f"{shift_s}.xml", [made.Quake(shift_s=shift_s)])
        path.write_text(path.read_text().replace("smi:tests/event/0", f"smi:lab.org/event/{name}"))
        return lab.ingest(path).notes

    ingest("usgs1", 0), ingest("isc7", 1.5)
    assert lab.count("events") == 1
    assert "kept apart" in ingest("isc8", 8)[0]
    assert lab.count("events") == 2


def test_miniseed_padded_with_zeros_is_whole(lab):
    path = made.write_miniseed(lab.folder / "padded", made.record())
    path.write_bytes(path.read_bytes() + bytes(700))
    assert lab.ingest(path).added["waveforms"] == 3
