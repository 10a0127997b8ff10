"""Warnings about the best model of an anisotropic inversion."""

import numpy as np

from rfdb.inversion.aniso.misfit import AnisoMisfit
from rfdb.inversion.aniso.space import PARAMETERS, AnisoSpace
from rfdb.numerics import Floats

_POOR_CORRELATION, _POOR_AZIMUTHAL_FIT_PERCENT = 0.6, 25.0
_MISORIENTATION_DEG = 7.0
_WRAP_AROUND = 0.03


def fit_warnings(correlation: float, azimuthal_fit_percent: float | None) -> list[str]:
    """Warn of a poor fit. `azimuthal_fit_percent` is None if no anisotropy is significant."""
    warnings = []
    if not correlation >= _POOR_CORRELATION:
        warnings.append(f"the best model fits badly: correlation {correlation:.2f}")
    if azimuthal_fit_percent is not None and azimuthal_fit_percent < _POOR_AZIMUTHAL_FIT_PERCENT:
        warnings.append(
            f"the model explains only {azimuthal_fit_percent:.0f} % of the variation with "
            "back-azimuth, so unless the rest is noise, dip or scattering may pass for anisotropy"
        )
    return warnings


def model_warnings(
    misfit: AnisoMisfit, space: AnisoSpace, best: Floats, predicted: Floats
) -> list[str]:
    """Warn of parameters at a bound, of wrap-around, and of a misoriented sensor.

    `predicted` is the best model's synthetic, computed with a longer transform than in the search.
    """
    warnings = []
    if bounded := [
        f"{name} (layer {', '.join(map(str, np.flatnonzero(layers) + 1))})"
        for name, layers in zip(PARAMETERS, space.at_bound(best).T, strict=True)
        if layers.any()
    ]:
        warnings.append(f"the best model is at a bound of {', '.join(bounded)}")
    wrapped = np.abs(misfit.predicted(best[None]) - predicted).max()
    if not wrapped <= _WRAP_AROUND * np.abs(predicted).max():
        warnings.append(
            "the best model rings for longer than the search can model; lengthen window_s"
        )
    # A misoriented sensor puts a copy of the radial on the transverse at every back-azimuth.
    radial, left = misfit.observed[:, 0], (misfit.observed - predicted)[:, 1]
    products = np.sum([radial * left, radial**2], axis=2) @ misfit.stacks.weights
    if abs(turn_deg := np.degrees(np.arctan2(*products))) > _MISORIENTATION_DEG:
        warnings.append(
            f"T holds a copy of R, as if the sensor were turned by {abs(turn_deg):.0f}°; "
            "check its azimuths"
        )
    return warnings
