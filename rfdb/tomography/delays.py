"""Relative arrival times across an array, by multi-channel cross-correlation.

After VanDecar & Crosson (1990), with the traces first aligned on their stack, so that each pair
need only be compared within half a period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rfdb._scipy import fft, spatial
from rfdb.errors import Rejected
from rfdb.numerics import Bools, Floats, Ints
from rfdb.parameters import Interval, OneOrMore, Parameters, Positive
from rfdb.receiver.preprocessing import bandpass, detrend, taper
from rfdb.receiver.traces import Trace

_DEFAULT_BANDS_HZ = {"P": (0.2, 1.0), "S": (0.04, 0.2)}
_DEFAULT_WINDOWS_S = {"P": (-4.0, 8.0), "S": (-10.0, 25.0)}
_DEFAULT_SHIFTS_S = {"P": 3.0, "S": 8.0}
_NOISE_S, _SAMPLES_A_PERIOD = 25.0, 16
_N_NEIGHBOURS = 6
_RIVAL_PEAK = 0.95


class DelaySettings(Parameters):
    bands_hz: OneOrMore[Interval] | None = Field(None, max_length=8)
    """Each gives its own times. Default: 0.2-1 Hz for P, and 0.04-0.2 Hz for S."""
    window_s: Interval | None = None
    """What is correlated, around the onset. Default: −4 to 8 s for P, −10 to 25 s for S."""
    max_shift_s: Positive | None = Field(None, le=60)
    """The largest residual that is sought. Default: 3 s for P, 8 s for S."""
    min_snr: float = Field(2.0, ge=0)
    """Least root mean square in the window, over that of the 25 s before it."""
    min_correlation: float = Field(0.7, ge=0, lt=1)
    """Least correlation with the stack of the other stations."""
    min_stations: int = Field(4, ge=3)
    """An earthquake needs this many."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(0.005 <= low < high / 1.2 <= 20 for low, high in self.bands_hz or ()):
            raise ValueError("bands_hz must lie within 0.005-24, and end 20 % above their start")
        if self.window_s and not -300 <= self.window_s[0] < self.window_s[1] - 0.5 <= 300:
            raise ValueError("window_s must span half a second, within 300 s of the onset")
        return self

    def bands_of(self, wave: str) -> list[tuple[float, float]]:
        return sorted(set(self.bands_hz or [_DEFAULT_BANDS_HZ[wave]]), key=lambda band: band[::-1])

    def window_of(self, wave: str) -> tuple[float, float]:
        return self.window_s or _DEFAULT_WINDOWS_S[wave]

    def shift_of(self, wave: str) -> float:
        return self.max_shift_s or _DEFAULT_SHIFTS_S[wave]

    def span_of(self, wave: str) -> tuple[float, float]:
        """What a record must cover."""
        (start_s, end_s), shift_s = self.window_of(wave), self.shift_of(wave)
        return start_s - 2 * shift_s - _NOISE_S, end_s + 2 * shift_s + 2


@dataclass(frozen=True)
class Delays:
    """By trace, in one band."""

    band_hz: tuple[float, float]
    delays_s: Floats
    """With a mean of zero; NaN for a trace that is rejected."""
    stds_s: Floats
    correlations: Floats
    reasons: list[str | None]


def measure_delays(
    traces: Sequence[Trace], places_km: Floats, wave: str, settings: DelaySettings
) -> list[Delays]:
    """Time zero is each trace's predicted onset. Each band is checked on the one below it."""
    found: list[Delays] = []
    for band_hz in settings.bands_of(wave):
        guide = found[-1].delays_s if found else np.full(len(traces), np.nan)
        found.append(_Array(traces, band_hz, wave, settings).measure(places_km, guide))
    return found


