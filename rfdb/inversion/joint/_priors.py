"""The priors of a joint inversion: splines, or a free number of layers."""

from abc import abstractmethod

import numpy as np

from rfdb.inversion.joint.splines import SplineModels, SplineSettings
from rfdb.inversion.sampling._walk import DIFFERENCE, N_GENERAL_MOVES, NUISANCE, UNIFORM
from rfdb.inversion.vs._continent import ContinentPrior
from rfdb.inversion.vs._continent_density import parts_of
from rfdb.inversion.vs._guide import MOHO_STEP_KM, Guide
from rfdb.inversion.vs._layer_moves import TIME, layers_in
from rfdb.inversion.vs._layered import LayeredPrior
from rfdb.inversion.vs._materials import ICE_VS_KM_S, N_LOSSES, natural_media
from rfdb.numerics import Bools, Floats, Ints, compiled
from rfdb.receiver.picks import THINNEST_LID_KM

N_NUISANCES = N_LOSSES + 4
CRUST_PATH, MANTLE_PATH, S_PATH, DEEP_MANTLE = range(N_LOSSES, N_NUISANCES)
# Surface waves average a region and see other directions of any anisotropy, so the delays of body
# waves have these relative errors in the crust and in the mantle. Sp, which converts far to the
# side, has a further one in the mantle.
CRUST_PATH_ERROR, MANTLE_PATH_ERROR, S_PATH_ERROR = 0.01, 0.03, 0.015
DEEP_MANTLE_ERROR = 0.01

_REDRAW = N_GENERAL_MOVES
_LAB_MODE_KM = 30.0


class LithospherePrior(LayeredPrior):
    guide: Guide

    @abstractmethod
    def lab_of(self, models: Floats) -> tuple[Floats, Floats]:
        """The LAB's depth in km, and the drop of Vs there in percent."""

    @abstractmethod
    def lab_layer(self, models: Floats) -> Ints | int:
        """The layer under the LAB, counted from 1."""

    def watched(self, models: Floats) -> Floats:
        """The LAB comes last."""
        return np.column_stack([super().watched(models), self.lab_of(models)[0]])

    def mode_of(self, models: Floats) -> Floats:
        return 100 * super().mode_of(models) + self.lab_of(models)[0] // _LAB_MODE_KM


class SplinePrior(LithospherePrior):
    """Uniform in each parameter but a guided Moho. States have the free ones, scaled to 0-1."""

    def __init__(self, settings: SplineSettings, guide: Guide) -> None:
        usual, self._has_ice = SplineSettings(), bool(guide.ice_km)
        wider = _sediment_ranges(guide, settings.moho_km[0])
        if all(getattr(settings, name) == getattr(usual, name) for name in wider):
            settings = settings.model_copy(update=wider)
        is_guided = guide.is_from_moho and settings.moho_km == usual.moho_km
        self.guide = guide if is_guided else Guide()
        with np.errstate(divide="ignore"):
            self._log_moho = np.log(guide.moho_probabilities()) if is_guided else None
        self.splines = splines = SplineModels(settings)
        self.space = self.search_space = splines.space
        self.names, self.mantle_layer = splines.names, splines.mantle_layer
        self.n_layers = splines.layered(splines.space.lower[None]).shape[1]
        self.bottom_km, self.n_nuisances = settings.bottom_km, N_NUISANCES
        self.deep_moho_km = guide.deep_moho_km
        n_free = int(self.space.free.sum())
        self.moves = {NUISANCE: (4.0, 1.0), DIFFERENCE: (2.0 * n_free, 0.2), _REDRAW: (2.0, 1.0)}
        self.moves |= dict.fromkeys(range(_REDRAW + 1, _REDRAW + 1 + n_free), (1.0, 0.05))
        self._spans = np.diag(self.space.upper - self.space.lower)[self.space.free]

    def states_of(self, searched: Floats) -> Floats:
        return np.hstack([np.zeros((len(searched), N_NUISANCES)), self.space.to_unit(searched)])

    def models_of(self, states: Floats) -> Floats:
        return self.space.lower + states[:, N_NUISANCES:] @ self._spans

    def layered(self, models: Floats) -> Floats:
        return self.splines.layered(models)

    def moho_km(self, models: Floats) -> Floats:
        return self.splines.value(models, "moho_km")

    def lab_of(self, models: Floats) -> tuple[Floats, Floats]:
        return self.splines.value(models, "lab_km"), self.splines.value(models, "lab_drop_percent")

    def lab_layer(self, models: Floats) -> int:
        return int(self.splines.asthenosphere_layer)

    def media_of(self, models: Floats, nuisances: Floats) -> Floats:
        return natural_media(self.layered(models), np.ascontiguousarray(nuisances), self._has_ice)

    def log_density(self, states: Floats) -> Floats:
        models = self.models_of(states)
        is_inside = np.abs(states[:, N_NUISANCES:] - 0.5).max(axis=1) <= 0.5
        log_densities = np.where(is_inside & self.splines.is_possible(models), 0.0, -np.inf)
        if self._log_moho is not None:
            cells = (self.moho_km(models) / MOHO_STEP_KM).astype(int)
            log_densities += self._log_moho.take(cells, mode="clip")
        return log_densities

    def make_own_moves(self, states: Floats, moves: Ints, steps: Floats, draws: Floats) -> Floats:
        _move_one_parameter(states, moves, steps, draws)
        return np.zeros(len(states))


