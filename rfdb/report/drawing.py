"""Drawing a report's figures, in several processes if there are many."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

from rfdb.archive import Archive
from rfdb.errors import RfdbError
from rfdb.plot import PlotOptions, plot
from rfdb.report.contents import Picture

_DPI = 150
# A process takes about as long to start as this many figures to draw.
_FIGURES_A_PROCESS = 8


def draw_pictures(
    archive: Archive,
    pictures: list[Picture],
    folder: Path,
    n_processes: int,
    on_progress: Callable[[int, int], None],
) -> None:
    n_processes = min(n_processes, len(pictures) // _FIGURES_A_PROCESS)
    with ProcessPoolExecutor(max(n_processes, 1), get_context("spawn")) as pool:
        if n_processes > 1:
            problems = pool.map(
                partial(_draw_elsewhere, archive.folder, archive.outside_url, folder), pictures
            )
        else:
            problems = (_draw_one(archive, folder, picture) for picture in pictures)
        try:
            for done, (picture, problem) in enumerate(zip(pictures, problems, strict=True), 1):
                picture.problem = problem
                on_progress(done, len(pictures))
        finally:
            pool.shutdown(cancel_futures=True)


_opened = cache(Archive)


def _draw_elsewhere(
    archive_folder: Path, url: str | None, folder: Path, picture: Picture
) -> str | None:
    return _draw_one(_opened(archive_folder, url), folder, picture)


def _draw_one(archive: Archive, folder: Path, picture: Picture) -> str | None:
    try:
        plot(archive, picture.what, picture.selection, folder / picture.path, PlotOptions(dpi=_DPI))
    except RfdbError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return str(error)
    return None
