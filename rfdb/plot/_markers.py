"""The size of stations' markers on a map."""

import numpy as np


def marker_area(n_stations: int) -> float:
    return float(np.clip(1800 / n_stations, 10, 60))
