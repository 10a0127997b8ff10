"""Preparing receiver functions for an inversion: time window, slowness groups and pulses."""

from collections.abc import Mapping, Sequence

import numpy as np

from rfdb.errors import Rejected
from rfdb.numerics import Complexes, Floats, Ints, gaussian_response
from rfdb.receiver.traces import ReceiverFunction, Rf, Trace

_USUAL_WINDOW_S = (-5.0, 30.0)
LAST_MULTIPLE_S_KM = 0.56
"""PpSs takes about this long for each kilometre of crust."""


def p_window_s(moho_km: float) -> tuple[float, float]:
    """Return the default window, lengthened if needed to hold the multiples of this Moho."""
    last_s = float(np.ceil(LAST_MULTIPLE_S_KM * moho_km + 2))
    return _USUAL_WINDOW_S[0], max(_USUAL_WINDOW_S[1], last_s)


def covered_window_s(
    traces: Sequence[ReceiverFunction], wanted_s: tuple[float, float], shortest_end_s: float = 10.0
) -> tuple[float, float]:
    """Return the wanted window, shortened to the times that 90 % of the traces cover."""
    first_s = float(np.quantile([rf.start_s for rf in traces], 0.9, method="nearest"))
    last_s = float(np.quantile([rf.end_s for rf in traces], 0.1, method="nearest"))
    return max(wanted_s[0], first_s), min(wanted_s[1], max(last_s, shortest_end_s))


def covering_traces(
    rfs: Mapping[float, Sequence[Rf]], window_s: tuple[float, float], parameter: str
) -> dict[float, list[Rf]]:
    start_s, end_s = window_s

    def covers(rf: Rf) -> bool:
        return rf.start_s < start_s + 1e-5 and rf.end_s > end_s - 1e-5 and bool(rf.samples.any())

    if covering := {a: kept for a, own in rfs.items() if (kept := list(filter(covers, own)))}:
        return covering
    reason = f"no receiver function covers {start_s:g} to {end_s:g} s"
    raise Rejected("short input", reason, parameter)


def amplitude_error(fit_percent: float | None) -> float:
    """Return twice the fraction of the signal that the deconvolutions left unexplained."""
    return 0.03 if fit_percent is None else float(np.clip(2 - fit_percent / 50, 0, 0.5))


def slowness_groups(slowness_s_km: Floats, tolerance_s_km: float, most: int) -> Floats:
    """Return the fewest group centres about which the RMS scatter is within the tolerance."""
    for count in range(1, most + 1):
        centres = np.linspace(slowness_s_km.min(), slowness_s_km.max(), 2 * count + 1)[1::2]
        for _ in range(20):
            nearest = nearest_groups(slowness_s_km, centres)
            centres = np.array([slowness_s_km[nearest == i].mean() for i in np.unique(nearest)])
        squares = np.min((slowness_s_km[:, None] - centres) ** 2, axis=1)
        if np.sqrt(squares.mean()) <= tolerance_s_km:
            break
    return centres


def nearest_groups(slowness_s_km: Floats, centres_s_km: Floats) -> Ints:
    return np.asarray(np.abs(slowness_s_km[:, None] - centres_s_km).argmin(axis=1))


def mean_pulse_spectrum(
    pulses: Sequence[Trace | None], gauss_a: float, omega_rad_s: Floats
) -> Floats | Complexes:
    """Return the spectrum of a stack's pulse. A trace without its own pulse has the Gaussian."""
    gaussian = gaussian_response(omega_rad_s, gauss_a, dt_s=1.0)
    # Pulses on one time axis are summed first, which saves most of the transforms.
    sums: dict[tuple[float, float, int], Floats] = {}
    for own in filter(None, pulses):
        axis = own.start_s, own.dt_s, len(own.samples)
        sums[axis] = sums.get(axis, 0.0) + own.samples.astype(float)
    spectra = (_pulse_spectrum(Trace(*axis[:2], own), omega_rad_s) for axis, own in sums.items())
    return np.asarray(sum(spectra, sum(own is None for own in pulses) * gaussian) / len(pulses))


def _pulse_spectrum(pulse: Trace, omega_rad_s: Floats) -> Floats | Complexes:
    """Return a pulse's spectrum. A pulse that starts at time zero is half of a symmetric one."""
    if pulse.start_s < 0:
        turns = np.exp(-1j * np.outer(omega_rad_s, pulse.time_s))
        return np.asarray(turns @ pulse.samples * pulse.dt_s)
    sides = np.where(pulse.time_s > 0, 2, 1) * pulse.samples * pulse.dt_s
    return np.asarray(np.cos(np.outer(omega_rad_s, pulse.time_s)) @ sides)
