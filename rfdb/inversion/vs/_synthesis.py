"""The linear map from a model's spectrum to a stacked trace, with as few frequencies as will do.

A P receiver function has nothing before P. Its spectrum is therefore computed with damping, which
keeps late reverberations from wrapping round, and the transform need hardly outlast the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfdb._lanes import N_SINGLE
from rfdb._scipy import fft
from rfdb.forward._ratios import frequency_table
from rfdb.inversion.rf_data import mean_pulse_spectrum
from rfdb.numerics import Complexes, Floats, gaussian_response
from rfdb.receiver.traces import Trace

# Over a: where the Gaussian is 0.09, 0.04 and 0.002.
_FLAT_OMEGA, _QUICK_OMEGA, _FULL_OMEGA = 3.1, 3.6, 5.0
_PERIOD_PER_WINDOW, _LONG_STRETCH = 2.6, 6
# Arrivals that come a whole period late are damped by exp(-this).
_DAMPING = 3.0
# Pulses reach this far, over a, beyond either end of the window.
_MARGIN = 7.5


@dataclass(frozen=True)
class Synthesis:
    time_s: Floats
    period_s: float
    n_frequencies: int
    damping_per_s: float
    flat_rad_s: float
    """The spectrum fades from here to its end."""

    @classmethod
    def quick(cls, time_s: Floats, gauss_a: float, is_causal: bool) -> "Synthesis":
        """One that is right in the band that is fitted."""
        period_s = _PERIOD_PER_WINDOW * float(np.ptp(time_s))
        if is_causal:
            period_s = max(time_s[-1] - time_s[0], time_s[-1] + 5) + 2 * _MARGIN / gauss_a
        n_frequencies = _count(period_s, _QUICK_OMEGA * gauss_a)
        period_s = 2 * np.pi * n_frequencies / (_QUICK_OMEGA * gauss_a)
        damping_per_s = is_causal * _DAMPING / period_s
        return cls(time_s, period_s, n_frequencies, damping_per_s, _FLAT_OMEGA * gauss_a)

    def widened(self, gauss_a: float, is_long: bool) -> "Synthesis":
        """One with the Gaussian's whole band. A long one has no damping, and no wrap-around."""
        period_s = self.period_s * (_LONG_STRETCH if is_long else 1)
        n_frequencies = _count(period_s, (_FULL_OMEGA + 1) * gauss_a)
        damping_per_s = 0.0 if is_long else self.damping_per_s
        return Synthesis(self.time_s, period_s, n_frequencies, damping_per_s, _FULL_OMEGA * gauss_a)

    @cached_property
    def table(self) -> Floats:
        return frequency_table(2 * np.pi / self.period_s, self.n_frequencies, self.damping_per_s)

    def matrices(
        self, gauss_a: float, pulses: Sequence[Sequence[Trace | None]], smears: Floats
    ) -> Floats:
        """As (group, real and then imaginary parts, time), from each group's pulses and smear."""
        return np.array([self._matrix(gauss_a, *own) for own in zip(pulses, smears, strict=True)])

    def _matrix(self, gauss_a: float, pulses: Sequence[Trace | None], smear: float) -> Floats:
        omega = 2 * np.pi / self.period_s * np.arange(self.n_frequencies)
        if not self.damping_per_s:
            return self._waves(mean_pulse_spectrum(pulses, gauss_a, omega), self.time_s, smear)
        # A pulse's side lobes would wrap round, and grow. They are put in after the transform.
        dt_s = self.time_s[1] - self.time_s[0]
        n_after = int(min(_MARGIN / gauss_a, (self.period_s - np.ptp(self.time_s)) / 2) / dt_s)
        n_before = int(np.clip((self.time_s[0] + _MARGIN / gauss_a) / dt_s, 0, None))
        time_s = self.time_s[0] + dt_s * np.arange(-n_before, len(self.time_s) + n_after)
        s = self.damping_per_s + 1j * omega
        gaussian = np.sqrt(np.pi) / gauss_a * np.exp(s**2 / (4 * gauss_a**2))
        matrix = self._waves(gaussian, time_s, smear)
        if any(pulses):
            n_fft = fft.next_fast_len(4 * len(time_s), True)
            fine = 2 * np.pi * fft.rfftfreq(n_fft, dt_s)
            fine = fine[fine < (_FULL_OMEGA + 1) * gauss_a]
            shaping = mean_pulse_spectrum(pulses, gauss_a, fine) / gaussian_response(
                fine, gauss_a, 1
            )
            fading = np.clip((time_s[-1] - time_s) / (n_after * dt_s / 2), 0, 1)
            matrix = fft.irfft(fft.rfft(matrix * fading, n_fft)[:, : len(fine)] * shaping, n_fft)
        return matrix[:, n_before : n_before + len(self.time_s)]

    def _waves(self, spectrum: Floats | Complexes, time_s: Floats, smear: float) -> Floats:
        omega_step = 2 * np.pi / self.period_s
        omega = omega_step * np.arange(self.n_frequencies)
        fading = np.clip(
            (omega - self.flat_rad_s) / (omega[-1] + omega_step - self.flat_rad_s), 0, 1
        )
        weight = np.cos(np.pi * fading / 2) ** 2 * np.where(omega > 0, 2, 1) / self.period_s
        phase = np.outer(omega, time_s)
        waves = np.exp(self.damping_per_s * time_s + 1j * phase - (smear * phase) ** 2 / 2)
        waves *= (weight * spectrum)[:, None]
        return np.vstack([waves.real, -waves.imag])


def _count(period_s: float, highest_rad_s: float) -> int:
    return N_SINGLE * int(np.ceil(highest_rad_s * period_s / (2 * np.pi * N_SINGLE)))
