"""Drawing the figure that a name stands for, into a file."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from rfdb.archive import Archive
from rfdb.archive.queries import Selection
from rfdb.errors import Rejected, UsageError, unknown_name
from rfdb.output import STATION_PLACEHOLDER, path_for_station
from rfdb.plot import style
from rfdb.plot.choice import (
    anisotropy,
    array,
    inversions,
    lithosphere,
    receiver,
    surface,
    tomography,
)
from rfdb.plot.request import Drawing, PlotOptions, Request

DRAWINGS: dict[str, Drawing] = {
    name: drawing
    for family in (array, receiver, lithosphere, inversions, anisotropy, surface, tomography)
    for name, drawing in family.DRAWINGS.items()
}
_ALIASES = {alias: drawing for drawing in DRAWINGS.values() for alias in drawing.aliases}


@dataclass
class Plotted:
    paths: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def plot(
    archive: Archive,
    what: str,
    selection: Selection,
    path: Path,
    options: PlotOptions | None = None,
) -> Plotted:
    """Draw a kind's or a view's figure. `{station}` in the path gives one for each station."""
    if (drawing := (DRAWINGS | _ALIASES).get(what.replace("_", "-"))) is None:
        raise unknown_name("figure", what, list(DRAWINGS))
    if path.suffix.lower() not in style.FORMATS:
        raise UsageError(f"End the figure's name in one of {', '.join(style.FORMATS)}.")
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Name a file with -o.")
    options, plotted = options or PlotOptions(), Plotted()
    if not -1e4 < options.window_s[0] < options.window_s[1] < 1e4:
        raise UsageError("--start must be before --end, both in seconds.")
    plotted.notes += _unheeded(what, drawing, options)
    selection = replace(selection, label=selection.label or "default")
    with archive.engine.connect() as connection, style.house_style():
        request = Request(
            connection, selection, options, STATION_PLACEHOLDER in str(path), plotted.notes
        )
        try:
            for name, figure in drawing.figures(request):
                plotted.paths.append(path_for_station(path, name, path.suffix, False))
                style.save(figure, plotted.paths[-1], options.dpi)
        except Rejected as lack:
            raise UsageError(f"Nothing to draw: {lack.reason}. Change --gauss.") from None
    return plotted


def _unheeded(what: str, drawing: Drawing, options: PlotOptions) -> list[str]:
    defaults, heeded = PlotOptions().by_flag(), drawing.flags.split()
    takes = f"It takes {', '.join(heeded)}." if heeded else "It shows what `rfdb run` computed."
    return [
        f"{flag} has no effect on {what}. {takes}"
        for flag, value in options.by_flag().items()
        if value != defaults[flag] and flag not in heeded
    ]
