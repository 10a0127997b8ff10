"""Choosing the writer that a request means. Writers are imported when used: some are slow to."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import sqlalchemy as sa

from rfdb.archive import Archive, queries, results
from rfdb.archive.queries import Selection, Table
from rfdb.archive.surface import read_maps
from rfdb.archive.vs_sections import Slice, read_vs_model, read_vs_section
from rfdb.errors import UsageError, unknown_name
from rfdb.export.tables import WRITERS, write_geojson
from rfdb.output import STATION_PLACEHOLDER, replacing

_SUFFIX_FORMATS = {
    ".csv": "csv",
    ".json": "json",
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".mod": "model96",
    ".geojson": "geojson",
}
_FORMATS = ["csv", "json", "sac", "netcdf", "model96", "geojson"]
_SECTION_KINDS = {"vs-section": "invert-vs", "joint-section": "invert-joint"}
_MODEL_KINDS = {"vs-model": "invert-vs", "joint-model": "invert-joint"}
_DERIVED = {
    "tomography": "tomography_nodes",
    **dict.fromkeys(_SECTION_KINDS | _MODEL_KINDS, "profiles"),
    "local-dispersion": "phase_maps",
}
_TRACE_VIEWS = ("receiver_functions", "stacks")
_INVERSION_VIEWS = ("inversions", "profiles", "layers", "ensembles")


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
        view, columns = queries.view_named(connection, _DERIVED.get(what, what))
        selection = replace(
            selection, label=(selection.label or "default") if "label" in columns else None
        )
        file_format = _format(path, file_format, dialect, view)
        if what == "invert-aniso" and file_format in ("netcdf", "model96"):
            raise UsageError("invert-aniso is written as CSV, JSON or GeoJSON.")
        if (what == "local-dispersion" or point) and (
            point is None or view != "phase_maps" or file_format not in WRITERS
        ):
            raise UsageError(
                "A point's curve is `rfdb export local-dispersion --at LAT,LON -o FILE.csv`."
            )
        if view == "phase_maps" and (point or file_format == "netcdf"):
            from rfdb.export.phase_maps import local_curve, write_maps_netcdf

            maps = read_maps(connection, selection)
            if point is None:
                write_maps_netcdf(maps, path)
            else:
                _write_table(local_curve(maps, point), path, file_format)
            return [path]
        if what in queries.KIND_FILTERS and view != "inversions":
            selection = results.of_kind(selection, what)
        if file_format == "netcdf" and view in ("tomographies", "tomography_nodes"):
            from rfdb.archive.tomography import read_tomography
            from rfdb.export.emc import write_tomography

            write_tomography(read_tomography(connection, selection), path)
            return [path]
        if what in _MODEL_KINDS:
            from rfdb.export.emc import write_vs_model

            if file_format != "netcdf":
                raise UsageError(f"{what} is a 3-D grid; end the file's name in .nc.")
            selection = results.of_kind(selection, _MODEL_KINDS[what])
            write_vs_model(
                read_vs_model(connection, selection, (where or Slice()).smoothing_km), path
            )
            return [path]
        if file_format == "sac" and view in _TRACE_VIEWS:
            from rfdb.export.sac import export_sac

            return export_sac(connection, view, selection, path, dialect or "rf")
        if file_format == "netcdf" and view == "sections":
            from rfdb.export.netcdf import export_section

            kind = results.first_kind(connection, selection, "ccp", "migrate")
            kind = what if what in queries.KIND_FILTERS else kind
            export_section(results.read_section(connection, selection, kind), path)
        elif file_format in ("netcdf", "model96") and view in _INVERSION_VIEWS:
            return _export_inversions(
                connection, what, selection, path, file_format, where or Slice()
            )
        elif file_format in (*WRITERS, "geojson") and what in _SECTION_KINDS.values():
            own = results.of_kind(replace(selection, equal=()), what)
            ids = {row.inversion_id for row in results.required_rows(connection, what, own)}
            _export_rows(connection, "profiles", selection, path, file_format, ids)
        elif file_format in (*WRITERS, "geojson") and what not in _SECTION_KINDS:
            _export_rows(connection, view, selection, path, file_format)
        else:
            raise UsageError(
                f"{what} cannot be written as {file_format}. SAC is for receiver functions and "
                "stacks, netCDF for sections, maps, models and ensembles, model96 for profiles, "
                "and CSV or JSON for views."
            )
    return [path]


def _format(path: Path, named: str | None, dialect: str | None, view: str) -> str:
    file_format = named or _SUFFIX_FORMATS.get(path.suffix.lower())
    if (
        file_format is None
        and view in _TRACE_VIEWS
        and (dialect or path.suffix.lower() in ("", ".sac"))
    ):
        file_format = "sac"
    if file_format is None:
        raise UsageError(
            f"{path.name} does not show a format; end it in .csv, .json, .geojson, .nc or .mod."
        )
    if file_format not in _FORMATS:
        raise unknown_name("format", file_format, _FORMATS)
    if dialect and file_format != "sac":
        raise UsageError("--dialect is for SAC; give a folder with -o.")
    return file_format


def _export_rows(
    connection: sa.Connection,
    view: str,
    selection: Selection,
    path: Path,
    file_format: str,
    inversion_ids: set[int] | None = None,
) -> None:
    query = queries.select_from_view(connection, view, selection)
    with queries.read_only(connection, query) as table:
        rows = table.rows
        if inversion_ids is not None:
            rows = (
                row for row in rows if row[table.columns.index("inversion_id")] in inversion_ids
            )
        first = next(rows, None)
        if first is None and view != "rejections":
            raise results.nothing_selected(connection, view, selection)
        _write_table(Table(table.columns, chain([first] if first else [], rows)), path, file_format)


def _write_table(table: Table, path: Path, file_format: str) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        (write_geojson if file_format == "geojson" else WRITERS[file_format])(table, file)


def _export_inversions(
    connection: sa.Connection,
    what: str,
    selection: Selection,
    path: Path,
    file_format: str,
    where: Slice,
) -> list[Path]:
    from rfdb.export import inversions

    kind = _SECTION_KINDS.get(what, what)
    if kind not in _SECTION_KINDS.values():
        kind = results.first_kind(connection, selection, *_SECTION_KINDS.values())
    selection = results.of_kind(selection, kind)
    if file_format == "model96":
        write = inversions.write_best_model if what == "layers" else inversions.write_mean_model
        return inversions.export_each(connection, selection, path, write, ".mod")
    several = len(results.required_rows(connection, "inversions", selection)) > 1
    if what in _SECTION_KINDS or (
        several and what != "ensembles" and STATION_PLACEHOLDER not in str(path)
    ):
        inversions.write_vs_section(read_vs_section(connection, selection, where, kind), path)
        return [path]
    return inversions.export_each(connection, selection, path, inversions.write_ensemble, ".nc")
