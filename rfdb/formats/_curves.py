"""One station's dispersion curve as plain columns: period, velocity and, if known, error."""

import re
from dataclasses import dataclass
from itertools import pairwise

from rfdb.errors import BadFileError, RfdbError
from rfdb.formats.records import CurvePoint, NotImported
from rfdb.formats.text import ERROR_STARTS, HEADER_LINES, Row, _rows, header_names, row_of

_PERIOD = re.compile(r"(periods?|per|t)(_s|_sec)?")
_VELOCITY = re.compile(
    r"((rayleigh|love)_?)?((phase|group)_?)?(velocity|vel|v|c|u|vph|vgr?|phase|group)(_km_?s(ec)?)?"
)
_LABELS = ("wave", "type", "mode")
_BARE_NAMES = ("period", "velocity", "error")
_NUMBERS = re.compile(r"[-+\d.,;eE\s]*\d[-+\d.,;eE\s]*")
# Layered models and spectra are columns of like numbers.
_OTHER_TABLE = re.compile(r"depth|thick|freq|\bhz\b|\bv[ps]\b", re.IGNORECASE)
_OF_MANY_PLACES = re.compile(r"lat|lon|^st|^ev|^[xy]$|_id$|pair|path|dist|depth")
_MIN_BARE_ROWS = 3


@dataclass(frozen=True)
class Columns:
    rows: list[Row]
    period: str
    errors: dict[str, str]
    """For each column of velocities, that of its errors, or an empty name."""
    title: str


def plain_curve(text: str) -> Columns | None:
    """None unless a header names the columns, or the numbers could hardly be anything else."""
    lines = text.split("\n")
    first = next(
        (i for i, line in enumerate(lines[:HEADER_LINES]) if re.match(r'\s*"?[\d.]', line)), 0
    )
    for index, line in enumerate(lines[:HEADER_LINES]):
        # A unit in brackets belongs to the name before it.
        joined = re.sub(r" *[(\[]([\w/ ]+)[)\]]", r"_\1", line.lstrip("%"))
        for delimiter, names in header_names(joined).items():
            if (layout := _layout(names)) and _fits(names, lines[index + 1 :], delimiter):
                rows = list(_rows("the table", lines.__iter__, index + 1, names, delimiter))
                return Columns(rows, *layout, " ".join(lines[:index])) if rows else None
    return _bare_columns(lines, first)


def _fits(names: list[str], lines: list[str], delimiter: str) -> bool:
    """A title could pass for a header, but the line under a header is divided as it is."""
    below = next((line for line in lines if line.strip() and line.lstrip()[0] != "#"), "")
    if delimiter != " ":
        return delimiter in below
    return len(below.split()) == len(names) and all(map(_is_known, names))


def _is_known(name: str) -> bool:
    return (
        bool(_PERIOD.fullmatch(name) or _VELOCITY.fullmatch(name))
        or name in _LABELS
        or _is_error(name)
    )


def _is_error(name: str) -> bool:
    return any(word.startswith(ERROR_STARTS) for word in name.split("_"))


def _layout(names: list[str]) -> tuple[str, dict[str, str]] | None:
    periods = [name for name in names if _PERIOD.fullmatch(name)]
    errors = {name: "" for name in names if _VELOCITY.fullmatch(name)}
    # A time series may be headed t and v.
    if len(periods) != 1 or not errors or (periods[0] in ("t", "t_s") and "v" in errors):
        return None
    velocity = next(iter(errors))
    for name in names:
        if name in errors:
            velocity = name
        elif _is_error(name):
            errors[velocity] = name
    others = [name for name in names if name and not _is_known(name)]
    if others and (any(map(_OF_MANY_PLACES.search, others)) or "period" not in periods[0]):
        return None
    return periods[0], errors


