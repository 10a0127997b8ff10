"""miniSEED 2 and 3, through libmseed."""

import re
from bisect import bisect_right
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np
import pymseed

from rfdb.errors import BadFileError
from rfdb.formats._seed_records import (
    Record,
    decoding,
    is_seed_volume,
    joined_records,
    scan_records,
    states_its_length,
    with_valid_times,
)
from rfdb.formats.records import ChannelId, Contents, Segment, digest_of
from rfdb.receiver.traces import Trace

_RECORD_START = re.compile(rb"[\d \x00]{6}[DRQM][ \x00]|MS\x03")
_NS = 1e-9
_LONGEST_RECORD_BYTES = 8192
# Starts the encoding of a segment whose bytes hold more than sound records of its own copy.
# A quality code (0 for any) and the source identifier follow.
_SIFTED = "sifted"


def is_miniseed(data: bytes) -> bool:
    return _RECORD_START.match(data) is not None


def index_miniseed(data: bytes) -> Contents:
    """Every unbroken run of samples. All are decoded, so that damage shows now.

    Whatever is not a sound record is passed over, and counted in a note.
    """
    with suppress(BadFileError):
        if (segments := _index_regular(data)) is not None:
            return Contents("miniseed", segments)
    mended = with_valid_times(data)
    scan = scan_records(mended)
    # A dataless volume has no records, and its faults are for the reader of metadata.
    if scan.losses and not scan.records and (scan.n_damaged_records or not is_seed_volume(data)):
        found = " and ".join(scan.losses)
        raise BadFileError(f"damaged miniSEED (it holds only {found}); get the file again")
    segments = _index_irregular(mended, scan.records, is_mended=mended is not data)
    return Contents("miniseed", segments, notes=scan.notes, is_cut=scan.n_cut_bytes > 0)


def _index_regular(data: bytes) -> list[Segment] | None:
    """The quick way, if each channel has sound records of one length and code; otherwise None."""
    places: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    kinds = set()
    offset, n_samples, n_filled = 0, 0, len(data.rstrip(b"\0"))
    with decoding():
        for record in pymseed.MS3Record.from_buffer(data):
            source_id, length = record.sourceid, record.reclen
            places[source_id].append((record.starttime, offset, offset + length))
            # In version 3 every record has its own length, and a checksum that covers it.
            kinds.add((source_id, record.pubversion, 0 if data[offset] == ord("M") else length))
            n_samples += record.samplecnt
            offset += length
            if offset >= n_filled:  # some loggers pad their files with zeros
                break
        if offset < n_filled or len(kinds) != len(places):
            return None
        traces = pymseed.MS3TraceList.from_buffer(memoryview(data)[:offset], unpack_data=True)
        if sum(run.numsamples for channel in traces for run in channel) != n_samples:
            return None
        qualities = {source_id: quality for source_id, quality, _ in kinds}
        return _segments(traces, places, qualities)


def _index_irregular(data: bytes, records: list[Record], is_mended: bool) -> list[Segment]:
    by_channel = defaultdict(list)
    for record in records:
        by_channel[record.source_id].append(record)
    bounds = np.array([(own.byte_start, own.byte_end) for own in records]).reshape(-1, 2)
    # The starts of the records that do not follow a sound one.
    breaks = bounds[1:, 0][bounds[1:, 0] != bounds[:-1, 1]]
    segments = []
    for source_id, own in sorted(by_channel.items()):
        copies = _copies(own)
        starts_by_end = {record.byte_end: record.byte_start for record in own}
        for quality, copy in copies.items():
            for segment in _index_copy(data, copy):
                has_break = ((breaks > segment.byte_start) & (breaks < segment.byte_end)).any()
                last = data[starts_by_end[segment.byte_end] : segment.byte_end]
                if has_break or is_mended or len(copies) > 1 or not states_its_length(last):
                    segment = replace(segment, encoding=f"{_SIFTED}:{quality}:{source_id}")
                segments.append(segment)
    return segments


