"""A station's graded Moho, alone and with the help of its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rfdb.earth.sphere import EARTH_RADIUS_KM, unit_vector
from rfdb.inversion._moho.continuation import DEPTH, STEP, WIDTH, share_of_multiples
from rfdb.inversion._moho.crustal_vp import CrustalVp
from rfdb.inversion._moho.estimate import Estimate, close_probability, estimate_of
from rfdb.inversion._moho.neighbours import Pooled, pooled
from rfdb.inversion._moho.station import StationEvidence
from rfdb.inversion._moho.surface import posterior_of
from rfdb.numerics import Floats

Grade = Literal["good", "fair", "none"]

_GOOD_PROBABILITY, _GOOD_OWN_PROBABILITY, _FAIR_PROBABILITY = 0.95, 0.85, 0.7
_GOOD_SIGNIFICANCE, _GOOD_N_TRACES = 3.0, 5
# Of the size that a sharp, flat Moho would give its multiples.
_GOOD_SHARE = 0.4
_STRONG_STEP_SHARE = 0.5
_SURPRISING_PROBABILITY = 0.02
_INNER_KM, _INNER_VP_VS = (12.0, 80.0), (1.59, 1.99)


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

    def doubted(self, reason: str) -> "Answer":
        """At best `fair`, for a reason that comes before any other."""
        pooled, single = (
            own if own.grade == "none" else Graded(own.estimate, "fair", reason)
            for own in (self.pooled, self.single)
        )
        return replace(self, pooled=pooled, single=single)


def answer_of(
    stations: Sequence[StationEvidence], latitude: Floats, longitude: Floats, vp: CrustalVp
) -> Answer:
    """For the first station. The others are its neighbours."""
    own, places_km = stations[0], EARTH_RADIUS_KM * unit_vector(latitude, longitude)
    distances_km = np.linalg.norm(places_km[:, None] - places_km, axis=-1)
    pool = pooled([one.likelihood for one in stations], distances_km)
    together = _estimate(pool.posterior, own, vp)
    alone = _estimate(posterior_of(own.likelihood), own, vp)
    disagreement = _disagreement(pool, together, alone, own) if pool.tie_probability > 0.5 else None
    return Answer(
        Graded(together, *_grade(together, own, disagreement)),
        Graded(alone, *_grade(alone, own, None)),
        pool.tie_probability if len(stations) > 1 else None,
        pool.posterior.sum(axis=0),
    )


def _estimate(posterior: Floats, own: StationEvidence, vp: CrustalVp) -> Estimate:
    """The station's amplitudes bear on Vp only if they are surely those of this Moho."""
    found = estimate_of(posterior, own.cover.thickness_km, vp)
    is_own = close_probability(posterior_of(own.likelihood), found.grid_km) >= _GOOD_OWN_PROBABILITY
    if own.amplitude_vp_km_s is None or not is_own or _has_weak_multiples(own):
        return found
    significance = float(np.hypot(own.ps_significance, own.multiples_significance))
    return estimate_of(
        posterior, own.cover.thickness_km, vp.updated(own.amplitude_vp_km_s, significance)
    )


def _has_weak_multiples(own: StationEvidence) -> bool:
    share = share_of_multiples(own.interfaces[0, WIDTH])
    return own.multiples_significance < _GOOD_SIGNIFICANCE or share < _GOOD_SHARE


def _disagreement(
    pool: Pooled, together: Estimate, alone: Estimate, own: StationEvidence
) -> str | None:
    """Why the depth needs a look, if the station and its related neighbours do not both give it."""
    own_probability = close_probability(posterior_of(own.likelihood), together.grid_km)
    if alone.close_probability > _FAIR_PROBABILITY and own_probability < 1 - _FAIR_PROBABILITY:
        return f"its own data favour {alone.moho_km:.0f} km, but its neighbours outweigh them"
    if own_probability < _FAIR_PROBABILITY:
        return "the depth rests on its neighbours, since its own data leave it open"
    if close_probability(pool.predicted, together.grid_km) < _SURPRISING_PROBABILITY:
        return "its neighbours are alike, and lie at another depth"
    return None


def _grade(found: Estimate, own: StationEvidence, disagreement: str | None) -> tuple[Grade, str]:
    rival = f"a Moho at {found.rival_km:.0f} km fits too" if found.rival_km else None
    if found.near_probability < _FAIR_PROBABILITY:
        if rival:
            return "none", f"no depth stands out: {found.moho_km:.0f} km is likeliest, and {rival}"
        return "none", "no conversion from a Moho stands out from the noise"
    if doubt := rival or disagreement:
        return "fair", doubt
    crust_km = found.grid_km - own.cover.thickness_km
    if not (
        _INNER_KM[0] < crust_km < _INNER_KM[1] and _INNER_VP_VS[0] < found.vp_vs < _INNER_VP_VS[1]
    ):
        return "fair", "the crust's thickness or Vp/Vs is near the end of the range searched"
    if _has_weak_multiples(own):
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
    own_probability = close_probability(posterior_of(own.likelihood), found.grid_km)
    if found.close_probability < _GOOD_PROBABILITY or own_probability < _GOOD_OWN_PROBABILITY:
        return "fair", "the conversions allow a wide range of depths"
    if own.n_traces < _GOOD_N_TRACES:
        return "fair", f"it rests on fewer than {_GOOD_N_TRACES} traces"
    return "good", "Ps and its multiples are clear, and agree on one depth"
