"""Drawing a report's figures, in several processes if there are many."""

import gc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

from rfdb.archive import Archive
from rfdb.errors import RfdbError
from rfdb.output import STATION_PLACEHOLDER
from rfdb.plot import PlotOptions, plot
from rfdb.report.contents import Picture

_DPI = 150
# A process takes about as long to start as this many figures to draw.
_FIGURES_A_PROCESS = 8
# Why a figure could not be drawn, and what is to be said of it.
_Outcome = tuple[str | None, list[str]]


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
            outcomes = pool.map(
                partial(_draw_elsewhere, archive.folder, archive.outside_url, folder), pictures
            )
        else:
            outcomes = (_draw_one(archive, folder, picture) for picture in pictures)
        try:
            for done, (picture, outcome) in enumerate(zip(pictures, outcomes, strict=True), 1):
                picture.problem, picture.notes = outcome
                on_progress(done, len(pictures))
        finally:
            pool.shutdown(cancel_futures=True)


_opened = cache(Archive)


def _draw_elsewhere(
    archive_folder: Path, url: str | None, folder: Path, picture: Picture
) -> _Outcome:
    return _draw_one(_opened(archive_folder, url), folder, picture)


def _draw_one(archive: Archive, folder: Path, picture: Picture) -> _Outcome:
    path = folder / picture.path
    try:
        with _one_garbage_collection():
            plotted = plot(archive, picture.what, picture.selection, path, PlotOptions(dpi=_DPI))
    except RfdbError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return str(error), []
    # The other stations have their own pages.
    return None, [note for note in plotted.notes if STATION_PLACEHOLDER not in note]


@contextmanager
def _one_garbage_collection() -> Iterator[None]:
    """A figure's many objects would have Python search all the process's memory again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.collect(0)
        if was_enabled:
            gc.enable()
