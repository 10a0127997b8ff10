"""Dispersion of layered models, against a closed formula and where roots are hard to find."""

import disba
import numpy as np
import pytest
from scipy.optimize import brentq

from rfdb.earth.models import Layers
from rfdb.forward._modes import _love, _rayleigh, phase_velocity
from rfdb.forward.dispersion import dispersion


def test_love_waves_solve_their_period_equation_in_any_order_of_periods():
    thickness_km, vs, rho = 35.0, np.array([3.6, 4.5]), np.array([2.8, 3.3])

    def mismatch(velocity, period_s):
        within, below = np.sqrt(np.abs(vs**-2 - velocity**-2))
        stiffness = rho[1] * vs[1] ** 2 * below / (rho[0] * vs[0] ** 2 * within)
        return 2 * np.pi / period_s * thickness_km * within - np.arctan(stiffness)

    periods_s = [200.0, 60.0, 5.0, 20.0, 60.0]
    expected = [brentq(mismatch, 3.6 + 1e-9, 4.5 - 1e-9, (period_s,)) for period_s in periods_s]
    found = dispersion(Layers([thickness_km, 0], 1.75 * vs, vs, rho), periods_s, "love")
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_root_that_a_low_velocity_layer_hides_from_a_coarse_search_is_found():
    vs, periods_s = np.array([4.5, 4.5, 4.1, 4.2, 4.4]), np.array([1.0, 2, 5, 10, 20, 40])
    layers = Layers([17, 9, 11, 4, 0], 1.75 * vs, vs, np.full(5, 2.8))
    with pytest.raises(disba.DispersionError):
        disba.PhaseDispersion(*vars(layers).values(), dc=0.002)(periods_s)
    found = dispersion(layers, periods_s)
    assert ((found > 4) & (found < 4.2)).all()


def test_a_missing_mode_is_nan_and_no_error():
    vs = np.array([4.5, 3.0])
    assert np.isnan(dispersion(Layers([35, 0], 1.75 * vs, vs, [3, 3]), [10, 20], "love")).all()


def rough_layers(rng, n_layers, roughness_km_s):
    vs = np.linspace(rng.uniform(0.5, 3.2), 4.6, n_layers) + rng.normal(0, roughness_km_s, n_layers)
    vs = np.append(np.clip(vs[:-1], 0.3, 4.7), 4.8)
    vp = vs * rng.uniform(1.6, 2.1, n_layers)
    return Layers(rng.uniform(0.2, 10, n_layers), vp, vs, 0.32 * vp + 0.77)


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_rough_models_match_disba(wave):
    rng, periods_s = np.random.default_rng(0), np.geomspace(3, 120, 21)
    for _ in range(15):
        layers = rough_layers(rng, 30, 0.15)
        model = vars(layers).values()
        phase = disba.PhaseDispersion(*model, dc=0.001)(periods_s, wave=wave).velocity
        group = disba.GroupDispersion(*model, dc=0.001, dt=0.005)(periods_s, wave=wave).velocity
        assert dispersion(layers, periods_s, wave) == pytest.approx(phase, abs=1e-5)
        assert dispersion(layers, periods_s, wave, group=True) == pytest.approx(group, abs=2e-3)


@pytest.mark.parametrize("is_love", [False, True])
def test_the_slowest_root_is_found_from_any_guess(is_love):
    rng, trials = np.random.default_rng(1), np.linspace(0.1, 4.799, 5000)
    for _ in range(25):
        model = np.array([*vars(rough_layers(rng, rng.integers(2, 12), 0.5)).values()])
        omega = 2 * np.pi / rng.uniform(2, 30)
        values = np.array([(_love if is_love else _rayleigh)(model, omega, c)[0] for c in trials])
        found = [phase_velocity(model, is_love, omega, c) for c in np.linspace(0.3, 4.7, 12)]
        assert found == pytest.approx([trials[np.argmax(values < 0)]] * 12, abs=1e-3)


def test_a_half_space_has_the_rayleigh_velocity_of_a_poisson_solid():
    layers = Layers([0], [3 * np.sqrt(3)], [3], [2.7])
    assert dispersion(layers, [1, 50]) == pytest.approx(3 * np.sqrt(2 - 2 / np.sqrt(3)), abs=1e-6)
