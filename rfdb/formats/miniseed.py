"""miniSEED 2 and 3, through libmseed."""

import re
from bisect import bisect_right
from functools import lru_cache
from typing import Any, BinaryIO

import pymseed

from rfdb.errors import BadFileError
from rfdb.formats._seed_index import index_blocks
from rfdb.formats._seed_records import (
    Scan,
    decoding,
    joined_records,
    scan_block,
    with_valid_times,
)
from rfdb.formats._seed_runs import NS, SIFTED
from rfdb.formats.records import Contents, Segment
from rfdb.receiver.traces import Trace

_RECORD_START = re.compile(rb"[\d \x00]{6}[DRQM][ \x00]|MS\x03")
_LONGEST_RECORD_BYTES = 8192


def is_miniseed(data: bytes) -> bool:
    return _RECORD_START.match(data) is not None


def index_miniseed(data: bytes) -> Contents:
    """Every unbroken run of samples. All are decoded, so that damage shows now.

    Whatever is not a sound record is passed over, and counted in a note.
    """
    return index_blocks(data)


def records_around(
    file: BinaryIO, segment: Segment, start_s: float, end_s: float
) -> tuple[int, int]:
    """The part of a segment's bytes that should hold a span, found by bisection.

    It is the whole where the records differ in length or channel.
    """
    if segment.encoding.startswith(SIFTED):
        return segment.byte_start, segment.byte_end

    def header(offset: int) -> Any:
        file.seek(offset)
        return pymseed.MS3Record.parse(file.read(_LONGEST_RECORD_BYTES))

    def start_of(offset: int) -> float:
        record = header(offset)
        if (record.sourceid, record.reclen) != (segment.encoding, length):
            raise ValueError("the records are mixed")
        return float(record.starttime * NS)

    try:
        with decoding():
            length = header(segment.byte_start).reclen
            offsets = range(segment.byte_start, segment.byte_end, length)
            first, last = (bisect_right(offsets, t, key=start_of) for t in (start_s, end_s))
    except BadFileError:
        return segment.byte_start, segment.byte_end
    return offsets[max(first - 1, 0)], min(offsets[max(last - 1, 0)] + length, segment.byte_end)


def decode_window(data: bytes, segment: Segment, start_s: float, end_s: float) -> Trace:
    """The records of a segment that hold a span of it. `data` is the segment's byte range."""
    data, source_id = _own_records(data, segment)
    if start_s == end_s:  # or rounding may miss the one sample
        start_s, end_s = start_s - 1e-5, end_s + 1e-5
    with decoding():
        traces = pymseed.MS3TraceList.from_buffer(
            data,
            unpack_data=True,
            sourceid=source_id,
            starttime=pymseed.nstime2timestr(round(start_s / NS)),
            endtime=pymseed.nstime2timestr(round(end_s / NS)),
        )
        runs = [
            Trace(run.starttime * NS, 1 / run.samprate, run.np_datasamples.astype(float))
            for channel in traces
            for run in channel
            if run.samprate > 0
        ]
    if not runs:
        raise BadFileError(f"{segment.id} is no longer in its file")
    # Records of an overlapping segment may lie in the same bytes.
    return max(runs, key=lambda run: min(run.end_s, end_s) - max(run.start_s, start_s))


def _own_records(data: bytes, segment: Segment) -> tuple[bytes, str]:
    """Bytes that libmseed can read, and the source identifier to read from them."""
    if not segment.encoding.startswith(SIFTED):
        return data, segment.encoding
    _, quality, source_id = segment.encoding.split(":", 2)
    return _sifted(data, source_id, int(quality)), source_id


@lru_cache(maxsize=3)
def _sifted(data: bytes, source_id: str, quality: int) -> bytes:
    """Kept for a sensor's three channels, since a day's file is asked for many windows."""
    data = with_valid_times(data)
    records = scan_block(data, Scan(), None, is_last=True)
    own = [r for r in records if r.source_id == source_id and quality in (0, r.quality)]
    return joined_records(data, own)
