"""The screens of records and of stations: each fault is found, and nothing sound is."""

import numpy as np
import pytest
from scipy import signal

from rfdb.errors import Rejected
from rfdb.receiver._other_events import Source, intruding_wave
from rfdb.receiver._screens import ScreenSettings, check_alive, sound_part
from rfdb.receiver._station_screens import p_faults, s_faults
from rfdb.receiver.traces import ReceiverFunction, Trace
from tests.recordings import RADIAL_SPIKES, pulses, wavelet

REQUIRED_S = (-5, 60)
SETTINGS = ScreenSettings()


def counts(seed=0, rate_hz=20, size=5000, corner_hz=1.5, offset=30000):
    """Microseisms, and a P wave with a coda, as a digitiser gives them from -80 to 200 s."""
    rng, time_s = np.random.default_rng(seed), np.arange(-80, 200, 1 / rate_hz)

    def coloured(hz):
        sections = signal.butter(4, min(hz, 0.4 * rate_hz), fs=rate_hz, output="sos")
        samples = signal.sosfilt(sections, rng.normal(size=len(time_s)))
        return samples / samples.std()

    wave = (
        np.tanh(np.maximum(time_s, 0) * min(corner_hz, 1))
        * np.exp(-np.abs(time_s) / 15)
        * coloured(corner_hz)
    )
    samples = size * (wave + 0.03 * coloured(0.25)) + rng.normal(0, 0.7, len(time_s))
    return Trace(-80, 1 / rate_hz, np.round(samples) + offset)


def between(trace, start_s, end_s):
    return (trace.time_s >= start_s) & (trace.time_s < end_s)


def zeros(trace, at_s):
    trace.samples[between(trace, at_s, at_s + 3)] = 0


def held(trace, at_s):
    span = between(trace, at_s, at_s + 3)
    trace.samples[span] = trace.samples[span][0]


def interpolated(trace, at_s):
    span = between(trace, at_s, at_s + 3)
    trace.samples[span] = np.round(np.linspace(*trace.samples[span][[0, -1]], span.sum()))


def spike(trace, at_s):
    trace.samples[between(trace, at_s, at_s + 1).argmax()] += 2e4


def step(trace, at_s):
    trace.samples[trace.time_s > at_s] += 2e4


def not_a_number(trace, at_s):
    trace.samples[between(trace, at_s, at_s + 1)] = np.nan


def as_sac(trace):
    """With its trend removed, in another unit and in 32 bits."""
    if np.isnan(trace.samples).any():
        return trace
    return Trace(
        trace.start_s, trace.dt_s, (signal.detrend(trace.samples) / 6e8).astype("f4") * 1.0
    )


FAULTS = {zeros: "gap", held: "gap", interpolated: "gap", spike: "spike", step: "spike"}
FAULTS[not_a_number] = "bad samples"


@pytest.mark.parametrize("rate_hz", [5, 20, 100])
@pytest.mark.parametrize("size", [30, 5000, 1e6])
def test_sound_records_pass_whole(rate_hz, size):
    for seed in range(12):
        trace = counts(seed, rate_hz, size, corner_hz=(0.05, 0.3, 1.5, 5)[seed % 4])
        for own in (trace, as_sac(trace)):
            own = Trace(own.start_s, own.dt_s, own.samples.astype(float))
            assert len(sound_part("Z", own, REQUIRED_S, SETTINGS).samples) == len(own.samples)


@pytest.mark.parametrize(
    "shape",
    [
        wavelet,
        lambda t: np.maximum(t, 0) * np.exp(-np.abs(t)),
        lambda t: (t > 0) * np.exp(-np.abs(t)),
    ],
)
@pytest.mark.parametrize("rounded", [np.round, np.float32])
def test_a_synthetic_without_noise_passes(shape, rounded):
    time_s = np.arange(-80, 200, 0.05)
    samples = sum(1e4 * size * shape(time_s - lag) for lag, size in RADIAL_SPIKES.items())
    trace = Trace(-80, 0.05, rounded(samples + 300).astype(float))
    assert len(sound_part("N", trace, REQUIRED_S, SETTINGS).samples) == len(time_s)


