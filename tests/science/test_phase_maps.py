import numpy as np
import pytest
from pyproj import Geod
from scipy import sparse

from benchmarks.phase_map import continental_paths
from rfdb.earth.sphere import arc_and_azimuth, centre_of, coordinates, unit_vector
from rfdb.surface.basis import Bumps
from rfdb.surface.checkerboard import CheckerboardSettings, checkerboards
from rfdb.surface.gaussian_solver import GaussianSolver
from rfdb.surface.pairs import aligned_pairs
from rfdb.surface.paths import Paths
from rfdb.surface.phase_map import MapSettings, invert_paths

STUDY = {
    "correlation_km": 250,
    "aniso_correlation_km": 250,
    "grid_step_deg": 1,
    "data_error_percent": 1,
}


def observe(paths, fields, noise, rng):
    """Path velocities through c = 4 / (1 - relative), with azimuths from points along the paths."""
    latitude, longitude = coordinates(paths.points((np.arange(24) + 0.5) / 24))
    theta = np.radians(
        arc_and_azimuth(latitude, longitude, paths.lat2[:, None], paths.lon2[:, None])[1]
    )
    harmonics = (1, np.cos(2 * theta), np.sin(2 * theta), np.cos(4 * theta), np.sin(4 * theta))
    relative = sum(
        term * h for term, h in zip(fields(latitude, longitude), harmonics, strict=False)
    )
    paths.velocity_km_s[:] = 4 / (1 - relative.mean(axis=1)) * rng.normal(1, noise, len(paths))
    return paths


@pytest.mark.parametrize("centre", [(35, 100), (-20, 179.9), (89.5, 10)])
def test_bumps_have_the_gaussian_covariance(centre):
    rng = np.random.default_rng(0)
    latitude, longitude = coordinates(unit_vector(*centre) + rng.normal(0, 0.04, (60, 3)))
    values = Bumps(200).at(latitude, longitude)
    distance_km = (
        111.195 * arc_and_azimuth(latitude[:, None], longitude[:, None], latitude, longitude)[0]
    )
    tolerance = 0.17 if centre[0] > 85 else 0.005
    assert (values @ values.T).toarray() == pytest.approx(
        np.exp(-(distance_km**2) / 8e4), abs=tolerance
    )


@pytest.mark.parametrize("in_data_space", [False, True])
def test_either_space_gives_the_textbook_posterior(in_data_space):
    rng = np.random.default_rng(0)
    matrix, probes = (
        sparse.random_array((n, 30), density=0.3, format="csr", random_state=n) for n in (40, 9)
    )
    data, dense = rng.normal(size=40), matrix.toarray()
    covariance = np.linalg.inv(np.eye(30) + dense.T @ dense)
    solver = GaussianSolver(matrix, in_data_space)
    assert solver.mean(data) == pytest.approx(covariance @ dense.T @ data)
    assert solver.explained_variance(probes) == pytest.approx(
        np.diag(probes @ (np.eye(30) - covariance) @ probes.T)
    )


def checkered(latitude, longitude):
    return np.sin(np.pi * latitude / 5) * np.sin(np.pi * longitude / 5)


@pytest.mark.parametrize(("term", "size", "least"), [(0, 0.05, 0.85), (1, 0.04, 0.7)])
def test_five_degree_checkerboards_come_back(term, size, least):
    rng = np.random.default_rng(0)
    fields = lambda *at: [size * checkered(*at) * (i == term) for i in range(2)]  # noqa: E731
    paths = observe(continental_paths(2610, rng, longest_deg=11), fields, 0.01, rng)
    found = invert_paths(paths, 40, MapSettings(**STUDY))
    inside = found.n_paths >= 10
    truth, values = checkered(*found.grid.nodes)[inside], found.terms_km_s[term][inside]
    centres_right = np.mean((values * truth > 0)[np.abs(truth) > 0.85])
    used = (
        paths[found.kept],
        found.errors_km_s[found.kept],
        found.prior,
        found.grid,
        found.n_paths,
    )
    sharp = checkerboards(*used, CheckerboardSettings(cell_deg=5, aniso_percent=4))[term]
    print(np.corrcoef(values, truth)[0, 1], centres_right, sharp.correlation, sharp.leakage_percent)
    assert np.corrcoef(values, truth)[0, 1] > least
    assert centres_right > 0.9
    assert sharp.correlation > least - 0.15


