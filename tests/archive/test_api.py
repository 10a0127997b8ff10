import numpy as np
import obspy
import pytest

from rfdb.api import Session
from rfdb.errors import RfdbError
from tests.recordings import QUAKE, write_array


@pytest.fixture(scope="module")
def db(module_lab):
    with Session(module_lab.archive.folder) as session:
        assert session.ingest(write_array(module_lab.folder / "data"), "x").n_ingested == 6
        assert session.run("hk", "x", detach=True, vp_km_s=6.4, prf={"gauss_a": 2}) == 4
        module_lab.update()
        yield session


def test_tables_hold_the_views_and_the_parameters_that_were_given(db, module_lab):
    crust = db.table("hk", "x", stations="AAA")
    assert crust[["station", "vp_km_s", "gauss_a"]].to_numpy().tolist() == [["AAA", 6.4, 2]]
    assert [crust.moho_km[0]] == module_lab.column(
        "SELECT moho_km FROM crust WHERE station = 'AAA'"
    )
    assert list(db.sql("SELECT 1 AS a WHERE false").columns) == ["a"]
    assert db.update() == 0


def test_traces_carry_their_onset_and_slowness(db):
    rows = db.table("prf", "x", stations="BBB", component="R")
    stream = db.traces("prf", "x", stations="BBB", component="R").sort(["starttime"])
    for trace, row in zip(stream, rows.sort_values("predicted_onset").itertuples(), strict=True):
        sac = trace.stats.sac
        assert sac.b + trace.data.argmax() * sac.delta == pytest.approx(sac.a, abs=0.06)
        assert sac.user1 / 111.19 == pytest.approx(row.slowness_s_km, rel=1e-3)


def test_waveforms_are_the_files_samples(db, module_lab):
    whole = obspy.read(module_lab.folder / "data/0.mseed").select(station="AAA", channel="BHZ")[0]
    start = whole.stats.starttime + 20
    (part,) = db.waveforms("x", start, start + 10, stations="AAA").select(channel="BHZ")
    np.testing.assert_array_equal(
        part.data, whole.slice(part.stats.starttime, part.stats.endtime).data
    )
    assert part.stats.endtime - part.stats.starttime == pytest.approx(10, abs=0.2)
    assert not db.waveforms("x", QUAKE.time - 100, QUAKE.time)


def test_mistakes_are_named(db):
    with pytest.raises(RfdbError, match="vp_km_s"):
        db.run("hk", "x", vp=6)
    with pytest.raises(RfdbError, match="rfdb run ccp"):
        db.grid("ccp", "x")


def test_stale_results_come_with_a_warning(db, module_lab, recwarn):
    db.table("crust", "x")
    assert not [warning for warning in recwarn if "up to date" in str(warning.message)]
    db.run("prf", "x", detach=True, gauss_a=1.5)
    with pytest.warns(UserWarning, match="Not up to date: prf, hk"):
        db.table("crust", "x")
    db.run("prf", "x", detach=True, gauss_a=2)
    module_lab.update()
