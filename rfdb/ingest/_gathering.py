"""Loading the files that are new, and gathering them into batches."""

import hashlib
import time
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data, blocks_of
from rfdb.formats.miniseed import is_miniseed
from rfdb.formats.records import NotImported
from rfdb.ingest.batch import _LATEST_AT_PATH, LoadedFile, ingest_batch
from rfdb.ingest.corrections import _derive_again
from rfdb.ingest.loading import HEAD_BYTES, _open, _unpack, size_limit
from rfdb.ingest.options import Options
from rfdb.ingest.reading import Reader
from rfdb.ingest.report import Report
from rfdb.ingest.sightings import Sighting, Stamp, remember, storable, unchanged
from rfdb.ingest.unpacking import is_packed, members, unpacking

_BATCH_FILES = 1000
_BATCH_BYTES = 128 * 10**6
# Until its batch is stored, what a small file says may take so many times its size in memory.
_PARSED_GROWTH = 20
_FEW_ROWS, _MANY_ROWS = 100, 20_000


class Gathering:
    def __init__(
        self, archive: Archive, experiment: str, options: Options, is_download: bool = False
    ) -> None:
        self._archive, self._experiment, self.options = archive, experiment, options
        # A download that was cut short is asked for again.
        self.report, self._reader = Report(), Reader(options, refuses_cut_files=is_download)
        self._batch: dict[str, LoadedFile] = {}
        self._batch_bytes = 0
        self.hashes: list[str] = []
        """Of the files that were looked at and are held."""
        self._copies: list[LoadedFile] = []
        self._looked_at: list[tuple[Stamp, LoadedFile | None]] = []
        with archive.engine.connect() as connection:
            query = "SELECT coalesce(max(id), 0) AS id FROM core.receiver_function"
            ((self._last_rf_id,),) = fetch(connection, query)

    def count_votes(self, votes: Counter[tuple[str, ...]]) -> None:
        """Of SAC files that are not read again."""
        for vote in votes.elements():
            self._reader.count_vote(list(vote))

    def add_paths(self, paths: list[Path], reread: bool, settle_s: float | None) -> Iterator[int]:
        """Yields how many are done."""
        archive, experiment = self._archive, self._experiment
        for start in range(0, len(paths), _BATCH_FILES):
            stamps, real_folders = [], dict[Path, str]()
            for path in paths[start : start + _BATCH_FILES]:
                with self.report.guarding(path):
                    stamps.append(Stamp._among(path, real_folders))
            known = {}
            if not reread:
                known = unchanged(archive, experiment, stamps, self.options, settle_s is not None)
            for n_done, stamp in enumerate(stamps, start + 1):
                if seen := known.get(stamp.source_path):
                    self.report.n_known += seen.sha256 is not None
                    self._reader.count_vote(seen.depth_vote)
                elif settle_s and abs(time.time() - stamp.modified_ns / 1e9) < settle_s:
                    self.report.unsettled.append(stamp.path)
                else:
                    self.add(stamp)
                yield n_done
            self.commit()
            if reread:
                self.report.notes += _derive_again(archive, experiment, self.hashes)
            self.hashes = []

    def add_download(self, data: bytes, source: str) -> None:
        with self.report.guarding(Path(source)):
            if size_limit(data[:HEAD_BYTES]) is None:
                raise BadFileError("it is not miniSEED, StationXML or QuakeML")
            self.add_bytes(Path(source), data, time.time_ns(), source)
        self.commit()

    def add(self, stamp: Stamp) -> None:
        loaded = None
        with self.report.guarding(stamp.path):
            if is_packed(stamp.path):
                loaded = self._add_members(stamp)
            else:
                data = _open(stamp.path)
                if self.options.in_place and stamp.source_path != str(stamp.path.resolve()):
                    raise BadFileError("its name is not UTF-8; rename it, or leave out --in-place")
                loaded = self.add_bytes(stamp.path, data, stamp.modified_ns, stamp.source_path)
        self._looked_at.append((stamp, loaded))
        if self._batch_bytes > _BATCH_BYTES:
            self.commit()

    def _add_members(self, stamp: Stamp) -> LoadedFile | None:
        """They are named as if the archive were a folder. Returns a lone compressed file."""
        if self.options.in_place:
            raise NotImported("packed, so it cannot be indexed in place; leave out --in-place")
        lone = None
        with unpacking():
            for name, size_bytes, stream in members(stamp.path):
                own = storable(f"/{name}") if name else ""
                path = Path(f"{stamp.path}{own}")
                with self.report.guarding(path), unpacking():
                    inner = path if name else path.with_suffix("")
                    data = _unpack(stream, inner, size_bytes, self._archive.store.folder)
                    loaded = self.add_bytes(path, data, stamp.modified_ns, stamp.source_path + own)
                    lone = None if name else loaded
                if self._batch_bytes > _BATCH_BYTES or len(self._batch) > _BATCH_FILES:
                    self.commit()
        return lone

    def add_bytes(self, path: Path, data: Data, modified_ns: int, source_path: str) -> LoadedFile:
        digest = hashlib.sha256()
        for block in blocks_of(data):
            digest.update(block)
        sha256 = digest.hexdigest()
        sac = self._reader.preview(data, path.name)
        loaded = LoadedFile(path, data, sha256, modified_ns, sac, source_path)
        if self._batch.setdefault(sha256, loaded) is not loaded:
            self.report.n_known += 1
            self._copies.append(loaded)
        is_recording = sac is not None or is_miniseed(data[:HEAD_BYTES])
        self._batch_bytes += len(data) * (1 if is_recording else _PARSED_GROWTH)
        return loaded

    def commit(self) -> None:
        kept: Collection[str] = ()
        if self._batch:
            self._prefer_corrections()
            kept = ingest_batch(
                self._archive,
                self._experiment,
                self._batch,
                self._reader,
                self.options,
                self.report,
                self._last_rf_id,
            )
        self.hashes += kept
        failures = dict(self.report.failed)
        sightings = [
            Sighting(
                stamp,
                loaded.sha256 if loaded and loaded.sha256 in kept else None,
                failures.get(stamp.path),
                self._reader.vote_of(loaded.sac if loaded else None),
            )
            for stamp, loaded in self._looked_at
        ]
        remember(self._archive, self._experiment, sightings)
        self._batch, self._batch_bytes, self._looked_at = {}, 0, []

    def _prefer_corrections(self) -> None:
        """Of several copies of a file, the one that has overwritten another file counts."""
        if not self._copies:
            return
        with self._archive.engine.connect() as connection:
            rows = fetch(
                connection,
                f"""SELECT now.path, f.sha256 FROM unnest(%(paths)s::text[]) AS now (path)
                    JOIN core.experiment x ON x.name = %(experiment)s
                    JOIN core.file f ON f.id = ({_LATEST_AT_PATH})""",
                experiment=self._experiment,
                paths=[copy.source_path for copy in self._copies],
            )
        earlier = dict(rows)
        for copy in self._copies:
            if earlier.get(copy.source_path, copy.sha256) != copy.sha256:
                self._batch[copy.sha256] = copy
        self._copies = []

    def _has_grown_much(self) -> bool:
        """Whether the experiment's statistics are outdated. They take long in a large archive."""
        if not _FEW_ROWS < (n_added := self.report.added.total()) < _MANY_ROWS:
            return n_added >= _MANY_ROWS
        query = """SELECT 1 AS found FROM core.experiment_file
                   WHERE experiment_id = (SELECT id FROM core.experiment WHERE name = %(name)s)
                   ORDER BY file_id OFFSET %(n_files)s LIMIT 1"""
        with self._archive.engine.connect() as connection:
            n_files = 10 * self.report.n_ingested
            return not fetch(connection, query, name=self._experiment, n_files=n_files)

    def finish(self) -> Report:
        self.report.notes = list(dict.fromkeys(self.report.notes))
        if self._has_grown_much():
            # Plans made before autovacuum has noticed the new rows would be very slow.
            with self._archive.engine.begin() as connection:
                fetch(
                    connection,
                    """ANALYZE (SKIP_LOCKED) core.event, core.experiment_event, core.path_velocity,
                       core.travel_time, core.station, core.experiment_station, core.station_claim,
                       core.origin_claim, core.station_header,
                       core.waveform (experiment_id, file_id, network, station, start_time,
                                      end_time, samples_digest, replaced_by, event_id)""",
                )
        return self.report
