"""Choosing the writer that a request means, from the families' declarations."""

from collections.abc import Collection
from dataclasses import replace
from itertools import chain
from pathlib import Path

from rfdb import _families
from rfdb.archive import Archive, queries, results
from rfdb.archive.kind_views import view_of
from rfdb.archive.queries import Selection, Table
from rfdb.archive.results import Slice
from rfdb.errors import UsageError, unknown_name
from rfdb.export.request import ExportRequest
from rfdb.plugin import Export, Family

_TABLE_FORMATS = ("csv", "json", "geojson")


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
        family, subject = _subject(what, views, point is not None)
        possible = list(dict.fromkeys([*_TABLE_FORMATS * subject.has_rows, *subject.writers]))
        file_format = _format(what, path, file_format or ("sac" if dialect else None), possible)
        if dialect and (file_format != "sac" or path.suffix.lower() in (".csv", ".json")):
            raise UsageError("--dialect is for SAC; give a folder with -o.")
        label = (selection.label or "default") if "label" in views[subject.view] else None
        request = ExportRequest(
            connection,
            subject.view,
            subject.kind,
            replace(selection, label=label),
            path,
            file_format,
            dialect,
            where or Slice(),
            point,
        )
        if file_format not in subject.writers:
            return _write_rows(request)
        return list(_families.load(family, subject.writers[file_format])(request))


def _subject(what: str, views: Collection[str], has_point: bool) -> tuple[Family, Export]:
    """The declared export of this name, or else one for the view that the name stands for."""
    declared, view = _families.exports(), view_of(what)
    subject = declared.get(what)
    at_a_point = [export for export in declared.values() if export.takes_point]
    if has_point and subject is None:
        subject = next((export for export in at_a_point if export.view == view), None)
    if has_point != bool(subject and subject.takes_point):
        names = "|".join(export.name for export in at_a_point)
        raise UsageError(f"A point's curve is `rfdb export {names} --at LAT,LON -o FILE.csv`.")
    if subject:
        return _families.family_of(subject), subject
    if view not in views:
        raise unknown_name("view or kind", what, [*views, *_families.methods(), *declared])
    kind = what if _families.kind_filter(what) else None
    rows = Export(what, view, kind=kind, has_rows=True)
    # A user's own view has no declaration, and nor has the view of an uninstalled family.
    if own := _families.views().get(view):
        return _families.family_of(own), replace(rows, writers=own.writers)
    return _families.CATALOGUE, rows


def _format(what: str, path: Path, named: str | None, possible: list[str]) -> str:
    suffixes = _families.file_formats()
    if named is not None and named not in suffixes:
        raise unknown_name("format", named, list(suffixes))
    by_suffix = (name for name in possible if path.suffix.lower() in suffixes[name])
    if (file_format := named or next(by_suffix, "")) not in possible:
        choices = [f"{name} ({suffixes[name][0] or 'a folder'})" for name in possible]
        raise UsageError(
            f"{what} cannot be written as {named or path.name}. Choose from: {', '.join(choices)}."
        )
    return file_format


def _write_rows(request: ExportRequest) -> list[Path]:
    connection, selection = request.connection, request.selection_of_kind
    query = queries.select_from_view(connection, request.view, selection)
    with queries.read_only(connection, query) as table:
        first = next(table.rows, None)
        if first is None and request.view != "rejections":
            raise results.nothing_selected(connection, request.view, selection)
        rows = chain([first] if first else [], table.rows)
        return request.write_table(Table(table.columns, rows))
