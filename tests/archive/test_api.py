import numpy as np
import obspy
import pandas as pd
import pytest
from PIL import Image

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


def test_a_figure_is_returned_and_keeps_its_warning_when_saved(db, tmp_path):
    figure = db.plot("hk", "x", stations="AAA")
    assert "NT.AAA: 4 traces, a = 2, Vp = 6.4 km/s" in figure.get_suptitle()
    assert any(text.get_text().startswith("Warning") for text in figure.texts)
    figure.savefig(tmp_path / "hk.png", dpi=100)
    assert Image.open(tmp_path / "hk.png").height > 100 * figure.get_figheight()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert db.plot("prf", "x", stations="AAA", window_s=(-1, 9)).axes[0].get_xlim() == (-1, 9)
    with pytest.warns(UserWarning, match="several stations, so this shows their Moho map"):
        db.plot("hk", "x")
    with pytest.raises(RfdbError, match="latitude and longitude"):
        db.plot("hk", "x", line=((100, 0), (0, 0)))


def test_exports_and_the_report_are_written(db, tmp_path):
    (path,) = db.export("hk", "x", tmp_path / "crust.csv", stations="BBB")
    assert (
        pd.read_csv(path).moho_km.tolist() == db.table("hk", "x", stations="BBB").moho_km.tolist()
    )
    paths = db.export("prf", "x", tmp_path / "rfs", dialect="cps", component="T")
    assert len(paths) == 8
    written = db.report("x", tmp_path / "site")
    assert (written.n_figures, written.problems) == (6, [])
    assert "<th>Moho (km)</th>" in written.index.read_text()


def test_results_are_traced_to_their_files(db):
    found = db.why("hk", "x", stations="AAA")
    assert [job.kind for job in found.jobs] == ["hk", "prf"]
    assert found.jobs[0].parameters["vp_km_s"] == 6.4
    assert len(found.files) == 6
    assert db.why(job_id=db.table("hk", "x", stations="AAA").job_id[0]).files == found.files
    assert len(db.why(rf_id=db.table("prf", "x").rf_id[0]).files) == 3
    with pytest.raises(RfdbError, match="with its experiment"):
        db.why("hk")


@pytest.mark.filterwarnings("ignore:Not up to date")
def test_verdicts_are_recorded_and_withdrawn(db):
    def n_accepted():
        return db.table("prf", "x", component="R").accepted.sum()

    first = db.table("prf", "x", stations="AAA", component="R").rf_id[:1]
    ids = db.review("reject", "rf", "x", rf_ids=first, note="ringing")
    ids += db.review("reject", "span", "x", stations="BBB", end="2020-01-03")
    assert n_accepted() == 8 - 1 - 2
    assert db.table("reviews", "x").note[0] == "ringing"
    db.undo_reviews(ids)
    assert n_accepted() == 8
    for wrong in ({}, {"rf_ids": first, "stations": "AAA"}):
        with pytest.raises(RfdbError, match="name no rf"):
            db.review("reject", "rf", "x", **wrong)
    with pytest.raises(RfdbError, match="is no time"):
        db.review("reject", "span", "x", stations="AAA", end="yesterday")
