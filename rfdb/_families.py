"""Finding the installed families, and looking things up in their declarations.

Call these functions when they are needed, and never while a module is imported: an outside package
may itself import rfdb.
"""

import logging
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

from rfdb.errors import SetUpError
from rfdb.plugin import Export, Family, Method, Plot, StationTable, View

_BUILT_IN = "rfdb.jobs."
_GENERAL_FORMATS = {
    "csv": (".csv",),
    "json": (".json",),
    "geojson": (".geojson",),
    "netcdf": (".nc", ".nc4"),
    "sac": ("", ".sac"),
}
# What every archive has, whatever methods are run on it. Its SQL is in `rfdb/archive/views/`.
CATALOGUE = Family(
    "catalogue",
    "rfdb.plot",
    views=[
        View("experiments", ""),
        View("stations"),
        View("channels", "network station location channel start_time"),
        View("events", "origin_time event_id"),
        View(
            "waveforms",
            "network station location channel start_time",
            long_columns="sha256",
            has_unlisted_stations=True,
        ),
        View("files", "rank", long_columns="sha256"),
        View("removals", "network station origin_time", has_unlisted_stations=True),
        View("orders", "", long_columns="parameters"),
        View("jobs", long_columns="parameters traceback"),
        View("schedules", "schedule"),
        View("schedule_runs", "schedule started_at"),
        View("fetches", "subject request"),
        View(
            "reviews",
            "review_id",
            station_table=StationTable(
                "Reviews", "review_id subject accepted event_id start_time end_time note reviewer"
            ),
        ),
        View(
            "rejections",
            "network station event_id",
            station_table=StationTable("Rejections", "kind label event_id step reason parameter"),
        ),
    ],
    plots=[Plot("stations", "_catalogue:stations"), Plot("events", "_catalogue:events")],
)

# For a user's own view, and for that of a family which is not installed.
_UNDECLARED_VIEW = View(
    "",
    "station1 station2 period_s origin_time network station location channel start_time event_id "
    "gauss_a component back_azimuth_deg distance_km depth_km layer slowness_s_km",
    long_columns="samples standard_errors traceback parameters sha256 observed predicted",
)


@cache
def _entry_points() -> EntryPoints:
    """The two groups that rfdb reads. Finding them takes time, so it is done once."""
    groups = ("rfdb.families", "rfdb.jobs")
    installed = entry_points()
    return EntryPoints(entry for group in groups for entry in installed.select(group=group))


@cache
def built_in_families() -> tuple[Family, ...]:
    registered = _entry_points().select(group="rfdb.families")
    found = [entry.load() for entry in registered if entry.module.startswith(_BUILT_IN)]
    if not found:
        raise SetUpError("rfdb's own methods are not registered. Install rfdb again with pip.")
    return _in_order(found)


@cache
def families() -> tuple[Family, ...]:
    """rfdb's own and then the outside ones, each after those that it stands on.

    An outside family that cannot be used is left out with a message, so that the rest still work.
    """
    usable = list(built_in_families())
    outside = [family for entry in outside_families() if (family := _load_outside(entry))]
    for family in _in_order(outside):
        if conflict := _conflict(family, usable):
            _say_left_out(family.package, conflict)
        else:
            usable.append(family)
    return tuple(usable)


def outside_families() -> list[EntryPoint]:
    registered = _entry_points().select(group="rfdb.families")
    return [entry for entry in registered if not entry.module.startswith(_BUILT_IN)]


def kinds_without_family() -> dict[str, EntryPoint]:
    """Kinds that register alone, in the group `rfdb.jobs`. They have no tables or figures."""
    return {entry.name: entry for entry in _entry_points().select(group="rfdb.jobs")}


def kind_names() -> list[str]:
    return sorted({*methods(), *kinds_without_family()})


def _load_outside(entry: EntryPoint) -> Family | None:
    try:
        family = entry.load()
    except Exception as error:
        _say_left_out(entry.module, f"importing it failed with {type(error).__name__}: {error}")
        return None
    if not isinstance(family, Family):
        _say_left_out(entry.module, f"{entry.value} is not an rfdb.plugin.Family")
        return None
    return family


