"""Models of layers in which Vs changes linearly with depth, and their receiver functions.

A model is an array with a row for each layer: thickness (km), Vs at the top and at the bottom
(km/s), and Vp/Vs. Under the last lies a half-space with that layer's bottom values.
"""

import numpy as np

from rfdb.earth.models import Layers
from rfdb.forward._media import elastic_media, layers_of
from rfdb.forward._ratios import frequency_table, ratio_spectra
from rfdb.numerics import Floats, compiled

PARAMETERS = ("thickness_km", "vs_top_km_s", "vs_bottom_km_s", "vp_vs")


def stepped(model: Floats, gauss_a: float) -> Layers:
    """The uniform layers that stand for a model at a Gaussian width."""
    return layers_of(elastic_media(np.asarray(model, float)[None])[0], gauss_a)


def prf_spectra(
    models: Floats, slownesses_s_km: Floats, gauss_a: float, omega_step: float, n_frequencies: int
) -> Floats:
    """Unfiltered R/Z as (model, slowness, real or imaginary, frequency), in single precision.

    NaN where P cannot cross a model.
    """
    return _spectra(models, slownesses_s_km, np.empty(0), gauss_a, omega_step, n_frequencies)


def srf_spectra(
    models: Floats,
    slownesses_s_km: Floats,
    angles_rad: Floats,
    gauss_a: float,
    omega_step: float,
    n_frequencies: int,
) -> Floats:
    """The same for L/Q, reversed in time, with an angle of incidence for each slowness."""
    return _spectra(models, slownesses_s_km, angles_rad, gauss_a, omega_step, n_frequencies)


def _spectra(
    models: Floats,
    slownesses_s_km: Floats,
    angles_rad: Floats,
    gauss_a: float,
    omega_step: float,
    n_frequencies: int,
) -> Floats:
    media, table = elastic_media(models), frequency_table(omega_step, n_frequencies)
    spectra = ratio_spectra(media, slownesses_s_km, angles_rad, float(gauss_a), 0.0, table)
    return np.ascontiguousarray(spectra.swapaxes(0, 1)[..., :n_frequencies])


def layer_top_km(models: Floats, layer: int) -> Floats:
    """Depth to a layer, counted from 1, in models that are flattened along their last axis."""
    return np.asarray(models[..., : 4 * (layer - 1) : 4].sum(axis=-1))


@compiled
def vs_at(models: Floats, depth_km: Floats) -> Floats:
    """Vs of each model at rising depths: (model, depth). An interface has the Vs below it."""
    vs = np.empty((len(models), len(depth_km)), np.float32)
    for i in range(len(models)):
        layer, top_km = 0, 0.0
        for j, depth in enumerate(depth_km):
            while layer < models.shape[1] and depth >= top_km + models[i, layer, 0]:
                layer, top_km = layer + 1, top_km + models[i, layer, 0]
            if layer == models.shape[1]:
                vs[i, j] = models[i, -1, 2]
            else:
                thickness_km, top, bottom, _ = models[i, layer]
                vs[i, j] = top + (bottom - top) * (depth - top_km) / thickness_km
    return vs
