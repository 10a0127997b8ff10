"""Choosing the inversions that an export writes."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

from rfdb.archive import queries, results
from rfdb.archive.queries import Selection, Table
from rfdb.export.request import ExportRequest
from rfdb.output import STATION_PLACEHOLDER

from ._files import (
    export_each,
    write_best_model,
    write_ensemble,
    write_mean_model,
    write_vs_model,
    write_vs_section,
)
from ._rows import InversionRow
from ._sections import read_vs_model, read_vs_section


def profile_rows(request: ExportRequest) -> list[Path]:
    """The view `profiles` has no column for the kind, so its rows are chosen by their inversion."""
    connection, selection = request.connection, request.selection
    of_kind = results.of_kind(replace(selection, equal=()), _kind(request))
    ids = {row.inversion_id for row in results.required_rows(connection, InversionRow, of_kind)}
    query = queries.select_from_view(connection, "profiles", selection)
    with queries.read_only(connection, query) as table:
        place = table.columns.index("inversion_id")
        rows = (row for row in table.rows if row[place] in ids)
        if (first := next(rows, None)) is None:
            raise results.nothing_selected(connection, "profiles", selection)
        return request.write_table(Table(table.columns, chain([first], rows)))


def model(request: ExportRequest) -> list[Path]:
    stored = read_vs_model(request.connection, _selection(request), request.where.smoothing_km)
    write_vs_model(stored, request.path)
    return [request.path]


def section(request: ExportRequest) -> list[Path]:
    stored = read_vs_section(request.connection, request.selection, request.where, _kind(request))
    write_vs_section(stored, request.path)
    return [request.path]


def ensembles(request: ExportRequest) -> list[Path]:
    return export_each(request.connection, _selection(request), request.path, write_ensemble, ".nc")


def ensemble_or_section(request: ExportRequest) -> list[Path]:
    """Several stations give their section, unless the file's name asks for one file each."""
    rows = results.required_rows(request.connection, InversionRow, _selection(request))
    if len(rows) > 1 and STATION_PLACEHOLDER not in str(request.path):
        return section(request)
    return ensembles(request)


def model96(request: ExportRequest) -> list[Path]:
    write = write_best_model if request.view == "layers" else write_mean_model
    return export_each(request.connection, _selection(request), request.path, write, ".mod")


def _kind(request: ExportRequest) -> str:
    kinds = "invert-vs", "invert-joint"
    return request.kind or results.first_kind(request.connection, request.selection, *kinds)


def _selection(request: ExportRequest) -> Selection:
    return results.of_kind(request.selection, _kind(request))
