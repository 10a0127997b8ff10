"""S records from their files to every view, figure and export."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from obspy.io.sac import SACTrace

from rfdb.archive.queries import Selection
from rfdb.demo import lithosphere as demo
from rfdb.demo.s_waves import lithosphere
from rfdb.earth.sphere import unit_vector
from rfdb.errors import RfdbError
from rfdb.export import export
from rfdb.forward.dispersion import dispersion
from rfdb.plot import plot
from rfdb.queue import dispatch
from rfdb.queue.orders import record_orders
from tests.formats.test_dialects import write as write_rf

X = demo.EXPERIMENT
ONE = Selection(X, stations=["LIT05"])
QUICK = (
    *("n_iterations=2", "n_appraisal_steps=200", "n_splines=2,2,2", "sediment_km=0"),
    *("sediment_vs_km_s=3", "sediment_vp_vs=2", "moho_km=25,50", "lab_km=70,150"),
)
LAYERS = lithosphere(38.7, 1.75, 112, 1.8)


@pytest.fixture(scope="module")
def line(module_lab):
    demo.write_data(module_lab.folder / "data")
    module_lab.ingest(module_lab.folder / "data", experiment=X)
    with module_lab.archive.engine.begin() as connection:
        order_ids = record_orders(connection, X, demo.requests()).order_ids
    assert not dispatch.update(module_lab.archive, order_ids, module_lab.cluster).unfinished
    return module_lab


def test_each_record_keeps_its_choice_and_both_branches(line):
    rows = line.sql(
        """SELECT f.*, incidence_deg, window_s, correlation FROM receiver_functions f
           JOIN s_receiver_functions USING (rf_id) WHERE f.experiment = %(x)s""",
        x=X,
    )
    assert len(rows) == 120
    for row in rows:
        assert (row.phase, row.component, row.moveout_slowness_s_km) == ("S", "L", None)
        assert (row.start_s, len(row.samples)) == (-80, 901)
        assert 16 <= row.incidence_deg <= 28
        assert 15 <= row.window_s <= 100
        assert 0.9 < row.correlation <= 1
    assert line.count("orders WHERE kind = 'prf'") == 0


def test_stacks_sections_and_mlk_find_the_moho_and_the_lab(line):
    for query in (
        "SELECT * FROM crust WHERE method = 'mlk'",
        "SELECT * FROM section_discontinuities WHERE kind = 'ccp'",
        "SELECT * FROM section_discontinuities WHERE kind = 'migrate'",
    ):
        rows = line.sql(query)
        names = ("latitude", "longitude", "moho_km", "lab_km", "moho_std_km", "lab_std_km")
        *place, moho_km, lab_km, moho_std_km, lab_std_km = np.array(
            [[getattr(row, name) for name in names] for row in rows], float
        ).T
        along_km, _ = demo.LINE.project(unit_vector(*place))
        under = (along_km > -1) & (along_km < demo.LINE.length_km + 1)
        true_moho_km, true_lab_km = demo.true_depths_km(along_km[under])
        print(
            query, abs(moho_km[under] - true_moho_km).max(), abs(lab_km[under] - true_lab_km).max()
        )
        assert moho_km[under] == pytest.approx(true_moho_km, abs=3)
        assert lab_km[under] == pytest.approx(true_lab_km, abs=10)
        assert (moho_std_km[under] > 0).all()
        assert (lab_std_km[under] > 0).all()
    assert line.count("section_discontinuities WHERE mld_km IS NOT NULL") == 0
    assert line.column("SELECT DISTINCT n_traces FROM stacks WHERE back_azimuth_deg IS NULL") == [9]
    assert line.count("discontinuities WHERE mld_km IS NULL AND lab_km > 0") == 10
    assert len(demo.compare(line.archive)) == 10
    assert line.update().n_done == 0


@pytest.mark.parametrize("method", ["iterative", "water-level"])
def test_the_other_deconvolutions_give_the_same_picks(line, method):
    settings = (f"srf.method={method}", "srf.window_lengths_s=40,60", "phase=S", "best_fraction=1")
    line.run("stack", *settings, experiment=X, label=method, stations=["LIT10"])
    (picks,) = line.sql("SELECT * FROM discontinuities WHERE label = %(label)s", label=method)
    assert (picks.gauss_a, picks.mld_km) == (1, None)
    assert picks.moho_amplitude > 0 > picks.lab_amplitude
    assert (picks.moho_km, picks.lab_km) == (pytest.approx(33, abs=2), pytest.approx(96, abs=6))


@pytest.mark.parametrize("dialect", ["rf", "gc-srf"])
def test_sac_exports_have_their_dialects_sign_and_come_back(line, dialect):
    paths = export(line.archive, "srf", ONE, line.folder / dialect, dialect=dialect)
    sac = SACTrace.read(paths[0])
    moho = sac.data[np.abs(sac.b + sac.delta * np.arange(sac.npts) - 5) < 0.7].mean()
    assert np.sign(moho) == {"rf": -1, "gc-srf": 1}[dialect]
    line.ingest(line.folder / dialect, experiment=dialect)
    query = """SELECT f.* FROM core.receiver_function f JOIN receiver_functions v ON v.rf_id = f.id
               WHERE (experiment, station) = (%(x)s, 'LIT05') ORDER BY f.event_id"""
    for old, new in zip(line.sql(query, x=X), line.sql(query, x=dialect), strict=True):
        assert (new.phase, new.event_id, new.incidence_deg) == (
            "S",
            old.event_id,
            old.incidence_deg,
        )
        assert new.slowness_s_km == pytest.approx(old.slowness_s_km)
        kept = len(old.samples) if dialect == "rf" else 400  # moveout leaves the multiples alone
        assert new.samples[:kept] == pytest.approx(old.samples[:kept], abs=1e-5)
    with pytest.raises(RfdbError, match="--dialect rf or gc-srf"):
        export(line.archive, "srf", ONE, line.folder / "cps", dialect="cps")


def test_kinds_that_share_a_view_are_not_mixed_up(line):
    for what, title in (("ccp", "Sp CCP section"), ("migrate", "migrated Sp section")):
        (path,) = export(line.archive, what, Selection(X), line.folder / f"{what}.nc")
        with xr.open_dataset(path) as dataset:
            assert dataset.title.startswith(title)
            assert 100 < dataset.lab_depth.mean() < 120
    (path,) = export(line.archive, "migrate", Selection(X), line.folder / "migrate.csv")
    assert {row["kind"] for row in csv.DictReader(path.read_text().splitlines())} == {"migrate"}
    for what in ("prf", "hk"):
        with pytest.raises(RfdbError, match=f"rfdb run {what}"):
            export(line.archive, what, Selection(X), line.folder / "none.csv")
        with pytest.raises(RfdbError, match=f"rfdb run {what}"):
            plot(line.archive, what, ONE, line.folder / "none.png")


def test_figures_name_what_they_show(line):
    for what, text in (("srf-grid", "incidence 2"), ("stack", "best 9 of 12"), ("mlk", "κ2 = 1.")):
        (path,) = plot(line.archive, what, ONE, line.folder / f"{what}.svg").paths
        assert text in path.read_text()


def write_paths(path, factor):
    """Between the corners of a box around LIT05, with the velocities of its true model."""
    corners = [(lat, lon) for lat in (-26, -24.5, -22) for lon in (131, 132.7, 135)]
    lines = ["station1,station2,lat1,lon1,lat2,lon2,period_s,velocity_km_s"]
    for period_s, mean in zip((20, 50), factor * dispersion(LAYERS, [20, 50]), strict=True):
        lines += [
            f"A{i},A{j},{a[0]},{a[1]},{b[0]},{b[1]},{period_s},{mean + 0.01 * (-1) ** j}"
            for i, a in enumerate(corners)
            for j, b in enumerate(corners[:i])
        ]
    path.write_text("\n".join(lines))
    return path


def test_a_joint_inversion_takes_the_maps_follows_them_and_prefers_an_imported_curve(line):
    def phase_velocities():
        (fit,) = line.sql(
            "SELECT dispersion_source, observed FROM joint_fits "
            "JOIN joint_inversions USING (inversion_id) "
            "WHERE term = 'phase'"
        )
        return tuple(fit)

    line.ingest(write_paths(line.folder / "paths.csv", 1.0), experiment=X)
    line.run("phase-map", "dispersion.min_magnitude=9", experiment=X)
    line.run("invert-joint", *QUICK, "data=phase,srf", experiment=X, stations=["LIT05"])
    source, first = phase_velocities()
    assert (source, first) == ("maps", pytest.approx(dispersion(LAYERS, [20, 50]), abs=0.02))
    (crust,) = line.sql("SELECT * FROM crust WHERE method = 'invert-joint'")
    assert (crust.moho_km, crust.lab_km) == (pytest.approx(38.7, abs=2), pytest.approx(112, abs=10))
    assert line.count("joint_terms WHERE term = 'lab_time'") == 1

    (path,) = plot(line.archive, "profiles", ONE, line.folder / "joint.svg").paths
    assert "Rayleigh phase" in path.read_text()
    for what in ("invert-joint", "layers"):
        (path,) = export(line.archive, what, ONE, line.folder / f"{what}.mod")
        assert "SPHERICAL EARTH" in path.read_text()
        assert np.loadtxt(path, skiprows=12)[0, 2] == pytest.approx(3.6, abs=0.3)
    with pytest.raises(RfdbError, match="rfdb run invert-vs"):
        export(line.archive, "invert-vs", replace(ONE, stations=()), line.folder / "vs.csv")

    shortest = ("data=phase", "n_appraisal_steps=100", "lab_km=112", "lab_drop_percent=7")
    line.run("invert-joint", *QUICK, *shortest, experiment=X, stations=["LIT05"])
    line.ingest(write_paths(line.folder / "paths.csv", 1.02), experiment=X)
    line.update()
    assert phase_velocities()[1] == pytest.approx(1.02 * first, abs=0.005)
    (line.folder / "own.dsp").write_text("SURF96 R C X 0 30 3.7 0.02\nSURF96 R C X 0 40 3.8 0.02\n")
    line.ingest(line.folder / "own.dsp", experiment=X, station="SY.LIT05")
    line.update()
    assert phase_velocities() == ("imported", pytest.approx([3.7, 3.8]))


def test_p_and_s_of_one_station_stay_apart(lab):
    of_s = {"kcmpnm": "DecL-OUT", "kuser0": None, "kuser1": None, "user0": 0.1, "user4": 20}
    lab.ingest(write_rf(lab.folder / "s.sac", "seispy", **of_s), gauss_a=2.5)
    lab.run("ccp")
    assert lab.column("SELECT DISTINCT phase FROM sections") == ["S"]
    lab.ingest(write_rf(lab.folder / "p.sac", "cps"))
    lab.run("stack")
    lab.update()
    assert lab.column("SELECT DISTINCT phase FROM sections") == ["P"]
    query = "SELECT phase, component, gauss_a FROM stacks WHERE back_azimuth_deg IS NULL ORDER BY 1"
    assert lab.sql(query) == [("P", "R", 2.5), ("S", "L", None)]
    unfinished = write_rf(lab.folder / "stage.sac", "seispy", **of_s, b=-30)
    assert "--dialect gc-srf" in lab.ingest(unfinished).skipped[0][1]
