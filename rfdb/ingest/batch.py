"""One batch of files is one transaction, so an interruption loses nothing."""

from collections import Counter
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from rfdb.archive import Archive
from rfdb.archive.bulk import copy_rows, fetch, reserve_ids
from rfdb.archive.schema.catalogue import ExperimentFile, File
from rfdb.archive.store import FileStore
from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data
from rfdb.formats.records import Contents
from rfdb.formats.sac import Sac
from rfdb.ingest._claims import Touched, new_ranks
from rfdb.ingest._in_force import take_out
from rfdb.ingest.contents import FileContents, _register
from rfdb.ingest.corrections import _METADATA_FORMATS, _TABLE_FORMATS, _begin_changes
from rfdb.ingest.options import Options
from rfdb.ingest.reading import Reader
from rfdb.ingest.report import Report
from rfdb.ingest.sightings import HELD_SQL

# The file that an experiment `x` has had last from the path `now.path`.
_LATEST_AT_PATH = """
    SELECT file_id
    FROM (SELECT * FROM core.experiment_file WHERE source_path = now.path OFFSET 0) own
    WHERE experiment_id = x.id ORDER BY rank DESC LIMIT 1"""


@dataclass(frozen=True)
class LoadedFile:
    path: Path
    data: Data
    sha256: str
    modified_ns: int
    sac: Sac | None
    source_path: str


def ingest_batch(
    archive: Archive,
    experiment: str,
    batch: dict[str, LoadedFile],
    reader: Reader,
    options: Options,
    report: Report,
    last_rf_id: int,
) -> Collection[str]:
    """Returns the hashes of the files that the experiment now holds."""
    all_paths = [loaded.source_path for loaded in batch.values()]
    with archive.engine.connect() as connection:
        held = _held_files(connection, experiment, batch, options, all_paths)
    read: dict[str, Contents] = {}
    for sha256, loaded in batch.items():
        if sha256 not in held:
            with report.guarding(loaded.path):
                read[sha256] = reader.read(loaded.path, loaded.data, loaded.sac)
    kept = {sha256: batch[sha256] for sha256 in (*held, *read)}
    for sha256 in _store(archive, options, kept.values(), report):
        del kept[sha256]
        read.pop(sha256, None)

    with archive.engine.begin() as connection, _syncing(archive.store):
        _begin_changes(connection, archive)
        # Pruning may have taken a copy that was there a moment ago.
        copies = [] if options.in_place else kept.values()
        pruned = [f for f in copies if not archive.store.path(f.sha256).exists()]
        for sha256 in _store(archive, options, pruned, report):
            del kept[sha256]
            read.pop(sha256, None)
        unsure = {sha256: batch[sha256] for sha256 in read}
        for sha256 in _held_files(connection, experiment, unsure, options, all_paths):
            del read[sha256]
        report.n_known += len(kept) - len(read)
        report.n_ingested += len(read)
        file_ids = _register_files(connection, kept, read, options.in_place)
        if not read:
            return kept
        experiment_id = _experiment_id(connection, experiment)
        before = _counts(connection, experiment_id)
        paths, touched = {file_ids[h]: batch[h].source_path for h in read}, Touched()
        borrowed = _link_files(connection, experiment_id, paths, options, touched)
        files = [
            FileContents(file_ids[h], batch[h].path.name, file_ids[h] not in borrowed, contents)
            for h, contents in read.items()
        ]
        report.notes += _register(
            connection, experiment_id, files, last_rf_id, options.keeps_corrections, touched
        )
        report.added += _counts(connection, experiment_id) - before
        for contents in (part for whole in read.values() for part in (whole, *whole.parts)):
            report.added["waveforms"] += len(contents.segments)
            report.added["times"] += len(contents.times)
            n_on_paths = sum(map(len, contents._all_paths.values()))
            report.added["velocities"] += n_on_paths + len(contents.curve)
            report.added["receiver functions"] += contents.rf is not None
            report.added["correlations"] += contents._correlation is not None
    return kept


def _store(
    archive: Archive, options: Options, files: Collection[LoadedFile], report: Report
) -> list[str]:
    """Returns the hashes of those that have failed, by changing since they were hashed."""
    changed = []
    for loaded in () if options.in_place else files:
        try:
            archive.store.put(loaded.sha256, loaded.data)
        except BadFileError as error:
            report.failed.append((loaded.path, str(error)))
            changed.append(loaded.sha256)
    return changed


@contextmanager
def _syncing(store: FileStore) -> Iterator[None]:
    """The copies go to disk while their rows are written, and are there before the commit."""
    with ThreadPoolExecutor(1) as pool:
        begun = pool.submit(store.sync)
        yield
        begun.result()
    store.sync()


def _held_files(
    connection: sa.Connection,
    experiment: str,
    files: dict[str, LoadedFile],
    options: Options,
    all_paths: Collection[str],
) -> list[str]:
    """A file that is back at a path where another had taken its place does not count as held.

    Nor do metadata that have moved, and whose old path has another file or is among `all_paths`.
    """
    rows = fetch(
        connection,
        f"""SELECT now.sha256
            FROM unnest(%(hashes)s::text[], %(paths)s::text[]) AS now (sha256, path)
            WHERE EXISTS (
                SELECT {HELD_SQL} AND f.sha256 = now.sha256
                  AND f.id = coalesce(({_LATEST_AT_PATH}), f.id)
                  AND CASE WHEN m.source_path <> now.path AND f.format IN {_METADATA_FORMATS}
                      THEN m.source_path <> ALL(%(all_paths)s) AND f.id = (
                          SELECT ({_LATEST_AT_PATH}) FROM (SELECT m.source_path AS path) now)
                      ELSE true END)""",
        experiment=experiment,
        hashes=list(files),
        paths=[loaded.source_path for loaded in files.values()],
        all_paths=list(all_paths),
        options=options.signature,
    )
    return [row.sha256 for row in rows]


