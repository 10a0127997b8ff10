"""Stations and events in tables: CSV, FDSN text, the USGS's CSV, and hypoDD's station files."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.errors import BadFileError
from rfdb.formats.records import (
    ChannelEpoch,
    Contents,
    Origin,
    Position,
    StationEpoch,
    location_code,
    open_ended,
)
from rfdb.formats.text import Row, ingested_rows, numbered_lines, row_of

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
    "magnitude": ("mag", "mw"),
    "event_id": ("eventid", "id", "evid"),
}
STATION_COLUMNS = ("station", "latitude", "longitude")
EVENT_COLUMNS = ("origin_time", "latitude", "longitude")
_COORDINATE = r"[-+]?\d{1,3}[.,]\d+"
HYPODD_STATION = re.compile(
    rf"\s*[A-Za-z\d][\w.-]{{0,11}}(\s+{_COORDINATE}){{2}}(\s+[-+]?[\d.,]+)?\s*$"
)
_DEPTH_KM_COLUMNS = ("depth_km", "depth", "dep", "evdp")


def read_hypodd_stations(data: bytes) -> Contents:
    """Lines of station, latitude, longitude and, if known, elevation in metres."""
    rows = []
    for place, line in numbered_lines(data):
        if HYPODD_STATION.match(line):
            rows.append(row_of(place, (*STATION_COLUMNS, "elevation_m"), line.split()))
        elif rows and not line.lstrip().startswith(("#", "*")):
            raise BadFileError(f"{place} is not station, latitude, longitude and elevation")
    return _stations(rows)


def read_station_table(data: bytes) -> Contents:
    """A row for each station, or for each of its channels."""
    rows = ingested_rows(data, STATION_COLUMNS, SYNONYMS)
    rows[0].check_named(("elev", "altit", "height"), "elevation_m", "elevation_km")
    if "channel" in rows[0].names:
        rows[0].check_named(("az",), "azimuth_deg")
        rows[0].check_named(("dip", "cmpinc", "inclin"), "dip_deg")
    return _stations(rows)


def _stations(rows: Sequence[Row]) -> Contents:
    sites: dict[tuple[str, str, float, float, Position], list[ChannelEpoch]] = defaultdict(list)
    for row in rows:
        network, station = row.code("network") or "", row.code("station") or ""
        if not network and "." in station:
            network, _, station = station.partition(".")
        if not station:
            raise BadFileError(f"{row.place}: station is empty; fill it in")
        start_s = _time_s(row, "start_time", -math.inf)
        end_s = open_ended(_time_s(row, "end_time", math.inf))
        if start_s >= end_s:
            raise BadFileError(f"{row.place}: it ends before it starts")
        elevation_m = row.number("elevation_m")
        if row.cells.get("elevation_km"):
            elevation_m = 1000 * row.within("elevation_km", -12, 9, "km")
        position = row.position("latitude", "longitude", elevation_m)
        channels = sites[network, station, start_s, end_s, position]
        if code := row.code("channel"):
            channels.append(_channel(row, code, start_s, end_s))
    stations = [
        StationEpoch(network, station, -math.inf, start_s, end_s, position, tuple(channels))
        for (network, station, start_s, end_s, position), channels in sites.items()
    ]
    return Contents("stations", stations=stations)


def _channel(row: Row, code: str, start_s: float, end_s: float) -> ChannelEpoch:
    azimuth_deg, dip_deg = (
        row.within(name, -limit, limit, "degrees") if row.cells.get(name) else None
        for name, limit in (("azimuth_deg", 360), ("dip_deg", 90))
    )
    location = location_code(row.code("location") or "")
    # Spreadsheets take the leading zero off 00.
    location = location.zfill(2) if location.isdigit() else location
    sensitivity = row.number("sensitivity") or None
    return ChannelEpoch(location, code, start_s, end_s, azimuth_deg, dip_deg, sensitivity, None)


def read_event_table(data: bytes) -> Contents:
    rows = ingested_rows(data, EVENT_COLUMNS, SYNONYMS)
    rows[0].check_named(("dep", "evdp"), "depth_km", "depth_m", besides=_DEPTH_KM_COLUMNS)
    contents = Contents("events")
    for row in rows:
        if (kind := row.cells.get("eventtype") or row.cells.get("type")) == "not existing":
            contents.notes.append(f"{row.place}: left out, since it is marked '{kind}'")
            continue
        time_s = _origin_time_s(row)
        has_magnitude = row.cells.get("magnitude")
        contents.origins.append(
            Origin(
                _public_id(row.code("event_id") or f"{time_s:.0f}"),
                time_s,
                row.position("latitude", "longitude"),
                _depth_km(row),
                row.within("magnitude", -5, 10, "a magnitude") if has_magnitude else None,
            )
        )
    return contents


def _origin_time_s(row: Row) -> float:
    """The day may have a column of its own."""
    if not (written := row.cells["origin_time"]):
        raise BadFileError(f"{row.place}: origin_time is empty; fill it in")
    if row.cells.get("date") and re.match(r"\d\d?:", written):
        written = f"{row.cells['date']} {written}"
    time_s = _parsed_time_s(written, f"{row.place}: origin_time")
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
