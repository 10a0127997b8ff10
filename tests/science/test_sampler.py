import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rfdb.inversion.sampling import neighbourhood
from rfdb.inversion.sampling.appraisal import appraise
from rfdb.inversion.sampling.neighbourhood import SearchSettings, search
from rfdb.inversion.sampling.space import Space, one_at_a_time
from rfdb.inversion.sampling.tempering import temper
from rfdb.inversion.sampling.voronoi import Cell


def squared_distances(points, point, periodic):
    offsets = points - point
    return np.sum(np.where(periodic, offsets - np.round(offsets), offsets) ** 2, axis=-1)


def assert_samples_lie_in_their_cells(ensemble, sizes):
    space, batch = ensemble.space, sizes.n_samples
    points, periodic = space.to_unit(ensemble.models), space.periodic[space.free]
    assert ((points >= 0) & (points <= 1)).all()
    for start in range(batch, len(points), batch):
        worst_parent = np.sort(ensemble.misfits[:start])[sizes.n_cells - 1]
        for i in range(start, start + batch):
            distances = np.sqrt(squared_distances(points[:start], points[i], periodic))
            assert distances[ensemble.parents[i]] <= distances.min() + 1e-14
            assert ensemble.misfits[ensemble.parents[i]] <= worst_parent


@settings(deadline=None, derandomize=True, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 24), st.integers(0, 3), st.integers(1, 30))
def test_every_sample_lies_in_its_parents_cell(seed, n_axes, n_periodic, n_cells):
    rng = np.random.default_rng(seed)
    space = Space.of(
        [(0, width) for width in rng.lognormal(0, 3, n_axes)] + [7.0], range(n_periodic)
    )
    target = rng.choice([0.0, 0.3, 1.0], n_axes)
    sizes = SearchSettings(n_samples=50, n_cells=n_cells, n_iterations=40)

    def objective(models):
        return squared_distances(space.to_unit(models), target, space.periodic[:-1])

    ensemble = search(objective, space, sizes, seed)
    assert (ensemble.models[:, -1] == 7).all()
    assert_samples_lie_in_their_cells(ensemble, sizes)


def test_cells_are_exact_when_memory_keeps_only_a_few(monkeypatch):
    monkeypatch.setattr(neighbourhood, "_CELL_MEMORY_BYTES", 5e5)
    sizes = SearchSettings(n_samples=40, n_cells=10, n_iterations=80)
    ensemble = search(lambda m: np.abs(m - 0.4).sum(axis=1), Space.of([(0, 1)] * 8), sizes)
    assert_samples_lie_in_their_cells(ensemble, sizes)


@pytest.mark.parametrize("periodic", [(False,) * 3, (True, False, True)])
def test_the_walk_is_uniform_in_its_cell(periodic):
    rng, periodic = np.random.default_rng(3), np.array(periodic)
    # The crowd beside the centre is all of the nearest, so farther models must close the cell.
    centre = np.array([0.04, 0.5, 0.5])
    points = np.vstack(
        [centre, centre + rng.normal([0, 0.02, 0], 0.003, (900, 3)), rng.random((40, 3))]
    )
    walk = np.empty((20_000, 3))
    Cell(points, points.T.copy(), periodic).walk(0, len(points), rng, walk)
    trials = rng.random((120_000, 3))
    for rival in points[:0:-1]:
        own, other = (squared_distances(trials, point, periodic) for point in (centre, rival))
        trials = trials[own < other]
    for axis in range(3):
        assert stats.ks_2samp(walk[::10, axis], trials[:, axis]).pvalue > 0.001


def test_search_finds_a_minimum_across_a_periodic_seam_and_is_seeded():
    def objective(models):
        return 1 - np.cos(np.radians(models[:, 0] - 359.9)) + (models[:, 2] - 2) ** 2

    space, sizes = Space.of([(0, 360), 5, (0, 3)], periodic=[0]), SearchSettings(n_iterations=15)
    ensemble = search(objective, space, sizes, seed=4)
    assert ensemble.models[ensemble.best(1)[0]] == pytest.approx([359.9, 5, 2], abs=0.01)
    assert np.array_equal(
        ensemble.models, search(lambda m: np.exp(objective(m)), space, sizes, 4).models
    )
    assert not np.array_equal(ensemble.models, search(objective, space, sizes, seed=5).models)


