"""Rows as CSV, JSON or GeoJSON. Times are ISO 8601 in UTC, and an array in a CSV cell is JSON."""

import csv
import json
import math
import re
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, TextIO

from rfdb.archive.queries import Table
from rfdb.errors import UsageError

# What a spreadsheet would run. Signed numbers and the location code "--" are left as they are.
_FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.-]*$))")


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


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return json.dumps(value) if isinstance(value, list | dict | bool) else value


def write_csv(table: Table, file: TextIO) -> int:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(table.columns)
    n_rows = 0
    for row in table.rows:
        writer.writerow([_csv_cell(value) for value in plain(row)])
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


def write_geojson(table: Table, file: TextIO) -> int:
    """A point for each row with a latitude and longitude, or a line for each path."""
    is_path = "lat1" in table.columns
    if not is_path and "latitude" not in table.columns:
        raise UsageError("These rows have no positions, so they cannot be GeoJSON; write CSV.")
    features = []
    for values in table.rows:
        row = dict(zip(table.columns, plain(values), strict=True))
        geometry = None
        if is_path:
            geometry = {
                "type": "LineString",
                "coordinates": [[row["lon1"], row["lat1"]], [row["lon2"], row["lat2"]]],
            }
        elif row["latitude"] is not None:
            geometry = {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]}
        features.append({"type": "Feature", "geometry": geometry, "properties": row})
    json.dump({"type": "FeatureCollection", "features": features}, file)
    return len(features)


WRITERS: dict[str, Callable[[Table, TextIO], int]] = {"csv": write_csv, "json": write_json}
