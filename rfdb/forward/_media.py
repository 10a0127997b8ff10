"""Gradient layers with their density and attenuation, and the uniform steps that stand for them.

A medium has a row for each layer. Its first four columns are those of a model of `gradients`.
"""

import numpy as np

from rfdb.earth.models import Layers, density_from_vp
from rfdb.numerics import Floats, compiled, inlined

N_COLUMNS = 7
THICKNESS, VS_TOP, VS_BOTTOM, VP_VS, DENSITY_TOP, DENSITY_BOTTOM, INVERSE_Q = range(N_COLUMNS)
# Steps are stored as rows of thickness, Vp, Vs, density and 1/Qs.
N_STEP_ROWS = 5
MAX_STEPS = 41
P_PER_S_LOSS = 4 / 9

# A gradient becomes steps, whose echoes ring at a frequency set by their spacing. They are made
# small, or so close that the Gaussian hardly passes it. The error is then about 0.002.
_SMALL_STEP_KM_S, _RINGING_KM_S = 0.02, 0.004


@compiled
def elastic_media(models: Floats) -> Floats:
    """Models as (model, layer, 4) become media with the usual density and no attenuation."""
    media = np.zeros((models.shape[0], models.shape[1], N_COLUMNS))
    for i in range(len(models)):
        for j in range(models.shape[1]):
            for column in range(4):
                media[i, j, column] = models[i, j, column]
            vp_vs = media[i, j, VP_VS]
            media[i, j, DENSITY_TOP] = density_from_vp(media[i, j, VS_TOP] * vp_vs)
            media[i, j, DENSITY_BOTTOM] = density_from_vp(media[i, j, VS_BOTTOM] * vp_vs)
    return media


@inlined
def fill_step(layer: Floats, depth_share: float, share: float, steps: Floats, n: int) -> None:
    """Step n gets a share of the layer's thickness, and its values at a share of its depth."""
    vs = layer[VS_TOP] + (layer[VS_BOTTOM] - layer[VS_TOP]) * depth_share
    steps[0, n], steps[1, n], steps[2, n] = share * layer[THICKNESS], vs * layer[VP_VS], vs
    steps[3, n] = layer[DENSITY_TOP] + (layer[DENSITY_BOTTOM] - layer[DENSITY_TOP]) * depth_share
    steps[4, n] = layer[INVERSE_Q]


@inlined
def cut_into_steps(medium: Floats, gauss_a: float, steps: Floats) -> int:
    """Fill `steps` with uniform layers, and count them. The last is the half-space."""
    n = 0
    for number in range(len(medium)):
        layer = medium[number]
        thickness_km, top, bottom = layer[THICKNESS], layer[VS_TOP], layer[VS_BOTTOM]
        if thickness_km == 0 and number < len(medium) - 1:
            continue
        n_steps, sharpness = int(top != bottom), np.pi * min(top, bottom) / (2 * gauss_a)
        while 0 < n_steps < MAX_STEPS - 1:
            excess_km_s = abs(bottom - top) / n_steps - _SMALL_STEP_KM_S
            # The share that the Gaussian passes, exp(-x), is at most this.
            x = (sharpness * n_steps / thickness_km) ** 2
            if excess_km_s <= _RINGING_KM_S * (1 + x * (1 + x * (0.5 + x / 6))):
                break
            n_steps += 1
        # Half a step at either end keeps the contrast across each interface exact.
        for k in range(n_steps + 1):
            share = 1.0 if n_steps == 0 else (0.5 if k in (0, n_steps) else 1.0) / n_steps
            fill_step(layer, k / max(n_steps, 1), share, steps, n)
            n += 1
    return n


def layers_of(medium: Floats, gauss_a: float) -> Layers:
    """The uniform layers that stand for a medium at a Gaussian width."""
    steps = np.empty((N_STEP_ROWS, len(medium) * MAX_STEPS))
    thickness_km, vp, vs, rho, inverse_q = steps[:, : cut_into_steps(medium, float(gauss_a), steps)]
    if not inverse_q.any():
        return Layers(thickness_km, vp, vs, rho)
    with np.errstate(divide="ignore"):
        return Layers(thickness_km, vp, vs, rho, 1 / (P_PER_S_LOSS * inverse_q), 1 / inverse_q)
