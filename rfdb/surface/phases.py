"""The phase of a fundamental mode in one record, period by period."""

from dataclasses import dataclass, replace

import numpy as np

from rfdb._scipy import fft
from rfdb.numerics import Bools, Complexes, Floats
from rfdb.receiver.preprocessing import detrend, taper
from rfdb.receiver.traces import Trace

# Instrument responses are kept at these frequencies.
RESPONSE_FREQUENCIES_HZ = np.geomspace(1e-3, 2.0, 160)

_FILTER_SHARPNESS = 25.0
# The window is flat for this many periods to either side of the group arrival, then tapers as long.
_FLAT_PERIODS = 2.0
_MAX_BOOST = 2.0
_SAMPLES_PER_PERIOD = 5
# A turned sensor or a bent ray puts about this share of the radial motion on the transverse.
_LEAKED_SHARE = 0.12


@dataclass(frozen=True)
class ModePhases:
    """Arrays by period. Times count from the earthquake's origin."""

    phase_rad: Floats
    group_time_s: Floats
    snr: Floats
    covered: Bools
    """The record holds the whole of the mode's window."""
    _log_amplitude: Floats | None = None


def sampled_response(response: Complexes) -> Floats:
    """A response to displacement at `RESPONSE_FREQUENCIES_HZ`: its log amplitudes, then phases."""
    return np.concatenate([np.log(np.abs(response)), np.unwrap(np.angle(response))])


def derivative_response(order: int) -> Floats:
    """Of a record of displacement (0), velocity (1) or acceleration (2)."""
    return sampled_response((2j * np.pi * RESPONSE_FREQUENCIES_HZ) ** order)


class _Bands:
    """A record's spectrum as it is corrected for each period."""

    def __init__(self, trace: Trace, periods_s: Floats, response: Floats | None) -> None:
        self.dt_s = dt_s = periods_s.min() / _SAMPLES_PER_PERIOD
        n_samples = int((trace.end_s - trace.start_s) / dt_s) + 1
        samples = detrend(trace.resampled(trace.start_s, dt_s, n_samples)[None])
        samples = taper(samples, int(min(periods_s.max() / dt_s, n_samples / 20)))[0]
        self._n_fft = n_fft = fft.next_fast_len(n_samples + int(8 * periods_s.max() / dt_s))
        frequency_hz = np.maximum(fft.rfftfreq(n_fft, dt_s), 1e-9)
        self._spectra, self.log_gain = fft.rfft(samples, n_fft), np.zeros(len(periods_s))
        if response is not None:
            known_at = np.log(RESPONSE_FREQUENCIES_HZ)
            log_gain, phase = (
                np.interp(np.log(frequency_hz), known_at, part) for part in response.reshape(2, -1)
            )
            self.log_gain = np.interp(-np.log(periods_s), known_at, response.reshape(2, -1)[0])
            # Relative to each period's own gain, and capped: far below it there is only noise.
            boost = np.minimum(self.log_gain[:, None] - log_gain, np.log(_MAX_BOOST))
            self._spectra = self._spectra * np.exp(-1j * phase) * np.exp(boost)
        self.offset = frequency_hz * periods_s[:, None] - 1
        self.time_s = trace.start_s + dt_s * np.arange(n_samples)

    def filtered(self, gains: Floats) -> Complexes:
        """Analytic signals, as (period, time)."""
        return np.asarray(fft.ifft(self._spectra * gains, self._n_fft)[:, : len(self.time_s)])

    def envelopes(self) -> Floats:
        return np.abs(self.filtered(np.exp(-_FILTER_SHARPNESS * self.offset**2)))


def mode_phases(
    trace: Trace,
    distance_km: float,
    periods_s: Floats,
    group_velocity_km_s: tuple[float, float],
    response: Floats | None = None,
) -> ModePhases:
    """Window the mode around its group arrival at each period, and take its Fourier phase there.

    Two records' difference in phase is where their cross-correlation peaks after narrow filtering.
    Taking it at the period itself keeps a sloping spectrum from shifting the period.
    """
    bands = _Bands(trace, periods_s, response)
    time_s, n_samples, envelopes = bands.time_s, len(bands.time_s), bands.envelopes()
    latest_s, earliest_s = (distance_km / speed for speed in group_velocity_km_s)
    expected = (time_s >= earliest_s) & (time_s <= latest_s)
    peaks = np.where(expected, envelopes, 0).argmax(axis=1)
    rows, group_time_s = np.arange(len(periods_s)), time_s[peaks]
    # A highest point at the edge of the search is the flank of some other arrival.
    is_summit = expected[np.maximum(peaks - 1, 0)] & expected[np.minimum(peaks + 1, n_samples - 1)]

    periods_away = np.abs(time_s - group_time_s[:, None]) / periods_s[:, None]
    window = np.cos(0.5 * np.pi * np.clip(periods_away / _FLAT_PERIODS - 1, 0, 1)) ** 2
    # A broad filter first, so that far stronger periods do not leak through the window.
    broad = bands.filtered(np.exp(-((bands.offset / 0.6) ** 4)))
    coefficients = np.sum(
        window * broad * np.exp(-2j * np.pi * time_s / periods_s[:, None]), axis=1
    )

    outside = np.where(periods_away > 2 * _FLAT_PERIODS, envelopes, np.nan)
    has_noise = np.isfinite(outside).sum(axis=1) * bands.dt_s > periods_s
    noise = np.nanmedian(np.where(has_noise[:, None], outside, envelopes), axis=1)
    margin_s = 1.5 * _FLAT_PERIODS * periods_s
    return ModePhases(
        np.angle(coefficients),
        group_time_s,
        np.where(is_summit, envelopes[rows, peaks] / (noise + 1e-300), 0.0),
        (np.maximum(group_time_s - margin_s, 0.2 * earliest_s) >= time_s[0])
        & (group_time_s + margin_s <= time_s[-1])
        & expected.any(),
        np.log(envelopes[rows, peaks] + 1e-300) - bands.log_gain,
    )


def _with_leakage(
    love: ModePhases, radial: Trace, periods_s: Floats, response: Floats | None
) -> ModePhases:
    """Count as noise what Rayleigh waves put on the transverse while the Love wave passes."""
    assert love._log_amplitude is not None
    bands = _Bands(radial, periods_s, response)
    pairs = zip(love.group_time_s, bands.envelopes(), strict=True)
    radials = np.array([np.interp(time_s, bands.time_s, envelope) for time_s, envelope in pairs])
    with np.errstate(over="ignore"):
        leaked = _LEAKED_SHARE * radials / np.exp(love._log_amplitude + bands.log_gain)
        return replace(love, snr=love.snr / np.hypot(1, love.snr * np.minimum(leaked, 1e6)))
