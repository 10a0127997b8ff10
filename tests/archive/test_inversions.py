import csv

import numpy as np
import pytest
import xarray as xr

from rfdb.jobs.vs.stored import load_inversion
from rfdb.queue import dispatch
from rfdb.queue.cluster import Cluster
from rfdb.queue.requests import build_requests
from tests import recordings as made
from tests.formats.test_dialects import write as write_rf

QUICK = ("n_iterations=10", "n_appraisal_steps=150")
SPACE = """
[[layers]]
thickness_km = [20, 50]
vs_top_km_s = [2.5, 4.0]
vs_bottom_km_s = [3.0, 4.2]
vp_vs = [1.65, 1.9]
[[layers]]
thickness_km = 10
vs_top_km_s = 4.5
vs_bottom_km_s = 4.5
vp_vs = 1.8
"""


@pytest.fixture(scope="module")
def inverted(module_lab):
    local = made.Quake(7, 45.02, 10.1, 12, 3.0)
    made.write_quakeml(module_lab.folder / "data/local.xml", [local], first_id=7)
    module_lab.ingest(made.write_array(module_lab.folder / "data"))
    (module_lab.folder / "space.toml").write_text(SPACE)
    module_lab.run("invert-vs", *QUICK, "seed=1,2", config=module_lab.folder / "space.toml")
    return module_lab


def first(lab, label="default"):
    query = "SELECT * FROM inversions WHERE station = 'AAA' AND label = %(label)s"
    return lab.sql(query, label=label)[0]


def test_seeds_are_separate_jobs_and_one_pooled_result(inverted):
    jobs = "SELECT part FROM jobs WHERE (kind, station, label) = ('invert-vs', 'AAA', 'default')"
    assert inverted.column(jobs + " ORDER BY finished_at")[-1] is None
    assert set(inverted.column(jobs)) == {"1", "2", None}
    assert (first(inverted).n_models, inverted.count("orders WHERE kind = 'moho'")) == (2200, 0)
    assert inverted.update().n_done == 0


def test_every_model_is_there_for_python_and_for_sql(inverted):
    row = first(inverted)
    stored = load_inversion(inverted.archive, row.inversion_id)
    assert (stored.models.shape, list(stored.runs)) == ((2200, 8), [1, 2])
    assert (stored.models[:, 4:] == [10, 4.5, 4.5, 1.8]).all()
    where = f"WHERE inversion_id = {row.inversion_id}"
    assert inverted.count(f"ensembles {where}") == 2200
    (best,) = inverted.sql(f"SELECT * FROM ensembles {where} ORDER BY misfit LIMIT 1")
    assert best.model == pytest.approx(stored.models[stored.misfits.argmin()])
    assert row.best_misfit <= best.misfit * 1.0001
    assert row.moho_km == pytest.approx(np.median(stored.posterior.samples[:, 0]))
    crust, mantle = inverted.sql(f"SELECT * FROM layers {where} ORDER BY layer")
    assert (crust.top_km, mantle.top_km, mantle.vs_km_s) == (0, crust.thickness_km, 4.5)
    # The recordings have Ps at 4.3 s and PpPs at 14.6 s.
    assert 31 < row.moho_km < 39


def test_the_result_is_identical_with_one_worker(inverted):
    order_ids = inverted.order(
        "invert-vs", *QUICK, "seed=2,1", label="1", config=inverted.folder / "space.toml"
    )
    with Cluster(inverted.archive, 1) as single:
        assert not dispatch.update(inverted.archive, order_ids, single).unfinished
    two, one = (
        load_inversion(inverted.archive, first(inverted, n).inversion_id) for n in ("default", "1")
    )
    assert np.array_equal(two.models, one.models)
    assert np.array_equal(two.posterior.samples, one.posterior.samples)
    assert all(np.array_equal(two.profile[name], one.profile[name]) for name in two.profile)


def test_changing_the_seeds_runs_only_the_new_ones(inverted):
    options = {"label": "more", "stations": ["AAA"], "config": inverted.folder / "space.toml"}
    for seeds, n_jobs, n_models in (("1", 2, 1100), ("1,5", 2, 2200), ("5", 2, 1100)):
        assert inverted.run("invert-vs", *QUICK, f"seed={seeds}", **options).n_done == n_jobs
        assert first(inverted, "more").n_models == n_models


