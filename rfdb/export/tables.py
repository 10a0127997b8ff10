"""Rows as CSV or JSON. Times are ISO 8601 in UTC, and an array in a CSV cell is JSON."""

import csv
import json
import math
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, TextIO

from rfdb.archive.queries import Table


def plain(value: Any) -> Any:
    """A value in the types that JSON has; NaN becomes null."""
    if isinstance(value, Decimal):
        value = int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value if isinstance(value, str | int | dict | None) else str(value)


def write_csv(table: Table, file: TextIO) -> int:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(table.columns)
    n_rows = 0
    for row in table.rows:
        cells = plain(row)
        writer.writerow([json.dumps(c) if isinstance(c, list | dict | bool) else c for c in cells])
        n_rows += 1
    return n_rows


def write_json(table: Table, file: TextIO) -> int:
    """One array of objects. A column name that repeats gets a number."""
    columns = [
        name if name not in table.columns[:i] else f"{name}_{table.columns[: i + 1].count(name)}"
        for i, name in enumerate(table.columns)
    ]
    n_rows = 0
    for n_rows, row in enumerate(table.rows, 1):
        file.write("[\n" if n_rows == 1 else ",\n")
        file.write(json.dumps(dict(zip(columns, plain(row), strict=True))))
    file.write("\n]\n" if n_rows else "[]\n")
    return n_rows


WRITERS: dict[str, Callable[[Table, TextIO], int]] = {"csv": write_csv, "json": write_json}
