"""Telling the text formats apart."""

import re
from collections.abc import Callable, Iterator

from rfdb.errors import RfdbError
from rfdb.formats import catalogues, dispersion, times
from rfdb.formats._curves import plain_curve
from rfdb.formats._event_tables import has_magnitude, has_split_time
from rfdb.formats.records import Contents
from rfdb.formats.text import HEADER_LINES, decode_text, header_names, split_cells

READERS: dict[str, Callable[[bytes], Contents]] = {
    "paths": dispersion.read_paths,
    "times": times.read_times,
    "hypodd": times.read_hypodd_phases,
    "hypodd stations": catalogues.read_hypodd_stations,
    "stations": catalogues.read_station_table,
    "events": catalogues.read_event_table,
}
"""Those that need no option."""

_COORDINATE = re.compile(r"[-+−]?[\d.,]+\S{0,4}")
# A list of results by station has these, and its positions are no metadata to overrule others.
_RESULT_COLUMNS = {"job_id", "rf_id", "time_s", "residual_s", "phase", "origin_time"}


def table_format(head: bytes) -> str | None:
    """A key of `READERS`, 'dsurftomo' or 'surf96', from the start of a file."""
    # UTF-16 cannot end in half a character.
    text = decode_text(head[: len(head) // 2 * 2] if b"\0" in head else head)
    lines = [line for line in text.split("\n")[:HEADER_LINES] if line.strip()]
    if any(line.upper().split()[0] == "SURF96" for line in lines):
        return "surf96"
    if any(map(dispersion.DSURFTOMO_BLOCK.match, lines[:5])):
        return "dsurftomo"
    if any(map(times.HYPODD_EVENT.match, lines[:5])):
        return "hypodd"
    for names, written in _headers(lines):
        if set(dispersion.END_COLUMNS) <= names and any(n.startswith("period") for n in names):
            return "paths"
        if set(times.TIME_COLUMNS) <= names and names & {"residual_s", "time_s"}:
            return "times"
        if {"latitude", "longitude"} <= names:
            if _lists_events(names, written):
                return "events"
            if "station" in names:
                is_of_records = has_magnitude(names) and has_split_time(names)
                return None if is_of_records or names & _RESULT_COLUMNS else "stations"
    # The last line of a long head may be cut, and the first few may be a title.
    whole = lines if len(lines) < 10 else lines[:-1]
    body = [line for line in whole if not line.lstrip().startswith(("#", "*"))]
    body = body[min(len(body) // 3, 2) :]
    if (
        body
        and all(map(catalogues.HYPODD_STATION.match, body))
        and any(line.split()[0].isalnum() and not line.split()[0].isdigit() for line in body)
    ):
        return "hypodd stations"
    try:
        return "surf96" if plain_curve("\n".join(whole)) else None
    except RfdbError:
        # Its header is that of a curve, and reading it will name the fault.
        return "surf96"


def _lists_events(names: set[str], written: list[str]) -> bool:
    is_timed = "origin_time" in names or has_split_time(names)
    if "station" not in names:
        return is_timed or (has_magnitude(names) and "date" in names)
    # A column `code` may name events too.
    if "code" not in written or "channel" in names:
        return False
    return has_magnitude(names) or (is_timed and not names & {"elevation_m", "elevation_km"})


def _headers(lines: list[str]) -> Iterator[tuple[set[str], list[str]]]:
    """Our names and the written ones, of each line that has coordinates under it.

    Prose may hold the same words.
    """
    for index, line in enumerate(lines):
        for delimiter, names in header_names(line, catalogues.SYNONYMS).items():
            places = [i for i, name in enumerate(names) if name in ("latitude", "st_lat", "lat1")]
            rows = (
                [split_cells([row], delimiter, "")[0] for row in lines[index + 1 : index + 3]]
                if places
                else []
            )
            if any(_COORDINATE.fullmatch("".join(row[places[0] : places[0] + 1])) for row in rows):
                yield set(names), header_names(line)[delimiter]
