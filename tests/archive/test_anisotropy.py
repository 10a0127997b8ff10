import csv
import json

import numpy as np
import pytest
from obspy.io.sac import SACTrace

from benchmarks.aniso_recovery import records
from rfdb.archive.queries import Selection
from rfdb.export import export
from rfdb.jobs.anisotropy.stored import load_anisotropy
from rfdb.plot import plot
from tests.science.test_anisotropy import ROUND, crust

QUICK = ("n_samples=30", "n_iterations=3", "bootstrap_draws=10")
SPACE = """
[[layers]]
thickness_km = 12
vs_km_s = [3.1, 3.6]
vp_vs = 1.8
[[layers]]
thickness_km = [12, 18]
vs_km_s = 3.7
vp_vs = 1.8
aniso_percent = [0, 20]
trend_deg = [0, 360]
plunge_deg = [0, 90]
[[layers]]
vs_km_s = 4.5
vp_vs = 1.8
"""


def write_station(folder, code, longitude, pairs, components="RT"):
    """As seispy's SAC files, whose pulses have unit area."""
    folder.mkdir(exist_ok=True)
    for number, pair in enumerate(pairs):
        for rf, component in zip(pair, components, strict=False):
            header = {"kstnm": code, "knetwk": "NT", "kcmpnm": component, "stla": 45}
            header |= {"stlo": longitude, "delta": rf.dt_s, "b": rf.start_s, "a": 0, "user1": 2.5}
            header |= {"baz": rf.back_azimuth_deg, "user0": rf.slowness_s_km}
            header |= {"kuser0": "Ray Para", "kuser1": "G factor"}
            samples = (rf.samples * 2.5 / np.sqrt(np.pi)).astype(np.float32)
            SACTrace(data=samples, **header).write(str(folder / f"{code}-{number}-{component}.sac"))
    return folder


@pytest.fixture(scope="module")
def inverted(module_lab):
    folder = module_lab.folder / "data"
    write_station(folder, "ANI", 10.0, records(crust(6, 250, 25), ROUND, noise=0.01))
    write_station(folder, "ISO", 10.3, records(crust(0), ROUND, noise=0.01, seed=1))
    write_station(folder, "GAP", 10.6, records(crust(), ROUND[:9], noise=0.01, seed=2))
    write_station(folder, "RAD", 10.9, records(crust(), ROUND[:4]), components="R")
    module_lab.ingest(folder)
    (module_lab.folder / "space.toml").write_text(SPACE)
    module_lab.run("invert-aniso", *QUICK, "seed=1,2", config=module_lab.folder / "space.toml")
    module_lab.run("harmonics")
    return module_lab


def test_each_station_gets_a_result_or_a_reason(inverted):
    rows = inverted.sql("SELECT * FROM layers WHERE label = 'default' ORDER BY station, layer")
    top, found, half_space, _, plain, _ = rows
    assert (found.aniso_percent, found.trend_deg, found.plunge_deg) == pytest.approx(
        (6, 250, 25), abs=1.5
    )
    assert (found.significant, found.resolved, plain.significant) == (True, True, False)
    assert (top.aniso_percent, top.trend_deg, top.significant) == (0, None, None)
    assert (half_space.top_km, half_space.thickness_km) == pytest.approx((27, 0), abs=0.1)
    query = "SELECT * FROM inversions WHERE (station, label) = ('ANI', 'default')"
    (row,) = inverted.sql(query)
    assert (row.kind, row.n_models, row.r_hat) == ("invert-aniso", 240, None)
    assert row.moho_km == pytest.approx(27, abs=0.1)
    gap, radial = inverted.column(
        "SELECT reason FROM rejections WHERE (kind, label) = ('invert-aniso', 'default') "
        "ORDER BY station"
    )
    assert "gap of 168°" in gap
    assert "no transverse" in radial
    assert inverted.update().n_done == 0


