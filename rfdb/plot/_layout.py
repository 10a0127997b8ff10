"""Laying a figure out once before it is saved. Measuring its parts costs more than drawing them."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

# Matplotlib would choose, format and measure an axis's ticks about 20 times for each figure.
# These methods are private to it. Should it drop them, figures are only slower.
_TICK_METHODS = ("_update_ticks", "_get_ticklabel_bboxes")


@contextmanager
def fixed_layout(figure: Figure, dpi: float) -> Iterator[Bbox]:
    """Place a figure's parts, and give their outline in inches. Meanwhile it must not change."""
    own_dpi = figure.dpi
    every_axis = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    try:
        figure.set_dpi(dpi)
        for axis, method_name in product(every_axis, _TICK_METHODS):
            _remember(axis, method_name)
        yield _laid_out(figure)
    finally:
        figure.set_dpi(own_dpi)
        for axis, method_name in product(every_axis, _TICK_METHODS):
            vars(axis).pop(method_name, None)


def _laid_out(figure: Figure) -> Bbox:
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    outline = Bbox(figure.get_tightbbox().get_points())
    # The engine "none" would still have the figure drawn twice.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)
    return outline


def _remember(axis: Axis, method_name: str) -> None:
    """Call the method again only after the axis has moved, or has other limits."""
    if (method := getattr(axis, method_name, None)) is None:
        return
    latest: dict[tuple[float, ...], Any] = {}

    def remembered(*arguments: Any, **named: Any) -> Any:
        place = (*axis.get_view_interval(), *axis.axes.bbox.bounds)
        if place not in latest:
            latest.clear()
            latest[place] = method(*arguments, **named)
        return latest[place]

    setattr(axis, method_name, remembered)
