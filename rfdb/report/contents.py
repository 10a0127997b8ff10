"""Which figures and tables a report has, from the results that there are."""

import glob
import shlex
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive import queries, results
from rfdb.archive._rows import EventRow, StationRow
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection, Table
from rfdb.archive.rows import Row, fetch_as
from rfdb.output import file_name, station_name
from rfdb.plugin import Method, ReportFigure

# The orders that have results, each with the stations at which it has a whole result.
_ORDERS_WITH_RESULTS = """
    SELECT o.kind, o.label, o.order_id, o.parameters,
           array_remove(array_agg(DISTINCT r.station_id), NULL) AS station_ids
    FROM core.current_result r JOIN public.orders o USING (order_id)
    WHERE r.experiment_id = %(experiment_id)s
      AND NOT EXISTS (SELECT FROM core.rejection WHERE result_id = r.result_id)
      AND (r.station_id IS NULL OR r.event_id IS NOT NULL OR EXISTS (
          SELECT FROM core.result WHERE id = r.result_id AND part = ''))
    GROUP BY 1, 2, 3, 4
"""
_ACCEPTED_RECORDS = """
    SELECT station_id, count(DISTINCT coalesce(event_id, -rf_id)) FROM public.receiver_functions
    WHERE experiment = %(experiment)s AND accepted AND component <> 'T' GROUP BY 1
"""


@dataclass(frozen=True, slots=True)
class _Source(Row):
    """An order that has results, or imported data if `order_id` is None."""

    kind: str
    label: str
    order_id: int | None
    parameters: dict[str, Any] | None
    station_ids: list[int]


@dataclass
class Picture:
    what: str
    title: str
    selection: Selection
    path: str
    """Within the report's folder."""
    parameters: dict[str, Any] | None
    """None for what was imported or ingested."""
    problem: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def heading(self) -> str:
        return self.title + f" [{self.selection.label}]" * (self.selection.label != "default")

    @property
    def anchor(self) -> str:
        return PurePath(self.path).stem

    @property
    def command(self) -> str:
        own, words = self.selection, ["rfdb", "plot", self.what]
        words += [f"--experiment={own.experiment}"]
        words += [f"--label={own.label}"] * (own.label != "default")
        words += [f"--station={station}" for station in own.stations]
        return shlex.join([*words, "-o", f"{self.what}.pdf"])


@dataclass
class StationPage:
    name: str
    path: str
    row: StationRow
    pictures: list[Picture] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    n_rfs: int = 0
    crust: Any = None
    """Its row of the view `crust`, if it has one."""
    _overview: dict[str, object] = field(default_factory=dict)
    """By heading, its cells in the list of stations."""


@dataclass(frozen=True)
class Contents:
    stations: list[StationPage]
    overview: list[Picture]
    images: list[Picture]

    @property
    def pictures(self) -> list[Picture]:
        return [*self.overview, *self.images, *(p for page in self.stations for p in page.pictures)]


def contents_of(connection: sa.Connection, experiment: str) -> Contents:
    everything, pages = Selection(experiment), {}
    for row in results.view_rows(connection, StationRow, everything):
        name = station_name(row.network, row.station)
        path = f"stations/{row.station_id}-{file_name(name)}.html"
        pages[row.station_id] = StationPage(name, path, row)
    _add_tables(connection, experiment, list(pages.values()))
    _add_overviews(connection, experiment, list(pages.values()))
    for station_id, count in fetch(connection, _ACCEPTED_RECORDS, experiment=experiment):
        if station_id in pages:
            pages[station_id].n_rfs = count
    images = _add_pictures(connection, experiment, pages)

    overview = []
    is_placed = any(page.row.latitude is not None for page in pages.values())
    if is_placed and results.view_rows(connection, EventRow, everything):
        selection = Selection(experiment, "default")
        overview.append(Picture("events", "Earthquakes", selection, "figures/events.png", None))
    return Contents(list(pages.values()), overview, images)


def _add_pictures(
    connection: sa.Connection, experiment: str, pages: dict[int, StationPage]
) -> list[Picture]:
    """Give each station's page its pictures, and return those of the whole array."""

    def picture(figure: ReportFigure, source: _Source, page: StationPage | None) -> Picture:
        stations = [glob.escape(page.name)] if page else []
        place = page.row.station_id if page else "all"
        path = f"figures/{source.order_id or 'imported'}-{figure.plot}-{place}.png"
        selection = Selection(experiment, source.label, stations)
        return Picture(figure.plot, figure.title, selection, path, source.parameters)

    images = []
    for method, source in _sources(connection, experiment):
        station_ids = pages.keys() & source.station_ids
        for figure in method.report:
            if figure.page == "array":
                if len(station_ids) != 1:
                    images.append(picture(figure, source, None))
                continue
            shown = station_ids
            if figure.only_at:
                rows = fetch(connection, figure.only_at, experiment=experiment)
                shown = shown & {row.station_id for row in rows if row.label == source.label}
            for station_id in shown:
                pages[station_id].pictures.append(picture(figure, source, pages[station_id]))
    return images


def _sources(connection: sa.Connection, experiment: str) -> Iterator[tuple[Method, _Source]]:
    """In the order of the declarations. Imports are shown with the default order, if it exists."""
    values = {"experiment_id": queries.experiment_id(connection, experiment)}
    orders = fetch_as(_Source, connection, _ORDERS_WITH_RESULTS, **values)
    for method in _families.methods().values():
        by_label = {order.label: order for order in orders if order.kind == method.name}
        if method.imported and (imports := fetch(connection, method.imported, **values)):
            source = by_label.get("default", _Source(method.name, "default", None, None, []))
            station_ids = [*source.station_ids, *(row.station_id for row in imports)]
            by_label["default"] = replace(source, station_ids=station_ids)
        for label in sorted(by_label):
            yield method, by_label[label]


def _add_tables(connection: sa.Connection, experiment: str, pages: list[StationPage]) -> None:
    for view in _families.views().values():
        if view.station_table is None:
            continue
        names, by_codes = view.station_table.columns.split(), defaultdict(list)
        for row in results.view_rows(connection, view.name, Selection(experiment)):
            by_codes[row.network, row.station].append(tuple(getattr(row, n) for n in names))
        for page in pages:
            if own := by_codes.get((page.row.network, page.row.station)):
                page.tables[view.station_table.title] = Table(names, iter(own))


def _add_overviews(connection: sa.Connection, experiment: str, pages: list[StationPage]) -> None:
    """Of a station's rows, the one of the default label and the first declared kind is shown.

    A view is left out if an earlier one has already given its first heading.
    """
    for view in _families.views().values():
        if not view.overview:
            continue
        rows = results.view_rows(connection, view.name, Selection(experiment))
        for method in reversed(_families.methods().values()):
            if method.view == view.name and method.selected_by:
                column, value = method.selected_by
                rows.sort(key=lambda row: getattr(row, column) != value)
        rows.sort(key=lambda row: row.label != "default")
        preferred = {row.station_id: row for row in reversed(rows)}
        is_shown = bool(pages) and next(iter(view.overview)) not in pages[0]._overview
        for page in pages if rows else ():
            row = preferred.get(page.row.station_id)
            if is_shown:
                page._overview |= {
                    h: row and getattr(row, name) for h, name in view.overview.items()
                }
            if view.name == "crust":
                page.crust = row
