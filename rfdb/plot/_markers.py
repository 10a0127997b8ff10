"""What maps of values at stations share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdb.plot.basemap import MapFrame
from rfdb.plot.style import PAGE_WIDTH_IN, new_figure


def map_pair(title: str, frame: MapFrame) -> tuple[Figure, list[Axes]]:
    """Two panels, one above the other if the map is wide."""
    if frame.height_over_width < 0.8:
        figure = new_figure(title, 1.1 + 9.2 * frame.height_over_width, 6.0)
        return figure, list(figure.subplots(2, 1))
    figure = new_figure(title, 1.1 + 2.6 * frame.height_over_width, PAGE_WIDTH_IN)
    return figure, list(figure.subplots(1, 2))


def marker_area(n_stations: int) -> float:
    return float(np.clip(1800 / n_stations, 10, 60))
