"""A station's dispersion curves, and their prediction for a model of a spherical Earth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.earth.models import VelocityProfile
from rfdb.forward._media import elastic_media
from rfdb.forward.dispersion import Wave
from rfdb.inversion.joint._prediction import Predictor
from rfdb.numerics import Floats

# Periods within this ratio sample the same structure, so they are not independent data.
_PERIOD_RATIO = 1.12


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
    predictor = Predictor(curves, below, spherical, float(model[:, 0].sum()))
    return np.asarray(predictor.velocities_km_s(elastic_media(model[None]), np.ones(1))[0])
