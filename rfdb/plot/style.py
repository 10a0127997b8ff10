"""The look that all figures share: sized for a journal page, with text that stays editable."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from rfdb.output import replacing

FORMATS = (".png", ".pdf", ".svg")
PAGE_WIDTH_IN = 7.2
POSITIVE, NEGATIVE = "#b2352b", "#3a6ea5"

_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "savefig.dpi": 250,
    "savefig.bbox": "tight",
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    # Names of experiments and stations are text, whatever dollar signs they hold.
    "text.parse_math": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(title: str, height_in: float, width_in: float = PAGE_WIDTH_IN) -> Figure:
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    figure.suptitle(title)
    return figure


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())


def gaussian_label(gauss_a: float | None) -> str:
    return "a unknown" if gauss_a is None else f"a = {gauss_a:g}"
