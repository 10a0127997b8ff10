"""Tables of surface-wave velocities: CSV paths, DSurfTomo path files, and SURF96 curves."""

import math
import re
from collections.abc import Sequence

from rfdb.errors import BadFileError, UsageError
from rfdb.formats.dialects import NotImported
from rfdb.formats.records import Contents, CurvePoint, PathPoint, Position
from rfdb.formats.text import Row, decode_text, parse_table

_PATH_COLUMNS = ("lat1", "lon1", "lat2", "lon2", "period_s")
_NUMBER = r"[-+]?[\d.]+"
_DSURFTOMO_BLOCK = re.compile(rf"\s*#\s*({_NUMBER})\s+({_NUMBER})\s+(\d+)\s+([12])\s+([01])\s*$")
_WAVES, _TYPES = {"R": "Rayleigh", "L": "Love"}, {"C": "phase", "U": "group"}


def table_format(head: bytes) -> str | None:
    """'paths', 'dsurftomo' or 'surf96', from the start of a file."""
    lines = [
        line for line in decode_text(head[: len(head) // 2 * 2]).split("\n")[:50] if line.strip()
    ]
    if any(line.upper().split()[0] == "SURF96" for line in lines):
        return "surf96"
    if any(map(_DSURFTOMO_BLOCK.match, lines[:5])):
        return "dsurftomo"
    for line in lines:
        cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
        names = {cell.strip("#\"' \xa0").lower() for cell in cells}
        if set(_PATH_COLUMNS[:4]) <= names and any(name.startswith("period") for name in names):
            return "paths"
    return None


def _checked(
    place: str, period_s: float, velocity_km_s: float, std_km_s: float | None
) -> float | None:
    """The error, which is unknown if zero."""
    if not 0 < period_s < 1e4:
        raise BadFileError(f"{place}: {period_s:g} is no period in seconds")
    if not 0.03 <= velocity_km_s <= 10:
        raise BadFileError(
            f"{place}: {velocity_km_s:g} is no velocity in km/s; is it m/s, or a time?"
        )
    if std_km_s is not None and not 0 <= std_km_s < 10:
        raise BadFileError(f"{place}: {std_km_s:g} is no error in km/s")
    return std_km_s or None


def _add_path(
    contents: Contents,
    place: str,
    ends: Sequence[float],
    values: tuple[float, float, float | None],
    names: tuple[str | None, str | None] = (None, None),
) -> None:
    try:
        first, second = Position(ends[0], ends[1]), Position(ends[2], ends[3])
    except BadFileError as error:
        raise BadFileError(f"{place}: {error}") from None
    east = (first.longitude - second.longitude) % 180
    if (
        min(east, 180 - east) < 1e-6
        and min(abs(first.latitude - second.latitude), abs(first.latitude + second.latitude)) < 1e-6
    ):
        same_meridian = abs(first.longitude - second.longitude) % 360 < 1e-6
        if same_meridian == (abs(first.latitude - second.latitude) < 1e-6):
            contents.notes.append(f"{place}: left out, since its ends define no great circle")
            return
    contents.paths.append(
        PathPoint(first, second, *names, values[0], values[1], _checked(place, *values))
    )


def read_paths(data: bytes) -> Contents:
    contents = Contents("paths")
    rows = parse_table(decode_text(data), "the table", _PATH_COLUMNS)
    speed = "c_km_s" if not rows or "velocity_km_s" not in rows[0].cells else "velocity_km_s"
    if not rows or speed not in rows[0].cells:
        raise BadFileError("it has no rows under a column c_km_s or velocity_km_s")
    for row in rows:
        *ends, period_s = map(row.required, _PATH_COLUMNS)
        if row.cells.get(speed, "").lower() in ("", "nan"):
            contents.notes.append(f"{row.place}: left out, since it has no velocity")
            continue
        names = row.code("station1"), row.code("station2")
        _add_path(
            contents,
            row.place,
            ends,
            (period_s, row.required(speed), row.number("std_km_s")),
            names,
        )
    return contents


def _numbers(place: str, words: Sequence[str], count: int) -> list[float]:
    row = Row(place, {f"value {i + 1}": word for i, word in enumerate(words)}, decimal_comma=True)
    try:
        return [row.required(f"value {i + 1}") for i in range(count)]
    except UsageError as error:
        raise BadFileError(str(error).rstrip(".")) from None


def read_dsurftomo(data: bytes, periods_s: Sequence[float] | None) -> Contents:
    """Blocks open with `# lat lon k wave type`, where k counts the periods from 1."""
    if not periods_s:
        raise NotImported("a DSurfTomo file numbers its periods; list them with --periods")
    contents, block, n_other = Contents("dsurftomo"), None, 0
    for number, line in enumerate(decode_text(data).split("\n"), 1):
        place = f"line {number}"
        if opening := _DSURFTOMO_BLOCK.match(line):
            block = _numbers(place, opening.groups(), 5)
            if block[3:] == [2, 0] and not 1 <= block[2] <= len(periods_s):
                raise BadFileError(
                    f"{place} has period {block[2]:g}, and --periods lists {len(periods_s)}"
                )
        elif block and line.strip():
            latitude, longitude, velocity = _numbers(place, line.split(), 3)
            if block[3:] == [2, 0]:
                values = (periods_s[int(block[2]) - 1], velocity, None)
                _add_path(contents, place, (*block[:2], latitude, longitude), values)
            else:
                n_other += 1
    if n_other:
        contents.notes.append(f"left out {n_other} values that are not Rayleigh phase velocities")
    return contents


def read_surf96(data: bytes) -> Contents:
    """Lines of SURF96, wave, type, a flag, mode, period, velocity and error."""
    contents, n_other = Contents("surf96"), 0
    for number, line in enumerate(decode_text(data).split("\n"), 1):
        words, place = line.upper().split(), f"line {number}"
        if not words or words[0] != "SURF96":
            if contents.curve and words and not words[0].startswith("#"):
                raise BadFileError(f"{place} does not start with SURF96")
            continue
        mode, period_s, velocity, error = _numbers(place, words[4:], 4)
        if words[1] not in _WAVES:
            raise BadFileError(f"{place}: the wave is '{words[1]}', and not R or L")
        if mode or words[2] not in _TYPES:
            n_other += 1
            continue
        std_km_s = _checked(place, period_s, velocity, math.fabs(error))
        contents.curve.append(
            CurvePoint(_WAVES[words[1]], _TYPES[words[2]], period_s, velocity, std_km_s)
        )
    if n_other:
        contents.notes.append(f"left out {n_other} values that are no fundamental-mode velocities")
    return contents
