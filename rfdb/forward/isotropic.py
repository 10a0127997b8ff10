"""The free-surface response of flat isotropic layers to a plane P or SV wave.

Z is up and R points away from the source. The incident wave has unit displacement and a positive
R component. Time zero is the direct arrival, and a spike of amplitude A appears as A exp(-a²t²).
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from rfdb.earth.models import Layers
from rfdb.forward._anelastic import anelastic_spectra
from rfdb.forward.propagator import _LANES, propagate
from rfdb.forward.reflectivity import reflect, vertical_slowness
from rfdb.forward.sampling import TimeAxis, sample
from rfdb.numerics import Complexes, Floats, compiled

Incident = Literal["P", "SV"]


@dataclass(frozen=True)
class Synthetic:
    time_s: Floats
    z: Floats
    r: Floats
    rf: Floats
    """R/Z for P; Z/R for SV, neither reversed in time nor in sign."""
    unsettled: tuple[str, ...] = ()
    """Traces that ring on for ever, as Z/R does when P is evanescent in the half-space."""


def check_slowness(slowness_s_km: float, incident: Incident, half_space_km_s: float) -> None:
    if not 0 <= slowness_s_km < 1 / half_space_km_s:
        raise ValueError(
            f"no {incident} wave rises through the half-space at {slowness_s_km:g} s/km: the "
            f"slowness must lie between 0 and {1 / half_space_km_s:.4f} s/km "
            "(divide s/° by 111.19)"
        )


def surface_spectra(
    layers: Layers, slowness_s_km: float, incident: Incident, omega_step: float, n_frequencies: int
) -> tuple[Complexes, Complexes]:
    """Unfiltered Z and R at ω = 0, omega_step, ... (rad/s), with every reverberation."""
    z, r, _ = _spectra(layers, slowness_s_km, incident, omega_step, n_frequencies)
    return z, r


def _spectra(
    layers: Layers, slowness_s_km: float, incident: Incident, omega_step: float, n_frequencies: int
) -> Complexes:
    """Z, R and the receiver function."""
    velocity_km_s = layers.vp_km_s if incident == "P" else layers.vs_km_s
    check_slowness(slowness_s_km, incident, float(velocity_km_s[-1]))
    if layers.q_s is None and slowness_s_km * max(layers.vp_km_s.tolist()) < 0.9999:
        return _propagated(
            layers.thickness_km,
            layers.vp_km_s,
            layers.vs_km_s,
            layers.rho_g_cm3,
            float(slowness_s_km),  # an integer would be compiled for separately
            incident == "P",
            omega_step,
            n_frequencies,
        )
    # Propagators overflow where a wave is evanescent; the slower recursion does not.
    omega = omega_step * np.arange(n_frequencies)
    recursion = reflect if layers.q_s is None else anelastic_spectra
    z, r = recursion(layers, slowness_s_km, incident == "P", omega)
    legs_s = layers.thickness_km * vertical_slowness(velocity_km_s, slowness_s_km).real
    advance = np.exp(1j * omega * legs_s[:-1].sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([z * advance, r * advance, r / z if incident == "P" else z / r])


@compiled
def _propagated(
    thickness_km: Floats,
    vp: Floats,
    vs: Floats,
    rho: Floats,
    p: float,
    incident_p: bool,
    omega_step: float,
    n_frequencies: int,
) -> Complexes:
    state = np.empty((8, _LANES * -(-n_frequencies // _LANES)))
    turns = np.empty((4, state.shape[1]))
    z, r = propagate(thickness_km, vp, vs, rho, p, incident_p, omega_step, state, turns)
    spectra = np.empty((3, n_frequencies), np.complex128)
    for k in range(n_frequencies):
        above, below = (r[k], z[k]) if incident_p else (z[k], r[k])
        ratio = above * below.conjugate() * (1 / (below.real**2 + below.imag**2))
        spectra[0, k], spectra[1, k], spectra[2, k] = z[k], r[k], ratio
    return spectra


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
    """Compute the seismograms and the receiver function of a plane wave under flat layers.

    The response includes all conversions and reverberations. It is computed with the
    Thomson-Haskell propagator, or with reflection matrices if a wave is evanescent or the layers
    attenuate. The incident wave has unit displacement, and time zero is the direct arrival.

    Args:
        layers: The isotropic model.
        slowness_s_km: The horizontal slowness in s/km. Divide a value in s/° by 111.19.
        gauss_a: The width a of the Gaussian filter exp(-ω²/4a²), in rad/s. A spike of amplitude A
            appears as A exp(-a²t²).
        dt_s: The sampling interval in s.
        start_s: The time of the first sample in s.
        end_s: The time in s up to which samples are computed.
        incident: The incident wave, "P" or "SV".
        n_fft: The length of the Fourier transform in samples. By default it is increased until the
            wrap-around of late reverberations is negligible.

    Returns:
        The times `time_s` in s, the displacements `z` (up) and `r` (away from the source), and the
        receiver function `rf`. That is R/Z for P, and Z/R for SV with no reversal of time or sign.
        `unsettled` names any traces that still have wrap-around at the longest transform.

    Raises:
        ValueError: If the incident wave cannot travel in the half-space at this slowness, or the
            sampling is not valid.
    """
    spectra = partial(_spectra, layers, slowness_s_km, incident)
    axis = TimeAxis(gauss_a, dt_s, start_s, end_s)
    traces, unsettled = sample(spectra, ("z", "r", "rf"), layers, axis, n_fft)
    return Synthetic(axis.time_s, traces[0], traces[1], traces[2], unsettled)
