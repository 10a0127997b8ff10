"""Comparing whole folders with what an experiment holds, at little cost for each file.

What does not plainly match is left to `sightings.unchanged`, which looks at single files.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import sqlalchemy as sa

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.archive.store import FileStore
from rfdb.ingest._walking import Folder, path_of
from rfdb.ingest.options import Options

# No real path holds this.
_SEPARATOR = "//"
# Looking a file up in an index costs as much as passing over so many in a table.
_ROWS_PER_LOOK_UP = 20
# With fewer files than this behind links, they are looked at singly.
_MANY_LINKED_FILES = 1000
# Those of an older release may have to be read again.
_IS_CURRENT = "f.format NOT IN ('stationxml', 'stations') AND %(options)s IN ('', m.options)"
_HOLDER = """
    LATERAL (SELECT options FROM core.experiment_file
             WHERE experiment_id = %(id)s AND file_id = f.id {fence}) m"""
# Rows of many marks are read far sooner than a row for each. A text may have up to 1 GB.
_IN_PLACE = f"""
    SELECT s.depth_vote, string_agg(
               CASE WHEN %(in_place)s AND s.size_bytes IS NOT NULL AND {_IS_CURRENT}
                    THEN concat(s.size_bytes, ' ', s.modified_ns, ' ', f.source_path)
                    ELSE '- - ' || f.source_path END, '{_SEPARATOR}') AS marks
    FROM core.file f CROSS JOIN {_HOLDER}
    LEFT JOIN LATERAL (SELECT * FROM core.seen_file WHERE experiment = %(name)s
                         AND path = f.source_path AND sha256 = f.sha256 {{fence}}) s ON true
    WHERE f.in_place AND starts_with(f.source_path, %(prefix)s) GROUP BY 1, f.id / 100000"""
_STORED = f"""
    SELECT s.depth_vote, string_agg(f.sha256, ' ') AS hashes,
           string_agg(concat(s.size_bytes, ' ', s.modified_ns, ' ', s.path), '{_SEPARATOR}') marks
    FROM core.seen_file s,
         LATERAL (SELECT * FROM core.file WHERE sha256 = s.sha256 AND NOT in_place {{fence}}) f,
         {_HOLDER}
    WHERE s.experiment = %(name)s AND starts_with(s.path, %(prefix)s) AND {_IS_CURRENT}
    GROUP BY 1, f.id / 100000"""

_Vote = tuple[str, ...] | None


def storable(text: str) -> str:
    """Without what PostgreSQL's text cannot hold: NUL, and bytes of names that are not UTF-8."""
    return text.encode(errors="replace").decode().replace("\0", "")


def _prefix_of(folder: Path | str) -> str:
    return storable(str(Path(folder).resolve())).rstrip("/") + "/"


