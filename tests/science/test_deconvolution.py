import numpy as np
import pytest
from scipy import signal

from rfdb.receiver.deconvolution import iterative, water_level
from rfdb.receiver.preprocessing import bandpass
from rfdb.receiver.traces import Trace
from tests.recordings import RADIAL_SPIKES, pulses, wavelet

TIME_S = np.arange(-20, 100, 0.1)
LAGS = range(-100, 601)
LAG_S = 0.1 * np.array(LAGS)


def response(spikes):
    return sum(size * wavelet(TIME_S - lag) for lag, size in spikes.items())[None]


@pytest.mark.parametrize("gauss_a", [1.0, 2.5])
@pytest.mark.parametrize(
    ("method", "options"),
    [(iterative, {"min_improvement_percent": 1e-5}), (water_level, {"level": 1e-6})],
)
def test_spikes_come_back_as_unit_peak_pulses(method, options, gauss_a):
    spikes = RADIAL_SPIKES | {-4.0: 0.1}
    found = method(response(spikes), wavelet(TIME_S), 0.1, gauss_a, LAGS, **options)
    assert found.samples[0] == pytest.approx(pulses(spikes, LAG_S, gauss_a), abs=0.004)
    assert found.fit_percent[0] > 99.9


def test_high_water_level_keeps_the_scale():
    found = water_level(0.4 * wavelet(TIME_S)[None], wavelet(TIME_S), 0.1, 2.5, LAGS, level=0.3)
    assert found.samples[0, 100] == pytest.approx(0.4)


def test_iterative_equals_the_algorithm_written_out():
    noisy = response(RADIAL_SPIKES) + np.random.default_rng(0).normal(0, 0.02, len(TIME_S))
    pulse = np.exp(-((2.5 * np.arange(-4, 4.01, 0.1)) ** 2))
    source = np.convolve(wavelet(TIME_S), pulse)
    observed = np.pad(np.convolve(noisy[0], pulse), (0, len(TIME_S) - 1))
    spikes = np.zeros(len(TIME_S))
    for _ in range(40):
        match = np.correlate(observed - np.convolve(spikes, source), source) / (source @ source)
        spikes[np.abs(match).argmax()] += match[np.abs(match).argmax()]
    fit = 100 * (1 - np.sum((observed - np.convolve(spikes, source)) ** 2) / np.sum(observed**2))

    options = {"max_spikes": 40, "min_improvement_percent": 0, "causal": True}
    found = iterative(noisy, wavelet(TIME_S), 0.1, 2.5, range(600), **options)
    assert found.samples[0] == pytest.approx(np.convolve(spikes, pulse, "same")[:600], abs=1e-8)
    assert found.fit_percent[0] == pytest.approx(fit)


@pytest.mark.parametrize("method", [iterative, water_level])
def test_noise_fits_badly_and_silence_gives_zeros(method):
    responses = np.array([np.random.default_rng(0).normal(size=len(TIME_S)), 0 * TIME_S])
    found = method(responses, wavelet(TIME_S), 0.1, 2.5, LAGS)
    assert found.fit_percent[1] == 0
    assert not found.samples[1].any()
    assert found.fit_percent[0] < (90 if method is iterative else 70)


@pytest.mark.parametrize("rate_hz", [5.0, 10.0, 40.0, 49.9986, 250.0])
def test_resampling_shifts_no_phase(rate_hz):
    time_s = 0.0137 + np.arange(0, 100, 1 / rate_hz)
    trace = Trace(time_s[0], 1 / rate_hz, 1e6 + np.sin(2 * np.pi * 1.3 * time_s))
    wanted_s = 10 + 0.1 * np.arange(700)
    expected = np.sin(2 * np.pi * 1.3 * wanted_s)
    assert trace.resampled(10, 0.1, 700) - 1e6 == pytest.approx(expected, abs=3e-4)


def test_decimation_does_not_alias():
    trace = Trace(0, 0.01, np.sin(2 * np.pi * 9.0 * np.arange(0, 100, 0.01)))
    assert np.abs(trace.resampled(10, 0.1, 700)).max() < 1e-3


def test_bandpass_is_a_butterworth_run_both_ways():
    time_s = np.arange(-100, 100, 0.01)
    expected = wavelet(time_s)
    for corner_hz, kind in ((0.05, "highpass"), (1.0, "lowpass")):
        expected = signal.sosfiltfilt(
            signal.butter(2, corner_hz, kind, fs=100, output="sos"), expected
        )
    assert bandpass(wavelet(time_s)[None], 0.01, 0.05, 1.0)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("n_samples", [2, 37, 3601])
@pytest.mark.parametrize("corner_hz", [0.001, 0.01, 0.05])
def test_the_recursive_high_pass_is_the_exact_one_up_to_the_ends(n_samples, corner_hz):
    traces = np.random.default_rng(0).normal(size=(2, n_samples)).cumsum(axis=1)
    mirrored = np.hstack([traces, traces[:, ::-1]])
    frequency_hz = np.fft.rfftfreq(2 * n_samples, 0.1)
    gain = frequency_hz**4 / (frequency_hz**4 + corner_hz**4)
    exact = np.fft.irfft(np.fft.rfft(mirrored) * gain)[:, :n_samples]
    assert bandpass(traces, 0.1, corner_hz, None) == pytest.approx(exact, abs=1e-7)
