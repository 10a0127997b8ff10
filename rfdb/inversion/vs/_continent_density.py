"""The prior density of a continent's layers: a cover, a crystalline crust and a mantle.

The cover is the layers at the top that are slower than rock, and the mantle starts with the first
layer that is fast enough. Each part has a number of layers, whose interfaces lie anywhere in it.
The crust's mean Vp and Vp/Vs are those of continents, however many layers it has. Its contrasts
are mostly small, but have heavy tails. The Moho is a clear rise of Vs.
"""

import numpy as np

from rfdb.inversion.vs._guide import MOHO_STEP_KM
from rfdb.inversion.vs._layer_moves import GRADIENT, LOG_VS, TIME_RATIO, layer_values, layers_in
from rfdb.inversion.vs._materials import (
    ICE_VP_KM_S,
    ICE_VS_KM_S,
    MANTLE_KM_S,
    ROCK_KM_S,
    is_ice,
    mudrock_excess_km_s,
)
from rfdb.numerics import Floats, compiled, inlined

# Each is a mixture of two Gaussians: the first's share, and then each one's mean and spread.
Mixture = tuple[float, float, float, float, float]
MEAN_LOG_VP: Mixture = (0.9, float(np.log(6.35)), 0.03, float(np.log(6.2)), 0.07)
MEAN_LOG_RATIO: Mixture = (0.9, float(np.log(1.76)), 0.035, float(np.log(1.8)), 0.06)
CRUST_CONTRAST: Mixture = (0.7, 0.01, 0.025, 0.03, 0.09)
RATIO_CONTRAST: Mixture = (0.8, 0.003, 0.015, 0.0, 0.04)
COVER_CONTRAST: Mixture = (0.7, 0.3, 0.25, 0.6, 0.6)
COVER_LOG_EXCESS: Mixture = (0.9, 0.0, 0.15, 0.0, 0.4)
LID_LOG_VS: Mixture = (0.8, float(np.log(4.5)), 0.025, float(np.log(4.4)), 0.06)
MANTLE_LOG_VS: Mixture = (0.8, float(np.log(4.47)), 0.035, float(np.log(4.3)), 0.07)
MANTLE_LOG_RATIO: Mixture = (0.9, float(np.log(1.79)), 0.02, float(np.log(1.8)), 0.04)

COVER_KM, COVER_VS_KM_S = (0.02, 14.0), (0.2, ROCK_KM_S)
VS_KM_S, SLOWEST_ROCK_KM_S, SLOWEST_MANTLE_KM_S = (0.1, 5.2), 2.2, 3.6
VP_VS = (1.45, 10.0)
THINNEST_CRUST_KM = 4.0
LAST_LAYER_KM = (10.0, 30.0)
"""How far the last layer, which is the half-space, reaches below the deepest possible interface."""
ICE_SHARE = 0.8
# Without these, the mantle could pass for a fast lower crust on a Moho that makes no conversion.
LOWEST_CRUST_KM, LEAST_MOHO_RISE, MOHO_RISE_EDGE = 6.0, 0.09, 0.015
FAST_CRUST_KM_S, FAST_CRUST_KM2_S = 3.85, 3.0

_THICKNESS, _VS, _VP_VS = range(3)
_ICE_AREA = float(np.prod(np.diff(np.log([ICE_VS_KM_S, ICE_VP_KM_S]))))
_LOG_COVER_SPAN = float(np.log(COVER_KM[1] / COVER_KM[0]))


@inlined
def _density(value: float, law: Mixture) -> float:
    first = law[0] / law[2] * np.exp(-(((value - law[1]) / law[2]) ** 2) / 2)
    second = (1 - law[0]) / law[4] * np.exp(-(((value - law[3]) / law[4]) ** 2) / 2)
    return float((first + second) / np.sqrt(2 * np.pi))


@inlined
def parts_of(layers: Floats, n: int) -> tuple[int, int]:
    """The numbers of layers above the crystalline crust, and above the mantle."""
    n_cover = 0
    while n_cover < n and layers[n_cover, LOG_VS] < np.log(ROCK_KM_S):
        n_cover += 1
    n_above = n_cover
    while n_above < n and layers[n_above, LOG_VS] < np.log(MANTLE_KM_S):
        n_above += 1
    return n_cover, n_above


@inlined
def _of_interfaces(n_layers: int, thickness_km: float) -> float:
    """The density of the interfaces that cut a part into layers."""
    density = 1.0
    for count in range(1, n_layers):
        density *= count / thickness_km
    return density


@inlined
def _of_cover(
    layers: Floats, values: Floats, n_cover: int, cover_km: float, may_have_ice: bool
) -> float:
    if not n_cover:
        return 1.0
    density = (COVER_KM[0] < cover_km < COVER_KM[1]) / (cover_km * _LOG_COVER_SPAN)
    for i in range(n_cover):
        vs, vp_vs = values[i, _VS], values[i, _VP_VS]
        if i == n_cover - 1:
            own = (vs > COVER_VS_KM_S[0]) * vs / (COVER_VS_KM_S[1] - COVER_VS_KM_S[0])
        else:
            own = _density(layers[i + 1, LOG_VS] - layers[i, LOG_VS], COVER_CONTRAST)
        log_excess = np.log(vs * (vp_vs - 1) / mudrock_excess_km_s(vs))
        own *= _density(log_excess, COVER_LOG_EXCESS) * vp_vs / (vp_vs - 1)
        if may_have_ice and i == 0:
            own = (1 - ICE_SHARE) * own + ICE_SHARE * is_ice(vs, vs * vp_vs) / _ICE_AREA
        density *= own
    return density * _of_interfaces(n_cover, cover_km)


