"""Choosing the rows of the figures of crustal anisotropy."""

from collections.abc import Callable

from rfdb.plot.request import Figures, Request

FIGURES: dict[str, Callable[[Request], Figures]] = {}
