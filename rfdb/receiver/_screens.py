"""Screens for the faults of field records: filled gaps, spikes, clipping and dead channels."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rfdb.errors import Rejected
from rfdb.numerics import Bools, Floats, Ints, compiled, inlined
from rfdb.parameters import Parameters, Positive
from rfdb.receiver.traces import Trace, _extremes

# A line of 32-bit numbers bends by this fraction of their size, from rounding alone.
_ROUNDING = 5e-7
# A straight line of whole counts bends by up to one count.
_LINE_COUNTS = 1.01
_MIN_GAP_SAMPLES = 8
_MIN_CORNER_COUNTS = 8
_NEIGHBOURS = 50
_ONSET_ERROR_S = 3.0
_MIN_SPIKE_HEIGHT = 0.25
_SPIKE_REACH_S, _MIN_SPIKE_REACH = 2.0, 30
_MIN_CLIPPED_COUNTS = 100
_TOP_SHARE = 0.005
_ROUNDED, _TILTED, _FLAT = range(3)
_FLICKER_COUNTS, _FLICKER_RATIO = 8, 4.0
_WAVE_WINDOW_S = (-3.0, 12.0)


class ScreenSettings(Parameters):
    max_filled_gap_s: Positive | None = 1.0
    """A constant or straight stretch longer than this counts as a gap; `none` allows any."""
    max_spike_ratio: Annotated[float, Field(gt=1)] | None = 10.0
    """A large jump counts as a spike if it is this many times sharper than the samples around it;
    `none` allows any."""
    reject_clipped: bool = True
    """Reject a record whose peaks are cut off."""
    max_channel_ratio: Annotated[float, Field(gt=1)] | None = 20.0
    """A channel counts as dead if it is this many times quieter than the sensor's other channels
    imply; `none` rejects only constant channels."""
    max_other_event_ratio: Positive | None = 0.3
    """Reject a record if another catalogued earthquake sends a wave into its window that is at
    least this large, relative to its own. The sizes come from magnitudes; `none` allows any."""


class _Fault(NamedTuple):
    first: int
    last: int
    """The indices of its first and last bad samples."""
    what: str


def sound_part(
    name: str, trace: Trace, required_s: tuple[float, float], settings: ScreenSettings
) -> Trace:
    """Return a channel's samples between the nearest faults on both sides of `required_s`.

    Raises `Rejected` for a fault within that span. The samples must be as they were recorded, since
    filtering or scaling them would blur the digitiser's counts.
    """
    if trace.samples.dtype == np.float64 and _is_plainly_sound(
        np.ascontiguousarray(trace.samples),
        _least_gap_samples(trace, settings.max_filled_gap_s or math.inf),
        settings.max_spike_ratio or math.inf,
        _spike_reach(trace),
    ):
        return trace
    if not np.isfinite(trace.samples).all():
        trace = _without(_not_finite(trace), name, trace, required_s, "bad samples", None)
    if len(trace.samples) < 3 or np.ptp(trace.samples) == 0:
        raise Rejected("bad samples", f"{name} is dead: its samples are all equal")
    # A gap or a spike would set the extremes that the test for clipping looks at, so it is last.
    screens: list[tuple[Callable[[Trace, ScreenSettings], list[_Fault]], str, str]] = [
        (_filled_gaps, "gap", "max_filled_gap_s"),
        (_spikes, "spike", "max_spike_ratio"),
        (_clipped_peaks, "clipped", "reject_clipped"),
    ]
    for find, step, parameter in screens:
        if getattr(settings, parameter) and len(trace.samples) > _MIN_GAP_SAMPLES:
            trace = _without(find(trace, settings), name, trace, required_s, step, parameter)
    return trace


@compiled
def _is_plainly_sound(samples: Floats, gap_samples: int, spike_ratio: float, reach: int) -> bool:
    """Whether no screen has anything to look at, as for most channels."""
    lowest, highest = _extremes(samples)
    if len(samples) <= _MIN_GAP_SAMPLES or not lowest < highest:
        return False
    count, middle = _one_count(samples), samples.mean()
    return not (
        len(_straight_runs(samples, 0.0, _MIN_GAP_SAMPLES))
        or len(_straight_runs(samples, _LINE_COUNTS * count, gap_samples))
        or len(_sharp_bends(samples, spike_ratio, reach, count))
        or _flat_top(samples, lowest, middle, count)
        or _flat_top(samples, highest, middle, count)
    )


def _least_gap_samples(trace: Trace, gap_s: float) -> int:
    return max(int(min(gap_s / trace.dt_s, len(trace.samples))) + 1, _MIN_GAP_SAMPLES)


def _spike_reach(trace: Trace) -> int:
    return max(round(_SPIKE_REACH_S / trace.dt_s), _MIN_SPIKE_REACH)


def _without(
    faults: list[_Fault],
    name: str,
    trace: Trace,
    required_s: tuple[float, float],
    step: str,
    parameter: str | None,
) -> Trace:
    first, end = 0, len(trace.samples)
    for fault in faults:
        start_s, end_s = (trace.start_s + i * trace.dt_s for i in (fault.first, fault.last))
        if end_s < required_s[0]:
            first = max(first, fault.last + 1)
        elif start_s > required_s[1]:
            end = min(end, fault.first)
        else:
            raise Rejected(step, f"{name} {fault.what} at {start_s:.1f} s", parameter)
    return Trace(trace.start_s + first * trace.dt_s, trace.dt_s, trace.samples[first:end])


def _not_finite(trace: Trace) -> list[_Fault]:
    runs = _runs(~np.isfinite(trace.samples))
    return [_Fault(first, last, "holds NaN or infinite samples") for first, last in runs]


def _runs(marked: Bools) -> list[tuple[int, int]]:
    """The first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def _filled_gaps(trace: Trace, settings: ScreenSettings) -> list[_Fault]:
    assert settings.max_filled_gap_s
    min_length = _least_gap_samples(trace, settings.max_filled_gap_s)
    runs = _unnatural_runs(trace, (0.0, _LINE_COUNTS), min_length)
    samples = trace.samples
    # A short slope is too often a smooth wave's flank.
    runs = (
        (first, last)
        for first, last in runs
        if last - first > 2 * _MIN_GAP_SAMPLES
        or abs(samples[last] - samples[first]) <= _one_count(samples)
    )
    return [
        _Fault(first, last, f"has a filled gap of {(last - first + 1) * trace.dt_s:.1f} s")
        for first, last in runs
        if not _is_plateau(samples, first, last)
    ]


