"""The prior of layers whose ranges the user gives. It is uniform in each parameter."""

from collections.abc import Sequence

import numpy as np

from rfdb._scipy import special
from rfdb.forward._media import DENSITY_BOTTOM, DENSITY_TOP, INVERSE_Q, elastic_media
from rfdb.inversion.vs._layer_moves import (
    GRADIENT,
    coordinates,
    layer_moves,
    layer_values,
    layers_in,
    move_layers,
)
from rfdb.inversion.vs._layered import LayeredPrior
from rfdb.inversion.vs.space import LayerRanges, _options_of, parameter_names, space_of
from rfdb.numerics import Bools, Floats, Ints, compiled, inlined

_THICK_SHARE = 0.15
_FAST_KM_S, _CLEAR_RISE_KM_S, _MORE_RISE_KM_S = 3.8, 0.15, 0.1


class BoxPrior(LayeredPrior):
    """A model has four values for each layer, and then any densities and Q that have a range.

    Unless the mantle's layer is given, the Moho is the top of the last layer. But in some models
    Vs hardly rises there, because the layer above is fast already. If Vs rises clearly more at
    the top of that layer, the Moho of the model is there.
    """

    def __init__(self, layers: Sequence[LayerRanges], mantle_layer: int | None) -> None:
        self.n_layers, self.mantle_layer = len(layers), mantle_layer or len(layers)
        self._is_mantle_given, self._options = mantle_layer is not None, _options_of(layers)
        self.space = self.search_space = space_of(layers)
        ranged = [f"layer {i + 1} {name}" for i, name, (low, high) in self._options if low < high]
        self.names, self.n_nuisances = parameter_names(len(layers)) + ranged, len(ranged)
        self.moves = layer_moves(self.n_nuisances, is_free=False)
        self._ends = np.array([self.space.lower, self.space.upper])[:, : 4 * len(layers)]
        # The moves need room in all four columns. A fixed value gets some, which no model sees.
        room = np.outer([-1, 1], np.tile([0.5, 0.15, 0.15, 0.1], len(layers))) * (self._ends + 0.1)
        self._walls = np.maximum(self._ends + room * (self._ends[0] == self._ends[1]), 0)
        thickness_km = self._ends[:, 0 : 4 * (self.mantle_layer - 1) : 4]
        reach_km = np.linalg.norm(np.diff(thickness_km, axis=0)) / np.sqrt(3)
        self.deep_moho_km = float(thickness_km.sum() / 2 + reach_km)
        self.bottom_km = float(10 * np.ceil(self._ends[1, ::4].sum() / 10 + 1e-9))

    def states_of(self, searched: Floats) -> Floats:
        thickness_km, top, bottom, vp_vs = np.moveaxis(self.layered(searched), -1, 0)
        vs = (top + bottom) / 2
        layers = coordinates(thickness_km + 1e-9, vs, (bottom - top) / vs, vp_vs)
        low, high, first = self.space.lower, self.space.upper, 4 * self.n_layers
        options = special.ndtri((searched[:, first:] - low[first:]) / (high - low)[first:])
        counts = np.full(len(searched), self.n_layers)
        return np.column_stack([options, counts, layers.reshape(len(searched), first)])

    def models_of(self, states: Floats) -> Floats:
        models = _layers_of(states, self.n_nuisances, self._ends)
        if not self.n_nuisances:
            return models
        low, high = self.space.lower[models.shape[1] :], self.space.upper[models.shape[1] :]
        return np.hstack([models, low + (high - low) * special.ndtr(states[:, : self.n_nuisances])])

    def media_of(self, models: Floats, nuisances: Floats) -> Floats:
        media = elastic_media(np.ascontiguousarray(self.layered(models)))
        ranged = iter(models[:, 4 * self.n_layers :].T)
        for number, name, (low, high) in self._options:
            values = next(ranged) if low < high else low
            if name == "q_s":
                media[:, number, INVERSE_Q] = 1 / values
            else:
                media[:, number, DENSITY_TOP] = media[:, number, DENSITY_BOTTOM] = values
        return media

    def moho_km(self, models: Floats) -> Floats:
        if self._is_mantle_given or self.n_layers < 3:
            return super().moho_km(models)
        above, fast, last = (models[..., 4 * i : 4 * i + 4] for i in range(self.n_layers)[-3:])
        at_top, at_base = fast[..., 1] - above[..., 2], last[..., 1] - fast[..., 2]
        is_mantle = (fast[..., 1] + fast[..., 2]) / 2 > _FAST_KM_S
        is_mantle &= at_base < np.minimum(at_top - _MORE_RISE_KM_S, _CLEAR_RISE_KM_S)
        return np.asarray(super().moho_km(models) - is_mantle * fast[..., 0])

    def bounds_that_matter(self, samples: Floats) -> Bools:
        """Those of the crust's thick layers."""
        thickness_km = np.median(self.layered(samples)[..., 0], axis=0)
        is_crust = np.arange(self.n_layers) < self.mantle_layer - 1
        is_thick = is_crust & (thickness_km > _THICK_SHARE * thickness_km[is_crust].sum())
        return np.append(np.repeat(is_thick, 4), np.zeros(self.n_nuisances, bool))

    def log_density(self, states: Floats) -> Floats:
        return _log_densities(states, self.n_nuisances, self._walls)

    def make_own_moves(self, states: Floats, moves: Ints, steps: Floats, draws: Floats) -> Floats:
        return move_layers(states, self.n_nuisances, moves, steps, False, draws)


@inlined
def _values(layers: Floats, i: int) -> tuple[float, float, float, float]:
    (thickness_km, vs, vp_vs, _), half = layer_values(layers, i), layers[i, GRADIENT] / 2
    return thickness_km, vs * (1 - half), vs * (1 + half), vp_vs


@compiled
def _layers_of(states: Floats, n_nuisances: int, ends: Floats) -> Floats:
    models = np.empty((len(states), ends.shape[1]))
    for row in range(len(states)):
        layers, n = layers_in(states, row, n_nuisances)
        for i in range(n):
            for j, value in enumerate(_values(layers, i), 4 * i):
                models[row, j] = min(max(value, ends[0, j]), ends[1, j])
    return models


@compiled
def _log_densities(states: Floats, n_nuisances: int, walls: Floats) -> Floats:
    """Between the walls, the Jacobian of the change to the sampler's coordinates."""
    log_densities = np.empty(len(states))
    for row in range(len(states)):
        layers, n = layers_in(states, row, n_nuisances)
        density = 1.0
        for i in range(n):
            for j, value in enumerate(_values(layers, i), 4 * i):
                density *= walls[0, j] <= value <= walls[1, j]
            _, vs, vp_vs, jacobian = layer_values(layers, i)
            density *= max(jacobian, 0.0) * vs * vs * vp_vs
        log_densities[row] = np.log(density) if density > 0 else -np.inf
    return log_densities
