"""Tests whether anisotropy improves the fit by more than the scatter between bins can explain.

An F-test would need the number of independent samples, and would not allow for the search over
axes. This is a score test with a randomised null distribution. The residuals of the best model
without the anisotropy are correlated with the signal of each possible axis. The best score is
compared with the best scores found after random sign flips of whole bins' residuals. This assumes
only that the errors of the bins are independent and symmetric. They may have any size and spectrum.

Only the variation with back-azimuth counts. The part that all bins share, or that follows slowness,
could also come from a wrong isotropic model or a misoriented sensor. So a vertical axis is never
significant. Signal that the other free parameters could imitate does not count either.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.inversion.aniso.descent import descend, linearised
from rfdb.inversion.aniso.misfit import AnisoMisfit, Stacks
from rfdb.inversion.aniso.space import DIP, PLUNGE, STRENGTH, TREND, AnisoSpace
from rfdb.numerics import Floats

_N_FLIPS = 9999
_TRIAL_PERCENT, _GRID_STEP_DEG = 3.0, 15.0
# A score below this fraction of the traces' size is within the error of sampling and synthetics.
_FLOOR = 1e-3
# Isotropic misfit is not exactly linear in slowness, so some of it leaks into the varying part.
_LEAK = 0.1


@dataclass(frozen=True)
class Test:
    p_value: float
    without: Floats
    """The best model that was found without this anisotropy."""
    misfit_without: float
    rival: Floats
    """That model with the axis that best matches its residuals, as a start for another descent."""


def varying_part(stacks: Stacks, traces: Floats) -> Floats:
    """Return the part of traces (..., stack, sample) that varies with back-azimuth.

    It is weighted so that its squares can be summed directly.
    """
    operator = np.sqrt(stacks.weights)[:, None] * (np.eye(len(stacks.weights)) - stacks.shared)
    return np.asarray(operator.astype(np.float32) @ traces)


def azimuthal_fit_percent(misfit: AnisoMisfit, model: Floats) -> float:
    """How much of the variation with back-azimuth a model's anisotropy and dips explain."""
    models = np.array([model, model])
    models[1, :, [STRENGTH, DIP]] = 0
    traces = misfit.with_fitted_gain().residuals(models)
    left, whole = np.sum(varying_part(misfit.stacks, traces) ** 2, axis=(1, 2), dtype=float)
    return float(100 * (whole - left) / max(whole, _FLOOR**2))


def against_isotropy(
    misfit: AnisoMisfit,
    space: AnisoSpace,
    best: Floats,
    layers: Sequence[int],
    rng: np.random.Generator,
) -> Test:
    """Test the anisotropy of some layers together, leaving everything else free."""
    stacks, null_space = misfit.stacks, space.isotropic_in(layers)
    null, misfit_without = descend(misfit, null_space, best, rng)
    misfit = misfit.with_fitted_gain()
    residuals, slopes = linearised(misfit, null_space, null)
    imitations = varying_part(stacks, slopes).reshape(len(slopes), residuals.size)
    _, sizes, basis = np.linalg.svd(imitations, full_matrices=False)
    basis = basis[sizes > _FLOOR]

    def unexplained(traces: Floats) -> Floats:
        flat = varying_part(stacks, traces).reshape(len(traces), -1)
        return np.asarray((flat - flat @ basis.T @ basis).reshape(traces.shape))

    (left,), trials, scores = unexplained(residuals[None]), [], []
    for layer in layers:
        trials.append(_with_each_axis(null, space, layer))
        signals = unexplained(np.nan_to_num(residuals - misfit.residuals(trials[-1])))
        sizes = np.sqrt(np.einsum("msk,msk->m", signals, signals))
        scores.append(np.einsum("msk,sk->ms", signals, left) / np.maximum(sizes, _FLOOR)[:, None])
    membership = stacks.bins[:, None] == np.arange(stacks.n_bins)
    by_bin = np.concatenate(scores) @ membership
    matches = by_bin.sum(axis=1)
    # Removing the shared part also removed some of each bin's own error, so that is scaled back up.
    kept = 1 - stacks.shared.diagonal() @ membership
    by_bin /= np.sqrt(np.maximum(kept, 0.05))
    flips = rng.choice(np.array([-1, 1], np.float32), (_N_FLIPS, stacks.n_bins))
    leak = _LEAK * np.sqrt(stacks.weights @ np.sum(misfit.shared_error(null) ** 2, axis=1))
    by_chance = np.maximum((flips @ by_bin.T).max(axis=1) + _FLOOR, leak)
    n_as_good = np.sum(by_chance >= matches.max())
    next_start = np.concatenate(trials)[matches.argmax()]
    return Test(float((1 + n_as_good) / (1 + _N_FLIPS)), null, misfit_without, next_start)


def _with_each_axis(model: Floats, space: AnisoSpace, layer: int) -> Floats:
    """Return copies of a model with weak anisotropy in one layer, for a grid of allowed axes."""
    lower, upper = space.lower[layer], space.upper[layer]
    strengths = np.unique(
        np.clip([-_TRIAL_PERCENT, _TRIAL_PERCENT], lower[STRENGTH], upper[STRENGTH])
    )
    angles = (
        np.linspace(lower[i], upper[i], int(np.ceil((upper[i] - lower[i]) / _GRID_STEP_DEG)) + 1)
        for i in (TREND, PLUNGE)
    )
    grid = np.stack(np.meshgrid(strengths[strengths != 0], *angles), axis=-1).reshape(-1, 3)
    models = np.repeat(model[None], len(grid), axis=0)
    models[:, layer, STRENGTH : PLUNGE + 1] = grid
    return models
