"""Checks whether a dipping interface can explain the data as well as anisotropy does.

If the Moho dips by only 5°, an inversion with flat layers can find a steep axis that seems
significant and well constrained.
"""

from dataclasses import dataclass

import numpy as np

from rfdb.inversion.aniso.misfit import AnisoMisfit
from rfdb.inversion.aniso.significance import varying_part
from rfdb.inversion.aniso.space import DIP, STRIKE
from rfdb.numerics import Floats

_STRIKES_DEG, _DIPS_DEG = range(0, 360, 15), (2, 5, 9, 14, 20)


@dataclass(frozen=True)
class DipFit:
    layer: int
    """The layer whose top dips, counted from 1."""
    strike_deg: float
    dip_deg: float
    share: float
    """The back-azimuthal variation that the dip explains, relative to what anisotropy explains."""


def best_fitting_dip(
    flat: AnisoMisfit, direct: AnisoMisfit, multiples: AnisoMisfit, isotropic: Floats, best: Floats
) -> DipFit:
    """Tilt each interface of the best isotropic model in turn, and return the best fit.

    The strike is chosen with the `direct` rays, which are fast to compute. The dip is then chosen
    with the rays that include `multiples`.
    """
    stacks = flat.stacks
    left, left_by_best = varying_part(
        stacks, flat.with_fitted_gain().residuals(np.array([isotropic, best]))
    )
    explained = max(float(np.sum(left**2) - np.sum(left_by_best**2)), 1e-12)

    def best_of(by_rays: AnisoMisfit, layer: int, planes_deg: list[tuple[float, float]]) -> DipFit:
        models = np.repeat(isotropic[None], 1 + len(planes_deg), axis=0)
        models[1:, layer, STRIKE : DIP + 1] = planes_deg
        residuals = by_rays.with_fitted_gain().residuals(models)
        signals = varying_part(stacks, np.nan_to_num(residuals[0] - residuals[1:]))
        overlap, power = np.sum(signals * left, axis=(1, 2)), np.sum(signals**2, axis=(1, 2))
        # The scale allows for dips between the grid's values, and for an inexact contrast.
        scale = np.clip(overlap / np.maximum(power, 1e-12), 0, 2)
        shares = scale * (2 * overlap - scale * power) / explained
        strike_deg, dip_deg = planes_deg[int(shares.argmax())]
        return DipFit(layer + 1, strike_deg, dip_deg, float(shares.max()))

    candidates = [DipFit(1, 0, 0, 0)]
    for layer in range(1, len(best)):
        first = best_of(direct, layer, [(strike, _DIPS_DEG[2]) for strike in _STRIKES_DEG])
        candidates.append(best_of(multiples, layer, [(first.strike_deg, dip) for dip in _DIPS_DEG]))
    return max(candidates, key=lambda fit: fit.share)
