"""The grid of Moho depth and Vp/Vs on which stations hold and share their evidence.

A surface is an array of (Vp/Vs, depth). It is made for one P velocity of the crust.
"""

import numpy as np

from rfdb.inversion._moho.continuation import VP_VS
from rfdb.inversion._moho.models import MOHO_PRIOR
from rfdb.numerics import Floats, regular_axis

MOHO_KM = regular_axis(10, 90, 0.5)
"""Below the station."""
VP_VS_NODES = regular_axis(1.56, 2.02, 0.02)

# Relative frequencies of Moho depths on land, with room for the plateaus where many arrays stand.
_DEPTHS_KM, _FREQUENCIES = (
    (10, 19, 27, 45, 56, 70, 80, 90),
    (0.04, 0.1, 1, 1, 0.55, 0.35, 0.08, 0.01),
)


def depth_prior() -> Floats:
    frequencies = np.interp(MOHO_KM, _DEPTHS_KM, _FREQUENCIES)
    return np.asarray(frequencies / frequencies.sum())


def vp_vs_prior() -> Floats:
    mean, std = MOHO_PRIOR[:, VP_VS]
    frequencies = np.exp(-(((VP_VS_NODES - mean) / std) ** 2) / 2)
    return np.asarray(frequencies / frequencies.sum())


def prior() -> Floats:
    return np.outer(vp_vs_prior(), depth_prior())


def posterior_of(likelihood: Floats) -> Floats:
    weighted = likelihood * prior()
    return np.asarray(weighted / weighted.sum())


def smoothing(to: Floats, of: Floats, std: float | Floats) -> Floats:
    """The matrix that convolves values at the regular nodes `of` with a Gaussian."""
    exponents = np.maximum(-(((to[:, None] - of) / std) ** 2) / 2, -200)
    return np.asarray(np.exp(exponents) * (of[1] - of[0]) / (std * np.sqrt(2 * np.pi)))
