"""Frequency-time analysis of one correlation: its wave's group time and phase, by period."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rfdb._noise.pairs import fft_length, is_two_sided, longest_lag_s, spectrum_of
from rfdb._scipy import fft, ndimage
from rfdb.numerics import Bools, Complexes, Floats, Ints, compiled
from rfdb.receiver.traces import Trace

STEPS_AN_OCTAVE = 20
ALPHA = 16.0
"""Of the filters exp(-ALPHA (f/f0 - 1)²)."""
SLOWEST_KM_S, FASTEST_KM_S = 0.04, 5.5

_NARROW_ALPHA = 50.0
_FILTER_REACH = 0.65
_TIME_STEP = 0.01
_LATEST_SHARE = 0.85
# Below this share of its largest amplitude, a spectrum holds only what has leaked into it.
_WATER_LEVEL = 1e-3
# In periods: a filtered pulse has died away this long after its peak.
_PULSE_PERIODS = 2.5
# The median of the envelope of Gaussian noise, over the noise's rms.
_MEDIAN_ENVELOPE = 1.177
# The usual change of ln(group time) from one period to the next, and the cost of any jump.
_USUAL_BEND, _JUMP_COST = 0.04, 8.0


def lattice_s(shortest_s: float, longest_s: float) -> Floats:
    """Rising periods, which are the same for every correlation."""
    first, last = STEPS_AN_OCTAVE * np.log2([shortest_s, longest_s])
    return np.asarray(2 ** (np.arange(np.ceil(first), np.floor(last) + 1) / STEPS_AN_OCTAVE))


def period_range_s(trace: Trace) -> tuple[float, float]:
    return 2.5 * trace.dt_s, min(longest_lag_s(trace) / 6, 250.0)


@dataclass(frozen=True)
class Ridge:
    """Arrays by period."""

    distance_km: float
    period_s: Floats
    group_time_s: Floats
    finer_time_s: Floats
    """After narrower filters. It follows the sharp bends of a curve, but also its noise."""
    delay_rad: Floats
    """The wave's delay in phase, less a quarter of π. Its whole cycles are unknown."""
    residual_rad: Floats
    """The part of that delay which its smoothed group times do not explain."""
    snr: Floats
    """The envelope's peak over the rms of the noise. It is zero where nothing can be measured."""
    is_clear: Bools
    """One wave packet stands out, and the spectrum has no hole."""
    sides: Complexes | None
    """The wave's amplitudes at positive and at negative lag, in units of the folded noise."""

    @property
    def asymmetry(self) -> Floats:
        """It is 1 if only positive lags have the wave, and -1 if only negative ones do."""
        if self.sides is None:
            return np.zeros(len(self.period_s))
        causal, acausal = np.abs(self.sides)
        return np.asarray((causal - acausal) / np.maximum(causal + acausal, 1))


class Guide(NamedTuple):
    """What an array's pairs have in common, by period."""

    group_km_s: Floats
    """It is NaN where it is unknown."""
    shape: Floats
    """Their group time but for a smooth factor, with the bends that wide filters would flatten."""


class _Match(NamedTuple):
    time_s: Floats
    model_rad: Floats
    residual_rad: Floats
    peak: Complexes
    late_s: Floats
    offset_rad_s: Floats
    matching: Complexes


