"""Models of layers in which Vs changes linearly with depth, and their receiver functions.

A model is an array with a row for each layer: thickness (km), Vs at the top and at the bottom
(km/s), and Vp/Vs. Under the last lies a half-space with that layer's bottom values.
"""

import numpy as np

from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward.propagator import descend, radial_over_vertical, workspace
from rfdb.numerics import Floats, compiled

PARAMETERS = ("thickness_km", "vs_top_km_s", "vs_bottom_km_s", "vp_vs")

# A gradient becomes steps, whose echoes ring at a frequency set by their spacing. They are made
# small, or so close that the Gaussian hardly passes it. The error is then about 0.002.
_SMALL_STEP_KM_S, _RINGING_KM_S = 0.02, 0.004
_MAX_STEPS = 40
_MOST_GRAZING = 0.99


@compiled
def _cut_into_steps(model: Floats, gauss_a: float, steps: Floats) -> int:
    """Fill rows of thickness, Vp, Vs and density with uniform layers, and count them."""
    n = 0
    for thickness_km, top, bottom, vp_vs in model:
        n_steps, sharpness = int(top != bottom), np.pi * min(top, bottom) / (2 * gauss_a)
        while 0 < n_steps < _MAX_STEPS:
            passed = np.exp(-((sharpness * n_steps / thickness_km) ** 2))
            if (abs(bottom - top) / n_steps - _SMALL_STEP_KM_S) * passed <= _RINGING_KM_S:
                break
            n_steps += 1
        # Half a step at either end keeps the contrast across each interface exact.
        for k in range(n_steps + 1):
            share = 1.0 if n_steps == 0 else (0.5 if k in (0, n_steps) else 1.0) / n_steps
            vs = top + (bottom - top) * k / max(n_steps, 1)
            steps[0, n], steps[1, n], steps[2, n] = share * thickness_km, vs * vp_vs, vs
            steps[3, n] = density_from_vp(vs * vp_vs)
            n += 1
    return n


def stepped(model: Floats, gauss_a: float) -> Layers:
    """The uniform layers that stand for a model at a Gaussian width."""
    steps = np.empty((4, len(model) * (_MAX_STEPS + 1)))
    return Layers(*steps[:, : _cut_into_steps(np.asarray(model, float), gauss_a, steps)])


def prf_spectra(
    models: Floats, slownesses_s_km: Floats, gauss_a: float, omega_step: float, n_frequencies: int
) -> Floats:
    """Unfiltered R/Z as (model, slowness, real or imaginary, frequency), in single precision.

    NaN where P cannot cross a model.
    """
    out = np.empty((len(models), len(slownesses_s_km), 2, n_frequencies), np.float32)
    room = workspace(n_frequencies, np.float32)
    _fill_p_spectra(np.ascontiguousarray(models), slownesses_s_km, gauss_a, omega_step, *room, out)
    return out


@compiled
def _fill_p_spectra(
    models: Floats,
    slownesses_s_km: Floats,
    gauss_a: float,
    omega_step: float,
    state: Floats,
    turns: Floats,
    out: Floats,
) -> None:
    steps = np.empty((4, models.shape[1] * (_MAX_STEPS + 1)))
    for i in range(len(models)):
        n = _cut_into_steps(models[i], gauss_a, steps)
        for j, p in enumerate(slownesses_s_km):
            if not p * steps[1, :n].max() < 0.9999:
                out[i, j] = np.nan
                continue
            descend(
                steps[0, :n], steps[1, :n], steps[2, :n], steps[3, :n], p, omega_step, state, turns
            )
            radial_over_vertical(state, np.sqrt(1 / steps[2, n - 1] ** 2 - p * p), out[i, j])


def srf_spectra(
    models: Floats,
    slownesses_s_km: Floats,
    angles_rad: Floats,
    gauss_a: float,
    omega_step: float,
    n_frequencies: int,
) -> Floats:
    """The same for L/Q, reversed in time, with an angle of incidence for each slowness."""
    out = np.empty((len(models), len(slownesses_s_km), 2, n_frequencies), np.float32)
    room = workspace(n_frequencies, np.float32)
    models = np.ascontiguousarray(models)
    _fill_s_spectra(models, slownesses_s_km, angles_rad, gauss_a, omega_step, *room, out)
    return out


@compiled
def _fill_s_spectra(
    models: Floats,
    slownesses_s_km: Floats,
    angles_rad: Floats,
    gauss_a: float,
    omega_step: float,
    state: Floats,
    turns: Floats,
    out: Floats,
) -> None:
    """The motion is that which has no P coming up through the half-space."""
    steps = np.empty((4, models.shape[1] * (_MAX_STEPS + 1)))
    for i in range(len(models)):
        n = _cut_into_steps(models[i], gauss_a, steps)
        for j, p in enumerate(slownesses_s_km):
            # A layer too fast for P is held just short of that, and not ruled out by one ray.
            vp = np.minimum(steps[1, :n], _MOST_GRAZING / p)
            descend(steps[0, :n], vp, steps[2, :n], steps[3, :n], p, omega_step, state, turns)
            over_qp = 1 / np.sqrt(1 / vp[-1] ** 2 - p * p)
            cosine, sine = np.cos(angles_rad[j]), np.sin(angles_rad[j])
            for k in range(out.shape[3]):
                z = complex(state[1, k] * over_qp, state[0, k])
                r = complex(state[4, k], -state[5, k] * over_qp)
                q = z * sine - r * cosine
                ratio = (z * cosine + r * sine).conjugate() * q * (1 / (q.real**2 + q.imag**2))
                out[i, j, 0, k], out[i, j, 1, k] = ratio.real, ratio.imag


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
