"""Remembering what lay at each path, so that an unchanged file is not read again."""

import stat
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from psycopg.types.json import Jsonb

from rfdb.archive import Archive
from rfdb.archive._rows import SeenFileRow
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.formats._waveform_files import STORED_FORMATS
from rfdb.ingest._rescan import Rescan
from rfdb.ingest._rescan import storable as storable
from rfdb.ingest.options import Options

_SHAPED_BY_OPTIONS = ", ".join(f"'{name}'" for name in (*STORED_FORMATS, "dsurftomo", "surf96"))
# The files `f` that an experiment holds, unless new options ask for another reading, or the
# release that stored their channels kept no positions or units.
HELD_SQL = f"""
    FROM core.file f
    JOIN core.experiment_file m ON m.file_id = f.id
    JOIN core.experiment x ON x.id = m.experiment_id
    WHERE x.name = %(experiment)s
      AND (f.format NOT IN ('stationxml', 'stations') OR f.id NOT IN (
           SELECT file_id FROM core.channel_epoch GROUP BY file_id
           HAVING count(dip_deg) + count(sensitivity) > 0
              AND count(depth_m) + count(latitude) + count(derivative) = 0))
      AND (%(options)s IN ('', m.options)
           OR f.format NOT IN ({_SHAPED_BY_OPTIONS}))
"""


def _text_of(path: Path | str) -> str:
    return storable(str(Path(path).resolve()))


@dataclass(frozen=True)
class Stamp:
    """Taken before a file is read, so that a change during the reading shows the next time."""

    path: Path
    source_path: str
    size_bytes: int
    modified_ns: int

    @classmethod
    def of(cls, path: Path) -> Self:
        status = path.stat()
        return cls(path, _text_of(path), status.st_size, status.st_mtime_ns)

    @classmethod
    def _among(cls, path: Path, real_folders: dict[Path, str]) -> Self:
        """As `of`. Resolving is slow, so the real paths of the folders are kept."""
        status, folder = path.lstat(), path.parent
        if not stat.S_ISREG(status.st_mode):
            return cls.of(path)
        if folder not in real_folders:
            real_folders[folder] = _text_of(folder).rstrip("/")
        source_path = f"{real_folders[folder]}/{storable(path.name)}"
        return cls(path, source_path, status.st_size, status.st_mtime_ns)


class Sighting(NamedTuple):
    stamp: Stamp
    sha256: str | None
    failure: str | None
    depth_vote: list[str] | None


def unchanged(
    archive: Archive, experiment: str, stamps: list[Stamp], options: Options, watching: bool
) -> dict[str, SeenFileRow]:
    """By path, the last sightings of those files that need no reading."""
    with archive.engine.connect() as connection:
        rows = fetch_as(
            SeenFileRow,
            connection,
            f"""SELECT s.*, held.in_place, held.source_path FROM core.seen_file s
                JOIN unnest(%(paths)s::text[], %(sizes)s::bigint[], %(times)s::bigint[])
                     AS now (path, size_bytes, modified_ns) USING (path, size_bytes, modified_ns)
                LEFT JOIN LATERAL (SELECT f.* {HELD_SQL} AND f.sha256 = s.sha256 LIMIT 1) held
                ON true WHERE s.experiment = %(experiment)s""",
            experiment=experiment,
            options=options.signature,
            paths=[stamp.source_path for stamp in stamps],
            sizes=[stamp.size_bytes for stamp in stamps],
            times=[stamp.modified_ns for stamp in stamps],
        )

    def needs_no_reading(seen: SeenFileRow) -> bool:
        if seen.in_place is None or seen.sha256 is None:
            # Permissions are mended without a change of size or time.
            return watching and not (seen.failure or "").startswith("cannot be read")
        if seen.in_place:
            return options.in_place and seen.source_path == seen.path
        return archive.store.path(seen.sha256).is_file()

    return {row.path: row for row in rows if needs_no_reading(row)}


def remember(archive: Archive, experiment: str, sightings: Sequence[Sighting]) -> None:
    rows = {
        stamp.source_path: {
            "experiment": experiment,
            "path": stamp.source_path,
            "size_bytes": stamp.size_bytes,
            "modified_ns": stamp.modified_ns,
            "sha256": sha256,
            "failure": failure and storable(failure),
            "depth_vote": depth_vote,
        }
        for stamp, sha256, failure, depth_vote in sightings
    }
    if not rows:
        return
    with archive.engine.begin() as connection:
        fetch(
            connection,
            """INSERT INTO core.seen_file
               SELECT * FROM jsonb_populate_recordset(NULL::core.seen_file, %(rows)s) ORDER BY path
               ON CONFLICT (experiment, path) DO UPDATE
               SET (size_bytes, modified_ns, sha256, failure, depth_vote) = (
                   excluded.size_bytes, excluded.modified_ns, excluded.sha256, excluded.failure,
                   excluded.depth_vote)""",
            rows=Jsonb(list(rows.values())),
        )


def vanished(
    archive: Archive, experiment: str, roots: Sequence[Path | str], found: Sequence[Path]
) -> list[Path]:
    """Files indexed in place under these folders that have gone. They stay in the index."""
    present = set(found)
    gone = Rescan(archive, experiment, roots, Options()).vanished()
    return [path for path in gone if path not in present]
