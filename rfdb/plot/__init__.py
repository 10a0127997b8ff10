"""Figures of an archive's results."""

from rfdb.plot.figures import plot
from rfdb.plot.request import PlotOptions

__all__ = ["PlotOptions", "plot"]
