"""Which records, with which metadata, each station has on each day."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb._noise.recipe import DAY_S, Recipe
from rfdb._noise.spectra import Record
from rfdb.archive._columns import point_of
from rfdb.archive._rows import ChannelEpochRow, StationEpochRow, StoredReview, WaveformInFile
from rfdb.archive.bulk import span_s
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.store import FileStore
from rfdb.archive.waveforms import check_file, stored_segment
from rfdb.earth.sphere import separation_km
from rfdb.errors import Rejected
from rfdb.formats.records import digest_of
from rfdb.numerics import Floats
from rfdb.surface._responses import scaled
from rfdb.surface.phases import derivative_response

from ..common.records import _in_force, _preference

_FEWEST_WINDOWS = 4
# The sine of the least angle between two horizontals.
_LEAST_SINE = 0.5
# A sensor may be as far from its station as a slow wave travels in one sample.
_SLOW_KM_S = 0.25
_SAME_PLACE_KM = 0.05


@dataclass(frozen=True, slots=True)
class Station(Row):
    id: int
    network: str
    code: str
    latitude: float
    longitude: float
    rate_hz: float
    """The highest of its records."""


@dataclass(frozen=True, slots=True)
class DayWaveform(WaveformInFile):
    station_id: int
    day: int
    """Since 1970."""


@dataclass(frozen=True)
class Channel:
    rows: list[WaveformInFile]
    response: Floats
    is_response_known: bool
    direction: tuple[float, ...]
    metadata_file_id: int | None

    @property
    def key(self) -> object:
        digests = [(row.digest, row.quality) for row in self.rows]
        return digests, digest_of(self.response), self.is_response_known, self.direction

    def read(self, store: FileStore, start_s: float, end_s: float) -> Record:
        """Where copies overlap, the one with the better quality code is used."""
        runs = []
        better = {
            quality: [_span(row) for row in self.rows if quality and (row.quality or 0) > quality]
            for quality in {row.quality for row in self.rows}
        }
        for row in self.rows:
            first_s, last_s = _span(row)
            for piece_s in _without(
                (max(first_s, start_s), min(last_s, end_s)), better[row.quality]
            ):
                check_file(row)
                runs.append(stored_segment(store, row).read(*piece_s))
        return Record(runs, self.response, self.direction)


@dataclass(frozen=True)
class Stretch:
    """A part of a day that no review rejects, and in which the metadata do not change."""

    start_s: float
    end_s: float
    vertical: list[Channel]
    horizontal: list[Channel]
    """One and two channels, or none."""

    @property
    def key(self) -> object:
        return [channel.key for channel in (*self.vertical, *self.horizontal)]


@dataclass(frozen=True)
class StationDay:
    stretches: list[Stretch]
    reason: str | None
    """Why it has no stretches, or no horizontals although they were recorded."""

    @property
    def channels(self) -> list[Channel]:
        return [c for own in self.stretches for c in (*own.vertical, *own.horizontal)]

    def digest(self, *facts: object) -> int | None:
        keys = [(own.start_s, own.end_s, own.key) for own in self.stretches]
        return digest_of(np.empty(0), keys, facts) if keys else None


@dataclass(frozen=True)
class Choice:
    channels: Sequence[str]
    locations: Sequence[str]
    remove_response: bool
    wants_vertical: bool
    wants_horizontals: bool


class Metadata:
    """The epochs and the reviews of some stations."""

    def __init__(self, connection: sa.Connection, values: dict[str, Any]) -> None:
        query = "SELECT * FROM core.{} WHERE station_id = ANY(%(station_ids)s)"
        self.places: dict[int, list[StationEpochRow]] = defaultdict(list)
        for place in fetch_as(StationEpochRow, connection, query.format("station_epoch"), **values):
            self.places[place.station_id].append(place)
        self.epochs: dict[tuple[int, str, str], list[ChannelEpochRow]] = defaultdict(list)
        for own in fetch_as(ChannelEpochRow, connection, query.format("channel_epoch"), **values):
            self.epochs[own.station_id, own.location, own.channel].append(own)
        query = f"""{query.format("review")} AND subject = 'span' AND withdrawn_at IS NULL
                    AND experiment_id = ANY(%(experiment_ids)s) ORDER BY id DESC"""
        self.reviews: dict[int | None, list[StoredReview]] = defaultdict(list)
        for review in fetch_as(StoredReview, connection, query, **values):
            self.reviews[review.station_id].append(review)


def station_day(
    station: Station,
    day: int,
    rows: Iterable[WaveformInFile],
    metadata: Metadata,
    choice: Choice,
    recipe: Recipe,
) -> StationDay:
    day_s = (float(day * DAY_S), float((day + 1) * DAY_S))
    sensors = _sensors(rows, day_s, choice, recipe)
    dated: list[StationEpochRow | ChannelEpochRow | StoredReview] = [
        *metadata.places[station.id],
        *metadata.reviews[station.id],
        *(e for sensor in sensors for key in sensor for e in metadata.epochs[station.id, *key]),
    ]
    edges_s = {s for row in dated for s in span_s(row.start_time, row.end_time)}
    edges_s = {*day_s, *(s for s in edges_s if day_s[0] < s < day_s[1])}
    stretches: list[Stretch] = []
    reason = None if sensors else f"no selected channel has {_FEWEST_WINDOWS} windows of records"
    for start_s, end_s in pairwise(sorted(edges_s)) if sensors else ():
        try:
            stretch, lack = _stretch(station, (start_s, end_s), sensors, metadata, choice, recipe)
        except Rejected as rejection:
            reason = reason or rejection.reason
            continue
        reason = lack or reason
        if stretches and (stretches[-1].end_s, stretches[-1].key) == (start_s, stretch.key):
            stretch = replace(stretch, start_s=stretches.pop().start_s)
        stretches.append(stretch)
    return StationDay(stretches, reason)


_Sensor = dict[tuple[str, str], list[WaveformInFile]]


def _sensors(
    rows: Iterable[WaveformInFile], day_s: tuple[float, float], choice: Choice, recipe: Recipe
) -> list[_Sensor]:
    """The preferred first. Among equals, a rate that holds the band and then a whole day win."""
    found: dict[tuple[int, int, str, str], _Sensor] = defaultdict(lambda: defaultdict(list))
    # Two experiments may hold the same record.
    distinct = {(row.digest, row.location, row.channel): row for row in rows}.values()
    for row in sorted(distinct, key=lambda row: (row.start_time, row.end_time, row.digest)):
        by_channel = _preference(row.channel, choice.channels)
        by_location = _preference(row.location, choice.locations)
        if by_channel is not None and by_location is not None:
            own = found[by_channel, by_location, row.location, row.channel[:-1]]
            own[row.location, row.channel].append(row)
    ranked = []
    for key, sensor in found.items():
        covered_s = max(
            DAY_S - sum(end - start for start, end in _without(day_s, map(_span, own)))
            for own in sensor.values()
        )
        rate_hz = min(row.sampling_rate_hz for own in sensor.values() for row in own)
        if covered_s >= min(_FEWEST_WINDOWS * recipe.window_s, DAY_S) * 0.95:
            lack_hz = max(recipe.least_rate_hz - 1.01 * rate_hz, 0)
            merits = round(lack_hz, 2), -round(covered_s / 3600), round(rate_hz, 2)
            ranked.append(((key[:2], merits, key[2:]), dict(sensor)))
    return [sensor for _, sensor in sorted(ranked, key=lambda own: own[0])]


def _stretch(
    station: Station,
    time_s: tuple[float, float],
    sensors: list[_Sensor],
    metadata: Metadata,
    choice: Choice,
    recipe: Recipe,
) -> tuple[Stretch, str | None]:
    """Also returns why it has no horizontals, if some were recorded."""
    verdict = _in_force(metadata.reviews[station.id], time_s[0])
    if verdict and not verdict.accepted:
        raise Rejected("review", f"it is rejected in review {verdict.id}")
    place = _in_force(metadata.places[station.id], time_s[0])
    _check_place(station, place, _SLOW_KM_S * recipe.dt_s)
    vertical: list[Channel] = []
    horizontal: list[Channel] = []
    lack = None
    for sensor in sensors:
        channels = []
        for key, rows in sorted(sensor.items()):
            epoch = _in_force(metadata.epochs[station.id, *key], time_s[0])
            try:
                _check_place(station, epoch, max(_SAME_PLACE_KM, _SLOW_KM_S * recipe.dt_s))
                channels.append(_channel(rows, epoch, choice.remove_response))
            except Rejected as rejection:
                lack = rejection.reason
        vertical = vertical or [own for own in channels if len(own.direction) == 1][:1]
        level = [own for own in channels if len(own.direction) == 2][:2]
        if len(level) == 2 and not horizontal:
            if abs(np.linalg.det([own.direction for own in level])) < _LEAST_SINE:
                lack = "the horizontals are nearly parallel; correct their azimuths"
            elif level[0].is_response_known != level[1].is_response_known:
                lack = "only one of the horizontals has a response; ingest StationXML for both"
            else:
                horizontal = level
    stretch = Stretch(
        *time_s, vertical * choice.wants_vertical, horizontal * choice.wants_horizontals
    )
    if not (stretch.vertical or stretch.horizontal):
        raise Rejected("components", lack or "it has none of the components that are asked for")
    return stretch, lack if choice.wants_horizontals and not horizontal else None


def _check_place(
    station: Station, epoch: StationEpochRow | ChannelEpochRow | None, tolerance_km: float
) -> None:
    place, here = epoch and point_of(epoch), (station.latitude, station.longitude)
    if place and place != here and (apart_km := separation_km(place, here)) > tolerance_km:
        reason = f"the sensor was {1000 * apart_km:.0f} m from its station's position"
        raise Rejected("position", f"{reason}; give that site a code of its own")


def _channel(
    rows: list[WaveformInFile], epoch: ChannelEpochRow | None, remove_response: bool
) -> Channel:
    header, letter = rows[0], rows[0].channel[-1:].upper()

    def first_known(*values: float | None) -> float | None:
        return next((value for value in values if value is not None), None)

    dip_deg = first_known(
        epoch.dip_deg if epoch else None,
        header.dip_deg,
        -90.0 if letter == "Z" else 0.0 if letter in "NE12" else None,
    )
    azimuth_deg = first_known(
        epoch.azimuth_deg if epoch else None, header.azimuth_deg, {"N": 0.0, "E": 90.0}.get(letter)
    )
    direction: tuple[float, ...]
    if dip_deg is not None and abs(dip_deg) >= 85:
        direction = (-float(np.sign(dip_deg)),)
    elif dip_deg is not None and abs(dip_deg) <= 5 and azimuth_deg is not None:
        direction = float(np.cos(np.radians(azimuth_deg))), float(np.sin(np.radians(azimuth_deg)))
    else:
        reason = f"{header.channel} is not vertical, nor horizontal with a known azimuth"
        raise Rejected("orientation", f"{reason}; ingest StationXML that orients it")

    file_id = epoch.file_id if epoch else None
    if not remove_response:
        return Channel(rows, derivative_response(1), True, direction, file_id)
    if header.derivative is not None:
        return Channel(rows, derivative_response(header.derivative), True, direction, file_id)
    if epoch and epoch.response is not None:
        return Channel(rows, epoch.response, True, direction, file_id)
    unit = epoch.derivative if epoch else None
    unit = unit if unit is not None else 2 if fnmatchcase(header.channel, "?N?") else 1
    flat = scaled(derivative_response(unit), (epoch.sensitivity if epoch else None) or 1.0)
    return Channel(rows, flat, False, direction, file_id)


def _span(row: WaveformInFile) -> tuple[float, float]:
    return row.start_time.timestamp(), row.end_time.timestamp()


def _without(
    whole: tuple[float, float], others: Iterable[tuple[float, float]]
) -> list[tuple[float, float]]:
    """The parts of a span that the others do not cover."""
    parts, start = [], whole[0]
    for other_start, other_end in sorted(others):
        parts.append((start, min(other_start, whole[1])))
        start = max(start, other_end)
    return [(first, last) for first, last in [*parts, (start, whole[1])] if first < last]
