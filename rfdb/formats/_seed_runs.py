"""Unbroken runs of miniSEED samples, which may go on from one block of a file into the next."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import pymseed

from rfdb.errors import BadFileError
from rfdb.formats._seed_records import Record
from rfdb.formats.records import ChannelId, Segment, _digest_from, _hasher_of

# Starts the encoding of a segment whose bytes hold more than sound records of its own copy.
# A quality code (0 for any) and the source identifier follow.
SIFTED = "sifted"
NS = 1e-9
MAX_RUNS = 200_000
# libmseed joins records within half a sample, and within this share of their rate.
_RATE_TOLERANCE = 1e-4
# So many overlapping runs of a channel can be continued in the next block.
_MAX_OPEN_RUNS = 8


class Decoded(NamedTuple):
    """A segment of one of pymseed's trace lists, whose own attributes are slow to ask for."""

    start_ns: int
    end_ns: int
    rate_hz: float
    samples: memoryview

    @classmethod
    def of(cls, segment: Any) -> "Decoded":
        return cls(segment.starttime, segment.endtime, segment.samprate, segment.datasamples)

    @property
    def is_time_series(self) -> bool:
        """A log channel is none."""
        return self.rate_hz > 0 and self.samples.itemsize > 1 and len(self.samples) > 0


@dataclass(slots=True)
class Piece:
    """The part of a run that lies in one block. Its bytes are counted from the block's start."""

    source_id: str
    decoded: Decoded
    byte_start: int
    byte_end: int
    quality: int
    """The code of most of its records."""
    has_one_quality: bool = True
    ends_in_stated_length: bool = True


class _Run:
    def __init__(self, piece: Piece, offset: int) -> None:
        decoded = piece.decoded
        self.source_id, self.quality, self.has_one_quality = piece.source_id, piece.quality, True
        self.id = _channel_id(piece.source_id)
        self.start_ns: int = decoded.start_ns
        self.rate_hz: float = decoded.rate_hz
        self.sample_type: str = decoded.samples.format
        self.byte_start, self.n_samples = offset + piece.byte_start, 0
        self.hasher = _hasher_of(self.id, self.start_ns, self.rate_hz)
        self.samples_hasher = _hasher_of("miniseed")
        self.extend(piece, offset)

    def extend(self, piece: Piece, offset: int) -> None:
        samples = piece.decoded.samples
        self.hasher.update(samples)
        self.samples_hasher.update(samples)
        self.n_samples += len(samples)
        self.end_ns: int = piece.decoded.end_ns
        self.byte_end = offset + piece.byte_end
        self.has_one_quality &= piece.has_one_quality
        self.ends_in_stated_length = piece.ends_in_stated_length

    def goes_on_in(self, piece: Piece) -> bool:
        decoded = piece.decoded
        n_steps = (decoded.start_ns - self.end_ns) * NS * decoded.rate_hz
        return bool(
            abs(n_steps - 1) <= 0.5
            and abs(1 - decoded.rate_hz / self.rate_hz) < _RATE_TOLERANCE
            and (piece.quality, decoded.samples.format) == (self.quality, self.sample_type)
        )


class Runs:
    """Gathers the pieces of a file's blocks, in order, and keeps none of their samples."""

    def __init__(self) -> None:
        self.breaks: list[int] = []
        """In order, the starts of the records that do not follow a sound one."""
        self.copied: set[str] = set()
        """The channels in which records of two quality codes overlap."""
        self.is_mended = False
        self._runs: dict[str, list[_Run]] = defaultdict(list)
        self._open: dict[str, list[_Run]] = {}
        self._n_runs = 0

    def add(self, piece: Piece, offset: int) -> None:
        """`offset` is that of its block."""
        for run in self._open.get(piece.source_id, ()):
            if run.goes_on_in(piece):
                run.extend(piece, offset)
                return
        self._runs[piece.source_id].append(_Run(piece, offset))
        self._n_runs += 1
        if self._n_runs > MAX_RUNS:
            raise BadFileError(f"it has over {MAX_RUNS:,} traces or gaps; split it")

    def start_another_block(self) -> None:
        for source_id, runs in self._runs.items():
            self._open[source_id] = sorted(runs, key=lambda run: -run.byte_end)[:_MAX_OPEN_RUNS]

    def segments(self) -> list[Segment]:
        segments = []
        for source_id, runs in self._runs.items():
            has_copies = source_id in self.copied or (bool(self._open) and codes_overlap(runs))
            segments += [self._segment(run, has_copies) for run in runs]
        return segments

    def _segment(self, run: _Run, has_copies: bool) -> Segment:
        index = bisect_right(self.breaks, run.byte_start)
        has_break = index < len(self.breaks) and self.breaks[index] < run.byte_end
        encoding = run.source_id
        if has_break or self.is_mended or has_copies or not run.ends_in_stated_length:
            quality = run.quality if has_copies and run.has_one_quality else 0
            encoding = f"{SIFTED}:{quality}:{run.source_id}"
        return Segment(
            run.id,
            run.start_ns * NS,
            run.end_ns * NS,
            run.rate_hz,
            run.n_samples,
            encoding,
            run.byte_start,
            run.byte_end,
            _digest_from(run.hasher),
            _digest_from(run.samples_hasher),
            quality=run.quality or None,
        )


def codes_overlap(runs: Sequence[_Run] | Sequence[Record]) -> bool:
    """Whether two of a channel's runs or records overlap in time, and differ in quality."""
    ends_ns: dict[int, int] = {}
    for start_ns, end_ns, quality in sorted((r.start_ns, r.end_ns, r.quality) for r in runs):
        if any(end >= start_ns for code, end in ends_ns.items() if code != quality):
            return True
        ends_ns[quality] = max(end_ns, ends_ns.get(quality, end_ns))
    return False


@lru_cache(maxsize=10_000)
def _channel_id(source_id: str) -> ChannelId:
    network, station, location, channel = pymseed.sourceid2nslc(source_id)
    # libmseed leaves a code with a blank in it as "B__Z".
    if parts := re.fullmatch(r"([^_]?)_([^_]?)_([^_]?)", channel):
        channel = "".join(parts.groups())
    return ChannelId(network, station, location, channel)
