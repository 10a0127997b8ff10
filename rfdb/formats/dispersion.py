"""Tables of surface-wave velocities: CSV paths, DSurfTomo path files, and SURF96 curves."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from rfdb.errors import BadFileError
from rfdb.formats._curves import curve_points, plain_curve
from rfdb.formats._wave_names import LABELS, Measure, measure_of_row
from rfdb.formats.records import Contents, CurvePoint, NotImported, PathPoint, Position
from rfdb.formats.text import (
    ERROR_STARTS,
    NUMBER,
    Row,
    _streamed_rows,
    decode_text,
    numbered_lines,
    row_of,
)

END_COLUMNS = ("lat1", "lon1", "lat2", "lon2")
DSURFTOMO_BLOCK = re.compile(rf"\s*#\s*({NUMBER})\s+({NUMBER})\s+(\d+)\s+([12])\s+([01])\s*$")
_MAX_CURVE_BYTES = 5 * 10**6
_SYNONYMS = {"std_km_s": ("sigma_km_s",)}
_WAVES, _TYPES = {"R": "Rayleigh", "L": "Love"}, {"C": "phase", "U": "group"}
_VELOCITY_COLUMN = re.compile(
    r"((rayleigh|love)_)?(c|u|((phase|group)_)?velocity|phase|group)_km_s"
)
_DSURFTOMO_MEASURES = {
    ("2", "0"): ("rayleigh", "phase"),
    ("2", "1"): ("rayleigh", "group"),
    ("1", "0"): ("love", "phase"),
    ("1", "1"): ("love", "group"),
}


def read_paths(data: bytes, name: str = "") -> Contents:
    """The file's name counts only where no column says which wave and velocity a row holds."""
    first, rows = _streamed_rows(data, (*END_COLUMNS, "period_s"), _SYNONYMS)
    contents, n_other = Contents._for_file("paths", len(data)), 0
    columns = _velocity_columns(first, contents.notes)
    first.check_named(ERROR_STARTS, "std_km_s")
    by_labels: dict[tuple[str, ...], list[Measure]] = {}
    for row in rows:
        if re.match(r"[1-9]", row.cells.get("mode", "")):
            n_other += 1
            continue
        if (labels := tuple(row.cells.get(label, "") for label in LABELS)) not in by_labels:
            own = [
                measure_of_row(row, column, len(columns) == 1, name, contents.notes)
                for column in columns
            ]
            if len(set(own)) < len(own):
                raise BadFileError(f"two of {', '.join(columns)} hold the same velocity; keep one")
            by_labels[labels] = own
        if all(map(row.lacks, columns)):
            contents.notes.append(f"{row.place}: left out, since it has no velocity")
        for column, measure in zip(columns, by_labels[labels], strict=True):
            if not row.lacks(column):
                _add_path(contents, row, row.required("period_s"), row.required(column), measure)
    if not (contents._all_paths or n_other):
        raise BadFileError(f"no row has both a {columns[0]} and two different ends; fill them in")
    return _noting_others(contents, n_other, "fundamental-mode velocities")


def _velocity_columns(row: Row, notes: list[str]) -> list[str]:
    columns = [column for column in row.names if _VELOCITY_COLUMN.fullmatch(column)]
    if not columns:
        raise BadFileError("it has no column c_km_s or velocity_km_s")
    # One error cannot be that of several velocities.
    if not row.names & {"velocity_km_s", "std_km_s"}:
        return columns
    first, *others = sorted(columns, key=lambda own: (own != "velocity_km_s", own != "c_km_s"))
    for own in others:
        notes.append(f"passed over the column {own}; give it rows or a file of its own")
    return [first]


def read_dsurftomo(data: bytes, periods_s: Sequence[float]) -> Contents:
    """Blocks open with `# lat lon k wave type`, where k counts the periods from 1.

    DSurfTomo has a list of periods for each wave and type. The one list given must serve them all.
    """
    numbers: dict[Measure, dict[int, str]] = defaultdict(dict)
    for place, line in numbered_lines(data):
        if opening := DSURFTOMO_BLOCK.match(line):
            numbers[_DSURFTOMO_MEASURES[opening[4], opening[5]]].setdefault(int(opening[3]), place)
    contents, block, n_other = Contents._for_file("dsurftomo", len(data)), None, 0
    if not numbers:
        return contents
    main, *others = (own for own in _DSURFTOMO_MEASURES.values() if own in numbers)
    for number, place in numbers[main].items():
        if not 1 <= number <= len(periods_s):
            raise BadFileError(f"{place} has period {number}, and --periods lists {len(periods_s)}")
    others = [own for own in others if set(numbers[own]) <= set(range(1, len(periods_s) + 1))]
    for place, line in numbered_lines(data):
        if opening := DSURFTOMO_BLOCK.match(line):
            block = opening.groups()
        elif block and (measure := _DSURFTOMO_MEASURES[block[3], block[4]]) in (main, *others):
            row = row_of(place, (*END_COLUMNS, "velocity"), (*block[:2], *line.split()))
            _add_path(
                contents, row, periods_s[int(block[2]) - 1], row.required("velocity"), measure
            )
        elif block:
            n_other += 1
    if (n_periods := max(numbers[main])) < len(periods_s):
        contents.notes.append(
            f"it numbers {n_periods} periods and --periods lists {len(periods_s)}; check that its "
            f"first is {periods_s[0]:g} s"
        )
    if others:
        contents.notes.append(
            "--periods is taken for each of its waves and types; if they have lists of their own, "
            "`rfdb forget` it, and give each a file"
        )
    return _noting_others(contents, n_other, "at one of --periods; give their wave and type a file")


