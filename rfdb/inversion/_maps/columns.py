"""The prior of a column of crust and mantle, as a function of standard normal values.

The logarithm of Vs is that of a usual continent, less a slow cover that fades with depth, plus
Gaussian departures that are correlated over depth. The Moho is a step, and the layers stretch with
its depth. Vsh departs from Vsv smoothly, by different amounts in the crust and in the mantle.
"""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import linalg
from rfdb.earth.models import density_from_vp
from rfdb.forward._media import (
    DENSITY_BOTTOM,
    DENSITY_TOP,
    N_COLUMNS,
    THICKNESS,
    VP_VS,
    VS_BOTTOM,
    VS_TOP,
)
from rfdb.inversion.vs._materials import ROCK_KM_S, mudrock_excess_km_s
from rfdb.numerics import Floats, compiled

MOHO, COVER_SLOWING, COVER_DEPTH, CRUST_RATIO, DEEP_MANTLE = range(5)
_N_GENERAL = 5
MOHO_KM = (12.0, 90.0)

_CRUST_KM_S, _MANTLE_KM_S, _MANTLE_VP_VS = (3.4, 3.85), 4.45, 1.8
_CRUST_VP_VS, _CRUST_VP_VS_STD = 1.75, 0.04
# Each is a median and the standard deviation of its logarithm.
_SLOWING, _COVER_KM = (0.15, 1.2), (1.5, 0.8)
_MOST_SLOWING = 3.0
# Vp/Vs less one, where sediment joins rock.
_ROCK_EXCESS = 0.73
# Standard deviations of ln Vs, and correlation lengths in km at the surface and per km of depth.
_CRUST_STD, _MANTLE_STD, _STD_PER_SLOWING = 0.06, 0.04, 0.25
_SURFACE_LENGTH_KM, _LENGTH_PER_KM, _LONGEST_CRUSTAL_KM, _MANTLE_LENGTH_KM = 1.0, 2.0, 25.0, 80.0
_RADIAL_STD, _RADIAL_CRUST_KM, _RADIAL_MANTLE_KM = 0.04, 25.0, 120.0
_DEEP_STD = 0.015
_GROWTH, _THICKEST_CRUSTAL_KM, _SHALLOWEST_END_KM, _DEEPEST_END_KM = 0.4, 5.0, 130.0, 400.0


@dataclass(frozen=True)
class MohoPrior:
    """Log-normal. The default is that of any continent."""

    median_km: float = 38.0
    log_std: float = 0.27


class ColumnPrior:
    def __init__(
        self, wavelengths_km: tuple[float, float], moho: MohoPrior, is_radial: bool
    ) -> None:
        """The layers suit the shortest and the longest wavelength."""
        self._moho = moho
        self.end_km = float(np.clip(0.6 * wavelengths_km[1], _SHALLOWEST_END_KM, _DEEPEST_END_KM))
        crust_km = _edges_km(
            min(wavelengths_km[0] / 8, _THICKEST_CRUSTAL_KM), moho.median_km, _THICKEST_CRUSTAL_KM
        )
        mantle_km = _edges_km(8.0, self.end_km - moho.median_km, np.inf)
        self._crust_km, self._mantle_shares = crust_km, mantle_km / mantle_km[-1]
        crust_km, mantle_km = _middles(crust_km), _middles(mantle_km)
        lengths_km = np.minimum(_SURFACE_LENGTH_KM + _LENGTH_PER_KM * crust_km, _LONGEST_CRUSTAL_KM)
        places = np.cumsum(np.diff(crust_km, prepend=0) / lengths_km)
        self._root = _joined(_rough_root(places), _rough_root(mantle_km / _MANTLE_LENGTH_KM))
        self._radial_root: Floats = np.zeros((len(self._root), 0))
        if is_radial:
            roots = (
                _smooth_root(crust_km / _RADIAL_CRUST_KM),
                _smooth_root(mantle_km / _RADIAL_MANTLE_KM),
            )
            self._radial_root = _RADIAL_STD * _joined(*roots)
        self.n_values = _N_GENERAL + len(self._root) + self._radial_root.shape[1]

    def moho_km(self, values: Floats) -> Floats:
        depth_km = self._moho.median_km * np.exp(self._moho.log_std * values[:, MOHO])
        return np.asarray(np.clip(depth_km, *MOHO_KM))

    def deep_factors(self, values: Floats) -> Floats:
        """Of the velocities below the column."""
        return 1 + _DEEP_STD * values[:, DEEP_MANTLE]

    def media(self, values: Floats) -> tuple[Floats, Floats]:
        """Those of Rayleigh waves and of Love waves, for each row of values."""
        first_radial = _N_GENERAL + len(self._root)
        departures = values[:, _N_GENERAL:first_radial] @ self._root.T
        layout = self._crust_km, self._mantle_shares, self.end_km
        vertical = _media(values, self.moho_km(values), departures, *layout)
        if first_radial == self.n_values:
            return vertical, vertical
        horizontal, ratios = vertical.copy(), np.exp(values[:, first_radial:] @ self._radial_root.T)
        horizontal[..., VS_TOP : VS_BOTTOM + 1] *= ratios[..., None]
        return vertical, horizontal