class FreePrior(LithospherePrior, ContinentPrior):
    """The LAB is the largest drop of Vs in the mantle. A model without any has it at its end."""

    def __init__(self, bottom_km: float, guide: Guide) -> None:
        ContinentPrior.__init__(self, guide, True, bottom_km, N_NUISANCES)
        self._path_move = max(self.moves) + 1
        self.moves = {**self.moves, self._path_move: (2.0, 0.5)}

    def make_own_moves(self, states: Floats, moves: Ints, steps: Floats, draws: Floats) -> Floats:
        log_ratios = super().make_own_moves(states, moves, steps, draws)
        return log_ratios + _keep_paths(states, moves == self._path_move, steps, draws)

    def lab_of(self, models: Floats) -> tuple[Floats, Floats]:
        bases_km = np.cumsum(self.layered(models)[..., 0], axis=1)
        depth_km = bases_km[np.arange(len(models)), self.lab_layer(models) - 2]
        drop = self._drops_percent(models).max(axis=1)
        return np.where(drop > 0, depth_km, self.bottom_km), drop

    def lab_layer(self, models: Floats) -> Ints:
        drops = self._drops_percent(models)
        return 1 + np.where(
            drops.any(axis=1), self.mantle_layer + drops.argmax(axis=1), self.n_layers
        )

    def _drops_percent(self, models: Floats) -> Floats:
        """At each interface of the mantle. Those within the thinnest lid do not count."""
        thickness_km, vs = self.layered(models)[:, self.mantle_layer - 1 :, :2].transpose(2, 0, 1)
        is_deep = np.cumsum(thickness_km[:, :-1], axis=1) > THINNEST_LID_KM
        return np.asarray(100 * np.maximum(1 - vs[:, 1:] / vs[:, :-1], 0) * is_deep)


def _sediment_ranges(guide: Guide, shallowest_moho_km: float) -> dict[str, tuple[float, float]]:
    """Ranges that hold the cover that is known, as well as the usual ones."""
    if not guide.cover_km:
        return {}
    thickness_km = (0.0, min(max(4.0, 1.8 * guide.cover_km), 0.95 * shallowest_moho_km))
    if guide.ice_km:
        vs_km_s, vp_vs = ICE_VS_KM_S, (1.85, 2.15)
    else:
        slowest = min(1.0, 0.5 * guide.cover_km / guide.cover_time_s)
        vs_km_s, vp_vs = (slowest, 3.5), (1.65, max(2.5, 1 + 1.3 / slowest))
    return {"sediment_km": thickness_km, "sediment_vs_km_s": vs_km_s, "sediment_vp_vs": vp_vs}


@compiled
def _move_one_parameter(states: Floats, moves: Ints, steps: Floats, draws: Floats) -> None:
    n_free = states.shape[1] - N_NUISANCES
    for i, move in enumerate(moves):
        if move == _REDRAW:
            states[i, N_NUISANCES + int(draws[i, UNIFORM, 1] * n_free)] = draws[i, UNIFORM, 2]
        elif move > _REDRAW:
            states[i, N_NUISANCES + move - _REDRAW - 1] += steps[i]


@compiled
def _keep_paths(states: Floats, is_moved: Bools, steps: Floats, draws: Floats) -> Floats:
    """Change the error of a path, and the layers so that body waves see no change."""
    log_ratios = np.zeros(len(states))
    for i in range(len(states)):
        if not is_moved[i]:
            continue
        layers, n = layers_in(states, i, N_NUISANCES)
        n_above = parts_of(layers, n)[1]
        first, end, nuisance, error = 0, n_above, CRUST_PATH, CRUST_PATH_ERROR
        if draws[i, UNIFORM, 1] < 0.5:
            first, end, nuisance, error = n_above, n - 1, MANTLE_PATH, MANTLE_PATH_ERROR
        before = 1 + error * states[i, nuisance]
        states[i, nuisance] += steps[i]
        factor = before / (1 + error * states[i, nuisance])
        for row in range(first, end):
            layers[row, TIME] *= factor
        log_ratios[i] = (end - first) * np.log(factor)
    return log_ratios
