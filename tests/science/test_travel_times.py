"""Rays and kernels against closed formulas and TauP."""

from functools import cache

import numpy as np
import pytest
from obspy.taup import TauPyModel
from scipy.optimize import minimize

from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.tomography.bending import bend_rays
from rfdb.tomography.fronts import front_of
from rfdb.tomography.kernels import sensitivities, travel_times
from rfdb.tomography.marching import march_rays
from rfdb.tomography.medium import Grid, Interface, Model
from rfdb.tomography.routes import INCOMING, Rays, route_of

R = 6371.0
METHODS = pytest.mark.parametrize("method", ["ray", "fmm"])
UNIFORM = VelocityProfile(np.zeros(1), np.array([6.0]), np.array([3.5]))
CRUST = VelocityProfile.of_layers(np.array([30.0, 0]), np.array([6.0, 8.0]), np.array([3.5, 4.5]))


def box(east_km, north_km, depth_km, step_km):
    def axis(first, last):
        return np.arange(first, last + step_km / 2, step_km)

    across = axis(-north_km, north_km) / KM_PER_DEGREE
    return Grid(
        across, 179.5 + axis(-4 * step_km, east_km) / KM_PER_DEGREE, axis(-step_km, depth_km)
    )


def at(grid, east_km, north_km, depth_km):
    east, north = (np.divide(km, KM_PER_DEGREE) for km in (east_km, north_km))
    return grid.cartesian(*np.broadcast_arrays(north, 179.5 + east, depth_km)).reshape(-1, 3)


def traced(model, phase, source, receivers, method):
    routes = np.tile(route_of(phase, model.codes), (len(receivers), 1))
    rays = Rays(np.tile(source, (len(receivers), 1)), receivers, routes, np.zeros((len(routes), 5)))
    return rays, trace(model, rays, method)


def trace(model, rays, method):
    step_km = np.diff(model.grid.depth_km).min() / 2
    return (
        bend_rays(model.medium, rays, step_km)
        if method == "ray"
        else march_rays(model.medium, rays)
    )


def agree(model, phase, source, receivers, method, expected_s):
    found_s, _ = travel_times(model.medium, *traced(model, phase, source, receivers, method))
    print(f"{method} {phase}: {np.abs(found_s / expected_s - 1).max():.4%}")
    assert found_s == pytest.approx(expected_s, rel=1e-3)


@METHODS
def test_an_oblique_gradient(method):
    grid = box(140, 30, 70, 4)
    source, receivers = at(grid, 1, 2, 7), at(grid, [3, 20, 60, 100, 125], [1, -9, 15, 0, -7], 0)
    gradient = np.array([-0.04, 0.005, 0.008])

    def speed(points):
        return 4 + (points - source) @ gradient

    model = Model.of(grid, UNIFORM).with_anomaly(np.log(speed(grid.cartesian(*grid.nodes)) / 6))
    size, distance = np.linalg.norm(gradient), np.linalg.norm(receivers - source, axis=1)
    expected_s = np.arccosh(1 + (size * distance) ** 2 / (2 * 4 * speed(receivers))) / size
    agree(model, "P", source, receivers, method, expected_s)


@METHODS
@pytest.mark.parametrize("dip", [0, 0.15])
@pytest.mark.parametrize(
    ("phase", "depth_km", "speeds"),
    [("P", 62, (8, 6)), ("Smp", 62, (4.5, 6)), ("PmP", 5, (6, 6)), ("PmS", 5, (6, 3.5))],
)
def test_fermat_at_a_flat_and_a_dipping_interface(method, dip, phase, depth_km, speeds):
    grid = box(120, 30, 72, 4)

    def moho_km(east_km, north_km):
        return 30 + dip * (east_km + north_km / 2)

    latitude, longitude = (KM_PER_DEGREE * degrees[0] for degrees in grid.nodes[:2])
    moho = Interface("m", moho_km(longitude - 179.5 * KM_PER_DEGREE, latitude))
    source, receivers = at(grid, 1, 2, depth_km), at(grid, [5, 30, 70, 105], [1, -9, 15, 0], -1)

    def least_s(receiver):
        def time_s(place):
            point = at(grid, *place, moho_km(*place))
            return sum(np.linalg.norm([source - point, receiver - point], axis=(1, 2)) / speeds)

        return minimize(time_s, [10, 0], method="Nelder-Mead").fun

    expected_s = np.array([least_s(receiver) for receiver in receivers])
    agree(Model.of(grid, CRUST, [moho]), phase, source, receivers, method, expected_s)


@cache
def taup():
    return TauPyModel("ak135")


@METHODS
@pytest.mark.parametrize(
    ("phase", "names", "depth_km", "distances_km"),
    [
        ("P", "ttp", 12, (10, 90, 140, 170, 400, 780)),
        ("S", "tts", 28, (10, 90, 140, 400)),
        ("P", "ttp", 90, (10, 200, 780)),
        ("Pn", "P", 12, (200, 400)),
        ("PmP", "PvmP", 12, (10, 90, 250)),
    ],
)
def test_a_one_dimensional_earth_agrees_with_taup(method, phase, names, depth_km, distances_km):
    model = Model.of(box(820, 16, 128, 8), reference_profile("ak135"))
    expected_s = [
        taup().get_travel_times(depth_km, km / KM_PER_DEGREE, [names])[0].time
        for km in distances_km
    ]
    receivers = at(model.grid, distances_km, 0, 0)
    agree(model, phase, at(model.grid, 0, 0, depth_km), receivers, method, np.array(expected_s))


