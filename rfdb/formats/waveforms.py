"""Choosing, reading and joining the stored segments that cover a time window."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats._long_segments import blocks_around
from rfdb.formats._obspy import WHOLE_FILE
from rfdb.formats.miniseed import decode_window, records_around
from rfdb.formats.records import Segment
from rfdb.numerics import Floats
from rfdb.receiver.traces import Trace

# In samples: how far a segment may be off the grid of the one that it continues.
_JOIN_TOLERANCE = 0.25
# In samples: how early or late a segment may start after the end of the one before.
_TEAR_TOLERANCE = 0.501
# The share by which a logger's stated rate may wander.
_RATE_TOLERANCE = 2e-3
# A clock correction moves a record, so that it may cover a little less of a span.
_NEARLY_ALL = 0.9
_BISECT_BYTES = 100_000
_MAX_READ_BYTES = 32 * 2**20


@dataclass(frozen=True)
class StoredSegment:
    segment: Segment
    path: Path

    def read(self, start_s: float, end_s: float) -> Trace:
        """The samples from just before `start_s` to just after `end_s`, as far as they exist."""
        segment, dt_s = self.segment, 1 / self.segment.sampling_rate_hz
        start_s, end_s = max(start_s - dt_s, segment.start_s), min(end_s + dt_s, segment.end_s)
        if segment.encoding[0] in "<>":
            whole = Trace(segment.start_s, dt_s, self._plain_samples())
        elif segment.encoding.startswith(WHOLE_FILE):
            from rfdb.formats._whole_files import samples_of  # which imports ObsPy

            data = self._bytes(0, segment.byte_end)
            whole = Trace(segment.start_s, dt_s, samples_of(segment, data))
        else:
            whole = self._decode(start_s, end_s)
        first = max(math.ceil((start_s - whole.start_s) / whole.dt_s - 1e-2), 0)
        last = math.floor((end_s - whole.start_s) / whole.dt_s + 1e-2)
        is_decoded = not segment.encoding.startswith(("<", ">", WHOLE_FILE))
        samples = whole.samples[first : last + 1].astype(float, copy=not is_decoded)
        return Trace(whole.start_s + first * whole.dt_s, whole.dt_s, samples)

    def _plain_samples(self) -> Floats:
        segment = self.segment
        if segment.byte_end - segment.byte_start <= _MAX_READ_BYTES:
            return np.frombuffer(
                self._bytes(segment.byte_start, segment.byte_end), segment.encoding
            )
        self._bytes(segment.byte_end - 1, segment.byte_end)  # to see that it has not shrunk
        mapped = np.memmap(self.path, segment.encoding, "r", segment.byte_start, segment.n_samples)
        return np.asarray(mapped)

    def _decode(self, start_s: float, end_s: float) -> Trace:
        segment = self.segment
        if segment.byte_end - segment.byte_start > _BISECT_BYTES:
            with self.path.open("rb") as file:
                span = records_around(file, segment, start_s, end_s)
            # Records out of order mislead the bisection, and then it finds too little.
            with suppress(BadFileError):
                found = decode_window(
                    self._bytes_around(span, start_s, end_s), segment, start_s, end_s
                )
                if found.start_s <= start_s + found.dt_s and found.end_s >= end_s - found.dt_s:
                    return found
        data = self._bytes_around((segment.byte_start, segment.byte_end), start_s, end_s)
        return decode_window(data, segment, start_s, end_s)

    def _bytes_around(self, span: tuple[int, int], start_s: float, end_s: float) -> bytes:
        """A range of bytes or, if that is long, the blocks that hold the window."""
        if span[1] - span[0] <= _MAX_READ_BYTES:
            return self._bytes(*span)
        blocks = blocks_around(self.path, self.segment, start_s, end_s)
        return b"".join(self._bytes(*block) for block in blocks)

    def _bytes(self, start: int, end: int) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            file.seek(start)
            data = file.read(end - start)
            while len(data) < end - start and (more := file.read(end - start - len(data))):
                data += more
        if len(data) != end - start:
            raise BadFileError(f"{self.path} has shrunk since it was ingested; restore it")
        return data


def best_run(
    candidates: Sequence[StoredSegment],
    onset_s: float,
    wanted_s: tuple[float, float],
    read_s: tuple[float, float] | None = None,
) -> list[StoredSegment]:
    """The unbroken run of one channel's segments around the onset that covers most of a span.

    A better miniSEED quality code wins if its run covers nearly as much. Among equals it is the
    one with most of the wider span `read_s`, then the one with the fewest joins, and then the
    first in `candidates`.
    """
    if len(candidates) == 1:
        return list(candidates)
    read_s = read_s or wanted_s
    # What has no code, such as SAC, is neither preferred nor passed over for that.
    best_code = max(stored.segment.quality or 0 for stored in candidates)

    def code(stored: StoredSegment) -> int:
        return stored.segment.quality or best_code

    def merit(run: list[StoredSegment]) -> tuple[int, ...]:
        start_s, end_s = run[0].segment.start_s, run[-1].segment.end_s
        covered_s = (min(end_s, span[1]) - max(start_s, span[0]) for span in (wanted_s, read_s))
        return start_s <= onset_s <= end_s, *(round(10 * part) for part in covered_s), -len(run)

    def mean_code(run: list[StoredSegment]) -> float:
        """Each segment weighs as much as it gives to the wanted span."""
        edges_s = [run[0].segment.start_s, *(stored.segment.end_s for stored in run)]
        given_s = np.diff(np.clip(edges_s, *wanted_s)) + 1e-6
        return round(float(np.average([code(stored) for stored in run], weights=given_s)), 2)

    runs = []
    for first in candidates:
        run = [first]
        while run[-1].segment.end_s < read_s[1]:
            following = [c for c in candidates if _continues(run[-1].segment, c.segment, wanted_s)]
            if not following:
                break
            run.append(max(following, key=lambda c: (code(c), c.segment.end_s)))
        runs.append(run)
    if all(code(stored) == best_code for stored in candidates):
        return max(runs, key=merit)
    has_onset, longest, *_ = max(map(merit, runs))
    enough = has_onset, min(longest, _NEARLY_ALL * longest)
    rivals = [run for run in runs if merit(run)[:2] >= enough]
    return max(rivals, key=lambda run: (mean_code(run), merit(run)))


def _continues(earlier: Segment, later: Segment, span_s: tuple[float, float]) -> bool:
    steps = (later.start_s - earlier.end_s) * earlier.sampling_rate_hz
    change_hz = abs(later.sampling_rate_hz - earlier.sampling_rate_hz)
    drift = change_hz * (span_s[1] - span_s[0])
    overlaps_on_grid = round(steps) < 1 and abs(steps - round(steps)) < _JOIN_TOLERANCE
    return (
        later.start_s > earlier.start_s
        and later.end_s > earlier.end_s
        and (overlaps_on_grid or abs(steps - 1) <= _TEAR_TOLERANCE)
        and (drift < 1 or change_hz < _RATE_TOLERANCE * earlier.sampling_rate_hz)
    )


def _needed(run: Sequence[StoredSegment], start_s: float, end_s: float) -> list[StoredSegment]:
    """Those of a run that give samples to a span, and at least one."""
    needed = []
    for stored in run:
        if stored.segment.end_s > start_s - 1 / stored.segment.sampling_rate_hz:
            needed.append(stored)
            if stored.segment.end_s > end_s:
                break
    return needed or [run[-1]]


def read_run(run: Sequence[StoredSegment], start_s: float, end_s: float) -> Trace:
    """A run's samples in a window, on the time grid of the first segment that has some."""
    first, *others = _needed(run, start_s, end_s)
    pieces = [first.read(start_s, end_s)]
    for stored in others:
        last = pieces[-1]
        piece = stored.read(last.end_s, end_s)
        n_repeated = max(round((last.end_s + last.dt_s - piece.start_s) / piece.dt_s), 0)
        if n_repeated < len(piece.samples):
            new_start_s = piece.start_s + n_repeated * piece.dt_s
            pieces.append(Trace(new_start_s, piece.dt_s, piece.samples[n_repeated:]))
    return _joined(pieces) if len(pieces) > 1 else pieces[0]


def _joined(pieces: list[Trace]) -> Trace:
    """On the first one's grid. Each keeps its own times, so errors of timing do not add up."""
    start_s, dt_s = pieces[0].start_s, pieces[0].dt_s
    recorded = np.concatenate([piece.samples for piece in pieces])
    parts = []
    n_recorded = n_joined = 0
    for piece in pieces:
        next_s = start_s + n_joined * dt_s
        if piece.dt_s == dt_s and abs(piece.start_s - next_s) < _JOIN_TOLERANCE * dt_s:
            parts.append(piece.samples)
        else:
            # The neighbours' samples let the interpolation reach across the joins.
            whole = Trace(piece.start_s - n_recorded * piece.dt_s, piece.dt_s, recorded)
            n_samples = max(math.floor((piece.end_s - next_s) / dt_s) + 1, 0)
            parts.append(whole.resampled(next_s, dt_s, n_samples))
        n_recorded += len(piece.samples)
        n_joined += len(parts[-1])
    return Trace(start_s, dt_s, np.concatenate(parts))
