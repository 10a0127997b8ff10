"""Figures of an archive's results."""

from rfdb.plot.figures import PlotOptions, plot

__all__ = ["PlotOptions", "plot"]
