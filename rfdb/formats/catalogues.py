"""Stations and events in tables: CSV, FDSN text, the USGS's CSV, and hypoDD's station files."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from rfdb.errors import BadFileError
from rfdb.formats.records import ChannelEpoch, Contents, Origin, Position, StationEpoch
from rfdb.formats.text import Row, decode_text, parse_table, row_of
from rfdb.formats.times import position_in

# Our name for a column, and the others that it goes by.
SYNONYMS = {
    "station": ("sta", "station_code", "code", "stnm", "kstnm"),
    "network": ("net", "network_code", "knetwk"),
    "location": ("loc", "location_code"),
    "channel": ("cha", "chan", "channel_code"),
    "latitude": ("lat", "stla", "evla", "latitude_deg"),
    "longitude": ("lon", "long", "lng", "stlo", "evlo", "longitude_deg"),
    "elevation_m": ("elevation", "elev", "elev_m", "stel"),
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
_FAR_FUTURE_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
_MAX_DEPTH_KM = 800.0


def read_hypodd_stations(data: bytes) -> Contents:
    """Lines of station, latitude, longitude and, if known, elevation in metres."""
    rows = []
    for number, line in enumerate(decode_text(data).split("\n"), 1):
        if HYPODD_STATION.match(line):
            rows.append(row_of(f"line {number}", (*STATION_COLUMNS, "elevation_m"), line.split()))
        elif rows and line.strip() and not line.lstrip().startswith(("#", "*")):
            raise BadFileError(f"line {number} is not station, latitude, longitude and elevation")
    return _stations(rows)


def read_station_table(data: bytes) -> Contents:
    """A row for each station, or for each of its channels."""
    return _stations(parse_table(decode_text(data), "the table", STATION_COLUMNS, SYNONYMS))


def _stations(rows: Sequence[Row]) -> Contents:
    if not rows:
        raise BadFileError("it has no rows")
    sites: dict[tuple[str, str, float, float, Position], list[ChannelEpoch]] = defaultdict(list)
    for row in rows:
        network, station = row.code("network") or "", row.code("station") or ""
        if not network and "." in station:
            network, _, station = station.partition(".")
        if not station:
            raise BadFileError(f"{row.place}: station is empty; fill it in")
        start_s, end_s = _time_s(row, "start_time", -math.inf), _time_s(row, "end_time", math.inf)
        if start_s >= (end_s := end_s if end_s < _FAR_FUTURE_S else math.inf):
            raise BadFileError(f"{row.place}: it ends before it starts")
        elevation_m = row.number("elevation_m")
        if row.cells.get("elevation_km"):
            elevation_m = 1000 * row.within("elevation_km", -12, 9, "km")
        position = position_in(row, "latitude", "longitude", elevation_m)
        channels = sites[network, station, start_s, end_s, position]
        if channel := row.code("channel"):
            azimuth_deg, dip_deg = (
                row.within(name, -limit, limit, "degrees") if row.cells.get(name) else None
                for name, limit in (("azimuth_deg", 360), ("dip_deg", 90))
            )
            location, gain = (
                (row.code("location") or "").replace("--", ""),
                row.number("sensitivity"),
            )
            # Spreadsheets take the leading zero off 00.
            location = location.zfill(2) if location.isdigit() else location
            channels.append(
                ChannelEpoch(
                    location, channel, start_s, end_s, azimuth_deg, dip_deg, gain or None, None
                )
            )
    contents = Contents("stations")
    contents.stations = [
        StationEpoch(network, station, -math.inf, start_s, end_s, place, tuple(channels))
        for (network, station, start_s, end_s, place), channels in sites.items()
    ]
    heights_m = [abs(epoch.position.elevation_m or 0) for epoch in contents.stations]
    if len(heights_m) > 2 and 0 < max(heights_m) < 6 and any(height % 1 for height in heights_m):
        contents.notes.append("every elevation is under 6 m; if they are km, name it elevation_km")
    return contents


def read_event_table(data: bytes) -> Contents:
    rows = parse_table(decode_text(data), "the table", EVENT_COLUMNS, SYNONYMS)
    if not rows:
        raise BadFileError("it has no rows")
    contents = Contents("events")
    for row in rows:
        if (kind := row.cells.get("eventtype") or row.cells.get("type")) == "not existing":
            contents.notes.append(f"{row.place}: left out, since it is marked '{kind}'")
            continue
        time_s, magnitude = _time_s(row, "origin_time", math.nan), row.number("magnitude")
        if math.isnan(time_s):
            raise BadFileError(f"{row.place}: origin_time is empty; fill it in")
        if not re.search(r"\d:\d\d:\d\d|T\d{6}", row.cells["origin_time"]):
            raise BadFileError(
                f"{row.place}: '{row.cells['origin_time']}' has no seconds. "
                "A spreadsheet may have dropped them; export it as 2023-12-02T17:40:16.3"
            )
        if magnitude is not None:
            row.within("magnitude", -5, 10, "a magnitude")
        contents.origins.append(
            Origin(
                _public_id(row.code("event_id") or f"{time_s:.0f}"),
                time_s,
                position_in(row, "latitude", "longitude"),
                _depth_km(row),
                magnitude,
            )
        )
    return contents


def _public_id(name: str) -> str:
    """Only an id that starts with its agency, such as us7000abcd, tells its catalogue."""
    return f"table/{name}" if re.match(r"[a-z]{2,}\d", name) else name


def _depth_km(row: Row) -> float | None:
    """A plain `depth` is in km, as the USGS has it."""
    if row.cells.get("depth_m"):
        return row.within("depth_m", -9000, 1000 * _MAX_DEPTH_KM, "m") / 1000
    name = next((name for name in ("depth_km", "depth", "dep", "evdp") if name in row.names), "")
    if not row.cells.get(name):
        return None
    return row.within(name, -9, _MAX_DEPTH_KM, "km; a column in metres is named depth_m")


def _time_s(row: Row, column: str, default_s: float) -> float:
    """The year must come first: 01/02/2024 is January in one country and February in another."""
    if not (cell := row.cells.get(column, "")):
        return default_s
    spelled = re.sub(r"\s*(UTC|GMT)$", "", cell, flags=re.IGNORECASE)
    if date := re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)\b[ T]*", spelled):
        clock = re.sub(r"^(\d):", r"0\1:", spelled[date.end() :])
        spelled = f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}" + f"T{clock}" * bool(clock)
    try:
        time = datetime.fromisoformat(spelled)
    except ValueError:
        raise BadFileError(
            f"{row.place}: {column} is '{cell}'; write it year first, as 2023-12-02T17:40:16"
        ) from None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
