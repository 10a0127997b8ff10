"""Three-component synthetics of layers that are anisotropic, or that dip.

The conventions are those of `isotropic`, and T is 90° clockwise from R as seen from above. Slowness
and back-azimuth are those in the half-space.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfdb.earth.models import ORIENTED_COLUMNS, OrientedLayers
from rfdb.forward.anisotropic_propagator import propagate_p
from rfdb.forward.isotropic import Incident, check_slowness, surface_spectra
from rfdb.forward.plane_waves import media_of
from rfdb.forward.rays import MAX_LOST, direct_wave, trace_rays
from rfdb.forward.reflectivity import reflect_anisotropic
from rfdb.forward.sampling import TimeAxis, sample
from rfdb.numerics import Complexes, Floats


@dataclass(frozen=True)
class Synthetics:
    """Traces are (ray, time)."""

    time_s: Floats
    z: Floats
    r: Floats
    t: Floats
    rf: Floats
    """R/Z for P; Z/R for SV, neither reversed in time nor in sign."""
    rf_t: Floats
    """T/Z for P; T/R for SV."""
    unsettled: tuple[str, ...] = ()
    """Traces that ring on for ever."""


def synthetics(
    model: OrientedLayers,
    slowness_s_km: ArrayLike,
    back_azimuth_deg: ArrayLike,
    *,
    gauss_a: float,
    dt_s: float,
    start_s: float,
    end_s: float,
    incident: Incident = "P",
    rays: bool | None = None,
    multiples: bool = False,
    n_fft: int | None = None,
) -> Synthetics:
    """Compute three-component seismograms and receiver functions of anisotropic or dipping layers.

    Flat layers get the full-wave response, with all conversions and reverberations. Dipping layers
    use ray theory (Frederiksen & Bostock 2000), with the direct wave and all its conversions. The
    incident wave has unit displacement, but under a dipping interface direct P is scaled to 1 on Z.
    Time zero is the direct P, or for SV the mean time of the two direct shear waves.

    Args:
        model: The layers.
        slowness_s_km: One or more horizontal slownesses in the half-space, in s/km.
        back_azimuth_deg: One or more back-azimuths in the half-space, in degrees clockwise from
            north. They are broadcast against the slownesses, and each pair is one ray.
        gauss_a: The width a of the Gaussian filter exp(-ω²/4a²), in rad/s.
        dt_s: The sampling interval in s.
        start_s: The time of the first sample in s.
        end_s: The time in s up to which samples are computed.
        incident: The incident wave, "P" or "SV".
        rays: True for ray theory, or False for the full-wave method. By default, ray theory is used
            only if an interface dips.
        multiples: Whether ray theory includes the first-order free-surface multiples.
        n_fft: The length of the Fourier transform in samples. By default it is increased until the
            wrap-around of late reverberations is negligible.

    Returns:
        The times `time_s` in s, and traces of the shape (ray, time). The displacements are `z`
        (up), `r` (away from the source) and `t` (90° clockwise from R, seen from above). The
        receiver functions `rf` and `rf_t` are R/Z and T/Z for P, and Z/R and T/R for SV.
        `unsettled` names any traces that still have wrap-around at the longest transform.

    Raises:
        ValueError: If no direct wave reaches the surface, there are too many rays to follow, the
            full-wave method is asked for dipping layers, or the sampling is not valid.
    """
    slowness, back_azimuth = (
        np.array(values, float).ravel()
        for values in np.broadcast_arrays(slowness_s_km, back_azimuth_deg)
    )
    if not (len(slowness) and np.isfinite(back_azimuth).all()):
        raise ValueError("there must be a slowness and a finite back-azimuth")
    by_rays = model.dips if rays is None else rays
    if by_rays and model.isotropic.q_s is not None:
        raise ValueError("rays do not attenuate; use the full-wave method, or leave Q out")

    def spectra(omega_step: float, n_frequencies: int) -> Complexes:
        request = (slowness, back_azimuth, incident, omega_step, n_frequencies)
        z, r, t = _of_rays(model, multiples, *request) if by_rays else full_wave(model, *request)
        source, converted = (z, r) if incident == "P" else (r, z)
        return np.array([z, r, t, converted / source, t / source])

    axis = TimeAxis(gauss_a, dt_s, start_s, end_s)
    names = ("z", "r", "t", "rf", "rf_t")
    (z, r, t, rf, rf_t), unsettled = sample(spectra, names, model.isotropic, axis, n_fft)
    return Synthetics(axis.time_s, z, r, t, rf, rf_t, unsettled)


def full_wave(
    model: OrientedLayers,
    slowness_s_km: Floats,
    back_azimuth_deg: Floats,
    incident: Incident,
    omega_step: float,
    n_frequencies: int,
) -> Complexes:
    """Unfiltered Z, R and T of flat layers at ω = 0, omega_step, ...: (3, ray, frequency)."""
    if model.dips:
        raise ValueError("the full-wave method needs flat layers; use rays, or set the dips to 0")
    out = np.zeros((3, len(slowness_s_km), n_frequencies), complex)
    if model.is_flat_and_isotropic:
        for ray, p in enumerate(slowness_s_km):
            out[:2, ray] = surface_spectra(model.isotropic, p, incident, omega_step, n_frequencies)
        return out
    media = _checked_media(model, slowness_s_km, incident)
    # Propagators overflow where a wave is evanescent; the slower recursion does not.
    quick = (slowness_s_km * _fastest_km_s(model, "P").max() < 0.999) & (incident == "P")
    if quick.any():
        rays = slowness_s_km[quick], back_azimuth_deg[quick]
        (parts,) = propagate_p(media[None], *rays, omega_step, n_frequencies)
        for component, own in zip(out, (2, 0, 1), strict=True):
            component.real[quick], component.imag[quick] = parts[:, own, 0], parts[:, own, 1]
    omega = omega_step * np.arange(n_frequencies)
    for ray in np.flatnonzero(~quick).tolist():
        out[:, ray] = reflect_anisotropic(
            media, slowness_s_km[ray], back_azimuth_deg[ray], incident == "P", omega
        )
    return out


def _of_rays(
    model: OrientedLayers,
    multiples: bool,
    slowness_s_km: Floats,
    back_azimuth_deg: Floats,
    incident: Incident,
    omega_step: float,
    n_frequencies: int,
) -> Complexes:
    media, is_p = _checked_media(model, slowness_s_km, incident), incident == "P"
    omega, out = omega_step * np.arange(n_frequencies), []
    for p, baz in zip(slowness_s_km, back_azimuth_deg, strict=True):
        direct = [direct_wave(media, p, baz, wave) for wave in ((0,) if is_p else (1, 2))]
        delay_s, size = np.mean(direct, axis=0)
        if np.isnan(delay_s) or (is_p and not size > 0):
            raise ValueError(
                f"no direct {incident} ray reaches the surface from back-azimuth {baz:g}°; lower "
                "the slowness or the dips, or use the full-wave method on flat layers"
            )
        motion, lost = trace_rays(media, p, baz, is_p, multiples, omega_step, n_frequencies)
        if not lost <= MAX_LOST:
            raise ValueError(
                "there are too many rays to follow; leave out the multiples, or make some "
                "interfaces parallel or some layers isotropic"
            )
        out.append(motion * np.exp(1j * omega * delay_s) / (size if model.dips and is_p else 1))
    return np.stack(out, axis=1)


def _fastest_km_s(model: OrientedLayers, wave: Incident) -> Floats:
    mean_km_s = model.isotropic.vp_km_s if wave == "P" else model.isotropic.vs_km_s
    return np.asarray(mean_km_s * (1 + np.abs(model.aniso_percent) / 200))


def _checked_media(model: OrientedLayers, slowness_s_km: Floats, incident: Incident) -> Floats:
    for extreme in (slowness_s_km.min(), slowness_s_km.max()):
        check_slowness(extreme, incident, _fastest_km_s(model, incident)[-1])
    orientations = (getattr(model, name) for name in ORIENTED_COLUMNS)
    return media_of(*vars(model.isotropic).values(), *orientations)
