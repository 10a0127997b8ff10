"""Sampling a posterior with the true likelihood, by sequential Monte Carlo.

Independent populations start from the uniform prior. The likelihood is raised to a power that grows
from 0 to 1. Each increase reweights a population, which is resampled when its weights become
uneven. Metropolis steps along the differences between its members (differential evolution) then
spread it out again. Each population also estimates the evidence, which measures how much of the
posterior mass it has found.
"""

import numpy as np

from rfdb._scipy import special
from rfdb.inversion.sampling.posterior import Posterior, systematic_resample
from rfdb.inversion.sampling.space import Objective, Space, evaluate
from rfdb.numerics import Floats, compiled

_COOLING_SHARE = 0.8
_N_SNAPSHOTS = 16
_RESAMPLE_BELOW = 0.7
_ACCEPTANCE = 0.17
# In many dimensions the log evidence is uncertain by several units, so one population would get
# nearly all the weight. This power of the evidence still suppresses populations in a poor mode.
_EVIDENCE_POWER = 0.25


def temper(
    log_likelihood: Objective,
    space: Space,
    n_steps: int = 3000,
    n_populations: int = 4,
    n_members: int = 48,
    seed: int = 0,
) -> Posterior:
    """Return one chain for each population. A NaN likelihood marks an impossible model."""
    if n_steps < 100 or n_populations < 2 or n_members < 8:
        raise ValueError("tempering needs 100 steps, 2 populations and 8 members at least")
    rng, periodic = np.random.default_rng(seed), space.periodic[space.free]

    def likelihoods(points: Floats) -> Floats:
        """Return the log-likelihoods, which are minus infinity outside the prior."""
        inside = ((points >= 0) & (points <= 1)).all(axis=-1)
        values = np.full(inside.shape, -np.inf)
        if inside.any():
            values[inside] = -evaluate(
                lambda m: -log_likelihood(m), space.from_unit(points[inside])
            )
        return values

    points = rng.random((n_populations, n_members, len(periodic)))
    values = likelihoods(points)
    if not np.isfinite(values).any(axis=1).all():
        raise ValueError("nearly every model of the search space fails")
    n_cooling = int(_COOLING_SHARE * n_steps)
    # The power rises slowly at first, since random models differ greatly in likelihood.
    powers = np.minimum(np.arange(1, n_steps + 1) / n_cooling, 1) ** 2.5
    snapshot_steps = np.linspace(n_cooling, n_steps - 1, _N_SNAPSHOTS + 1)[1:].astype(int)

    log_weights, log_evidence = np.zeros_like(values), np.zeros(n_populations)
    scales, snapshots = np.full(n_populations, 0.5), []
    for step, (power, rise) in enumerate(zip(powers, np.diff(powers, prepend=0), strict=True)):
        if rise:
            log_weights += rise * values
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        uneven = weights.sum(axis=1) ** 2 < _RESAMPLE_BELOW * n_members * (weights**2).sum(axis=1)
        for i in np.flatnonzero(uneven | (step in (0, n_cooling - 1))):
            log_evidence[i] += special.logsumexp(log_weights[i]) - np.log(n_members)
            survivors = systematic_resample(weights[i], rng)
            points[i], values[i], log_weights[i] = points[i, survivors], values[i, survivors], 0

        # Each half moves along differences within the other half, which keeps detailed balance.
        for moving in (0, 1):
            own, proposed = np.s_[:, moving::2], _propose(points, moving, scales, rng)
            proposed[..., periodic] %= 1.0
            new_values = likelihoods(proposed)
            accepted = -rng.exponential(size=new_values.shape) < power * (new_values - values[own])
            points[own][accepted], values[own][accepted] = proposed[accepted], new_values[accepted]
            if step < n_cooling:
                scales = np.minimum(scales * np.exp(0.1 * (accepted.mean(axis=1) - _ACCEPTANCE)), 2)
        if step in snapshot_steps:
            snapshots.append(points.copy())
    chains = [space.from_unit(chain) for chain in np.concatenate(snapshots, axis=1)]
    return Posterior(space, np.array(chains), _EVIDENCE_POWER * log_evidence)


@compiled
def _propose(points: Floats, moving: int, scales: Floats, rng: np.random.Generator) -> Floats:
    """Propose a symmetric step for every second member, in a few, many or all parameters."""
    proposed = points[:, moving::2].copy()
    n_axes, chosen = points.shape[2], np.empty(points.shape[2], np.bool_)
    for population in range(len(points)):
        others = points[population, 1 - moving :: 2]
        for point in proposed[population]:
            first = int(rng.random() * len(others))
            second = (first + 1 + int(rng.random() * (len(others) - 1))) % len(others)
            share = (0.1, 0.3, 1.0)[int(rng.random() * 3)]
            for i in range(n_axes):
                chosen[i] = rng.random() < share
            chosen[int(rng.random() * n_axes)] = True
            size = (
                scales[population] * 2.38 / np.sqrt(2 * chosen.sum()) * np.exp(0.7 * rng.normal())
            )
            for i in range(n_axes):
                if chosen[i]:
                    # The jitter separates members that resampling has made identical.
                    point[i] += size * (others[first, i] - others[second, i]) + 1e-6 * (
                        rng.random() - 0.5
                    )
    return proposed