@pytest.mark.study
def test_errors_are_calibrated_for_models_from_the_prior():
    def random_field(rng, sigma):
        """Plane waves through the sphere whose spectrum is that of the prior."""
        waves, phases = rng.normal(0, 6371 / 250, (3, 200)), rng.uniform(0, 2 * np.pi, 200)
        return lambda *at: sigma * np.cos(unit_vector(*at) @ waves + phases).sum(axis=-1) / 10

    scores = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        truth = [random_field(rng, sigma) for sigma in (0.03, 0.02, 0.02)]
        paths = observe(
            continental_paths(2610, rng), lambda *at, t=truth: [f(*at) for f in t], 0.01, rng
        )
        found = invert_paths(paths, 40, MapSettings(**STUDY, velocity_prior_km_s=0.12))
        columns, inside, nodes = found.columns(), found.n_paths >= 10, found.grid.nodes
        errors = [
            (columns["velocity_km_s"] - 4 / (1 - truth[0](*nodes))) / columns["velocity_std_km_s"]
        ]
        errors += [
            (found.terms_km_s[i] - 4 * truth[i](*nodes)) / found.term_stds_km_s[i] for i in (1, 2)
        ]
        scores.append([np.mean(error[inside] ** 2) for error in errors])
    print(np.sqrt(np.mean(scores, axis=0)))
    assert np.sqrt(np.mean(scores, axis=0)) == pytest.approx(1, abs=0.2)


def test_uniform_anisotropy_outliers_and_the_180th_meridian():
    rng = np.random.default_rng(1)
    latitude, longitude = rng.uniform(-20, -12, 40), (rng.uniform(176, 184, 40) + 180) % 360 - 180
    first, second = np.triu_indices(40, 1)
    ends = (latitude[first], longitude[first], latitude[second], longitude[second])
    terms = (0, 0.02 * np.cos(np.radians(250)), 0.02 * np.sin(np.radians(250)), 0.01, 0)
    paths = observe(Paths(*ends, np.ones(780), np.full(780, np.nan)), lambda *_: terms, 0.002, rng)
    paths.velocity_km_s[:8] *= 1.15
    # The last station's sensor is reversed, which adds half a period to all its times.
    reversed_at, length_km = second == 39, 6371 * paths.arcs[2]
    paths.velocity_km_s[:] = length_km / (length_km / paths.velocity_km_s + 10 * reversed_at)
    found = invert_paths(
        paths, 20, MapSettings(four_theta=True, data_error_percent=0.5, aniso_correlation_km=500)
    )
    assert list(np.flatnonzero(~found.kept)[:8]) == list(range(8))
    assert not found.kept[reversed_at].any()
    assert found.kept.sum() > 670
    assert 170 < found.grid.longitude[0] % 360 < found.grid.longitude[-1] % 360 < 190
    columns = {
        name: np.median(values[found.n_paths >= 10]) for name, values in found.columns().items()
    }
    assert columns["velocity_km_s"] == pytest.approx(4, abs=0.005)
    assert (columns["aniso_percent"], columns["aniso4_percent"]) == pytest.approx((2, 1), abs=0.1)
    assert columns["fast_axis_deg"] == pytest.approx(125, abs=1)


def test_pairs_are_those_of_a_plain_double_loop():
    rng, geod, epicentre = np.random.default_rng(0), Geod(ellps="WGS84"), (-30.0, 0.0)
    latitude, longitude = rng.uniform(10, 25, 60), rng.uniform(-6, 6, 60)
    assert abs(centre_of(latitude, longitude)[1]) < 2  # so that azimuths pass through north
    rays = [
        geod.inv(epicentre[1], epicentre[0], *place)
        for place in zip(longitude, latitude, strict=True)
    ]

    def angle(first, second):
        return abs((first - second + 180) % 360 - 180)

    expected = {
        (i, j)
        for i, near in enumerate(rays)
        for j, far in enumerate(rays)
        if 50e3 <= far[2] - near[2] <= 1200e3
        and angle(near[0], far[0]) <= 3
        and angle(geod.inv(longitude[i], latitude[i], longitude[j], latitude[j])[0], near[1] + 180)
        <= 5
    }
    pairs = aligned_pairs(epicentre, latitude, longitude, 3, 5, (50, 1200))
    assert sorted(zip(pairs.near, pairs.far, strict=True)) == sorted(expected) != []
