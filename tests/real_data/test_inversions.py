"""The published values are those of each set's README."""

import numpy as np
import pytest

from rfdb.jobs.vs.stored import load_inversion
from tests.real_data.test_moho import PUBLISHED_KM

pytestmark = pytest.mark.study
SHORTER = ("n_iterations=100", "n_appraisal_steps=1500")


def inversions_of(lab):
    rows = lab.sql("SELECT * FROM inversions ORDER BY station, label")
    for row in rows:
        interval = f"{row.moho_km:.1f} ({row.moho_low_km:.1f}-{row.moho_high_km:.1f})"
        figures = f"R-hat {row.r_hat:.2f}, ESS {row.ess:.0f}, fit {row.fit_correlation:.2f}"
        print(row.station, row.kind, interval, figures, row.warning, row.note)
    return rows


def profile_of(lab, row):
    query = "SELECT depth_km, vs_mean_km_s FROM profiles WHERE inversion_id = %(id)s ORDER BY 1"
    return np.transpose(lab.sql(query, id=row.inversion_id))


def test_stations_with_published_depths_by_the_default_parameters(lab, shared):
    lab.ingest(*(shared(f"data/{name}") for name in PUBLISHED_KM))
    lab.run("invert-vs", stations=[station for station, *_ in PUBLISHED_KM.values()])
    found = {row.station: row for row in inversions_of(lab)}
    for station, shallow_km, deep_km in PUBLISHED_KM.values():
        assert shallow_km - 3 <= found[station].moho_km <= deep_km + 3, station
    snu = load_inversion(lab.archive, found["SNU"].inversion_id)
    assert {fit.gauss_a for fit in snu.fits} == {1, 2.5}
    assert (snu.details.fit_correlation >= 0.9, snu.details.warning) == (True, None)


def test_free_layers_at_snu_are_near_the_tutorials_model(lab, shared):
    folder = shared("data/snu-joint")
    lab.ingest(folder, station="SNU")
    lab.order("invert-joint", "layers=free", "n_iterations=100", "n_appraisal_steps=600")
    lab.order("invert-vs", "layers=free", *SHORTER)
    assert not lab.update().unfinished
    model, rows = np.loadtxt(folder / "end.mod", skiprows=12), inversions_of(lab)
    assert len(rows) == 2
    for row in rows:
        depth_km, vs_km_s = profile_of(lab, row)[:, 4:121]
        theirs = model[np.searchsorted(np.cumsum(model[:-1, 0]), depth_km, "right"), 2]
        print(row.kind, rms_km_s := np.sqrt(np.mean((vs_km_s - theirs) ** 2)))
        assert (27 <= row.moho_km <= 32, rms_km_s < 0.15) == (True, True)


def test_under_sediment_and_ice(lab, shared):
    lab.ingest(shared("data/oplo-sediment/raw"), shared("data/st01-ice/raw"))
    lab.order("prf", "lag_window_s=-10,23", stations=["ST01"], label="ice")
    lab.order("invert-vs", *SHORTER, stations=["ST01"], label="ice")
    lab.order("invert-vs", *SHORTER, stations=["OPLO"])
    assert not lab.update().unfinished
    oplo, st01 = inversions_of(lab)
    assert 25 <= oplo.moho_km <= 33
    assert profile_of(lab, oplo)[1, 0] < 1.3, "the surface is soft sediment"
    stored = load_inversion(lab.archive, st01.inversion_id)
    print("ice", ice_km := np.quantile(stored.posterior.samples[:, 0], [0.05, 0.5, 0.95]))
    assert (2.8 <= ice_km[1] <= 3.2, stored.layers[0].density_top_g_cm3) == (True, 0.92)


def test_ten_noisy_stations_of_the_qaidam_line_are_near_54_to_61_km_or_warn(lab, shared):
    lab.ingest(shared("data/qaidam-line-raw-p"))
    lab.run("invert-vs", "n_iterations=60", "n_appraisal_steps=1000", stations=["QB4?"])
    rows = inversions_of(lab)
    assert len(rows) == 10
    assert 51 <= np.median([row.moho_km for row in rows]) <= 64
    assert all(row.warning or 51 <= row.moho_km <= 64 for row in rows)
