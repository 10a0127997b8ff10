"""The crust's mean Vp. Times cannot give it, but the sizes of the arrivals say a little."""

from dataclasses import dataclass

import numpy as np

from rfdb.inversion._moho.continuation import DEPTH, STEP, VP_VS
from rfdb.numerics import Floats
from rfdb.receiver.hk import _DEPTH_PER_VP

_MANTLE_VS_KM_S = 4.5
# The errors of `vp_from_amplitudes_km_s`: from gradients and the mantle's Vs, and from noise if
# the conversions are one standard error in size.
_MODEL_STD_KM_S, _NOISE_STD_KM_S = 0.18, 1.6


@dataclass(frozen=True)
class CrustalVp:
    assumed_km_s: float
    """That for which the likelihoods were made."""
    mean_km_s: float
    std_km_s: float

    def updated(self, measured_km_s: float, significance: float) -> "CrustalVp":
        """With the value from amplitudes, which counts for no more than two standard errors."""
        measured_std_km_s = float(np.hypot(_MODEL_STD_KM_S, _NOISE_STD_KM_S / significance))
        total_km_s = float(np.hypot(self.std_km_s, measured_std_km_s))
        change_km_s = float(
            np.clip(measured_km_s - self.mean_km_s, -2 * total_km_s, 2 * total_km_s)
        )
        mean_km_s = self.mean_km_s + change_km_s * (self.std_km_s / total_km_s) ** 2
        return CrustalVp(
            self.assumed_km_s, mean_km_s, self.std_km_s * measured_std_km_s / total_km_s
        )

    @property
    def stretch(self) -> float:
        """The crust's thickness over that for the assumed Vp."""
        return float((self.mean_km_s / self.assumed_km_s) ** _DEPTH_PER_VP)

    @property
    def relative_thickness_std(self) -> float:
        return _DEPTH_PER_VP * self.std_km_s / self.mean_km_s


def vp_from_amplitudes_km_s(basement_vs_km_s: float, interfaces: Floats) -> float:
    """Vp/Vs times the mean Vs. The Moho is the first interface.

    Vs is counted down from the basement, whose value the direct P gives, and up from a usual
    mantle. Gradients, which convert little, bias the two counts in opposite ways.
    """
    moho = interfaces[0]
    inside = interfaces[interfaces[:, DEPTH] < moho[DEPTH]]
    shares_above = inside[:, DEPTH] / moho[DEPTH]
    from_top_km_s = basement_vs_km_s + inside[:, STEP] @ (1 - shares_above)
    from_below_km_s = _MANTLE_VS_KM_S - moho[STEP] - inside[:, STEP] @ shares_above
    return float(moho[VP_VS] * (from_top_km_s + from_below_km_s) / 2)