@pytest.mark.parametrize("offset", [0, 30000])
@pytest.mark.parametrize("spoil", FAULTS)
def test_a_fault_rejects_a_record_or_only_shortens_it(spoil, offset):
    inside, outside = counts(offset=offset), counts(offset=offset)
    spoil(inside, 20)
    with pytest.raises(Rejected, match=r"^00.BHZ .* at (19|20)\.\d s") as caught:
        sound_part("00.BHZ", inside, REQUIRED_S, SETTINGS)
    assert caught.value.step == FAULTS[spoil]
    if caught.value.parameter:
        off = ScreenSettings(max_filled_gap_s=None, max_spike_ratio=None, reject_clipped=False)
        assert sound_part("Z", inside, REQUIRED_S, off).end_s == inside.end_s
    spoil(outside, 61)
    assert sound_part("Z", outside, REQUIRED_S, SETTINGS).end_s == pytest.approx(61, abs=0.5)


def test_a_gap_in_a_synthetic_without_noise_is_found():
    trace = Trace(-80, 0.05, 300 + 1e4 * wavelet(np.arange(-80, 200, 0.05)))
    zeros(trace, 20)
    with pytest.raises(Rejected, match="filled gap"):
        sound_part("N", trace, REQUIRED_S, SETTINGS)


@pytest.mark.parametrize("size", [30, 150, 1000, 10000])
def test_smooth_records_have_no_gaps(size):
    rng, frequency_hz = np.random.default_rng(0), np.fft.rfftfreq(4096, 0.2)
    for _ in range(100):
        spectrum = np.fft.rfft(rng.normal(size=4096)) * np.exp(-((frequency_hz / 0.24) ** 2))
        samples = np.fft.irfft(spectrum)
        trace = Trace(-400, 0.2, np.round(size * samples / samples.std()))
        assert sound_part("Z", trace, (-400, 400), SETTINGS).end_s == trace.end_s


def test_padding_is_cut_off():
    trace = counts()
    trace.samples[~between(trace, -30, 90)] = 0
    kept = sound_part("Z", trace, REQUIRED_S, SETTINGS)
    assert (kept.start_s, kept.end_s) == pytest.approx((-30, 90), abs=0.1)


@pytest.mark.parametrize("stored", [lambda trace: trace, as_sac])
@pytest.mark.parametrize(("corner_hz", "share"), [(1.5, 0.2), (1.5, 0.4), (0.1, 0.3), (0.1, 0.5)])
def test_clipping_is_found(stored, corner_hz, share):
    trace = counts(1, corner_hz=corner_hz, offset=0)
    limit = round(share * np.abs(trace.samples).max())
    trace = stored(Trace(trace.start_s, trace.dt_s, trace.samples.clip(-limit, limit)))
    trace = Trace(trace.start_s, trace.dt_s, trace.samples.astype(float))
    with pytest.raises(Rejected, match="is clipped") as caught:
        sound_part("Z", trace, REQUIRED_S, SETTINGS)
    assert caught.value.parameter == "reject_clipped"


@pytest.mark.parametrize(
    ("noise", "share", "is_dead"), [(1, 0, True), (5, 0.7, True), (5, 0, False)]
)
def test_a_channel_is_dead_if_it_is_too_quiet_or_misses_the_wave(noise, share, is_dead):
    quiet = np.round(np.random.default_rng(0).normal(0, noise, len(counts().samples)))
    traces = [counts(0), counts(1), Trace(-80, 0.05, quiet)]
    arguments = (["Z", "N", "E"], traces, [1, 1, 1], [1, 0.7, share], SETTINGS)
    if is_dead:
        with pytest.raises(Rejected, match=r"^E is dead"):
            check_alive(*arguments)
    else:
        check_alive(*arguments)


def test_a_low_gain_that_the_metadata_give_is_no_fault():
    traces = [counts(0, size=5e5), counts(1, size=5e5), counts(2, size=500)]
    assert check_alive("ZNE", traces, [1000, 1000, 1], [1, 0.7, 0.7], SETTINGS) is None


