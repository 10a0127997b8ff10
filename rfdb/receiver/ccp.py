"""Common-conversion-point stacking of P or S receiver functions along a line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb._scipy import sparse
from rfdb.earth.models import VelocityProfile, depth_axis_km
from rfdb.earth.sphere import Line, destination_vector, separation_km, unit_vector
from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints, bootstrap_counts, regular_axis
from rfdb.parameters import Positive
from rfdb.receiver.moveout import _ThinLayers
from rfdb.receiver.picks import MIN_TRACES_FOR_ERRORS, PickSettings, spread
from rfdb.receiver.traces import ReceiverFunction

_MAX_NODES = 4_000_000
_MAX_KEPT_VALUES = 40_000_000
# By phase. Sp converts much further from the station, and has no multiples to hide the mantle.
_HALF_WIDTH_KM = {"P": 100.0, "S": 250.0}
_MAX_DEPTH_KM = {"P": 120.0, "S": 300.0}
_SHORTEST_BIN_KM = {"P": 20.0, "S": 60.0}
_SP_LINE_DEPTH_KM = 100.0

Point = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-360, le=360)]]


class CcpSettings(PickSettings):
    start: Point | None = None
    """[latitude, longitude] of the line's start. Default: along the array's long axis."""
    end: Point | None = None
    """[latitude, longitude] of the line's end."""
    bin_spacing_km: Positive | None = None
    """Distance between bin centres. Default: a quarter of the bin length."""
    bin_length_km: Positive | None = None
    """Along the line. Default: twice the station spacing; 20 km at least, and 60 km for S."""
    half_width_km: Positive | None = None
    """Conversion points up to this far from the line are stacked. Default: 100 for P, 250 for S."""
    max_depth_km: float | None = Field(None, gt=0, le=1500)
    """Depth of the section, below sea level. Default: 120 for P, 300 for S."""
    depth_step_km: Positive = 0.5
    """Depth between samples."""

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("give both start and end, or neither")
        if self.start and self.end and not 0.1 < separation_km(self.start, self.end) < 15_000:
            raise ValueError("start and end must be between 0.1 and 15,000 km apart")
        if not 3 <= (self.max_depth_km or _MAX_DEPTH_KM["P"]) / self.depth_step_km <= 20_000:
            raise ValueError("max_depth_km must span between 3 and 20,000 of depth_step_km")
        return self


@dataclass(frozen=True)
class StationRfs:
    latitude: float
    longitude: float
    elevation_km: float
    rfs: Sequence[ReceiverFunction]
    profile: VelocityProfile | None = None
    """The model for its own rays, where that is not the section's."""


@dataclass(frozen=True)
class Section:
    """Grids are (bin, depth), and NaN where unknown. Depths are below sea level."""

    line: Line
    bin_length_km: float
    distance_km: Floats
    depth_km: Floats
    amplitude: Floats
    amplitude_std: Floats
    n_hits: Ints
    moho_km: Floats
    moho_std_km: Floats
    n_traces: int
    half_width_km: float
    mantle_picks: Mapping[str, Floats] = field(default_factory=dict)
    """Of an S section: the MLD and the LAB in each bin, with their errors."""
    draws: Floats = field(default_factory=lambda: np.empty(0))
    """Resamplings of the amplitude, as (draw, bin, depth), if they were asked for."""