def _copies(records: list[Record]) -> dict[int, list[Record]]:
    """A channel's records by quality code if two codes overlap in time; else all under 0."""
    by_quality = defaultdict(list)
    ends_ns: dict[int, int] = {}
    overlap = False
    for record in sorted(records, key=lambda record: record.start_ns):
        overlap |= any(end >= record.start_ns for q, end in ends_ns.items() if q != record.quality)
        ends_ns[record.quality] = max(record.end_ns, ends_ns.get(record.quality, record.end_ns))
    for record in records:
        by_quality[record.quality if overlap else 0].append(record)
    return by_quality


def _index_copy(data: bytes, records: list[Record]) -> list[Segment]:
    places = {records[0].source_id: [(r.start_ns, r.byte_start, r.byte_end) for r in records]}
    with decoding():
        traces = pymseed.MS3TraceList.from_buffer(
            joined_records(data, records), unpack_data=True, sourceid=records[0].source_id
        )
        segments = _segments(traces, places, {})
    starts, qualities = np.array([(own.byte_start, own.quality) for own in records]).T
    graded = []
    for segment in segments:
        # A run whose code changes on the way has the code of most of its records.
        inside = (starts >= segment.byte_start) & (starts < segment.byte_end)
        graded.append(
            replace(segment, quality=int(np.bincount(qualities[inside]).argmax()) or None)
        )
    return graded


def _segments(
    traces: Any, places: dict[str, list[tuple[int, int, int]]], qualities: dict[str, int]
) -> list[Segment]:
    """`places` has the start time and the byte range of each record, by channel."""
    segments = []
    for channel in traces:
        channel_id = _channel_id(channel.sourceid)
        times_ns, starts, ends = np.array(places[channel.sourceid]).T
        for run in channel:
            if run.samprate <= 0 or run.sampletype == "t" or not run.numsamples:
                continue  # a log channel
            inside = (times_ns >= run.starttime) & (times_ns <= run.endtime)
            segments.append(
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
                    quality=qualities.get(channel.sourceid) or None,
                )
            )
    return segments


def _channel_id(source_id: str) -> ChannelId:
    network, station, location, channel = pymseed.sourceid2nslc(source_id)
    # libmseed leaves a code with a blank in it as "B__Z".
    if parts := re.fullmatch(r"([^_]?)_([^_]?)_([^_]?)", channel):
        channel = "".join(parts.groups())
    return ChannelId(network, station, location, channel)


def records_around(
    file: BinaryIO, segment: Segment, start_s: float, end_s: float
) -> tuple[int, int]:
    """The part of a segment's bytes that should hold a span, found by bisection.

    It is the whole where the records differ in length or channel.
    """
    if segment.encoding.startswith(_SIFTED):
        return segment.byte_start, segment.byte_end

    def header(offset: int) -> Any:
        file.seek(offset)
        return pymseed.MS3Record.parse(file.read(_LONGEST_RECORD_BYTES))

    def start_of(offset: int) -> float:
        record = header(offset)
        if (record.sourceid, record.reclen) != (segment.encoding, length):
            raise ValueError("the records are mixed")
        return float(record.starttime * _NS)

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
    source_id = segment.encoding
    if start_s == end_s:  # or rounding may miss the one sample
        start_s, end_s = start_s - 1e-5, end_s + 1e-5
    if source_id.startswith(_SIFTED):
        _, quality, source_id = source_id.split(":", 2)
        data = _sifted(data, source_id, int(quality))
    with decoding():
        traces = pymseed.MS3TraceList.from_buffer(
            data,
            unpack_data=True,
            sourceid=source_id,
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


@lru_cache(maxsize=3)
def _sifted(data: bytes, source_id: str, quality: int) -> bytes:
    """Kept for a sensor's three channels, since a day's file is asked for many windows."""
    data = with_valid_times(data)
    records = scan_records(data).records
    own = [r for r in records if r.source_id == source_id and quality in (0, r.quality)]
    return joined_records(data, own)
