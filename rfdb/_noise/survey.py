"""What an array's pairs show together, and the measurement of each pair in that light."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfdb._noise import faults
from rfdb._noise.faults import Fault
from rfdb._noise.lighting import FEWEST_PAIRS, Lighting, find_lighting, is_lit
from rfdb._noise.pairs import Pair, among_neighbours, without_rayleigh_waves
from rfdb._noise.picking import Curve, PickingSettings, Verdict, pick
from rfdb._noise.reference import Reference, Sample, derive_curve, with_spread
from rfdb._noise.ridges import Analysis, Ridge, lattice_s, period_range_s
from rfdb.numerics import Floats
from rfdb.receiver.traces import Trace

WAVES = ("rayleigh", "love")
SHIFTS_DEG = (0, 90, 180, 270)
# Besides neighbours, this many pairs of all lengths make the reference curve.
_N_SAMPLED = 200
_LEAST_LOG_ODDS_OF_SHIFT = 10.0
_ONE_SIDED = 0.75
_WORST_RELATIVE_TURN_DEG = 50.0


@dataclass(frozen=True)
class WaveSurvey:
    reference: Reference
    lighting: Lighting
    shift_deg: int
    """By which all the phases are later than those of a correlation."""
    n_pairs: int


@dataclass(frozen=True)
class Measurement:
    curve: Curve
    warning: str | None


class Survey:
    """The reference curves, the directions of the noise, and the faults of stations.

    Args:
        pairs: All the array's pairs.
        settings: The limits of a measurement.
        known_faults: Those that other evidence has shown.
        given: By wave, a curve to use in place of the array's own: periods and phase velocities.
        shifts_deg: For imports, the angles by which their phases may be later than those of a
            correlation. The first is kept unless another is far likelier. TT may also be reversed.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        settings: PickingSettings,
        known_faults: Sequence[Fault] = (),
        given: Mapping[str, Floats] | None = None,
        shifts_deg: Sequence[int] = (),
    ) -> None:
        self._settings = settings
        ranges_s = np.array([period_range_s(t) for pair in pairs for t in pair.traces.values()])
        shortest_s = ranges_s[:, 0].min()
        self.period_s = lattice_s(shortest_s, max(ranges_s[:, 1].max(), 2 * shortest_s))
        self.faults = list(known_faults)
        self.waves: dict[str, WaveSurvey] = {}
        chosen = _representative(pairs)
        self.faults += faults.clock_errors(self._sound(chosen, "rayleigh"))
        self.faults += faults.turned_sensors(self._sound(chosen, "love"))
        for wave in WAVES:
            own = _representative([pair for pair in pairs if pair.components_of(wave)])
            if own := self._sound(own, wave) or own:
                self._survey(own, wave, (given or {}).get(wave), shifts_deg)

    def measure(self, pair: Pair, wave: str) -> Measurement:
        survey, components = self.waves[wave], pair.components_of(wave)
        assert components, "the pair must have a correlation for this wave"
        analysis = Analysis(self._trace(pair, wave), pair.distance_km, self.period_s)
        ridge = _shifted(analysis.ridge(survey.reference.guide), survey.shift_deg)
        margin_rad = survey.lighting.margin_rad(_heading_deg(pair))
        curve = pick(ridge, survey.reference, components, margin_rad, self._settings)
        warning = None
        asymmetry = np.abs(ridge.asymmetry)[curve.group.verdicts == Verdict.ACCEPTED]
        if survey.n_pairs < FEWEST_PAIRS and len(asymmetry) and np.median(asymmetry) > _ONE_SIDED:
            warning = (
                "the noise comes from one side, and there are too few pairs to tell whether it "
                "travels along this path; if not, the velocity is too high"
            )
        turn_deg = None if components == "ZZ" else faults.relative_turn_deg(pair)
        if abs(turn_deg or 0) > _WORST_RELATIVE_TURN_DEG:
            curve.reject(Verdict.TURNED)
        for fault in self.faults:
            if fault.station in pair.stations and wave in fault.waves:
                curve.reject(Verdict.STATION_FAULT, fault.sound_from_s)
                warning = f"at {fault.station}, {fault.description}"
        return Measurement(curve, warning)

    def _trace(self, pair: Pair, wave: str) -> Trace:
        if wave == "love" and (rayleigh := self.waves.get("rayleigh")):
            return without_rayleigh_waves(pair, self.period_s, rayleigh.reference.phase_km_s)
        return pair.traces[pair.components_of(wave) or ""]

    def _sound(self, pairs: Sequence[Pair], wave: str) -> list[Pair]:
        faulty = {own.station for own in self.faults if wave in own.waves and own.sound_from_s}
        return [pair for pair in pairs if not faulty.intersection(pair.stations)]

    def _survey(
        self, pairs: list[Pair], wave: str, given: Floats | None, shifts_deg: Sequence[int]
    ) -> None:
        ridges = [
            Analysis(self._trace(pair, wave), pair.distance_km, self.period_s).ridge()
            for pair in pairs
        ]
        sample = Sample.of(ridges, self._settings.min_snr)
        headings_deg = np.array([_heading_deg(pair) for pair in pairs])
        lighting = find_lighting(sample, headings_deg)
        lit = [is_lit(r, lighting.margin_rad(h)) for r, h in zip(ridges, headings_deg, strict=True)]
        sample = replace(sample, is_good=sample.is_good & np.array(lit))
        shift_deg = _likeliest_shift_deg(sample, wave, shifts_deg) if shifts_deg else 0
        sample = replace(sample, phase_rad=sample.phase_rad - np.radians(shift_deg))

        def reference_of(sample: Sample) -> Reference:
            if given is None:
                return with_spread(sample, derive_curve(sample, wave)[0])
            # The lattice's next periods are needed to measure at the curve's own ends.
            reach = np.abs(np.log(self.period_s / np.clip(self.period_s, *given[0, [0, -1]]))) < 0.1
            return with_spread(sample, np.where(reach, np.interp(self.period_s, *given), np.nan))

        reference = reference_of(sample)
        agreement = zip(pairs, _agreement(sample, reference), strict=True)
        votes = {pair.stations: value for pair, value in agreement if np.isfinite(value)}
        if reversed_ones := faults.reversals(votes, wave):
            self.faults += reversed_ones
            names = {fault.station for fault in reversed_ones}
            is_sound = np.array([[not names.intersection(pair.stations)] for pair in pairs])
            reference = reference_of(replace(sample, is_good=sample.is_good & is_sound))
        self.waves[wave] = WaveSurvey(reference, lighting, shift_deg, len(pairs))


