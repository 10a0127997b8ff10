"""The default anisotropic search space, around an isotropic model."""

import numpy as np
from pydantic import Field

from rfdb.errors import Rejected
from rfdb.inversion.aniso.space import LIMITS, AnisoLayerRanges
from rfdb.inversion.sampling.space import Range
from rfdb.numerics import Floats
from rfdb.parameters import Parameters

_ABSENT_S = 0.02
_VP_VS_REACH = 0.05


class StartSettings(Parameters):
    aniso_percent: Range = (0.0, 20.0)
    """Without layers: the range of peak-to-peak anisotropy in the crust. Negative values mean a
    slow axis."""
    vs_reach_percent: float = Field(5.0, ge=0, le=30)
    """Without layers: Vs is searched within this percentage of the invert-vs model's value."""
    thickness_reach_percent: float = Field(20.0, ge=0, le=90)
    """Without layers: each thickness is searched within this percentage of that model's value."""
    vp_vs: Range | None = None
    """Without layers: the range of Vp/Vs. Default: within 0.05 of the invert-vs model's value."""
    min_aniso_thickness_km: float = Field(5.0, ge=0)
    """Without layers: layers of the invert-vs model that are thinner than this stay isotropic."""


def layers_around(
    model: Floats, mantle_layer: int, settings: StartSettings
) -> tuple[list[AnisoLayerRanges], int]:
    """Return ranges of uniform layers around a gradient model, and the mantle layer's number.

    The last layer becomes the half-space, and only the crust is anisotropic.
    """

    def around(name: str, value: float, reach: float) -> tuple[float, float]:
        least, most = LIMITS[name]
        value = min(max(value, least), most)
        return max(value - reach, least), min(value + reach, most)

    layers, n_crustal = [], 0
    for number, (thickness_km, top, bottom, vp_vs) in enumerate(model.tolist(), 1):
        is_last, is_crust = number == len(model), number < mantle_layer
        if thickness_km < _ABSENT_S * (top + bottom) / 2 and not is_last:
            continue
        # The harmonic mean preserves the vertical S travel time through the layer.
        vs_km_s = top if is_last else float(1 / np.mean(1 / np.linspace(top, bottom, 41)[1::2]))
        is_free = is_crust and thickness_km >= settings.min_aniso_thickness_km
        ranges = {
            "thickness_km": around(
                "thickness_km", thickness_km, thickness_km * settings.thickness_reach_percent / 100
            ),
            "vs_km_s": around("vs_km_s", vs_km_s, vs_km_s * settings.vs_reach_percent / 100),
            "vp_vs": settings.vp_vs or around("vp_vs", vp_vs, _VP_VS_REACH),
            "aniso_percent": settings.aniso_percent if is_free else 0,
        }
        layers.append(AnisoLayerRanges.model_validate(ranges))
        n_crustal += is_crust
    if not any(any(layer.aniso_percent) for layer in layers):
        reason = "the invert-vs model has no layer of crust that is thick enough to be anisotropic"
        raise Rejected("search space", reason, "min_aniso_thickness_km")
    return layers, n_crustal + 1
