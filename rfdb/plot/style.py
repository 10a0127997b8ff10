"""The look that all figures share: sized for a journal page, with text that stays editable."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rfdb.numerics import Floats
from rfdb.output import replacing
from rfdb.plot._canvas import Canvas
from rfdb.plot._layout import fixed_layout

FORMATS = (".png", ".pdf", ".svg")
PAGE_WIDTH_IN = 7.2
_LETTERS_AN_INCH = 18
POSITIVE, NEGATIVE = "#b2352b", "#3a6ea5"
PICK_COLOURS = {"moho": "#009e73", "mld": "#e69f00", "lab": "#8e44ad"}
PICK_NAMES = {"moho": "Moho", "mld": "MLD", "lab": "LAB"}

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
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    # Names of experiments and stations are text, whatever dollar signs they hold.
    "text.parse_math": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


class _Figure(Figure):
    """A figure that keeps its style and its warning when a program or a notebook saves it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # The warning is printed above the figure's own edge.
        options.setdefault("bbox_inches", "tight")
        with matplotlib.rc_context(_SETTINGS):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def new_figure(title: str, height_in: float, width_in: float = PAGE_WIDTH_IN) -> Figure:
    """Start a Matplotlib figure with a constrained layout.

    Args:
        title: The title above it.
        height_in: Its height in inches.
        width_in: Its width in inches; by default that of a journal's page.
    """
    figure = _Figure(figsize=(width_in, height_in), layout="constrained")
    figure.suptitle(title)
    return figure


def print_warning(figure: Figure, warning: str | None) -> None:
    """Print a result's warning above the title, where it is seen first and is easily cropped.

    Args:
        figure: A figure from `new_figure`.
        warning: The text, or None to print nothing.
    """
    if warning:
        text = textwrap.fill(
            f"Warning: {warning}.", round(_LETTERS_AN_INCH * figure.get_figwidth())
        )
        figure.text(0.5, 1.005, text, ha="center", va="bottom", size=7, color="#9c2a00")


def save(figure: Figure, path: Path, dpi: float | None = None) -> None:
    dpi = dpi or _SETTINGS["savefig.dpi"]
    file_format = path.suffix[1:].lower()
    # The default compression takes nearly twice as long, for a file that is 3 % smaller.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if file_format == "png" else {}
    Canvas(figure)
    with replacing(path) as draft, fixed_layout(figure, dpi) as outline_in:
        # Given in inches, so that titles and legends stay where the layout put them.
        box_in = outline_in.padded(0.08)
        figure.savefig(draft, format=file_format, bbox_inches=box_in, dpi=dpi, **options)


def gaussian_label(gauss_a: float | None, phase: str = "P") -> str:
    if gauss_a is None:
        return "a unknown" if phase == "P" else "no Gaussian"
    return f"a = {gauss_a:g}"


def estimate(value: float, error: float | None, digits: int) -> str:
    return f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")


def column(rows: Sequence[object], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def place_name(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):.2f}°{'NS'[latitude < 0]} {abs(longitude):.2f}°{'EW'[longitude < 0]}"
