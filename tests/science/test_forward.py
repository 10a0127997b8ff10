import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfdb.earth.models import Layers
from rfdb.forward.isotropic import surface_spectra, synthetic
from rfdb.forward.reflectivity import reflect

CRUST = Layers([35, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3])
AXIS = {"gauss_a": 2.5, "dt_s": 0.05, "start_s": -5, "end_s": 40}


def test_half_space_gives_the_free_surface_coefficients():
    vp, vs, p = 6.0, 3.5, 0.07
    qp, qs = np.sqrt(vp**-2 - p**2), np.sqrt(vs**-2 - p**2)
    bend = vs**-2 - 2 * p**2
    rayleigh = bend**2 + 4 * p**2 * qp * qs
    result = synthetic(Layers([0], [vp], [vs], [2.7]), p, **AXIS)
    pulse = np.exp(-((2.5 * result.time_s) ** 2))
    assert result.z == pytest.approx(pulse * 2 * vp * qp * bend / vs**2 / rayleigh, abs=1e-6)
    assert result.r == pytest.approx(pulse * 4 * vp * p * qp * qs / vs**2 / rayleigh, abs=1e-6)


@settings(deadline=None, derandomize=True, max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_propagator_and_reflection_matrices_agree(seed, incident_p):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 40)
    vs = rng.uniform(0.8, 4.6, n)
    layers = Layers(rng.uniform(0, 8, n), vs * rng.uniform(1.6, 1.9, n), vs, rng.uniform(2, 3.4, n))
    z, r = surface_spectra(layers, 0.08, "P" if incident_p else "SV", 0.05, 300)
    other_z, other_r = reflect(layers, 0.08, incident_p, 0.05 * np.arange(300))
    assert np.abs(z) == pytest.approx(np.abs(other_z), rel=1e-6, abs=1e-9)
    assert r / z == pytest.approx(other_r / other_z, rel=1e-6, abs=1e-9)


def test_response_is_continuous_where_p_turns_evanescent():
    layers = Layers([30, 4, 0], [6.3, 8.4, 7.8], [3.6, 4.7, 4.3], [2.8, 3.4, 3.3])
    spectra = [
        np.array(surface_spectra(layers, factor / 8.4, "SV", 0.02, 200))
        for factor in (0.99985, 1.0, 1.00015)
    ]
    for first, second in ((0, 1), (1, 2)):
        assert np.abs(spectra[first] - spectra[second]).max() < 0.05


def test_thick_evanescent_layer_stays_finite():
    layers = Layers([35, 400, 0], [6.3, 8.9, 7.8], [3.6, 4.7, 4.3], [2.8, 3.4, 3.3])
    assert np.abs(surface_spectra(layers, 0.125, "SV", 0.1, 400)).max() < 50


def test_ratio_with_real_poles_is_flagged():
    assert "rf" in synthetic(CRUST, 0.13, incident="SV", **AXIS).unsettled
    assert not synthetic(CRUST, 0.11, incident="SV", **AXIS).unsettled


def test_coarse_and_shifted_samples_lie_on_the_same_curve():
    fine = synthetic(CRUST, 0.06, gauss_a=2.5, dt_s=0.01, start_s=0, end_s=30)
    coarse = synthetic(CRUST, 0.06, gauss_a=2.5, dt_s=0.5, start_s=3.07, end_s=30)
    assert coarse.rf == pytest.approx(fine.rf[307::50], abs=1e-6)


def test_slowness_in_seconds_per_degree_is_refused():
    with pytest.raises(ValueError, match="divide s/° by"):
        synthetic(CRUST, 6.4, **AXIS)
