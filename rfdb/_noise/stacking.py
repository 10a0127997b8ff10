"""Correlating two stations' spectra, into sums that can be added in any order."""

import numpy as np

from rfdb._noise.recipe import Recipe
from rfdb._scipy import fft
from rfdb.numerics import Complexes, Floats, Ints, compiled

CROSSED = "RT-TR"
"""It vanishes for plane waves from any direction, unless a sensor is turned."""
COMPONENTS = ("ZZ", "RR", "TT", CROSSED)
# Sums are whole numbers, which add exactly. This is a day of two identical records.
_UNITS_A_DAY = 2**20


def vertical_sum(first: Complexes, second: Complexes, recipe: Recipe) -> Ints:
    """ZZ, summed over windows. A wave from the first station to the second is at positive lag."""
    return _in_units(_cross_spectra(first, second)[0], recipe)


def horizontal_sums(
    first: Complexes, second: Complexes, headings_deg: tuple[float, float], recipe: Recipe
) -> Ints:
    """RR, TT and `CROSSED` from N and E. The headings are those of the path at its two ends."""
    (cos1, cos2), (sin1, sin2) = np.cos(np.radians(headings_deg)), np.sin(np.radians(headings_deg))
    radial, transverse = ([cos1, sin1], [cos2, sin2]), ([-sin1, cos1], [-sin2, cos2])
    crossed = np.outer(radial[0], transverse[1]) - np.outer(transverse[0], radial[1])
    weights = np.array([np.outer(*radial), np.outer(*transverse), crossed], np.float32)
    products = _cross_spectra(first, second).reshape(4, -1).view(np.float32)
    rotated = np.einsum("cp,pf->cf", weights.reshape(3, 4), products)
    return _in_units(rotated.view(np.complex64), recipe)


def mean_correlation(sums: Ints, n_windows: int, windows_a_day: int) -> Floats:
    """The correlation coefficient of the whitened records, at each lag."""
    return np.asarray(sums * (windows_a_day / _UNITS_A_DAY / n_windows), np.float32)


def _in_units(cross_spectra: Complexes, recipe: Recipe) -> Ints:
    lags = fft.irfft(cross_spectra, recipe.n_fft)
    kept = np.concatenate([lags[:, -recipe.n_lags :], lags[:, : recipe.n_lags + 1]], axis=1)
    return np.asarray(np.rint(kept * (_UNITS_A_DAY / recipe.windows_a_day)), np.int32)


@compiled
def _cross_spectra(first: Complexes, second: Complexes) -> Complexes:
    """For each component of the first and of the second, conj(first) × second over all windows."""
    n_components, n_windows, n_bins = first.shape
    sums = np.zeros((n_components, n_components, n_bins), np.complex64)
    for window in range(n_windows):
        for i in range(n_components):
            for j in range(n_components):
                one, other, total = first[i, window], second[j, window], sums[i, j]
                for k in range(n_bins):
                    total[k] += np.conj(one[k]) * other[k]
    return sums
