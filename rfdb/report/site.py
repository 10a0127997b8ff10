"""Drawing a report's figures and writing its pages."""

import io
import os
import shutil
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import sqlalchemy as sa
from markupsafe import Markup

from rfdb.archive import Archive, results
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection, Table
from rfdb.archive.schema.queue import JOB_STATES
from rfdb.errors import RfdbError, UsageError
from rfdb.output import cell_text
from rfdb.plot import PlotOptions, maps, plot, style
from rfdb.queue.cluster import usable_cores
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.orders import order_ids_of
from rfdb.report.contents import Contents, Picture, StationPage, contents_of
from rfdb.upkeep.checks import check_experiment
from rfdb.version import code_version

_MARKER = ".rfdb-report"
_DPI = 150
# A process takes about as long to start as this many figures to draw.
_FIGURES_A_PROCESS = 8


@dataclass(frozen=True)
class Written:
    index: Path
    n_figures: int
    problems: list[str]
    """Why figures could not be drawn. The pages say so too."""


def write_report(
    archive: Archive,
    experiment: str,
    folder: Path,
    n_processes: int | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Written:
    """An earlier report in the folder is replaced, once the new one is whole."""
    folder = folder.resolve()
    if (
        folder.exists()
        and not (folder / _MARKER).exists()
        and (folder.is_file() or any(folder.iterdir()))
    ):
        raise UsageError(f"{folder} holds something else. Name a new or an empty folder with -o.")
    with archive.engine.connect() as connection:
        contents = contents_of(connection, experiment)
        order_ids = order_ids_of(connection, experiment)
    stale = [p.order.title for p in queue_jobs(archive, order_ids, dry_run=True) if p.job_ids]
    draft = folder.with_name(f".{os.getpid()}-{folder.name}")
    try:
        (draft / "stations").mkdir(parents=True)
        _draw(archive, contents.pictures, draft, n_processes or min(usable_cores(), 8), on_progress)
        with archive.engine.connect() as connection:
            _write_pages(connection, experiment, contents, stale, draft)
        (draft / _MARKER).touch()
        folder.mkdir(exist_ok=True)
        # What else the user has put there stays.
        for part in draft.iterdir():
            if part.is_dir():
                shutil.rmtree(folder / part.name, ignore_errors=True)
            shutil.move(part, folder / part.name)
    except OSError as error:
        raise RfdbError(
            f"Cannot write {folder}: {error.strerror}. Choose another place with -o."
        ) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    problems = [f"{p.command}: {p.problem}" for p in contents.pictures if p.problem]
    return Written(folder / "index.html", len(contents.pictures) - len(problems), problems)


def _draw(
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


def _write_pages(
    connection: sa.Connection, experiment: str, contents: Contents, stale: list[str], folder: Path
) -> None:
    def table(query: str) -> Table:
        rows = fetch(connection, query, name=experiment)
        return Table(list(rows[0]._fields) if rows else [], iter(rows))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rfdb.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["cell"] = partial(cell_text, digits=4)
    environment.globals |= {
        "experiment": experiment,
        "contents": contents,
        "stale": stale,
        "made": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by rfdb {code_version()}",
    }

    def write(template: str, path: str, **values: Any) -> None:
        text = environment.get_template(template).render(root="../" * path.count("/"), **values)
        (folder / path).write_text(text, encoding="utf-8")

    own = "WHERE experiment = %(name)s"
    write(
        "index.html",
        "index.html",
        totals=results.view_rows(connection, "experiments", Selection(experiment))[0],
        station_map=_station_map(experiment, contents.stations),
        orders=table(
            f"""SELECT kind, label, count(*) - count(j.step) AS results, count(j.step) AS rejected
                FROM core.current_result r LEFT JOIN core.rejection j USING (result_id) {own}
                  AND NOT EXISTS (SELECT FROM core.result WHERE id = r.result_id AND part <> ''
                                  AND station_id IS NOT NULL)
                GROUP BY order_id, 1, 2 ORDER BY order_id"""
        ),
    )
    write("images.html", "images.html")
    counts = ", ".join(f"count(*) FILTER (WHERE state = '{s}') AS {s}" for s in JOB_STATES)
    write(
        "health.html",
        "health.html",
        jobs=table(
            f"""SELECT kind, label, {counts}, max(finished_at) AS last_finished
                FROM public.jobs {own} GROUP BY 1, 2 ORDER BY min(job_id)"""
        ),
        schedules=table(
            """SELECT schedule, cron, due_at, finished_at, outcome, error FROM public.schedules
               WHERE coalesce(experiment, %(name)s) = %(name)s ORDER BY 1"""
        ),
        findings=list(check_experiment(connection, experiment)),
    )
    for i, page in enumerate(contents.stations):
        neighbours = contents.stations[i - 1], contents.stations[(i + 1) % len(contents.stations)]
        write("station.html", page.path, page=page, neighbours=neighbours)


def _station_map(experiment: str, pages: list[StationPage]) -> Markup | None:
    """As SVG, in which each station is a link to its page."""
    if not (placed := [page for page in pages if page.row.latitude is not None]):
        return None
    text = io.StringIO()
    with style.house_style():
        figure = maps.station_map(experiment, [page.row for page in placed])
        figure.axes[0].collections[-1].set_urls([quote(page.path) for page in placed])
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = text.getvalue()
    # Matplotlib has escaped its text.
    return Markup(svg[svg.index("<svg") :].replace(' target="_blank"', ""))
