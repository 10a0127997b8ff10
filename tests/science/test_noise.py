"""Correlations of records with known delays, and velocities from exact correlations."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import fft, signal

from benchmarks.noise_survey import BASIN, SOIL, Array, random_array
from rfdb._noise.instruments import velocity_filter
from rfdb._noise.pairs import Pair
from rfdb._noise.picking import PickingSettings, Verdict
from rfdb._noise.recipe import CorrelationSettings, recipe_for
from rfdb._noise.spectra import Record, window_spectra
from rfdb._noise.stacking import vertical_sum
from rfdb._noise.survey import SHIFTS_DEG, WAVES, Survey
from rfdb.demo._noise import NoiseField
from rfdb.receiver.traces import Trace
from rfdb.surface.pairs import geodesics
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ, derivative_response, sampled_response
from tests.helpers import correlation

RECIPE = recipe_for(CorrelationSettings(band_hz=(0.2, 4), max_lag_s=10, window_s=120), 2, 20)
FLAT, N_WINDOWS, DELAY_S = derivative_response(1), 20, 1.2345


def geophone(frequency_hz, corner_hz=4.5):
    s, corner = 2j * np.pi * frequency_hz, 2 * np.pi * corner_hz
    return 300 * s**3 / (s**2 + 1.4 * corner * s + corner**2)


def ground(delay_s=0.0, rate_hz=20.0, start_s=0.0, instrument=None):
    """The same band-limited noise, as any instrument and clock would sample it."""
    frequency_hz = np.arange(1, 2600 * 6) / 2600
    spectrum = np.random.default_rng(0).standard_normal(2 * len(frequency_hz)).view(complex)
    spectrum *= np.exp(2j * np.pi * frequency_hz * (start_s - delay_s))
    if instrument:
        spectrum *= instrument(frequency_hz) / (2j * np.pi * frequency_hz)
    whole_hz = round(rate_hz)
    trace = Trace(start_s, 1 / whole_hz, fft.irfft([0, *spectrum], 2600 * whole_hz) * whole_hz)
    if rate_hz == whole_hz:
        return trace
    return Trace(start_s, 1 / rate_hz, trace.resampled(start_s, 1 / rate_hz, 2500 * whole_hz))


def correlated(*runs, response=FLAT):
    first = window_spectra([Record([ground()], FLAT, (1,))], 0, N_WINDOWS, RECIPE)
    second = window_spectra([Record(runs, response, (1,))], 0, N_WINDOWS, RECIPE)
    sums = vertical_sum(first.spectra, second.spectra, RECIPE)[0]
    fine = Trace(-10, RECIPE.dt_s, sums * 1.0).resampled(0, 2e-4, 10_000)
    return 2e-4 * fine.argmax(), sums, second


def piece(trace, start_s, end_s):
    first, last = (round(time_s / trace.dt_s) for time_s in (start_s, end_s))
    return Trace(trace.start_s + first * trace.dt_s, trace.dt_s, trace.samples[first:last])


@pytest.mark.parametrize(
    ("rate_hz", "start_s"), [(20, 0), (20, 0.0237), (50, -3.011), (125, 7.0013), (19.9993, 0)]
)
def test_a_wave_from_the_first_station_is_at_its_delay_whatever_the_sampling(rate_hz, start_s):
    assert correlated(ground(DELAY_S, rate_hz, start_s))[0] == pytest.approx(DELAY_S, abs=5e-4)


def test_gaps_overlaps_and_changes_of_rate_keep_the_delay():
    one, other = ground(DELAY_S), ground(DELAY_S, 40, 0.011)
    runs = [
        piece(other, 1000, 2400),
        piece(one, 0, 300),
        piece(one, 280, 500),
        piece(one, 505, 800),
    ]
    lag_s, _, windows = correlated(*runs)
    assert lag_s == pytest.approx(DELAY_S, abs=5e-4)
    assert np.flatnonzero(~windows.is_used).tolist() == [6, 7, 8]
    torn = correlated(*(piece(one, start_s, start_s + 8.5) for start_s in range(0, 2400, 9)))
    assert torn[2].is_used.all()
    assert torn[0] == pytest.approx(DELAY_S, abs=2e-3)
    split = correlated(piece(one, 0, 777), piece(one, 777, 2600))[1]
    assert np.array_equal(split, correlated(one)[1])


def test_a_geophone_is_corrected_above_the_frequencies_that_the_catalogue_keeps():
    response = sampled_response(geophone(RESPONSE_FREQUENCIES_HZ)).astype(np.float32)
    frequency_hz = np.geomspace(0.05, 40, 50)
    flat = (
        velocity_filter(response, frequency_hz)
        * geophone(frequency_hz)
        / (2j * np.pi * frequency_hz)
    )
    assert np.abs(flat - 1).max() < 0.005
    recorded = ground(DELAY_S, instrument=geophone)
    assert correlated(recorded, response=response)[0] == pytest.approx(DELAY_S, abs=5e-4)
    assert abs(correlated(recorded)[0] - DELAY_S) > 0.02


def test_spikes_earthquakes_and_dead_samples_do_not_spoil_the_stack():
    trace = ground(DELAY_S)
    samples, rms = trace.samples.copy(), trace.samples.std()
    samples[1000::2400] += 30 * rms
    samples[5000] = np.nan
    samples[7200:9600] = 17
    samples[13_000:14_000] += 1e4 * rms * signal.chirp(np.arange(1000) / 20, 0.3, 50, 1)
    lag_s, sums, windows = correlated(replace(trace, samples=samples))
    assert (np.flatnonzero(~windows.is_used).tolist(), windows.n_transients) == ([2, 3, 5], 1)
    assert lag_s == pytest.approx(DELAY_S, abs=5e-4)
    assert correlation(sums, correlated(trace)[1]) > 0.995


def surveyed(pairs, **options):
    return Survey(pairs, PickingSettings(), **options)


def changed(array, change, station=None, components=("ZZ", "RR", "TT")):
    """`change` takes a trace, and 1 or -1 as the station is the pair's second or first."""
    for i, pair in enumerate(array.pairs):
        if station in (None, *pair.stations):
            sign = -1 if station == pair.stations[0] else 1
            new = {name: change(pair.traces[name], sign) for name in components}
            array.pairs[i] = replace(pair, traces=pair.traces | new)
    return array