def _bare_columns(lines: list[str], first: int) -> Columns | None:
    title, rows = " ".join(lines[:first]), []
    for number, line in enumerate(lines[first:], first + 1):
        if not line.strip(" \t,;") or line.lstrip().startswith(("#", "%")):
            continue
        has_commas_between = "." in line or not re.search(r"\d[\s;]+\d", line)
        words = re.split(r"[\s;,]+" if has_commas_between else r"[\s;]+", line.strip(" \t,;"))
        if not _NUMBERS.fullmatch(line) or len(words) not in (2, 3):
            return None
        rows.append(row_of(f"line {number}", _BARE_NAMES, words))
    is_headed = any(line.strip() and line.lstrip()[0] not in "#%" for line in lines[:first])
    if _OTHER_TABLE.search(title) or (is_headed and not re.search(r"(?i)disp|period|veloc", title)):
        return None
    try:
        is_curve = len(rows) >= _MIN_BARE_ROWS and _looks_dispersed(rows)
    except RfdbError:
        return None
    return Columns(rows, "period", {"velocity": "error"}, title) if is_curve else None


def _looks_dispersed(rows: list[Row]) -> bool:
    points = [(row.required("period"), row.required("velocity")) for row in rows]
    if points[0][0] > points[-1][0]:
        points.reverse()
    return (
        points[0][0] > 0
        and points[-1][0] <= 500
        and all(0.1 <= velocity <= 6.5 for _, velocity in points)
        and not all(velocity.is_integer() for _, velocity in points)
        and all(a[0] < b[0] and 0.75 < b[1] / a[1] < 1.5 for a, b in pairwise(points))
        and points[-1][1] > 0.8 * points[0][1]
        and all(0 <= (row.number("error") or 0) < row.required("velocity") / 4 for row in rows)
    )


def curve_points(columns: Columns, name: str, notes: list[str]) -> list[tuple[str, CurvePoint]]:
    """Each with its place. The wave and type come from its row, column, title or file name."""
    points, assumed, n_other = [], set(), 0
    for row in columns.rows:
        if row.cells.get("mode", "0").lower() not in ("", "0", "fundamental"):
            n_other += 1
            continue
        for column, error in columns.errors.items():
            if row.lacks(column):
                notes.append(f"{row.place}: left out, since it has no {column}")
                continue
            if error.endswith(("_m_s", "percent", "pct")):
                raise BadFileError(f"give the column '{error}' in km/s, and name it std_km_s")
            sources = (column, columns.title, name)
            wave = _said(row, "wave", sources, {"Rayleigh": "r|rayleigh", "Love": "l|love"})
            kind = _said(
                row, "type", sources, {"phase": "c|v?ph|phase", "group": "u|vg|v?gr|group"}
            )
            if kind is None:
                assumed.add("phase")
            if wave is None and kind is None:
                assumed.add("Rayleigh")
            std_km_s = None if not error or row.lacks(error) else row.number(error)
            values = row.required(columns.period), row.required(column), std_km_s
            points.append((row.place, CurvePoint(wave or "Rayleigh", kind or "phase", *values)))
    if len({point[:3] for _, point in points}) < len(points):
        raise NotImported("several dispersion curves; give each station's a file of its own")
    if assumed:
        notes.append(
            f"it does not say what was measured, and is taken as {' '.join(sorted(assumed))} "
            "velocity; to say so or otherwise, give it a header such as "
            "period,rayleigh_group_velocity and ingest it again"
        )
    if n_other:
        notes.append(f"left out {n_other} values that are not fundamental-mode velocities")
    return points


def _said(row: Row, label: str, sources: tuple[str, ...], patterns: dict[str, str]) -> str | None:
    """The choice that the first source to name just one of them names."""
    cell = row.cells.get(label, "")
    for index, source in enumerate((cell, *sources)):
        words = re.findall(r"rayleigh|love|phase|group|[a-z]+", source.lower())
        # A lone letter in a title or a file's name may mean anything.
        words = [word for word in words if index < 2 or len(word) > 1]
        found = [key for key, p in patterns.items() if any(re.fullmatch(p, w) for w in words)]
        if len(found) == 1:
            return found[0]
        if cell:
            raise BadFileError(f"{row.place}: {label} is '{cell}', and not {' or '.join(patterns)}")
    return None
