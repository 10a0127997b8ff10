"""Faults of a station's sensor that show in its receiver functions, and when each of them held.

A horizontal sensor's error does not turn with the back-azimuth φ, as the wave does. So R + iT is
fitted by a constant and a term in 2φ. The constant is the pulse that both horizontals share. The
other term is half the difference between the pulses along two fixed directions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from rfdb.numerics import Complexes, Floats
from rfdb.receiver.traces import ReceiverFunction, Trace

WINDOW_S = (-10.0, 10.0)
_DT_S = 0.1
_TIME_S = np.arange(round(WINDOW_S[0] / _DT_S), round(WINDOW_S[1] / _DT_S) + 1) * _DT_S
_IS_EARLY = _TIME_S <= 4
_MIN_RECORDS = 3
_MIN_SIGNIFICANCE = 4.0
_USUAL_VS_KM_S = 3.4
_MAX_SHIFT_S = 0.25
_LATEST_PULSE_S = 2.5
_MAX_TURN_DEG = 35.0
_MAX_UNLIKE_SHARE = 0.05
_MAX_GAIN_RATIO = 1.6
# Of the direct P, over that of a usual crust: what no rock gives without delaying the pulse.
_PLAUSIBLE_SIZES = (0.36, 2.0)
# In the variance of one record: what a further epoch must explain.
_EPOCH_COST = 8.0


@dataclass(frozen=True)
class SensorFault:
    first: int
    last: int
    """The indices of the first and last records that show it."""
    cause: Literal["orientation", "clock", "gain"]
    description: str


class _Pulse(NamedTuple):
    time_s: float
    size: float


def p_faults(
    radials: Sequence[ReceiverFunction], transverses: Sequence[Trace | None], is_to_scale: bool
) -> list[SensorFault]:
    """Screen one station's P receiver functions of one Gaussian, given in order of time.

    `is_to_scale` is false for traces whose amplitudes may have been normalised.
    """
    if len(radials) < _MIN_RECORDS:
        return []
    incidence = np.arcsin(np.minimum([_USUAL_VS_KM_S * rf.slowness_s_km for rf in radials], 0.6))
    traces = (
        np.array(
            [_sampled(r) + 1j * _sampled(t) for r, t in zip(radials, transverses, strict=True)]
        )
        / np.tan(2 * np.maximum(incidence, 0.05))[:, None]
    )
    turns = np.exp(-2j * np.radians([rf.back_azimuth_deg for rf in radials]))
    has_transverse = all(trace is not None for trace in transverses)

    faults: list[SensorFault] = []
    sound: dict[tuple[int, int], _Pulse] = {}
    near_zero = traces[:, (_TIME_S >= -3) & (_TIME_S <= 3)][:, ::3]
    for first, last in _epochs(near_zero, turns * has_transverse):
        own = slice(first, last + 1)
        found = _horizontal_fault(traces[own] * _IS_EARLY, turns[own]) if has_transverse else None
        pulse = _first_pulse(traces[own].real)
        if pulse and not found:
            found = _direct_p_fault(pulse, traces[own].real, is_to_scale)
        if found:
            faults.append(SensorFault(first, last, *found))
        elif pulse:
            sound[first, last] = pulse
    return _joined(faults + _changes(sound, is_to_scale))


def s_faults(incidences_deg: Floats) -> list[SensorFault]:
    """Screen the angles of incidence of one station's S receiver functions, in order of time."""
    is_backwards = incidences_deg <= 0
    description = "S moves the ground the wrong way, as when the vertical's polarity is reversed"
    return [
        SensorFault(first, last, "orientation", description)
        for first, last in _epochs(is_backwards[:, None] + 0j, np.zeros(len(is_backwards), complex))
        if last + 1 - first >= 2 * _MIN_RECORDS and is_backwards[first : last + 1].mean() >= 0.75
    ]


def _sampled(trace: Trace | None) -> Floats:
    if trace is None:
        return np.zeros(len(_TIME_S))
    return np.asarray(np.interp(_TIME_S, trace.time_s, trace.samples, left=0, right=0))


