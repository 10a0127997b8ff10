"""Verifying files against their checksums, and pruning what nothing needs."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from rfdb.archive import Archive
from rfdb.archive._tables import table_columns
from rfdb.archive.bulk import fetch
from rfdb.archive.store import sha256_of

# A draft this old is from an ingest that was killed.
_DRAFT_AGE_S = 86400


class Expected(NamedTuple):
    path: Path
    sha256: str
    n_bytes: int | None = None
    """Set for a file that is indexed in place, which may have grown."""
    source_path: str | None = None


def archive_checksums(archive: Archive) -> list[Expected]:
    """Every stored file, and every one indexed in place that an experiment uses."""
    with archive.engine.connect() as connection:
        rows = fetch(
            connection,
            """SELECT * FROM core.file f
               WHERE NOT in_place OR id IN (SELECT file_id FROM core.experiment_file)
               ORDER BY id""",
        )
    return [
        Expected(Path(row.source_path), row.sha256, row.size_bytes)
        if row.in_place
        else Expected(archive.store.path(row.sha256), row.sha256, None, row.source_path)
        for row in rows
    ]


def verify(
    files: Sequence[Expected], on_progress: Callable[[int, int], None] = lambda done, total: None
) -> list[tuple[Expected, str]]:
    """The files that are not as they should be, each with what is wrong."""
    problems = []
    for done, file in enumerate(files, 1):
        try:
            if sha256_of(file.path, file.n_bytes) != file.sha256:
                problems.append((file, "differs from its checksum"))
        except FileNotFoundError:
            problems.append((file, "is missing"))
        except OSError as error:
            problems.append((file, f"cannot be read: {error.strerror}"))
        on_progress(done, len(files))
    return problems


@dataclass(frozen=True)
class Pruned:
    n_results: int
    n_jobs: int
    n_files: int
    n_bytes: int
    """Of those files."""


def prune(
    archive: Archive, older_than_days: float = 0, *, files: bool = False, dry_run: bool = False
) -> Pruned:
    """Delete superseded results that no kept result stands on, and the jobs left without any.

    With `files`, stored files, stations and events go too if no experiment or result uses them.
    """
    # They are slow to import, and `verify` needs neither.
    from rfdb.ingest.corrections import lock_catalogue
    from rfdb.queue.orders import lock_planning

    with archive.engine.connect() as connection:
        lock_planning(connection)
        lock_catalogue(connection)
        values = {"days": older_than_days}
        n_results = _prune_results(connection, values)
        jobs = fetch(
            connection,
            """DELETE FROM core.job j
               WHERE state = 'done' AND finished_at <= now() - %(days)s * interval '1 day'
                 AND NOT EXISTS (SELECT FROM core.result WHERE job_id = j.id) RETURNING id""",
            **values,
        )
        done = "SELECT id FROM core.job WHERE state = 'done'"
        fetch(connection, f"DELETE FROM core.job_dependency WHERE job_id IN ({done})")
        forgotten = set()
        if files:
            _delete_unused(connection, "station", "id")
            _delete_unused(connection, "event", "id")
            in_results = "SELECT jsonb_array_elements(sources -> 'file')::bigint FROM core.result"
            forgotten = _delete_unused(connection, "file", "sha256", in_results)
        leftovers = [
            path
            for path in archive.store.folder.glob("*/*")
            if path.name in forgotten
            or (
                path.name.startswith(".draft-")
                and time.time() - path.stat().st_mtime > _DRAFT_AGE_S
            )
        ]
        pruned = Pruned(
            n_results, len(jobs), len(leftovers), sum(path.stat().st_size for path in leftovers)
        )
        if not dry_run:
            # The lock outlasts the commit, so that no ingest registers a file as it goes.
            fetch(connection, "SELECT pg_advisory_lock(hashtext('rfdb ingest'))::text AS locked")
            try:
                connection.commit()
                for path in leftovers:
                    path.unlink(missing_ok=True)
            finally:
                connection.invalidate()
    return pruned


def _prune_results(connection: sa.Connection, values: dict[str, float]) -> int:
    fetch(
        connection,
        """CREATE TEMPORARY TABLE doomed ON COMMIT DROP AS SELECT id FROM core.result
           WHERE superseded_at <= now() - %(days)s * interval '1 day'""",
        **values,
    )
    fetch(connection, "ANALYZE doomed")
    tables = table_columns(connection)
    used = [_named_by_kept("result")] + [
        f"SELECT result_id FROM core.{table} WHERE id IN ({_named_by_kept(table)})"
        for table, columns in tables.items()
        if {"id", "result_id"} <= columns.keys()
    ]
    spare = f"DELETE FROM doomed WHERE id IN ({' UNION ALL '.join(used)}) RETURNING id"
    while fetch(connection, spare):
        pass
    # Rows that refer to two results go first, or the order of the cascade would matter.
    for table, columns in tables.items():
        if list(columns.values()).count("result") > 1:
            fetch(connection, f"DELETE FROM core.{table} WHERE result_id IN (TABLE doomed)")
    return len(fetch(connection, "DELETE FROM core.result WHERE id IN (TABLE doomed) RETURNING id"))


def _named_by_kept(table: str) -> str:
    return f"""SELECT jsonb_array_elements(sources -> '{table}')::bigint FROM core.result r
               WHERE sources ? '{table}' AND NOT EXISTS (SELECT FROM doomed WHERE id = r.id)"""


def _delete_unused(connection: sa.Connection, table: str, key: str, *used: str) -> set[object]:
    """Delete the rows that no other row refers to, nor these queries. Returns their keys."""
    referring = [
        f"SELECT {column} FROM core.{other}"
        for other, columns in table_columns(connection).items()
        for column, target in columns.items()
        if target == table
    ]
    unused = " EXCEPT ".join([f"SELECT id FROM core.{table}", *referring, *used])
    delete = f"DELETE FROM core.{table} WHERE id IN ({unused}) RETURNING {key}"
    return {row[0] for row in fetch(connection, delete)}