def assert_right(array, survey, n_least=100):
    for wave in WAVES:
        errors = array.errors(survey, wave)
        assert len(errors["phase"]) > n_least
        assert errors["phase"][:, 2].max() < 0.25
        assert np.median(errors["phase"][:, 0]) < 0.003
        assert np.median(errors["group"][:, 0]) < 0.015
        assert all(np.mean(own[:, 1] < 2) > 0.93 for own in errors.values())


@pytest.mark.parametrize(
    "size",
    [
        {"aperture_km": 1, "layers": SOIL},
        {"aperture_km": 25, "layers": BASIN},
        {"aperture_km": 1000},
    ],
)
def test_arrays_of_any_size_give_their_velocities_with_no_reference_and_no_alarm(size):
    array = Array(6, contrast=0.04, one_sided=0.5, **size)
    survey = surveyed(array.pairs, shifts_deg=SHIFTS_DEG)
    assert_right(array, survey, 500)
    assert not survey.faults
    assert not any(survey.measure(pair, wave).warning for pair in array.pairs for wave in WAVES)


def test_folded_correlations_greens_functions_and_the_other_sign_of_tt_are_measured_alike():
    def folded(trace, _):
        middle = len(trace.samples) // 2
        return Trace(0, trace.dt_s, trace.samples[middle:] + trace.samples[middle::-1])

    def green(trace, _):
        n_fft = 2 * len(trace.samples)
        slope = 2j * np.pi * fft.rfftfreq(n_fft) * fft.rfft(trace.samples, n_fft)
        return replace(trace, samples=-fft.irfft(slope)[: n_fft // 2])

    array = changed(Array(6), folded)
    assert_right(array, surveyed(array.pairs, shifts_deg=SHIFTS_DEG))
    survey = surveyed(changed(array, green).pairs, shifts_deg=SHIFTS_DEG)
    assert [survey.waves[wave].shift_deg for wave in WAVES] == [90, 90]
    assert_right(array, survey)
    array = changed(Array(6), lambda t, _: replace(t, samples=-t.samples), components=("RR", "TT"))
    survey = surveyed(array.pairs, shifts_deg=SHIFTS_DEG)
    assert [survey.waves[wave].shift_deg for wave in WAVES] == [0, 180]
    assert_right(array, survey)


@pytest.mark.parametrize("error_s", [0.8, -4.0, 60.0])
def test_a_wrong_clock_is_named_with_its_error_and_biases_nothing(error_s):
    array = changed(
        Array(7, one_sided=0.5),
        lambda t, sign: replace(t, start_s=t.start_s + sign * error_s),
        "S3",
    )
    survey = surveyed(array.pairs)
    (fault,) = survey.faults
    words = fault.description.split()
    assert (fault.station, words[-1]) == ("S3", "ahead" if error_s > 0 else "behind")
    assert float(words[3]) == pytest.approx(abs(error_s), abs=0.1)
    assert_right(array, survey)


@pytest.mark.parametrize("n_stations", [3, 7])
def test_a_reversed_sensor_gives_no_velocity(n_stations):
    array = changed(Array(n_stations), lambda t, _: replace(t, samples=-t.samples), "S1", ["ZZ"])
    survey = surveyed(array.pairs)
    assert [(f.station, f.cause) for f in survey.faults] == [("S1", "polarity")] * (n_stations > 3)
    cycles = array.errors(survey, "rayleigh")["phase"][:, 2]
    assert cycles.max(initial=0) < 0.25


def test_a_wrong_reference_or_pure_noise_gives_no_wrong_velocity():
    array = Array(6)
    period_s = np.geomspace(2, 80, 20)
    wrong = np.array([period_s, 0.75 * NoiseField().velocity_km_s("rayleigh", period_s)])
    errors = array.errors(surveyed(array.pairs, given={"rayleigh": wrong}), "rayleigh")
    assert errors["phase"][:, 2].max(initial=0) < 0.25
    array = Array(8, snr=1e-3)
    errors = array.errors(surveyed(array.pairs), "rayleigh")
    assert not any(map(len, errors.values()))


@pytest.mark.filterwarnings("error")
def test_pairs_of_other_rates_lags_and_lengths_do_not_disturb_the_rest():
    array = Array(5)
    model, pairs = array.pairs[0], list(array.pairs)
    trace = model.traces["ZZ"]
    for distance_km, odd in (
        (model.distance_km, Trace(trace.start_s, 16 * trace.dt_s, trace.samples[::16])),
        (model.distance_km, Trace(-2, trace.dt_s, trace.samples[996:1005])),
        (model.distance_km, Trace(100, trace.dt_s, trace.samples[1200:])),
        (model.distance_km, Trace(0, 0.01, trace.samples[:2])),
        (0.001, trace),
        (19_000, trace),
    ):
        pairs.append(Pair((f"A{len(pairs)}", "B"), distance_km, (0, 0), {"ZZ": odd}))
    survey = surveyed(pairs, shifts_deg=SHIFTS_DEG)
    assert_right(array, survey)
    for pair in pairs[-3:]:
        assert survey.measure(pair, "rayleigh").curve.phase.verdicts.all()


@pytest.mark.study
@pytest.mark.parametrize(("half_width_deg", "floor"), [(30, 0), (20, 0.05), (4, 0), (90, 0)])
def test_paths_across_a_sector_of_sources_are_rejected(half_width_deg, floor):
    def power_from(deg):
        return (np.abs((deg - 60 + 180) % 360 - 180) < half_width_deg) + float(floor)

    field = NoiseField(12, power_from=power_from)
    recipe, places = (
        recipe_for(CorrelationSettings(), 300, field.rate_hz),
        np.transpose(field.places),
    )
    spectra = [
        window_spectra([Record([Trace(0, 2, own[0])], FLAT, (1,))], 0, 96, recipe).spectra
        for own in field.motion(1, 4 * 86400)
    ]
    pairs = []
    for i, j in combinations(range(12), 2):
        distance_km, *headings_deg = map(float, geodesics(*places[i], *places[j]))
        trace = Trace(-500, recipe.dt_s, 1.0 * vertical_sum(spectra[i], spectra[j], recipe)[0])
        pairs.append(Pair((f"S{i}", f"S{j}"), distance_km, headings_deg, {"ZZ": trace}))
    survey = surveyed(pairs)
    phases = [survey.measure(pair, "rayleigh").curve.phase for pair in pairs]
    true_km_s = field.velocity_km_s("rayleigh", survey.period_s)
    off = np.concatenate(
        [((own.km_s - true_km_s) / own.std_km_s)[own.verdicts == 0] for own in phases]
    )
    assert np.sum(np.abs(off) > 3) <= 0.01 * len(off)
    assert len(off) > 300 or half_width_deg < 10
    assert any(Verdict.UNLIT in own.verdicts for own in phases) == (half_width_deg < 90)
    assert not survey.faults


@pytest.mark.study
def test_random_arrays_have_no_wrong_branch_and_honest_errors():
    errors = []
    for seed in range(200, 212):
        array = random_array(seed)
        survey = surveyed(array.pairs, shifts_deg=SHIFTS_DEG)
        assert not survey.faults
        errors += [array.errors(survey, wave)["phase"] for wave in WAVES]
    _, in_errors, cycles = np.concatenate(errors).T
    assert cycles.max() < 0.5
    assert 0.68 < np.mean(in_errors < 1) < 0.95