@pytest.mark.parametrize(
    ("wave", "window_s", "other", "found"),
    [
        # From a surface source in ak135, P takes 608 s to 60° and 456 s to 40°, and S 823 s to 40°.
        ("P", (568, 708), Source(160, 40, 0, 6.0), "P"),
        ("P", (568, 708), Source(160, 40, 0, 5.0), None),
        ("P", (568, 708), Source(300, 40, 0, 7.0), None),
        ("P", (568, 708), Source(-200, 40, 0, 6.0), "S"),
        ("P", (568, 708), Source(600, 1, 10, 4.0), "P"),
        ("P", (568, 708), Source(-560, 150, 0, 7.0), "P"),
        ("surface wave", (1627, 2300), Source(-1800, 120, 10, 6.8), "surface wave"),
        ("surface wave", (1627, 2300), Source(-1800, 120, 500, 6.8), None),
    ],
)
def test_another_earthquake_counts_if_it_is_large_and_on_time(wave, window_s, other, found):
    assert intruding_wave(Source(0, 60, 0, 6.0), wave, window_s, other, 0.3) == found


TIME_S = np.arange(-10, 60, 0.1)
SEDIMENTS = {0.0: 0.12, 0.8: 0.6, 1.6: 0.3, 2.4: -0.45, 5.0: 0.15}


def faults_of(spoil=None, spoilt=range(40), spikes=RADIAL_SPIKES):
    """`spoil` changes the receiver functions of the north and east channels."""
    rng, radials, transverses = np.random.default_rng(3), [], []
    for i, back_azimuth_deg in enumerate(rng.uniform(0, 360, 40)):
        away = np.exp(1j * np.radians(back_azimuth_deg + 180))
        noise = [1, 1j] @ rng.normal(0, 0.01, (2, len(TIME_S)))
        motion = away * (pulses(spikes, TIME_S) + np.convolve(noise, np.hanning(9), "same"))
        north, east = motion.real, motion.imag
        if spoil and i in spoilt:
            north, east = spoil(north, east)
        rotated = (north + 1j * east) / away
        radials.append(ReceiverFunction(-10, 0.1, rotated.real, 0.06, back_azimuth_deg))
        transverses.append(Trace(-10, 0.1, rotated.imag))
    return p_faults(radials, transverses, is_to_scale=True)


@pytest.mark.parametrize("spoilt", [range(40), range(12, 26)])
@pytest.mark.parametrize(
    ("spoil", "cause", "words"),
    [
        (lambda n, e: (-n, -e), "orientation", "negative"),
        (lambda n, e: (n, -e), "orientation", "one horizontal is reversed"),
        (lambda n, e: (e, n), "orientation", "swapped"),
        (lambda n, e: (e, -n), "orientation", "turned by about"),
        (lambda n, e: (np.roll(n, -6), np.roll(e, -6)), "clock", "0.6 s early"),
        (lambda n, e: (np.roll(n, 10), np.roll(e, 10)), "clock", "1.0 s late"),
        (lambda n, e: (np.roll(n, 50), np.roll(e, 50)), "clock", "5.0 s late"),
        (lambda n, e: (n, np.roll(e, 10)), "clock", "one horizontal's clock"),
        (lambda n, e: (n / 4, e / 4), "gain", "times its usual size"),
        (lambda n, e: (3 * n, 3 * e), "gain", "times its usual size"),
        (lambda n, e: (n, 3 * e), "gain", "one horizontal's gain"),
    ],
)
def test_a_sensors_fault_is_named_and_dated(spoil, cause, words, spoilt):
    (fault,) = faults_of(spoil, spoilt)
    assert (fault.cause, words in fault.description) == (cause, True), fault
    assert (fault.first, fault.last) == pytest.approx((spoilt[0], spoilt[-1]), abs=2)


def test_a_gain_that_could_be_right_shows_against_other_times():
    assert not faults_of(lambda n, e: (n / 2, e / 2))
    (fault,) = faults_of(lambda n, e: (n / 2, e / 2), range(20, 40))
    assert (fault.cause, fault.first, fault.last) == ("gain", 20, 39)


def test_sediments_are_no_fault_and_hide_no_reversal():
    assert faults_of() == faults_of(spikes=SEDIMENTS) == []
    (fault,) = faults_of(lambda n, e: (-n, -e), spikes=SEDIMENTS)
    assert "negative" in fault.description


def test_s_waves_show_a_reversed_vertical():
    angles_deg = np.array([24, 0, 28, 20, 32, 24, 20, 28] + [0] * 8, float)
    assert s_faults(angles_deg[:8]) == []
    assert [(fault.first, fault.last) for fault in s_faults(angles_deg)] == [(8, 15)]
