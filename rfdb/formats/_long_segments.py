"""Finding a window in a segment of miniSEED whose bytes are too many to read at once."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pymseed

from rfdb.formats._file_bytes import FileBytes
from rfdb.formats._seed_records import block_end, decoding
from rfdb.formats._seed_runs import NS
from rfdb.formats.miniseed import _own_records
from rfdb.formats.records import Segment

_BLOCK_BYTES = 4 * 2**20


class _Block(NamedTuple):
    byte_start: int
    byte_end: int
    start_s: float
    end_s: float


def blocks_around(
    path: Path, segment: Segment, start_s: float, end_s: float
) -> list[tuple[int, int]]:
    """Ranges of bytes that hold all of a segment's records in a span, and cut none."""
    margin_s = 1 / segment.sampling_rate_hz
    return [
        (block.byte_start, block.byte_end)
        for block in _blocks(path, segment)
        if block.start_s <= end_s + margin_s and start_s - margin_s <= block.end_s
    ]


@lru_cache(maxsize=100)
def _blocks(path: Path, segment: Segment) -> list[_Block]:
    """Those that hold records of the segment. Kept, since it is asked for many windows."""
    data, blocks = FileBytes(path.open("rb"), segment.byte_end), []
    offset = segment.byte_start
    while offset < segment.byte_end:
        end = block_end(data, offset + _BLOCK_BYTES)
        records, source_id = _own_records(data[offset:end], segment)
        with decoding():
            traces = pymseed.MS3TraceList.from_buffer(records, sourceid=source_id)
            times_ns = [t for own in traces for run in own for t in (run.starttime, run.endtime)]
        if times_ns:
            blocks.append(_Block(offset, end, min(times_ns) * NS, max(times_ns) * NS))
        offset = end
    return blocks