def _epochs(rows: Complexes, turns: Complexes) -> list[tuple[int, int]]:
    """Divide rows into runs: the least sum of squares, with a price for each run.

    Each run is fitted by a constant row and a multiple of `turns`.
    """
    n = len(rows)
    if n < 2 * _MIN_RECORDS:
        return [(0, n - 1)]
    # A few wild records must not make an epoch.
    sizes = np.linalg.norm(rows, axis=1)
    rows = rows * np.minimum(1, 4 * (np.median(sizes) or 1) / np.maximum(sizes, 1e-30))[:, None]
    # Differences between neighbours give the scatter, whatever the epochs are.
    scatter = np.sum(np.abs(np.diff(rows, axis=0)) ** 2, axis=1) / 2
    variance = min(scatter.mean(), 2 * np.median(scatter))
    price = max(_EPOCH_COST * variance, 0.4 * np.mean(sizes) ** 2)
    plain, turned, turn_sums = (
        np.cumsum(np.insert(own, 0, 0, axis=0), axis=0)
        for own in (rows, rows * turns.conj()[:, None], turns)
    )
    gains, starts = np.full(n + 1, -np.inf), np.zeros(n + 1, int)
    gains[0] = 0.0
    for end in range(_MIN_RECORDS, n + 1):
        firsts = slice(end - _MIN_RECORDS + 1)
        lengths = end - np.arange(firsts.stop)
        sums, mean_turns = (
            plain[end] - plain[firsts],
            (turn_sums[end] - turn_sums[firsts]) / lengths,
        )
        rest = turned[end] - turned[firsts] - mean_turns.conj()[:, None] * sums
        explained = np.linalg.norm(sums, axis=1) ** 2 / lengths
        explained += np.linalg.norm(rest, axis=1) ** 2 / (lengths * (1 - abs(mean_turns) ** 2) + 1)
        starts[end] = np.argmax(gains[firsts] + explained)
        gains[end] = gains[starts[end]] + explained[starts[end]] - price
    epochs, end = [], n
    while end:
        epochs.append((int(starts[end]), end - 1))
        end = int(starts[end])
    return epochs[::-1]


def _first_pulse_of(trace: Floats) -> _Pulse:
    """The first peak or trough that is at least half as large as the largest."""
    size = np.abs(trace)
    i = int(np.argmax(size >= 0.5 * size.max()))
    while i + 1 < len(size) and size[i + 1] > size[i] and trace[i + 1] * trace[i] > 0:
        i += 1
    return _Pulse(round(float(_TIME_S[i]), 1), float(trace[i]))


def _first_pulse(radials: Floats) -> _Pulse | None:
    """The first pulse of the traces' median, if the traces agree on it."""
    pulse = _first_pulse_of(np.median(radials, axis=0))
    values = radials[:, np.abs(_TIME_S - pulse.time_s).argmin()]
    error = 1.25 * 1.48 * np.median(np.abs(values - pulse.size)) / np.sqrt(len(values))
    agree = np.mean(values * pulse.size > 0) >= 0.75
    return pulse if agree and abs(pulse.size) > _MIN_SIGNIFICANCE * error else None


_Finding = tuple[Literal["orientation", "clock", "gain"], str]


def _direct_p_fault(pulse: _Pulse, radials: Floats, is_to_scale: bool) -> _Finding | None:
    trace = np.median(radials, axis=0)
    if pulse.time_s < -_MAX_SHIFT_S:
        # A side lobe comes early too, but it is negative and a larger pulse follows it.
        if pulse.size < 0 and _TIME_S[np.abs(trace).argmax()] >= -_MAX_SHIFT_S:
            return None
        return "clock", (
            f"the direct P is {-pulse.time_s:.1f} s early: the vertical's clock differs from the "
            "horizontals', or the vertical rings, as it does under water"
        )
    before = trace[(_TIME_S >= -_MAX_SHIFT_S) & (pulse.time_s >= _TIME_S)]
    if pulse.size < 0 and pulse.time_s <= _LATEST_PULSE_S and before.max() < -0.25 * pulse.size:
        return "orientation", (
            "the direct P is negative, as when the vertical's polarity is reversed or the "
            "horizontals are turned"
        )
    # Slow rock makes the direct P small or the first pulse late, but reverberations follow them.
    after = np.abs(trace[(pulse.time_s + 0.7 < _TIME_S) & (pulse.time_s + 3.5 > _TIME_S)])
    echo = after.max(initial=0) / abs(pulse.size)
    is_silent_at_zero = np.abs(trace[np.abs(_TIME_S) < 0.05]).max() < 0.25 * pulse.size
    if (
        is_silent_at_zero
        and (echo < 0.2 or pulse.time_s > _LATEST_PULSE_S)
        and _is_even(trace, pulse)
    ):
        return "clock", (
            f"the direct P is {pulse.time_s:.1f} s late without the echoes of sediments, as when "
            "the vertical's clock differs from the horizontals'"
        )
    is_odd_size = pulse.size > _PLAUSIBLE_SIZES[1] or (
        pulse.size < _PLAUSIBLE_SIZES[0] and echo < 0.4
    )
    if is_to_scale and abs(pulse.time_s) < 0.15 and is_odd_size:
        return "gain", (
            f"the direct P is {pulse.size:.2g} times its usual size, as when the vertical's gain "
            "or the horizontals' is wrong"
        )
    return None


def _is_even(trace: Floats, pulse: _Pulse) -> bool:
    """Whether a late pulse has no more before it than after it, so that no direct P leads it."""
    lags_s = np.arange(0, pulse.time_s + 0.2, _DT_S)
    before, after = (np.interp(pulse.time_s + s * lags_s, _TIME_S, trace) for s in (-1, 1))
    return bool((before - np.maximum(after, 0)).max() < 0.15 * pulse.size)


