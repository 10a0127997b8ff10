"""From a pair's ridge to its phase and group velocities, with errors and verdicts."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from pydantic import Field

from rfdb._noise.lighting import is_lit
from rfdb._noise.reference import Reference, log_prior_of_ratio
from rfdb._noise.ridges import ALPHA, Ridge
from rfdb._scipy import ndimage
from rfdb.numerics import Floats, Ints
from rfdb.parameters import Parameters

# In steps of period: a shorter ridge may be chance, and this much of one chooses its branch.
_SHORTEST_RIDGE, _ANCHOR = 8, 6
_LEAST_ODDS = 20.0
# Of phase velocity to group velocity.
_USUAL_RATIO = 1.3
_FURTHEST_SPREADS = 5.0
_LARGEST_STEP_RAD = 0.5
_LEAST_ERROR_RAD, _LEAST_GROUP_ERROR = 0.02, 0.003
# In ln(period): how long a pair's departure from the reference persists.
_PERSISTENCE = 0.5


class Verdict(IntEnum):
    ACCEPTED = 0
    NO_SIGNAL = 1
    UNCLEAR = 2
    TOO_CLOSE = 3
    SIDES_DIFFER = 4
    NO_REFERENCE = 5
    DOUBTFUL_BRANCH = 6
    HALF_A_CYCLE = 7
    FAR_FROM_REFERENCE = 8
    UNLIT = 9
    TURNED = 10
    STATION_FAULT = 11


REASONS: dict[Verdict, tuple[str, str | None]] = {
    Verdict.NO_SIGNAL: ("the signal is weak", "min_snr"),
    Verdict.UNCLEAR: ("no single wave packet can be followed", None),
    Verdict.TOO_CLOSE: ("the stations are too few wavelengths apart", "min_wavelengths"),
    Verdict.SIDES_DIFFER: ("the two sides differ in phase, as after a clock error", None),
    Verdict.NO_REFERENCE: ("the array gives no reference curve to choose the branch", "reference"),
    Verdict.DOUBTFUL_BRANCH: ("another branch of the phase is nearly as likely", "reference"),
    Verdict.HALF_A_CYCLE: ("the phase is half a cycle off, as with a reversed sensor", None),
    Verdict.FAR_FROM_REFERENCE: ("every branch is far from the reference curve", "reference"),
    Verdict.UNLIT: ("little noise travels along the path, so the wave seems too fast", None),
    Verdict.TURNED: ("the two sensors are turned against each other", None),
    Verdict.STATION_FAULT: ("a station has a fault that `rfdb check` describes", None),
}
"""With the parameter that governs each."""


class PickingSettings(Parameters):
    min_snr: float = Field(5.0, ge=3)
    """The least ratio of the envelope's peak to the rms of the noise that follows it."""
    min_wavelengths: float = Field(1.5, ge=1)
    """The least distance between the stations, in wavelengths."""


@dataclass(frozen=True)
class Velocities:
    """Arrays by period. A velocity and its error mean nothing unless they are accepted."""

    km_s: Floats
    std_km_s: Floats
    verdicts: Ints

    def at(self, place: Floats) -> "Velocities":
        """At fractional indices, or -1. Unless both neighbours are accepted, it gives NaN."""
        before, after = (self.verdicts[way(place).astype(int)] for way in (np.floor, np.ceil))
        verdicts = np.where(place < 0, Verdict.NO_SIGNAL, np.maximum(before, after))
        km_s, std_km_s = (
            np.where(verdicts, np.nan, np.interp(place, np.arange(len(own)), own))
            for own in (self.km_s, self.std_km_s)
        )
        return Velocities(km_s, std_km_s, verdicts)


@dataclass(frozen=True)
class Curve:
    period_s: Floats
    snr: Floats
    phase: Velocities
    group: Velocities

    def at(self, period_s: Floats) -> "Curve":
        steps = np.arange(len(self.period_s))
        place = np.interp(np.log(period_s), np.log(self.period_s), steps, -1, -1).round(6)
        snr = np.interp(place, steps, self.snr, 0, 0)
        return Curve(period_s, snr, self.phase.at(place), self.group.at(place))

    def reject(self, verdict: Verdict, below_s: float = np.inf) -> None:
        for own in (self.phase, self.group):
            own.verdicts[self.period_s < below_s] = verdict


