"""A station's dispersion curves, and their prediction for a model of a spherical Earth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.earth.models import Layers, VelocityProfile, density_from_vp
from rfdb.forward.dispersion import Wave, dispersion, flattened
from rfdb.numerics import Floats

# Periods within this ratio sample the same structure, so they are not independent data.
_PERIOD_RATIO = 1.12
_DEEP_EDGES_KM = np.array([*range(110, 661, 50), *range(780, 2800, 150)], float)
_MERGED_AT_KM = 660.0
# The fundamental mode is negligible below a depth of one wavelength at this velocity.
_REACH_KM_S = 5.0


@dataclass(frozen=True)
class Curve:
    """The fundamental-mode dispersion curve at one place. An unknown error is NaN."""

    wave: Wave
    group: bool
    period_s: Floats
    velocity_km_s: Floats
    std_km_s: Floats

    def thinned(self, least_error: float, usual_error: float) -> "Curve":
        """Average neighbouring periods with weights. Both errors are fractions of the velocity."""
        std = np.where(self.std_km_s > 0, self.std_km_s, usual_error * self.velocity_km_s)
        weights = np.maximum(std, least_error * self.velocity_km_s) ** -2.0
        bins, first_s = np.empty(len(std), int), 0.0
        n_bins = 0
        for point in np.argsort(self.period_s):
            if self.period_s[point] >= _PERIOD_RATIO * first_s:
                n_bins, first_s = n_bins + 1, self.period_s[point]
            bins[point] = n_bins - 1
        totals = np.bincount(bins, weights)
        period_s, velocity_km_s = (
            np.bincount(bins, weights * values) / totals
            for values in (self.period_s, self.velocity_km_s)
        )
        errors = np.maximum(totals**-0.5, least_error * velocity_km_s)
        return Curve(self.wave, self.group, period_s, velocity_km_s, errors)


def predicted_km_s(
    model: Floats, curves: Sequence[Curve], below: VelocityProfile, spherical: bool
) -> Floats:
    """Predict all curves, concatenated, for gradient layers that merge into `below` at depth."""
    thickness_km, top, bottom, vp_vs = np.repeat(model[model[:, 0] > 0], 2, axis=0).T
    vs = top + (bottom - top) * np.resize([0.25, 0.75], len(top))
    end_km, reach_km = model[:, 0].sum(), _REACH_KM_S * max(c.period_s.max() for c in curves)
    deep_km = _DEEP_EDGES_KM[(end_km + 10 < _DEEP_EDGES_KM)]
    edges_km = np.append(end_km, deep_km[: np.searchsorted(deep_km, reach_km) + 1])
    middle_km = (edges_km[:-1] + edges_km[1:]) / 2
    fading = np.interp(middle_km, [end_km, max(_MERGED_AT_KM, end_km + 1)], [1, 0])
    deep_vp, deep_vs = (
        deep + fading * (last - at_end)
        for deep, at_end, last in zip(
            below.at(middle_km),
            below.at(edges_km[:1] + 0.01),
            (bottom[-1] * vp_vs[-1], bottom[-1]),
            strict=True,
        )
    )
    vp = np.append(vs * vp_vs, deep_vp)
    layers = Layers(
        np.append(thickness_km / 2, np.diff(edges_km)),
        vp,
        np.append(vs, deep_vs),
        density_from_vp(vp),
    )
    return np.concatenate(
        [
            dispersion(
                flattened(layers, c.wave) if spherical else layers, c.period_s, c.wave, c.group
            )
            for c in curves
        ]
    )