def test_the_default_fits_the_response_under_the_guidance_of_moho(lab):
    quakes = [*made.QUAKES, made.Quake(4, 20, 90), made.Quake(5, 0, 50)]
    lab.ingest(made.write_array(lab.folder / "data", [made.SITE], quakes[:4]))
    lab.run("invert-vs", *QUICK)
    earlier_id = first(lab).inversion_id
    lab.ingest(made.write_array(lab.folder / "more", [made.SITE], quakes))
    assert not lab.update().unfinished
    row, (moho,) = first(lab), lab.sql("SELECT * FROM moho")
    stored = load_inversion(lab.archive, row.inversion_id)
    assert row.inversion_id != earlier_id
    assert (stored.models.shape, stored.details.mantle_layer) == ((1100, 24), 6)
    # The search's first sample shows the prior: near the guide, with tails.
    off_km = abs(stored.models[:100, :20:4].sum(axis=1) - moho.moho_km)
    assert np.median(off_km) < 5 < 12 < off_km.max()
    responses = lab.sql("SELECT * FROM station_responses")
    assert sum(fit.n_traces for fit in stored.fits) == sum(own.n_traces for own in responses)
    assert max(stored.fits[0].observed) == pytest.approx(max(responses[0].samples), rel=1e-3)
    assert np.count_nonzero(stored.posterior.marginal(16)[0]) > 4
    assert (row.r_hat >= 0.99, 1 < row.ess <= 3072) == (True, True)
    assert lab.update().n_done == 0


def test_an_order_from_before_moho_guided_it_gains_that_prerequisite(lab):
    lab.ingest(made.write_array(lab.folder / "data", [made.SITE]))
    lab.order("invert-vs", *QUICK)
    with lab.archive.engine.begin() as connection:
        gone = "DELETE FROM core.standing_order WHERE kind IN ('moho', 'station-response')"
        connection.exec_driver_sql(gone)
    assert "moho" in lab.rfdb("update", "--dry-run").stdout
    assert lab.count("orders") == 2
    assert not lab.update().unfinished
    assert (lab.count("moho"), lab.count("inversions")) == (1, 1)


def test_a_window_beyond_the_response_is_fitted_in_stacks(inverted):
    options = {"label": "long", "stations": ["AAA"]}
    inverted.order("prf", "lag_window_s=-15,40", "gauss_a=2.5", **options)
    config = inverted.folder / "space.toml"
    inverted.run("invert-vs", *QUICK, "window_s=-14,30", config=config, **options)
    assert inverted.column("SELECT min(start_s) FROM fits WHERE label = 'long'") == [-14]


def test_free_layers_give_the_probability_of_an_interface(inverted):
    inverted.run("invert-vs", *QUICK, "layers=free", label="free", stations=["AAA"])
    row = first(inverted, "free")
    where = f"WHERE inversion_id = {row.inversion_id}"
    near = f"{where} AND abs(depth_km - {row.moho_km}) < 4"
    assert inverted.column(f"SELECT sum(interface_probability) FROM profiles {near}")[0] > 0.8
    layers = inverted.sql(f"SELECT * FROM layers {where} ORDER BY layer")
    stored = load_inversion(inverted.archive, row.inversion_id)
    assert min(layer.thickness_km for layer in layers) > 0
    assert layers[stored.details.mantle_layer - 1].top_km == pytest.approx(row.moho_km, abs=4)
    assert len(set(np.sum(stored.layered(stored.posterior.samples)[..., 0] > 0, axis=1))) > 2
    chosen = ("-e", "x", "--label", "free", "--station", "AAA", "-o")
    for what, words in (("invert-vs", "Interfaces"), ("marginals", "Layers in the crust")):
        inverted.rfdb("plot", what, *chosen, "free.svg")
        assert words in (inverted.folder / "free.svg").read_text()
    inverted.rfdb("export", "layers", *chosen, "free.mod")
    table = np.loadtxt(inverted.folder / "free.mod", skiprows=12)
    assert table[0, 3] == pytest.approx(layers[0].density_top_g_cm3, abs=1e-3)


