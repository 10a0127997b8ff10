"""Writing a report's pages."""

import io
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import sqlalchemy as sa
from markupsafe import Markup

from rfdb.archive import queries
from rfdb.archive._rows import JOB_STATES
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Table
from rfdb.output import cell_text, counted
from rfdb.plot import maps, style
from rfdb.queue._unavailable import notes_on_unavailable
from rfdb.queue.orders import read_orders
from rfdb.queue.summary import holdings, summarise
from rfdb.report.contents import Contents, StationPage
from rfdb.upkeep.checks import check_experiment
from rfdb.version import code_version


def write_pages(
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
        holdings=holdings(connection, queries.experiment_id(connection, experiment)),
        station_map=_station_map(experiment, contents.stations),
        orders=_orders(connection, experiment),
        unavailable=notes_on_unavailable(connection, experiment),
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


def _orders(connection: sa.Connection, experiment: str) -> Table:
    rows = []
    for order in read_orders(connection, "x.name = %(name)s", name=experiment):
        own = summarise(connection, order)
        if own.n_units:
            counts = own.n_passed, own.n_warned, own.n_units - own.n_passed
            rows.append((order.kind_name, order.label, f"{order.kind.unit_name}s", *counts))
    columns = ["kind", "label", "counted in", "results", "with a warning", "rejected"]
    return Table(columns if rows else [], iter(rows))


def _station_map(experiment: str, pages: list[StationPage]) -> Markup | None:
    """As SVG, in which each station is a link to its page."""
    if not (placed := [page for page in pages if page.row.latitude is not None]):
        return None
    text = io.StringIO()
    with style.house_style():
        figure = maps.station_map(
            f"{experiment}, {counted(len(placed), 'station')}", [page.row for page in placed]
        )
        figure.axes[0].collections[-1].set_urls([quote(page.path) for page in placed])
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = text.getvalue()
    # Matplotlib has escaped its text.
    return Markup(svg[svg.index("<svg") :].replace(' target="_blank"', ""))
