"""Laying a figure out once before it is saved. Measuring its parts costs more than drawing them."""

from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox


def fix_layout(figure: Figure, dpi: float) -> Bbox:
    """Place the parts of a finished figure, and return their outline in inches.

    The figure can then be saved, but must not be changed.
    """
    figure.set_dpi(dpi)
    for axes in figure.axes:
        _remember_ticks(axes.xaxis)
        _remember_ticks(axes.yaxis)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    outline = Bbox(figure.get_tightbbox().get_points())
    # The engine "none" would still have the figure drawn twice.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)
    return outline


def _remember_ticks(axis: Axis) -> None:
    """Matplotlib would choose, format and measure an axis's ticks about 20 times for each figure.

    These two methods are private to it. Should it drop them, figures are only slower.
    """
    _remember(axis, "_update_ticks")
    _remember(axis, "_get_ticklabel_bboxes")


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