def pick(
    ridge: Ridge,
    reference: Reference,
    components: str,
    margin_rad: Floats,
    settings: PickingSettings,
) -> Curve:
    """`margin_rad` is the angle by which the path lies inside the sector that noise comes from."""
    period_s, verdicts = ridge.period_s, _screened(ridge, settings.min_snr)
    verdicts[(verdicts == Verdict.ACCEPTED) & ~is_lit(ridge, margin_rad)] = Verdict.UNLIT
    phase_rad = _unwrapped(ridge, reference, components, verdicts)
    phase_km_s = 2 * np.pi * ridge.distance_km / (period_s * phase_rad)
    group_km_s = ridge.distance_km / ridge.group_time_s

    # Group velocity has no branches, so it stands if it is like the array's.
    group_verdicts, usual_km_s = verdicts.copy(), reference.guide.group_km_s
    is_usual = np.abs(np.log(group_km_s / usual_km_s)) < np.minimum(4 * reference.spread, 0.4)
    group_verdicts[(verdicts == Verdict.DOUBTFUL_BRANCH) & is_usual] = Verdict.ACCEPTED
    # Without a reference curve nothing else vouches for it, so it must be strong.
    is_alone = (verdicts == Verdict.NO_REFERENCE) & (ridge.snr > 2 * settings.min_snr) & is_usual
    group_verdicts[is_alone] = Verdict.ACCEPTED
    phase_rad[is_alone] = 2 * np.pi * (ridge.group_time_s / period_s)[is_alone] / _USUAL_RATIO
    for own in (verdicts, group_verdicts):
        own[phase_rad < 2 * np.pi * settings.min_wavelengths] = Verdict.TOO_CLOSE

    ripple_rad = _ripple_rad(phase_rad, phase_km_s / reference.phase_km_s)
    std_rad = _phase_error_rad(ridge, phase_rad, margin_rad, ripple_rad)
    # An error of phase that changes over the filter's width is an error of group time.
    std_s = std_rad * np.sqrt(2 * ALPHA) * period_s / (2 * np.pi)
    blur = _blur(usual_km_s)
    phase_std = np.hypot(std_rad / phase_rad, blur / np.sqrt(2 * ALPHA))
    group_std = np.hypot(std_s / ridge.group_time_s, np.hypot(blur, _LEAST_GROUP_ERROR))
    return Curve(
        period_s,
        ridge.snr,
        Velocities(phase_km_s, phase_km_s * phase_std, verdicts),
        Velocities(group_km_s, group_km_s * group_std, group_verdicts),
    )


def _unwrapped(ridge: Ridge, reference: Reference, components: str, verdicts: Ints) -> Floats:
    """Wavenumber times distance on the likeliest branch. Doubts are entered in `verdicts`.

    Each unbroken stretch of the ridge gets its branch at its longest periods.
    """
    phase_rad = np.full(len(verdicts), np.nan)
    expected_rad = 2 * np.pi * ridge.distance_km / (ridge.period_s * reference.phase_km_s)
    known: tuple[float, float] | None = None
    for run in reversed(_stretches(ridge, verdicts)):
        residual_rad = ridge.residual_rad[run]
        delay_rad = ridge.delay_rad[run] - residual_rad + np.unwrap(residual_rad)
        cycles, verdicts[run] = _branch(ridge, run, delay_rad, reference, components, known)
        phase_rad[run] = _far_field(delay_rad + 2 * np.pi * cycles, components)
        off = np.log(expected_rad / phase_rad)[run[:_ANCHOR]]
        if verdicts[run[0]] == Verdict.ACCEPTED and np.isfinite(off).all():
            known = ridge.period_s[run[0]], float(off.mean())
    return phase_rad


def _local_mean(values: Floats, n_steps: float) -> Floats:
    """Of those that are not NaN, and zero far from any."""
    total, weight = ndimage.gaussian_filter1d([np.nan_to_num(values), np.isfinite(values)], n_steps)
    return np.asarray(total / np.maximum(weight, 1e-6))


def _roughness(values: Floats, n_steps: float) -> Floats:
    """The local rms of what a smooth curve with their slope does not follow."""
    steps = np.where(np.isfinite(values), np.arange(len(values)), np.nan)
    step, value = _local_mean(steps, n_steps), _local_mean(values, n_steps)
    variance = np.maximum(_local_mean(steps**2, n_steps) - step**2, 1)
    slope = (_local_mean(steps * values, n_steps) - step * value) / variance
    return np.asarray(np.sqrt(_local_mean((values - value - slope * (steps - step)) ** 2, n_steps)))


def _ripple_rad(phase_rad: Floats, over_reference: Floats) -> Floats:
    """The Earth changes a curve smoothly, so ripples come from a second wave."""
    return np.asarray(2 * phase_rad * _roughness(np.log(over_reference), 6))


def _blur(group_km_s: Floats) -> Floats:
    """The share by which the filters may have flattened the bends of a group velocity curve."""
    return _roughness(np.log(group_km_s), 4)


def _far_field(delay_rad: Floats, components: str) -> Floats:
    """Wavenumber times distance, x, from the delay of J0(x) on ZZ, or of J0(x) - J2(x)."""
    phase_rad = np.maximum(delay_rad + np.pi / 4, 1.5)
    return np.asarray(phase_rad + (1 if components == "ZZ" else -7) / (8 * phase_rad))


