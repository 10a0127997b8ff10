"""Dispersion of layered models, against a closed formula and where roots are hard to find."""

import disba
import numpy as np
import pytest
from scipy.optimize import brentq

from rfdb.earth.models import Layers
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