def _unnatural_runs(
    trace: Trace, tolerances_counts: Sequence[float], min_length: int
) -> Iterator[tuple[int, int]]:
    """Stretches that are constant or straight, in a channel that is lively beside them."""
    samples, count = trace.samples, _one_count(trace.samples)
    for tolerance in (count * counts for counts in tolerances_counts):
        if not (runs := _straight_runs(samples, tolerance, min_length).tolist()):
            continue
        if _leads_up_to_wave(trace, runs[0][0], runs[0][1], count):
            yield from (run for run in runs[1:] if _is_off_baseline(samples, run[0], run[1], count))
            return
        is_outside = np.ones(len(samples), bool)
        for first, last in runs:
            is_outside[first : last + 1] = False
        (outside,) = np.nonzero(is_outside[1:-1])
        bends = np.abs(np.diff(samples, 2))
        is_straight = (bends <= tolerance + _ROUNDING * np.abs(samples[1:-1]))[outside]
        for first, last in runs:
            at = np.searchsorted(outside, first)
            sides = is_straight[max(at - _NEIGHBOURS, 0) : at], is_straight[at:][:_NEIGHBOURS]
            shares = [
                (own.sum() + 1) / (len(own) + 1) for own in sides if len(own) > _NEIGHBOURS / 2
            ]
            # Smooth channels have straight runs by chance, but leave them without a corner.
            corners = [bends[i - 1] for i in (first, last) if 0 < i <= len(bends)]
            if max(corners, default=0) < _MIN_CORNER_COUNTS * count:
                continue
            # Quiet channels have them too, but then many of the other samples are in line.
            if shares and max(shares) < 0.25 and (last - first) * np.log10(max(shares)) < -9:
                yield first, last


