"""Excel workbooks. Each sheet is read as the same table would be in CSV."""

import csv
import io
import warnings
from collections.abc import Callable
from datetime import date, datetime, time
from typing import Any

from rfdb.errors import BadFileError, UsageError
from rfdb.formats._notes import cause_of
from rfdb.formats._parts import damaged
from rfdb.formats.records import Contents, NotImported
from rfdb.formats.text import MAX_LINES

# A workbook of several kinds is filed under the first of these, so that its data can be forgotten.
_FORMATS = ("surf96", "paths", "times", "hypodd", "stations", "events")


def read_workbook(
    data: bytes, name: str, read_table: Callable[[bytes, str], Contents | None]
) -> Contents:
    found, unused = {}, []
    sheets = _sheets(data)
    for title, text in sheets.items():
        try:
            contents = read_table(text.encode(), f"{name} {title}") if text else None
        except (BadFileError, UsageError) as error:
            raise BadFileError(f"sheet '{title}': {str(error).rstrip('.')}") from None
        except NotImported as reason:
            unused.append(f"sheet '{title}' is passed over: {reason}")
            continue
        if contents:
            found[title] = contents
        else:
            why = "holds no table that rfdb knows" if text else "is hidden"
            unused.append(f"sheet '{title}' is passed over, since it {why}")
    if not found:
        raise NotImported("a spreadsheet with no table that rfdb knows")
    format_name = min((contents.format for contents in found.values()), key=_FORMATS.index)
    whole = Contents._for_file(format_name, sum(map(len, sheets.values())))
    for title, contents in found.items():
        for part in ("stations", "curve", "times"):
            getattr(whole, part).extend(getattr(contents, part))
        for origin in contents.origins:
            whole._add_origin(origin)
        for measure, points in contents._all_paths.items():
            whole._paths_of(measure).extend(points)
        whole.notes.extend(f"sheet '{title}': {note}" for note in contents.notes)
    whole.notes.extend(unused)
    return whole


def _sheets(data: bytes) -> dict[str, str]:
    """The text of each sheet that is not empty. That of a hidden sheet is not read."""
    # Imported here, since few ingests need it.
    import openpyxl

    try:
        # Its warnings are about styles and drawings.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            texts = {}
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    texts[sheet.title] = ""
                elif (text := _as_csv(sheet)).strip(';"\n'):
                    texts[sheet.title] = text
            return texts
    except Exception as error:  # openpyxl raises many types for a broken workbook
        raise damaged("workbook", cause_of(error)) from error


def _as_csv(sheet: Any) -> str:
    # Some writers state a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    file = io.StringIO()
    writer = csv.writer(file, delimiter=";", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows()):
        if number > MAX_LINES:
            raise ValueError(f"it has over {MAX_LINES:,} rows")
        writer.writerow(map(_cell_text, row))
    return file.getvalue()


def _cell_text(cell: Any) -> str:
    value = cell.value
    # A plain date is stored as its midnight.
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and "h" not in cell.number_format.lower()
    ):
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
