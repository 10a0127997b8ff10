"""Stations and events in tables: CSV, FDSN text, the USGS's CSV, and hypoDD's station files."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.errors import BadFileError
from rfdb.formats._event_tables import has_split_time, isc_rows, joined_time, magnitude_of
from rfdb.formats._row_faults import RowFaults
from rfdb.formats._sites import sensor_position
from rfdb.formats._units import ground_unit
from rfdb.formats.records import (
    _MAX_EVENTS,
    ChannelEpoch,
    Contents,
    Origin,
    Position,
    StationEpoch,
    location_code,
    open_ended,
)
from rfdb.formats.text import Row, _streamed_rows, numbered_lines, row_of

# Our name for a column, and the others that it goes by.
SYNONYMS = {
    "station": ("sta", "station_code", "code", "stnm", "kstnm"),
    "network": ("net", "network_code", "knetwk"),
    "location": ("loc", "location_code"),
    "channel": ("cha", "chan", "channel_code"),
    "latitude": ("lat", "stla", "evla", "latitude_deg"),
    "longitude": ("lon", "long", "lng", "stlo", "evlo", "longitude_deg"),
    "elevation_m": ("elevation", "elev", "elev_m", "stel", "altitude", "altitude_m"),
    "elevation_km": ("elev_km",),
    "azimuth_deg": ("azimuth", "cmpaz"),
    "dip_deg": ("dip",),
    "sensitivity": ("scale",),
    "start_time": ("starttime", "start", "start_date"),
    "end_time": ("endtime", "end", "end_date"),
    "origin_time": ("time", "origin", "datetime", "date_time", "time_utc", "origin_time_utc"),
    "depth_km": ("dep_km",),
    "magnitude": ("mag",),
    "event_id": ("eventid", "id", "evid"),
}
STATION_COLUMNS = ("station", "latitude", "longitude")
EVENT_COLUMNS = ("origin_time", "latitude", "longitude")
_COORDINATE = r"[-+]?\d{1,3}[.,]\d+"
HYPODD_STATION = re.compile(
    rf"\s*[A-Za-z\d][\w.-]{{0,11}}(\s+{_COORDINATE}){{2}}(\s+[-+]?[\d.,]+)?\s*$"
)
# A channel is placed with the help of the other rows of its station, so all are held.
_MAX_STATION_ROWS = 100_000
_DEPTH_KM_COLUMNS = ("depth_km", "depth", "dep", "evdp")
_UNIT_COLUMNS = ("scaleunits", "scale_units", "sensitivity_units", "input_units")


def read_hypodd_stations(data: bytes) -> Contents:
    """Lines of station, latitude, longitude and, if known, elevation in metres."""
    return _stations(_hypodd_rows(data))


def _hypodd_rows(data: bytes) -> Iterator[Row]:
    has_begun = False
    for place, line in numbered_lines(data):
        if HYPODD_STATION.match(line):
            has_begun = True
            yield row_of(place, (*STATION_COLUMNS, "elevation_m"), line.split())
        elif has_begun and not line.lstrip().startswith(("#", "*")):
            raise BadFileError(f"{place} is not station, latitude, longitude and elevation")


def _at_most(rows: Iterable[Row], limit: int, rest_of_message: str) -> Iterator[Row]:
    for number, row in enumerate(rows, 1):
        if number > limit:
            raise BadFileError(f"it has over {limit:,} {rest_of_message}")
        yield row


def read_station_table(data: bytes) -> Contents:
    """A row for each station, or for each of its channels."""
    first, rows = _streamed_rows(data, STATION_COLUMNS, SYNONYMS)
    first.check_named(("elev", "altit", "height"), "elevation_m", "elevation_km")
    if "channel" in first.names:
        first.check_named(("az",), "azimuth_deg")
        first.check_named(("dip", "cmpinc", "inclin"), "dip_deg")
    return _stations(rows)


def _stations(given: Iterable[Row]) -> Contents:
    rows = list(_at_most(given, _MAX_STATION_ROWS, "rows; split it, as by network"))
    sites: dict[tuple[str, str, float, float, Position], list[ChannelEpoch]] = defaultdict(list)
    faults, placed = RowFaults(len(rows)), []
    for row in rows:
        with faults.row(row):
            placed.append((row, _station_codes(row), _span_s(row), *_place(row, faults)))
    surface = {codes: position for _, codes, _, position, depth_m in placed if depth_m == 0}
    for row, codes, span_s, position, depth_m in placed:
        ground = position
        if depth_m:
            # A channel's elevation is its sensor's, unless one at the surface shows otherwise.
            own, depth_m = sensor_position(position, depth_m, surface.get(codes))
            position = own or position
            if position.elevation_m is not None:
                ground = replace(position, elevation_m=position.elevation_m + (depth_m or 0.0))
        channels = sites[*codes, *span_s, ground]
        with faults.row(row):
            if code := row.code("channel"):
                channel = _channel(row, code, span_s, faults)
                channels.append(replace(channel, position=position, depth_m=depth_m))
    stations = [
        StationEpoch(network, station, -math.inf, start_s, end_s, position, tuple(channels))
        for (network, station, start_s, end_s, position), channels in sites.items()
    ]
    return Contents("stations", stations=stations, notes=faults.notes())


def _station_codes(row: Row) -> tuple[str, str]:
    network, station = row.code("network") or "", row.code("station") or ""
    if not network and "." in station:
        network, _, station = station.partition(".")
    if not station:
        raise BadFileError(f"{row.place}: station is empty; fill it in")
    return network, station


def _span_s(row: Row) -> tuple[float, float]:
    start_s = _time_s(row, "start_time", -math.inf)
    end_s = open_ended(_time_s(row, "end_time", math.inf))
    if start_s >= end_s:
        raise BadFileError(f"{row.place}: it ends before it starts")
    return start_s, end_s


def _place(row: Row, faults: RowFaults) -> tuple[Position, float | None]:
    """With the depth of the sensor in metres, if the row is a channel's."""
    position, depth_m = row.position("latitude", "longitude"), None
    with faults.cell(row):
        elevation_m = row.number("elevation_m")
        if row.cells.get("elevation_km"):
            elevation_m = 1000 * row.within("elevation_km", -12, 9, "km")
        position = row.position("latitude", "longitude", elevation_m)
    column = "depth_m" if "depth_m" in row.names else "depth"
    if row.cells.get("channel") and not row.lacks(column):
        with faults.cell(row):
            depth_m = row.within(column, -1000, 12_000, "m")
    return position, depth_m