def _say_left_out(package: str, reason: str) -> None:
    message = "The methods of %s are left out, because %s. Correct or uninstall that package."
    logging.getLogger("rfdb").warning(message, package, reason)


def _in_order(found: list[Family]) -> tuple[Family, ...]:
    waiting = sorted(found, key=lambda family: family.name)
    ordered: list[Family] = []

    def add(family: Family) -> None:
        waiting.remove(family)
        for name in family.stands_on:
            if below := next((other for other in waiting if other.name == name), None):
                add(below)
        ordered.append(family)

    while waiting:
        add(waiting[0])
    return tuple(ordered)


def _conflict(family: Family, earlier: list[Family]) -> str | None:
    # The name becomes part of a table's name, which PostgreSQL limits to 63 characters.
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", family.name):
        return f"its name '{family.name}' is not a short word of a-z, digits and underscores"
    if missing := set(family.stands_on) - {other.name for other in earlier}:
        return f"it stands on the family {min(missing)}, which is not available"
    taken = {name for other in (CATALOGUE, *earlier) for name in _declared_names(other)}
    if repeated := taken.intersection(_declared_names(family)):
        return f"there is already a {min(repeated)}"
    return None


def _declared_names(family: Family) -> Iterator[str]:
    yield f"family named {family.name}"
    yield from (f"kind or recipe named {method.name}" for method in family.methods)
    yield from (f"kind or recipe named {name}" for name in _recipes_of(family))
    yield from (f"view named {view.name}" for view in family.views)
    yield from (f"export named {export.name}" for export in family.exports)
    yield from (f"figure named {name}" for p in family.plots for name in (p.name, *p.aliases))


def load(family: Family, reference: str) -> Any:
    """The object that a declaration names as "module:name"."""
    module, _, name = reference.partition(":")
    return getattr(import_module(f"{family.package}.{module}"), name)


def folder_of(family: Family) -> Path:
    return Path(str(files(family.package)))


def text_of(family: Family, file_name: str) -> str:
    """One of a family's optional files; empty if there is none."""
    path = folder_of(family) / file_name
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def register_tables(family: Family) -> None:
    """Importing the module adds its tables to `Base.metadata`."""
    if (folder_of(family) / "tables.py").is_file():
        import_module(f"{family.package}.tables")


def methods() -> dict[str, Method]:
    return {method.name: method for family in families() for method in family.methods}


def views() -> dict[str, View]:
    return {view.name: view for family in (*families(), CATALOGUE) for view in family.views}


def view_named(name: str) -> View:
    return views().get(name, _UNDECLARED_VIEW)


def plots() -> dict[str, Plot]:
    return {plot.name: plot for family in (CATALOGUE, *families()) for plot in family.plots}


def exports() -> dict[str, Export]:
    return {export.name: export for family in families() for export in family.exports}


def family_of(declared: Method | View | Plot | Export) -> Family:
    return next(
        family
        for family in (CATALOGUE, *families())
        for own in (*family.methods, *family.views, *family.plots, *family.exports)
        if own is declared
    )


def kind_filter(kind: str) -> tuple[str, str] | None:
    """The column and value that select a kind's rows, if it shares its view with other kinds."""
    method = methods().get(kind)
    return method.selected_by if method else None


def listed_figures() -> list[str]:
    return [name for name, plot in plots().items() if plot.is_listed]


def derived_exports() -> list[str]:
    """The names that `rfdb export` takes besides those of kinds and views."""
    return [name for name in exports() if name not in methods()]


def file_formats() -> dict[str, tuple[str, ...]]:
    """The suffixes of each format. An empty suffix stands for a folder."""
    added = {name: tuple(own) for family in families() for name, own in family.formats.items()}
    return _GENERAL_FORMATS | {k: v for k, v in added.items() if k not in _GENERAL_FORMATS}


def recipes() -> dict[str, Path]:
    return {name: path for family in families() for name, path in _recipes_of(family).items()}


def _recipes_of(family: Family) -> dict[str, Path]:
    return {path.stem: path for path in (folder_of(family) / "recipes").glob("*.toml")}
