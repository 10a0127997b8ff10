"""A station's graded Moho, alone and with the help of its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rfdb.earth.sphere import EARTH_RADIUS_KM, unit_vector
from rfdb.inversion._moho.continuation import DEPTH, STEP, WIDTH, share_of_multiples
from rfdb.inversion._moho.estimate import Estimate, close_probability, estimate_of
from rfdb.inversion._moho.neighbours import pooled
from rfdb.inversion._moho.station import StationEvidence
from rfdb.inversion._moho.surface import posterior_of
from rfdb.numerics import Floats

Grade = Literal["good", "fair", "none"]

_GOOD_PROBABILITY, _GOOD_OWN_PROBABILITY, _FAIR_PROBABILITY = 0.95, 0.85, 0.7
_GOOD_SIGNIFICANCE, _GOOD_N_TRACES = 3.0, 5
# Of the size that a sharp, flat Moho would give its multiples.
_GOOD_SHARE = 0.4
_STRONG_STEP_SHARE = 0.5


@dataclass(frozen=True)
class Graded:
    estimate: Estimate
    grade: Grade
    reason: str


@dataclass(frozen=True)
class Answer:
    pooled: Graded
    single: Graded
    tie_probability: float | None
    """None for a station that has no neighbour."""
    depth_probabilities: Floats


def answer_of(
    stations: Sequence[StationEvidence], latitude: Floats, longitude: Floats, relative_vp_std: float
) -> Answer:
    """For the first station. The others are its neighbours."""
    own, places_km = stations[0], EARTH_RADIUS_KM * unit_vector(latitude, longitude)
    distances_km = np.linalg.norm(places_km[:, None] - places_km, axis=-1)
    posterior, tie_probability = pooled([one.likelihood for one in stations], distances_km)
    together, alone = (
        estimate_of(surface, own.cover.thickness_km, relative_vp_std)
        for surface in (posterior, posterior_of(own.likelihood))
    )
    return Answer(
        Graded(together, *_grade(together, own, is_helped=tie_probability > 0.5)),
        Graded(alone, *_grade(alone, own, is_helped=False)),
        tie_probability if len(stations) > 1 else None,
        posterior.sum(axis=0),
    )


def _grade(found: Estimate, own: StationEvidence, is_helped: bool) -> tuple[Grade, str]:
    rival = f"a Moho at {found.rival_km:.0f} km fits too" if found.rival_km else None
    if found.near_probability < _FAIR_PROBABILITY:
        if rival:
            return "none", f"no depth stands out: {found.moho_km:.0f} km is likeliest, and {rival}"
        return "none", "no conversion from a Moho stands out from the noise"
    if rival:
        return "fair", rival
    own_probability = close_probability(posterior_of(own.likelihood), found.moho_km)
    if is_helped and own_probability < _FAIR_PROBABILITY:
        return "fair", "the depth rests on its neighbours, since its own data leave it open"
    share = share_of_multiples(own.interfaces[0, WIDTH])
    if own.multiples_significance < _GOOD_SIGNIFICANCE or share < _GOOD_SHARE:
        return (
            "fair",
            "the multiples are weak, so little confirms that the conversion is the Moho's Ps",
        )
    if own.ps_significance < _GOOD_SIGNIFICANCE:
        return "fair", "Ps is weak, so the depth rests on the multiples"
    moho, *others = own.interfaces
    for other in others:
        if other[STEP] > _STRONG_STEP_SHARE * moho[STEP]:
            depth_km = other[DEPTH] + own.cover.thickness_km
            return (
                "fair",
                f"an interface at {depth_km:.0f} km is strong too, so the mean Vp is in doubt",
            )
    if found.close_probability < _GOOD_PROBABILITY or own_probability < _GOOD_OWN_PROBABILITY:
        return "fair", "the conversions allow a wide range of depths"
    if own.n_traces < _GOOD_N_TRACES:
        return "fair", f"it rests on fewer than {_GOOD_N_TRACES} traces"
    return "good", "Ps and its multiples are clear, and agree on one depth"
