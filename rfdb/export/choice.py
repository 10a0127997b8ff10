"""Choosing the writer that a request means. Writers are imported when used: some are slow to."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

from rfdb.archive import Archive, queries, results
from rfdb.archive.kind_views import KIND_FILTERS, KIND_VIEWS, view_of
from rfdb.archive.queries import Selection, Table
from rfdb.archive.surface import read_maps
from rfdb.archive.tomography import read_tomography
from rfdb.archive.vs_sections import Slice, read_vs_model, read_vs_section
from rfdb.errors import UsageError, unknown_name
from rfdb.export.tables import WRITERS, write_geojson
from rfdb.output import STATION_PLACEHOLDER, replacing

_SUFFIXES = {
    "csv": (".csv",),
    "json": (".json",),
    "geojson": (".geojson",),
    "netcdf": (".nc", ".nc4"),
    "model96": (".mod",),
    "sac": ("", ".sac"),
}
_TABLE_WRITERS = WRITERS | {"geojson": write_geojson}


@dataclass(frozen=True)
class _Request:
    connection: sa.Connection
    view: str
    kind: str | None
    """If one was named, of those that share their views."""
    selection: Selection
    path: Path
    file_format: str
    dialect: str | None
    where: Slice
    point: tuple[float, float] | None

    def kind_or_first(self, *kinds: str) -> str:
        return self.kind or results.first_kind(self.connection, self.selection, *kinds)

    @property
    def of_kind(self) -> Selection:
        return results.of_kind(self.selection, self.kind) if self.kind else self.selection

    @property
    def of_vs_inversions(self) -> Selection:
        return results.of_kind(self.selection, self.kind_or_first("invert-vs", "invert-joint"))


# Each returns its files, unless it wrote just the one that was named.
_Writer = Callable[[_Request], list[Path] | None]


class _Subject(NamedTuple):
    view: str
    writers: dict[str, _Writer]
    kind: str | None = None


def export(
    archive: Archive,
    what: str,
    selection: Selection,
    path: Path,
    file_format: str | None = None,
    dialect: str | None = None,
    where: Slice | None = None,
    point: tuple[float, float] | None = None,
) -> list[Path]:
    """Write a view's or a kind's results, and return the files."""
    with archive.engine.connect() as connection:
        views = queries.view_columns(connection)
        view, writers, kind = _subject(what, views, point is not None)
        file_format = _format(what, path, file_format or ("sac" if dialect else None), [*writers])
        if dialect and (file_format != "sac" or path.suffix.lower() in (".csv", ".json")):
            raise UsageError("--dialect is for SAC; give a folder with -o.")
        is_labelled = "label" in views[view]
        selection = replace(
            selection, label=(selection.label or "default") if is_labelled else None
        )
        request = _Request(
            connection, view, kind, selection, path, file_format, dialect, where or Slice(), point
        )
        return writers[file_format](request) or [path]


def _subject(what: str, views: Collection[str], has_point: bool) -> _Subject:
    if has_point and what in ("phase-map", "phase_maps", "phase-maps"):
        what = "local-dispersion"
    if has_point != (what == "local-dispersion"):
        raise UsageError(
            "A point's curve is `rfdb export local-dispersion --at LAT,LON -o FILE.csv`."
        )
    if what in _DERIVED:
        return _DERIVED[what]
    if (view := view_of(what)) not in views:
        raise unknown_name("view or kind", what, [*views, *KIND_VIEWS, *_DERIVED])
    writers = _as_table(_rows) | ({} if what == "invert-aniso" else _VIEW_WRITERS.get(view, {}))
    return _Subject(view, writers, what if what in KIND_FILTERS else None)


def _format(what: str, path: Path, named: str | None, possible: list[str]) -> str:
    if named is not None and named not in _SUFFIXES:
        raise unknown_name("format", named, list(_SUFFIXES))
    shown = (name for name, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes)
    if (file_format := named or next(shown, "")) not in possible:
        choices = [f"{name} ({_SUFFIXES[name][0] or 'a folder'})" for name in possible]
        raise UsageError(
            f"{what} cannot be written as {named or path.name}. Choose from: {', '.join(choices)}."
        )
    return file_format


def _write_table(request: _Request, table: Table) -> None:
    with replacing(request.path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        _TABLE_WRITERS[request.file_format](table, file)


def _write_rows(request: _Request, columns: list[str], rows: Iterator[Any]) -> None:
    first = next(rows, None)
    if first is None and request.view != "rejections":
        raise results.nothing_selected(request.connection, request.view, request.of_kind)
    _write_table(request, Table(columns, chain([first] if first else [], rows)))


def _rows(request: _Request) -> None:
    query = queries.select_from_view(request.connection, request.view, request.of_kind)
    with queries.read_only(request.connection, query) as table:
        _write_rows(request, table.columns, table.rows)


def _profile_rows(request: _Request) -> None:
    """The view of profiles has no column for the kind."""
    own = replace(request, selection=replace(request.selection, equal=())).of_kind
    ids = {r.inversion_id for r in results.required_rows(request.connection, "inversions", own)}
    query = queries.select_from_view(request.connection, "profiles", request.selection)
    with queries.read_only(request.connection, query) as table:
        place = table.columns.index("inversion_id")
        rows = (row for row in table.rows if row[place] in ids)
        _write_rows(replace(request, kind=None), table.columns, rows)


def _sac(request: _Request) -> list[Path]:
    from rfdb.export.sac import export_sac

    dialect = request.dialect or "rf"
    return export_sac(request.connection, request.view, request.of_kind, request.path, dialect)


def _section(request: _Request) -> None:
    from rfdb.export.netcdf import export_section

    # Asked even if the kind is known, so that a filter which sections lack is refused.
    kinds = [request.kind] if request.kind else ["ccp", "migrate"]
    kind = results.first_kind(request.connection, request.selection, *kinds)
    export_section(results.read_section(request.connection, request.selection, kind), request.path)


def _maps(request: _Request) -> None:
    from rfdb.export.phase_maps import write_maps_netcdf

    write_maps_netcdf(read_maps(request.connection, request.selection), request.path)


def _local_curve(request: _Request) -> None:
    from rfdb.export.phase_maps import local_curve

    assert request.point
    maps = read_maps(request.connection, request.selection)
    _write_table(request, local_curve(maps, request.point))


def _tomography(request: _Request) -> None:
    from rfdb.export.emc import write_tomography

    write_tomography(read_tomography(request.connection, request.selection), request.path)


def _vs_model(request: _Request) -> None:
    from rfdb.export.emc import write_vs_model

    stored = read_vs_model(request.connection, request.of_kind, request.where.smoothing_km)
    write_vs_model(stored, request.path)


def _vs_section(request: _Request) -> None:
    from rfdb.export.inversions import write_vs_section

    kind = request.kind_or_first("invert-vs", "invert-joint")
    stored = read_vs_section(request.connection, request.selection, request.where, kind)
    write_vs_section(stored, request.path)


def _ensembles(request: _Request) -> list[Path]:
    from rfdb.export.inversions import export_each, write_ensemble

    selection = request.of_vs_inversions
    return export_each(request.connection, selection, request.path, write_ensemble, ".nc")


def _ensemble_or_section(request: _Request) -> list[Path] | None:
    rows = results.required_rows(request.connection, "inversions", request.of_vs_inversions)
    is_section = len(rows) > 1 and STATION_PLACEHOLDER not in str(request.path)
    write: _Writer = _vs_section if is_section else _ensembles
    return write(request)


def _model96(request: _Request) -> list[Path]:
    from rfdb.export.inversions import export_each, write_best_model, write_mean_model

    write = write_best_model if request.view == "layers" else write_mean_model
    return export_each(request.connection, request.of_vs_inversions, request.path, write, ".mod")


def _as_table(write: _Writer) -> dict[str, _Writer]:
    return dict.fromkeys(_TABLE_WRITERS, write)


_OF_INVERSIONS: dict[str, _Writer] = {"netcdf": _ensemble_or_section, "model96": _model96}
# What a view can be written as, besides a table.
_VIEW_WRITERS: dict[str, dict[str, _Writer]] = {
    **{view: {"sac": _sac} for view in ("receiver_functions", "stacks")},
    **dict.fromkeys(("inversions", "profiles", "layers"), _OF_INVERSIONS),
    **{view: {"netcdf": _tomography} for view in ("tomographies", "tomography_nodes")},
    "ensembles": _OF_INVERSIONS | {"netcdf": _ensembles},
    "sections": {"netcdf": _section},
    "phase_maps": {"netcdf": _maps},
}
# What is not simply a view, or a kind's main view.
_DERIVED = {
    "invert-vs": _Subject("profiles", _as_table(_profile_rows) | _OF_INVERSIONS, "invert-vs"),
    "invert-joint": _Subject("profiles", _as_table(_profile_rows) | _OF_INVERSIONS, "invert-joint"),
    "vs-section": _Subject("profiles", {"netcdf": _vs_section}, "invert-vs"),
    "joint-section": _Subject("profiles", {"netcdf": _vs_section}, "invert-joint"),
    "vs-model": _Subject("profiles", {"netcdf": _vs_model}, "invert-vs"),
    "joint-model": _Subject("profiles", {"netcdf": _vs_model}, "invert-joint"),
    "tomography": _Subject("tomography_nodes", _as_table(_rows) | {"netcdf": _tomography}),
    "local-dispersion": _Subject("phase_maps", dict.fromkeys(WRITERS, _local_curve)),
}
