"""Text files as people save them: any common encoding, delimiter and decimal mark."""

import codecs
import csv
import io
import math
import re
import tomllib
from collections.abc import KeysView, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from rfdb.errors import BadFileError, UsageError

_MAX_BYTES = 200_000_000
# A spreadsheet's error values, such as #N/A and #DIV/0!, are cells and no comments.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#*#$)")
_DECIMAL = re.compile(r"[-+−]?\d+([.,])\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise UsageError(f"{path} is over {_MAX_BYTES // 10**6} MB; is it the right file?")
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return decode_text(data)


def decode_text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and names are ASCII, which every legacy code page agrees on.
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}. Correct that line.") from error


@dataclass(frozen=True)
class Row:
    place: str
    """The file and line, for messages."""
    cells: dict[str, str]
    decimal_comma: bool
    mixes_marks: bool = False
    """The table has numbers with points and numbers with commas."""

    @property
    def names(self) -> KeysView[str]:
        return self.cells.keys()

    def number(self, column: str) -> float | None:
        """The cell's value; None if it is empty or the column absent."""
        if not (cell := self.cells.get(column, "")):
            return None
        if self.mixes_marks and _MAYBE_THOUSANDS.fullmatch(cell):
            raise UsageError(
                f"{self.place}: {column} is '{cell}' in a table with both points and commas. "
                "Use one decimal mark, and none for thousands."
            )
        spelled = cell.replace("−", "-")
        try:
            value = float(spelled.replace(",", ".") if self.decimal_comma else spelled)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in cell:
            raise UsageError(f"{self.place}: {column} is '{cell}', which is not a plain number.")
        return value

    def required(self, column: str) -> float:
        if (value := self.number(column)) is None:
            raise UsageError(f"{self.place}: {column} is empty; fill it in.")
        return value

    def within(self, column: str, low: float, high: float, unit: str) -> float:
        if not low <= (value := self.required(column)) <= high:
            raise BadFileError(
                f"{self.place}: {column} is {value:g}, and must be {low:g} to {high:g} ({unit})"
            )
        return value

    def code(self, column: str) -> str | None:
        """Codes are ASCII, which reads the same in every code page."""
        code = self.cells.get(column, "").strip("\0")
        if not (code.isascii() and code.isprintable()):
            raise BadFileError(f"{self.place}: {column} must be a code in plain letters and digits")
        return code or None


def row_of(place: str, names: Sequence[str], words: Sequence[str]) -> Row:
    """A line of a format that has no header."""
    return Row(place, dict(zip(names, words, strict=False)), decimal_comma=True)


def read_table(path: Path, required: Sequence[str]) -> list[Row]:
    return parse_table(read_text(path), str(path), required)


def header_names(
    line: str, synonyms: Mapping[str, Sequence[str]] | None = None
) -> dict[str, list[str]]:
    """By delimiter, the columns that a line would name. `synonyms` lists the others by our own."""
    ours = {other: name for name, others in (synonyms or {}).items() for other in others}
    found = {}
    for delimiter in ",;\t| ":
        with suppress(UsageError):
            cells = split_cells([line.lstrip("# ")], delimiter, "")[0]
            names = [re.sub(r"[\W_]+", "_", cell).strip("_").lower() for cell in cells]
            found[delimiter] = [
                name if ours.get(name) in names else ours.get(name, name) for name in names
            ]
    return found


def parse_table(
    text: str,
    path: str,
    required: Sequence[str],
    synonyms: Mapping[str, Sequence[str]] | None = None,
) -> list[Row]:
    """The rows under the first line that names the required columns, in any case and order."""
    lines = text.split("\n")
    nearest = list(required)
    for index, line in enumerate(lines[:50]):
        for delimiter, names in header_names(line, synonyms).items():
            missing = [name for name in required if name not in names]
            if not missing:
                return _rows(path, lines, index + 1, names, delimiter)
            nearest = min(nearest, missing, key=len)
    raise UsageError(
        f"{path} has no column {', '.join(nearest)}. Its header must name {', '.join(required)}."
    )


def split_cells(lines: list[str], delimiter: str, path: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() for line in lines]
    text = io.StringIO("\n".join(lines) + "\n")
    try:
        rows = list(csv.reader(text, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise UsageError(f"{path} is not a table of text ({error}); save it as CSV.") from error
    return [[cell.strip() for cell in row] for row in rows]


def _rows(path: str, lines: list[str], first: int, names: list[str], delimiter: str) -> list[Row]:
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise UsageError(f"{path}, line {first}: {', '.join(twice)} is named twice; keep one.")
    rows, table = [], split_cells(lines[first:], delimiter, path)
    may_have_commas = delimiter != "," and any("," in line for line in lines[first:])
    decimals = (_DECIMAL.fullmatch(cell) for cells in table for cell in cells)
    mixes_marks = may_have_commas and len({number[1] for number in decimals if number}) > 1
    for number, cells in enumerate(table, first + 1):
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        place = f"{path}, line {number}"
        if any(cells[len(names) :]):
            raise UsageError(
                f"{place} has {len(cells)} values under {len(names)} names. If commas are "
                "decimal marks there, separate the columns with semicolons."
            )
        named = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
        rows.append(Row(place, named, delimiter != ",", mixes_marks))
    return rows
