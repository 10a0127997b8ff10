"""The default prior: a continent of six layers, or of a free number."""

import numpy as np

from rfdb.inversion.sampling.space import Space
from rfdb.inversion.vs._continent_density import (
    LAST_LAYER_KM,
    THINNEST_CRUST_KM,
    VP_VS,
    log_densities,
    parts_of,
)
from rfdb.inversion.vs._guide import MOHO_KM, Guide
from rfdb.inversion.vs._layer_moves import (
    GRADIENT,
    coordinates,
    layer_moves,
    layer_values,
    layers_in,
    move_layers,
    rock_gradient,
)
from rfdb.inversion.vs._layered import LayeredPrior
from rfdb.inversion.vs._materials import (
    N_LOSSES,
    ROCK_KM_S,
    is_ice,
    mudrock_excess_km_s,
    natural_media,
)
from rfdb.inversion.vs.space import parameter_names
from rfdb.numerics import Floats, Ints, compiled, inlined

_N_FIXED = 6
# The most layers of the cover, of the crystalline crust and of the mantle.
_MOST_LAYERS = (4, 10, 6)
# Each further layer of a part is less likely by this factor.
_FURTHER_LAYER = 0.8
_COVER_WEIGHTS = {
    "rock": (0.6, 0.25, 0.1, 0.04, 0.01),
    "cover": (0.04, 0.3, 0.3, 0.22, 0.14),
    "unknown": (0.4, 0.25, 0.17, 0.11, 0.07),
}
_FREE_BOTTOM_KM = 120.0
_STEEPEST = 1.4


class ContinentPrior(LayeredPrior):
    """With a free number of layers, a model has room for the most. Absent ones have no thickness.

    They lie just above the Moho and just above the last layer, so the mantle's place is fixed.
    """

    def __init__(
        self,
        guide: Guide,
        is_free: bool,
        bottom_km: float = _FREE_BOTTOM_KM,
        n_nuisances: int = N_LOSSES,
    ) -> None:
        self.guide, self.is_free, self.n_nuisances = guide, is_free, n_nuisances
        self.n_layers = sum(_MOST_LAYERS) if is_free else _N_FIXED
        self.mantle_layer = sum(_MOST_LAYERS[:2]) + 1 if is_free else _N_FIXED
        self.names = parameter_names(self.n_layers)
        self.deep_moho_km = guide.deep_moho_km
        self.bottom_km = bottom_km if is_free else float(10 * np.ceil(guide.moho_km[1] / 10) + 30)
        self.deepest_km = bottom_km - LAST_LAYER_KM[0] if is_free else 0.0
        self.space = Space.of([(0, 700), (0.02, 6), (0.02, 6), VP_VS] * self.n_layers)
        self.moves = layer_moves(n_nuisances, is_free)
        self.moho_probabilities = guide.moho_probabilities()
        self.count_weights = np.zeros((3, self.n_layers + 1))
        kind = "unknown" if guide.cover_km is None else "cover" if guide.cover_km else "rock"
        self.count_weights[0, : _MOST_LAYERS[0] + 1] = _COVER_WEIGHTS[kind]
        if is_free:
            for part in (1, 2):
                counts = np.arange(1, _MOST_LAYERS[part] + 1)
                self.count_weights[part, counts] = _FURTHER_LAYER**counts
        else:
            self.count_weights[1, 1:] = self.count_weights[2, 1] = 1
        self.search_space = Space.of(list(self._searched_ranges().values()))

    def _searched_ranges(self) -> dict[str, tuple[float, float]]:
        """The search has fewer parameters than the sampler: two layers on three, on the mantle."""
        guide, time_s = self.guide, self.guide.cover_time_s
        if guide.ice_km:
            top = (0.85 * time_s, 1.15 * time_s + 0.1), (0.7, 0.99), (1.87, 2.0), (0.8, 3.5)
        elif guide.cover_km:
            vs = float(np.clip(guide.cover_km / time_s, 0.25, 2.9))
            time_s = float(np.clip(guide.cover_km, 0.05, 12)) / vs
            slow, fast = (max(0.35 * vs, 0.15), max(1.2 * vs, 0.3)), (0.8 * vs, min(2.2 * vs, 3.3))
            top = (0.7 * time_s, 1.4 * time_s), (0.05, 0.95), slow, fast
        else:
            slowest = 2.0 if guide.cover_km == 0 else 0.5
            top = (0.2, 2.5), (0.03, 0.7), (slowest, 3.6), (slowest + 0.8, 3.7)
        return dict(zip(("top_s", "top_share", "first_vs", "second_vs"), top, strict=True)) | {
            "top_excess": (-0.3, 0.3),
            "top_gradient": (-1.5, 1.5),
            "moho_quantile": (0.0, 1.0),
            "upper_share": (0.05, 0.95),
            "middle_share": (0.05, 0.95),
            "vp": (6.05, 6.65),
            "vp_vs": (1.62, 1.95),
            "upper_contrast": (-0.1, 0.15),
            "lower_contrast": (-0.1, 0.15),
            "mantle_vs": (4.2, 4.8),
            "lid_share": (0.02, 0.98) if self.is_free else (1.0, 1.0),
            "deep_vs": (4.0, 4.8) if self.is_free else (4.5, 4.5),
        }

    def states_of(self, searched: Floats) -> Floats:
        given = dict(zip(self._searched_ranges(), searched.T, strict=True))
        top_vs = np.array([given["first_vs"], given["second_vs"]])
        top_km = given["top_s"] * np.array([given["top_share"], 1 - given["top_share"]]) * top_vs
        top_ratio = 1 + np.exp(given["top_excess"]) * mudrock_excess_km_s(top_vs) / top_vs
        top_ratio = np.where(top_vs < ROCK_KM_S, top_ratio, given["vp_vs"])
        if self.guide.ice_km:
            top_ratio[0] = 3.85 / top_vs[0]
        moho_km = np.interp(given["moho_quantile"], np.cumsum(self.moho_probabilities), MOHO_KM)
        moho_km = np.maximum(moho_km, top_km.sum(axis=0) + 1.01 * THINNEST_CRUST_KM)
        upper, middle = given["upper_share"], given["middle_share"] * (1 - given["upper_share"])
        shares = np.array([upper, middle, 1 - upper - middle])
        rises = np.cumsum([0 * upper, given["upper_contrast"], given["lower_contrast"]], axis=0)
        crust_vs = given["vp"] / given["vp_vs"] * np.exp(rises - np.sum(shares * rises, axis=0))
        beyond_km = np.full(len(searched), np.mean(LAST_LAYER_KM))
        mantle_km, mantle_vs = [beyond_km], [given["mantle_vs"]]
        if self.is_free:
            lid_km = given["lid_share"] * (self.deepest_km - moho_km)
            mantle_km = [lid_km, self.deepest_km - moho_km - lid_km + beyond_km]
            mantle_vs.append(given["deep_vs"])
        thickness_km = np.vstack([top_km, shares * (moho_km - top_km.sum(axis=0)), mantle_km])
        vs = np.vstack([top_vs, np.clip(crust_vs, 1.001 * ROCK_KM_S, 4.14), mantle_vs])

        gradient, vp_vs = np.zeros_like(vs), np.full_like(vs, 1.79)
        gradient[:2], vp_vs[:2], vp_vs[2:5] = given["top_gradient"], top_ratio, given["vp_vs"]

        n, layers = len(vs), np.zeros((len(searched), self.n_layers, 4))
        layers[:, :n] = coordinates(thickness_km.T, vs.T, gradient.T, vp_vs.T)
        heads = np.tile([0.0] * self.n_nuisances + [n], (len(searched), 1))
        return np.hstack([heads, layers.reshape(len(searched), 4 * self.n_layers)])

    def models_of(self, states: Floats) -> Floats:
        places = self.mantle_layer - 1, self.bottom_km * self.is_free
        return _models_of(states, self.n_nuisances, *places, bool(self.guide.ice_km))

    def media_of(self, models: Floats, nuisances: Floats) -> Floats:
        layered = np.ascontiguousarray(self.layered(models))
        return natural_media(layered, np.ascontiguousarray(nuisances), bool(self.guide.ice_km))

    def log_density(self, states: Floats) -> Floats:
        laws = self.count_weights, self.moho_probabilities, self.deepest_km
        return log_densities(states, self.n_nuisances, *laws, bool(self.guide.ice_km))

    def make_own_moves(self, states: Floats, moves: Ints, steps: Floats, draws: Floats) -> Floats:
        return move_layers(states, self.n_nuisances, moves, steps, True, draws)


