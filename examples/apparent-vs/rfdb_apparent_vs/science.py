"""The method itself. It takes arrays, and knows nothing of the database."""

import numpy as np
from numpy.typing import NDArray

from rfdb import ReceiverFunction


def apparent_vs_km_s(
    rf: ReceiverFunction, gauss_a: float, half_widths_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The Vs of the half-space that would give the same P motion (Svenningsen & Jacobsen 2007).

    Args:
        rf: A radial receiver function without moveout correction.
        gauss_a: Its Gaussian width, in rad/s.
        half_widths_s: The half-widths T of the windows around the direct P wave, in s.

    Returns:
        Vs in km/s for each window. It is NaN where the trace ends inside the window.
    """
    reach = int(half_widths_s.max() / rf.dt_s)
    time_s = rf.dt_s * np.arange(-reach, reach + 1)
    # Nothing arrives before P, so times before the trace starts count as zero.
    radial = np.nan_to_num(rf.at(time_s))
    if rf.pulse:
        vertical = np.nan_to_num(rf.pulse.at(np.abs(time_s)))
    else:
        vertical = np.exp(-((gauss_a * time_s) ** 2))
    fraction = time_s / half_widths_s[:, None]
    windows = np.where(np.abs(fraction) < 1, np.cos(np.pi * fraction / 2) ** 2, 0)
    incidence_rad = np.arctan2(windows @ radial, windows @ vertical)
    vs_km_s = np.sin(incidence_rad / 2) / rf.slowness_s_km
    return np.where(half_widths_s <= rf.end_s, vs_km_s, np.nan)
