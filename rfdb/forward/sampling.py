"""From the spectra of a layered model to filtered traces, free of aliasing and wrap-around."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rfdb._scipy import fft
from rfdb.earth.models import Layers
from rfdb.numerics import Complexes, Floats, gaussian_response, regular_axis

# exp(-ω²/4a²) is 1e-7 at ω = 8a: higher frequencies are not computed.
PASSBAND_OMEGA_PER_A = 8.0
_MAX_TRANSFORM_LENGTH = 2**22
_MAX_DOUBLINGS = 7
_WRAP_TOLERANCE = 2e-6


@dataclass(frozen=True)
class TimeAxis:
    gauss_a: float
    dt_s: float
    start_s: float
    end_s: float

    def __post_init__(self) -> None:
        if not (self.gauss_a > 0 and self.dt_s > 0 and self.end_s >= self.start_s):
            raise ValueError(
                "the Gaussian and dt must be positive, and the end not before the start"
            )
        if not 4 * (self.span_s / self.dt_s) * self.oversampling < _MAX_TRANSFORM_LENGTH:
            raise ValueError(
                "too many samples: shorten the window, or lower the Gaussian or the rate"
            )

    @property
    def oversampling(self) -> int:
        """Sampling finely enough for the whole passband keeps coarse output free of aliasing."""
        return math.ceil(PASSBAND_OMEGA_PER_A * self.gauss_a * self.dt_s / math.pi)

    @property
    def span_s(self) -> float:
        return max(self.end_s, 0) - min(self.start_s, 0)

    @property
    def time_s(self) -> Floats:
        return _times_s(self.start_s, self.end_s, self.dt_s).copy()


# Inversions and studies ask for the same axis many times.
_times_s = lru_cache(maxsize=4)(regular_axis)


@lru_cache(maxsize=4)
def _shaping(gauss_a: float, start_s: float, fine_dt_s: float, omega_step: float) -> Complexes:
    """The Gaussian and the shift to the first sample, across the passband."""
    omega = omega_step * np.arange(int(PASSBAND_OMEGA_PER_A * gauss_a / omega_step) + 1)
    return np.asarray(gaussian_response(omega, gauss_a, fine_dt_s) * np.exp(1j * start_s * omega))


def sample(
    spectra: Callable[[float, int], Complexes],
    names: Sequence[str],
    layers: Layers,
    axis: TimeAxis,
    n_fft: int | None,
) -> tuple[Floats, tuple[str, ...]]:
    """The traces, and the names of those that ring on for ever.

    `spectra(omega_step, n_frequencies)` has the named traces first and frequency last. The
    transform is lengthened until wrap-around no longer matters, unless `n_fft` fixes it.
    """
    gauss_a, dt_s, oversampling = axis.gauss_a, axis.dt_s, axis.oversampling
    n_samples = len(_times_s(axis.start_s, axis.end_s, dt_s))

    def traces(length: int) -> Floats:
        omega_step = 2 * np.pi / (length * dt_s)
        shaping = _shaping(gauss_a, axis.start_s, dt_s / oversampling, omega_step)
        shaped = spectra(omega_step, len(shaping))
        shaped *= shaping
        fine: Floats = np.fft.irfft(shaped, length * oversampling)
        return fine[..., : n_samples * oversampling : oversampling]

    if n_fft is not None:
        if n_fft < n_samples:
            raise ValueError("n_fft must be at least the number of output samples")
        return traces(n_fft), ()

    # Arrivals can wrap to the same place at two lengths; starting long rules that out.
    two_way_s = 2 * float(np.sum(layers.thickness_km[:-1] / layers.vs_km_s[:-1]))
    length_s = 2 * axis.span_s + 4 * two_way_s + 20 / gauss_a
    length = fft.next_fast_len(int(length_s / dt_s) + 2, True)
    current = traces(length)
    for _ in range(_MAX_DOUBLINGS):
        length *= 2
        previous, current = current, traces(length)
        changes = np.abs(current - previous).reshape(len(names), -1).max(axis=1)
        changes /= np.abs(current).max()
        if changes.max() < _WRAP_TOLERANCE or 2 * length * oversampling > _MAX_TRANSFORM_LENGTH:
            break
    return current, tuple(n for n, change in zip(names, changes, strict=True) if not change < 1e-3)
