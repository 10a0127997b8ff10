"""The models that are fitted, and their priors.

A model is a vector whose elements each have a standard normal prior. It holds the size and
rotation of the data, the basement's Vs, the cover, and then the interfaces, the Moho first.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rfdb._scipy import special
from rfdb.inversion._moho.continuation import DEPTH, N_INTERFACE_COLUMNS, STEP, WIDTH
from rfdb.numerics import Floats

CoverName = Literal["rock", "sediment", "two sediments", "ice", "ice on sediment"]
Source = Literal["records", "R", "Q"]

COVER_SIZES: dict[CoverName, int] = {
    "rock": 0,
    "sediment": 5,
    "two sediments": 8,
    "ice": 3,
    "ice on sediment": 5,
}
N_SITE = 3

# Means and standard deviations, of the logarithm of the depth, of Vp/Vs and of the step in Vs.
MOHO_PRIOR = np.array([[np.log(39.0), 1.76, 0.68, 0.0], [0.35, 0.065, 0.22, 1.0]])
OTHER_PRIOR = np.array([[np.log(17.0), 1.75, 0.12, 0.0], [0.7, 0.08, 0.24, 1.0]])
WIDTH_RANGE_KM = (0.15, 3.0)
MANTLE_STEP_KM_S = (-0.05, 0.14)

# Deconvolving single records shrinks them, and other programs scale their traces in many ways.
_LOG_SCALE: dict[Source, tuple[float, float]] = {
    "records": (0.0, 0.1),
    "R": (-0.1, 0.3),
    "Q": (-0.2, 0.5),
}
_ICE = (3.85, 1.94, 0.92)
_GRADIENT_STEPS = 5


@dataclass(frozen=True)
class Shape:
    """What a model's vector holds."""

    cover: CoverName
    n_interfaces: int

    @property
    def n_above(self) -> int:
        """The number of elements before those of the interfaces."""
        return N_SITE + COVER_SIZES[self.cover]


def scales_and_tilts(x: Floats, source: Source) -> tuple[Floats, Floats]:
    """The data's size over the true one, and the tangent of their rotation over the slowness."""
    mean, std = _LOG_SCALE[source]
    return np.exp(mean + std * x[:, 0]), (source == "Q") * (6.5 + 2.5 * x[:, 1])


def interfaces_of(x: Floats, shape: Shape) -> Floats:
    """As (model, interface, column)."""
    own = x[:, shape.n_above :].reshape(len(x), shape.n_interfaces, N_INTERFACE_COLUMNS)
    values = own * OTHER_PRIOR[1] + OTHER_PRIOR[0]
    values[:, :1] = own[:, :1] * MOHO_PRIOR[1] + MOHO_PRIOR[0]
    values[..., DEPTH] = np.exp(values[..., DEPTH])
    values[..., WIDTH] = _between(*WIDTH_RANGE_KM, values[..., WIDTH])
    return np.asarray(values)


def interface_elements(values: Floats, is_moho: bool) -> Floats:
    """The inverse of `interfaces_of`, for rows of one interface."""
    mean, std = MOHO_PRIOR if is_moho else OTHER_PRIOR
    logged = np.array(values, float)
    logged[..., DEPTH] = np.log(logged[..., DEPTH])
    low, high = WIDTH_RANGE_KM
    logged[..., WIDTH] = special.ndtri(np.log(logged[..., WIDTH] / low) / np.log(high / low))
    return np.asarray((logged - mean) / std)


def without_moho(x: Floats, shape: Shape) -> Floats:
    """The same model, with a Moho whose step is zero."""
    changed = x.copy()
    if shape.n_interfaces:
        changed[shape.n_above + STEP] = -MOHO_PRIOR[0, STEP] / MOHO_PRIOR[1, STEP]
    return changed


def cover_layers(x: Floats, cover: CoverName) -> Floats:
    """As (model, layer, column), with the basement last."""
    own = x[:, N_SITE:].T
    vs = 3.5 + 0.2 * x[:, 2]
    layers = []
    if cover == "sediment":
        layers = _graded_sediment(own, _GRADIENT_STEPS)
    elif cover == "two sediments":
        top_vs = _between(0.15, 2.2, own[6])
        layers = [_sediment(_between(0.1, 3.0, own[5]), top_vs, own[7], own[4])]
        layers += _graded_sediment(own, 3, least_vs=top_vs)
    elif cover != "rock":
        layers = [_ice(own)]
        if cover == "ice on sediment":
            layers.append(
                _sediment(_between(0.03, 1.2, own[3]), _between(0.6, 2.9, own[4]), 0 * vs, 0 * vs)
            )
    basement = [0 * vs, 1.73 * vs, vs, _density(1.73 * vs), 0 * vs]
    return np.ascontiguousarray(np.transpose([*layers, basement], (2, 0, 1)))


def _between(low: float | Floats, high: float, x: Floats) -> Floats:
    """A value whose logarithm is uniform between the limits."""
    return np.asarray(low * (high / low) ** special.ndtr(x))


def _graded_sediment(x: Floats, n_steps: int, least_vs: float | Floats = 0.3) -> list[list[Floats]]:
    """Steps of equal S time, in which Vs rises steadily with depth."""
    time_s = _between(0.12, 5.5, x[0])
    bottom_vs = least_vs + (3.1 - least_vs) * special.ndtr(x[1])
    # A uniform layer is common, so the prior favours small gradients.
    log_rise = np.log(bottom_vs / (0.6 * least_vs)) * special.ndtr(x[2]) ** 2
    heights = 1 - (np.arange(n_steps)[:, None] + 0.5) / n_steps
    columns = _sediment(time_s / n_steps, bottom_vs * np.exp(-log_rise * heights), x[3], x[4])
    return [list(step) for step in zip(*columns, strict=True)]


def _sediment(time_s: Floats, vs: Floats, x_vp: Floats, x_loss: Floats) -> list[Floats]:
    """Vp scatters about the mudrock line, 1.36 + 1.16 Vs, and Q rises with Vs."""
    vp = vs + (1.36 + 0.16 * vs + 0.04 * vs**2) * np.exp(0.17 * x_vp)
    return [time_s * vs, vp, vs, _density(vp), np.exp(x_loss) / (15 + 35 * vs)]


def _ice(x: Floats) -> list[Floats]:
    vp, vs = _ICE[0] * (1 + 0.015 * x[1]), _ICE[1] * (1 + 0.02 * x[2])
    return [0.2 + 4.6 * special.ndtr(x[0]), vp, vs, _ICE[2] + 0 * vp, 0.005 + 0 * vp]


def _density(vp: Floats) -> Floats:
    """The Nafe-Drake curve, as Brocher (2005) fitted it."""
    return vp * (1.6612 + vp * (-0.4721 + vp * (0.0671 + vp * (-0.0043 + vp * 0.000106))))