def test_density_and_q_may_be_given_or_searched(inverted):
    path = inverted.folder / "lossy.toml"
    options = "vp_vs = [1.65, 1.9]\ndensity_g_cm3 = 2.6\nq_s = [100, 900]"
    path.write_text(SPACE.replace("vp_vs = [1.65, 1.9]", options))
    inverted.run("invert-vs", *QUICK, label="lossy", stations=["AAA"], config=path)
    stored = load_inversion(inverted.archive, first(inverted, "lossy").inversion_id)
    assert stored.details.parameter_names[8:] == ["layer 1 q_s"]
    assert 100 <= stored.posterior.samples[:, 8].min() < stored.posterior.samples[:, 8].max() <= 900
    crust, mantle = stored.layers
    assert (crust.density_top_g_cm3, 100 <= crust.q_s <= 900, mantle.q_s) == (2.6, True, None)
    chosen = ("-e", "x", "--label", "lossy", "--station", "AAA", "-o", "lossy.svg")
    inverted.rfdb("plot", "marginals", *chosen)
    assert "Layer 2" in (inverted.folder / "lossy.svg").read_text()


def test_traces_that_cannot_be_modelled_are_rejected_once(lab):
    lab.ingest(
        write_rf(lab.folder / "q", "seispy", kcmpnm="BHQ"),
        write_rf(lab.folder / "a", "rf", kstnm="B"),
    )
    lab.run("tw80", "seed=1,2")
    reasons = lab.column("SELECT reason FROM rejections ORDER BY station")
    assert len(reasons) == 2
    assert "Q components" in reasons[0]
    assert "--gauss" in reasons[1]


def test_recipe_has_the_studys_space():
    (request,) = build_requests("tw80")
    assert (len(request.parameters.layers), request.parameters.n_models) == (6, 50_100)
    assert request.parameters.layers[5].vs_top_km_s == (3.2, 5.0)


def test_figures(inverted):
    for what in ("invert-vs", "convergence", "marginals"):
        inverted.rfdb("plot", what, "-e", "x", "--station", "AAA", "-o", "one.svg")
        assert "NT.AAA" in (inverted.folder / "one.svg").read_text()
    inverted.rfdb("plot", "vs-model", "-e", "x", "--depth", 10, "-o", "slices.svg")
    assert "10 km, mean 3." in (inverted.folder / "slices.svg").read_text()
    assert "No CCP section" in inverted.rfdb("plot", "vs-section", "-e", "x", "-o", "s.svg").stderr
    inverted.run("ccp")
    inverted.rfdb(
        "plot", "vs-section", "-e", "x", "--from", "45,9.9", "--to", "45.05,10.4", "-o", "s.svg"
    )
    drawn = (inverted.folder / "s.svg").read_text()
    assert all(words in drawn for words in ("CCP amplitude", "earthquakes within", "Moho"))


def test_exports(inverted):
    profile = load_inversion(inverted.archive, first(inverted).inversion_id).profile
    for what, name in (
        ("profiles", "p.csv"),
        ("profiles", "p.mod"),
        ("ensembles", "e.nc"),
        ("vs-section", "s.nc"),
        ("vs-model", "m.nc"),
    ):
        inverted.rfdb("export", what, "-e", "x", "-o", name)
    with (inverted.folder / "p.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["station"] == "AAA"]
    assert [float(row["vs_mean_km_s"]) for row in rows] == list(profile["vs_mean_km_s"])
    table = np.loadtxt(inverted.folder / "p-NT.AAA.mod", skiprows=12)
    assert table[:20, 2] == pytest.approx(profile["vs_mean_km_s"][1:40:2], abs=1e-4)
    assert list(table[-1, :3]) == [0, 8.1, 4.5]
    with xr.open_dataset(inverted.folder / "e-NT.AAA.nc") as ensemble:
        assert ensemble.models.sel(parameter="layer 2 vp_vs").values == pytest.approx([1.8] * 2200)
    with xr.open_dataset(inverted.folder / "s.nc") as section:
        assert float(section.moho.sel(station="AAA")) == pytest.approx(
            first(inverted).moho_km - 0.5
        )
        assert float(section.vs.sel(depth=55).max()) == 4.5
    with xr.open_dataset(inverted.folder / "m.nc") as model:
        assert model.vs.dims == ("depth", "latitude", "longitude")
        under = model.vs.sel(latitude=45, longitude=10, depth=9.5, method="nearest")
        assert float(under) == pytest.approx(profile["vs_mean_km_s"][20], abs=0.03)
        assert (model.depth.positive, model.vs.source) == ("down", "data-derived")
