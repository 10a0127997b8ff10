"""Recovery of known models, from times that another method made on a finer grid."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rfdb.demo.mantle import CENTRE, east_and_north_km, slab, teleseismic_array
from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.receiver.traces import Trace
from rfdb.tomography.data import PICK, TomographySettings, TravelTimes
from rfdb.tomography.delays import DelaySettings, measure_delays
from rfdb.tomography.forward import Forward
from rfdb.tomography.inversion import Inversion
from rfdb.tomography.resolution import recovery
from rfdb.tomography.system import Gathers
from tests.recordings import wavelet

AK135 = reference_profile("ak135")
GRID = {"spacing_km": 36, "max_depth_km": 320}


def checkers(latitude, longitude, depth_km):
    east_km, north_km = east_and_north_km(latitude, longitude)
    pattern = np.sin(np.pi * east_km / 110) * np.sin(np.pi * north_km / 110)
    return 0.03 * pattern * np.sin(np.pi * np.clip(depth_km - 35, 0, 280) / 140)


@cache
def observed(truth, method):
    data = teleseismic_array(9, 30, 0)
    settings = TomographySettings(method=method, refinement=1, **GRID | {"spacing_km": 18})
    forward = Forward(data, AK135, settings)
    model = forward.start.with_anomaly(truth(*forward.start.grid.nodes))
    noise_s = np.random.default_rng(0).normal(0, 0.04, len(data))
    return replace(
        data, times_s=forward.trace(model, data.sources).times_s - forward.observed_s + noise_s
    )


@pytest.mark.study
@pytest.mark.parametrize("truth", [slab, checkers])
@pytest.mark.parametrize(
    ("method", "made_by"), [("ray", "fmm"), ("fmm", "ray"), ("finite-frequency", "fmm")]
)
def test_a_slab_and_a_checkerboard_come_back(truth, method, made_by):
    settings = TomographySettings(method=method, n_iterations=2, **GRID)
    _, last = Inversion(Forward(observed(truth, made_by), AK135, settings)).run()
    true_percent, counts = 100 * truth(*last.model.grid.nodes), last.traced.counts[0]
    correlation, amplitude = recovery(true_percent, last.model.at_nodes("P")[1], counts)
    print(f"{method}: correlation {correlation:.2f}, amplitude {amplitude:.2f}")
    assert correlation > 0.75
    assert 0.5 < amplitude < 1.1


@pytest.mark.parametrize(
    ("method", "made_by"), [("ray", "fmm"), ("fmm", "ray"), ("finite-frequency", "ray")]
)
def test_perturbed_hypocentres_return(method, made_by):
    rng = np.random.default_rng(1)
    stations = np.column_stack([CENTRE + rng.uniform(-0.25, 0.25, (14, 2)), -rng.uniform(0, 1, 14)])
    events = np.column_stack([CENTRE + rng.uniform(-0.15, 0.15, (30, 2)), rng.uniform(3, 16, 30)])
    gathers, which, waves = np.indices((30, 14, 2)).reshape(3, -1)
    data = TravelTimes(
        np.full(len(gathers), PICK),
        np.array(["P", "S"])[waves],
        gathers,
        which,
        events[gathers],
        stations[which],
        np.zeros(len(gathers)),
        0.02 * (1 + waves),
        np.full((len(gathers), 2), np.nan),
    )
    crust = VelocityProfile(np.array([0, 30.0]), np.array([5.2, 6.8]), np.array([3.0, 3.9]))
    forward = Forward(data, crust, TomographySettings(method=made_by, spacing_km=2.5, refinement=1))
    east_km, _ = east_and_north_km(*forward.start.grid.nodes[:2])
    true_model = forward.start.with_anomaly(0.05 * np.tanh(east_km / 8))
    times_s = forward.trace(true_model, data.sources).times_s + rng.normal(0, data.stds_s)
    wrong = events + rng.normal(0, 1, events.shape) * (0.025, 0.03, 2.5)
    wrong[:, 2] = np.abs(wrong[:, 2])
    data = replace(data, sources=wrong[gathers], times_s=times_s + rng.normal(0, 0.4, 30)[gathers])

    settings = TomographySettings(method=method, spacing_km=6, band_hz=(4, 16))
    _, last = Inversion(Forward(data, crust, settings)).run()
    true_km, before_km, after_km = (
        last.model.grid.cartesian(*places.T)
        for places in (events[gathers], data.sources, last.sources)
    )
    errors_km = np.linalg.norm([before_km - true_km, after_km - true_km], axis=2)
    print(f"{method}: median {np.median(errors_km, axis=1)} km, largest {errors_km.max(axis=1)} km")
    assert errors_km[1].max() < 1 < np.median(errors_km[0])


def test_projecting_gathers_out_equals_solving_for_them():
    rng = np.random.default_rng(0)
    gathers, derivatives, residuals = (
        rng.integers(3, size=30),
        rng.normal(size=(30, 4)),
        rng.normal(size=30),
    )
    dense = (np.eye(3)[gathers][:, :, None] * derivatives[:, None]).reshape(30, 12)
    solution = np.linalg.solve(dense.T @ dense + np.eye(12), dense.T @ residuals)
    own = Gathers.of(gathers, derivatives)
    assert own.unknowns(residuals).ravel() == pytest.approx(solution)
    least = np.sum((residuals - dense @ solution) ** 2) + solution @ solution
    assert np.sum(own.remainder(residuals) ** 2) == pytest.approx(least)


def array_of(delays_s, noise, seed=0, shape=wavelet):
    rng, time_s = np.random.default_rng(seed), np.arange(-70, 50, 0.05)
    return [
        Trace(-70, 0.05, shape(time_s - d) + rng.normal(0, noise, len(time_s))) for d in delays_s
    ]


def test_delays_are_found_within_their_errors():
    places_km = np.arange(60.0)[:, None] * (10, 0, 0)
    true_s = 1.2 * np.sin(places_km[:, 0] / 90)
    settings = DelaySettings(bands_hz=[(0.1, 0.5), (0.4, 1.5)])
    for band in measure_delays(array_of(true_s, 0.08), places_km, "P", settings):
        errors_s = band.delays_s - (true_s - true_s.mean())
        print(band.band_hz, errors_s.std(), np.std(errors_s / band.stds_s))
        assert np.abs(errors_s).max() < 0.15
        assert 0.4 < np.std(errors_s / band.stds_s) < 2


def test_bad_traces_are_rejected_with_reasons():
    true_s = np.linspace(0, 0.5, 20) + 2.0 * (np.arange(20) == 9)
    traces = array_of(true_s, 0.01)
    traces[2] = replace(traces[2], samples=-traces[2].samples)
    (traces[5],) = array_of([0], 3.0)
    (band,) = measure_delays(traces, np.arange(20.0)[:, None] * (10, 0, 0), "P", DelaySettings())
    found = {i: reason.split()[-1] for i, reason in enumerate(band.reasons) if reason}
    assert found == {2: "polarity", 5: "signal", 9: "differ"}
    assert np.nanstd(band.delays_s - true_s) < 0.005


def test_a_ringing_wave_gives_no_time_rather_than_one_a_cycle_off():
    def ringing(time_s):
        return np.sin(2 * np.pi * 0.7 * time_s) / (1 + np.exp(-(time_s + 12)))

    true_s = np.random.default_rng(0).normal(0, 0.8, 20)
    (band,) = measure_delays(
        array_of(true_s, 0.05, shape=ringing), np.eye(20, 3), "P", DelaySettings()
    )
    assert all(band.reasons)


@pytest.mark.parametrize(("moho_km", "max_depth_km"), [(24, None), (24, 30), (60, None)])
def test_a_given_moho_parts_crust_from_mantle_under_short_paths(moho_km, max_depth_km):
    far = teleseismic_array(3, 2, 0)
    near = replace(
        far, kinds=far.kinds * 0 + PICK, sources=far.receivers + np.array([0.6, 0.6, 10])
    )
    moho = {"code": "m", "depth_km": moho_km}
    settings = TomographySettings(interfaces=[moho], max_depth_km=max_depth_km, spacing_km=10)
    model = Forward(near, AK135, settings).start
    is_mantle = model.at_nodes("P")[0][:, 0, 0] > 8
    assert is_mantle.any()
    assert is_mantle.tolist() == (model.grid.depth_km >= moho_km).tolist()