def _is_off_baseline(samples: Floats, first: int, last: int, count: float) -> bool:
    """Whether a run in a record without noise starts with a jump away from the record's rest."""
    offset = abs(samples[first] - samples[0])
    jump = abs(samples[first] - samples[first - 1])
    return bool(samples[first] == samples[last] and jump > 0.5 * offset > 2 * count)


def _sides(samples: Floats, first: int, last: int) -> list[Floats]:
    """The samples on each side of a run, each from the run's edge outwards."""
    sides = (samples[max(first - _NEIGHBOURS, 0) : first + 1][::-1], samples[last:][:_NEIGHBOURS])
    return [side for side in sides if len(side) > _MIN_GAP_SAMPLES]


def _leads_up_to_wave(trace: Trace, first: int, last: int, count: float) -> bool:
    """Whether a run is the silence before the wave in a record without noise: a synthetic one."""
    rest = trace.samples[last + 1 :]
    if first > 0 or len(rest) < 2 or not _starts_constant(trace.samples):
        return False
    if abs(np.median(rest) - trace.samples[0]) > 0.1 * np.ptp(rest):
        return False
    steps = np.abs(np.diff(trace.samples[last:][:12]))
    is_gradual = steps[:2].max() <= max(3 * count, 0.1 * steps.max())
    return bool(is_gradual or abs(trace.start_s + last * trace.dt_s) < _ONSET_ERROR_S)


def _starts_constant(samples: Floats) -> bool:
    """Apart from the rounding of a Fourier transform."""
    return bool(np.ptp(samples[:_NEIGHBOURS]) <= _ROUNDING * np.abs(samples).max())


def _is_plateau(samples: Floats, first: int, last: int) -> bool:
    """Whether a run is a clipped peak, which the trace enters and leaves without a jump."""
    level, span, sides = samples[first], np.ptp(samples), _sides(samples, first, last)
    is_at_top = min(samples.max() - level, level - samples.min()) < 0.05 * span
    if not (is_at_top and len(sides) == 2 and abs(samples[last] - level) < 0.02 * span):
        return False
    steps = [np.abs(np.diff(side)) for side in sides]
    is_smooth = all(own[0] <= 2 * own[1:].max() for own in steps)
    return is_smooth and all(np.abs(side - level).max() > 0.02 * span for side in sides)


def _spikes(trace: Trace, settings: ScreenSettings) -> list[_Fault]:
    """Jumps that no wave could make through an anti-alias filter, and that are large."""
    assert settings.max_spike_ratio
    samples = trace.samples
    sharp = _sharp_bends(
        samples, settings.max_spike_ratio, _spike_reach(trace), _one_count(samples)
    )
    if not len(sharp):
        return []
    near = np.clip(sharp[:, None] + np.arange(-4, 5), 0, len(samples) - 1)
    rest = np.delete(samples, near.ravel())
    heights = np.ptp(samples[near[:, 3:6]], axis=1)
    least = _MIN_SPIKE_HEIGHT * np.ptp(rest) / 2 if len(rest) else np.inf
    is_large = heights >= least
    is_step = np.abs(samples[near[:, -1]] - samples[near[:, 0]]) > 0.5 * heights
    # A synthetic wave may begin with a step, or without noise even a spike. So do its echoes then.
    from_onset_s = np.abs(trace.time_s[sharp])
    if _starts_constant(samples) and from_onset_s.min() < 2 * _ONSET_ERROR_S:
        return []
    if (is_step & (from_onset_s < _ONSET_ERROR_S)).any():
        is_large &= ~is_step
    return [_Fault(int(own[0]), int(own[-1]), "has a spike or a step") for own in near[is_large]]