def _channel(row: Row, code: str, span_s: tuple[float, float], faults: RowFaults) -> ChannelEpoch:
    azimuth_deg = dip_deg = sensitivity = None
    with faults.cell(row):
        if row.cells.get("azimuth_deg"):
            azimuth_deg = row.within("azimuth_deg", -360, 360, "degrees") % 360
    with faults.cell(row):
        if row.cells.get("dip_deg"):
            dip_deg = row.within("dip_deg", -90, 90, "degrees")
    with faults.cell(row):
        sensitivity = row.number("sensitivity") or None
    location = location_code(row.code("location") or "")
    # Spreadsheets take the leading zero off 00.
    location = location.zfill(2) if location.isdigit() else location
    channel = ChannelEpoch(location, code, *span_s, azimuth_deg, dip_deg, sensitivity, None)
    written = next((row.cells[name] for name in _UNIT_COLUMNS if name in row.names), None)
    if sensitivity and (unit := ground_unit(written)):
        return replace(channel, sensitivity=sensitivity / unit.size_si, derivative=unit.derivative)
    return channel


def read_event_table(data: bytes) -> Contents:
    def rows() -> Iterator[Row]:
        columns = ("latitude", "longitude")
        return isc_rows(data, SYNONYMS) or _streamed_rows(data, columns, SYNONYMS)[1]

    if (first := next(rows(), None)) is None:
        raise BadFileError("it has no rows")
    if not (first.names & {"origin_time", "date"} or has_split_time(first.names)):
        raise BadFileError("it seems to list events, and has no column origin_time; add one")
    first.check_named(("dep", "evdp"), "depth_km", "depth_m", besides=_DEPTH_KM_COLUMNS)
    n_rows = sum(1 for _ in _at_most(rows(), _MAX_EVENTS, "events; split it, as by year"))
    contents, faults = Contents("events"), RowFaults(n_rows)
    for row in rows():
        if (kind := row.cells.get("eventtype") or row.cells.get("type")) == "not existing":
            contents.notes.append(f"{row.place}: left out, since it is marked '{kind}'")
            continue
        with faults.row(row):
            contents.origins.append(_origin(row, faults))
    contents.notes += faults.notes()
    return contents


def _origin(row: Row, faults: RowFaults) -> Origin:
    time_s, epicentre = _origin_time_s(row), row.position("latitude", "longitude")
    depth_km = magnitude = None
    with faults.cell(row):
        depth_km = _depth_km(row)
    with faults.cell(row):
        magnitude = magnitude_of(row)
    public_id = _public_id(row.code("event_id") or f"{time_s:.0f}")
    return Origin(public_id, time_s, epicentre, depth_km, magnitude)


def _origin_time_s(row: Row) -> float:
    if not (written := joined_time(row)):
        raise BadFileError(f"{row.place}: origin_time is empty; fill it in")
    # Catalogues round 59.996 s up to 60.00.
    spelled, n_rounded = re.subn(r"(?<=\d:\d\d):60\b", ":59", written)
    time_s = _parsed_time_s(spelled, f"{row.place}: origin_time") + n_rounded
    if not re.search(r"\d:\d\d:\d\d|T\d{6}", written):
        raise BadFileError(
            f"{row.place}: '{written}' has no seconds. "
            "A spreadsheet may have dropped them; export it as 2023-12-02T17:40:16.3"
        )
    return time_s


def _public_id(name: str) -> str:
    """Only an id that starts with its agency, such as us7000abcd, tells its catalogue."""
    return f"table/{name}" if re.match(r"[a-z]{2,}\d", name) else name


def _depth_km(row: Row) -> float | None:
    """A plain `depth` is in km, as the USGS has it."""
    if row.cells.get("depth_m"):
        return row.within("depth_m", -9000, 1000 * MAX_SOURCE_DEPTH_KM, "m") / 1000
    name = next((name for name in _DEPTH_KM_COLUMNS if name in row.names), "")
    if not row.cells.get(name):
        return None
    return row.within(name, -9, MAX_SOURCE_DEPTH_KM, "km; a column in metres is named depth_m")


def _time_s(row: Row, column: str, default_s: float) -> float:
    cell = row.cells.get(column)
    return _parsed_time_s(cell, f"{row.place}: {column}") if cell else default_s


def _parsed_time_s(written: str, place: str) -> float:
    """The year must come first: 01/02/2024 is January in one country and February in another."""
    spelled = re.sub(r"\s*(UTC|GMT)$", "", written, flags=re.IGNORECASE)
    if date := re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)\b[ T]*", spelled):
        clock = re.sub(r"^(\d):", r"0\1:", spelled[date.end() :])
        spelled = f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}" + f"T{clock}" * bool(clock)
    try:
        time = datetime.fromisoformat(spelled)
    except ValueError:
        raise BadFileError(
            f"{place} is '{written}'; write it year first, as 2023-12-02T17:40:16"
        ) from None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
