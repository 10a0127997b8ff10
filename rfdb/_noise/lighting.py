"""Finding the directions along which no noise travels.

If all noise comes from one sector, a path that lies outside it by an angle Δ records the wave from
the sector's edge. That wave is clear, and seems faster by 1/cos Δ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rfdb._noise.reference import Sample
from rfdb._noise.ridges import Ridge
from rfdb.numerics import Bools, Floats

FEWEST_PAIRS = 8
"""Fewer cannot show how the velocity depends on the direction."""

_AXES_RAD = np.radians(np.arange(0, 180, 4.0))
# A wider sector changes velocities no more than anisotropy may.
_HALF_WIDTHS_RAD = np.radians(np.arange(0, 64, 4.0))
_BAND_STEPS, _FEWEST_BANDS = 7, 3
_LARGEST_MISFIT, _TRUE_WAVE_COST = 0.2, 0.02
# Of the sector over the same velocity in all directions: its misfit, and the log of its odds.
_MISFIT_SHARE, _LEAST_LOG_ODDS = 0.75, 7.0
_SMALL_EXCESS, _LARGE_EXCESS = 0.05, 0.35
# The mean of the pairs' asymmetries as vectors. Sources on half of the horizon give 0.64.
_LEAST_FLOW = 0.35

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Lighting:
    """The sector that noise travels along, by period. It is infinitely wide if none is found."""

    axis_rad: Floats
    half_width_rad: Floats

    def margin_rad(self, heading_deg: float) -> Floats:
        return np.asarray(self.half_width_rad - _angle_rad(np.radians(heading_deg), self.axis_rad))


def is_lit(ridge: Ridge, margin_rad: Floats) -> Bools:
    """Whether the sources that add up in phase all lie inside the sector."""
    return np.asarray(margin_rad * np.sqrt(2 * np.pi * ridge.group_time_s / ridge.period_s) > 1)


def find_lighting(sample: Sample, heading_deg: Floats) -> Lighting:
    """From the group velocities, which have no branches, in bands of periods."""
    slowness = np.log(sample.usual_group_km_s / sample.group_km_s)
    is_good = sample.is_good & np.isfinite(slowness)
    outside_rad = (
        _angle_rad(np.radians(heading_deg), _AXES_RAD[:, None, None]) - _HALF_WIDTHS_RAD[:, None]
    ).reshape(-1, len(heading_deg))
    shares, found = {}, {}
    for centre in range(0, len(sample.period_s), _BAND_STEPS // 2):
        band = slice(max(centre - _BAND_STEPS, 0), centre + _BAND_STEPS + 1)
        used = is_good[:, band].sum(axis=1) >= _BAND_STEPS
        if used.sum() >= FEWEST_PAIRS:
            observed = np.mean(slowness[used, band], axis=1, where=is_good[used, band])
            asymmetry = np.mean(sample.asymmetry[used, band], axis=1, where=is_good[used, band])
            shares[centre], excess = _misfit_shares(observed, outside_rad[:, used])
            # A basin can mimic a small excess, so the stronger sides must point the same way.
            flow = np.mean(asymmetry * np.exp(1j * np.radians(heading_deg[used])))
            is_along = _angle_rad(float(np.angle(flow)), _AXES_RAD) < np.radians(20)
            is_borne_out = np.repeat(is_along & (abs(flow) > _LEAST_FLOW), len(_HALF_WIDTHS_RAD))
            is_telling = excess > np.where(is_borne_out, _SMALL_EXCESS, _LARGE_EXCESS)
            own = np.where(is_telling, shares[centre], 1)
            if own.min() < min(_MISFIT_SHARE, np.exp(-_LEAST_LOG_ODDS / used.sum())):
                found[centre] = int(own.argmin())
    axis_rad, half_width_rad = np.zeros(len(sample.period_s)), np.full(len(sample.period_s), np.inf)
    for index in range(len(sample.period_s)) if len(found) >= _FEWEST_BANDS else ():
        # Where the paths are too short to prove a sector, they must disprove the nearest one.
        sector, share = _nearest(found, index), _nearest(shares, index)
        if share[sector] < 1.1:
            axis, width = divmod(sector, len(_HALF_WIDTHS_RAD))
            axis_rad[index], half_width_rad[index] = _AXES_RAD[axis], _HALF_WIDTHS_RAD[width]
    return Lighting(axis_rad, half_width_rad)


def _nearest(by_index: Mapping[int, _Value], index: int) -> _Value:
    return by_index[min(by_index, key=lambda own: abs(own - index))]


def _misfit_shares(observed: Floats, outside_rad: Floats) -> tuple[Floats, Floats]:
    """Each sector's misfit to the log slownesses, over that of one velocity in all directions,
    and the excess of log velocity that it predicts and that three pairs or more do have.
    """
    predicted = np.log(np.maximum(np.cos(np.maximum(outside_rad, 0)), 0.1))
    is_inside = predicted > -0.02
    in_order = np.sort(np.where(is_inside, observed, np.inf), axis=1)
    n_inside = is_inside.sum(axis=1, keepdims=True)
    off = observed - np.take_along_axis(in_order, n_inside // 2, axis=1)
    # Weak sources outside the sector may give a path its true wave after all.
    misfits = np.minimum(np.abs(off - predicted), np.abs(off) + _TRUE_WAVE_COST)
    misfit = np.minimum(misfits, _LARGEST_MISFIT).mean(axis=1)
    plain = np.minimum(np.abs(observed - np.median(observed)), _LARGEST_MISFIT).mean()
    excess = np.sort(np.minimum(-predicted, -off), axis=1)[:, -3]
    return misfit / max(plain, 1e-3), excess


def _angle_rad(first_rad: Floats | float, second_rad: Floats) -> Floats:
    """Between two lines, whichever way along them."""
    return np.asarray(np.abs((first_rad - second_rad + np.pi / 2) % np.pi - np.pi / 2))
