"""Choosing the 2π branch, from exact phases."""

import numpy as np
import pytest

from rfdb.surface.phases import ModePhases
from rfdb.surface.two_station import Ridges, TwoStationSettings, Verdict

RIDGES = Ridges(TwoStationSettings())
PERIODS_S = RIDGES.periods_s
ORDINARY_KM_S = np.interp(PERIODS_S, (20, 30, 40, 60, 120), (3.55, 3.8, 3.92, 4.02, 4.2))
PLATEAU_KM_S = np.interp(PERIODS_S, (20, 30, 40, 60, 80, 120), (3.05, 3.25, 3.45, 3.75, 3.9, 4.1))
PATHS_KM = range(150, 3001, 25)


def measure(path_km, true_km_s, offset_rad=0.0, longest_s=np.inf, ridges=RIDGES):
    def phases(distance_km, offset):
        phase_rad = offset - 2 * np.pi * distance_km / (PERIODS_S * true_km_s)
        group_s = np.full(len(PERIODS_S), distance_km / 3.5)
        return ModePhases(phase_rad, group_s, 50.0 * (longest_s >= PERIODS_S), PERIODS_S > 0)

    return ridges.measure(phases(5000, 0), phases(5000 + path_km, offset_rad), 5000, path_km)


@pytest.mark.parametrize("longest_s", [25, 35, 45, 60, 90, np.inf])
@pytest.mark.parametrize("true_km_s", [ORDINARY_KM_S, PLATEAU_KM_S], ids=["ordinary", "plateau"])
def test_an_accepted_velocity_is_on_the_right_branch(true_km_s, longest_s):
    found = np.array([measure(km, true_km_s, 0, longest_s).velocity_km_s for km in PATHS_KM])
    assert not (np.abs(found / true_km_s - 1) > 1e-9).any()
    if longest_s == np.inf:
        assert np.isfinite(found[np.less(PATHS_KM, 1200)][:, PERIODS_S == 40]).all()


@pytest.mark.parametrize("longest_s", [35, 60, np.inf])
@pytest.mark.parametrize("true_km_s", [ORDINARY_KM_S, PLATEAU_KM_S], ids=["ordinary", "plateau"])
def test_a_reversed_sensor_gives_no_velocity(true_km_s, longest_s):
    for path_km in PATHS_KM:
        assert measure(path_km, true_km_s, np.pi, longest_s).verdicts.all()


@pytest.mark.parametrize("offset_rad", [np.pi, 2 * np.pi * 40 / PERIODS_S], ids=["sign", "clock"])
def test_the_reason_names_polarity_and_clocks(offset_rad):
    assert set(measure(300, ORDINARY_KM_S, offset_rad).verdicts) == {Verdict.OUT_OF_PHASE}


@pytest.mark.parametrize("end_s", [25, 40, 60])
def test_a_reference_is_not_trusted_past_its_end(end_s):
    known_s = np.linspace(20, end_s, 9)
    reference = np.column_stack([known_s, np.interp(known_s, PERIODS_S, PLATEAU_KM_S)])
    ridges = Ridges(TwoStationSettings(reference=reference.tolist()))
    found = np.array([measure(km, PLATEAU_KM_S, ridges=ridges).velocity_km_s for km in PATHS_KM])
    assert not (np.abs(found / PLATEAU_KM_S - 1) > 1e-9).any()
    assert np.isfinite(found[np.less(PATHS_KM, 500), 0]).all()
    assert all(measure(km, PLATEAU_KM_S, np.pi, ridges=ridges).verdicts.all() for km in PATHS_KM)
