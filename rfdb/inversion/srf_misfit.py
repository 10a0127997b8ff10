"""The misfit of layered models to S receiver functions, with the likelihood of `rf_misfit`."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from rfdb.forward.gradients import MAX_STEPS, cut_into_steps
from rfdb.forward.propagator import descend, workspace
from rfdb.inversion.rf_misfit import RfMisfit
from rfdb.numerics import Floats, compiled
from rfdb.receiver.traces import SReceiverFunction

_GAUSSIANS = (0.3, 1.5)
_MOST_GRAZING = 0.99


class SrfMisfit(RfMisfit):
    """Each slowness group's synthetic has the mean angle and the mean pulse of its traces."""

    _BAND_EDGES_RAD_S = (0.7, 1.4, 2.1, 3.0)
    # It is 30 for a crust's Sp, and 70 for the lid's Sp and the crust's SsPp.
    _MOVEOUT_KM2_S2 = 45.0

    def __init__(
        self,
        rfs: Sequence[SReceiverFunction],
        window_s: tuple[float, float],
        max_groups: int = 4,
        amplitude_error: float = 0.0,
    ) -> None:
        """`rfs` have pulses and angles but no moveout, and cover the window."""
        super().__init__({_gaussian_like(rfs): rfs}, window_s, max_groups, amplitude_error)
        slowness_s_km, angles_deg = np.array([(rf.slowness_s_km, rf.incidence_deg) for rf in rfs]).T
        group = np.abs(slowness_s_km[:, None] - self.slowness_s_km).argmin(axis=1)
        counts = np.bincount(group, minlength=len(self.slowness_s_km))
        self._angles_rad = np.radians(np.bincount(group, angles_deg, len(counts)) / counts.clip(1))

    def _spectra(self, models: Floats, period_s: float) -> Floats:
        omega = self._frequencies(period_s)
        out = np.empty((len(models), len(self.slowness_s_km), 2, len(omega)), np.float32)
        _fill_spectra(
            np.ascontiguousarray(models.reshape(len(models), -1, 4)),
            self.slowness_s_km,
            self._angles_rad,
            self._widest_a,
            omega[1],
            *workspace(len(omega), np.float32),
            out,
        )
        return out.reshape(len(models), len(self.slowness_s_km), -1)


def _gaussian_like(rfs: Sequence[SReceiverFunction]) -> float:
    """The Gaussian that falls to a tenth where the pulses' spectra do, as is usual at ω = 3a."""
    edges_rad_s = []
    for pulse in (rf.pulse for rf in rfs if rf.pulse):
        spectrum = np.abs(fft.rfft(pulse.samples))
        last = np.flatnonzero(spectrum >= 0.1 * spectrum.max())[-1]
        edges_rad_s.append(2 * np.pi * last / (len(pulse.samples) * pulse.dt_s))
    return float(np.clip(np.median(edges_rad_s) / 3, *_GAUSSIANS))


@compiled
def _fill_spectra(
    models: Floats,
    slownesses_s_km: Floats,
    angles_rad: Floats,
    gauss_a: float,
    omega_step: float,
    state: Floats,
    turns: Floats,
    out: Floats,
) -> None:
    """L/Q, reversed in time, of the motion that has no P coming up through the half-space."""
    steps = np.empty((4, models.shape[1] * (MAX_STEPS + 1)))
    for i in range(len(models)):
        n = cut_into_steps(models[i], gauss_a, steps)
        for j, p in enumerate(slownesses_s_km):
            # A layer too fast for P is held just short of that, and not ruled out by one ray.
            vp = np.minimum(steps[1, :n], _MOST_GRAZING / p)
            descend(steps[0, :n], vp, steps[2, :n], steps[3, :n], p, omega_step, state, turns)
            over_qp = 1 / np.sqrt(1 / vp[-1] ** 2 - p * p)
            cosine, sine = np.cos(angles_rad[j]), np.sin(angles_rad[j])
            for k in range(out.shape[3]):
                z = complex(state[1, k] * over_qp, state[0, k])
                r = complex(state[4, k], -state[5, k] * over_qp)
                q = z * sine - r * cosine
                ratio = (z * cosine + r * sine).conjugate() * q * (1 / (q.real**2 + q.imag**2))
                out[i, j, 0, k], out[i, j, 1, k] = ratio.real, ratio.imag
