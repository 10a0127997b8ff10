"""The phase of the fundamental Rayleigh mode in one vertical record, period by period."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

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


@dataclass(frozen=True)
class ModePhases:
    """Arrays by period. Times count from the earthquake's origin."""

    phase_rad: Floats
    group_time_s: Floats
    snr: Floats
    covered: Bools
    """The record holds the whole of the mode's window."""


def sampled_response(response: Complexes) -> Floats:
    """A response to displacement at `RESPONSE_FREQUENCIES_HZ`: its log amplitudes, then phases."""
    return np.concatenate([np.log(np.abs(response)), np.unwrap(np.angle(response))])


def derivative_response(order: int) -> Floats:
    """Of a record of displacement (0), velocity (1) or acceleration (2)."""
    return sampled_response((2j * np.pi * RESPONSE_FREQUENCIES_HZ) ** order)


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
    dt_s = periods_s.min() / _SAMPLES_PER_PERIOD
    n_samples = int((trace.end_s - trace.start_s) / dt_s) + 1
    samples = detrend(trace.resampled(trace.start_s, dt_s, n_samples)[None])
    samples = taper(samples, int(min(periods_s.max() / dt_s, n_samples / 20)))[0]
    n_fft = fft.next_fast_len(n_samples + int(8 * periods_s.max() / dt_s))
    frequency_hz = np.maximum(fft.rfftfreq(n_fft, dt_s), 1e-9)
    spectrum = fft.rfft(samples, n_fft)
    spectra = np.broadcast_to(spectrum, (len(periods_s), len(spectrum)))
    if response is not None:
        known_at, (log_amplitude, phase) = np.log(RESPONSE_FREQUENCIES_HZ), response.reshape(2, -1)
        own = np.interp(-np.log(periods_s), known_at, log_amplitude)
        # Relative to each period's own gain, and capped: far below it there is only noise to raise.
        boost = own[:, None] - np.interp(np.log(frequency_hz), known_at, log_amplitude)
        spectrum = spectrum * np.exp(-1j * np.interp(np.log(frequency_hz), known_at, phase))
        spectra = spectrum * np.exp(np.minimum(boost, np.log(_MAX_BOOST)))

    offset = frequency_hz * periods_s[:, None] - 1
    time_s = trace.start_s + dt_s * np.arange(n_samples)
    narrow = fft.ifft(spectra * np.exp(-_FILTER_SHARPNESS * offset**2), n_fft)
    envelopes = np.abs(narrow[:, :n_samples])
    latest_s, earliest_s = (distance_km / speed for speed in group_velocity_km_s)
    expected = (time_s >= earliest_s) & (time_s <= latest_s)
    peaks = np.where(expected, envelopes, 0).argmax(axis=1)
    rows, group_time_s = np.arange(len(periods_s)), time_s[peaks]
    # A highest point at the edge of the search is the flank of some other arrival.
    is_summit = expected[np.maximum(peaks - 1, 0)] & expected[np.minimum(peaks + 1, n_samples - 1)]

    periods_away = np.abs(time_s - group_time_s[:, None]) / periods_s[:, None]
    window = np.cos(0.5 * np.pi * np.clip(periods_away / _FLAT_PERIODS - 1, 0, 1)) ** 2
    # A broad filter first, so that far stronger periods do not leak through the window.
    broad = fft.ifft(spectra * np.exp(-((offset / 0.6) ** 4)), n_fft)[:, :n_samples]
    coefficients = np.sum(
        window * broad * np.exp(-2j * np.pi * time_s / periods_s[:, None]), axis=1
    )

    outside = np.where(periods_away > 2 * _FLAT_PERIODS, envelopes, np.nan)
    has_noise = np.isfinite(outside).sum(axis=1) * dt_s > periods_s
    noise = np.nanmedian(np.where(has_noise[:, None], outside, envelopes), axis=1)
    margin_s = 1.5 * _FLAT_PERIODS * periods_s
    return ModePhases(
        np.angle(coefficients),
        group_time_s,
        np.where(is_summit, envelopes[rows, peaks] / (noise + 1e-300), 0.0),
        (np.maximum(group_time_s - margin_s, 0.2 * earliest_s) >= time_s[0])
        & (group_time_s + margin_s <= time_s[-1])
        & expected.any(),
    )
