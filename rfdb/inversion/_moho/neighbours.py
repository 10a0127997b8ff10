"""Letting neighbours help a station, as far as the data show that they are alike.

The stations are joined by their shortest spanning tree. Along each link the Moho and Vp/Vs wander a
little, or now and then jump to any value, so a real step survives. On a tree the posterior is
exact, and so is the evidence for each strength of the tie, of which one is no tie at all.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy import special
from scipy.sparse import csgraph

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
# The chance that a station's evidence is simply wrong. A station trusts itself the more.
_OWN_FAILURE_SHARE, _NEIGHBOUR_FAILURE_SHARE = 0.002, 0.05


def pooled(likelihoods: Sequence[Floats], distances_km: Floats) -> tuple[Floats, float]:
    """The posterior of the first station, and the probability that the stations are related."""
    expected = prior()
    own, *others = (surface / np.sum(surface * expected) for surface in likelihoods)
    own = own + _OWN_FAILURE_SHARE
    if not others:
        return posterior_of(own), 0.0
    share = _NEIGHBOUR_FAILURE_SHARE
    surfaces = [own, *((1 - share) * surface + share for surface in others)]
    # The sparse routines take a distance of zero for no link.
    tree = csgraph.minimum_spanning_tree(distances_km + 1e-3)
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    links = [(child, parents[child], distances_km[child, parents[child]]) for child in order[:0:-1]]

    posteriors, log_weights = (
        [posterior_of(own)],
        [np.log(_UNRELATED_SHARE * np.sum(own * expected))],
    )
    tie_share = (1 - _UNRELATED_SHARE) / (len(_WANDERINGS) * len(_DEPARTURES))
    for wandering, departure in product(_WANDERINGS, _DEPARTURES):
        across, down = _transitions(*departure)
        beliefs = [np.ones_like(own), *(across @ surface @ down.T for surface in surfaces[1:])]
        log_scale = _pass_to_root(beliefs, links, wandering)
        joint = own * (across.T @ (beliefs[0] * expected) @ down)
        posteriors.append(joint / joint.sum())
        log_weights.append(np.log(tie_share * joint.sum()) + log_scale)
    weights = special.softmax(log_weights)
    return np.tensordot(weights, posteriors, 1), float(1 - weights[0])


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
