"""Stations and channels as a file gives them, checked and turned into epochs."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from rfdb.earth.sphere import separation_km
from rfdb.errors import BadFileError
from rfdb.formats._notes import Notes
from rfdb.formats._responses import Gain
from rfdb.formats.records import (
    SAME_SITE_KM,
    ChannelEpoch,
    Contents,
    Position,
    StationEpoch,
    location_code,
    open_ended,
)

# A sensor this close to its station is at the same place.
SAME_PLACE_KM = 0.1
_MAX_HEIGHT_M = 12_000
# Seismometers, accelerometers and geophones, by the second letter of the code.
_SEISMIC_CODE = re.compile(r".[HLNP].|.?[ZNE]")

Dates = tuple[float | None, float | None]


@dataclass(frozen=True)
class Place:
    """Any value may be missing, NaN where it could not be read, or out of range."""

    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None


@dataclass(frozen=True)
class GivenChannel:
    location: str
    code: str
    dates_s: Dates
    place: Place = Place()
    depth_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    gain: Gain = field(default_factory=Gain)


@dataclass(frozen=True)
class GivenStation:
    network: str
    code: str
    network_dates_s: Dates
    dates_s: Dates
    place: Place
    channels: list[GivenChannel]
    only_responses: bool = False


def inventory_contents(
    stations: Iterable[GivenStation], notes: Notes, size_bytes: int = 0
) -> Contents:
    contents, n_left_out = Contents._for_file("stationxml", size_bytes), 0
    for station in stations:
        if epoch := _station_epoch(station, notes):
            contents.stations.append(epoch)
        else:
            n_left_out += 1
    contents.notes = notes.lines()
    if n_left_out and not contents.stations:
        raise BadFileError(f"no station in it can be used ({contents.notes[0]}); correct it")
    return contents


def _span_s(dates_s: Dates, within_s: tuple[float, float]) -> tuple[float, float]:
    """An epoch's own dates, or its parent's where it gives none."""
    start_s = within_s[0] if dates_s[0] is None else dates_s[0]
    end_s = within_s[1] if dates_s[1] is None else dates_s[1]
    return start_s, end_s if math.isnan(end_s) else open_ended(end_s)


def _is_sound(span_s: tuple[float, float], name: str, notes: Notes) -> bool:
    if any(map(math.isnan, span_s)):
        notes.add(name, "left out an epoch whose date cannot be read")
    elif span_s[0] >= span_s[1]:
        notes.add(name, "left out an epoch that ends as it starts")
    return span_s[0] < span_s[1]


def _station_epoch(station: GivenStation, notes: Notes) -> StationEpoch | None:
    deployment_s = (-math.inf, math.inf)
    if re.match(r"[\dXYZ]", station.network):
        deployment_s = _span_s(station.network_dates_s, deployment_s)
    span_s = _span_s(station.dates_s, deployment_s)
    if not station.code:
        notes.add(f"network {station.network}", "left out a station that has no code")
        return None
    if not _is_sound(span_s, station.code, notes):
        return None
    ground = _position(station.place, station.code, notes)
    found = (_channel_epoch(c, station.code, span_s, ground, notes) for c in station.channels)
    channels = tuple(channel for channel in found if channel)
    position = _place_of_sensors(ground, channels, station.code, notes)
    if position is None and not station.only_responses:
        notes.add(station.code, "left out, since it has no usable latitude and longitude")
        return None
    return StationEpoch(
        station.network,
        station.code,
        deployment_s[0],
        *span_s,
        position,
        channels,
        station.only_responses,
    )


def _bounded(value: float | None, limit: float, what: str, name: str, notes: Notes) -> float | None:
    if value is None or abs(value) <= limit:
        return value
    fault = "is not a number" if math.isnan(value) else f"of {value:g} is impossible"
    notes.add(name, f"its {what} {fault}, and is taken as unknown")
    return None


def _position(place: Place, name: str, notes: Notes) -> Position | None:
    latitude = _bounded(place.latitude, 90, "latitude", name, notes)
    longitude = _bounded(place.longitude, 360, "longitude", name, notes)
    elevation_m = _bounded(place.elevation_m, _MAX_HEIGHT_M, "elevation", name, notes)
    if latitude is None or longitude is None:
        return None
    return Position(latitude, longitude, elevation_m)


def _channel_epoch(
    channel: GivenChannel,
    station: str,
    within_s: tuple[float, float],
    ground: Position | None,
    notes: Notes,
) -> ChannelEpoch | None:
    location, gain = location_code(channel.location), channel.gain
    name = f"{station} {location}.{channel.code}" if location else f"{station} {channel.code}"
    span_s = _span_s(channel.dates_s, within_s)
    if not channel.code:
        notes.add(station, "left out a channel that has no code")
        return None
    if not _is_sound(span_s, name, notes):
        return None
    for remark in gain.remarks:
        notes.add(name, remark)
    if gain.other_unit is not None and _SEISMIC_CODE.fullmatch(channel.code):
        notes.add(
            name,
            f"its input unit '{gain.other_unit}' is no known unit of ground motion, so its "
            "sensitivity is kept as written and its response is unknown",
        )
    azimuth_deg = _bounded(channel.azimuth_deg, 720, "azimuth", name, notes)
    depth_m = _bounded(channel.depth_m, _MAX_HEIGHT_M, "depth", name, notes)
    position, depth_m = sensor_position(_position(channel.place, name, notes), depth_m, ground)
    return ChannelEpoch(
        location,
        channel.code,
        *span_s,
        None if azimuth_deg is None else azimuth_deg % 360,
        _bounded(channel.dip_deg, 90, "dip", name, notes),
        gain.sensitivity,
        gain.response,
        gain.derivative,
        position,
        depth_m,
    )


def sensor_position(
    own: Position | None, depth_m: float | None, ground: Position | None
) -> tuple[Position | None, float | None]:
    """A sensor's position and depth, from what its channel and its station say.

    StationXML asks for the sensor's elevation, but many write the ground's. The reading that
    agrees better with the station's elevation is taken.
    """
    if own and own.point == (0, 0) and (ground is None or ground.point != (0, 0)):
        own = None
    if ground is None:
        return own, depth_m
    if own is None:
        if not depth_m:
            return None, depth_m
        own = Position(*ground.point)
    elevation_m, ground_m, below_m = own.elevation_m, ground.elevation_m, depth_m or 0.0
    if ground_m is None:
        return own, depth_m
    if below_m > 0 and abs(ground_m + below_m) < 1 and elevation_m == ground_m:
        # On the sea floor, some give the depth of the water.
        return own, 0.0
    # An elevation of exactly 0 is what writers put when they have none.
    if not elevation_m:
        elevation_m = ground_m - below_m
    elif abs(elevation_m - ground_m) < abs(elevation_m + below_m - ground_m):
        elevation_m -= below_m
    if abs(elevation_m) > _MAX_HEIGHT_M:
        return own, None
    return replace(own, elevation_m=elevation_m), depth_m


def _apart_km(first: Position, second: Position) -> float:
    return 0.0 if first.point == second.point else separation_km(first.point, second.point)


def _place_of_sensors(
    ground: Position | None, channels: tuple[ChannelEpoch, ...], name: str, notes: Notes
) -> Position | None:
    """The station's own position, unless all its seismic channels agree on another."""
    seismic = [c for c in channels if _SEISMIC_CODE.fullmatch(c.channel)]
    places = [place for channel in seismic if (place := channel.position or ground)]
    if not places:
        return ground
    first = places[0]
    apart_km = max(_apart_km(place, ground or first) for place in places)
    if ground and apart_km <= SAME_PLACE_KM:
        return ground
    if any(_apart_km(place, first) > SAME_PLACE_KM for place in places):
        if ground and apart_km > SAME_SITE_KM:
            notes.add(name, f"some of its channels are up to {apart_km:.0f} km from it")
        return ground
    if ground:
        notes.add(name, f"placed where its channels are, {apart_km:.3g} km from its own position")
    else:
        notes.add(name, "placed where its channels are")
    depth_m = next((channel.depth_m for channel in seismic if channel.position is first), None)
    if first.elevation_m is None:
        return replace(first, elevation_m=ground.elevation_m if ground else None)
    return replace(first, elevation_m=first.elevation_m + (depth_m or 0.0))
