"""What a family's writer is given."""

from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from rfdb.archive import results
from rfdb.archive.queries import Selection, Table
from rfdb.archive.results import Slice
from rfdb.export.tables import WRITERS, write_geojson
from rfdb.output import replacing


@dataclass(frozen=True)
class ExportRequest:
    """A request to export results. A writer takes it, and returns the paths that it wrote.

    Attributes:
        connection: A connection to the archive.
        view: The view that the export is made from.
        kind: The kind that was named, if it shares the view with other kinds.
        selection: The experiment, label, stations and column values that the user chose.
        path: The file or folder to write.
        file_format: The name of the format.
        dialect: The SAC dialect, if one was given.
        where: The line and smoothing of a section or a gridded model.
        point: The latitude and longitude of `--at`, in degrees.
    """

    connection: sa.Connection
    view: str
    kind: str | None
    selection: Selection
    path: Path
    file_format: str
    dialect: str | None
    where: Slice
    point: tuple[float, float] | None

    @property
    def selection_of_kind(self) -> Selection:
        """The selection, limited to the rows of `kind` if one was named."""
        return results.of_kind(self.selection, self.kind) if self.kind else self.selection

    def write_table(self, table: Table) -> list[Path]:
        """Write rows to `path` as CSV, JSON or GeoJSON, whichever `file_format` names."""
        write = write_geojson if self.file_format == "geojson" else WRITERS[self.file_format]
        with replacing(self.path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write(table, file)
        return [self.path]
