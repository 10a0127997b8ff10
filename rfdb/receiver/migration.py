"""Post-stack wave-equation migration of a CCP section, by one-way phase-screen extrapolation.

The section is turned back into time and carried down in frequency and wavenumber, and its value at
time zero is the image (Chen et al. 2005). Where velocities differ from the layered model, a screen
in space makes up the delay.

Only the converted leg is scattered, and CCP stacking has already moved each sample along its ray.
Take a ray of horizontal slowness p along the line, with vertical slowness q on its converted leg
and a delay of s for each kilometre. An event of slope m in the section has the time slope
d = ms / (1 + mp/q) at the surface, so its leg has the slowness p ± d (+ for Ps, - for Sp) and a
delay D for each kilometre. Its vertical wavenumber is D (1 + mp/q) / s times that in the section.
The operator is the mean of this ratio over the rays that were stacked. It is exact for a plane
wave in a uniform medium, and its sign follows the phase: Ps diffractions bend down, Sp ones up.
"""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft, interpolate
from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.numerics import Floats
from rfdb.receiver.picks import bridged

_DIPS_RAD = np.radians(np.linspace(-89, 89, 179))
_MOST_RAYS = 100
_LEAST_PADDING_KM = 400.0
_NEGLIGIBLE_ENERGY = 1e-5


@dataclass(frozen=True)
class Extrapolator:
    depth_km: Floats
    delay_s_km: Floats
    """The mean delay that each kilometre adds, at each depth."""
    ratios: Floats
    """Of the vertical wavenumber, as (depth, dip); NaN for a dip that no ray can show."""

    @classmethod
    def of(
        cls, phase: str, rays_s_km: Floats, profile: VelocityProfile, depth_km: Floats
    ) -> "Extrapolator":
        """`rays_s_km` is each ray's slowness along and across the line, the way that it travels."""
        rays_s_km = rays_s_km[np.argsort(rays_s_km[:, 0])][:: -(-len(rays_s_km) // _MOST_RAYS)]
        sign, slope = (1 if phase == "P" else -1), np.tan(_DIPS_RAD)[:, None]
        delays, ratios = [], []
        with np.errstate(invalid="ignore", divide="ignore"):
            for depth, *speeds in zip(depth_km, *profile.at(depth_km), strict=True):
                along, across = rays_s_km.T * EARTH_RADIUS_KM / (EARTH_RADIUS_KM - depth)
                incident, leg = (speed**-2 - across**2 for speed in speeds[::sign])
                q_incident, q = np.sqrt(incident - along**2), np.sqrt(leg - along**2)
                delay, shear = sign * (q - q_incident), 1 + slope * along / q
                q_scattered = np.sqrt(leg - (along + sign * slope * delay / shear) ** 2)
                ratio = sign * (q_scattered - q_incident) * shear / delay
                # A ray fades out as it nears grazing, so that the mean has no steps.
                weight = np.where((shear > 0) & (ratio > 0), q_scattered * q, 0)
                delays.append(np.nansum(delay) / np.isfinite(delay).sum())
                ratios.append(np.nansum(weight * ratio, axis=1) / weight.sum(axis=1))
        return cls(depth_km, bridged(np.array(delays)), np.array(ratios))

    def migrate(self, sections: Floats, step_km: float, delay_s_km: Floats | None = None) -> Floats:
        """Sections as (section, bin, depth), with bins `step_km` apart.

        Gaps in the first are bridged, and come back as NaN. `delay_s_km`, as (bin, depth), is that
        of a two-dimensional model.
        """
        n_bins, dz_km = sections.shape[1], self.depth_km[1] - self.depth_km[0]
        n_padded = fft.next_fast_len(n_bins + max(n_bins, int(_LEAST_PADDING_KM / step_km)))
        filled = _periodic(np.where(np.isnan(sections), sections[0], sections), n_padded)
        steps_s = self.delay_s_km * dz_km
        time_s = np.cumsum(steps_s) - steps_s / 2
        omega = np.arange(0, np.pi / steps_s.max(), np.pi / time_s[-1])
        transform = (steps_s * np.exp(-1j * np.outer(omega, time_s))).T.astype(np.complex64)
        energy = np.cumsum((np.abs(filled[0] @ transform) ** 2).sum(axis=0))
        omega = omega[: np.searchsorted(energy, (1 - _NEGLIGIBLE_ENERGY) * energy[-1]) + 1]
        field = fft.fft(filled @ transform[:, : len(omega)], axis=1)
        inverse = (np.where(omega > 0, 1, 0.5) / time_s[-1]).astype(np.complex64)
        wavenumber = 2 * np.pi * fft.fftfreq(n_padded, step_km)[:, None]
        screens_s = np.zeros((n_padded, len(steps_s)))
        if delay_s_km is not None:
            screens_s = _periodic((delay_s_km - self.delay_s_km)[None] * dz_km, n_padded)[0]

        image = np.empty((len(sections), n_padded, len(steps_s)), np.complex64)
        for node, (delay, ratios) in enumerate(zip(self.delay_s_km, self.ratios, strict=True)):
            ratio = np.interp(np.arctan2(-wavenumber, omega * delay), _DIPS_RAD, ratios)
            turn = np.where(np.isnan(ratio), -np.abs(wavenumber), 1j * omega * delay * ratio)
            half_step = np.exp(turn * dz_km / 2).astype(np.complex64)
            field *= half_step
            if np.abs(screens_s[:, node]).max() > 1e-3 * steps_s[node]:
                screen = np.exp(1j * np.outer(screens_s[:, node], omega)).astype(np.complex64)
                field = fft.fft(fft.ifft(field, axis=1) * screen, axis=1)
            image[..., node] = field @ inverse
            field *= half_step
        return np.where(np.isnan(sections[0]), np.nan, fft.ifft(image, axis=1)[:, :n_bins].real)


def _periodic(sections: Floats, n_bins: int) -> Floats:
    """With each depth's gaps bridged, and its last value leading slowly back to its first."""
    filled = np.zeros((len(sections), n_bins, sections.shape[2]), np.float32)
    for node, level in enumerate(np.moveaxis(sections, 2, 0)):
        if len(known := np.flatnonzero(np.isfinite(level[0]))):
            places = np.concatenate([known[-1:] - n_bins, known, known[:1] + n_bins])
            line = interpolate.make_interp_spline(places, level[:, places % n_bins], k=1, axis=1)
            filled[..., node] = line(np.arange(n_bins))
    return filled
