"""Sp sections and migration, on pulses placed at times from ray theory in two dimensions."""

import numpy as np
import pytest

from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.receiver.ccp import CcpSettings, StationRfs, ccp_section
from rfdb.receiver.imaging import migrated_section, stacked_section
from rfdb.receiver.traces import ReceiverFunction, SReceiverFunction, Trace

TIME_S = np.arange(-10, 45, 0.2)
VP, VS = np.array([6.3, 8.1, 7.56]), np.array([3.6, 4.5, 4.2])
MANTLE = VelocityProfile.of_layers(np.zeros(1), VP[1:2], VS[1:2])
LAYERED = VelocityProfile.of_layers(np.array([35.0, 0]), VP[:2], VS[:2])


def pulse(time_s, a=1.0):
    return np.exp(-((a * time_s) ** 2))


def trace(phase, samples, p):
    """A positive slowness travels east."""
    ray = (TIME_S[0], 0.2, samples, abs(p), 270 if p > 0 else 90)
    if phase == "P":
        return ReceiverFunction(*ray)
    return SReceiverFunction(*ray, None, Trace(-5, 0.2, pulse(np.arange(-25, 26) * 0.2)))


def along(first_km, last_km, **settings):
    ends = {"start": (0, first_km / KM_PER_DEGREE), "end": (0, last_km / KM_PER_DEGREE)}
    return CcpSettings(**ends, depth_step_km=1, **settings)


def test_sp_converts_along_its_p_leg_and_not_below_the_critical_depth():
    rfs = [trace("S", pulse(TIME_S - 5), p) for p in (0.1, 0.125)]
    settings = along(-250, 50, bin_length_km=2, bin_spacing_km=2, bootstrap_draws=0)
    steep, grazing = (ccp_section([StationRfs(0, 0, 0, [rf])], LAYERED, settings) for rf in rfs)
    offset_km = 35 * np.tan(np.arcsin(0.63)) + 45 * np.tan(np.arcsin(0.81))
    assert steep.distance_km[steep.n_hits[:, 80].argmax()] == pytest.approx(250 - offset_km, abs=4)
    assert grazing.depth_km[grazing.n_hits.any(axis=0)].max() == 35
    assert steep.depth_km[-1] == 300


@pytest.mark.parametrize(("phase", "slowness"), [("P", 0.06), ("S", 0.09)])
def test_a_point_diffractor_collapses(phase, slowness):
    incident, leg, sign = (VP[1], VS[1], 1) if phase == "P" else (VS[1], VP[1], -1)
    stations = []
    for x in np.arange(-300, 301, 6.0):
        rfs = []
        for p in (slowness, -slowness):
            delay_s = np.hypot(x, 100) / leg - 100 * np.sqrt(incident**-2 - p**2) - p * x
            late = 1.5 * (TIME_S - sign * delay_s)
            size = (100 / np.hypot(x, 100)) ** 1.5
            rfs.append(trace(phase, size * (1 - 2 * late**2) * pulse(late), p))
        stations.append(StationRfs(0, x / KM_PER_DEGREE, 0, rfs))
    settings = along(-201, 201, bin_length_km=6, bin_spacing_km=3, max_depth_km=180)

    def focus(section):
        energy = np.nan_to_num(section.amplitude) ** 2
        apart_km = np.hypot(section.distance_km[:, None] - 201, section.depth_km - 100)
        return energy[apart_km < 15].sum() / energy.sum(), apart_km.flat[energy.argmax()]

    settings = settings.model_copy(update={"bootstrap_draws": 0})
    before, _ = focus(ccp_section(stations, MANTLE, settings))
    after, miss_km = focus(migrated_section(stations, MANTLE, settings))
    print(phase, "energy within 15 km", before, after, "miss", miss_km)
    assert after > max(0.5, 3 * before)
    assert miss_km <= 4


def true_depths_km(x_km):
    return 40 + 8 * np.tanh((x_km - 225) / 150), 115 - 25 * np.tanh((x_km - 225) / 250)


def fermat_delays_s(stations_km, p, phase):
    """Of the conversions at the curved Moho and LAB, for a plane wave from below."""
    x_km = np.arange(-500, 950, 2.0)
    moho_km, lab_km = true_depths_km(x_km)
    own, other = (VP, VS) if phase == "P" else (VS, VP)

    def onwards(time_s, depth_km, to_x_km, to_depth_km, speed):
        path_km = np.hypot(to_x_km[:, None] - x_km, np.reshape(to_depth_km, (-1, 1)) - depth_km)
        return (time_s + path_km / speed).min(axis=1)

    at_lab_s = p * x_km - np.sqrt(own[2] ** -2 - p**2) * lab_km
    direct, of_moho, of_lab = (
        onwards(onwards(at_lab_s, lab_km, x_km, moho_km, lid[1]), moho_km, stations_km, 0, crust[0])
        for lid, crust in ((own, own), (own, other), (other, other))
    )
    return np.abs(of_moho - direct), np.abs(of_lab - direct)


@pytest.mark.parametrize("phase", ["P", "S"])
def test_ten_stations_place_a_varying_moho_and_lab(phase):
    rng, stations_km = np.random.default_rng(0), np.arange(0, 451, 50.0)
    slownesses = np.linspace(0.045, 0.075, 6) if phase == "P" else np.linspace(0.085, 0.105, 6)
    rfs = [[] for _ in stations_km]
    for p in (*slownesses, *-slownesses):
        for own, moho_s, lab_s in zip(rfs, *fermat_delays_s(stations_km, p, phase), strict=True):
            noise = np.convolve(rng.normal(size=len(TIME_S)), pulse(np.arange(-3, 3, 0.2)), "same")
            samples = 0.12 * pulse(TIME_S - moho_s) - 0.05 * pulse(TIME_S - lab_s) + 0.004 * noise
            own.append(trace(phase, samples, p))
    stations = [
        StationRfs(0, x / KM_PER_DEGREE, 0, own) for x, own in zip(stations_km, rfs, strict=True)
    ]
    settings = along(0, 450, max_depth_km=200)
    section = migrated_section(stations, LAYERED, settings)
    moho_km, lab_km = true_depths_km(section.distance_km)
    found_km = section.depth_km[np.nanargmin(section.amplitude, axis=1)]
    if phase == "S":
        found_km = section.mantle_picks["lab_km"]
        assert np.isnan(section.mantle_picks["mld_km"]).all()
        assert np.nanmax(section.mantle_picks["lab_std_km"]) < 4
        stacked = stacked_section(stations, LAYERED, settings)
        assert stacked.mantle_picks["lab_km"] == pytest.approx(lab_km, abs=10)
    print(phase, np.abs(section.moho_km - moho_km).max(), np.abs(found_km - lab_km).max())
    assert section.moho_km == pytest.approx(moho_km, abs=3)
    assert found_km == pytest.approx(lab_km, abs=10)


def test_the_screen_puts_a_thick_crust_at_its_depth():
    delay_s = 65 * (np.sqrt(VS[0] ** -2 - 0.06**2) - np.sqrt(VP[0] ** -2 - 0.06**2))
    rfs = [trace("P", pulse(TIME_S - delay_s, 2), p) for p in (0.06, -0.06) * 2]
    stations = [StationRfs(0, x / KM_PER_DEGREE, 0, rfs) for x in range(0, 101, 10)]
    followed, layered = (
        migrated_section(stations, LAYERED, along(0, 100), follow) for follow in (True, False)
    )
    assert followed.moho_km == pytest.approx(65, abs=1)
    assert layered.moho_km.min() > 69
    assert np.nanmax(layered.amplitude) == pytest.approx(1, abs=0.03)
