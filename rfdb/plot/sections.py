"""The heading that all sections along a line share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rfdb.archive._columns import positions_of
from rfdb.archive._protocols import Located
from rfdb.earth.sphere import Line, unit_vector
from rfdb.plot.style import (
    place_name,
)


def draw_line_heading(axes: Axes, line: Line, stations: Sequence[Located], reach_km: float) -> None:
    """Stations on the top edge, and the positions of the line's ends."""
    along_km, across_km = line.project(unit_vector(*positions_of(stations)))
    start_km, end_km = axes.get_xlim()
    shown = along_km[
        (np.abs(across_km) <= reach_km) & (along_km >= start_km) & (along_km <= end_km)
    ]
    top = np.full(len(shown), 1.018)
    marks: dict[str, Any] = {"ms": 4, "mfc": "k", "mec": "w", "mew": 0.3, "clip_on": False}
    (marks_line,) = axes.plot(
        shown, top, "v", transform=axes.get_xaxis_transform(), scalex=False, **marks
    )
    marks_line.set_in_layout(False)
    for side, end in (("left", line.start), ("right", line.end)):
        place = place_name(*end)
        axes.text(float(side == "right"), 1.045, place, ha=side, transform=axes.transAxes, size=7)