def _link_files(
    connection: sa.Connection,
    experiment_id: int,
    paths: dict[int, str],
    options: Options,
    touched: Touched,
) -> set[int]:
    """Make files, given by their ids, the experiment's. Returns those with another's rank."""
    values = {"experiment": experiment_id, "files": list(paths), "paths": list(paths.values())}
    # A file keeps the rank that it has here or elsewhere, unless it succeeds another at its path.
    known = fetch(
        connection,
        f"""SELECT DISTINCT ON (now.id) now.id, m.rank, m.experiment_id = x.id AS is_own
            FROM unnest(%(files)s::bigint[], %(paths)s::text[]) AS now (id, path)
            JOIN core.experiment x ON x.id = %(experiment)s,
            LATERAL (SELECT * FROM core.experiment_file WHERE file_id = now.id
                       AND experiment_id = ANY(ARRAY(SELECT id FROM core.experiment)) OFFSET 0) m
            WHERE now.id = coalesce(({_LATEST_AT_PATH}), now.id)
            ORDER BY now.id, is_own DESC, m.rank DESC""",
        **values,
    )
    ranks = {row.id: row.rank for row in known}
    new = [file_id for file_id in paths if file_id not in ranks]
    ranks.update(zip(new, new_ranks(connection, len(new)), strict=True))
    overwritten = fetch(
        connection,
        f"""SELECT f.id, f.format IN {_METADATA_FORMATS} AS is_metadata
            FROM core.file f WHERE f.id <> ALL(%(files)s) AND f.id = ANY(ARRAY(
                SELECT id FROM core.file WHERE in_place AND source_path = ANY(%(paths)s)
                UNION SELECT m.file_id FROM core.experiment_file m JOIN core.file ON id = m.file_id
                WHERE m.source_path = ANY(%(paths)s) AND m.experiment_id = %(experiment)s
                  AND format IN {_TABLE_FORMATS}))""",
        **values,
    )
    # The claims of metadata that were indexed in place are dealt with as those of any version.
    fetch(
        connection,
        """DELETE FROM core.experiment_file
           WHERE experiment_id = %(id)s AND file_id = ANY(%(files)s)""",
        id=experiment_id,
        files=[row.id for row in overwritten if row.is_metadata],
    )
    gone = [*paths, *(row.id for row in overwritten if not row.is_metadata)]
    take_out(connection, experiment_id, gone, touched)
    links = [
        {"experiment_id": experiment_id, "file_id": file_id, "source_path": path}
        | {"options": options.signature, "rank": ranks[file_id]}
        for file_id, path in paths.items()
    ]
    copy_rows(connection, ExperimentFile, links)
    return {row.id for row in known if not row.is_own}


def _experiment_id(connection: sa.Connection, name: str) -> int:
    rows = fetch(connection, "SELECT id FROM core.experiment WHERE name = %(name)s", name=name)
    insert = "INSERT INTO core.experiment (name) VALUES (%(name)s) RETURNING id"
    return int((rows or fetch(connection, insert, name=name))[0].id)


def _register_files(
    connection: sa.Connection,
    kept: dict[str, LoadedFile],
    read: dict[str, Contents],
    in_place: bool,
) -> dict[str, int]:
    """The files' ids by hash."""
    # A file that was indexed in place may have moved, or now have a copy in the store.
    fetch(
        connection,
        """UPDATE core.file f
           SET source_path = now.path, modified_ns = now.modified_ns, in_place = %(in_place)s
           FROM unnest(%(hashes)s::text[], %(paths)s::text[], %(times)s::bigint[])
                AS now (sha256, path, modified_ns)
           WHERE f.sha256 = now.sha256 AND f.in_place""",
        in_place=in_place,
        hashes=list(kept),
        paths=[loaded.source_path for loaded in kept.values()],
        times=[loaded.modified_ns for loaded in kept.values()],
    )
    query = "SELECT sha256, id FROM core.file WHERE sha256 = ANY(%(hashes)s)"
    file_ids: dict[str, int] = dict(fetch(connection, query, hashes=list(read)))
    new = [sha256 for sha256 in read if sha256 not in file_ids]
    file_ids.update(zip(new, reserve_ids(connection, File, len(new)), strict=True))
    rows = [
        {
            "id": file_ids[sha256],
            "sha256": sha256,
            "size_bytes": len(kept[sha256].data),
            "format": read[sha256].format,
            "source_path": kept[sha256].source_path,
            "modified_ns": kept[sha256].modified_ns,
            "in_place": in_place,
        }
        for sha256 in new
    ]
    copy_rows(connection, File, rows)
    return file_ids


def _counts(connection: sa.Connection, experiment_id: int) -> Counter[str]:
    (row,) = fetch(
        connection,
        """SELECT
           (SELECT count(*) FROM core.experiment_station WHERE experiment_id = %(id)s) AS stations,
           (SELECT count(*) FROM core.experiment_event WHERE experiment_id = %(id)s) AS events""",
        id=experiment_id,
    )
    return Counter(row._asdict())
