"""The example package's method, against analytic answers."""

import sys

import numpy as np
import pytest

from rfdb import Layers, ReceiverFunction, Trace, synthetic
from tests.helpers import ROOT

HALF_WIDTHS_S = np.array([0.5, 1.0, 5.0, 25.0, 200.0])


@pytest.fixture
def apparent_vs_km_s(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/apparent-vs")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    from rfdb_apparent_vs.science import apparent_vs_km_s

    return apparent_vs_km_s


@pytest.mark.parametrize(("vs_km_s", "slowness_s_km"), [(1.0, 0.08), (3.6, 0.06), (4.5, 0.04)])
def test_a_half_space_gives_its_own_vs_at_every_width(apparent_vs_km_s, vs_km_s, slowness_s_km):
    """At a free surface, R/Z of a P wave is 2 p qs / (qs² - p²), with S's vertical slowness qs."""
    qs = np.sqrt(vs_km_s**-2 - slowness_s_km**2)
    ratio = 2 * slowness_s_km * qs / (qs**2 - slowness_s_km**2)
    time_s = np.arange(-5, 30, 0.05)
    gaussian, wavelet = np.exp(-((2.5 * time_s) ** 2)), np.sinc(time_s) * np.exp(-(time_s**2))
    for pulse, given in ((gaussian, None), (wavelet, Trace(0, 0.05, wavelet[100:]))):
        rf = ReceiverFunction(-5, 0.05, ratio * pulse, slowness_s_km, 0, None, given)
        found = apparent_vs_km_s(rf, 2.5, HALF_WIDTHS_S)
        np.testing.assert_allclose(found, [vs_km_s] * 4 + [np.nan], rtol=1e-4)


def test_it_goes_from_the_crusts_vs_to_the_mantles(apparent_vs_km_s):
    layers = Layers(*np.array([[35, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3]]))
    made = synthetic(layers, 0.06, gauss_a=2.5, dt_s=0.1, start_s=-10, end_s=250)
    rf = ReceiverFunction(made.time_s[0], made.time_s[1] - made.time_s[0], made.rf, 0.06, 0)
    found = apparent_vs_km_s(rf, 2.5, HALF_WIDTHS_S)
    assert (found[1], found[-1]) == (pytest.approx(3.6, abs=0.01), pytest.approx(4.5, abs=0.03))
