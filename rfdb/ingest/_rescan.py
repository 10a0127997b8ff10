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
# The row of a file that is indexed in place has its size and time, so few sightings are needed.
_IN_PLACE = f"""
    SELECT s.depth_vote, string_agg(
               CASE WHEN %(in_place)s AND {_IS_CURRENT} AND (s.path IS NULL OR s.sha256 = f.sha256)
                    THEN concat(f.size_bytes, ' ', f.modified_ns, ' ', f.source_path)
                    ELSE '- - ' || f.source_path END, '{_SEPARATOR}') AS marks
    FROM core.file f CROSS JOIN {_HOLDER}
    LEFT JOIN LATERAL (SELECT * FROM core.seen_file
                       WHERE experiment = %(name)s AND path = f.source_path
                         AND (sha256 IS NULL OR depth_vote IS NOT NULL) {{fence}}) s ON true
    WHERE f.in_place AND starts_with(f.source_path, %(prefix)s) GROUP BY 1, f.id / 100000"""
_STORED = f"""
    SELECT s.depth_vote, string_agg(f.sha256, ' ') AS hashes,
           string_agg(concat(s.size_bytes, ' ', s.modified_ns, ' ', s.path), '{_SEPARATOR}') marks
    FROM core.seen_file s,
         LATERAL (SELECT * FROM core.file WHERE sha256 = s.sha256 AND NOT in_place {{fence}}) f,
         {_HOLDER}
    WHERE s.experiment = %(name)s AND starts_with(s.path, %(prefix)s) AND {_IS_CURRENT}
    GROUP BY 1, f.id / 100000"""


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
        # These hold marks: of files under the folders, and of those that links lead to.
        self._in_place: set[str] = set()
        self._others_held: set[str] = set()
        self._met: set[str] = set()
        self._n_met_in_place = 0
        self._votes: dict[str, tuple[str, ...]] = {}
        self.n_unchanged = 0
        for prefix in self._prefixes:
            self._read(prefix, self._in_place)

    def _read(self, prefix: str, in_place: set[str]) -> None:
        """The marks of the files that are indexed in place are added to `in_place`."""
        query = "SELECT id FROM core.experiment WHERE name = %(name)s"
        with self._archive.engine.begin() as connection:
            if not (experiments := fetch(connection, query, name=self._experiment)):
                return
            values = {"id": experiments[0].id, "name": self._experiment, "prefix": prefix}
            values |= {"options": self._options.signature, "in_place": self._options.in_place}
            fence = _choose_joins(connection, self._experiment, prefix)
            indexed, stored = (
                fetch(connection, own.format(fence=fence), **values) for own in (_IN_PLACE, _STORED)
            )
        for row in indexed:
            self._keep(row.marks.split(_SEPARATOR), row.depth_vote, in_place)
        lost = _lost_copies(self._archive.store, (h for row in stored for h in row.hashes.split()))
        for row in stored:
            marks = row.marks.split(_SEPARATOR)
            if lost:
                marks = [m for m, h in zip(marks, row.hashes.split(), strict=True) if h not in lost]
            self._keep(marks, row.depth_vote, self._others_held)

    def _keep(self, marks: list[str], depth_vote: list[str] | None, held: set[str]) -> None:
        held.update(marks)
        if depth_vote:
            self._votes.update(dict.fromkeys(marks, tuple(depth_vote)))

    def others(self, folders: list[Folder], reread: bool) -> list[Path]:
        """In a fixed order, the files that may be new or changed. With `reread`, that is all."""
        self._met.update(*(folder.marks for folder in folders))
        unsure = self._met - self._in_place
        self._n_met_in_place = len(self._met) - len(unsure)
        if reread:
            unsure = self._met
        else:
            self._follow_links(unsure - self._others_held)
            unsure -= self._others_held
        paths = [
            Path(folder.path, name)
            for folder in folders
            if unsure and not unsure.isdisjoint(folder.marks)
            for name, mark in sorted(zip(folder.names, folder.marks, strict=True))
            if mark in unsure
        ]
        self.n_unchanged = sum(len(folder.names) for folder in folders) - len(paths)
        return paths

    def _follow_links(self, marks: set[str]) -> None:
        paths = (path_of(mark) for mark in marks if mark)
        linked = [path for path in paths if not path.startswith(self._prefixes)]
        if len(linked) >= _MANY_LINKED_FILES:
            self._read(storable(os.path.commonpath([min(linked), max(linked)])), self._others_held)

    def depth_votes(self) -> Counter[tuple[str, ...]]:
        """Of the files that are unchanged."""
        if not self.n_unchanged:
            return Counter()
        return Counter(vote for mark, vote in self._votes.items() if mark in self._met)

    def vanished(self) -> list[Path]:
        """Files that are still indexed in place under the folders, and have gone."""
        unmet = self._in_place - self._met if self._n_met_in_place < len(self._in_place) else ()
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
    for method in ("nestloop", "mergejoin", "sort", "gathermerge"):
        fetch(connection, f"SET LOCAL enable_{method} = off")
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