def test_failed_models_rank_last_and_are_counted():
    def fragile(model):
        if model[0] < 0.2:
            raise ZeroDivisionError
        return np.nan if model[0] < 0.5 else model[0]

    ensemble = search(
        one_at_a_time(fragile), Space.of([(0, 1)] * 2), SearchSettings(n_iterations=8)
    )
    assert ensemble.n_failed == (ensemble.models[:, 0] < 0.5).sum() > 30
    assert np.isfinite(ensemble.misfits[ensemble.parents[100:]]).all()
    assert ensemble.misfits[ensemble.best(1)] == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(ValueError, match="one_at_a_time"):
        search(lambda model: 1.0, ensemble.space)


MEAN, STD = np.array([1.0, -2.0, 30.0]), np.array([0.5, 0.2, 4.0])
CORRELATION = np.array([[1, 0.8, -0.4], [0.8, 1, -0.2], [-0.4, -0.2, 1]])
GAUSSIAN = stats.multivariate_normal(MEAN, CORRELATION * np.outer(STD, STD))
BOX = Space.of([(-2, 4), (-3, -0.5), (10, 55)])


def by_voronoi_cells(log_density, space):
    sizes = SearchSettings(n_samples=2000, n_cells=2000, n_iterations=5)
    ensemble = search(lambda models: -log_density(models), space, sizes)
    return appraise(ensemble, -ensemble.misfits, n_sweeps=2500)


@pytest.mark.parametrize("sample", [by_voronoi_cells, temper])
def test_appraisal_reproduces_a_correlated_gaussian(sample):
    posterior = sample(GAUSSIAN.logpdf, BOX)
    assert (posterior.mean - MEAN) / STD == pytest.approx(0, abs=0.07)
    assert posterior.covariance / np.outer(STD, STD) == pytest.approx(CORRELATION, abs=0.1)
    assert (posterior.interval(0.9) - MEAN) / STD == pytest.approx(
        np.outer([-1.645, 1.645], np.ones(3)), abs=0.15
    )
    assert posterior.r_hat == pytest.approx(1, abs=0.01)

    density, (edges,) = posterior.marginal(2, n_bins=12)
    expected = np.diff(stats.norm.cdf(edges, MEAN[2], STD[2]))
    assert density * np.diff(edges) == pytest.approx(expected, abs=0.025)
    density, edges = posterior.marginal(0, 1, n_bins=8)
    draws = GAUSSIAN.rvs(200_000, random_state=0)
    expected = np.histogramdd(draws[:, :2], edges, density=True)[0]
    assert density == pytest.approx(expected, abs=0.08 * expected.max())


@pytest.mark.parametrize("sample", [by_voronoi_cells, temper])
def test_a_periodic_posterior_is_whole_across_its_seam(sample):
    def log_density(models):
        return 50 * np.cos(np.radians(models[:, 0] - 357))

    posterior = sample(log_density, Space.of([(0, 360), (0, 1), 2], periodic=[0]))
    assert posterior.mean == pytest.approx([357, 0.5, 2], abs=0.7)
    assert np.sqrt(posterior.covariance[0, 0]) == pytest.approx(np.degrees(50**-0.5), rel=0.07)


def test_tempering_reproduces_a_narrow_gaussian_in_24_dimensions():
    rng = np.random.default_rng(0)
    factor = np.linalg.qr(rng.normal(size=(24, 24)))[0] * np.geomspace(0.002, 0.08, 24)
    gaussian = stats.multivariate_normal(np.full(24, 0.5), factor @ factor.T)
    posterior = temper(lambda m: np.atleast_1d(gaussian.logpdf(m)), Space.of([(0, 1)] * 24))
    whitened = np.linalg.solve(factor, (posterior.samples - 0.5).T)
    assert whitened.std(axis=1) == pytest.approx(1, abs=0.15)
    assert whitened.mean(axis=1) == pytest.approx(0, abs=0.2)