class Analysis:
    """A correlation's spectrum, made flat, and its envelopes after narrow filters."""

    def __init__(self, trace: Trace, distance_km: float, period_s: Floats) -> None:
        self._trace, self._distance_km, self._period_s = trace, distance_km, period_s
        self._bank = _filter_bank(fft_length(trace), trace.dt_s, tuple(period_s), ALPHA)
        spectrum = spectrum_of(trace, self._bank.n_fft)
        level = _smooth_amplitude(spectrum)
        floor = _WATER_LEVEL * level.max() or 1.0
        self._spectrum = spectrum / np.maximum(level, floor)
        shortest_s, longest_s = period_range_s(trace)
        has_energy = np.interp(1 / period_s, self._bank.frequency_hz, level) > floor
        self._is_in_band = has_energy & (period_s >= shortest_s) & (period_s <= longest_s)
        earliest_s = distance_km / FASTEST_KM_S
        latest_s = min(_LATEST_SHARE * longest_lag_s(trace), distance_km / SLOWEST_KM_S)
        n_times = max(int(np.log(latest_s / earliest_s) / _TIME_STEP), 2)
        self.time_s: Floats = earliest_s * np.exp(_TIME_STEP * np.arange(n_times))

    @cached_property
    def _envelopes(self) -> list[tuple[slice, Floats, Floats]]:
        """For each octave its periods, its lags, and the envelopes of the folded correlation."""
        found, even = [], self._spectrum.real.astype(np.float32)
        for rows, bins, weights in self._bank.octaves:
            n_times = fft.next_fast_len(max(2 * weights.shape[1], 64))
            lag_s = np.arange(n_times // 2) * self._bank.n_fft * self._trace.dt_s / n_times
            lag_s = lag_s[lag_s < 0.95 * longest_lag_s(self._trace)]
            analytic = fft.ifft(weights * even[bins] + np.complex64(0), n_times, norm="forward")
            found.append((rows, lag_s, np.abs(analytic[:, : len(lag_s)])))
        return found

    @cached_property
    def image(self) -> Floats:
        """The envelope by period and `time_s`, over its median at all lags."""
        image = np.zeros((len(self._period_s), len(self.time_s)))
        for rows, lag_s, envelopes in self._envelopes:
            place = np.minimum(self.time_s / lag_s[1], len(lag_s) - 1.001)
            before, share = place.astype(int), place % 1
            image[rows] = envelopes[:, before] * (1 - share) + envelopes[:, before + 1] * share
            image[rows] /= np.maximum(np.median(envelopes, axis=1, keepdims=True), 1e-30)
        image[~self._is_in_band] = 0
        return image

    def ridge(self, guide: Guide | None = None) -> Ridge:
        """Follow the strongest wave, which is sought near the array's if there is a guide."""
        period_s, scores = self._period_s, np.log1p(self.image**2 / 4)
        if guide:
            off = np.log(self.time_s * guide.group_km_s[:, None] / self._distance_km)
            scores -= np.nan_to_num(np.log1p((off / 0.25) ** 2))
        path = _best_path(scores, _TIME_STEP / _USUAL_BEND, _JUMP_COST)
        # Where an envelope is broad, the path runs along its flank.
        is_near = np.abs(self.time_s - self.time_s[path, None]) <= 1.5 * period_s[:, None]
        path = np.where(is_near, self.image, -1).argmax(axis=1)
        strength, picked_s = self.image[np.arange(len(path)), path], self.time_s[path]
        # Within a period of zero lag, the waves of the two sides overlap.
        is_apart = (picked_s > period_s) & (path > 0)
        weights = np.minimum(strength, 8) ** 4 * is_apart + 1e-9
        shape = guide.shape if guide else np.ones(len(period_s))
        match = self._matched(picked_s, weights, shape, self._bank, 5.0 if guide else 2.5)
        noise = self._noise(match.time_s)
        before = (self.time_s < picked_s[:, None]) & (
            self.time_s > (picked_s - 2 * _PULSE_PERIODS * period_s)[:, None]
        )
        is_clear = (
            (np.abs(match.late_s) < period_s)
            & (np.abs(match.offset_rad_s) * period_s < 2 * np.pi * 0.12)
            & (np.abs(match.time_s - picked_s) < period_s + _TIME_STEP * picked_s)
            & (np.minimum(match.time_s, picked_s) > self.time_s[0])
            & (np.maximum(match.time_s, picked_s) < self.time_s[-1])
            & (np.max(self.image * before, axis=1) < 3 * strength)
            & ~_are_holes(np.abs(match.peak))
        )
        sides = None
        if is_two_sided(self._trace):
            halves = self._spectrum * match.matching, self._spectrum.conj() * match.matching
            sides = np.array([self._bank.moments(half / 2)[0] for half in halves]) / noise
        return Ridge(
            self._distance_km,
            period_s,
            match.time_s,
            match.time_s if guide else self._finer_times(match.time_s, weights),
            match.model_rad + match.residual_rad,
            match.residual_rad,
            np.where(strength > 0, np.abs(match.peak) / noise, 0),
            is_clear,
            sides,
        )

    def _matched(
        self, time_s: Floats, weights: Floats, shape: Floats, bank: "_FilterBank", n_steps: float
    ) -> _Match:
        """A filter that matches the phase undoes the dispersion, which would bias both times.

        Its group times are `shape`, times a factor that is smooth over `n_steps` periods.
        """
        for _ in range(2):
            time_s = shape * _smoothed(time_s / shape, weights, n_steps)
            matching, model_rad = self._matching(time_s)
            peak, late_s, offset_rad_s = bank.moments(self._spectrum.real * matching)
            time_s = time_s + np.clip(late_s, -self._period_s, self._period_s)
            time_s = np.maximum(time_s, self.time_s[0] / 2)
        residual_rad = -np.angle(peak * np.exp(1j * late_s * offset_rad_s))
        return _Match(time_s, model_rad, residual_rad, peak, late_s, offset_rad_s, matching)

    def _finer_times(self, time_s: Floats, weights: Floats) -> Floats:
        periods_s, plain = tuple(self._period_s), np.ones(len(time_s))
        bank = _filter_bank(self._bank.n_fft, self._trace.dt_s, periods_s, _NARROW_ALPHA)
        finer_s = self._matched(time_s, weights, plain, bank, 1.0).time_s
        # A narrow filter's pulse is long, and must not reach the other side's.
        share = np.clip(time_s / self._period_s / 2 - 1, 0, 1)
        return np.asarray(time_s + share * (finer_s - time_s))

    def _matching(self, group_time_s: Floats) -> tuple[Complexes, Floats]:
        """The filter that brings these group times to zero, and its phase at each period."""
        omega_rad_s, centres_rad_s = 2 * np.pi * self._bank.frequency_hz, 2 * np.pi / self._period_s
        times_s = np.interp(omega_rad_s, centres_rad_s[::-1], group_time_s[::-1])
        phase_rad = omega_rad_s[1] * (np.cumsum(times_s) - (times_s[0] + times_s) / 2)
        return np.exp(1j * phase_rad), np.interp(centres_rad_s, omega_rad_s, phase_rad)

    def _noise(self, group_time_s: Floats) -> Floats:
        """The rms of what follows the wave, or of all other lags if too little follows."""
        noise = np.full(len(self._period_s), np.inf)
        for rows, lag_s, envelopes in self._envelopes:
            own = (group_time_s[rows], self._period_s[rows])
            noise[rows] = _median_beside(envelopes, lag_s, *own) / _MEDIAN_ENVELOPE
        is_known = np.isfinite(noise) & (noise > 0)
        smooth = _smoothed(np.where(is_known, noise, 1), is_known + 1e-12, 3.0)
        return np.where(is_known, smooth, np.inf)


@dataclass(frozen=True)
class _FilterBank:
    n_fft: int
    alpha: float
    frequency_hz: Floats
    period_s: Floats
    octaves: list[tuple[slice, slice, Floats]]
    """Some of the periods, the frequencies that their filters pass, and those filters."""

    def moments(self, spectrum: Complexes) -> tuple[Complexes, Floats, Floats]:
        """At time zero after each filter: the analytic signal, the time until its envelope peaks,
        and its angular frequency less the filter's.
        """
        omega_rad_s, centres_rad_s = 2 * np.pi * self.frequency_hz, 2 * np.pi / self.period_s
        columns = np.column_stack([spectrum, spectrum * omega_rad_s]).astype(np.complex64)
        sums = np.zeros((len(self.period_s), 4), np.float32)
        for rows, bins, weights in self.octaves:
            sums[rows] = weights @ columns[bins].view(np.float32)
        value, moment = sums.view(np.complex64).astype(complex).T
        ratio = moment / np.where(value == 0, 1, value)
        return value, -ratio.imag * 2 * self.alpha / centres_rad_s**2, ratio.real - centres_rad_s


@lru_cache(maxsize=8)
def _filter_bank(
    n_fft: int, dt_s: float, periods_s: tuple[float, ...], alpha: float
) -> _FilterBank:
    frequency_hz, period_s = fft.rfftfreq(n_fft, dt_s), np.array(periods_s)

    def octaves() -> Iterator[tuple[slice, slice, Floats]]:
        for first in range(0, len(period_s), STEPS_AN_OCTAVE):
            rows = slice(first, first + STEPS_AN_OCTAVE)
            own_s = period_s[rows]
            ends_hz = (1 - _FILTER_REACH) / own_s[-1], (1 + _FILTER_REACH) / own_s[0]
            bins = slice(*np.searchsorted(frequency_hz, ends_hz))
            weights = np.exp(-alpha * (frequency_hz[bins] * own_s[:, None] - 1) ** 2)
            yield rows, bins, weights.astype(np.float32)

    return _FilterBank(n_fft, alpha, frequency_hz, period_s, list(octaves()))


def _smooth_amplitude(spectrum: Complexes) -> Floats:
    """The rms over a fifth of each frequency to either side."""
    index = np.arange(len(spectrum))
    reach = index // 5 + 2
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(index))
    level = np.abs(spectrum) ** 2
    # Twice, so that no ripple of the spectrum is left in it.
    for _ in range(2):
        total = np.concatenate([[0], np.cumsum(level)])
        level = np.maximum(total[high] - total[low], 0) / (high - low)
    return np.asarray(np.sqrt(level))


