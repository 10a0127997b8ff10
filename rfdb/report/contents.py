"""Which figures and tables a report has, from the results that there are."""

import glob
import shlex
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import sqlalchemy as sa

from rfdb.archive import queries, results
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection, Table
from rfdb.output import file_name, station_name

# By kind, in the order of the pages: the figures of each station, and those of the array.
_FIGURES: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "orient": ({"orient": "Sensor azimuths"}, {}),
    "prf": ({"prf": "P receiver functions"}, {}),
    "srf": ({"srf": "S receiver functions"}, {}),
    "stack": ({"stack": "Stacks"}, {"stack": "Station stacks"}),
    "hk": ({"hk": "H-κ"}, {"crust": "Moho depth and Vp/Vs"}),
    "mlk": ({"mlk": "ML-κ"}, {}),
    "harmonics": ({"harmonics": "Back-azimuth harmonics"}, {}),
    "ccp": ({}, {"ccp": "CCP section"}),
    "migrate": ({}, {"migrate": "Migrated section"}),
    "invert-vs": (
        {"invert-vs": "Vs inversion"},
        {"vs-section": "Vs section", "vs-model": "Vs at depth"},
    ),
    "invert-joint": (
        {"invert-joint": "Joint inversion"},
        {"joint-section": "Joint Vs section", "joint-model": "Joint Vs at depth"},
    ),
    "invert-aniso": (
        {"aniso-fit": "Anisotropic fit", "aniso-profile": "Anisotropic layers"},
        {"aniso-map": "Crustal fast axes", "aniso-section": "Anisotropy along a line"},
    ),
    "dispersion": ({}, {"dispersion": "Dispersion curves", "paths": "Paths"}),
    "phase-map": ({}, {"phase-map": "Phase maps", "phase-errors": "Errors of a phase map"}),
    "checkerboard": ({}, {"checkerboard": "Resolution of a phase map"}),
    "residuals": ({}, {"residuals": "Residuals"}),
    "tomography": ({}, {"tomography": "Tomography", "tomography-section": "Tomographic section"}),
    "tomography-checkerboard": ({}, {"tomography-checkerboard": "Resolution of the tomography"}),
    "tomography-tradeoff": ({}, {"tomography-tradeoff": "Trade-off curves"}),
}
# By title: a view, and those of its columns that a station's page shows.
_STATION_TABLES = {
    "Crust": ("crust", "label method moho_km moho_std_km vp_vs vp_vs_std lab_km n_traces warning"),
    "Inversions": (
        "inversions",
        "label kind moho_km moho_low_km moho_high_km fit_correlation warning",
    ),
    "Orientation": (
        "orientations",
        "label channel1 first_onset last_onset azimuth1_deg std_deg finding",
    ),
    "Reviews": ("reviews", "review_id subject accepted event_id start_time end_time note reviewer"),
    "Rejections": ("rejections", "kind label event_id step reason parameter"),
}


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
    row: Any
    pictures: list[Picture] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    n_rfs: int = 0
    crust: Any = None


@dataclass(frozen=True)
class Contents:
    stations: list[StationPage]
    overview: list[Picture]
    images: list[Picture]

    @property
    def pictures(self) -> list[Picture]:
        return [*self.overview, *self.images, *(p for page in self.stations for p in page.pictures)]


