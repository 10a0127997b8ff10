"""Body-wave times: CSV tables of residuals, picks and shots, and hypoDD's phase files."""

import re
from datetime import UTC, datetime

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.errors import BadFileError
from rfdb.formats.records import Contents, Origin, TimeEntry
from rfdb.formats.text import ERROR_STARTS, NUMBER, Row, _streamed_rows, numbered_lines, row_of

TIME_COLUMNS = ("st_lat", "st_lon")
HYPODD_EVENT = re.compile(rf"\s*#\s*\d{{2,4}}(\s+\d\d?){{4}}(\s+({NUMBER}|(?i:nan))){{9}}\s*$")
_EVENT_FIELDS = "year month day hour minute second latitude longitude depth magnitude eh ez rms id"
_LARGEST_RESIDUAL_S, _LONGEST_TIME_S = 60, 3600


def read_times(data: bytes) -> Contents:
    first, rows = _streamed_rows(data, TIME_COLUMNS, {"sigma_s": ("std_s",)})
    names = first.names
    source = "shot" if "shot_lat" in names else "ev"
    column = "residual_s" if "residual_s" in names else "time_s"
    needed = [f"{source}_lat", f"{source}_lon", column] + ["ev_depth_km"] * (source == "ev")
    if missing := [name for name in needed if name not in names]:
        raise BadFileError(f"it has no column {', '.join(missing)}")
    kind = "shot" if source == "shot" else "residual" if column == "residual_s" else "pick"
    if kind == "shot" and column == "residual_s":
        raise BadFileError("shots need time_s, the time since the shot, and not residual_s")
    first.check_named(("st_elev", "st_dep", "st_alt"), "st_elevation_m", "st_depth_km")
    first.check_named((f"{source}_dep", f"{source}_elev"), f"{source}_depth_km")
    first.check_named(ERROR_STARTS, "sigma_s")
    contents = Contents._for_file("times", len(data))
    if not names & {"st_depth_km", "st_elevation_m"}:
        contents.notes.append(
            "it has no st_depth_km or st_elevation_m, so stations are at sea level"
        )
    for row in rows:
        if row.lacks(column):
            contents.notes.append(f"{row.place}: left out, since it has no {column}")
        else:
            contents.times.append(_entry(row, kind, source, column))
    return contents


def _entry(row: Row, kind: str, source: str, column: str) -> TimeEntry:
    elevation_m = row.number("st_elevation_m")
    if "st_depth_km" in row.names:
        elevation_m = -1000 * row.within("st_depth_km", -9, 12, "km below sea level")
    depth_km = 0.0
    if f"{source}_depth_km" in row.names:
        deepest_km = MAX_SOURCE_DEPTH_KM if source == "ev" else 12
        depth_km = row.within(f"{source}_depth_km", -9, deepest_km, "km")
    limits_s = (
        (-_LARGEST_RESIDUAL_S, _LARGEST_RESIDUAL_S) if kind == "residual" else (0, _LONGEST_TIME_S)
    )
    band_hz = row.number("band_low_hz"), row.number("band_high_hz")
    if any(band_hz) and not 0.001 <= (band_hz[0] or 0) < (band_hz[1] or 0) / 1.2 <= 100:
        raise BadFileError(f"{row.place}: band_low_hz and band_high_hz are no band of frequencies")
    std_s = row.within("sigma_s", 0, 60, "s") if row.cells.get("sigma_s") else None
    if "phase" in row.names and not row.code("phase"):
        raise BadFileError(f"{row.place}: phase is empty; fill it in")
    return TimeEntry(
        kind,
        row.code("phase") or "P",
        row.code("network"),
        row.code("station"),
        row.within(column, *limits_s, "s"),
        std_s or None,
        event_name=row.code("event"),
        source=(row.position(f"{source}_lat", f"{source}_lon"), depth_km),
        receiver=row.position("st_lat", "st_lon", elevation_m or 0.0),
        band_hz=band_hz,
    )


def read_hypodd_phases(data: bytes) -> Contents:
    """Each event's line starts with #, and its picks follow: station, time, weight and phase."""
    contents, n_unweighted, seen = Contents._for_file("hypodd", len(data)), 0, set()
    for place, line in numbered_lines(data):
        words = line.replace("#", " ", 1).split()
        if HYPODD_EVENT.match(line):
            origin = _origin(row_of(place, _EVENT_FIELDS.split(), words))
            if origin.public_id in seen:
                raise BadFileError(f"{place}: the id {words[-1]} is used twice")
            seen.add(origin.public_id)
            contents._add_origin(origin)
        elif line.lstrip().startswith("#") and contents.origins and re.search(r"\d\s+\d", line):
            raise BadFileError(f"{place} is no event's line; it needs {_EVENT_FIELDS}")
        elif contents.origins and not line.lstrip().startswith("#"):
            if len(words) != 4:
                raise BadFileError(f"{place} is no pick; it needs station, time, weight and phase")
            row = row_of(place, ("station", "time", "weight", "phase"), words)
            # A negative weight marks a pick as important.
            if not (weight := abs(row.required("weight"))):
                n_unweighted += 1
                continue
            origin = contents.origins[-1]
            time_s = (origin.time_s or 0) + row.within("time", -60, _LONGEST_TIME_S, "s")
            entry = TimeEntry("pick", row.code("phase") or "", None, row.code("station"), time_s)
            contents.times.append(entry._replace(weight=weight, public_id=origin.public_id))
    if n_unweighted:
        contents.notes.append(f"left out {n_unweighted} picks of weight 0")
    return contents


def _origin(row: Row) -> Origin:
    year, month, day, hour, minute = (int(row.required(name)) for name in _EVENT_FIELDS.split()[:5])
    if year < 1000:
        raise BadFileError(f"{row.place}: write the year {year} with its century")
    try:
        time_s = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
    except ValueError as error:
        raise BadFileError(f"{row.place}: {error}") from None
    return Origin(
        f"hypoDD/{row.cells['id']}",
        time_s + row.within("second", -60, 120, "s"),
        row.position("latitude", "longitude"),
        row.within("depth", -9, MAX_SOURCE_DEPTH_KM, "km"),
        None if row.lacks("magnitude") else row.required("magnitude"),
    )