class _Array:
    def __init__(
        self,
        traces: Sequence[Trace],
        band_hz: tuple[float, float],
        wave: str,
        settings: DelaySettings,
    ) -> None:
        self._band_hz, self._settings = band_hz, settings
        self._dt_s = dt_s = 1 / (_SAMPLES_A_PERIOD * band_hz[1])
        self._reach = int(np.ceil(settings.shift_of(wave) / dt_s))
        first_s, last_s = settings.span_of(wave)
        n_samples = int((last_s - first_s) / dt_s)
        self._window = slice(*(round((t - first_s) / dt_s) for t in settings.window_of(wave)))
        self._reasons: list[str | None] = [None] * len(traces)
        rows = []
        for trace in traces:
            filtered = bandpass(detrend(trace.samples[None]), trace.dt_s, *band_hz)[0]
            rows.append(
                Trace(trace.start_s, trace.dt_s, filtered).resampled(first_s, dt_s, n_samples)
            )
        self._samples = np.nan_to_num(rows)
        self._reject(
            np.array([band_hz[1] > 0.45 / t.dt_s for t in traces]), "it is sampled too slowly"
        )
        signal, noise = self._samples[:, self._window], self._samples[:, : int(_NOISE_S / dt_s)]
        self._reject(~(signal.std(axis=1) > settings.min_snr * noise.std(axis=1)), "weak signal")

    def measure(self, places_km: Floats, guide_s: Floats) -> Delays:
        delays_s, stds_s, correlations = np.full((3, len(self._reasons)), np.nan)
        if self._has_enough():
            lags, correlations, half_period = self._align()
            self._reject_skips(lags * self._dt_s, half_period * self._dt_s, places_km, guide_s)
            if self._has_enough():
                used = self._used
                delays_s[used], stds_s[used] = self._pairwise(lags, half_period, correlations[used])
        return Delays(self._band_hz, delays_s, stds_s, correlations, self._reasons)

    @property
    def _used(self) -> Bools:
        return np.array([reason is None for reason in self._reasons])

    def _reject(self, chosen: Bools, reason: str) -> None:
        for i in np.flatnonzero(chosen & self._used):
            self._reasons[i] = reason

    def _has_enough(self) -> bool:
        if self._used.sum() < self._settings.min_stations:
            self._reject(self._used, "too few other stations have a clear signal")
        return bool(self._used.any())

    def _cut(self, lags: Ints) -> Floats:
        """The tapered window of each trace, that many samples later, at unit length."""
        columns = np.arange(self._window.start, self._window.stop) + lags[:, None]
        cut = np.take_along_axis(self._samples, np.clip(columns, 0, self._samples.shape[1] - 1), 1)
        cut = taper(cut, cut.shape[1] // 8)
        return np.asarray(cut / np.maximum(np.linalg.norm(cut, axis=1, keepdims=True), 1e-300))

    def _align(self) -> tuple[Ints, Floats, int]:
        """Whole lags on the stack, the correlations there, and half the stack's period."""
        n, trial_lags = len(self._reasons), np.arange(-self._reach, self._reach + 1)
        cuts = np.stack([self._cut(np.full(n, lag)) for lag in trial_lags], 1, dtype=np.float32)
        used, rows = self._used, np.arange(n)
        # The first pilot is the trace that most others resemble: a raw stack may cancel itself.
        pilots = cuts[np.flatnonzero(used)[:: max(used.sum() // 30, 1)], self._reach]
        best = np.median((cuts[used] @ pilots.T).max(axis=1), axis=0).argmax()
        curves = cuts @ pilots[best]
        for _ in range(4):
            # Centred, so that the search reaches as far to either side of most stations.
            peaks = curves.argmax(axis=1)
            centred = np.clip(peaks - int(np.median(peaks[used])) + self._reach, 0, 2 * self._reach)
            own = cuts[rows, centred] * (used * np.maximum(curves.max(axis=1), 0) ** 2)[:, None]
            others = own.sum(axis=0) - own
            others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1e-30)
            curves = np.einsum("nls,ns->nl", cuts, others)
        peaks, heights = curves.argmax(axis=1), curves.max(axis=1)
        stack = own.sum(axis=0)
        half_period = max(round(np.pi * np.linalg.norm(stack) / np.linalg.norm(np.diff(stack))), 2)
        is_elsewhere = np.abs(np.arange(len(trial_lags)) - peaks[:, None]) > half_period
        self._reject(
            np.abs(curves).max(axis=1) < self._settings.min_correlation, "unlike the other stations"
        )
        self._reject(-curves.min(axis=1) > heights, "it fits better reversed: check its polarity")
        self._reject(np.abs(trial_lags[peaks]) == self._reach, "it lies beyond max_shift_s")
        rivals = np.where(is_elsewhere, curves, 0).max(axis=1)
        self._reject(rivals > _RIVAL_PEAK * heights, "a cycle skip: two peaks are alike")
        return trial_lags[peaks], heights.astype(float), half_period

    def _reject_skips(
        self, delays_s: Floats, half_period_s: float, places_km: Floats, guide_s: Floats
    ) -> None:
        if (guided := self._used & np.isfinite(guide_s)).any():
            apart_s = np.abs(delays_s - guide_s - np.median((delays_s - guide_s)[guided]))
            self._reject(apart_s > half_period_s, "a cycle skip: it leaves the lower band's time")
        if (used := self._used).sum() > _N_NEIGHBOURS:
            nearest = spatial.KDTree(places_km[used]).query(places_km[used], _N_NEIGHBOURS + 1)[1][
                :, 1:
            ]
            apart_s = np.zeros(len(used))
            apart_s[used] = np.abs(delays_s[used] - np.median(delays_s[used][nearest], axis=1))
            limit_s = max(1.3 * half_period_s, 7 * float(np.median(apart_s[used])))
            self._reject(apart_s > limit_s, "a cycle skip or a clock error: its neighbours differ")

    def _pairwise(
        self, lags: Ints, half_period: int, correlations: Floats
    ) -> tuple[Floats, Floats]:
        """The times that best explain the lag of every pair, and their errors."""
        used, reach = self._used, max(half_period // 2, 1) + 1
        fixed = self._cut(lags)[used]
        curves = np.array(
            [self._cut(lags + lag)[used] @ fixed.T for lag in range(-reach, reach + 1)]
        )
        peaks = np.clip(curves.argmax(axis=0), 1, 2 * reach - 1)[None]
        before, top, after = (np.take_along_axis(curves, peaks + i, 0)[0] for i in (-1, 0, 1))
        between = np.clip(
            (before - after) / np.minimum(2 * (before + after - 2 * top), -1e-12), -1, 1
        )
        later = peaks[0] - reach + between
        later = (later - later.T) / 2
        own, n = later.mean(axis=1), len(later)
        scatter = np.sqrt(np.sum((later - (own[:, None] - own)) ** 2, axis=1) / (n - 2))
        # Noise shifts a trace against all others alike, which the scatter of pairs cannot show.
        bandwidth_hz = min(np.ptp(self._band_hz), 1 / (2 * half_period * self._dt_s))
        n_free = fixed.shape[1] * self._dt_s * bandwidth_hz
        noise_rad = np.sqrt(np.maximum(correlations**-2 - 1, 0) / (2 * n_free))
        from_noise = noise_rad * half_period / np.pi
        delays = lags[used] + own
        return self._dt_s * (delays - delays.mean()), self._dt_s * np.hypot(scatter, from_noise)


def without_response(trace: Trace, phase_rad: Floats, frequencies_hz: Floats) -> Trace:
    """Undo an instrument's phase, which would pass for a delay. Its gain is left as it is."""
    n_fft = fft.next_fast_len(2 * len(trace.samples))
    frequency_hz = np.maximum(fft.rfftfreq(n_fft, trace.dt_s), frequencies_hz[0])
    phase = np.interp(np.log(frequency_hz), np.log(frequencies_hz), phase_rad)
    samples = taper(detrend(trace.samples[None]), len(trace.samples) // 20)[0]
    turned = fft.irfft(fft.rfft(samples, n_fft) * np.exp(-1j * phase), n_fft)
    return Trace(trace.start_s, trace.dt_s, turned[: len(samples)])


def vertical_time_s(thickness_km: Floats, speed_km_s: Floats, slowness_s_km: float) -> float:
    """By how much flat layers delay a plane wave."""
    if not (speed_km_s * slowness_s_km < 1).all():
        raise Rejected("correction", "the wave cannot pass through the crust that is given")
    return float(np.sum(thickness_km * np.sqrt(speed_km_s**-2.0 - slowness_s_km**2)))