def contents_of(connection: sa.Connection, experiment: str) -> Contents:
    def rows(view: str) -> list[Any]:
        return results.view_rows(connection, view, Selection(experiment))

    pages = {
        row.station_id: StationPage(name, f"stations/{row.station_id}-{file_name(name)}.html", row)
        for row in rows("stations")
        for name in [station_name(row.network, row.station)]
    }
    _add_tables(connection, experiment, list(pages.values()))
    for row in reversed(rows("crust")):
        if pages[row.station_id].crust is None or (row.label, row.method) == ("default", "hk"):
            pages[row.station_id].crust = row

    def picture(what: str, title: str, source: Any, page: StationPage | None = None) -> Picture:
        stations = [glob.escape(page.name)] if page else []
        stem = f"{source.order_id or 'imported'}-{what}-{page.row.station_id if page else 'all'}"
        selection = Selection(experiment, source.label, stations)
        return Picture(what, title, selection, f"figures/{stem}.png", source.parameters)

    both = """SELECT label, station_id FROM public.stacks WHERE experiment = %(name)s
              GROUP BY 1, 2 HAVING count(DISTINCT phase) > 1"""
    images, with_both_phases = [], set(fetch(connection, both, name=experiment))
    for source in _sources(connection, experiment):
        of_station, of_array = _FIGURES[source.kind]
        own = [pages[i] for i in source.station_ids if i in pages]
        for page in own:
            page.pictures += [picture(*names, source, page) for names in of_station.items()]
            # Of a station with both phases, the figure `stack` shows only P.
            if source.kind == "stack" and (source.label, page.row.station_id) in with_both_phases:
                page.pictures.append(picture("srf-ranks", "S stacks", source, page))
        if len(own) != 1:
            images += [picture(*names, source) for names in of_array.items()]
    counts = """SELECT station_id, count(DISTINCT coalesce(event_id, -rf_id))
                FROM public.receiver_functions
                WHERE experiment = %(name)s AND accepted AND component <> 'T' GROUP BY 1"""
    for station_id, count in fetch(connection, counts, name=experiment):
        if station_id in pages:
            pages[station_id].n_rfs = count
    is_placed = any(page.row.latitude is not None for page in pages.values())
    events = Picture(
        "events", "Earthquakes", Selection(experiment, "default"), "figures/events.png", None
    )
    return Contents(list(pages.values()), [events] * bool(is_placed and rows("events")), images)


def _sources(connection: sa.Connection, experiment: str) -> list[Any]:
    """The orders that have results, and imports that stand in for a kind with none."""
    rows = fetch(
        connection,
        """SELECT o.kind, o.label, o.order_id, o.parameters,
                  array_remove(array_agg(DISTINCT r.station_id), NULL) AS station_ids
           FROM core.current_result r JOIN public.orders o USING (order_id)
           WHERE r.experiment_id = %(id)s
             AND NOT EXISTS (SELECT FROM core.rejection WHERE result_id = r.result_id)
             AND (r.station_id IS NULL OR r.event_id IS NOT NULL OR EXISTS (
                 SELECT FROM core.result WHERE id = r.result_id AND part = ''))
           GROUP BY 1, 2, 3, 4
           UNION ALL
           SELECT lower(phase) || 'rf', 'default', NULL, NULL, array_agg(DISTINCT station_id)
           FROM core.receiver_function WHERE experiment_id = %(id)s AND file_id IS NOT NULL
           GROUP BY 1
           UNION ALL
           SELECT 'dispersion', 'default', NULL, NULL, '{}' WHERE EXISTS (
               SELECT FROM core.path_velocity WHERE experiment_id = %(id)s AND file_id IS NOT NULL)
           UNION ALL
           SELECT 'residuals', 'default', NULL, NULL, '{}' WHERE EXISTS (
               SELECT FROM core.travel_time
               WHERE experiment_id = %(id)s AND file_id IS NOT NULL AND type = 'residual')""",
        id=queries.experiment_id(connection, experiment),
    )
    merged: dict[tuple[str, str], Any] = {}
    for row in sorted(rows, key=lambda row: row.order_id is None):
        first = merged.setdefault((row.kind, row.label), row)
        merged[row.kind, row.label] = first._replace(
            station_ids={*first.station_ids, *row.station_ids}
        )
    return [row for kind in _FIGURES for key, row in sorted(merged.items()) if key[0] == kind]


def _add_tables(connection: sa.Connection, experiment: str, pages: list[StationPage]) -> None:
    for title, (view, names) in _STATION_TABLES.items():
        by_codes = defaultdict(list)
        for row in results.view_rows(connection, view, Selection(experiment)):
            by_codes[row.network, row.station].append(tuple(getattr(row, n) for n in names.split()))
        for page in pages:
            if own := by_codes.get((page.row.network, page.row.station)):
                page.tables[title] = Table(names.split(), iter(own))
