"""Indexing miniSEED block by block, so that a file of any size takes little memory."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pymseed

from rfdb.errors import BadFileError
from rfdb.formats._file_bytes import Data
from rfdb.formats._seed_records import (
    Record,
    Scan,
    block_end,
    control_header_length,
    decoding,
    is_seed_volume,
    joined_records,
    scan_block,
    states_its_length,
    with_valid_times,
)
from rfdb.formats._seed_runs import Decoded, Piece, Runs, codes_overlap
from rfdb.formats.records import Contents

# Decoded, a block takes up to seven times this.
_BLOCK_BYTES = 32 * 2**20
# In the fixed header of version 2: the quality code and the four other codes, and the count.
_CODE_BYTES, _COUNT_BYTES = slice(6, 20), slice(30, 32)
_QUALITIES = {ord(code): quality for quality, code in enumerate("RDQM", 1)}


# A record's start time in nanoseconds, and its range of bytes.
_Place = tuple[int, int, int]


def index_blocks(data: Data) -> Contents:
    runs, scan = Runs(), Scan()
    head = data[:8192]
    control_bytes = control_header_length(head)
    # Where the last sound record ends.
    sound_end: int | None = None
    offset = 0
    while offset < len(data):
        if offset:
            runs.start_another_block()
        end = block_end(data, offset + _BLOCK_BYTES)
        block, is_last = data[offset:end], end == len(data)
        # Some loggers fill every file up with zeros.
        n_filled = len(block.rstrip(b"\0")) if is_last else len(block)
        if (pieces := _regular_pieces(block, n_filled)) is not None:
            bounds = [(0, len(block))]
        else:
            mended = with_valid_times(block)
            runs.is_mended |= mended is not block
            records = scan_block(mended, scan, control_bytes, is_last)
            pieces = _irregular_pieces(mended, records, runs.copied)
            bounds = [(record.byte_start, record.byte_end) for record in records]
        for byte_start, byte_end in bounds:
            if sound_end not in (None, offset + byte_start):
                runs.breaks.append(offset + byte_start)
            sound_end = offset + byte_end
        _add_all(runs, pieces, offset)
        offset = end
    # A dataless volume has no records, and its faults are for the reader of metadata.
    if scan.losses and sound_end is None and (scan.n_damaged_records or not is_seed_volume(head)):
        found = " and ".join(scan.losses)
        raise BadFileError(f"damaged miniSEED (it holds only {found}); get the file again")
    return Contents("miniseed", runs.segments(), notes=scan.notes, is_cut=scan.n_cut_bytes > 0)


def _add_all(runs: Runs, pieces: list[Piece], offset: int) -> None:
    """It empties `pieces`, so that their samples are freed before the next block is decoded."""
    for piece in pieces:
        runs.add(piece, offset)
    pieces.clear()


def _regular_pieces(block: bytes, n_filled: int) -> list[Piece] | None:
    """The quick way, if each channel has sound records of one length and code; otherwise None."""
    with suppress(BadFileError), decoding():
        found = _pieces_of_whole_traces(block) or _pieces_by_record(block, n_filled)
        for source_id in {piece.source_id for piece in found or ()}:
            _check_codes(source_id)
        # Leaving `decoding` may still show that a record is damaged.
        return found
    return None


@lru_cache(maxsize=10_000)
def _check_codes(source_id: str) -> None:
    pymseed.sourceid2nslc(source_id)


def _pieces_of_whole_traces(block: bytes) -> list[Piece] | None:
    """For version 2 records of one length, if each channel's make one run.

    Most files are so, and their records then need not be parsed one by one.
    """
    first = next(pymseed.MS3Record.from_buffer(block))
    length = first.reclen
    if first.formatversion != 2 or len(block) % length:
        return None
    records = np.frombuffer(block, np.uint8).reshape(-1, length)
    codes, counts = records[:, _CODE_BYTES], records[:, _COUNT_BYTES].copy().view(">u2")[:, 0]
    if counts[0] != first.samplecnt:
        counts = counts.byteswap()
    starts = [0, *(np.flatnonzero((codes[1:] != codes[:-1]).any(axis=1)) + 1).tolist()]
    names = [codes[start].tobytes() for start in starts]
    if not (counts.all() and all(name[0] in _QUALITIES for name in names)):
        return None
    first_starts = dict(zip(reversed(names), reversed(starts), strict=True))
    last_ends = dict(zip(names, [*starts[1:], len(counts)], strict=True))
    n_samples: Counter[bytes] = Counter()
    for name, n in zip(names, np.add.reduceat(counts, starts, dtype=int).tolist(), strict=True):
        n_samples[name] += n
    expected = {
        _source_id(name): (
            (first_starts[name] * length, end * length, _QUALITIES[name[0]]),
            n_samples[name],
        )
        for name, end in last_ends.items()
    }
    traces = pymseed.MS3TraceList.from_buffer(block, unpack_data=True)
    if not len(traces) == len(expected) == len(last_ends):
        return None
    pieces = []
    for channel in traces:
        source_id, run = channel.sourceid, Decoded.of(next(iter(channel)))
        place, n = expected.get(source_id, ((0, 0, 0), -1))
        if len(run.samples) != n or not run.is_time_series:
            return None
        pieces.append(Piece(source_id, run, *place))
    return pieces


@lru_cache(maxsize=10_000)
def _source_id(codes: bytes) -> str:
    """Odd codes give one that libmseed does not, and their file then takes the slower way."""
    text = codes.decode("latin-1")
    station, location, channel, network = text[2:7], text[7:9], text[9:12], text[12:14]
    return "FDSN:" + "_".join([network.strip(), station.strip(), location.strip(), *channel])


def _pieces_by_record(block: bytes, n_filled: int) -> list[Piece] | None:
    places: dict[str, list[_Place]] = defaultdict(list)
    kinds = set()
    offset = n_samples = 0
    for record in pymseed.MS3Record.from_buffer(block):
        source_id, length = record.sourceid, record.reclen
        places[source_id].append((record.starttime, offset, offset + length))
        # In version 3 every record has its own length, and a checksum that covers it.
        kinds.add((source_id, record.pubversion, 0 if block[offset] == ord("M") else length))
        n_samples += record.samplecnt
        offset += length
        if offset >= n_filled:
            break
    if offset < n_filled or len(kinds) != len(places):
        return None
    traces = pymseed.MS3TraceList.from_buffer(memoryview(block)[:offset], unpack_data=True)
    qualities = {source_id: quality for source_id, quality, _ in kinds}
    pieces = []
    for channel in traces:
        source_id, runs = channel.sourceid, list(map(Decoded.of, channel))
        n_samples -= sum(len(run.samples) for run in runs)
        for run, byte_start, byte_end in _byte_ranges(runs, places[source_id]):
            pieces.append(Piece(source_id, run, byte_start, byte_end, qualities[source_id]))
    return None if n_samples else pieces


def _byte_ranges(runs: list[Decoded], places: list[_Place]) -> Iterator[tuple[Decoded, int, int]]:
    """Each run of a channel, with the bytes of the records that start within it."""
    times_ns, starts, ends = zip(*sorted(places), strict=True)
    for run in (own for own in runs if own.is_time_series):
        inside = slice(bisect_left(times_ns, run.start_ns), bisect_right(times_ns, run.end_ns))
        yield run, min(starts[inside]), max(ends[inside])


def _irregular_pieces(block: bytes, records: list[Record], copied: set[str]) -> list[Piece]:
    """Channels that have overlapping copies are added to `copied`."""
    by_channel = defaultdict(list)
    for record in records:
        by_channel[record.source_id].append(record)
    pieces = []
    for source_id, own in sorted(by_channel.items()):
        copies = _copies(own)
        if len(copies) > 1:
            copied.add(source_id)
        starts_by_end = {record.byte_end: record.byte_start for record in own}
        for copy in copies:
            for piece in _pieces_of_copy(block, copy):
                last = block[starts_by_end[piece.byte_end] : piece.byte_end]
                piece.ends_in_stated_length = states_its_length(last)
                pieces.append(piece)
    return pieces


def _copies(records: list[Record]) -> list[list[Record]]:
    """A channel's records by quality code if two codes overlap in time; else all together."""
    if not codes_overlap(records):
        return [records]
    by_quality = defaultdict(list)
    for record in records:
        by_quality[record.quality].append(record)
    return list(by_quality.values())


def _pieces_of_copy(block: bytes, records: list[Record]) -> list[Piece]:
    source_id = records[0].source_id
    places = [(own.start_ns, own.byte_start, own.byte_end) for own in records]
    with decoding():
        traces = pymseed.MS3TraceList.from_buffer(
            joined_records(block, records), unpack_data=True, sourceid=source_id
        )
        runs = [Decoded.of(run) for channel in traces for run in channel]
        ranges = list(_byte_ranges(runs, places))
    starts = [own.byte_start for own in records]
    pieces = []
    for run, byte_start, byte_end in ranges:
        inside = records[bisect_left(starts, byte_start) : bisect_left(starts, byte_end)]
        counts = Counter(own.quality for own in inside)
        commonest = max(sorted(counts), key=counts.__getitem__)
        pieces.append(Piece(source_id, run, byte_start, byte_end, commonest, len(counts) == 1))
    return pieces