@METHODS
@pytest.mark.parametrize("phase", ["P", "S", "PcP", "pP", "PP", "PKiKP"])
def test_teleseismic_times_agree_with_taup(method, phase):
    model = Model.of(box(800, 60, 500, 20), reference_profile("ak135"))
    east_km = np.array([0, 100, 250])
    distances_deg = 75 - east_km / KM_PER_DEGREE
    front = front_of(phase, distances_deg, 150, 500)
    towards = at(model.grid, 75 * KM_PER_DEGREE, 0, R - 1)
    routes = np.tile([INCOMING, phase == "S", phase == "S", 0], (3, 1))
    rays = Rays(
        np.tile(towards, (3, 1)), at(model.grid, east_km, 0, 0), routes, np.tile(front, (3, 1))
    )
    found_s, _ = travel_times(model.medium, rays, trace(model, rays, method))
    expected_s = [taup().get_travel_times(150, deg, [phase])[0].time for deg in distances_deg]
    print(found_s - expected_s)
    assert found_s == pytest.approx(expected_s, abs=0.06)
    assert np.ptp(found_s - expected_s) < 0.02


@METHODS
def test_phases_that_do_not_exist_have_no_time(method):
    model = Model.of(box(120, 12, 60, 4), CRUST)
    for phase, depth_km in (("Pn", 5), ("PmP", 40), ("Smp", 5)):
        ends = at(model.grid, 0, 0, depth_km), at(model.grid, 20, 0, 0)
        assert np.isnan(travel_times(model.medium, *traced(model, phase, *ends, method))[0])


def test_kernels_are_the_derivatives_of_times():
    model = Model.of(box(200, 30, 60, 6), reference_profile("ak135"))
    source, receivers = at(model.grid, 0, 0, 9), at(model.grid, [40, 190], [10, -8], 0)
    rays, paths = traced(model, "P", source, receivers, "ray")
    times_s, gradients = travel_times(model.medium, rays, paths)
    change = np.random.default_rng(0).normal(1e-4, 1e-4, model.medium.anomaly.shape)
    changed = model.with_anomaly(change)
    later_s, _ = travel_times(changed.medium, *traced(changed, "P", source, receivers, "ray"))
    assert sensitivities(model.medium, paths) @ change.ravel() == pytest.approx(
        later_s - times_s, rel=0.02
    )
    shift_km = np.array([0.02, -0.03, 0.01])
    moved_s, _ = travel_times(
        model.medium, *traced(model, "P", source + shift_km, receivers, "ray")
    )
    assert gradients @ shift_km == pytest.approx(moved_s - times_s, rel=0.02)


@pytest.mark.parametrize("band_hz", [(0.5, 2.0), (0.8, 1.2)])
def test_a_finite_frequency_kernel_is_hollow_and_is_borns(band_hz):
    model = Model.of(box(130, 44, 110, 2), UNIFORM)
    source, receiver = at(model.grid, 0, 0, 56), at(model.grid, 120, 0, 56)
    rays, paths = traced(model, "P", source, receiver, "ray")
    (time_s,), _ = travel_times(model.medium, rays, paths)
    row = sensitivities(model.medium, paths, np.array([band_hz])).toarray()
    kernel = row.reshape(model.medium.anomaly.shape)[0, 0]
    halfway = kernel[:, :, 30:39].mean(axis=2)
    print(f"sum {kernel.sum() / -time_s:.4f}, on the ray {halfway[29, 22] / halfway.min():.3f}")
    assert kernel.sum() == pytest.approx(-time_s, rel=0.05)
    assert abs(halfway[29, 22]) < 0.15 * np.abs(halfway).max()

    # Single scattering with the exact detour, summed over a smooth body beside the ray.
    nodes = model.grid.cartesian(*model.grid.nodes)
    body = np.exp(-np.sum((nodes - at(model.grid, 50, 5, 58)) ** 2, axis=-1) / (2 * 6**2))
    first, second = (
        np.linalg.norm(nodes - end, axis=-1)[body > 1e-4] for end in (source, receiver)
    )
    omega = np.linspace(0, 40, 400)
    half = np.pi * (band_hz[1] - band_hz[0])
    power = 0.5 ** (((omega - np.pi * sum(band_hz)) / half) ** 2)
    detour_s = (first + second) / 6 - time_s
    ripple = np.sin(np.outer(detour_s, omega)) @ (omega**3 * power) / (omega**2 @ power)
    born = -6 * time_s / (2 * np.pi * 36 * first * second) * ripple
    assert np.sum(kernel * body) == pytest.approx(8 * born @ body[body > 1e-4], rel=0.07)