def _clipped_peaks(trace: Trace, settings: ScreenSettings) -> list[_Fault]:
    """Peaks with far more samples at the very top than a rounded peak has."""
    samples = trace.samples
    faults = [
        _Fault(first, last, "is clipped")
        for first, last in _unnatural_runs(trace, [0.0], _MIN_GAP_SAMPLES)
        if _is_plateau(samples, first, last)
    ]
    middle, count = samples.mean(), _one_count(samples)
    for extreme in (samples.max(), samples.min()):
        if not (top := _flat_top(samples, extreme, middle, count)):
            continue
        runs = _runs(np.abs(samples - extreme) <= _TOP_SHARE * abs(extreme - middle))
        if top == _FLAT or len(runs) > 1:
            faults += [_Fault(first, last, "is clipped") for first, last in runs]
    return sorted(faults)


def share_of_wave(motion: str | None, from_back_azimuth_deg: float, dip_deg: float) -> float:
    """Roughly how much of a P, SV or SH wave a channel should record, from 0 to 1."""
    if abs(dip_deg) > 45:
        return {"P": 1.0, "SV": 0.5}.get(motion or "", 0.0)
    if motion is None or np.isnan(from_back_azimuth_deg):
        return 0.0
    angle = np.radians(from_back_azimuth_deg)
    return float(abs(np.sin(angle) if motion == "SH" else np.cos(angle)))


def check_alive(
    names: Sequence[str],
    traces: Sequence[Trace],
    gains: Sequence[float],
    shares: Sequence[float],
    settings: ScreenSettings,
) -> None:
    """Reject a sensor that has a channel which is nearly dead. Time zero is the onset.

    `traces` are as recorded, and `shares` come from `share_of_wave`.
    """
    if not (limit := settings.max_channel_ratio):
        return
    # Differences weigh against long periods, where tilt makes horizontals far noisier.
    levels = [_levels(trace, abs(gain)) for trace, gain in zip(traces, gains, strict=True)]
    for i, (name, trace) in enumerate(zip(names, traces, strict=True)):
        noise, wave, whole = levels[i]
        if others := levels[:i] + levels[i + 1 :]:
            least_noise, most_wave = min(own[0] for own in others), max(own[1] for own in others)
            is_quiet = limit * whole < least_noise or (
                _FLICKER_RATIO * whole < least_noise and _flickers(trace)
            )
            is_dead = is_quiet or (wave < 1.5 * noise and limit / 2 * wave < shares[i] * most_wave)
        else:
            is_dead = _flickers(trace)
        if is_dead:
            reason = f"{name} is dead or nearly so, or its gain is far too low"
            raise Rejected("bad samples", reason, "max_channel_ratio")


def _flickers(trace: Trace) -> bool:
    return bool(np.ptp(trace.samples) <= _FLICKER_COUNTS * _one_count(trace.samples))


def _levels(trace: Trace, gain: float) -> list[float]:
    """The root mean square of the change over about 0.2 s: before the wave, in it, and over all."""
    stride = max(round(0.2 / trace.dt_s), 1)
    start, end = (max(round((s - trace.start_s) / trace.dt_s), 0) for s in _WAVE_WINDOW_S)
    samples = trace.samples
    parts = (samples[: start + stride], samples[start : end + stride], samples)
    return [_typical_change(own, stride) / (stride * trace.dt_s * gain) for own in parts]


@compiled
def _typical_change(samples: Floats, stride: int) -> float:
    later, squares = samples[stride:], 0.0
    for i in range(len(later)):
        squares += (later[i] - samples[i]) ** 2
    return float(np.sqrt(squares / max(len(later), 1)))


