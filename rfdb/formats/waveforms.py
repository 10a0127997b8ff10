"""Choosing, reading and joining the stored segments that cover a time window."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats.miniseed import decode_window
from rfdb.formats.records import Segment
from rfdb.receiver.traces import Trace

# In samples: how far a segment may be off the grid of the one that it continues.
_JOIN_TOLERANCE = 0.25


@dataclass(frozen=True)
class StoredSegment:
    segment: Segment
    path: Path

    def read(self, start_s: float, end_s: float) -> Trace:
        """The samples from just before `start_s` to just after `end_s`, as far as they exist."""
        segment, dt_s = self.segment, 1 / self.segment.sampling_rate_hz
        start_s, end_s = max(start_s - dt_s, segment.start_s), min(end_s + dt_s, segment.end_s)
        with self.path.open("rb") as file:
            file.seek(segment.byte_start)
            data = file.read(segment.byte_end - segment.byte_start)
        if len(data) != segment.byte_end - segment.byte_start:
            raise BadFileError(f"{self.path} has shrunk since it was ingested; restore it")
        if segment.encoding[0] in "<>":
            whole = Trace(segment.start_s, dt_s, np.frombuffer(data, segment.encoding))
        else:
            whole = decode_window(data, segment, start_s, end_s)
        first = max(int(np.ceil((start_s - whole.start_s) / whole.dt_s - 1e-2)), 0)
        last = int(np.floor((end_s - whole.start_s) / whole.dt_s + 1e-2))
        samples = whole.samples[first : last + 1].astype(float)
        return Trace(whole.start_s + first * whole.dt_s, whole.dt_s, samples)


def best_run(
    candidates: Sequence[StoredSegment], onset_s: float, wanted_s: tuple[float, float]
) -> list[StoredSegment]:
    """The unbroken run of one channel's segments around the onset that covers most of a span.

    Among equals it is the one with the fewest joins, and then the first in `candidates`.
    """

    def merit(run: list[StoredSegment]) -> tuple[bool, int, int]:
        start_s, end_s = run[0].segment.start_s, run[-1].segment.end_s
        covered_s = min(end_s, wanted_s[1]) - max(start_s, wanted_s[0])
        return start_s <= onset_s <= end_s, round(covered_s * 10), -len(run)

    runs = []
    for first in candidates:
        run = [first]
        while run[-1].segment.end_s < wanted_s[1]:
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
