"""Profiles, fits and warnings that the Vs inversion and the joint inversion both report."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rfdb.errors import Rejected
from rfdb.forward.gradients import vs_at
from rfdb.inversion.sampling.neighbourhood import Ensemble
from rfdb.inversion.sampling.posterior import Posterior
from rfdb.inversion.vs.rf_misfit import Fit
from rfdb.numerics import Floats, regular_axis
from rfdb.receiver.stacking import correlation

POOR_CORRELATION = 0.8
_DEPTH_STEP_KM = 0.5
_MAX_R_HAT = 1.1
_LEAST_JUMP_KM_S = 0.05


def best_searched(ensembles: Sequence[Ensemble], count: int) -> Floats:
    """The best models of all the searches together, best first."""
    misfits = np.concatenate([ensemble.misfits for ensemble in ensembles])
    ranked = np.argsort(misfits, kind="stable")[:count]
    if not len(ranked := ranked[np.isfinite(misfits[ranked])]):
        raise Rejected("search space", "every model of the search failed")
    return np.asarray(np.concatenate([ensemble.models for ensemble in ensembles])[ranked])


def profile_columns(
    bottom_km: float, samples: Floats, best: Floats, winner: Floats
) -> dict[str, Floats]:
    """Return the columns of a Vs profile, from gradient models.

    `samples` are from the posterior, `best` are the search's best models, and `winner` is the best
    model of all.
    """
    depth_km = regular_axis(0, bottom_km, _DEPTH_STEP_KM)
    likely, fittest = (
        vs_at(m.reshape(len(m), -1, 4), depth_km).astype(float) for m in (samples, best)
    )
    low, high = np.quantile(likely, [0.05, 0.95], axis=0)
    return {
        "depth_km": depth_km,
        "vs_mean_km_s": likely.mean(axis=0),
        "vs_std_km_s": likely.std(axis=0),
        "vs_low_km_s": low,
        "vs_high_km_s": high,
        "vs_best_km_s": vs_at(winner.reshape(1, -1, 4), depth_km)[0].astype(float),
        "vs_mean_of_best_km_s": fittest.mean(axis=0),
        "vs_spread_of_best_km_s": fittest.std(axis=0),
        "interface_probability": _interface_probabilities(samples, len(depth_km)),
    }


def _interface_probabilities(samples: Floats, n_depths: int) -> Floats:
    """The share of the models in which Vs jumps between the depths half a step above and below."""
    models = samples.reshape(len(samples), -1, 4)
    bases_km = np.cumsum(models[..., 0], axis=1)
    # Layers of no thickness are passed over, but the last is the half-space.
    is_present = models[..., 0] > 0
    is_present[:, -1] = True
    rows, layers = np.nonzero(is_present)
    jumps_km_s = models[rows[1:], layers[1:], 1] - models[rows[:-1], layers[:-1], 2]
    is_interface = (rows[1:] == rows[:-1]) & (np.abs(jumps_km_s) >= _LEAST_JUMP_KM_S)
    rows, layers = rows[:-1][is_interface], layers[:-1][is_interface]
    cells = np.round(bases_km[rows, layers] / _DEPTH_STEP_KM).astype(int)
    found = np.zeros((len(models), n_depths + 1), bool)
    found[rows, np.minimum(cells, n_depths)] = True
    return np.asarray(found.mean(axis=0)[:-1])


def correlations_of(fits: list[Fit]) -> dict[float, float]:
    """Return each Gaussian's correlation over its slowness groups, weighted by trace count."""
    pairs = defaultdict(list)
    for fit in fits:
        pairs[fit.gauss_a].append(
            np.sqrt(fit.n_traces) * np.array([fit.observed.samples, fit.predicted])
        )
    return {gauss_a: correlation(*np.hstack(own)) for gauss_a, own in pairs.items()}


def bound_warnings(posterior: Posterior, names: Sequence[str]) -> list[str]:
    """Warn of parameters whose posterior median is near a bound. Empty names are skipped."""
    space = posterior.space
    free_names = np.array(names)[space.free]
    middle = np.median(space.to_unit(posterior.samples), axis=0)
    # A lower bound of zero is not flagged, since a layer of zero thickness is simply absent.
    near_bound = (middle > 0.93) | ((middle < 0.07) & (space.lower[space.free] > 0))
    near_bound &= free_names != ""
    sides = np.where(middle > 0.5, "upper", "lower")
    listed = [f"{n} ({s})" for n, s in zip(free_names[near_bound], sides[near_bound], strict=True)]
    return [f"the answer leans on a bound: {', '.join(listed)}"] if listed else []


def convergence_warnings(settled: float, interface: str) -> list[str]:
    if settled <= _MAX_R_HAT:
        return []
    return [
        f"the appraisal's chains disagree on the {interface} (R-hat {settled:.2f}); "
        "raise n_appraisal_steps or pool more seeds"
    ]