@inlined
def _bits_of(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@compiled
def _one_count(samples: Floats) -> float:
    """One count of the digitiser: the smallest bend, which removing a trend leaves as it was."""
    # Floats that are not negative sort as their bits do, whose extremes vectorise.
    bits = 0
    for i in range(len(samples)):
        bits = max(bits, _bits_of(abs(samples[i])))
    largest = np.int64(bits).view(np.float64)
    for i in range(len(samples) - 2):
        bend = abs(samples[i] - 2 * samples[i + 1] + samples[i + 2])
        bits = min(bits, _bits_of(bend if bend > _ROUNDING * largest else largest))
    return float(np.int64(bits).view(np.float64))


@inlined
def _is_in_line(samples: Floats, i: int, tolerance: float) -> bool:
    bend = abs(samples[i - 1] - 2 * samples[i] + samples[i + 1])
    return bool(bend <= tolerance + _ROUNDING * abs(samples[i]))


@compiled
def _straight_runs(samples: Floats, tolerance: float, min_length: int) -> Ints:
    """The first and last index of each run of at least `min_length` samples on a straight line."""
    runs, n_runs, first = np.empty((len(samples) // (min_length - 1) + 1, 2), np.int64), 0, 0
    # Every run holds one of these pairs of samples, and most traces bend at all of them.
    for i in range(1, len(samples) - 2, max(min_length - 3, 1)):
        if _is_in_line(samples, i, tolerance) and _is_in_line(samples, i + 1, tolerance):
            break
    else:
        return runs[:0]
    for i in range(1, len(samples)):
        if i + 1 < len(samples) and _is_in_line(samples, i, tolerance):
            continue
        if i - first + 1 >= min_length:
            runs[n_runs, 0], runs[n_runs, 1] = first, i
            n_runs += 1
        first = i
    return runs[:n_runs]


@compiled
def _sharp_bends(samples: Floats, ratio: float, reach: int, count: float) -> Ints:
    """The samples that bend `ratio` times as much as nine in ten of their neighbours."""
    n = len(samples)
    bends, mean, spread = np.zeros(n), samples.mean(), 0.0
    for i in range(n - 2):
        bends[i + 1] = abs(samples[i] - 2 * samples[i + 1] + samples[i + 2])
        spread += abs(samples[i + 1] - mean) / n
    # The nearest neighbours rule out nearly all samples, and can be counted side by side.
    n_large_after = np.zeros(n)
    for offset in range(3, min(reach // 10 + 8, reach + 1)):
        later = bends[offset:]
        for i in range(len(later)):
            n_large_after[i] += 1.0 if ratio * later[i] > bends[i] else 0.0
    least = max(_MIN_SPIKE_HEIGHT * spread, 2 * ratio * count)
    found, n_found = np.empty(n, np.int64), 0
    for i in range(1, n - 1):
        if 10 * n_large_after[i] > reach:
            continue
        if bends[i] < least or bends[i] < bends[i - 1] or bends[i] <= bends[i + 1]:
            continue
        # Each side counts alone, because a wave's onset has a quiet side too.
        is_sharp = True
        for side in (-1, 1):
            n_large, j = 0, i + 3 * side
            while is_sharp and 0 < j < n - 1 and abs(j - i) <= reach:
                n_large += ratio * bends[j] > bends[i]
                is_sharp, j = 10 * n_large <= reach, j + side
        if is_sharp:
            found[n_found] = i
            n_found += 1
    return found[:n_found]


@compiled
def _flat_top(samples: Floats, extreme: float, middle: float, count: float) -> int:
    """Whether the peaks at one extreme are `_ROUNDED`, `_FLAT`, or flat but `_TILTED`."""
    height = abs(extreme - middle)
    if height < _MIN_CLIPPED_COUNTS * count:
        return _ROUNDED
    n_exact = n_close = n_high = 0
    for i in range(len(samples)):
        distance = abs(samples[i] - extreme)
        n_exact += distance == 0
        n_close += distance <= _TOP_SHARE * height
        n_high += distance <= 0.1 * height
    # On a rounded peak, the number of samples grows as the root of the depth below the top.
    rounded_share = np.sqrt(count / (0.1 * height))
    if n_exact >= 3 and n_exact >= max(0.25, 3 * rounded_share) * n_high:
        return _FLAT
    # Removing a trend tilts the flat tops, so that they are no longer exactly equal.
    return _TILTED if n_close >= 8 and n_close >= 0.6 * n_high else _ROUNDED
