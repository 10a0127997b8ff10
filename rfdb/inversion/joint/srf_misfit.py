"""The misfit of layered models to S receiver functions, with the likelihood of `rf_misfit`."""

from collections.abc import Sequence

import numpy as np

from rfdb._scipy import fft
from rfdb.inversion.rf_data import nearest_groups
from rfdb.inversion.vs.rf_misfit import RfMisfit
from rfdb.receiver.traces import SReceiverFunction

_GAUSSIANS = (0.3, 1.5)


class SrfMisfit(RfMisfit):
    """Each slowness group's synthetic has the mean angle and the mean pulse of its traces."""

    _BAND_EDGES_RAD_S = (0.7, 1.4, 2.1, 3.0)
    # The true value is 30 for the Moho's Sp, and 70 for the LAB's Sp and the crustal SsPp.
    _MOVEOUT_KM2_S2 = 45.0
    _IS_CAUSAL = False

    def __init__(
        self,
        rfs: Sequence[SReceiverFunction],
        window_s: tuple[float, float],
        max_groups: int = 4,
        amplitude_error: float = 0.0,
    ) -> None:
        """`rfs` must have pulses and incidence angles, have no moveout, and cover the window."""
        super().__init__({_gaussian_like(rfs): rfs}, window_s, max_groups, amplitude_error)
        slowness_s_km, angles_deg = np.array([(rf.slowness_s_km, rf.incidence_deg) for rf in rfs]).T
        group = nearest_groups(slowness_s_km, self.slowness_s_km)
        counts = np.bincount(group, minlength=len(self.slowness_s_km))
        sums_deg = np.bincount(group, angles_deg, len(counts))
        self._s_angles_rad = np.radians(sums_deg / counts.clip(1))


def _gaussian_like(rfs: Sequence[SReceiverFunction]) -> float:
    """Return the width a of the Gaussian that falls to a tenth where the pulses' spectra do.

    A Gaussian falls to a tenth at about ω = 3a.
    """
    edges_rad_s = []
    for pulse in (rf.pulse for rf in rfs if rf.pulse):
        spectrum = np.abs(fft.rfft(pulse.samples))
        last = np.flatnonzero(spectrum >= 0.1 * spectrum.max())[-1]
        edges_rad_s.append(2 * np.pi * last / (len(pulse.samples) * pulse.dt_s))
    return float(np.clip(np.median(edges_rad_s) / 3, *_GAUSSIANS))
