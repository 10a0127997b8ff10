"""The delay and position of conversions in a spherical Earth, and moveout correction.

Sp precedes S by as much as Ps of the same slowness follows P, so one correction serves both.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE
from rfdb.numerics import Floats
from rfdb.receiver.traces import ReceiverFunction, Rf

REFERENCE_SLOWNESS_S_KM = 0.0618
S_REFERENCE_SLOWNESS_S_KM = 6.4 / KM_PER_DEGREE
_STEP_KM = 0.25
_MANTLE_VS_KM_S = 4.2
# The sine of an angle past which a small error in Vp moves a ray by a hundred kilometres.
_GRAZING = 0.975


@dataclass(frozen=True)
class Conversions:
    """NaN above the station, and below the depth at which P turns."""

    delay_s: Floats
    """Time of Ps after P, and of S after Sp."""
    offset_rad: Floats
    """Angle from the station to the conversion point, towards the source."""
    sp_offset_rad: Floats
    """The same for Sp, whose leg is P. It is NaN from where that leg all but grazes."""


class _ThinLayers:
    """A model from a station down, cut so finely that a ray is straight within each layer."""

    def __init__(self, profile: VelocityProfile, depth_km: Floats, elevation_km: float) -> None:
        top_km = -elevation_km
        steps = np.arange(np.floor(top_km / _STEP_KM) + 1, depth_km.max() / _STEP_KM + 1)
        edges_km = np.concatenate([[top_km], _STEP_KM * steps])
        # Thin layers of a user's model must not fall between the steps.
        within = (profile.depth_km > top_km) & (profile.depth_km < edges_km[-1])
        self._depth_km, self._edges_km = depth_km, np.union1d(edges_km, profile.depth_km[within])
        self._thickness_km = np.diff(self._edges_km)
        middle_km = self._edges_km[:-1] + self._thickness_km / 2
        self._vp, vs = profile.at(middle_km)
        self._squared_slownesses = self._vp**-2, vs**-2
        self._radius_km = EARTH_RADIUS_KM - middle_km

    def _slownesses(self, slowness_s_km: float) -> tuple[Floats, Floats, Floats]:
        """The horizontal one, and the vertical ones of P and S."""
        horizontal = slowness_s_km * EARTH_RADIUS_KM / self._radius_km
        with np.errstate(invalid="ignore"):
            qp, qs = (np.sqrt(own - horizontal**2) for own in self._squared_slownesses)
        return horizontal, qp, qs

    def _integral(self, per_km: Floats) -> Floats:
        at_edges = np.concatenate([[0.0], np.cumsum(per_km * self._thickness_km)])
        return np.asarray(np.interp(self._depth_km, self._edges_km, at_edges, left=np.nan))

    def delay_s(self, slowness_s_km: float) -> Floats:
        _, qp, qs = self._slownesses(slowness_s_km)
        return self._integral(qs - qp)

    def conversions(self, slowness_s_km: float) -> Conversions:
        horizontal, qp, qs = self._slownesses(slowness_s_km)
        delay_s = self._integral(qs - qp)
        offset_rad = self._integral(horizontal / (qs * self._radius_km))
        is_steep = horizontal * self._vp < _GRAZING
        return Conversions(
            delay_s,
            np.where(np.isnan(delay_s), np.nan, offset_rad),
            self._integral(np.where(is_steep, horizontal / (qp * self._radius_km), np.nan)),
        )


def ps_conversions(
    profile: VelocityProfile, slowness_s_km: float, depth_km: Floats, elevation_km: float = 0.0
) -> Conversions:
    """Conversions at depths below sea level. The model's top layer reaches up to the station."""
    return _ThinLayers(profile, depth_km, elevation_km).conversions(slowness_s_km)


def moho_of(profile: VelocityProfile) -> float | None:
    """The depth at which a model first has the Vs of the mantle, if it has a crust on one."""
    (mantle,) = np.nonzero(profile.vs_km_s >= _MANTLE_VS_KM_S)
    return (float(profile.depth_km[mantle[0]]) or None) if len(mantle) else None


def moved_out(
    rf: ReceiverFunction,
    slowness_s_km: float,
    profile: VelocityProfile,
    time_s: Floats,
    keep_post_critical: bool = False,
) -> Floats:
    """The trace at `time_s`, with Ps conversions where `slowness_s_km` would put them.

    Times before zero are not moved. Samples that the trace does not reach are NaN. So are those
    from below the depth at which P turns, unless they are kept, and then they are only shifted.
    """
    return _Moveout(slowness_s_km, profile, time_s).of(rf, keep_post_critical)


class _Moveout:
    """`moved_out` for many traces, which share the model's layers and the reference's delays."""

    def __init__(self, slowness_s_km: float, profile: VelocityProfile, time_s: Floats) -> None:
        self._slowness_s_km, self._profile, self._time_s = slowness_s_km, profile, time_s

    @cached_property
    def _layers(self) -> _ThinLayers:
        # Ps lags by more than 0.07 s for each kilometre of mantle.
        depth_km = np.arange(0, min(max(self._time_s[-1], 0) / 0.07 + 50, 2800), 0.5)
        return _ThinLayers(self._profile, depth_km, 0.0)

    @cached_property
    def _wanted_s(self) -> Floats:
        return self._layers.delay_s(self._slowness_s_km)

    def of(self, rf: ReceiverFunction, keep_post_critical: bool = False) -> Floats:
        time_s = self._time_s
        if rf.timing_slowness_s_km == self._slowness_s_km:
            return rf.at(time_s)
        own_s, wanted_s = self._layers.delay_s(rf.timing_slowness_s_km), self._wanted_s
        both = np.isfinite(own_s + wanted_s)
        source_s = np.interp(time_s, wanted_s[both], own_s[both], right=np.nan)
        if keep_post_critical:
            source_s = np.where(np.isnan(source_s), time_s + (own_s - wanted_s)[both][-1], source_s)
        return rf.at(np.where(time_s > 0, source_s, time_s))


def with_moveout(rf: Rf, slowness_s_km: float, profile: VelocityProfile) -> Rf:
    """It ends earlier where its conversions are drawn together, or cease."""
    samples = moved_out(rf, slowness_s_km, profile, rf.time_s)
    return replace(rf, samples=samples[np.isfinite(samples)], moveout_slowness_s_km=slowness_s_km)


def without_moveout(rf: Rf, profile: VelocityProfile) -> Rf:
    """The trace on its own time axis again, given the model that moved it."""
    if rf.moveout_slowness_s_km is None:
        return rf
    return replace(with_moveout(rf, rf.slowness_s_km, profile), moveout_slowness_s_km=None)
