"""Synthetic teleseismic S records: an earthquake's wavelet, a lithosphere and noise."""

import numpy as np
from scipy import fft

from rfdb.earth.models import Layers, density_from_vp
from rfdb.forward.isotropic import surface_spectra
from rfdb.numerics import Complexes, Floats

DT_S = 0.2
LEAD_S = 200.0
VS_KM_S = (3.6, 4.5, 4.2)
"""Of the crust, the lid and the asthenosphere."""

_N_SAMPLES, _N_FFT = 2001, 4096
_OMEGA = 2 * np.pi * fft.rfftfreq(_N_FFT, DT_S)
_T_STAR_S = 3.0


def lithosphere(moho_km: float, crust_vp_vs: float, lab_km: float, mantle_vp_vs: float) -> Layers:
    vp_km_s = np.multiply(VS_KM_S, [crust_vp_vs, mantle_vp_vs, mantle_vp_vs])
    thickness_km = np.array([moho_km, lab_km - moho_km, 0])
    return Layers(thickness_km, vp_km_s, np.array(VS_KM_S), density_from_vp(vp_km_s))


def s_source(rng: np.random.Generator) -> Complexes:
    """Ground velocity of four sub-events, attenuated, and a second or so off the predicted time."""
    times_s = LEAD_S + rng.normal() + np.append(0, rng.uniform(0, 12, 3))
    rupture = np.exp(-1j * np.outer(_OMEGA, times_s)) @ np.append(1, rng.uniform(-0.6, 0.6, 3))
    return np.asarray(rupture * 1j * _OMEGA * np.exp(-_OMEGA * _T_STAR_S / 2))


def s_record(
    layers: Layers,
    slowness_s_km: float,
    back_azimuth_deg: float,
    source: Complexes,
    noise: float,
    rng: np.random.Generator,
) -> Floats:
    """Z, N and E. `noise`, in the band of the signal, is a share of the radial's peak."""
    response = surface_spectra(layers, slowness_s_km, "SV", float(_OMEGA[1]), len(_OMEGA))
    up, radial = fft.irfft(np.array(response) * source)
    turn = np.radians(back_azimuth_deg)
    motion = np.array([up, -radial * np.cos(turn), -radial * np.sin(turn)]) / np.abs(radial).max()
    shape = np.exp(-((_OMEGA / 1.5) ** 2)) * _OMEGA / (_OMEGA + 0.1)
    ambient = fft.irfft(fft.rfft(rng.normal(size=(3, _N_FFT))) * shape)
    return np.asarray(motion + noise * ambient / ambient.std())[:, :_N_SAMPLES]
