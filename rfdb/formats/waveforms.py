"""Choosing, reading and joining the stored segments that cover a time window."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats.miniseed import decode_window, records_around
from rfdb.formats.records import Segment
from rfdb.receiver.traces import Trace

# In samples: how far a segment may be off the grid of the one that it continues.
_JOIN_TOLERANCE = 0.25
_BISECT_BYTES = 100_000


@dataclass(frozen=True)
class StoredSegment:
    segment: Segment
    path: Path

    def read(self, start_s: float, end_s: float) -> Trace:
        """The samples from just before `start_s` to just after `end_s`, as far as they exist."""
        segment, dt_s = self.segment, 1 / self.segment.sampling_rate_hz
        start_s, end_s = max(start_s - dt_s, segment.start_s), min(end_s + dt_s, segment.end_s)
        if segment.encoding[0] in "<>":
            data = self._bytes(segment.byte_start, segment.byte_end)
            whole = Trace(segment.start_s, dt_s, np.frombuffer(data, segment.encoding))
        else:
            whole = self._decode(start_s, end_s)
        first = max(int(np.ceil((start_s - whole.start_s) / whole.dt_s - 1e-2)), 0)
        last = int(np.floor((end_s - whole.start_s) / whole.dt_s + 1e-2))
        samples = whole.samples[first : last + 1].astype(float)
        return Trace(whole.start_s + first * whole.dt_s, whole.dt_s, samples)

    def _decode(self, start_s: float, end_s: float) -> Trace:
        segment = self.segment
        if segment.byte_end - segment.byte_start > _BISECT_BYTES:
            with self.path.open("rb") as file:
                span = records_around(file, segment, start_s, end_s)
            # Records out of order mislead the bisection, and then it finds too little.
            with suppress(BadFileError):
                found = decode_window(self._bytes(*span), segment, start_s, end_s)
                if found.start_s <= start_s + found.dt_s and found.end_s >= end_s - found.dt_s:
                    return found
        data = self._bytes(segment.byte_start, segment.byte_end)
        return decode_window(data, segment, start_s, end_s)

    def _bytes(self, start: int, end: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            data = file.read(end - start)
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

    Among equals it is the one with most of the wider span `read_s`, then the one with the fewest
    joins, and then the first in `candidates`.
    """
    read_s = read_s or wanted_s

    def merit(run: list[StoredSegment]) -> tuple[int, ...]:
        start_s, end_s = run[0].segment.start_s, run[-1].segment.end_s
        covered_s = (min(end_s, span[1]) - max(start_s, span[0]) for span in (wanted_s, read_s))
        return start_s <= onset_s <= end_s, *(round(10 * part) for part in covered_s), -len(run)

    runs = []
    for first in candidates:
        run = [first]
        while run[-1].segment.end_s < read_s[1]:
            following = [c for c in candidates if _continues(run[-1].segment, c.segment, wanted_s)]
            if not following:
                break
            run.append(max(following, key=lambda c: c.segment.end_s))
        runs.append(run)
    return max(runs, key=merit)


def _continues(earlier: Segment, later: Segment, span_s: tuple[float, float]) -> bool:
    steps = (later.start_s - earlier.end_s) * earlier.sampling_rate_hz
    drift = abs(later.sampling_rate_hz - earlier.sampling_rate_hz) * (span_s[1] - span_s[0])
    return (
        later.start_s > earlier.start_s
        and later.end_s > earlier.end_s
        and round(steps) <= 1
        and abs(steps - round(steps)) < _JOIN_TOLERANCE
        and drift < 1
    )


def read_run(run: Sequence[StoredSegment], start_s: float, end_s: float) -> Trace:
    """A run's samples in a window, on the time grid of its first segment."""
    joined = run[0].read(start_s, end_s)
    for stored in run[1:]:
        piece = stored.read(joined.end_s, end_s)
        next_s = joined.end_s + joined.dt_s
        if piece.dt_s == joined.dt_s:
            samples = piece.samples[max(round((next_s - piece.start_s) / piece.dt_s), 0) :]
        else:
            # The last sample so far lets the interpolation reach back across the join.
            bridged = np.append(joined.samples[-1], piece.samples)
            n_samples = max(int((piece.end_s - next_s) / joined.dt_s) + 1, 0)
            samples = Trace(piece.start_s - piece.dt_s, piece.dt_s, bridged).resampled(
                next_s, joined.dt_s, n_samples
            )
        joined = Trace(joined.start_s, joined.dt_s, np.concatenate([joined.samples, samples]))
    return joined
