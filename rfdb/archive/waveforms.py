"""From rows of waveforms to their samples."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from rfdb.archive import Archive, queries
from rfdb.archive._rows import WaveformInFile
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore, in_place_problem
from rfdb.errors import RfdbError
from rfdb.formats.records import ChannelId, Segment
from rfdb.formats.waveforms import StoredSegment
from rfdb.receiver.traces import Trace

FILE_COLUMNS = "f.sha256, f.in_place, f.source_path, f.size_bytes, f.modified_ns"


def stored_segment(store: FileStore, row: WaveformInFile) -> StoredSegment:
    """Of a row of core.waveform with `FILE_COLUMNS`."""
    segment = Segment(
        ChannelId(row.network, row.station, row.location, row.channel),
        row.start_time.timestamp(),
        row.end_time.timestamp(),
        row.sampling_rate_hz,
        row.n_samples,
        row.encoding,
        row.byte_start,
        row.byte_end,
        row.digest,
        row.samples_digest,
        quality=row.quality,
        scale=row.scale,
    )
    return StoredSegment(segment, Path(row.source_path) if row.in_place else store.path(row.sha256))


def check_file(row: WaveformInFile) -> None:
    """Fail if a file that was indexed in place no longer holds what it did."""
    stamp = row.size_bytes, row.modified_ns, row.sha256
    if row.in_place and (problem := in_place_problem(Path(row.source_path), *stamp)):
        raise RfdbError(
            f"{row.source_path} has {problem} since it was indexed in place. Ingest it again from "
            "where it is now, or `rfdb forget` it; then `rfdb jobs retry`."
        )


def read_waveforms(
    archive: Archive, experiment: str, globs: Sequence[str], start: datetime, end: datetime
) -> Iterator[tuple[ChannelId, Trace]]:
    """Each unbroken run's part of a span, with a sample to spare at each end."""
    with archive.engine.connect() as connection:
        rows = fetch_as(
            WaveformInFile,
            connection,
            f"""SELECT w.*, {FILE_COLUMNS} FROM core.waveform w JOIN core.file f ON f.id = w.file_id
                WHERE w.experiment_id = %(id)s AND w.replaced_by IS NULL
                  AND w.start_time < %(end)s AND w.end_time > %(start)s
                ORDER BY network, station, location, channel, start_time""",
            id=queries.experiment_id(connection, experiment),
            start=start,
            end=end,
        )
    for row in rows:
        if queries.matches_station(row.network, row.station, globs or ["*"]):
            check_file(row)
            stored = stored_segment(archive.store, row)
            yield stored.segment.id, stored.read(start.timestamp(), end.timestamp())
