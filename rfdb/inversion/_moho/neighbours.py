"""Letting neighbours help a station, as far as the data show that they are alike.

The stations are joined by their shortest spanning tree. Along each link the Moho and Vp/Vs wander a
little, or now and then jump to any value, so a real step survives. On a tree the posterior is
exact, and so is the evidence for each strength of the tie, of which one is no tie at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from rfdb._scipy import sparse, special
from rfdb.inversion._moho.surface import (
    MOHO_KM,
    VP_VS_NODES,
    depth_prior,
    posterior_of,
    prior,
    smoothing,
    vp_vs_prior,
)
from rfdb.numerics import Floats

MAX_NEIGHBOURS = 20

# How far the Moho (km) and Vp/Vs wander in 100 km, and how far one site departs from them.
_WANDERINGS = ((1.5, 0.02), (4.5, 0.04))
_DEPARTURES = ((0.2, 0.008), (1.0, 0.02), (2.2, 0.04))
_UNRELATED_SHARE = 0.6
_JUMP_SPACING_KM, _LEAST_JUMP_SHARE = 300.0, 0.01
# The chance that a neighbour's evidence is simply wrong.
_FAILURE_SHARE = 0.05


@dataclass(frozen=True)
class Pooled:
    posterior: Floats
    predicted: Floats
    """What the neighbours alone would have the station be."""
    tie_probability: float
    """That the stations are related at all."""


def pooled(likelihoods: Sequence[Floats], distances_km: Floats) -> Pooled:
    """For the first station, given the surfaces of all and the distances between them."""
    expected = prior()
    own, *others = (surface / np.sum(surface * expected) for surface in likelihoods)
    if not others:
        return Pooled(posterior_of(own), expected, 0.0)
    surfaces = [own, *((1 - _FAILURE_SHARE) * surface + _FAILURE_SHARE for surface in others)]
    # The sparse routines take a distance of zero for no link.
    tree = sparse.csgraph.minimum_spanning_tree(distances_km + 1e-3)
    order, parents = sparse.csgraph.breadth_first_order(tree, 0, directed=False)
    links = [(child, parents[child], distances_km[child, parents[child]]) for child in order[:0:-1]]

    predictions, log_weights = [expected], [np.log(_UNRELATED_SHARE)]
    tie_share = (1 - _UNRELATED_SHARE) / (len(_WANDERINGS) * len(_DEPARTURES))
    for wandering, departure in product(_WANDERINGS, _DEPARTURES):
        across, down = _transitions(*departure)
        beliefs = [np.ones_like(own), *(across @ surface @ down.T for surface in surfaces[1:])]
        log_scale = _pass_to_root(beliefs, links, wandering)
        prediction = across.T @ (beliefs[0] * expected) @ down
        predictions.append(prediction / prediction.sum())
        log_weights.append(np.log(tie_share * prediction.sum()) + log_scale)
    weighted = special.softmax(log_weights)[:, None, None] * np.array(predictions)
    joint = weighted * own / np.sum(weighted * own)
    return Pooled(joint.sum(axis=0), weighted.sum(axis=0), float(joint[1:].sum()))


def _pass_to_root(
    beliefs: list[Floats], links: Sequence[tuple[int, int, float]], wandering: tuple[float, float]
) -> float:
    """Multiply each child's message into its parent, and return the log of the scale taken out."""
    expected, log_scale = prior(), 0.0
    for child, parent, distance_km in links:
        mean = np.sum(beliefs[child] * expected)
        log_scale += np.log(mean)
        # Rounded, so that links of about one length share their matrices.
        reach = 1.15 ** round(np.log(distance_km / 100 + 1e-4) / 2 / np.log(1.15))
        across, down = _transitions(wandering[0] * reach, wandering[1] * reach)
        jump = 1 - (1 - _LEAST_JUMP_SHARE) * np.exp(-distance_km / _JUMP_SPACING_KM)
        beliefs[parent] *= (1 - jump) * (across @ beliefs[child] @ down.T) / mean + jump
    return log_scale


@cache
def _transitions(moho_std_km: float, vp_vs_std: float) -> tuple[Floats, Floats]:
    """Random steps in Vp/Vs and in depth, as (from, to), that leave the prior as it is."""
    across = smoothing(VP_VS_NODES, VP_VS_NODES, vp_vs_std) * np.sqrt(vp_vs_prior())
    down = smoothing(MOHO_KM, MOHO_KM, moho_std_km) * np.sqrt(depth_prior())
    return across / across.sum(axis=1, keepdims=True), down / down.sum(axis=1, keepdims=True)
