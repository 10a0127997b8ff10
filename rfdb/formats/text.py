"""Text files as people save them: any common encoding, delimiter and decimal mark."""

import codecs
import csv
import math
import re
import tomllib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, KeysView, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

from rfdb.errors import BadFileError, UsageError
from rfdb.formats._file_bytes import blocks_of
from rfdb.formats.records import Position

MAX_TABLE_BYTES = 200_000_000
MAX_LINES = 5_000_000
# A header must come within these, after any titles and comments.
HEADER_LINES = 50
NUMBER = r"[-+]?[\d.,]+"
# How the names of columns of measurement errors start.
ERROR_STARTS = ("std", "sigma", "err", "uncert")
# A spreadsheet's error values, such as #N/A and #DIV/0!, are cells and no comments.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#*#$)")
_RETURNS = re.compile(r"\r+\n?")
_LONGEST_LINE = 10**6
_DECIMAL = re.compile(r"[-+−]?\d+([.,])\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path) -> str:
    return decode_text(_read_bytes(path))


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise UsageError(f"{path} is over {MAX_TABLE_BYTES // 10**6} MB; is it the right file?")
        return path.read_bytes()
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode_text(data: bytes) -> str:
    return "".join(_text_blocks(data))


def _decoded_blocks(data: bytes, encoding: str, errors: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    yield from map(decoder.decode, blocks_of(data))
    yield decoder.decode(b"", final=True)


def _encoding(data: bytes) -> tuple[str, str]:
    """With what to do about bytes that it lacks."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        deque(_decoded_blocks(data, encoding, "strict"), maxlen=0)
    except UnicodeDecodeError:
        # Numbers and names are ASCII, which every legacy code page agrees on.
        return "cp1252", "replace"
    return encoding, "strict"


def _text_blocks(data: bytes) -> Iterator[str]:
    """With every end of a line as a line feed, and without DOS's mark for the end of a file."""
    held = ""
    for block in _decoded_blocks(data, *_encoding(data)):
        text = held + block
        # What these mean depends on what follows them.
        settled = text.rstrip("\r\x1a")
        held = text[len(settled) :]
        yield _RETURNS.sub("\n", settled)
    yield _RETURNS.sub("\n", held).rstrip("\x1a")


def _lines(data: bytes, path: str) -> Iterator[str]:
    """Only a block of them is held at a time."""
    if len(data) > MAX_LINES and sum(b.count("\n") for b in _text_blocks(data)) > MAX_LINES:
        raise UsageError(f"{path} has over {MAX_LINES:,} lines; split it.")
    last = ""
    for block in _text_blocks(data):
        *whole, last = (last + block).split("\n")
        if len(last) > _LONGEST_LINE:
            raise UsageError(f"{path} has a line of over a million letters; is it the right file?")
        yield from whole
    yield last


def _first_lines(data: bytes, path: str) -> list[str]:
    return list(islice(_lines(data, path), HEADER_LINES))


def numbered_lines(data: bytes) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, after its place for messages."""
    for number, line in enumerate(_lines(data, "it"), 1):
        if line.strip():
            yield f"line {number}", line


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

    def lacks(self, column: str) -> bool:
        """Whether a measurement is marked as missing."""
        return self.cells.get(column, "").lower() in ("", "nan")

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

    def position(self, latitude: str, longitude: str, elevation_m: float | None = None) -> Position:
        """From the columns with these names."""
        try:
            return Position(self.required(latitude), self.required(longitude), elevation_m)
        except BadFileError as error:
            raise BadFileError(f"{self.place}: {error}") from None

    def check_named(self, starts: tuple[str, ...], *ours: str, besides: Sequence[str] = ()) -> None:
        """Refuse a column that seems meant for one of ours, and would be passed over in silence.

        `besides` are other names that are read.
        """
        if not self.names & {*ours, *besides}:
            for name in self.names:
                if name.startswith(starts):
                    raise UsageError(
                        f"{self.place}: name the column '{name}' {' or '.join(ours)}, with values "
                        "in that unit, or remove it."
                    )


def row_of(place: str, names: Sequence[str], words: Sequence[str]) -> Row:
    """A line of a format that has no header."""
    return Row(place, dict(zip(names, words, strict=False)), decimal_comma=True)


def read_table(path: Path, required: Sequence[str]) -> list[Row]:
    return list(_parse_table(_read_bytes(path), str(path), required))


def ingested_rows(
    data: bytes, required: Sequence[str], synonyms: Mapping[str, Sequence[str]]
) -> list[Row]:
    """Of a table whose file is named by whoever reports on it. There is at least one."""
    return list(_streamed_rows(data, required, synonyms)[1])


def _streamed_rows(
    data: bytes, required: Sequence[str], synonyms: Mapping[str, Sequence[str]]
) -> tuple[Row, Iterator[Row]]:
    """The first of `ingested_rows`, and all of them, each parsed when it is asked for."""
    rows = _parse_table(data, "the table", required, synonyms)
    if (first := next(rows, None)) is None:
        raise BadFileError("it has no rows")
    return first, chain([first], rows)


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


def _parse_table(
    data: bytes,
    path: str,
    required: Sequence[str],
    synonyms: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Row]:
    """The rows under the first line that names the required columns, in any case and order."""
    nearest = list(required)
    for index, line in enumerate(_first_lines(data, path)):
        for delimiter, names in header_names(line, synonyms).items():
            missing = [name for name in required if name not in names]
            if not missing:
                return _rows(path, partial(_lines, data, path), index + 1, names, delimiter)
            nearest = min(nearest, missing, key=len)
    raise UsageError(
        f"{path} has no column {', '.join(nearest)}. Its header must name {', '.join(required)}."
    )


def split_cells(lines: list[str], delimiter: str, path: str) -> list[list[str]]:
    return list(_cells_by_row(lines or [""] * (delimiter != " "), delimiter, path))


def _cells_by_row(lines: Iterable[str], delimiter: str, path: str) -> Iterator[list[str]]:
    if delimiter == " ":
        yield from map(str.split, lines)
        return
    ended = (line + "\n" for line in lines)
    try:
        for row in csv.reader(ended, delimiter=delimiter, skipinitialspace=True):
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise UsageError(f"{path} is not a table of text ({error}); save it as CSV.") from error


def _rows(
    path: str, lines: Callable[[], Iterable[str]], first: int, names: list[str], delimiter: str
) -> Iterator[Row]:
    """`lines` gives all lines anew at each call, and the rows start at the index `first`."""
    if twice := {name for name in names if name and names.count(name) > 1}:
        raise UsageError(f"{path}, line {first}: {', '.join(twice)} is named twice; keep one.")

    def table() -> Iterator[list[str]]:
        return _cells_by_row(islice(lines(), first, None), delimiter, path)

    mixes_marks = False
    if delimiter != "," and any("," in line for line in islice(lines(), first, None)):
        decimals = (_DECIMAL.fullmatch(cell) for cells in table() for cell in cells)
        mixes_marks = len({number[1] for number in decimals if number}) > 1
    for number, cells in enumerate(table(), first + 1):
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        place = f"{path}, line {number}"
        if any(cells[len(names) :]):
            raise UsageError(
                f"{place} has {len(cells)} values under {len(names)} names. If commas are "
                "decimal marks there, separate the columns with semicolons."
            )
        named = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
        yield Row(place, named, delimiter != ",", mixes_marks)
