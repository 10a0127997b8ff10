"""Layouts of event tables: times split over columns, and the ISC's repeated magnitudes."""

import re
from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice

from rfdb.errors import BadFileError
from rfdb.formats._magnitudes import MAGNITUDE_RANGE, best_magnitude
from rfdb.formats.text import Row, _cells_by_row, _first_lines, _lines, header_names

_PARTS = {
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dy", "dd"),
    "day of the year": ("jday", "julday", "doy", "julian_day"),
    "hour": ("hour", "hr", "hh", "hours"),
    "minute": ("minute", "min", "mn", "mi", "minu", "minutes"),
    "second": ("second", "sec", "ss", "seconds", "secs"),
    "millisecond": ("msec", "millisecond", "milliseconds"),
}
MAGNITUDE_COLUMNS = ("mw", "mww", "mwc", "ms", "mb", "ml")
_ISC_MAGNITUDE = ["author", "type", "mag"]


def _column(names: Collection[str], part: str) -> str | None:
    return next((name for name in _PARTS[part] if name in names), None)


def has_split_time(names: Collection[str]) -> bool:
    return bool(_column(names, "hour") and ("date" in names or _column(names, "year")))


def has_magnitude(names: Collection[str]) -> bool:
    return any(name in names for name in ("magnitude", *MAGNITUDE_COLUMNS))


def joined_time(row: Row) -> str:
    """The origin time as text, from whichever columns hold its date and its clock."""
    clock = row.cells.get("origin_time", "")
    if clock and not re.match(r"\d\d?:", clock):
        return clock
    day = _day(row)
    if "origin_time" not in row.names and _column(row.names, "hour"):
        second_s = row.within(_needed(row, "second"), 0, 60.999, "s")
        if column := _column(row.names, "millisecond"):
            second_s += row.within(column, 0, 999, "ms") / 1000
        hour, minute = _whole(row, "hour", 0, 23), _whole(row, "minute", 0, 59)
        clock = f"{hour:02}:{minute:02}:{second_s:09.6f}"
    elif "origin_time" in row.names and not clock:
        return ""
    return f"{day} {clock}".strip()


def _day(row: Row) -> str:
    if row.cells.get("date") or not _column(row.names, "year"):
        return row.cells.get("date", "")
    year = _whole(row, "year", 1000, 2200)
    if _column(row.names, "day of the year") and not _column(row.names, "month"):
        days = timedelta(_whole(row, "day of the year", 1, 366) - 1)
        return f"{datetime(year, 1, 1, tzinfo=UTC) + days:%Y-%m-%d}"
    return f"{year}-{_whole(row, 'month', 1, 12):02}-{_whole(row, 'day', 1, 31):02}"


def _needed(row: Row, part: str) -> str:
    if column := _column(row.names, part):
        return column
    raise BadFileError(
        f"it has no column {part}; add one, or give the time in a column origin_time"
    )


def _whole(row: Row, part: str, low: int, high: int) -> int:
    value = row.within(_needed(row, part), low, high, f"a {part}")
    if not value.is_integer():
        raise BadFileError(f"{row.place}: the {part} is {value:g}, and must be a whole number")
    return int(value)


def magnitude_of(row: Row) -> float | None:
    """That of the column `magnitude`, or else the best of the columns that are named for a type."""
    if not row.lacks("magnitude"):
        return row.within("magnitude", *MAGNITUDE_RANGE, "a magnitude")
    typed = [
        name for name in row.names if name.partition("#")[0] in MAGNITUDE_COLUMNS or "#" in name
    ]
    values = (
        (name.partition("#")[0], row.within(name, *MAGNITUDE_RANGE, "a magnitude"))
        for name in typed
        if not row.lacks(name)
    )
    # Catalogues write 0 for a type that was not measured.
    return best_magnitude((kind, value) for kind, value in values if value)


def isc_rows(data: bytes, synonyms: dict[str, tuple[str, ...]]) -> Iterator[Row] | None:
    """None unless it is the ISC's layout, whose rows end in any number of author, type and size.

    Each magnitude gets a column named for its type, # and its place.
    """
    for index, line in enumerate(_first_lines(data, "the table")):
        for delimiter, names in header_names(line).items():
            starts = [i for i in range(len(names)) if names[i : i + 3] == _ISC_MAGNITUDE]
            if starts and "depfix" in names:
                ours = header_names(line, synonyms)[delimiter][: starts[0]]
                return _isc_rows(data, index + 1, ours, delimiter)
    return None


def _isc_rows(data: bytes, first: int, names: list[str], delimiter: str) -> Iterator[Row]:
    lines = islice(_lines(data, "the table"), first, None)
    for number, cells in enumerate(_cells_by_row(lines, delimiter, "the table"), first + 1):
        if cells[:1] == ["STOP"]:
            break
        if not any(cells) or cells[0].startswith("#"):
            continue
        named = dict.fromkeys(names, "") | dict(zip(names, cells, strict=False))
        for place in range(len(names), len(cells) - 2, 3):
            named[f"{cells[place + 1].lower()}#{place}"] = cells[place + 2]
        yield Row(f"the table, line {number}", named, delimiter != ",")