class Rescan:
    """What an experiment holds under some folders, as it was before an ingest."""

    def __init__(
        self, archive: Archive, experiment: str, roots: Sequence[Path | str], options: Options
    ) -> None:
        self._archive, self._experiment, self._options = archive, experiment, options
        self._prefixes = tuple({_prefix_of(root) for root in roots if Path(root).is_dir()})
        self._votes: dict[str, _Vote] = {}
        """By the marks of the held files: the unit of depth that each suggests."""
        self._in_place: list[str] = []
        self._met: list[list[str]] = []
        self.n_unchanged = 0
        for prefix in self._prefixes:
            self._in_place += self._read(prefix)

    def _read(self, prefix: str) -> list[str]:
        """Returns the marks of the files that are indexed in place."""
        query = "SELECT id FROM core.experiment WHERE name = %(name)s"
        with self._archive.engine.begin() as connection:
            if not (experiments := fetch(connection, query, name=self._experiment)):
                return []
            values = {"id": experiments[0].id, "name": self._experiment, "prefix": prefix}
            values |= {"options": self._options.signature, "in_place": self._options.in_place}
            fence = _choose_joins(connection, self._experiment, prefix)
            indexed, stored = (
                fetch(connection, own.format(fence=fence), **values) for own in (_IN_PLACE, _STORED)
            )
        in_place = []
        for row in indexed:
            marks = row.marks.split(_SEPARATOR)
            self._votes.update(dict.fromkeys(marks, row.depth_vote and tuple(row.depth_vote)))
            in_place += marks
        lost = _lost_copies(self._archive.store, (h for row in stored for h in row.hashes.split()))
        for row in stored:
            marks = row.marks.split(_SEPARATOR)
            if lost:
                marks = [m for m, h in zip(marks, row.hashes.split(), strict=True) if h not in lost]
            self._votes.update(dict.fromkeys(marks, row.depth_vote and tuple(row.depth_vote)))
        return in_place

    def others(self, folders: list[Folder], reread: bool) -> list[Path]:
        """In a fixed order, the files that may be new or changed. With `reread`, that is all."""
        self._met = [folder.marks for folder in folders]
        is_held = self._votes.__contains__
        unsure = [folder for folder in folders if reread or not all(map(is_held, folder.marks))]
        if not reread:
            self._follow_links(unsure)
        paths = [
            Path(folder.path, name)
            for folder in unsure
            for name, mark in sorted(zip(folder.names, folder.marks, strict=True))
            if reread or not is_held(mark)
        ]
        self.n_unchanged = sum(map(len, self._met)) - len(paths)
        return paths

    def _follow_links(self, folders: list[Folder]) -> None:
        paths = (path_of(mark) for folder in folders for mark in folder.marks if mark)
        linked = [path for path in paths if not path.startswith(self._prefixes)]
        if len(linked) >= _MANY_LINKED_FILES:
            self._read(storable(os.path.commonpath([min(linked), max(linked)])))

    def depth_votes(self) -> Counter[_Vote]:
        """Of the files that are unchanged."""
        if not self.n_unchanged:
            return Counter()
        return Counter(self._votes.get(mark) for marks in self._met for mark in marks)

    def vanished(self) -> list[Path]:
        """Files that are still indexed in place under the folders, and have gone."""
        unmet = set(self._in_place)
        unmet.difference_update(*self._met)
        if not (gone := [path for path in map(path_of, unmet) if not Path(path).exists()]):
            return []
        # Those that have only moved are by now indexed at their new paths.
        query = """SELECT f.source_path FROM core.file f, core.experiment x, LATERAL (
                        SELECT FROM core.experiment_file
                        WHERE experiment_id = x.id AND file_id = f.id OFFSET 0) m
                    WHERE x.name = %(name)s AND f.in_place AND f.source_path = ANY(%(paths)s)
                    ORDER BY 1"""
        with self._archive.engine.connect() as connection:
            rows = fetch(connection, query, name=self._experiment, paths=gone)
        return [Path(row.source_path) for row in rows]


def _choose_joins(connection: sa.Connection, experiment: str, prefix: str) -> str:
    """Statistics know neither a new experiment nor a folder, and a wrong plan would take hours.

    Returns the clause that has a few files looked up singly, or nothing for many files.
    """
    (row,) = fetch(
        connection,
        f"""WITH whole AS (SELECT coalesce(max(id), 0) / {_ROWS_PER_LOOK_UP} AS n FROM core.file)
            SELECT EXISTS (SELECT FROM core.seen_file
                           WHERE experiment = %(name)s AND starts_with(path, %(prefix)s)
                           ORDER BY path OFFSET (TABLE whole) LIMIT 1) AS are_many""",
        name=experiment,
        prefix=prefix,
    )
    if not row.are_many:
        return "OFFSET 0"
    fetch(connection, "SET LOCAL enable_nestloop = off")
    fetch(connection, "SET LOCAL enable_mergejoin = off")
    return ""


def _lost_copies(store: FileStore, hashes: Iterable[str]) -> set[str]:
    by_folder = defaultdict(set)
    for sha256 in hashes:
        by_folder[sha256[:2]].add(sha256)
    lost: set[str] = set()
    for own in by_folder.values():
        folder = store.path(next(iter(own))).parent
        # A folder takes some 100 bytes a name, and listing 20 costs as much as asking for one.
        if folder.is_dir() and folder.stat().st_size < 2000 * len(own):
            lost |= own.difference(os.listdir(folder))  # noqa: PTH208
        else:
            lost |= {sha256 for sha256 in own if not store.path(sha256).is_file()}
    return lost
