"""Headers are written and read here with ObsPy, field by field as each program defines them."""

import numpy as np
import pytest
from obspy.io.sac import SACTrace

from rfdb.archive.queries import Selection
from rfdb.export import export
from tests.recordings import RADIAL_SPIKES, pulses, write_array

UNIT_PEAK = pulses(RADIAL_SPIKES, np.arange(-10, 50, 0.05))
AREA = 2.5 / np.sqrt(np.pi)
HEADERS = {
    "rf": {"user0": 20.0, "user1": 0.06 * 111.195, "kuser0": "rf", "kuser1": "P", "b": 5, "a": 15},
    "seispy": {"user0": 0.06, "user1": 2.5, "kuser0": "Ray Para", "kuser1": "G factor", "a": 0},
    "cps": {"user0": 2.5, "user4": 0.06, "user5": 91, "kuser0": "Rftn", "a": 437.9},
    "ears": {"user0": 91, "user1": 2.5, "user2": 0.06, "kuser0": "% match", "b": 597.7, "a": 607.7},
}


def write(path, dialect, **changes):
    header = {"delta": 0.05, "b": -10, "kstnm": "AAA", "knetwk": "NT", "kcmpnm": "BHR", "baz": 110}
    header |= {"stla": 45, "stlo": 10, "evla": 10, "evlo": 60, "gcarc": 55.3}
    header |= {"evdp": 600.0} | HEADERS[dialect] | changes
    samples = UNIT_PEAK * (1 if dialect == "rf" else AREA)
    header = {name: value for name, value in header.items() if value is not None}
    SACTrace(data=samples.astype(np.float32), **header).write(str(path), byteorder="big")
    return path


def test_each_dialect_gives_the_same_receiver_function(lab):
    for dialect in HEADERS:
        assert not lab.ingest(write(lab.folder / dialect, dialect), experiment=dialect).failed
    rows = lab.sql("SELECT * FROM receiver_functions JOIN events USING (event_id) ORDER BY rf_id")
    assert [row.source for row in rows] == list(HEADERS)
    for row in rows:
        assert (row.start_s, row.dt_s, row.slowness_s_km) == pytest.approx(
            (-10, 0.05, 0.06), abs=1e-6
        )
        assert row.samples == pytest.approx(UNIT_PEAK, abs=1e-6)
        assert row.depth_km == (0.6 if row.source == "ears" else 600)
    assert [row.gauss_a for row in rows] == [None, 2.5, 2.5, 2.5]
    assert [row.fit_percent for row in rows] == [None, None, 91, 91]


def test_unlabelled_files_need_their_dialect_and_station(lab):
    path = write(lab.folder / "bare", "cps", kuser0=None, kstnm=None, knetwk=None)
    assert "--station" in lab.ingest(path, dialect="cps").failed[0][1]
    assert (
        "check a, b and the --dialect" in lab.ingest(path, dialect="ears", station="A").failed[0][1]
    )
    lab.ingest(path, dialect="cps", station="KS.WRONG")
    lab.ingest(path, dialect="cps", station="KS.SNU")
    assert lab.ingest(path).n_known == 1
    assert lab.sql("SELECT network, station FROM receiver_functions") == [("KS", "SNU")]
    assert lab.column("SELECT station FROM stations") == ["SNU"]


@pytest.mark.parametrize(
    ("dialect", "changes", "message"),
    [
        ("seispy", {"user0": 6.7}, "no teleseismic slowness in s/km"),
        ("rf", {"user1": 0.06}, "no teleseismic slowness in s/°"),
        ("cps", {"user4": 6.7}, "no teleseismic slowness in s/km"),
        ("ears", {"user2": 382.0}, "no teleseismic slowness in s/km"),
        ("cps", {"user4": None}, "user4 is unset"),
        ("ears", {"a": 10}, "outside the trace"),
        ("rf", {"kuser2": "Ppps"}, "only Ps"),
    ],
)
def test_doubtful_headers_are_refused(module_lab, tmp_path, dialect, changes, message):
    assert message in module_lab.ingest(write(tmp_path / "rf.sac", dialect, **changes)).failed[0][1]


def test_an_import_with_moveout_says_so_and_is_not_corrected_again(lab):
    path = write(lab.folder / "moved", "rf", kuser2="Ps", user1=6.4, gcarc=35, evdp=10)
    lab.ingest(path, gauss_a=2.5)
    lab.run("stack")
    (rf,) = lab.sql("SELECT * FROM receiver_functions")
    assert rf.moveout_slowness_s_km == pytest.approx(6.4 / 111.195)
    assert rf.slowness_s_km == pytest.approx(0.0775, abs=5e-4)
    (stack,) = lab.sql("SELECT * FROM stacks WHERE back_azimuth_deg IS NULL")
    assert stack.moveout_slowness_s_km == rf.moveout_slowness_s_km
    assert stack.samples == pytest.approx(UNIT_PEAK, abs=1e-5)


def test_exports_have_each_dialects_headers_and_come_back_whole(lab):
    lab.ingest(write_array(lab.folder / "data"))
    lab.run("prf")
    query = """SELECT * FROM receiver_functions WHERE experiment = %(name)s
               ORDER BY station, gauss_a DESC, component, event_id"""
    originals = lab.sql(query, name="x")
    for dialect, slowness in {
        "rf": "user1",
        "seispy": "user0",
        "cps": "user4",
        "ears": "user2",
    }.items():
        export(lab.archive, "prf", Selection("x"), lab.folder / dialect, dialect=dialect)
        sac = SACTrace.read(lab.folder / dialect / "a2.5/NT.AAA/2020.001.03.04.05_P_R.sac")
        per_s_km, scale = (111.195, 1) if dialect == "rf" else (1, AREA)
        assert getattr(sac, slowness) == pytest.approx(originals[0].slowness_s_km * per_s_km, 1e-5)
        assert sac.data == pytest.approx(scale * originals[0].samples, abs=1e-6)
        assert (sac.a - sac.b, sac.kuser0) == (10, HEADERS[dialect]["kuser0"])
        assert (
            abs((sac.reftime + sac.a).timestamp - originals[0].predicted_onset.timestamp()) < 1e-3
        )

        assert not lab.ingest(lab.folder / dialect, experiment=dialect).failed
        for old, new in zip(originals, lab.sql(query, name=dialect), strict=True):
            for name in ("event_id", "gauss_a", "slowness_s_km", "back_azimuth_deg", "fit_percent"):
                assert getattr(new, name) == pytest.approx(getattr(old, name), rel=1e-6)
            assert new.samples == pytest.approx(old.samples, abs=1e-6)
    listed = np.loadtxt(lab.folder / "seispy/a2.5/NT.AAA/NT.AAAfinallist.dat", str)
    assert float(listed[0, 7]) == pytest.approx(originals[0].slowness_s_km)
    assert listed.shape == (4, 10)
