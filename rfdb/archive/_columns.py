"""Columns of typed rows as arrays."""

from collections.abc import Iterable, Sequence

import numpy as np

from rfdb.archive._protocols import Located
from rfdb.numerics import Floats


def floats(values: Iterable[float | None]) -> Floats:
    """With NaN for NULL."""
    return np.array(list(values), float)


def positions_of(rows: Sequence[Located]) -> tuple[Floats, Floats]:
    """Latitudes and longitudes."""
    return floats(row.latitude for row in rows), floats(row.longitude for row in rows)


def point_of(row: Located) -> tuple[float, float] | None:
    """Latitude and longitude, or None if the row has no position."""
    if row.latitude is None or row.longitude is None:
        return None
    return row.latitude, row.longitude
