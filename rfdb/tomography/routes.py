"""From the names of phases to the legs that their rays take through the layers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rfdb.numerics import Floats, Ints, Rows, compiled, inlined
from rfdb.tomography.medium import MOHO, WAVES

FIRST, ABOVE, BELOW, REFLECTED, CONVERTED, INCOMING = range(6)

Path = tuple[Floats, Ints, Ints]
"""One ray's points, and the layer and wave of the step that starts at each."""


def route_of(phase: str, codes: Sequence[str]) -> tuple[int, int, int, int] | None:
    """A local phase as (type, first wave, last wave, interface); None if the model lacks it.

    P is the first arrival. Pg stays above the Moho and Pn goes under it. PmP and PmS are reflected
    at the interface m, and Smp is converted there on its way up.
    """
    if phase in ("P", "S", "p", "s", "Pb", "Sb", "P*", "S*"):
        wave = WAVES.index(phase[0].upper())
        return FIRST, wave, wave, 0
    if match := re.fullmatch(r"([PS])([gn])", phase, re.IGNORECASE):
        wave, is_crustal = WAVES.index(match[1].upper()), match[2].lower() == "g"
        if MOHO not in codes:
            return (FIRST, wave, wave, 0) if is_crustal else None
        return ABOVE if is_crustal else BELOW, wave, wave, codes.index(MOHO)
    # PcP and ScS are reflected at the core, so those at the Conrad are written PvcP.
    match = re.fullmatch(r"([PS])(?:v(\w)|([^\Wc]))([PSps])", phase)
    code = match and (match[2] or match[3]).lower()
    if not match or code not in codes:
        return None
    waves = WAVES.index(match[1]), WAVES.index(match[4].upper())
    return REFLECTED if match[4].isupper() else CONVERTED, *waves, codes.index(code)


def last_wave(phase: str) -> str | None:
    """P or S: what a teleseismic phase arrives as."""
    letters = re.findall("[PSps]", phase)
    return letters[-1].upper() if letters else None


@dataclass(frozen=True)
class Rays(Rows):
    """What is to be traced, in Earth-centred kilometres."""

    sources_km: Floats
    """For an incoming wave, a unit vector towards the earthquake."""
    receivers_km: Floats
    routes: Ints
    """Rows as `route_of` gives them."""
    fronts: Floats
    """For an incoming wave, its time at the grid's bottom: a distance in radians, and then the
    coefficients of a cubic in the distance beyond that."""


@dataclass(frozen=True)
class Paths:
    """Traced rays, from source to receiver. One that does not exist has no points."""

    starts: Ints
    """Where each ray's points begin, and at last where they end."""
    points_km: Floats
    layers: Ints
    waves: Ints
    """Both are of the step that starts at each point."""

    @classmethod
    def joined(cls, rays: Sequence[Path]) -> Self:
        starts = np.cumsum([0] + [len(points_km) for points_km, _, _ in rays])
        return cls(starts, *(np.concatenate(column) for column in zip(*rays, strict=True)))


@compiled
def deepest_layers(route: Ints, source: int, receiver: int, n_layers: int) -> tuple[int, int]:
    """The range of layers in which a ray may bottom. The quickest of those rays counts."""
    kind, interface, lower = route[0], route[3], max(source, receiver)
    if kind == FIRST:
        return lower, n_layers
    if kind == ABOVE:
        # An earthquake just under the model's Moho may still have a pick that is called Pg.
        return lower, max(interface, lower) + 1
    if kind == BELOW:
        return max(lower, interface + 1), n_layers
    if kind == REFLECTED:
        return interface, interface + (lower <= interface)
    if kind == CONVERTED:
        return lower, lower + (receiver <= interface < source)
    return n_layers - 1, n_layers


@compiled
def legs_of(route: Ints, source: int, receiver: int, deepest: int) -> Ints:
    """Rows of layer, wave, and the layer on whose floor the leg ends; −1 at the receiver."""
    kind, interface = route[0], route[3]
    n_down = deepest - source + (kind == REFLECTED)
    legs = np.empty((n_down + deepest - receiver + 1, 3), np.int64)
    for i in range(len(legs)):
        is_down = i < n_down
        layer = source + i if is_down else deepest - (i - n_down)
        is_first = layer > interface if kind == CONVERTED else is_down
        legs[i, 0], legs[i, 1] = layer, route[1] if is_first else route[2]
        legs[i, 2] = layer if is_down else layer - 1
    legs[-1, 2] = -1
    return legs


@inlined
def segment(points: Floats, i: int) -> tuple[float, float, float, float]:
    """The middle and the length of the step from a point to the next."""
    dx, dy = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
    dz = points[i + 1, 2] - points[i, 2]
    length_km = math.sqrt(dx * dx + dy * dy + dz * dz)
    return points[i, 0] + dx / 2, points[i, 1] + dy / 2, points[i, 2] + dz / 2, length_km


@inlined
def incoming_time(
    front: Floats, towards: Floats, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """An incoming wave's time at a point of the grid's bottom, and its gradient along that."""
    radius = math.sqrt(x * x + y * y + z * z)
    cosine = (towards[0] * x + towards[1] * y + towards[2] * z) / radius
    beyond = math.acos(min(max(cosine, -1.0), 1.0)) - front[0]
    time_s = front[1] + beyond * (front[2] + beyond * (front[3] + beyond * front[4]))
    slope = front[2] + beyond * (2 * front[3] + 3 * beyond * front[4])
    scale, along = slope / (radius * math.sqrt(max(1 - cosine**2, 1e-12))), cosine / radius
    return (
        time_s,
        scale * (along * x - towards[0]),
        scale * (along * y - towards[1]),
        scale * (along * z - towards[2]),
    )
