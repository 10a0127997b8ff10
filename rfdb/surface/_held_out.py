"""Checks of a map against paths that it was not given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import sparse
from rfdb.numerics import STD_PER_MAD, Floats, Ints
from rfdb.surface._evidence import LinearModel, Size

_N_GROUPS, _ENOUGH_STATIONS, _ENOUGH_PATHS, _LEAST_STATIONS = 8, 120, 12_000, 16
DAMPINGS = (6.0, 3.3, 1.8, 1.0)
_AS_GOOD_SIGMA = 1.5


@dataclass(frozen=True)
class Gain:
    """Of one map over another."""

    percent: float
    """By how much its loss is lower."""
    n_sigma: float
    """That over its standard error."""


def _error_of_sum(values: Floats, ends: Ints) -> float:
    """Paths that share a station are not independent (Aronow, Samii and Assenova 2015)."""
    centred = values - values.mean()
    by_station = np.bincount(ends.ravel(), np.tile(centred, 2))
    return float(
        np.sqrt(max(by_station @ by_station - centred @ centred, centred @ centred, 1e-300))
    )


def gain_in_misfit(residuals: Floats, rival_residuals: Floats, ends: Ints) -> Gain:
    """Squares are capped, so that no one path decides. `ends` are stations, as (end, path)."""
    limit = (3 * STD_PER_MAD * np.median(np.abs(rival_residuals))) ** 2
    rival_losses = np.minimum(rival_residuals**2, limit)
    gains = rival_losses - np.minimum(residuals**2, limit)
    percent = 100 * gains.sum() / max(rival_losses.sum(), 1e-300)
    return Gain(float(percent), float(gains.sum() / _error_of_sum(gains, ends)))


def losses_at_new_stations(
    parts: Sequence[sparse.csr_array],
    priors: Sequence[Sequence[Size]],
    data: Floats,
    errors: Floats,
    ends: Ints,
) -> tuple[Floats, Ints]:
    """How badly each prior predicts the paths of held-out stations, as (prior, path).

    Also returns which paths those are. There are none if the stations are few.
    """
    n_stations = ends.max() + 1
    if n_stations < _LEAST_STATIONS:
        return np.empty((len(priors), 0)), np.empty(0, int)
    groups, rows, losses = np.random.default_rng(0).permutation(n_stations) % _N_GROUPS, [], []
    for group in range(_N_GROUPS):
        is_held = (groups[ends] == group).any(axis=0)
        rows.append(np.flatnonzero(is_held & np.isfinite(errors)))
        model = LinearModel(parts, np.where(is_held, np.inf, errors))
        scores = [model.fit(data, sizes, Size(1.0)).residuals / errors for sizes in priors]
        losses.append(np.hypot(1, np.array(scores)[:, rows[-1]]))
        del model
        if np.sum(groups <= group) >= _ENOUGH_STATIONS or sum(map(len, rows)) >= _ENOUGH_PATHS:
            break
    return np.hstack(losses), np.concatenate(rows)


def strongest_dampings(losses: Floats, ends: Ints) -> Floats:
    """For each map, the strongest damping that predicts about as well as the best of all.

    `losses` is (map, damping, path). A map that never does so gets zero. This is the rule of
    Breiman et al. (1984), with the totals interpolated between `DAMPINGS`.
    """
    totals = losses.sum(axis=2)
    best = np.unravel_index(totals.argmin(), totals.shape)
    limit = totals[best] + _AS_GOOD_SIGMA * _error_of_sum(losses[best], ends)
    dampings = np.zeros(len(totals))
    for number, own in enumerate(totals):
        if (own <= limit).any():
            first = int(np.argmax(own <= limit))
            pair = [first, max(first - 1, 0)]
            dampings[number] = np.exp(np.interp(limit, own[pair], np.log(DAMPINGS)[pair]))
    return dampings
