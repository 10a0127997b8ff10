"""The iterations of a tomography: trace, solve, relocate, and trace again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import sparse
from rfdb.earth.sphere import wrap_longitude
from rfdb.errors import Rejected
from rfdb.numerics import STD_PER_MAD, Bools, Floats
from rfdb.tomography.data import PICK, RESIDUAL, SHOT
from rfdb.tomography.forward import Forward, Traced
from rfdb.tomography.medium import Model
from rfdb.tomography.system import Gathers, Prior, solve

_LEAST_PICKS_TO_MOVE = 6
# An origin time or a gather's mean is as good as unknown.
_STEP_S = 1000.0
_HUBER = 2.0
_LEAST_GAIN = 0.005


@dataclass(frozen=True)
class State:
    unknowns: Floats
    sources: Floats
    """For each ray."""
    shifts_s: Floats
    """For each ray: of its earthquake's origin time, or its gather's mean."""
    model: Model
    traced: Traced
    residuals_s: Floats
    """NaN where there is no ray."""


@dataclass(frozen=True)
class Linearised:
    design: sparse.csr_array
    weights: Floats
    gathers: Gathers
    back_s: Floats
    """What the residuals would gain if the earthquakes went back to their catalogue's places."""


class Inversion:
    def __init__(self, forward: Forward) -> None:
        self.forward, data, settings = forward, forward.data, forward.settings
        self.gathers = np.unique(data.gathers, return_inverse=True)[1]
        # Steep teleseismic rays and level local ones see different ground under a station.
        keys = 4 * data.stations + 2 * forward.waves + (data.kinds == RESIDUAL)
        self.terms = np.unique(keys, return_inverse=True)[1]
        routes = forward.rays(forward.start, data.sources).routes
        has_wave = np.isin(np.arange(2), routes[:, 1:3])
        self.prior = Prior(
            forward.start,
            has_wave,
            bool((data.kinds != RESIDUAL).any()),
            self.terms.max() + 1,
            settings.station_term_s,
        )
        stds_s = np.where(
            np.isnan(data.stds_s), settings.default_error_s * (1 + forward.waves), data.stds_s
        )
        self.errors_s = np.hypot(stds_s, settings.min_error_s)
        sources = np.unique(data.sources, axis=0, return_inverse=True)[1].ravel()
        ranks = np.random.default_rng(settings.seed).permutation(sources.max() + 1)
        self.is_held_out = ranks[sources] < round(len(ranks) * settings.holdout_percent / 100)
        self._error_km = settings.location_error_km
        has_enough = np.bincount(self.gathers)[self.gathers] >= _LEAST_PICKS_TO_MOVE
        self.can_move = (data.kinds == PICK) & has_enough & settings.relocate & ~self.is_held_out

    def run(self) -> tuple[State, State]:
        """The first state and the last. A step that makes things worse is shortened."""
        settings, data = self.forward.settings, self.forward.data
        penalty = self.prior.penalty(settings.damping, settings.smoothing)
        first = state = self.state(np.zeros(self.prior.size), data.sources, np.zeros(len(data)))
        if np.isnan(first.residuals_s).all():
            raise Rejected(
                "no ray", "none of the phases exists in the starting model", "interfaces"
            )
        for _ in range(settings.n_iterations):
            linear = self.linearised(state)
            residuals_s = np.nan_to_num(state.residuals_s) + linear.back_s
            step = solve(
                linear.design, linear.weights, linear.gathers, residuals_s, penalty, state.unknowns
            )
            left = linear.weights * (residuals_s - linear.design @ step)
            own = linear.gathers.unknowns(left)[self.gathers]
            own[:, 1:] -= self._offsets(state)
            before = self._cost(state, state, linear.weights, penalty)
            for share in (1.0, 0.5, 0.2):
                trial = self._stepped(state, share * step, share * own)
                if (after := self._cost(trial, state, linear.weights, penalty)) < before:
                    state = trial
                    break
            if not after < (1 - _LEAST_GAIN) * before:
                break
        return first, state

    def state(self, unknowns: Floats, sources: Floats, shifts_s: Floats) -> State:
        model = self.forward.start.with_anomaly(self.prior.anomaly(unknowns))
        traced = self.forward.trace(model, sources)
        predicted_s = traced.times_s + self.prior.terms_s(unknowns)[self.terms] + shifts_s
        return State(
            unknowns, sources, shifts_s, model, traced, self.forward.observed_s - predicted_s
        )

    def linearised(self, state: State) -> Linearised:
        """Large residuals are weighted down, as Huber's norm has it."""
        scores = np.abs(self.demeaned(state.residuals_s, self.errors_s**-2)) / self.errors_s
        is_used = np.isfinite(scores) & ~self.is_held_out
        limit = _HUBER * max(STD_PER_MAD * float(np.median(scores[is_used])), 1.0)
        weights = np.where(is_used, np.sqrt(limit / np.fmax(scores, limit)) / self.errors_s, 0.0)
        moves = self._error_km * self.can_move[:, None] * state.traced.source_gradients_s_km
        derivatives = np.column_stack([_STEP_S * (self.forward.data.kinds != SHOT), moves])
        design = self.prior.design(state.traced.sensitivities, self.terms)
        gathers = Gathers.of(self.gathers, weights[:, None] * derivatives)
        return Linearised(design, weights, gathers, np.sum(moves * self._offsets(state), axis=1))

    def _offsets(self, state: State) -> Floats:
        """Of each ray's source from its catalogue's place, in units of that place's error."""
        now_km, first_km = (
            state.model.grid.cartesian(*p.T) for p in (state.sources, self.forward.data.sources)
        )
        return np.asarray((now_km - first_km) / self._error_km)

    def demeaned(self, residuals_s: Floats, weights: Floats | float = 1.0) -> Floats:
        """Without each gather's mean, but for shots, whose times are known."""
        own = np.where(np.isfinite(residuals_s), weights, 0.0)
        total = np.maximum(np.bincount(self.gathers, own), 1e-300)
        means_s = np.bincount(self.gathers, own * np.nan_to_num(residuals_s)) / total
        return np.asarray(residuals_s - means_s[self.gathers] * (self.forward.data.kinds != SHOT))

    def _stepped(self, state: State, step: Floats, own: Floats) -> State:
        grid = state.model.grid
        moved = grid.places(grid.cartesian(*state.sources.T) + self._error_km * own[:, 1:])
        moved[:, 1] = wrap_longitude(moved[:, 1], grid.middle_longitude)
        low, high = np.transpose(
            [a[[0, -1]] for a in (grid.latitude, grid.longitude, grid.depth_km)]
        )
        moved = np.clip(moved, low + 1e-4, high - 1e-4)
        moved[:, 1] = wrap_longitude(moved[:, 1])
        sources = np.where(self.can_move[:, None], moved, state.sources)
        return self.state(state.unknowns + step, sources, state.shifts_s + _STEP_S * own[:, 0])

    def _cost(
        self, state: State, earlier: State, weights: Floats, penalty: sparse.csr_array
    ) -> float:
        """A ray that has gone counts as it did before."""
        residuals_s = np.where(np.isnan(state.residuals_s), earlier.residuals_s, state.residuals_s)
        misfit = np.nansum((weights * self.demeaned(residuals_s, weights**2)) ** 2)
        misfit += np.sum(self._offsets(state) ** 2 / np.bincount(self.gathers)[self.gathers, None])
        return float(misfit + np.sum((penalty @ state.unknowns) ** 2))


def rms(values: Floats, chosen: Bools) -> float | None:
    own = values[chosen & np.isfinite(values)]
    return float(np.sqrt(np.mean(own**2))) if len(own) else None
