"""The columns that identify a path between two stations."""

from typing import Any

import numpy as np

from rfdb.formats.records import digest_of


def path_columns(first: tuple[float, float], second: tuple[float, float]) -> dict[str, Any]:
    ends = np.round(sorted([first, second]), 5) + 0.0
    return {
        "lat1": first[0],
        "lon1": first[1],
        "lat2": second[0],
        "lon2": second[1],
        "path_key": digest_of(ends),
    }
