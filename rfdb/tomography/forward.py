"""The forward problem of a data set: its grid, starting model and usable rays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from rfdb._scipy import sparse
from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.errors import Rejected
from rfdb.numerics import Bools, Floats, Ints
from rfdb.tomography import kernels, layout
from rfdb.tomography.bending import bend_rays
from rfdb.tomography.data import RESIDUAL, SHOT, TomographySettings, TravelTimes
from rfdb.tomography.fronts import ascent, front_of
from rfdb.tomography.marching import march_rays
from rfdb.tomography.medium import WAVES, Medium, Model
from rfdb.tomography.routes import INCOMING, Rays, last_wave, route_of

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`; one may spread the calls over a cluster."""

_RAYS_A_CHUNK, _MOST_CHUNKS = 400, 64
_MAX_MARCHED_NODES = 30_000_000
_LEAST_IN_GATHER = 3


@dataclass(frozen=True)
class Traced:
    times_s: Floats
    """NaN where there is no ray."""
    source_gradients_s_km: Floats
    sensitivities: sparse.csr_array
    counts: Ints


class Forward:
    """`data` holds the usable rays, and `kept` their places among those that were given."""

    def __init__(
        self,
        data: TravelTimes,
        profile: VelocityProfile,
        settings: TomographySettings,
        mapper: Mapper = map,
    ) -> None:
        self.settings, self._mapper, self._profile = settings, mapper, profile
        self.data, self.kept, self.left_out = data, np.arange(len(data)), Counter[str]()
        self._fronts = np.zeros((len(data), 5))
        self._drop(
            (data.kinds != RESIDUAL) & (data.distances_km > settings.max_distance_km),
            "longer than max_distance_km",
        )
        if settings.method != "finite-frequency":
            self._drop(_in_a_lower_band(self.data), "in a lower band, which rays cannot tell apart")
        depth_km = layout.bottom_km(self.data, settings)
        is_deep = (self.data.kinds != RESIDUAL) & (self.data.sources[:, 2] >= depth_km)
        self._drop(is_deep, "from under max_depth_km")
        entries_km = self._find_fronts(depth_km)
        grid = layout.grid_for(self.data, entries_km, settings, depth_km)
        if (
            settings.method == "fmm"
            and np.prod(grid.shape) * settings.refinement**3 > _MAX_MARCHED_NODES
        ):
            reason = f"fast marching would take over {_MAX_MARCHED_NODES:,} nodes"
            raise Rejected("grid", reason, "refinement")
        self.start = Model.of(
            grid, profile, [layout.interface_on(grid, i) for i in settings.interfaces]
        )
        self._drop(self._routes(self.start)[:, 0] < 0, "of a phase that the model does not have")
        self._drop(self._is_in_small_gather(), f"in a gather of under {_LEAST_IN_GATHER}")

    @cached_property
    def waves(self) -> Ints:
        """As which each ray arrives."""
        return _last_waves(self.data.phases)

    @cached_property
    def observed_s(self) -> Floats:
        """Residuals become times, by adding those of the 1-D model that they are relative to."""
        is_far, times_s = self.data.kinds == RESIDUAL, self.data.times_s.copy()
        if is_far.any():
            flat = Model.of(self.start.grid, self._profile)
            rays = self.rays(flat, self.data.sources)[is_far]
            at_sea_level_km = flat.grid.cartesian(*(self.data.receivers[is_far] * (1, 1, 0)).T)
            rays = replace(rays, receivers_km=at_sea_level_km)
            times_s[is_far] += self._spread(flat.medium, rays, None).times_s
        return times_s

    def rays(self, model: Model, sources: Floats) -> Rays:
        is_far = self.data.kinds == RESIDUAL
        depths_km = np.where(is_far, EARTH_RADIUS_KM - 1, sources[:, 2])
        sources_km = model.grid.cartesian(sources[:, 0], sources[:, 1], depths_km)
        receivers_km = model.grid.cartesian(*self.data.receivers.T)
        return Rays(sources_km, receivers_km, self._routes(model), self._fronts)

    def trace(self, model: Model, sources: Floats) -> Traced:
        """Finite-frequency times are linear in the anomaly, around the starting model's rays."""
        rays, bands_hz = self.rays(model, sources), np.full((len(sources), 2), np.nan)
        if self.settings.method != "finite-frequency":
            return self._spread(model.medium, rays, bands_hz)
        assumed_hz = np.outer(1 / (1 + self.waves), self.settings.band_hz)
        bands_hz = np.where(np.isnan(self.data.bands_hz), assumed_hz, self.data.bands_hz)
        traced = self._spread(self.start.medium, rays, bands_hz)
        delays_s = traced.sensitivities @ model.medium.anomaly.ravel()
        return replace(traced, times_s=traced.times_s + delays_s)

    def _spread(self, medium: Medium, rays: Rays, bands_hz: Floats | None) -> Traced:
        """In chunks that do not depend on the number of workers, and that keep each march whole."""
        is_far = rays.routes[:, 0] == INCOMING
        ends_km = min(
            rays.sources_km, rays.receivers_km, key=lambda km: len(np.unique(km[~is_far], axis=0))
        )
        keys = np.column_stack([np.where(is_far[:, None], rays.sources_km, ends_km), rays.fronts])
        _, marches, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        size = max(_RAYS_A_CHUNK, len(rays) // _MOST_CHUNKS)
        chunk_of = ((np.cumsum(sizes) - sizes) // size)[marches.ravel()]
        chunks = [np.flatnonzero(chunk_of == number) for number in np.unique(chunk_of)]
        work = [(rays[own], None if bands_hz is None else bands_hz[own]) for own in chunks]
        parts = list(self._mapper(partial(_trace_chunk, medium, self.settings), work))
        order = np.argsort(np.concatenate(chunks))
        return Traced(
            np.concatenate([part.times_s for part in parts])[order],
            np.vstack([part.source_gradients_s_km for part in parts])[order],
            sparse.vstack([part.sensitivities for part in parts], "csr")[order],
            np.sum([part.counts for part in parts], axis=0),
        )

    def _routes(self, model: Model) -> Ints:
        names, index = np.unique(self.data.phases, return_inverse=True)
        routes = np.array([route_of(name, model.codes) or (-1, 0, 0, 0) for name in names])[index]
        is_far = self.data.kinds == RESIDUAL
        routes[is_far] = np.outer(_last_waves(self.data.phases[is_far]), (0, 1, 1, 0))
        routes[is_far, 0] = INCOMING
        return routes

    def _find_fronts(self, depth_km: float) -> Floats:
        """Returns how far from its station each teleseismic ray meets the bottom."""
        data, model = self.data, self.settings.travel_time_model
        distances_deg, entries_km = data.bearings_deg[0], np.zeros(len(data))
        for gather in np.unique(data.gathers[data.kinds == RESIDUAL]):
            own = np.flatnonzero(data.gathers == gather)
            phase, source_km = data.phases[own[0]], data.sources[own[0], 2]
            front = front_of(phase, distances_deg[own], source_km, depth_km, model)
            if front is None:
                entries_km[own] = np.nan
                continue
            self._fronts[own] = front
            slowness_s_km = np.array([front[2] / EARTH_RADIUS_KM])
            up_rad, _ = ascent(
                reference_profile(model), last_wave(phase) or "P", slowness_s_km, depth_km
            )
            entries_km[own] = 1.15 * EARTH_RADIUS_KM * up_rad[0]
        has_none = np.isnan(entries_km)
        self._drop(has_none, "of a phase with no single front at the grid's bottom")
        return np.asarray(entries_km[~has_none & (data.kinds == RESIDUAL)])

    def _is_in_small_gather(self) -> Bools:
        _, index, counts = np.unique(self.data.gathers, return_inverse=True, return_counts=True)
        return np.asarray((counts[index] < _LEAST_IN_GATHER) & (self.data.kinds != SHOT))

    def _drop(self, unusable: Bools, reason: str) -> None:
        if unusable.any():
            self.left_out[reason] += int(unusable.sum())
            self.data, self.kept = self.data[~unusable], self.kept[~unusable]
            self._fronts = self._fronts[~unusable]
        if not len(self.data):
            raise Rejected("no input", f"no time is usable; {describe_losses(self.left_out)}")


def describe_losses(left_out: Counter[str]) -> str:
    return "left out: " + "; ".join(
        f"{count:,} {reason}" for reason, count in left_out.most_common()
    )


def _last_waves(phases: np.ndarray) -> Ints:
    names, index = np.unique(phases, return_inverse=True)
    return np.array([WAVES.index(last_wave(name) or "P") for name in names], int)[index]


def _in_a_lower_band(data: TravelTimes) -> Bools:
    """Whether the same source, station and phase was also measured at higher frequencies."""
    phases = np.unique(data.phases, return_inverse=True)[1]
    keys = np.column_stack([data.sources, data.stations, phases])
    same = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    highest_hz = np.full(len(data), -np.inf)
    np.fmax.at(highest_hz, same, data.bands_hz[:, 1])
    return np.asarray(data.bands_hz[:, 1] < highest_hz[same])


def _trace_chunk(
    medium: Medium, settings: TomographySettings, work: tuple[Rays, Floats | None]
) -> Traced:
    """With no bands, only times are wanted."""
    rays, bands_hz = work
    if settings.method == "fmm":
        paths = march_rays(medium, rays, settings.refinement)
    else:
        level_km = EARTH_RADIUS_KM * np.diff(medium.latitude).min()
        step_km = float(min(level_km / 2, np.median(np.diff(medium.depth_km))))
        paths = bend_rays(medium, rays, step_km)
    times_s, gradients = kernels.travel_times(medium, rays, paths)
    if bands_hz is None:
        rows = sparse.csr_array((len(rays), medium.anomaly.size))
    elif settings.method == "finite-frequency":
        rows = kernels.sensitivities(medium, paths, bands_hz, rays.fronts[:, 1])
    else:
        rows = kernels.sensitivities(medium, paths)
    return Traced(times_s, gradients, rows, kernels.ray_counts(medium, paths))
