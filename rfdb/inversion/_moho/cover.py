"""The sediment or ice under a station, and taking its reverberations out of traces."""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft
from rfdb.earth.models import VelocityProfile
from rfdb.inversion._moho.continuation import (
    N_INTERFACE_COLUMNS,
    THICKNESS,
    VP,
    VS,
    fill_waves,
    split_spectra,
)
from rfdb.numerics import Floats
from rfdb.receiver._response import pulse_at
from rfdb.receiver.traces import ReceiverFunction

USUAL_SLOWNESS_S_KM = 0.06

# Weathered and cracked rock is slow too. It is modelled, but is not called sediment.
_FASTEST_THIN_SEDIMENT_KM_S, _THICKEST_WEATHERING_KM = 2.2, 2.5


@dataclass(frozen=True)
class Cover:
    """What lies on the crystalline crust."""

    layers: Floats
    """Rows with the columns of `continuation`. The last is the basement."""
    has_ice: bool
    scale: float
    """The size of the traces over the true one."""
    tilt_km_s: float
    """For Q traces, the tangent of their rotation over the slowness."""

    @property
    def thickness_km(self) -> float:
        return float(self.layers[:, THICKNESS].sum())

    @property
    def ice_km(self) -> float:
        return float(self.layers[0, THICKNESS]) if self.has_ice else 0.0

    @property
    def sediment_vs_km_s(self) -> float | None:
        """The mean by travel time, or None if there is no sediment."""
        layers = self.layers[int(self.has_ice) : -1]
        if not len(layers):
            return None
        thickness_km = layers[:, THICKNESS].sum()
        vs_km_s = float(thickness_km / np.sum(layers[:, THICKNESS] / layers[:, VS]))
        is_rock = vs_km_s > _FASTEST_THIN_SEDIMENT_KM_S and thickness_km < _THICKEST_WEATHERING_KM
        return None if is_rock else vs_km_s

    @property
    def soft_km(self) -> float:
        """The thickness of the sediment and ice, which is zero on weathered rock."""
        return self.thickness_km if self.sediment_vs_km_s else self.ice_km

    def vertical_times_s(self, slowness_s_km: float) -> Floats:
        """Of P and of S."""
        vertical_slowness = np.sqrt(self.layers[:, [VP, VS]] ** -2 - slowness_s_km**2)
        return np.asarray(self.layers[:, THICKNESS] @ vertical_slowness)

    def ps_delay_s(self) -> float:
        p_s, s_s = self.vertical_times_s(USUAL_SLOWNESS_S_KM)
        return float(s_s - p_s)

    def laid_on(self, profile: VelocityProfile, elevation_km: float) -> VelocityProfile:
        """The profile with these layers in place of what it has just under the station.

        Weathered rock is left to the profile.
        """
        if not self.soft_km:
            return profile
        edges_km = np.append(0.0, np.cumsum(self.layers[:-1, THICKNESS])) - elevation_km
        below = profile.depth_km > edges_km[-1]
        columns = []
        for column, at_base, values in zip(
            (VP, VS), profile.at(edges_km[-1:]), (profile.vp_km_s, profile.vs_km_s), strict=True
        ):
            own = np.repeat(self.layers[:-1, column], 2)
            columns.append(np.concatenate([own, at_base, values[below]]))
        return VelocityProfile(
            np.append(np.repeat(edges_km, 2)[1:], profile.depth_km[below]), *columns
        )

    def dereverberated(self, rf: ReceiverFunction, gauss_a: float) -> Floats:
        """The S wave that comes up into the cover, on the time axis of the surface.

        It lacks the direct P and all that the cover itself converts, and it does not ring.
        """
        n_fft = 32 * -(-len(rf.samples) // 8)
        omega = 2 * np.pi * fft.rfftfreq(n_fft, rf.dt_s)[:-1]
        lags_s = rf.dt_s * np.minimum(np.arange(n_fft), n_fft - np.arange(n_fft))
        pulse = pulse_at(rf, gauss_a, lags_s)
        spectra = fft.rfft([np.pad(rf.samples, (0, n_fft - len(rf.samples))), pulse])[:, :-1]
        spectra[1] *= np.exp(1j * omega * rf.start_s)
        out = np.zeros((1, 1, 1, len(omega), 2), np.float32)
        fill_waves(
            split_spectra(spectra[None]),
            np.array([rf.slowness_s_km]),
            float(omega[1]),
            float(self.layers[-1, VP]),
            np.array([self.scale]),
            np.array([self.tilt_km_s]),
            np.ascontiguousarray(self.layers[None], float),
            np.zeros((1, 0, N_INTERFACE_COLUMNS)),
            out,
        )
        upgoing = fft.irfft(out.view(np.complex64).ravel(), n_fft)
        return np.asarray(upgoing[: len(rf.samples)])
