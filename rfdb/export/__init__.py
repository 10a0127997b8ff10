"""Results as files that other programs read."""

from pathlib import Path

from rfdb.archive import Archive, queries, results
from rfdb.archive.queries import Selection
from rfdb.errors import UsageError, unknown_name
from rfdb.export.tables import WRITERS
from rfdb.output import replacing

_SUFFIX_FORMATS = {".csv": "csv", ".json": "json", ".nc": "netcdf", ".nc4": "netcdf"}
_FORMATS = ["csv", "json", "sac", "netcdf"]


def export(
    archive: Archive,
    what: str,
    selection: Selection,
    path: Path,
    file_format: str | None = None,
    dialect: str | None = None,
) -> list[Path]:
    """Write a view's or a kind's rows, and return the files. SAC goes into a folder."""
    with archive.engine.connect() as connection:
        view, _ = queries.view_named(connection, what)
        has_traces = view in ("receiver_functions", "stacks")
        file_format = file_format or _SUFFIX_FORMATS.get(path.suffix.lower())
        if file_format is None and has_traces and (dialect or path.suffix.lower() in ("", ".sac")):
            file_format = "sac"
        if file_format is None:
            raise UsageError(f"{path.name} does not show a format; end it in .csv, .json or .nc.")
        if file_format not in _FORMATS:
            raise unknown_name("format", file_format, _FORMATS)
        if dialect and file_format != "sac":
            raise UsageError("--dialect is for SAC; give a folder with -o.")

        if file_format == "sac" and has_traces:
            from rfdb.export.sac import export_sac

            return export_sac(connection, view, selection, path, dialect or "rf")
        if file_format == "netcdf" and view == "sections":
            from rfdb.export.netcdf import export_section

            export_section(results.read_section(connection, selection), path)
        elif file_format in WRITERS:
            query = queries.select_from_view(connection, view, selection)
            with queries.read_only(connection, query) as table, replacing(path) as draft:
                with draft.open("w", encoding="utf-8", newline="") as file:
                    n_rows = WRITERS[file_format](table, file)
                if not n_rows and view != "rejections":
                    raise results.nothing_selected(connection, view, selection)
        else:
            raise UsageError(
                f"{view} cannot be written as {file_format}. SAC is for receiver functions and "
                "stacks, netCDF for sections, and CSV or JSON for all."
            )
    return [path]