def read_surf96(data: bytes) -> Contents:
    """Lines of SURF96, wave, type, a flag, mode, period, velocity and error, or plain columns."""
    try:
        curve = _read_curve(data, "")
    except NotImported as reason:
        raise BadFileError(str(reason)) from None
    return curve or _read_surf96_lines(data)


def _read_curve(data: bytes, name: str) -> Contents | None:
    """Plain columns, whose file name may say what they are. None for SURF96's own lines."""
    if len(data) > _MAX_CURVE_BYTES:
        raise NotImported(
            f"it starts as a dispersion curve, but is over {_MAX_CURVE_BYTES // 10**6} MB; if it "
            "holds curves, give each station's a file"
        )
    text = decode_text(data)
    if re.search(r"(?im)^[ \t]*SURF96\s", text):
        return None
    if (columns := plain_curve(text)) is None:
        raise NotImported(
            "it starts as a dispersion curve and does not go on as one; if it is one, give it the "
            "header period,phase_velocity"
        )
    contents = Contents("surf96")
    for place, point in curve_points(columns, name, contents.notes):
        std_km_s = _checked(place, point.period_s, point.velocity_km_s, point.std_km_s)
        contents.curve.append(point._replace(std_km_s=std_km_s))
    if not contents.curve:
        raise BadFileError("no row has a velocity of the fundamental mode; fill them in")
    return contents


def _read_surf96_lines(data: bytes) -> Contents:
    contents, n_other = Contents("surf96"), 0
    names = ("mode", "period", "velocity", "error")
    for place, line in numbered_lines(data):
        words = line.upper().split()
        if words[0] != "SURF96":
            if contents.curve and not words[0].startswith("#"):
                raise BadFileError(f"{place} does not start with SURF96")
            continue
        mode, period_s, velocity, error = map(row_of(place, names, words[4:]).required, names)
        if words[1] not in _WAVES:
            raise BadFileError(f"{place}: the wave is '{words[1]}', and not R or L")
        if mode or words[2] not in _TYPES:
            n_other += 1
            continue
        std_km_s = _checked(place, period_s, velocity, abs(error))
        contents.curve.append(
            CurvePoint(_WAVES[words[1]], _TYPES[words[2]], period_s, velocity, std_km_s)
        )
    return _noting_others(contents, n_other, "fundamental-mode velocities")


def _add_path(
    contents: Contents, row: Row, period_s: float, velocity_km_s: float, measure: Measure
) -> None:
    ends = row.position("lat1", "lon1"), row.position("lat2", "lon2")
    std_km_s = _checked(row.place, period_s, velocity_km_s, row.number("std_km_s"))
    if _same_or_opposite(*ends):
        contents.notes.append(f"{row.place}: left out, since its ends define no great circle")
    else:
        names = row.code("station1"), row.code("station2")
        contents._paths_of(measure).append(
            PathPoint(*ends, *names, period_s, velocity_km_s, std_km_s)
        )


def _same_or_opposite(first: Position, second: Position) -> bool:
    east_deg = abs(math.remainder(first.longitude - second.longitude, 360))
    same = east_deg + abs(first.latitude - second.latitude)
    opposite = 180 - east_deg + abs(first.latitude + second.latitude)
    return min(same, opposite) < 1e-6


def _checked(
    place: str, period_s: float, velocity_km_s: float, std_km_s: float | None
) -> float | None:
    """Refuses what cannot be in these units. Returns the error, which is unknown if zero."""
    if not 0 < period_s < 1e4:
        raise BadFileError(f"{place}: {period_s:g} is no period in seconds")
    if not 0.03 <= velocity_km_s <= 10:
        raise BadFileError(
            f"{place}: {velocity_km_s:g} is no velocity in km/s; is it m/s, or a time?"
        )
    if std_km_s is not None and not 0 <= std_km_s < 10:
        raise BadFileError(f"{place}: {std_km_s:g} is no error in km/s")
    return std_km_s or None


def _noting_others(contents: Contents, n_other: int, wanted: str) -> Contents:
    if n_other:
        contents.notes.append(f"left out {n_other} values that are not {wanted}")
    return contents