def _screened(ridge: Ridge, min_snr: float) -> Ints:
    verdicts = np.zeros(len(ridge.period_s), int)
    verdicts[~ridge.is_clear] = Verdict.UNCLEAR
    verdicts[ridge.snr < min_snr] = Verdict.NO_SIGNAL
    if ridge.sides is not None:
        strengths = np.abs(ridge.sides)
        cancel = np.abs(ridge.sides.sum(axis=0)) < 0.7 * strengths.sum(axis=0)
        verdicts[cancel & (strengths.min(axis=0) > 3)] = Verdict.SIDES_DIFFER
    verdicts[ridge.group_time_s < ridge.period_s] = Verdict.TOO_CLOSE
    return verdicts


def _stretches(ridge: Ridge, verdicts: Ints) -> list[Ints]:
    """The indices of each run that is long enough. The periods of other runs get a verdict."""
    good = np.flatnonzero(verdicts == Verdict.ACCEPTED)
    steps_rad = np.angle(np.exp(1j * np.diff(ridge.residual_rad[good])))
    breaks = (np.diff(good) > 1) | (np.abs(steps_rad) > _LARGEST_STEP_RAD)
    verdicts[good] = Verdict.UNCLEAR
    runs = np.split(good, np.flatnonzero(breaks) + 1)
    return [run for run in runs if len(run) >= _SHORTEST_RIDGE]


def _branch(
    ridge: Ridge,
    run: Ints,
    delay_rad: Floats,
    reference: Reference,
    components: str,
    known: tuple[float, float] | None,
) -> tuple[float, Verdict]:
    """The cycles to add. `known` is a longer period, and the pair's departure there."""
    anchor = np.flatnonzero(np.isfinite(reference.phase_km_s[run]))[-_ANCHOR:]
    if len(anchor) < _ANCHOR / 2:
        return np.nan, Verdict.NO_REFERENCE
    at = run[anchor]
    period_s, spread = ridge.period_s[at], reference.spread[at]
    expected_rad = 2 * np.pi * ridge.distance_km / (period_s * reference.phase_km_s[at])
    if known:
        share = np.exp(-0.5 * (np.log(known[0] / period_s) / _PERSISTENCE) ** 2)
        expected_rad = expected_rad * np.exp(-share * known[1])
        spread = spread * np.sqrt(1 - share**2)
    spread = np.hypot(spread, (0.1 + 1 / ridge.snr[at]) / expected_rad)

    # Half cycles are tried too, since a reversed sensor gives those.
    nearest = np.round(np.mean(expected_rad - delay_rad[anchor]) / (2 * np.pi))
    cycles = nearest + np.arange(-8, 9) / 2
    trials_rad = _far_field(delay_rad[anchor] + 2 * np.pi * cycles[:, None], components)
    off = np.log(expected_rad / trials_rad) / spread
    phase_over_group = 2 * np.pi * ridge.group_time_s[at] / period_s / trials_rad
    # Student's t, since odd paths are common; and one pair's group times are rough.
    logs = -3 * np.log1p(off**2 / 5) + log_prior_of_ratio(1.05 * phase_over_group, period_s) / 4
    likelihood = np.exp(np.maximum(logs.mean(axis=1), -500))
    whole, best = likelihood[::2], 2 * int(likelihood[::2].argmax())
    if likelihood[1::2].max() > _LEAST_ODDS * whole.max():
        return np.nan, Verdict.HALF_A_CYCLE
    if abs(off[best].mean()) > _FURTHEST_SPREADS:
        return np.nan, Verdict.FAR_FROM_REFERENCE
    if whole.max() < _LEAST_ODDS * (whole.sum() - whole.max()):
        return cycles[best], Verdict.DOUBTFUL_BRANCH
    return cycles[best], Verdict.ACCEPTED


def _phase_error_rad(
    ridge: Ridge, phase_rad: Floats, margin_rad: Floats, ripple_rad: Floats
) -> Floats:
    """The most that the noise, the ripples and the two sides suggest, and uneven sources."""
    # Peaks that barely pass the threshold have often been raised by the noise.
    variance = np.maximum(1.1 / np.maximum(ridge.snr - 1.5, 1), ripple_rad) ** 2
    # Sources of power B(θ) shift the phase by B''/2B over wavenumber times distance.
    unevenness = np.full(len(variance), 0.5)
    if ridge.sides is not None:
        causal, acausal = ridge.sides
        apart_rad = (causal * acausal.conj()).imag / np.maximum(np.abs(causal + acausal) ** 2, 1)
        variance = np.maximum(
            variance, ndimage.uniform_filter1d(np.minimum((2 * apart_rad) ** 2, 1), 5)
        )
        unevenness += 2.5 * ridge.asymmetry**2
    # The edge of a sector of sources sends a wave of its own.
    edge_rad = 1 / np.sqrt(2 * np.pi * phase_rad) / np.maximum(margin_rad, 0.01)
    others_rad = (unevenness / phase_rad, edge_rad, _LEAST_ERROR_RAD)
    return np.asarray(np.sqrt(variance + sum(own**2 for own in others_rad)))
