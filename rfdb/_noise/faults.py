"""The faults of stations that their correlations reveal: clocks, polarities and azimuths.

A pair shows only the difference of its two stations. So a station is named only if most of its
pairs agree, and its pairs are then set aside before the next station is judged.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from rfdb._noise.pairs import Pair, is_two_sided, spectrum_of
from rfdb._noise.ridges import FASTEST_KM_S
from rfdb._noise.stacking import CROSSED
from rfdb._scipy import fft
from rfdb.numerics import STD_PER_MAD, Complexes, Floats
from rfdb.receiver.traces import Trace

_FEWEST_PAIRS, _MAJORITY = 3, 0.6
# A clock error is named if it turns the phase of the correlations' usual period by this much.
_LEAST_TURN_RAD = 0.5
# Periods are still measured if they are this many times a clock's error.
_PERIODS_AN_ERROR = 20
_LEAST_TURN_DEG, _WORST_TURN_DEG = 15.0, 45.0
_CLEAR_LIKENESS = 0.4
_FINER = 4
_BOTH_WAVES = ("rayleigh", "love")

_Vote = TypeVar("_Vote")


@dataclass(frozen=True)
class Fault:
    station: str
    cause: str
    description: str
    waves: tuple[str, ...]
    """Those that it bears on."""
    sound_from_s: float = np.inf
    """They can still be measured at this period and at longer ones."""


class Span(NamedTuple):
    """A pair's correlation over some of its days."""

    first_day: str
    last_day: str
    trace: Trace


def _blamed(
    votes: Mapping[tuple[str, str], tuple[_Vote, _Vote]],
    judge: Callable[[str, list[_Vote]], tuple[float, Fault] | None],
    n_fewest: int = _FEWEST_PAIRS,
) -> Iterator[Fault]:
    """Each pair has a vote as seen from each end. `judge` gives its certainty, and the fault."""
    by_station: dict[str, dict[str, _Vote]] = defaultdict(dict)
    for (first, second), (of_first, of_second) in votes.items():
        by_station[first][second], by_station[second][first] = of_first, of_second

    def verdict(name: str) -> tuple[float, Fault] | None:
        own = list(by_station[name].values())
        return judge(name, own) if len(own) >= n_fewest else None

    verdicts = {name: verdict(name) for name in sorted(by_station)}
    while found := [own for own in verdicts.values() if own]:
        _, fault = max(found, key=lambda own: own[0])
        yield fault
        del verdicts[fault.station]
        for other in by_station.pop(fault.station):
            del by_station[other][fault.station]
            verdicts[other] = verdict(other)


def _usual_rad_s(spectrum: Complexes, trace: Trace, n_fft: int) -> float:
    power = np.abs(spectrum) ** 2 + 1e-300
    return float(2 * np.pi * np.average(fft.rfftfreq(n_fft, trace.dt_s), weights=power))


