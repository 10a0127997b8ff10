"""How a station's earthquakes cover the compass, and the terms in back-azimuth of its traces."""

from dataclasses import dataclass

import numpy as np

from rfdb.earth.axes import azimuth_within
from rfdb.numerics import Floats, Ints

TERMS = ("constant", "cos", "sin", "cos2", "sin2")
"""Of the back-azimuth: 1, cos φ, sin φ (period 360°), cos 2φ and sin 2φ (period 180°)."""


def largest_gap_deg(back_azimuth_deg: Floats) -> float:
    """The widest sector without an earthquake; 360 if they all come from one direction."""
    ordered = np.sort(back_azimuth_deg % 360)
    return float(np.diff(ordered, append=ordered[0] + 360).max())


def bin_numbers(back_azimuth_deg: Floats, width_deg: float) -> Ints:
    """Bins start at north. A value that single precision left just short of an edge is on it."""
    return (azimuth_within(np.round(back_azimuth_deg, 3)) // width_deg).astype(int)


def design(back_azimuth_deg: Floats) -> Floats:
    """The value of each of `TERMS` at each back-azimuth."""
    angle = np.radians(back_azimuth_deg)
    waves = [wave(order * angle) for order in (1, 2) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(angle), *waves])


def _bin_weights(back_azimuth_deg: Floats, width_deg: float) -> Floats:
    bins = bin_numbers(back_azimuth_deg, width_deg)
    weights = 1 / np.bincount(bins)[bins]
    return np.asarray(weights / weights.sum())


def coverage(back_azimuth_deg: Floats, bin_width_deg: float) -> float:
    """From 1, for bins all round, to 0 where the terms cannot be told apart.

    The worst-known mix of terms has 1/coverage times the error that evenly spread bins would give.
    """
    columns = design(back_azimuth_deg) * np.sqrt([1, 2, 2, 2, 2])
    normal = (columns.T * _bin_weights(back_azimuth_deg, bin_width_deg)) @ columns
    return float(np.sqrt(np.clip(np.linalg.eigvalsh(normal)[0], 0, 1)))


@dataclass(frozen=True)
class Harmonics:
    """Arrays are (term, time)."""

    terms: Floats
    standard_errors: Floats | None


def harmonics(
    samples: Floats,
    back_azimuth_deg: Floats,
    bin_width_deg: float = 10.0,
    n_draws: int = 200,
    seed: int = 0,
) -> Harmonics:
    """Fit `TERMS` to traces (trace, time), each at its own back-azimuth, with equal weight a bin.

    The bootstrap resamples the traces' residuals. Resampling the traces themselves would lose
    the lone earthquakes of a sector, and with them the fit.
    """
    columns, root = design(back_azimuth_deg), np.sqrt(_bin_weights(back_azimuth_deg, bin_width_deg))
    if len(samples) <= len(TERMS) or coverage(back_azimuth_deg, bin_width_deg) < 1e-6:
        raise ValueError("five terms need six traces, from five back-azimuths at least")
    solver = np.linalg.pinv(columns * root[:, None]) * root
    terms = solver @ samples
    if n_draws < 2:
        return Harmonics(terms, None)
    # The fit absorbs part of each trace's noise, and all of it where a trace stands alone.
    leaving = np.eye(len(samples)) - columns @ solver
    left = np.linalg.norm(leaving, axis=1)
    telling = left > 0.3 * left.max()
    noise = (leaving @ samples)[telling] / left[telling, None]
    noise -= noise.mean(axis=0)
    noise *= np.sqrt(len(noise) / max(len(noise) - 1, 1))
    rng, power = np.random.default_rng(seed), np.zeros_like(terms)
    for _ in range(n_draws):
        power += (solver @ noise[rng.integers(len(noise), size=len(samples))]) ** 2
    return Harmonics(terms, np.sqrt(power / n_draws))
