"""Local optimisation of an anisotropic model by the Levenberg-Marquardt method.

SciPy's solvers support only box bounds. Here an axis may pass through the horizontal and continue
with the opposite trend, and the trial models of each step are computed as one batch.
"""

import numpy as np

from rfdb.inversion.aniso.misfit import AnisoMisfit
from rfdb.inversion.aniso.space import DIP, PLUNGE, STRENGTH, STRIKE, TREND, AnisoSpace
from rfdb.numerics import Floats

_TRIED_DAMPINGS = np.array([0.03, 0.3, 3.0, 100.0])
# Single-precision synthetics cannot resolve a smaller difference in misfit.
NEGLIGIBLE_MISFIT = 1e-9


def linearised(misfit: AnisoMisfit, space: AnisoSpace, model: Floats) -> tuple[Floats, Floats]:
    """Return the residuals and their derivatives, scaled by each free parameter's range."""
    layers, columns = np.nonzero(space.free)
    steps, models = space.steps[space.free], np.repeat(model[None], len(layers) + 1, axis=0)
    models[np.arange(1, len(models)), layers, columns] += steps
    residuals = misfit.residuals(models)
    slopes = np.nan_to_num(residuals[1:] - residuals[0], copy=False)
    slopes *= ((space.upper - space.lower)[space.free] / steps).astype(np.float32)[:, None, None]
    return residuals[0], slopes


def descend(
    misfit: AnisoMisfit,
    space: AnisoSpace,
    start: Floats,
    rng: np.random.Generator,
    weights: Floats | None = None,
    n_steps: int = 40,
    tolerance: float = 1e-4,
) -> tuple[Floats, float]:
    """Return the local minimum and its misfit. `weights` replace the stacks' own weights."""
    weights = misfit.stacks.weights if weights is None else weights
    model, free = np.clip(start, space.lower, space.upper), space.free
    value, damping = float(misfit.by_stack(model[None])[0] @ weights), 1e-4
    if not (free.any() and np.isfinite(value)):
        return model, float(np.nan_to_num(value, nan=np.inf))
    root, span = np.sqrt(weights).astype(np.float32)[:, None], (space.upper - space.lower)[free]
    hard_bounds = np.array(space.hard_bounds)[:, free]
    for _ in range(n_steps):
        _randomise_unconstrained_angles(model, space, rng)
        residuals, slopes = linearised(misfit, space, model)
        jacobian = (slopes * root).reshape(len(span), -1).astype(float)
        normal, gradient = jacobian @ jacobian.T, jacobian @ (residuals * root).ravel()
        room, before = (hard_bounds - model[free]) / span, value
        while value == before and damping < 10:
            trials = np.repeat(model[None], len(_TRIED_DAMPINGS), axis=0)
            for trial, factor in zip(trials, _TRIED_DAMPINGS, strict=True):
                trial[free] += span * _step(normal, gradient, damping * factor, *room)
            trials = space.folded(trials)
            values = np.nan_to_num(misfit.by_stack(trials) @ weights, nan=np.inf)
            if values.min() < value:
                model, value = trials[values.argmin()], float(values.min())
                damping = float(np.clip(damping * _TRIED_DAMPINGS[values.argmin()], 1e-8, 1))
            else:
                damping *= 1e4
        if before - value <= tolerance * value + NEGLIGIBLE_MISFIT:
            break
    return model, value


def _step(normal: Floats, gradient: Floats, damping: float, low: Floats, high: Floats) -> Floats:
    """Return the damped Gauss-Newton step. A parameter that would cross a bound stops there."""
    damped = normal + (damping * normal.trace() / len(normal) + 1e-30) * np.eye(len(normal))
    moving = ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)))
    step = np.zeros(len(gradient))
    while moving.any():
        step[moving] = 0
        step[moving] = -np.linalg.solve(
            damped[moving][:, moving], (gradient + damped @ step)[moving]
        )
        if not (beyond := (step < low) | (step > high)).any():
            break
        step, moving = np.clip(step, low, high), moving & ~beyond
    return step


def _randomise_unconstrained_angles(
    model: Floats, space: AnisoSpace, rng: np.random.Generator
) -> None:
    """Randomise the axis of layers without anisotropy, and the strike of flat interfaces.

    These angles do not affect the fit. If they kept their values, they would look well constrained.
    """
    anywhere = rng.uniform(space.lower, space.upper)
    for amount, angles in ((STRENGTH, slice(TREND, PLUNGE + 1)), (DIP, slice(STRIKE, DIP))):
        idle = np.abs(model[:, amount]) < 1e-9
        model[idle, angles] = anywhere[idle, angles]
