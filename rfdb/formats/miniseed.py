"""miniSEED 2 and 3, through libmseed."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import pymseed

from rfdb.errors import BadFileError
from rfdb.formats.records import ChannelId, Contents, Segment, digest_of
from rfdb.receiver.traces import Trace

_RECORD_START = re.compile(rb"[\d \x00]{6}[DRQM][ \x00]|MS\x03")
_NS = 1e-9
_LONGEST_RECORD_BYTES = 8192


def is_miniseed(data: bytes) -> bool:
    return _RECORD_START.match(data) is not None


@contextmanager
def _decoding() -> Iterator[None]:
    pymseed.configure_logging()  # per thread: keeps libmseed's messages off the terminal
    pymseed.clear_error_messages()
    try:
        yield
    except (pymseed.MiniSEEDError, ValueError) as error:
        raise BadFileError(f"damaged miniSEED ({error}); get the file again") from error
    # A failed Steim check is only a warning to libmseed, but the samples are wrong.
    for message in pymseed.get_error_messages():
        if "integrity" in message:
            raise BadFileError(f"damaged miniSEED ({message.strip()}); get the file again")


def index_miniseed(data: bytes) -> Contents:
    """Every unbroken run of samples. All are decoded, so that damage shows now."""
    contents = Contents("miniseed")
    records: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    with _decoding():
        offset, n_filled = 0, len(data.rstrip(b"\0"))
        for record in pymseed.MS3Record.from_buffer(data):
            records[record.sourceid].append((record.starttime, offset, offset + record.reclen))
            offset += record.reclen
            if offset >= n_filled:  # some loggers pad their files with zeros
                break
        if offset < n_filled:
            raise ValueError(f"{len(data) - offset} bytes follow the last whole record")
        traces = pymseed.MS3TraceList.from_buffer(memoryview(data)[:offset], unpack_data=True)
        for channel in traces:
            channel_id = ChannelId(*pymseed.sourceid2nslc(channel.sourceid))
            times_ns, starts, ends = np.array(records[channel.sourceid]).T
            for run in channel:
                if run.samprate <= 0 or run.sampletype == "t" or not run.numsamples:
                    continue  # a log channel
                inside = (times_ns >= run.starttime) & (times_ns <= run.endtime)
                contents.segments.append(
                    Segment(
                        channel_id,
                        run.starttime * _NS,
                        run.endtime * _NS,
                        run.samprate,
                        run.numsamples,
                        channel.sourceid,
                        int(starts[inside].min()),
                        int(ends[inside].max()),
                        digest_of(run.np_datasamples, channel_id, run.starttime, run.samprate),
                        digest_of(run.np_datasamples, "miniseed"),
                    )
                )
    return contents


def records_around(
    file: BinaryIO, segment: Segment, start_s: float, end_s: float
) -> tuple[int, int]:
    """The part of a segment's bytes that should hold a span, found by bisection.

    It is the whole where the records differ in length or channel.
    """

    def header(offset: int) -> Any:
        file.seek(offset)
        return pymseed.MS3Record.parse(file.read(_LONGEST_RECORD_BYTES))

    def start_of(offset: int) -> float:
        record = header(offset)
        if (record.sourceid, record.reclen) != (segment.encoding, length):
            raise ValueError("the records are mixed")
        return float(record.starttime * _NS)

    try:
        with _decoding():
            length = header(segment.byte_start).reclen
            offsets = range(segment.byte_start, segment.byte_end, length)
            first, last = (bisect_right(offsets, t, key=start_of) for t in (start_s, end_s))
    except BadFileError:
        return segment.byte_start, segment.byte_end
    return offsets[max(first - 1, 0)], min(offsets[max(last - 1, 0)] + length, segment.byte_end)


def decode_window(data: bytes, segment: Segment, start_s: float, end_s: float) -> Trace:
    """The records of a segment that hold a span of it. `data` is the segment's byte range."""
    with _decoding():
        traces = pymseed.MS3TraceList.from_buffer(
            data,
            unpack_data=True,
            sourceid=segment.encoding,
            starttime=pymseed.nstime2timestr(round(start_s / _NS)),
            endtime=pymseed.nstime2timestr(round(end_s / _NS)),
        )
        runs = [
            Trace(run.starttime * _NS, 1 / run.samprate, run.np_datasamples.astype(float))
            for channel in traces
            for run in channel
            if run.samprate > 0
        ]
    if not runs:
        raise BadFileError(f"{segment.id} is no longer in its file")
    # Records of an overlapping segment may lie in the same bytes.
    return max(runs, key=lambda run: min(run.end_s, end_s) - max(run.start_s, start_s))