def _representative(pairs: Sequence[Pair]) -> list[Pair]:
    if not pairs:
        return []
    distance_km = np.array([pair.distance_km for pair in pairs])
    by_length = np.argsort(distance_km, kind="stable")
    spread_out = by_length[np.linspace(0, len(pairs) - 1, _N_SAMPLED).round().astype(int)]
    near = among_neighbours([pair.stations for pair in pairs], distance_km)
    return [pairs[index] for index in sorted({*spread_out.tolist(), *near})]


def _heading_deg(pair: Pair) -> float:
    return float(np.angle(np.exp(1j * np.radians(pair.headings_deg)).sum(), deg=True))


def _shifted(ridge: Ridge, shift_deg: int) -> Ridge:
    return replace(ridge, delay_rad=ridge.delay_rad - np.radians(shift_deg))


def _likeliest_shift_deg(sample: Sample, wave: str, shifts_deg: Sequence[int]) -> int:
    """Pairs of different lengths agree on a velocity only with the right constant in the phase."""
    trials_deg = [*shifts_deg, (shifts_deg[0] + 180) % 360] if wave == "love" else shifts_deg
    odds = {
        deg: derive_curve(sample, wave, np.radians(deg))[1] for deg in dict.fromkeys(trials_deg)
    }
    odds[shifts_deg[0]] += _LEAST_LOG_ODDS_OF_SHIFT
    return max(odds, key=odds.__getitem__)


def _agreement(sample: Sample, reference: Reference) -> Floats:
    """Each pair's mean cosine against the curve, where the curve is sure enough of its phase."""
    predicted_rad = 2 * np.pi * sample.distance_km / (sample.period_s * reference.phase_km_s)
    is_telling = sample.is_good & (predicted_rad * reference.spread < 1.0)
    cosines = np.where(is_telling, np.cos(sample.phase_rad - predicted_rad), 0)
    counts = is_telling.sum(axis=1)
    return np.where(counts >= 5, cosines.sum(axis=1) / np.maximum(counts, 1), np.nan)
