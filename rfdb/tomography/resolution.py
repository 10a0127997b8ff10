"""Checkerboards and trade-off curves, on the rays of a finished inversion."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.numerics import Floats, Ints
from rfdb.parameters import Formerly, OneOrMore, Parameters, Positive, Seed
from rfdb.tomography.inversion import Inversion, State, rms
from rfdb.tomography.medium import Grid, Model
from rfdb.tomography.system import solve
from rfdb.tomography.volume import WELL_SAMPLED_RAYS


class CheckerSettings(Parameters):
    cell_km: Positive | None = None
    """Width of the cells. Default: three of the finest nodes."""
    cell_depth_km: Positive | None = None
    """Their height. Default: three of the finest nodes."""
    velocity_percent: Annotated[float, Formerly("amplitude_percent")] = Field(3.0, gt=0, le=20)
    """Of their anomalies."""
    noise_s: float | None = Field(None, ge=0)
    """Added to the times. Default: each time's own error."""
    seed: Seed = 0
    """Of that noise."""


class TradeoffSettings(Parameters):
    factors: OneOrMore[Positive] = Field((0.1, 0.3, 1.0, 3.0, 10.0, 30.0), max_length=30)
    """The damping, and then the smoothing, are multiplied by each of these."""


@dataclass(frozen=True)
class Checkerboard:
    cell_km: float
    cell_depth_km: float
    truth: Model
    found: Model


def checkers(grid: Grid, cell_km: float, cell_depth_km: float) -> Floats:
    """+1 and −1 by node. Edges lie between the finest nodes."""
    squeeze, signs = np.cos(np.radians(grid.latitude.mean())), []
    for axis_km, size_km in (
        (grid.depth_km, cell_depth_km),
        (grid.latitude * KM_PER_DEGREE, cell_km),
        (grid.longitude * KM_PER_DEGREE * squeeze, cell_km),
    ):
        steps_km = np.diff(axis_km[1:])
        finest = int(np.argmax(steps_km < 1.001 * steps_km.min())) + 1
        edge_km = axis_km[finest] - 1.5 * steps_km.min()
        signs.append(1 - 2 * (np.floor((axis_km - edge_km) / size_km) % 2))
    return np.asarray(np.einsum("k,j,i->kji", *signs))


def checkerboard(inversion: Inversion, state: State, settings: CheckerSettings) -> Checkerboard:
    """The times are linear in the pattern, so errors of the forward theory do not show."""
    grid, prior, own = state.model.grid, inversion.prior, inversion.forward.settings
    cell_km = settings.cell_km or 3 * KM_PER_DEGREE * float(np.diff(grid.latitude).min())
    cell_depth_km = settings.cell_depth_km or 3 * float(
        np.diff(grid.depth_km[1:-1]).min(initial=cell_km)
    )
    truth = prior.unknowns(settings.velocity_percent / 100 * checkers(grid, cell_km, cell_depth_km))
    linear = inversion.linearised(state)
    noise_s = inversion.errors_s if settings.noise_s is None else settings.noise_s
    draws = np.random.default_rng(settings.seed).normal(size=len(linear.weights))
    times_s = linear.design @ truth + noise_s * draws
    penalty = prior.penalty(own.damping, own.smoothing)
    found = solve(linear.design, linear.weights, linear.gathers, times_s, penalty, 0 * truth)
    models = (state.model.with_anomaly(prior.anomaly(unknowns)) for unknowns in (truth, found))
    return Checkerboard(cell_km, cell_depth_km, *models)


def recovery(truth: Floats, found: Floats, n_rays: Ints) -> tuple[float | None, float | None]:
    """Correlation and relative amplitude, over the nodes that rays sample well."""
    truth, found = (values[n_rays >= WELL_SAMPLED_RAYS] for values in (truth, found))
    if len(truth) < 3 or not (truth.std() and found.std()):
        return None, None
    return float(np.corrcoef(truth, found)[0, 1]), float(found @ truth / (truth @ truth))


@dataclass(frozen=True)
class TradeoffPoint:
    varied: str
    damping: float
    smoothing: float
    rms_s: float | None
    holdout_rms_s: float | None
    size_percent: float
    roughness_percent: float
    """Root mean squares of the anomalies and of their second differences."""


def tradeoff(inversion: Inversion, state: State, settings: TradeoffSettings) -> list[TradeoffPoint]:
    prior, own = inversion.prior, inversion.forward.settings
    linear = inversion.linearised(state)
    residuals_s = np.nan_to_num(state.residuals_s) + linear.back_s
    points, is_used = [], linear.weights > 0
    for varied in ("damping", "smoothing"):
        for factor in sorted(set(settings.factors)) if getattr(own, varied) else ():
            weights = {"damping": own.damping, "smoothing": own.smoothing}
            weights[varied] *= factor
            penalty = prior.penalty(**weights)
            step = solve(
                linear.design, linear.weights, linear.gathers, residuals_s, penalty, state.unknowns
            )
            left_s = state.residuals_s + linear.back_s - linear.design @ step
            weighted = linear.gathers.remainder(linear.weights * np.nan_to_num(left_s))
            left_s[is_used] = weighted[is_used] / linear.weights[is_used]
            left_s = inversion.demeaned(left_s)
            size, roughness = prior.size_and_roughness(state.unknowns + step)
            misfits_s = rms(left_s, is_used), rms(left_s, inversion.is_held_out)
            pair = weights["damping"], weights["smoothing"]
            points.append(TradeoffPoint(varied, *pair, *misfits_s, 100 * size, 100 * roughness))
    return points