def _by_lag(product: Complexes, n_fft: int, dt_s: float) -> tuple[Floats, Floats]:
    """A product of spectra in time, scaled so that it cannot exceed 1."""
    values = fft.fftshift(fft.irfft(product, _FINER * n_fft, norm="forward"))
    lag_s = (np.arange(len(values)) - len(values) // 2) * dt_s / _FINER
    return lag_s, values / max(2 * np.abs(product).sum(), 1e-300)


def _between_samples(lag_s: Floats, values: Floats, peak: int) -> float:
    """The lag of the parabola's vertex through a peak and its neighbours."""
    before, at, after = values.take([peak - 1, peak, peak + 1], mode="wrap")
    steps = (before - after) / (2 * (before - 2 * at + after) or 1)
    return float(lag_s[peak] + steps * (lag_s[1] - lag_s[0]))


def clock_errors(pairs: Sequence[Pair]) -> list[Fault]:
    """A clock error moves the centre of symmetry of the correlation away from zero lag."""
    votes = {}
    for pair in pairs:
        trace = pair.traces.get(pair.components_of("rayleigh") or "TT")
        if trace is None or not is_two_sided(trace):
            continue
        n_fft = fft.next_fast_len(2 * len(trace.samples), real=True)
        spectrum = spectrum_of(trace, n_fft)
        twice_s, symmetry = _by_lag(spectrum**2, n_fft, trace.dt_s)
        centre_s = _between_samples(twice_s, symmetry, int(symmetry.argmax())) / 2
        peak_s = trace.time_s[np.abs(trace.samples).argmax()]
        # A wave on one side only is symmetric too, but about itself.
        if symmetry.max() > 0.25 and abs(peak_s - centre_s) > pair.distance_km / FASTEST_KM_S:
            usual_rad_s = _usual_rad_s(spectrum, trace, n_fft)
            votes[pair.stations] = ((-centre_s, usual_rad_s), (centre_s, usual_rad_s))

    def judge(name: str, own: list[tuple[float, float]]) -> tuple[float, Fault] | None:
        errors_s, usual_rad_s = np.transpose(own)
        error_s, tolerance_s = np.median(errors_s), _LEAST_TURN_RAD / np.median(usual_rad_s)
        n_agreeing = np.sum(np.abs(errors_s - error_s) < tolerance_s / 2 + 0.05 * abs(error_s))
        if abs(error_s) < tolerance_s or n_agreeing < max(_MAJORITY * len(own), _FEWEST_PAIRS):
            return None
        text = f"its clock is {_rounded(abs(error_s))} s {'ahead' if error_s > 0 else 'behind'}"
        fault = Fault(name, "clock", text, _BOTH_WAVES, _PERIODS_AN_ERROR * abs(error_s))
        return n_agreeing / len(own), fault

    return list(_blamed(votes, judge))


def changes_in_time(
    spans: Mapping[tuple[str, str], Sequence[Span]], components: str
) -> list[Fault]:
    """Clocks that jump or drift, and sensors that are reversed on some days.

    All the traces must have the same lags.
    """
    votes = {
        stations: ([s._replace(trace=_reversed(s.trace)) for s in own], list(own))
        for stations, own in spans.items()
        if len(own) > 1
    }

    def judge(name: str, own: list[list[Span]]) -> tuple[float, Fault] | None:
        changes = _changes(own)
        if len(changes) < 2:
            return None
        usual_sign = 1 if np.mean([change.sign for change in changes.values()]) >= 0 else -1
        usual_s = sorted((c.shift_s for c in changes.values()), key=abs)[(len(changes) - 1) // 2]
        certainty = max(change.agreement for change in changes.values())
        if odd := [days for days, change in changes.items() if change.sign != usual_sign]:
            what = "vertical is" if components == "ZZ" else "horizontals are"
            text = f"{_when(odd)}, its {what} reversed against the other days"
            waves = ("rayleigh",) if components == "ZZ" else ("love",)
            return certainty, Fault(name, "polarity", text, waves)
        errors_s = {
            days: change.shift_s - usual_s
            for days, change in changes.items()
            if abs(change.shift_s - usual_s) > change.tolerance_s
        }
        if not errors_s or components != "ZZ":
            return None
        worst_s = max(errors_s.values(), key=abs)
        text = (
            f"{_when(list(errors_s))}, its clock is up to {_rounded(abs(worst_s))} s "
            f"{'ahead of' if worst_s > 0 else 'behind'} that of the other days"
        )
        return certainty, Fault(name, "clock", text, _BOTH_WAVES, _PERIODS_AN_ERROR * abs(worst_s))

    return list(_blamed(votes, judge, n_fewest=2))


class _Change(NamedTuple):
    shift_s: float
    sign: int
    agreement: float
    """The share of the pairs that show it, or 0 if there is no change."""
    tolerance_s: float


def _changes(pairs: list[list[Span]]) -> dict[tuple[str, str], _Change]:
    """How each span differs from the one that most pairs have, where the pairs agree on that."""
    by_days: dict[tuple[str, str], dict[int, Complexes]] = defaultdict(dict)
    example = pairs[0][0].trace
    n_fft = fft.next_fast_len(2 * len(example.samples), real=True)
    for index, spans in enumerate(pairs):
        for span in spans:
            by_days[span.first_day, span.last_day][index] = fft.rfft(span.trace.samples, n_fft)
    anchor_days = max(sorted(by_days), key=lambda days: len(by_days[days]))
    anchor = by_days.pop(anchor_days)
    changes = {anchor_days: _Change(0.0, 1, 0.0, 0.0)}
    for days, spectra in sorted(by_days.items()):
        products = [own * anchor[i].conj() for i, own in spectra.items() if i in anchor]
        if len(products) < 2:
            continue
        lags_s, each = zip(*(_by_lag(own, n_fft, example.dt_s) for own in products), strict=True)
        lag_s, alike, zero = lags_s[0], np.array(each), len(lags_s[0]) // 2
        mean = alike.mean(axis=0)
        peak = int(np.abs(mean).argmax())
        sign = 1 if mean[peak] > 0 else -1
        scatter = STD_PER_MAD * np.median(np.abs(mean[np.abs(lag_s) < example.end_s / 2]))
        # That scatter holds the side lobes of a clear peak too.
        if abs(mean[peak]) < min(7 * scatter, _CLEAR_LIKENESS):
            continue
        tolerance_s = _LEAST_TURN_RAD / _usual_rad_s(np.sqrt(sum(products)), example, n_fft)
        if sign > 0 and abs(lag_s[peak]) < tolerance_s:
            changes[days] = _Change(0.0, 1, 0.0, tolerance_s)
            continue
        there = sign * alike[:, peak]
        agreement = np.mean((there > alike[:, zero]) & (there > 0.6 * np.abs(alike).max(axis=1)))
        if agreement > _MAJORITY:
            changes[days] = _Change(
                _between_samples(lag_s, mean, peak), sign, float(agreement), tolerance_s
            )
    changes[anchor_days] = _Change(0.0, 1, 0.0, max(c.tolerance_s for c in changes.values()))
    return changes


def reversals(agreement: Mapping[tuple[str, str], float], wave: str) -> list[Fault]:
    """`agreement` is the cosine of each pair's phase less that of the array's curve."""
    what = "vertical is reversed" if wave == "rayleigh" else "horizontals are both reversed"

    def judge(name: str, own: list[float]) -> tuple[float, Fault] | None:
        n_opposite = np.sum(np.array(own) < -0.3)
        if n_opposite < max(0.75 * len(own), _FEWEST_PAIRS):
            return None
        return -float(np.sum(own)), Fault(name, "polarity", f"its {what}", (wave,))

    return list(_blamed({ends: (own, own) for ends, own in agreement.items()}, judge))


def relative_turn_deg(pair: Pair) -> float | None:
    """How far the second sensor is turned clockwise against the first, within ±90°, if it shows.

    A turn θ leaves cos θ of RR + TT, and puts sin θ of it into TR - RT.
    """
    traces = [pair.traces.get(name) for name in ("RR", "TT", CROSSED)]
    samples = [trace.samples for trace in traces if trace]
    if len(samples) < 3 or len({len(own) for own in samples}) > 1:
        return None
    plane = (samples[0] + samples[1]).astype(float) - 1j * samples[2]
    doubled, power = np.sum(plane**2), np.sum(np.abs(plane) ** 2)
    return float(np.degrees(np.angle(doubled)) / 2) if abs(doubled) > 0.25 * power else None


def turned_sensors(pairs: Sequence[Pair]) -> list[Fault]:
    votes = {
        pair.stations: ((-turn_deg, pair.headings_deg[0]), (turn_deg, pair.headings_deg[1]))
        for pair in pairs
        if (turn_deg := relative_turn_deg(pair)) is not None
    }

    def judge(name: str, own: list[tuple[float, float]]) -> tuple[float, Fault] | None:
        turn_rad, heading_rad = np.radians(np.transpose(own))
        turned = np.mean(np.exp(2j * turn_rad))
        # In a mirror, the seeming turn goes with twice the direction of the path.
        mirrored = abs(np.mean(np.exp(2j * (turn_rad - 2 * heading_rad))))
        if mirrored > max(0.75, abs(turned) + 0.3) and len(own) > _FEWEST_PAIRS:
            text = "one of its horizontals is reversed, or the two are swapped"
            return mirrored + 1, Fault(name, "orientation", text, ("love",))
        turn_deg = np.degrees(np.angle(turned)) / 2
        n_turned = np.sum(np.abs(turn_rad) > np.radians(_LEAST_TURN_DEG) / 2)
        if abs(turned) < 0.75 or abs(turn_deg) < _LEAST_TURN_DEG or n_turned < 0.75 * len(own):
            return None
        text = (
            f"its horizontals are turned {abs(turn_deg):.0f}° "
            f"{'clockwise' if turn_deg > 0 else 'anticlockwise'} from their stated azimuths, "
            "or by that and 180°"
        )
        sound_from_s = 0 if abs(turn_deg) < _WORST_TURN_DEG else np.inf
        return abs(turned), Fault(name, "orientation", text, ("love",), sound_from_s)

    return list(_blamed(votes, judge))


def _reversed(trace: Trace) -> Trace:
    return Trace(-trace.end_s, trace.dt_s, trace.samples[::-1])


def _when(spans: list[tuple[str, str]]) -> str:
    first, last = min(spans)[0], max(spans)[1]
    return f"on {first}" if first == last else f"between {first} and {last}"


def _rounded(time_s: float) -> str:
    """To two digits, so that more days seldom change the words of a finding."""
    return f"{float(f'{time_s:.2g}'):g}"