def _smoothed(time_s: Floats, weights: Floats, n_steps: float) -> Floats:
    def blurred(values: Floats) -> Floats:
        return np.asarray(ndimage.gaussian_filter1d(values, n_steps, mode="constant", truncate=8))

    return np.exp(blurred(weights * np.log(time_s)) / blurred(weights))


def _are_holes(amplitude: Floats) -> Bools:
    """Where two waves cancel, the phase may turn either way and lose a cycle."""
    before, after = (ndimage.maximum_filter1d(amplitude, 7, origin=origin) for origin in (3, -3))
    return np.asarray(amplitude < 0.5 * np.minimum(before, after))


@compiled
def _median_beside(envelopes: Floats, lag_s: Floats, time_s: Floats, period_s: Floats) -> Floats:
    medians = np.full(len(time_s), np.inf)
    for i in range(len(time_s)):
        after_s = lag_s - time_s[i] - _PULSE_PERIODS * period_s[i]
        chosen = (after_s > 0) & (after_s < max(40 * period_s[i], 2 * time_s[i]))
        if chosen.sum() * lag_s[1] < 8 * period_s[i]:
            chosen = np.abs(lag_s - time_s[i]) > _PULSE_PERIODS * period_s[i]
        if chosen.sum() * lag_s[1] > 2 * period_s[i]:
            medians[i] = np.median(envelopes[i][chosen])
    return medians


@compiled
def _best_path(scores: Floats, bend_a_step: float, jump_cost: float) -> Ints:
    """The column in each row that gives the largest sum, less the cost of moving between them."""
    n_rows, n_columns = scores.shape
    reach = int(np.sqrt(2 * jump_cost) / bend_a_step)
    total, came_from = scores[0].copy(), np.zeros((n_rows, n_columns), np.int64)
    for row in range(1, n_rows):
        best, following = total.argmax(), np.empty(n_columns)
        for column in range(n_columns):
            origin, value = best, total[best] - jump_cost
            for other in range(max(column - reach, 0), min(column + reach + 1, n_columns)):
                moved = total[other] - 0.5 * (bend_a_step * (other - column)) ** 2
                if moved > value:
                    origin, value = other, moved
            following[column], came_from[row, column] = value + scores[row, column], origin
        total = following
    path = np.full(n_rows, total.argmax())
    for row in range(n_rows - 1, 0, -1):
        path[row - 1] = came_from[row, path[row]]
    return path
