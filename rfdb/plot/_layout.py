"""Laying a figure out once before it is saved. Measuring its parts costs more than drawing them."""

from functools import lru_cache
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox


@lru_cache(maxsize=4)
def _measuring_renderer(dpi: float) -> RendererAgg:
    """Matplotlib remembers the sizes of texts for each renderer, so the figures share one."""
    return RendererAgg(1, 1, dpi)


class _MeasuringCanvas(FigureCanvasAgg):
    def get_renderer(self) -> RendererAgg:
        return _measuring_renderer(self.figure.dpi)


def fix_layout(figure: Figure, dpi: float) -> Bbox:
    """Place the parts of a finished figure for good, and return their outline in inches."""
    figure.set_dpi(dpi)
    for axes in figure.axes:
        _remember_ticks(axes.xaxis)
        _remember_ticks(axes.yaxis)
    _MeasuringCanvas(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    outline = Bbox(figure.get_tightbbox().get_points())
    FigureCanvasAgg(figure)
    # The engine "none" would still have the figure drawn twice.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)
    return outline


def _remember_ticks(axis: Axis) -> None:
    """Matplotlib would choose and format an axis's ticks anew about 20 times for each figure."""
    if (update := getattr(axis, "_update_ticks", None)) is None:
        return

    @lru_cache(maxsize=1)
    def ticks_for(*limits_and_size: float) -> Any:
        return update()

    vars(axis)["_update_ticks"] = lambda: ticks_for(*axis.get_view_interval(), *axis.axes.bbox.size)