def _edges_km(first_km: float, total_km: float, thickest_km: float) -> Floats:
    edges_km = [0.0]
    while edges_km[-1] < total_km:
        edges_km.append(edges_km[-1] + min(first_km + _GROWTH * edges_km[-1], thickest_km))
    return np.asarray(np.multiply(edges_km, total_km / edges_km[-1]))


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _rough_root(places: Floats) -> Floats:
    """Of an exponential correlation, which allows for interfaces."""
    return np.linalg.cholesky(np.exp(-np.abs(places[:, None] - places)))


def _smooth_root(places: Floats) -> Floats:
    """Of a Gaussian correlation, without the parts that hold under 1 % of its variance."""
    variances, shapes = np.linalg.eigh(np.exp(-((places[:, None] - places) ** 2) / 2))
    is_kept = variances > 0.01 * len(places)
    return np.asarray(shapes[:, is_kept] * np.sqrt(variances[is_kept]))


def _joined(upper: Floats, lower: Floats) -> Floats:
    return np.asarray(linalg.block_diag(upper, lower))


@compiled
def _media(
    values: Floats,
    moho_km: Floats,
    departures: Floats,
    crust_km: Floats,
    mantle_shares: Floats,
    end_km: float,
) -> Floats:
    media, n_crust = np.zeros((*departures.shape, N_COLUMNS)), len(crust_km) - 1
    for i in range(len(values)):
        own = values[i]
        slowing = _SLOWING[0] * np.exp(_SLOWING[1] * own[COVER_SLOWING])
        slowing /= 1 + slowing / _MOST_SLOWING
        cover_km = _COVER_KM[0] * np.exp(_COVER_KM[1] * own[COVER_DEPTH])
        rock_ratio, top_km = _CRUST_VP_VS + _CRUST_VP_VS_STD * own[CRUST_RATIO], 0.0
        for j in range(departures.shape[1]):
            if j < n_crust:
                # Shallow layers hardly move with the Moho, which short periods know nothing of.
                share = crust_km[j + 1] / crust_km[-1]
                bottom_km = moho_km[i] * share / (share + (1 - share) * moho_km[i] / crust_km[-1])
                middle_km = (top_km + bottom_km) / 2
                slow = slowing * np.exp(-middle_km / cover_km)
                usual_km_s = (
                    _CRUST_KM_S[0] + (_CRUST_KM_S[1] - _CRUST_KM_S[0]) * middle_km / moho_km[i]
                )
                vs = usual_km_s * np.exp(
                    (_CRUST_STD + _STD_PER_SLOWING * slow) * departures[i, j] - slow
                )
                ratio = rock_ratio
                if vs < ROCK_KM_S:
                    ratio += mudrock_excess_km_s(vs) / vs - _ROCK_EXCESS
            else:
                bottom_km = moho_km[i] + mantle_shares[j - n_crust + 1] * (end_km - moho_km[i])
                vs, ratio = _MANTLE_KM_S * np.exp(_MANTLE_STD * departures[i, j]), _MANTLE_VP_VS
            layer = media[i, j]
            layer[THICKNESS], layer[VS_TOP], layer[VS_BOTTOM] = bottom_km - top_km, vs, vs
            layer[VP_VS], top_km = ratio, bottom_km
            layer[DENSITY_TOP] = layer[DENSITY_BOTTOM] = max(
                density_from_vp(vs * ratio), 1.68 + 0.165 * vs * ratio
            )
    return media


@compiled
def vs_at(media: Floats, depth_km: Floats) -> Floats:
    """As (medium, depth), for rising depths."""
    found = np.empty((len(media), len(depth_km)))
    for i in range(len(media)):
        j, bottom_km = 0, media[i, 0, THICKNESS]
        for k in range(len(depth_km)):
            while bottom_km <= depth_km[k] and j < media.shape[1] - 1:
                j += 1
                bottom_km += media[i, j, THICKNESS]
            found[i, k] = media[i, j, VS_TOP]
    return found
