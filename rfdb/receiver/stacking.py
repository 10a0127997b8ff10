"""Stacks of one station's receiver functions: by back-azimuth, and over all directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.earth.models import VelocityProfile
from rfdb.numerics import Bools, Floats, Ints
from rfdb.receiver.back_azimuths import bin_numbers
from rfdb.receiver.moveout import _Moveout, moved_out
from rfdb.receiver.traces import ReceiverFunction, Trace

_COMPARED_WINDOW_S = (-2.0, 30.0)


@dataclass(frozen=True)
class Stack:
    mean: Trace
    standard_error: Floats | None
    """Of each sample; None for a single trace."""
    n_traces: int
    slowness_s_km: float
    """The traces' own slownesses, averaged with the weights that the traces have."""


@dataclass(frozen=True)
class Gather:
    """Traces on one time axis, each in its back-azimuth bin."""

    start_s: float
    dt_s: float
    samples: Floats
    slowness_s_km: Floats
    bin_centre_deg: Floats

    @classmethod
    def of(
        cls,
        rfs: Sequence[ReceiverFunction],
        bin_width_deg: float,
        moveout_slowness_s_km: float | None,
        profile: VelocityProfile,
    ) -> "Gather":
        time_s, dt_s = common_axis(rfs)
        if moveout_slowness_s_km:
            samples = np.array(list(map(_Moveout(moveout_slowness_s_km, profile, time_s).of, rfs)))
        else:
            samples = np.array([moved_out(rf, rf.slowness_s_km, profile, time_s) for rf in rfs])
        covered = np.isfinite(samples).all(axis=0)
        return cls(
            float(time_s[covered][0]),
            dt_s,
            samples[:, covered],
            np.array([rf.slowness_s_km for rf in rfs]),
            bin_centres_deg(rfs, bin_width_deg),
        )

    def bins(self) -> dict[float, Stack]:
        """The mean of each occupied bin, by its centre."""
        return {
            float(centre): self._stack(np.flatnonzero(self.bin_centre_deg == centre), False)
            for centre in np.unique(self.bin_centre_deg)
        }

    def unlike_bins(self, min_correlation: float) -> set[float]:
        """Bins that correlate poorly with the median of the others; always a minority."""
        bins = self.bins()
        if len(bins) < 3:
            return set()
        time_s = next(iter(bins.values())).mean.time_s
        compared = (time_s >= _COMPARED_WINDOW_S[0]) & (time_s <= _COMPARED_WINDOW_S[1])
        means = np.array([stack.mean.samples[compared] for stack in bins.values()])
        correlations = {
            centre: correlation(means[i], np.median(np.delete(means, i, axis=0), axis=0))
            for i, centre in enumerate(bins)
        }
        worst = sorted(correlations, key=lambda centre: correlations[centre])
        return {c for c in worst[: (len(bins) - 1) // 2] if correlations[c] < min_correlation}

    def overall(self, dropped_bins: set[float], equal_bins: bool) -> Stack | None:
        """The station's stack, in which each bin, or else each trace, has the same weight."""
        kept: Bools = ~np.isin(self.bin_centre_deg, list(dropped_bins))
        return self._stack(np.flatnonzero(kept), equal_bins) if kept.any() else None

    def _stack(self, rows: Ints, equal_bins: bool) -> Stack:
        _, bin_of_row, sizes = np.unique(
            self.bin_centre_deg[rows], return_inverse=True, return_counts=True
        )
        weights = 1 / sizes[bin_of_row] if equal_bins else np.ones(len(rows))
        weights /= weights.sum()
        mean = weights @ self.samples[rows]
        error = None
        if len(rows) > 1:
            variance = self.samples[rows].var(axis=0, ddof=1)
            error = np.sqrt(variance * (weights @ weights))
        slowness_s_km = float(weights @ self.slowness_s_km[rows])
        return Stack(Trace(self.start_s, self.dt_s, mean), error, len(rows), slowness_s_km)


def common_axis(rfs: Sequence[ReceiverFunction]) -> tuple[Floats, float]:
    """The times that every trace covers, at the finest of their steps, and that step."""
    dt_s = min(rf.dt_s for rf in rfs)
    first = int(np.ceil(max(rf.start_s for rf in rfs) / dt_s - 1e-3))
    last = int(np.floor(min(rf.end_s for rf in rfs) / dt_s + 1e-3))
    return dt_s * np.arange(first, last + 1), dt_s


def bin_centres_deg(rfs: Sequence[ReceiverFunction], width_deg: float) -> Floats:
    """Of each trace's back-azimuth bin."""
    return (bin_numbers(np.array([rf.back_azimuth_deg for rf in rfs]), width_deg) + 0.5) * width_deg


def correlation(first: Floats, second: Floats) -> float:
    """The correlation coefficient; 0 if either trace is flat."""
    first, second = first - first.mean(), second - second.mean()
    norm = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / norm) if norm > 0 else 0.0
