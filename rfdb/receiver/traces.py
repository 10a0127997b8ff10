"""Evenly sampled traces, and moving them from one time grid to another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, TypeVar

import numpy as np

from rfdb.numerics import Floats, compiled

_KERNEL_HALF_WIDTH = 16
_KERNEL_STEPS = 512
_LONGEST_PERIOD = 64


@dataclass(frozen=True)
class Trace:
    """An evenly sampled time series.

    Attributes:
        start_s: The time of the first sample in s.
        dt_s: The sampling interval in s.
        samples: The values, as a one-dimensional NumPy array.
    """

    start_s: float
    dt_s: float
    samples: Floats

    @property
    def end_s(self) -> float:
        """The time of the last sample in s."""
        return self.start_s + self.dt_s * (len(self.samples) - 1)

    @property
    def time_s(self) -> Floats:
        """The time of each sample in s."""
        return self.start_s + self.dt_s * np.arange(len(self.samples))

    def resampled(self, start_s: float, dt_s: float, n_samples: int) -> Floats:
        """Resample the trace by band-limited interpolation, without phase shift or aliasing.

        Args:
            start_s: The time of the first new sample in s.
            dt_s: The new sampling interval in s.
            n_samples: The number of new samples.

        Returns:
            The new samples, which are NaN outside the trace.
        """
        if not len(self.samples):
            return np.full(n_samples, np.nan)
        return _sinc_interpolate(
            np.ascontiguousarray(self.samples, float),
            (start_s - self.start_s) / self.dt_s,
            dt_s / self.dt_s,
            n_samples,
            _kernel(),
        )

    def at(self, time_s: Floats) -> Floats:
        """Interpolate the trace at any times.

        Args:
            time_s: An array of times in s.

        Returns:
            The value at each time, or NaN outside the trace.
        """
        # Straight lines between samples would flatten peaks and pull them onto the samples.
        factor = int(np.ceil(self.dt_s / 0.03))
        dt_s, n_samples = self.dt_s / factor, (len(self.samples) - 1) * factor + 1
        position = (time_s - self.start_s) / dt_s
        inside = (position > -1e-3) & (position < n_samples - 1 + 1e-3)
        if not inside.any():
            return np.full(position.shape, np.nan)
        wanted = position[inside]
        nodes = np.arange(int(wanted.min()), min(int(wanted.max()) + 2, n_samples))
        if factor > 1:
            fine = self.resampled(self.start_s + nodes[0] * dt_s, dt_s, len(nodes))
        else:
            fine = self.samples[nodes]
        return np.where(inside, np.interp(position, nodes, fine), np.nan)


@dataclass(frozen=True)
class ReceiverFunction(Trace):
    """A receiver function with its ray geometry. Time zero is the direct arrival.

    Attributes:
        start_s: The time of the first sample in s.
        dt_s: The sampling interval in s.
        samples: The dimensionless amplitudes, as a one-dimensional NumPy array.
        slowness_s_km: The horizontal slowness of the incident wave in s/km.
        back_azimuth_deg: The back-azimuth, in degrees clockwise from north.
        moveout_slowness_s_km: The reference slowness of the moveout correction in s/km, or None if
            the trace has no such correction.
        pulse: The shape that a unit spike has in this trace, or None if that is the Gaussian. A
            pulse that starts at time zero is one half of a symmetric pulse.
        phase: The incident wave. This class attribute is "P", and "S" in the subclass for S.
    """

    phase: ClassVar[str] = "P"

    slowness_s_km: float
    back_azimuth_deg: float
    moveout_slowness_s_km: float | None = None
    pulse: Trace | None = None

    @property
    def timing_slowness_s_km(self) -> float:
        """The slowness that turns its Ps times into depths."""
        if self.moveout_slowness_s_km is None:
            return self.slowness_s_km
        return self.moveout_slowness_s_km


@dataclass(frozen=True)
class SReceiverFunction(ReceiverFunction):
    """L over Q, reversed in time and signed so that the Moho's Sp is positive at a positive time.

    The multiples, which follow S, are at negative times. Its pulse has both sides.
    """

    phase: ClassVar[str] = "S"

    incidence_deg: float | None = None
    """L is Z cos i + R sin i."""
    window_s: float | None = None
    """The length of Q that was taken for the source."""
    correlation: float | None = None
    """With the reference trace of its grid search."""


Rf = TypeVar("Rf", bound=ReceiverFunction)


def check_without_moveout(rfs: Sequence[ReceiverFunction], method: str) -> None:
    """Moveout aligns the direct conversions, and so misplaces the multiples."""
    if not rfs or any(rf.moveout_slowness_s_km is not None for rf in rfs):
        raise ValueError(f"{method} needs receiver functions, without moveout correction")


@cache
def _kernel() -> Floats:
    """One side of a Kaiser-windowed sinc, with zeros past its end."""
    x = np.arange(_KERNEL_HALF_WIDTH * _KERNEL_STEPS + 1) / _KERNEL_STEPS
    window = np.i0(8 * np.sqrt(1 - (x / _KERNEL_HALF_WIDTH) ** 2)) / np.i0(8)
    return np.concatenate([np.sinc(x) * window, np.zeros(2)])


@compiled
def _sinc_interpolate(samples: Floats, first: float, step: float, n: int, kernel: Floats) -> Floats:
    # When decimating, the kernel widens so that its stop band starts at the new Nyquist frequency.
    stretch = step / 0.85 if step > 1.001 else 1.0
    reach, last = _KERNEL_HALF_WIDTH * stretch, len(samples) - 1
    result, weights = np.full(n, np.nan), np.empty(int(2 * reach) + 2)
    margin = len(weights)
    padded = np.concatenate((np.full(margin, samples[0]), samples, np.full(margin, samples[-1])))
    begin, end = 0, n
    while begin < end and not -1e-3 <= first + begin * step <= last + 1e-3:
        begin += 1
    while begin < end and not -1e-3 <= first + (end - 1) * step <= last + 1e-3:
        end -= 1
    period = _period_of(step, n)
    stride = round(period * step)
    for i in range(begin, min(begin + period, end)):
        centre = first + i * step
        start = int(np.ceil(centre - reach))
        own = weights[: int(np.floor(centre + reach)) + 1 - start]
        for j in range(len(own)):
            position = abs(j - (centre - start)) * (_KERNEL_STEPS / stretch)
            k = int(position)
            own[j] = kernel[k] + (position - k) * (kernel[k + 1] - kernel[k])
        own /= own.sum()
        _weighted_sums(padded[start + margin :], own, stride, result[i:end:period])
    return result


@compiled
def _period_of(step: float, n: int) -> int:
    """After how many of `n` steps the kernel has the same place between the samples again."""
    for period in range(1, min(n, _LONGEST_PERIOD)):
        if abs(period * step - round(period * step)) * n < 1e-9 * period:
            return period
    return max(n, 1)


@compiled
def _weighted_sums(samples: Floats, weights: Floats, stride: int, sums: Floats) -> None:
    """Of windows that start `stride` samples apart."""
    if stride != 1 or len(sums) < len(weights):
        for i in range(len(sums)):
            window, total = samples[i * stride :], 0.0
            for j in range(len(weights)):
                total += weights[j] * window[j]
            sums[i] = total
        return
    # A window is too short to vectorise well, so all of them are summed side by side.
    totals = np.zeros(len(sums))
    for j in range(len(weights)):
        weight, shifted = weights[j], samples[j:]
        for i in range(len(totals)):
            totals[i] += weight * shifted[i]
    for i in range(len(totals)):
        sums[i] = totals[i]


@compiled
def _extremes(samples: Floats) -> tuple[float, float]:
    """The least and the greatest of some 64-bit samples. Both are NaN unless all are finite."""
    # With a negative float's other bits flipped, floats sort as integers, and that vectorises.
    bits, flip = samples.view(np.int64), 0x7FFFFFFFFFFFFFFF
    least, greatest = flip, -flip
    for i in range(len(bits)):
        ordered = bits[i] ^ ((bits[i] >> 63) & flip)
        least, greatest = min(least, ordered), max(greatest, ordered)
    found = np.array([own ^ ((own >> 63) & flip) for own in (least, greatest)]).view(np.float64)
    return (found[0], found[1]) if np.isfinite(found).all() else (np.nan, np.nan)


@compiled
def _deviation(samples: Floats) -> float:
    """The standard deviation, at a tenth of NumPy's cost for a short trace."""
    total = squares = 0.0
    for i in range(len(samples)):
        total += samples[i]
    mean = total / len(samples)
    for i in range(len(samples)):
        squares += (samples[i] - mean) ** 2
    return float(np.sqrt(squares / len(samples)))
