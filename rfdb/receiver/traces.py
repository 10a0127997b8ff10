"""Evenly sampled traces, and moving them from one time grid to another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, TypeVar

import numpy as np

from rfdb.numerics import Floats, compiled

_KERNEL_HALF_WIDTH = 16
_KERNEL_STEPS = 512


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
    # A whole step keeps the kernel's place between the samples, so its weights can be reused.
    lead, n_weights, total = np.inf, 0, 1.0
    for i in range(n):
        centre = first + i * step
        if not -1e-3 <= centre <= last + 1e-3:
            continue
        start = int(np.ceil(centre - reach))
        if abs(centre - start - lead) > 1e-9:
            lead, n_weights = centre - start, int(np.floor(centre + reach)) + 1 - start
            total = 0.0
            for j in range(n_weights):
                position = abs(j - lead) * (_KERNEL_STEPS / stretch)
                k = int(position)
                weights[j] = kernel[k] + (position - k) * (kernel[k + 1] - kernel[k])
                total += weights[j]
        value = 0.0
        if start >= 0 and start + n_weights <= last + 1:
            window = samples[start : start + n_weights]
            for j in range(n_weights):
                value += weights[j] * window[j]
        else:
            for j in range(n_weights):
                value += weights[j] * samples[min(max(start + j, 0), last)]
        result[i] = value / total
    return result
