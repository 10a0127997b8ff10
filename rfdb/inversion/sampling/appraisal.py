"""The appraisal stage of the Neighbourhood Algorithm (Sambridge 1999, part II).

The posterior is taken as constant in each model's Voronoi cell, and this approximation is resampled
without further forward modelling. It is accurate if the ensemble samples the bulk of the posterior
and its surroundings, which is feasible for a few parameters. For many parameters, see `tempering`.
"""

import numpy as np

from rfdb.inversion.sampling.neighbourhood import Ensemble
from rfdb.inversion.sampling.posterior import Posterior
from rfdb.inversion.sampling.voronoi import squared_distances, wrapped
from rfdb.numerics import Bools, Floats, compiled

_BURN_IN = 0.2


def appraise(
    ensemble: Ensemble, log_posterior: Floats, n_walks: int = 4, n_sweeps: int = 500, seed: int = 0
) -> Posterior:
    """Sample the posterior from the models of a search, without further forward modelling.

    This is the appraisal stage of the Neighbourhood Algorithm (Sambridge 1999, part II). It takes
    the posterior as constant in each model's Voronoi cell, which is accurate only for a few
    parameters.

    Args:
        ensemble: The result of `search`.
        log_posterior: The natural log of each model's posterior density, up to a constant. A value
            that is not finite marks an impossible model.
        n_walks: The number of independent random walks.
        n_sweeps: The number of samples kept from each walk. One sweep updates every free parameter.
        seed: The random seed.

    Returns:
        The posterior, in the units of the parameters. It has `samples` as (sample, parameter),
        `mean`, `covariance`, `interval()`, `marginal()`, and the convergence statistic `r_hat`.

    Raises:
        ValueError: If `log_posterior` does not have one value for each model, or none is finite.
    """
    log_density = np.where(np.isfinite(log_posterior), log_posterior, -np.inf)
    if log_density.shape != ensemble.misfits.shape or not np.isfinite(log_density).any():
        raise ValueError("log_posterior needs a value for each model, and some must be finite")
    space, rng = ensemble.space, np.random.default_rng(seed)
    points = space.to_unit(ensemble.models)
    axes, periodic = np.ascontiguousarray(points.T), space.periodic[space.free]
    # Each walk starts from the best model at a different stage of the search, to keep them apart.
    stages = np.linspace(0, len(points), n_walks + 1)[1:].astype(int)
    starts = [int(log_density[: max(end, 1)].argmax()) for end in stages]
    n_dropped = int(_BURN_IN * n_sweeps)
    walks = [
        _walk(
            axes,
            periodic,
            log_density,
            start if np.isfinite(log_density[start]) else starts[-1],
            n_dropped + n_sweeps,
            rng,
        )
        for start in starts
    ]
    chains = np.array([space.from_unit(walk[n_dropped:]) for walk in walks])
    return Posterior(space, chains, np.zeros(n_walks))


@compiled
def _distances_after(
    values: Floats, distances: Floats, old: float, new: float, periodic: bool, out: Floats
) -> int:
    """Update the squared distances after a move along one axis. Return the nearest model."""
    if periodic:
        for j in range(len(out)):
            out[j] = abs(
                distances[j] + wrapped(new - values[j]) ** 2 - wrapped(old - values[j]) ** 2
            )
    else:
        for j in range(len(out)):
            out[j] = abs(distances[j] + (new - old) * (new + old - 2 * values[j]))
    # Positive floats sort as integers, whose minimum vectorises; the lowest bits carry the index.
    bits, index_mask = out.view(np.int64), (1 << 22) - 1
    least = np.iinfo(np.int64).max
    for j in range(len(bits)):
        least = min(least, (bits[j] & ~index_mask) | j)
    return int(least & index_mask)


@compiled
def _walk(
    axes: Floats,
    periodic: Bools,
    log_density: Floats,
    cell: int,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Floats:
    """Run a Gibbs sampler with slice sampling, which needs only the cell that holds a point."""
    n = axes.shape[1]
    point, walk = axes[:, cell].copy(), np.empty((n_sweeps, len(axes)))
    room = np.empty((2, n))
    for sweep in range(n_sweeps):
        squared_distances(axes, 0, n, periodic, point, room[0])
        distances, trial = room[0], room[1]
        for i in range(len(axes)):
            level, old = log_density[cell] - rng.exponential(), point[i]
            low = old - rng.random() if periodic[i] else 0.0
            high = low + 1.0
            while high - low > 1e-14:
                new = low + (high - low) * rng.random()
                nearest = _distances_after(axes[i], distances, old, new, periodic[i], trial)
                if log_density[nearest] > level:
                    point[i], cell, distances, trial = new % 1.0, nearest, trial, distances
                    break
                low, high = (new, high) if new < old else (low, new)
            walk[sweep, i] = point[i]
    return walk