@compiled
def _models_of(
    states: Floats, n_nuisances: int, n_crust_rows: int, bottom_km: float, may_have_ice: bool
) -> Floats:
    n_rows = (states.shape[1] - n_nuisances) // 4
    models = np.empty((len(states), n_rows, 4))
    for row in range(len(states)):
        layers, n = layers_in(states, row, n_nuisances)
        n_cover, n_above = parts_of(layers, n)
        i, depth_km = 0, 0.0
        for place in range(n_rows):
            if place < n_crust_rows:
                is_present = place < n_above
            else:
                is_present = i < n - 1 or place == n_rows - 1
            if not is_present:
                # An absent layer repeats the one above it, or else the mantle's top.
                source = place - 1 if place != n_crust_rows else -1
                if source >= 0:
                    vs, vp_vs = models[row, source, 2], models[row, source, 3]
                    _set(models[row, place], 0.0, vs, 0.0, vp_vs)
                    continue
            thickness_km, vs, vp_vs, _ = layer_values(layers, i)
            gradient = 0.0
            if i < n_cover and not (may_have_ice and i == 0 and is_ice(vs, vs * vp_vs)):
                # Compaction is steepest in the softest sediment.
                softness = min((ROCK_KM_S - vs) / 1.2, 1.0)
                gradient = min(max(softness * (0.25 + 0.3 * layers[i, GRADIENT]), 0.0), _STEEPEST)
            elif n_cover <= i < n_above:
                gradient = rock_gradient(layers, i)
            thickness_km *= is_present
            if bottom_km and place == n_rows - 1:
                thickness_km = bottom_km - depth_km
            _set(models[row, place], thickness_km, vs, gradient, vp_vs)
            i, depth_km = i + is_present, depth_km + thickness_km
    return models.reshape(len(states), 4 * n_rows)


@inlined
def _set(layer: Floats, thickness_km: float, vs: float, gradient: float, vp_vs: float) -> None:
    layer[0], layer[3] = thickness_km, vp_vs
    layer[1], layer[2] = vs * (1 - gradient / 2), vs * (1 + gradient / 2)