def ccp_section(
    stations: Sequence[StationRfs],
    profile: VelocityProfile,
    settings: CcpSettings,
    n_kept_draws: int = 0,
) -> Section:
    """The mean of the amplitudes whose conversion points fall in each bin."""
    phase, *others = {rf.phase for station in stations for rf in station.rfs}
    if others:
        raise ValueError("P and S receiver functions cannot share a section")
    half_width_km = settings.half_width_km or _HALF_WIDTH_KM[phase]
    latitude, longitude = np.array([(s.latitude, s.longitude) for s in stations]).T
    if settings.start and settings.end:
        line = Line(settings.start, settings.end)
    else:
        line = Line.through(latitude, longitude)
        if phase == "S":
            line = _reaching_conversions(line, stations, profile)
    bin_length_km = settings.bin_length_km or max(
        _default_bin_length_km(line, unit_vector(latitude, longitude), half_width_km),
        _SHORTEST_BIN_KM[phase],
    )
    spacing_km = settings.bin_spacing_km or bin_length_km / 4
    step_km = settings.depth_step_km
    bottom_km = settings.max_depth_km or _MAX_DEPTH_KM[phase]
    depth_km = depth_axis_km([s.elevation_km for s in stations], bottom_km, step_km)
    if line.length_km / spacing_km * len(depth_km) > _MAX_NODES:
        raise Rejected("grid", f"the section exceeds {_MAX_NODES:,} nodes", "bin_spacing_km")
    distance_km = regular_axis(0.0, line.length_km + spacing_km / 2, spacing_km)

    amplitudes, along_km = _map_to_depth(stations, profile, line, depth_km, half_width_km)
    reach_km = bin_length_km / 2
    used = ((along_km >= -reach_km) & (along_km <= distance_km[-1] + reach_km)).any(axis=1)
    if not used.any():
        raise Rejected(
            "off the line",
            "no conversion point lies near the line; start and end are [latitude, longitude]",
            "half_width_km",
        )
    amplitudes, along_km = amplitudes[used], along_km[used]

    # Column 0 weighs every trace once: the section itself. The others are its resamplings.
    counts = bootstrap_counts(len(amplitudes), settings.bootstrap_draws, settings.seed)
    weights = np.ascontiguousarray(np.vstack([np.ones_like(amplitudes[:, 0]), counts]).T)
    shape = (len(distance_km), len(depth_km))
    amplitude, amplitude_std, n_hits = np.empty(shape), np.empty(shape), np.empty(shape, int)
    peaks = _HighestPeaks((len(distance_km), weights.shape[1]), settings.moho_km)
    n_kept_draws = min(n_kept_draws, len(counts), max(_MAX_KEPT_VALUES // amplitude.size, 20))
    draws = np.empty((n_kept_draws, *shape), np.float32)
    for column, depth in enumerate(depth_km):
        hits = _bin_membership(along_km[:, column], distance_km, reach_km)
        totals = hits @ weights
        hits.data = amplitudes[hits.indices, column]
        with np.errstate(invalid="ignore"):
            means = (hits @ weights) / totals
        amplitude[:, column], n_hits[:, column] = means[:, 0], totals[:, 0]
        amplitude_std[:, column] = spread(means[:, 1:].T)
        draws[..., column] = means[:, 1 : n_kept_draws + 1].T
        peaks.add(depth, means)
    amplitude_std[n_hits < MIN_TRACES_FOR_ERRORS] = np.nan

    moho_km = peaks.depth_km[:, 0]
    moho_column = np.searchsorted(depth_km, np.nan_to_num(moho_km, nan=depth_km[0]))
    enough = n_hits[np.arange(len(distance_km)), moho_column] >= MIN_TRACES_FOR_ERRORS
    moho_std_km = np.hypot(spread(peaks.depth_km[:, 1:].T), step_km / np.sqrt(12))
    return Section(
        line,
        bin_length_km,
        distance_km,
        depth_km,
        amplitude,
        amplitude_std,
        n_hits,
        np.where(enough, moho_km, np.nan),
        np.where(enough & np.isfinite(moho_km), moho_std_km, np.nan),
        len(amplitudes),
        half_width_km,
        draws=draws,
    )


def _reaching_conversions(
    line: Line, stations: Sequence[StationRfs], profile: VelocityProfile
) -> Line:
    """The line lengthened to take in most conversion points near the base of a lithosphere."""
    rays = _rays(stations, profile, np.array([_SP_LINE_DEPTH_KM]))
    along_km = np.concatenate([line.project(points)[0] for _, points in rays])
    ends_km = np.array([0.0, line.length_km])
    if np.isfinite(along_km).any():
        first_km, last_km = np.nanquantile(along_km, [0.1, 0.9])
        ends_km = np.array([min(first_km, 0.0), max(last_km, line.length_km)])
    start, end = np.transpose(line.points_at(ends_km)).tolist()
    return Line(tuple(start), tuple(end))


def _default_bin_length_km(line: Line, stations: Floats, half_width_km: float) -> float:
    along_km, across_km = line.project(stations)
    gaps_km = np.diff(np.sort(along_km[np.abs(across_km) <= half_width_km]))
    if not gaps_km.any():
        return 0.0
    # The median by length, so that clusters of stations do not hide the gaps between them.
    gaps_km.sort()
    typical_km = gaps_km[np.searchsorted(np.cumsum(gaps_km), gaps_km.sum() / 2)]
    return float(min(4 * np.ceil(typical_km / 2), 100))


def _map_to_depth(
    stations: Sequence[StationRfs],
    profile: VelocityProfile,
    line: Line,
    depth_km: Floats,
    half_width_km: float,
) -> tuple[Floats, Floats]:
    """Amplitude and distance along the line (NaN if unusable), each as (trace, depth)."""
    n_traces = sum(len(station.rfs) for station in stations)
    amplitudes, along_km = np.empty((2, n_traces, len(depth_km)), np.float32)
    for row, (amplitude, points) in enumerate(_rays(stations, profile, depth_km)):
        along, across = line.project(points)
        usable = (np.abs(across) <= half_width_km) & np.isfinite(amplitude)
        amplitudes[row], along_km[row] = amplitude, np.where(usable, along, np.nan)
    return amplitudes, along_km


def _rays(
    stations: Sequence[StationRfs], profile: VelocityProfile, depth_km: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Each trace's amplitudes and conversion points, which are NaN where it is post-critical."""
    for station in stations:
        layers = _ThinLayers(station.profile or profile, depth_km, station.elevation_km)
        place = (station.latitude, station.longitude)
        for rf in station.rfs:
            ray = layers.conversions(rf.slowness_s_km)
            delay_s = ray.delay_s
            if rf.moveout_slowness_s_km is not None:
                delay_s = layers.delay_s(rf.moveout_slowness_s_km)
            arc_rad = ray.sp_offset_rad if rf.phase == "S" else ray.offset_rad
            yield rf.at(delay_s), destination_vector(*place, rf.back_azimuth_deg, arc_rad)


def _bin_membership(along_km: Floats, centres_km: Floats, reach_km: float) -> sparse.csr_array:
    """A (bin, trace) matrix with ones where the trace is in the bin."""
    order = np.argsort(along_km, kind="stable")
    first = np.searchsorted(along_km[order], centres_km - reach_km, side="left")
    last = np.searchsorted(along_km[order], centres_km + reach_km, side="right")
    members = np.concatenate([order[i:j] for i, j in zip(first, last, strict=True)])
    starts = np.concatenate([[0], np.cumsum(last - first)])
    ones = np.ones(len(members), np.float32)
    return sparse.csr_array((ones, members, starts), shape=(len(centres_km), len(along_km)))


class _HighestPeaks:
    """The depth of the highest positive peak in a range, fed one depth at a time."""

    def __init__(self, shape: tuple[int, int], range_km: tuple[float, float]) -> None:
        self.depth_km = np.full(shape, np.nan)
        self._range_km = range_km
        self._height = np.zeros(shape)
        self._above: Floats = np.full(shape, np.nan)
        self._middle: Floats = np.full(shape, np.nan)
        self._middle_km = np.nan

    def add(self, depth_km: float, below: Floats) -> None:
        if self._range_km[0] <= self._middle_km <= self._range_km[1]:
            middle = self._middle
            higher = (middle > self._above) & (middle >= below) & (middle > self._height)
            self._height[higher], self.depth_km[higher] = middle[higher], self._middle_km
        self._above, self._middle, self._middle_km = self._middle, below, depth_km