def test_models_and_sources_are_kept(inverted):
    (row,) = inverted.sql("SELECT * FROM anisotropy WHERE (station, label) = ('ANI', 'default')")
    stored = load_anisotropy(inverted.archive, row.inversion_id)
    assert (stored.draws.shape, stored.best_models(1000).shape) == ((10, 3, 8), (240, 3, 8))
    assert inverted.count(f"ensembles WHERE inversion_id = {row.inversion_id}") == 240
    assert row.best_misfit <= min(ensemble.misfits.min() for ensemble in stored.ensembles)
    assert row.isotropic_misfit > 5 * row.best_misfit
    (sources,) = inverted.column(f"SELECT sources FROM core.result WHERE id = {row.inversion_id}")
    assert (len(sources["receiver_function"]), len(sources["result"])) == (30, 2)


def test_harmonics_show_the_quarter_turn_between_r_and_t(inverted):
    rows = inverted.sql("SELECT * FROM harmonics WHERE station = 'ANI'")
    terms = {(row.component, row.term): row.samples for row in rows}
    assert (len(terms), rows[0].coverage, rows[0].max_gap_deg) == pytest.approx((10, 1, 24))
    at = np.argmax(np.hypot(terms["T", "cos"], terms["T", "sin"]))
    # There is no transverse motion from the axis's own direction.
    node_deg = np.degrees(np.arctan2(-terms["T", "cos"][at], terms["T", "sin"][at])) % 180
    assert node_deg == pytest.approx(70, abs=5)
    assert inverted.column("SELECT station FROM rejections WHERE kind = 'harmonics'") == ["RAD"]


def test_without_layers_it_starts_from_invert_vs_and_follows_it(inverted):
    def order_start(thickness_km):
        gradients = [(thickness_km, 3.3), (15, 3.7), (10, 4.5)]
        layers = ",".join(
            f"{{thickness_km={h}, vs_top_km_s={vs}, vs_bottom_km_s={vs}, vp_vs=1.8}}"
            for h, vs in gradients
        )
        short = ("n_iterations=2", "n_appraisal_steps=100", f"layers=[{layers}]")
        inverted.order("invert-vs", *short, label="vs", stations=["ANI"])

    order_start([9, 15])
    inverted.run("invert-aniso", *QUICK, label="vs", stations=["ANI"])
    query = "SELECT * FROM layers WHERE (label, kind) = ('vs', 'invert-aniso') ORDER BY layer"
    upper, lower, mantle = inverted.sql(query)
    assert (upper.significant, lower.resolved, mantle.significant) == (False, True, None)
    assert lower.trend_deg == pytest.approx(250, abs=3)
    order_start([10, 15])
    inverted.update()
    assert inverted.sql(query)[0].inversion_id != upper.inversion_id


def test_exports(inverted):
    path = inverted.folder / "axes.geojson"
    export(inverted.archive, "fast-axes", Selection("x"), path)
    deep = {
        f["properties"]["station"]: (f["geometry"]["coordinates"], f["properties"]["fast_axis_deg"])
        for f in json.loads(path.read_text())["features"]
        if f["properties"]["top_km"] == 20
    }
    assert deep["ANI"] == ([10, 45], pytest.approx(70, abs=2))
    assert deep["ISO"][1] is None
    export(inverted.archive, "invert-aniso", Selection("x"), path.with_suffix(".csv"))
    with path.with_suffix(".csv").open() as file:
        assert [row["resolved"] for row in csv.DictReader(file)] == [
            "",
            "true",
            "",
            "",
            "false",
            "",
        ]


@pytest.mark.parametrize("what", ["aniso-map", "aniso-section"])
def test_figures_of_the_array_tell_its_stations_apart(inverted, what):
    (path,) = plot(inverted.archive, what, Selection("x"), inverted.folder / "a.svg").paths
    assert ("0-20 km" if what == "aniso-map" else "2 stations") in path.read_text()
