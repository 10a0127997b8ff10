"""Drawing the figure that a name stands for, into a file."""

from dataclasses import dataclass, field
from pathlib import Path

from rfdb.archive import Archive
from rfdb.archive.queries import Selection
from rfdb.errors import UsageError
from rfdb.output import STATION_PLACEHOLDER, path_for_station
from rfdb.plot import style
from rfdb.plot._choosing import figures_of, plot_named, request_for
from rfdb.plot.request import PlotOptions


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
    declared, options = plot_named(what), options or PlotOptions()
    if path.suffix.lower() not in style.FORMATS:
        raise UsageError(f"End the figure's name in one of {', '.join(style.FORMATS)}.")
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Name a file with -o.")
    each_station, paths = STATION_PLACEHOLDER in str(path), []
    with archive.engine.connect() as connection, style.house_style():
        request = request_for(connection, what, selection, options, each_station)
        for name, figure in figures_of(declared, request):
            paths.append(path_for_station(path, name, path.suffix, False))
            style.save(figure, paths[-1], options.dpi)
    return Plotted(paths, request.notes)