def _horizontal_fault(traces: Complexes, turns: Complexes) -> _Finding | None:
    """Compare the pulses along two directions, from R + iT as (record, time) and exp(-2iφ).

    Structure also makes them differ, but only a sensor makes one a copy of the other.
    """
    # The number of records that tell the two terms apart.
    n_telling = len(turns) * (1 - abs(turns.mean()) ** 2)
    if len(turns) < 2 * _MIN_RECORDS or n_telling < _MIN_RECORDS:
        return None
    design = np.stack([np.ones(len(turns)), turns], axis=1)
    shared, unequal = terms = np.linalg.lstsq(design, traces)[0]
    variance = np.sum(np.abs(traces - design @ terms) ** 2, axis=0) / (len(turns) - 2)
    least = _MIN_SIGNIFICANCE * np.sqrt(variance / n_telling)

    peak = int(np.abs(unequal).argmax())
    if abs(unequal[peak]) > max(least[peak], 0.2 * np.abs(shared).max()):
        if np.abs(shared).max() < 0.4 * abs(unequal[peak]):
            return "orientation", "one horizontal is reversed, or the two are swapped"
        if found := _unequal_horizontals(shared, unequal, float(np.angle(unequal[peak]))):
            return found
    peak = int(np.abs(shared).argmax())
    turn_deg = -np.degrees(np.angle(shared[peak]))
    is_clear = abs(shared[peak].imag) > least[peak] and _is_one_shape(shared.real, shared.imag)
    if is_clear and _MAX_TURN_DEG < abs(turn_deg) < 180 - _MAX_TURN_DEG:
        return "orientation", f"the horizontals are turned by about {turn_deg:+.0f}°"
    return None


def _is_one_shape(*traces: Floats) -> bool:
    """Whether these traces are multiples of one trace, but for a little noise."""
    energies = np.linalg.svd(np.array(traces), compute_uv=False) ** 2
    return bool(energies[1:].sum() < _MAX_UNLIKE_SHARE * energies.sum())


def _unequal_horizontals(shared: Complexes, unequal: Complexes, angle: float) -> _Finding | None:
    aligned = unequal * np.exp(-1j * angle)
    along, across = shared.real + aligned.real, shared.real - aligned.real
    azimuth_deg = round(np.degrees(angle) / 2) % 180
    directions = f"along {azimuth_deg}° and {(azimuth_deg + 90) % 180}°"
    sizes = np.abs(along).max(), np.abs(across).max()
    if (ratio := max(sizes) / max(min(sizes), 1e-3 * max(sizes))) > _MAX_GAIN_RATIO:
        if _is_one_shape(shared.real, shared.imag, aligned.real, aligned.imag):
            return "gain", (
                f"the direct P {directions} differs {ratio:.2g}-fold, as when one horizontal's "
                "gain is wrong"
            )
        return None
    one, other = _first_pulse_of(along), _first_pulse_of(across)
    shift_s = one.time_s - other.time_s
    shifted = np.interp(_TIME_S, _TIME_S + shift_s, across, left=np.nan, right=np.nan)
    both = np.isfinite(shifted)
    is_copy = _is_one_shape(along[both], shifted[both], shared.imag[both], aligned.imag[both])
    if is_copy and abs(shift_s) > _MAX_SHIFT_S and one.size * other.size > 0:
        return "clock", (
            f"the direct P {directions} is {abs(shift_s):.1f} s apart, as when one horizontal's "
            "clock is wrong"
        )
    return None


def _changes(pulses: dict[tuple[int, int], _Pulse], is_to_scale: bool) -> list[SensorFault]:
    """Epochs that could be sound, but for another that is more like an ordinary crust."""
    if len(pulses) < 2:
        return []
    usual = min(pulses.values(), key=lambda p: abs(p.time_s) + abs(np.log(abs(p.size))))
    faults = []
    for (first, last), pulse in pulses.items():
        ratio, delay_s = pulse.size / usual.size, pulse.time_s - usual.time_s
        if delay_s > 2 * _MAX_SHIFT_S:
            description = (
                f"the direct P is {delay_s:.1f} s later than at other times, as when the "
                "vertical's clock differs from the horizontals'"
            )
            faults.append(SensorFault(first, last, "clock", description))
        elif is_to_scale and not 1 / _MAX_GAIN_RATIO < ratio < _MAX_GAIN_RATIO:
            description = (
                f"the direct P is {ratio:.2g} times its size at other times, as when a channel's "
                "gain is wrong"
            )
            faults.append(SensorFault(first, last, "gain", description))
    return faults


def _joined(faults: list[SensorFault]) -> list[SensorFault]:
    """In order of time, with neighbours that say the same made one."""
    joined: list[SensorFault] = []
    for fault in sorted(faults, key=lambda fault: fault.first):
        before = joined[-1] if joined else None
        if before and (before.last + 1, before.description) == (fault.first, fault.description):
            joined[-1] = replace(before, last=fault.last)
        else:
            joined.append(fault)
    return joined
