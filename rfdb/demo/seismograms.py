"""Synthetic teleseismic P records: an earthquake's wavelet, a layered crust and ambient noise."""

import numpy as np
from scipy import fft

from rfdb.earth.models import Layers, OrientedLayers
from rfdb.forward.isotropic import surface_spectra
from rfdb.forward.oriented import full_wave
from rfdb.numerics import Complexes, Floats

DT_S = 0.05
LEAD_S = 70.0

_N_SAMPLES, _N_FFT = 3800, 8192
_OMEGA = 2 * np.pi * fft.rfftfreq(_N_FFT, DT_S)
_T_STAR_S = 0.7
_NOISE_COUNTS = 100.0


def source_spectrum(magnitude: float, depth_km: float, rng: np.random.Generator) -> Complexes:
    """Ground velocity of a few sub-events with their depth phases, attenuated by the mantle."""

    def spikes(times_s: Floats, amplitudes: Floats) -> Complexes:
        return np.asarray(np.exp(-1j * np.outer(_OMEGA, times_s)) @ amplitudes)

    duration_s = 2.5 * 10 ** (0.5 * (magnitude - 5.5))
    rupture = spikes(np.append(0.0, rng.uniform(0, duration_s, 4)), np.append(1.0, rng.random(4)))
    pulse = 1j * _OMEGA / (1 + 1j * _OMEGA * duration_s / 12) ** 2
    delays_s = np.minimum(depth_km * np.array([0, 0.26, 0.38]), 200)
    depth_phases = spikes(delays_s, np.append(1.0, rng.uniform(-0.6, 0.6, 2)))
    # Attenuation with the dispersion that keeps it causal.
    dispersion = 1j * np.log(np.maximum(_OMEGA, 1e-9) / 60) / np.pi
    attenuation = np.exp(_OMEGA * _T_STAR_S * (dispersion - 0.5))
    spectrum = rupture * pulse * depth_phases * attenuation * np.exp(-1j * _OMEGA * LEAD_S)
    peak_counts = 6 * _NOISE_COUNTS * 10 ** (0.8 * (magnitude - 5.5))
    return np.asarray(spectrum * peak_counts / np.abs(fft.irfft(spectrum)).max())


def ground_motion(layers: Layers, slowness_s_km: float, source: Complexes) -> Floats:
    """Z and R, with P at `LEAD_S`."""
    response = surface_spectra(layers, slowness_s_km, "P", float(_OMEGA[1]), len(_OMEGA))
    return _recorded(np.array(response), source)


def anisotropic_motion(
    model: OrientedLayers, slowness_s_km: float, back_azimuth_deg: float, source: Complexes
) -> Floats:
    """Z, R and T."""
    ray = np.array([slowness_s_km]), np.array([back_azimuth_deg])
    return _recorded(full_wave(model, *ray, "P", float(_OMEGA[1]), len(_OMEGA))[:, 0], source)


def _recorded(response: Complexes, source: Complexes) -> Floats:
    return np.asarray(fft.irfft(response * source)[:, :_N_SAMPLES])


def noise(rng: np.random.Generator) -> Floats:
    """Microseisms near 6 s over a flat floor, at a level that differs from record to record."""
    shape = 0.1 + np.exp(-2 * np.log(np.maximum(_OMEGA, 1e-9) * 6 / (2 * np.pi)) ** 2)
    samples = fft.irfft(fft.rfft(rng.normal(size=_N_FFT)) * shape)[:_N_SAMPLES]
    return np.asarray(samples * _NOISE_COUNTS * rng.lognormal(0, 0.3) / samples.std())
