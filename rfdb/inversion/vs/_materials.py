"""Density and attenuation of sediment, ice and rock, where the user gives neither."""

import numpy as np

from rfdb.earth.models import density_from_vp
from rfdb.forward._media import DENSITY_BOTTOM, DENSITY_TOP, INVERSE_Q, N_COLUMNS
from rfdb.numerics import Floats, compiled, inlined

ROCK_KM_S = 3.0
"""What is slower, and lies at the top, is the cover."""
ICE_VS_KM_S, ICE_VP_KM_S = (1.85, 2.02), (3.72, 3.98)
N_LOSSES = 2
"""The first nuisances: the log of the attenuation in the cover and in the crust, standardised."""

_ICE_DENSITY_G_CM3, _ICE_Q, _CRUST_Q = 0.92, 200.0, 400.0
MANTLE_KM_S = 4.15


@compiled
def mudrock_excess_km_s(vs_km_s: Floats) -> Floats:
    """Vp less Vs. It follows the mudrock line in soft sediment, and joins rock at `ROCK_KM_S`."""
    return 1.36 + vs_km_s * (0.16 + 0.04 * vs_km_s)


@inlined
def is_ice(vs_km_s: float, vp_km_s: float) -> bool:
    return ICE_VS_KM_S[0] < vs_km_s < ICE_VS_KM_S[1] and ICE_VP_KM_S[0] < vp_km_s < ICE_VP_KM_S[1]


@compiled
def natural_media(models: Floats, nuisances: Floats, may_have_ice: bool) -> Floats:
    """Models as (model, layer, 4) become media. The crust's loss stands for its scattering too."""
    media = np.empty((models.shape[0], models.shape[1], N_COLUMNS))
    for i in range(len(models)):
        cover_loss, crust_loss = np.exp(0.8 * nuisances[i, 0]), np.exp(nuisances[i, 1]) / _CRUST_Q
        for j in range(models.shape[1]):
            for column in range(4):
                media[i, j, column] = models[i, j, column]
            top, bottom, vp_vs = models[i, j, 1], models[i, j, 2], models[i, j, 3]
            # Sediments are denser than the line of crystalline rocks would make them.
            for column, vp in ((DENSITY_TOP, top * vp_vs), (DENSITY_BOTTOM, bottom * vp_vs)):
                media[i, j, column] = max(density_from_vp(vp), 1.68 + 0.165 * vp)
            vs = (top + bottom) / 2
            loss = cover_loss / (15 + 35 * vs) if vs < ROCK_KM_S else crust_loss
            media[i, j, INVERSE_Q] = loss * (vs < MANTLE_KM_S)
            if may_have_ice and j == 0 and is_ice(vs, vs * vp_vs):
                media[i, j, DENSITY_TOP] = media[i, j, DENSITY_BOTTOM] = _ICE_DENSITY_G_CM3
                media[i, j, INVERSE_Q] = 1 / _ICE_Q
    return media
