"""Whether another earthquake sends a wave into a record's window."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM, first_arrival

Wave = Literal["P", "S", "surface wave"]

_UNKNOWN_MAGNITUDE = 5.5
_PHASES = {"P": ("P", "p", "Pdiff", "PKIKP"), "S": ("S", "s", "SKS")}
_GROUP_VELOCITIES_KM_S = (4.1, 2.9)
_DEEP_KM = 150.0


class Source(NamedTuple):
    """An earthquake as one station sees it."""

    origin_s: float
    distance_deg: float
    depth_km: float | None
    magnitude: float | None


def surface_wave_span_s(origin_s: float, distance_km: float) -> tuple[float, float]:
    """When the bulk of an earthquake's surface waves passes."""
    first_s, last_s = (origin_s + distance_km / speed for speed in _GROUP_VELOCITIES_KM_S)
    return first_s, last_s


def intruding_wave(
    own: Source, wave: Wave, window_s: tuple[float, float], other: Source, max_ratio: float
) -> Wave | None:
    """Return the wave of `other` that disturbs this wave of `own`, if there is one."""
    least = _log_amplitude(own, wave) + np.log10(max_ratio)
    rivals: tuple[Wave, ...] = ("surface wave",) if wave == "surface wave" else ("P", "S")
    for rival in rivals:
        if _log_amplitude(other, rival) >= least:
            for start_s, end_s in _spans_s(other, rival):
                if start_s <= window_s[1] and end_s >= window_s[0]:
                    return rival
    return None


def _log_amplitude(source: Source, wave: Wave) -> float:
    """A rough measure, from the distance terms of the magnitude scales."""
    magnitude = _UNKNOWN_MAGNITUDE if source.magnitude is None else source.magnitude
    distance_deg = max(source.distance_deg, 0.5)
    if wave == "surface wave":
        is_deep = (source.depth_km or 0) > _DEEP_KM
        return float(magnitude - 1.66 * np.log10(distance_deg) - is_deep)
    # Body waves hardly weaken between 25° and the shadow of the core.
    shadow = 0.5 * (distance_deg > 100)
    spreading = 1.66 * np.log10(min(distance_deg, 25))
    return float(magnitude - spreading - shadow + 0.3 * (wave == "S"))


def _spans_s(source: Source, wave: Wave) -> Iterator[tuple[float, float]]:
    if wave == "surface wave":
        yield surface_wave_span_s(source.origin_s, source.distance_deg * KM_PER_DEGREE)
        return
    depth_km = min(source.depth_km or 0.0, MAX_SOURCE_DEPTH_KM)
    for phase in _PHASES[wave]:
        if arrival := first_arrival(phase, source.distance_deg, depth_km):
            yield source.origin_s + arrival.time_s, source.origin_s + arrival.time_s
