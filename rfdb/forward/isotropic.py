"""The free-surface response of flat isotropic layers to a plane P or SV wave.

Z is up and R points away from the source. The incident wave has unit displacement and a positive
R component. Time zero is the direct arrival, and a spike of amplitude A appears as A exp(-a²t²).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from rfdb.earth.models import Layers
from rfdb.forward.propagator import propagate, workspace
from rfdb.forward.reflectivity import reflect, vertical_slowness
from rfdb.numerics import Complexes, Floats, gaussian_response, regular_axis

Incident = Literal["P", "SV"]

# exp(-ω²/4a²) is 1e-7 at ω = 8a: higher frequencies are not computed.
PASSBAND_OMEGA_PER_A = 8.0
_MAX_TRANSFORM_LENGTH = 2**22
_MAX_DOUBLINGS = 7
_WRAP_TOLERANCE = 2e-6


@dataclass(frozen=True)
class Synthetic:
    time_s: Floats
    z: Floats
    r: Floats
    rf: Floats
    """R/Z for P; Z/R for SV, neither reversed in time nor in sign."""
    unsettled: tuple[str, ...] = ()
    """Traces that ring on for ever, as Z/R does when P is evanescent in the half-space."""


def surface_spectra(
    layers: Layers, slowness_s_km: float, incident: Incident, omega_step: float, n_frequencies: int
) -> tuple[Complexes, Complexes]:
    """Unfiltered Z and R at ω = 0, omega_step, ... (rad/s), with every reverberation."""
    velocity_km_s = layers.vp_km_s if incident == "P" else layers.vs_km_s
    if not 0 <= slowness_s_km < 1 / velocity_km_s[-1]:
        raise ValueError(
            f"no {incident} wave rises through the half-space at {slowness_s_km:g} s/km: the "
            f"slowness must lie between 0 and {1 / velocity_km_s[-1]:.4f} s/km "
            "(divide s/° by 111.19)"
        )
    if slowness_s_km * layers.vp_km_s.max() < 0.9999:
        z, r = propagate(
            layers.thickness_km,
            layers.vp_km_s,
            layers.vs_km_s,
            layers.rho_g_cm3,
            slowness_s_km,
            incident == "P",
            omega_step,
            *workspace(n_frequencies),
        )
        return z[:n_frequencies], r[:n_frequencies]
    # Propagators overflow where a wave is evanescent; the slower recursion does not.
    omega = omega_step * np.arange(n_frequencies)
    z, r = reflect(layers, slowness_s_km, incident == "P", omega)
    legs_s = layers.thickness_km * vertical_slowness(velocity_km_s, slowness_s_km).real
    advance = np.exp(1j * omega * legs_s[:-1].sum())
    return z * advance, r * advance


def synthetic(
    layers: Layers,
    slowness_s_km: float,
    *,
    gauss_a: float,
    dt_s: float,
    start_s: float,
    end_s: float,
    incident: Incident = "P",
    n_fft: int | None = None,
) -> Synthetic:
    """Seismograms and the receiver function from `start_s` to `end_s`.

    Reverberations that outlast the transform wrap around. It is lengthened until they no longer
    matter, unless `n_fft` fixes its length in samples.
    """
    if not (gauss_a > 0 and dt_s > 0 and end_s >= start_s):
        raise ValueError("the Gaussian and dt must be positive, and the end not before the start")
    # Sampling finely enough for the whole passband keeps coarse output free of aliasing.
    oversampling = int(np.ceil(PASSBAND_OMEGA_PER_A * gauss_a * dt_s / np.pi))
    span_s = max(end_s, 0) - min(start_s, 0)
    if not 4 * (span_s / dt_s) * oversampling < _MAX_TRANSFORM_LENGTH:
        raise ValueError("too many samples: shorten the window, or lower the Gaussian or the rate")
    time_s = regular_axis(start_s, end_s, dt_s)

    def traces(length: int) -> Floats:
        omega_step = 2 * np.pi / (length * dt_s)
        n_frequencies = int(PASSBAND_OMEGA_PER_A * gauss_a / omega_step) + 1
        z, r = surface_spectra(layers, slowness_s_km, incident, omega_step, n_frequencies)
        omega = omega_step * np.arange(n_frequencies)
        shaping = gaussian_response(omega, gauss_a, dt_s / oversampling)
        spectra = np.array([z, r, r / z if incident == "P" else z / r])
        spectra *= shaping * np.exp(1j * start_s * omega)
        fine: Floats = fft.irfft(spectra, length * oversampling)
        return fine[:, : len(time_s) * oversampling : oversampling]

    if n_fft is not None:
        if n_fft < len(time_s):
            raise ValueError("n_fft must be at least the number of output samples")
        z, r, rf = traces(n_fft)
        return Synthetic(time_s, z, r, rf)

    # Arrivals can wrap to the same place at two lengths; starting long rules that out.
    two_way_s = 2 * float(np.sum(layers.thickness_km[:-1] / layers.vs_km_s[:-1]))
    length = fft.next_fast_len(int((2 * span_s + 4 * two_way_s + 20 / gauss_a) / dt_s) + 2, True)
    current = traces(length)
    for _ in range(_MAX_DOUBLINGS):
        length *= 2
        previous, current = current, traces(length)
        changes = np.abs(current - previous).max(axis=1) / np.abs(current).max()
        if changes.max() < _WRAP_TOLERANCE or 2 * length * oversampling > _MAX_TRANSFORM_LENGTH:
            break
    unsettled = tuple(
        name for name, change in zip(("z", "r", "rf"), changes, strict=True) if not change < 1e-3
    )
    return Synthetic(time_s, current[0], current[1], current[2], unsettled)