@inlined
def _of_crust(layers: Floats, values: Floats, first: int, end: int, total_km: float) -> float:
    density, log_vp, log_ratio, ratio_above = 1.0, 0.0, 0.0, 0.0
    for i in range(first, end):
        ratio = np.log(values[i, _VP_VS])
        log_vp += values[i, _THICKNESS] / total_km * (layers[i, LOG_VS] + ratio)
        log_ratio += values[i, _THICKNESS] / total_km * ratio
        if i > first:
            density *= _density(layers[i, LOG_VS] - layers[i - 1, LOG_VS], CRUST_CONTRAST)
            density *= _density(ratio - ratio_above, RATIO_CONTRAST)
            density *= layers[i, LOG_VS] > np.log(SLOWEST_ROCK_KM_S)
        ratio_above = ratio
    density *= _density(log_vp, MEAN_LOG_VP) * _density(log_ratio, MEAN_LOG_RATIO)
    return density * _of_interfaces(end - first, total_km)


@inlined
def _of_mantle(layers: Floats, values: Floats, first: int, end: int, total_km: float) -> float:
    density = _of_interfaces(end - first, total_km)
    for i in range(first, end):
        density *= _density(layers[i, LOG_VS], MANTLE_LOG_VS if i > first else LID_LOG_VS)
        density *= _density(np.log(values[i, _VP_VS]), MANTLE_LOG_RATIO)
        density *= layers[i, LOG_VS] > np.log(SLOWEST_MANTLE_KM_S)
    return density


@inlined
def _of_moho(layers: Floats, values: Floats, n_above: int) -> float:
    """A factor up to 1, which is less for a weak Moho and for much crust that is nearly mantle."""
    left_km, rise, excess_km2_s = LOWEST_CRUST_KM, 0.0, 0.0
    for i in range(n_above - 1, -1, -1):
        part_km = min(left_km, values[i, _THICKNESS])
        rise += part_km / LOWEST_CRUST_KM * (layers[n_above, LOG_VS] - layers[i, LOG_VS])
        left_km -= part_km
        excess_km2_s += values[i, _THICKNESS] * max(values[i, _VS] - FAST_CRUST_KM_S, 0.0)
    weakness = np.exp((LEAST_MOHO_RISE - rise) / MOHO_RISE_EDGE)
    return float(np.exp(-excess_km2_s / FAST_CRUST_KM2_S) / (1 + weakness))


@compiled
def log_densities(
    states: Floats,
    n_nuisances: int,
    count_weights: Floats,
    moho_probabilities: Floats,
    deepest_km: float,
    may_have_ice: bool,
) -> Floats:
    """`count_weights` has a row for each part, by its number of layers.

    The mantle's interfaces lie above `deepest_km`. If it has none, that is zero.
    """
    found, values = np.full(len(states), -np.inf), np.empty((states.shape[1] // 4, 3))
    for row in range(len(states)):
        layers, n = layers_in(states, row, n_nuisances)
        n_cover, n_above = parts_of(layers, n)
        density = count_weights[0, n_cover] * count_weights[1, n_above - n_cover]
        density *= count_weights[2, n - n_above]
        cover_km = moho_km = top_km = squares = 0.0
        for i in range(n):
            thickness_km, vs, vp_vs, jacobian = layer_values(layers, i)
            values[i, _THICKNESS], values[i, _VS], values[i, _VP_VS] = thickness_km, vs, vp_vs
            squares += layers[i, GRADIENT] ** 2
            cover_km += thickness_km * (i < n_cover)
            moho_km += thickness_km * (i < n_above)
            top_km += thickness_km * (i < n - 1)
            is_possible = VS_KM_S[0] < vs < VS_KM_S[1] and VP_VS[0] < vp_vs < VP_VS[1]
            density *= jacobian * (is_possible and thickness_km > 0 and layers[i, TIME_RATIO] > 0)
        beyond_km = values[n - 1, _THICKNESS] + (top_km - deepest_km if deepest_km else 0.0)
        if not (
            density > 0
            and cover_km + THINNEST_CRUST_KM < moho_km < MOHO_STEP_KM * len(moho_probabilities)
            and LAST_LAYER_KM[0] < beyond_km < LAST_LAYER_KM[1]
            and (top_km < deepest_km or not deepest_km)
        ):
            continue
        density *= moho_probabilities[int(moho_km / MOHO_STEP_KM)] * _of_moho(
            layers, values, n_above
        )
        density *= _of_cover(layers, values, n_cover, cover_km, may_have_ice)
        density *= _of_crust(layers, values, n_cover, n_above, moho_km - cover_km)
        density *= _of_mantle(layers, values, n_above, n, deepest_km - moho_km)
        found[row] = np.log(density) - (squares + n * np.log(2 * np.pi)) / 2
    return found
