"""S receiver functions, their picks and ML-κ, against tables from other programs and formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from rfdb.demo import s_waves
from rfdb.earth.models import Layers, VelocityProfile, density_from_vp
from rfdb.errors import Rejected
from rfdb.receiver.deconvolution import spiking, spiking_filters
from rfdb.receiver.mlk import MlkSettings, mlk_stack, phase_times_s
from rfdb.receiver.picks import PickSettings
from rfdb.receiver.preprocessing import Component
from rfdb.receiver.ranking import Ranking, pick_stack, without_outliers
from rfdb.receiver.side_lobes import crust_only
from rfdb.receiver.srf import SrfSettings, s_receiver_function
from rfdb.receiver.traces import SReceiverFunction, Trace

METHODS = ("spiking", "iterative", "water-level")
# A part of the grid at half the rate, to save time.
QUICK = {"sampling_rate_hz": 5, "angles_deg": (*range(8, 37, 4),), "window_lengths_s": (30, 45, 60)}


def components(zne, start_s=-s_waves.LEAD_S, dt_s=s_waves.DT_S):
    axes = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
    return [
        Component(name, Trace(start_s, dt_s, samples), *axes[name])
        for name, samples in zip(axes, zne, strict=True)
    ]


def noisy_srfs(layers, n=24, noise=0.02, seed=0, **settings):
    rng, settings = np.random.default_rng(seed), SrfSettings(**QUICK | settings)
    rfs = []
    for p in np.linspace(0.085, 0.115, n):
        zne = s_waves.s_record(layers, p, 40, s_waves.s_source(rng), noise, rng)
        rfs.append(s_receiver_function(components(zne), 40, p, settings).trace)
    return rfs


def picks_of(rfs, layers):
    profile = VelocityProfile.of_layers(layers.thickness_km, layers.vp_km_s, layers.vs_km_s)
    ranking = Ranking(rfs, 0.0576, profile)
    best = ranking.best(0.3)
    return pick_stack(ranking, best, ranking.draws(best, 200, 0), profile, PickSettings())


@pytest.fixture(scope="module")
def table(shared):
    """Telewavesim's response of a crust, a lid and a slow layer at 0.105 s/km."""
    return np.genfromtxt(shared("reference/s_lid_lvz.csv"), delimiter=",", names=True)


def test_the_spiking_filter_solves_its_normal_equations():
    source = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=201))
    source *= np.exp(-np.arange(201) / 40)
    autocorrelation = np.correlate(source, source, "full")[200:300]
    autocorrelation[0] *= 1.5
    spike = round(np.average(np.arange(201), weights=np.abs(source)))
    wanted = np.pad(source[spike::-1], (0, 99 - spike))
    expected = linalg.solve(linalg.toeplitz(autocorrelation), wanted)
    assert spiking_filters(source[None], 0.5)[0] == pytest.approx(expected, abs=1e-12)


def test_spiking_finds_the_spikes_of_a_p_record():
    time_s = np.arange(-20, 100, 0.1)

    def wavelet(delay_s):
        t = (time_s - delay_s).clip(0)
        return t * np.exp(-t / 0.5) * np.cos(3 * t) + 0.1 * np.exp(-8 * (t - 6) ** 2)

    radial = 0.45 * wavelet(0) + 0.15 * wavelet(4.4) - 0.08 * wavelet(19)
    found = spiking(radial[None], wavelet(0), 0.1, 2.5, range(-50, 300), damping=0.01)
    assert found.samples[0, [50, 94, 240]] == pytest.approx([0.45, 0.15, -0.08], abs=0.01)
    assert found.fit_percent[0] > 98


@pytest.mark.parametrize("method", METHODS)
def test_another_programs_record_gives_sp_and_its_multiples(method, table):
    time_s = np.arange(-12, 12.01, 0.05)
    source = time_s * np.exp(-(time_s**2)) + 0.5 * (time_s - 5) * np.exp(-((time_s - 5) ** 2))
    z, r = (np.convolve(np.pad(table[name], 2000), source, "same") for name in "zr")
    channels = components([z, -0.8 * r, -0.6 * r], -135, 0.05)
    settings = SrfSettings(method=method, lowpass_hz=0.5, gauss_a=1.5)
    rf = s_receiver_function(channels, np.degrees(np.arctan2(0.6, 0.8)), 0.105, settings).trace
    assert rf.incidence_deg == 24  # the free surface gives 24.4°
    moho_s = phase_times_s(35, 3.6, 1.75, np.array(0.105))
    lab_s = moho_s + phase_times_s(65, 4.6, 8.1 / 4.6, np.array(0.105))
    for expected_s, sign in [*zip(moho_s[:2], (1, -1), strict=True), (lab_s[0], -1)]:
        near = np.abs(rf.time_s - expected_s) < 1.5
        peak = (sign * rf.samples[near]).argmax()
        assert rf.time_s[near][peak] == pytest.approx(expected_s, abs=0.25)
        assert sign * rf.samples[near][peak] > 0.03
    assert rf.at(moho_s[2:]) > 0.02
    # The side-lobe model, through the trace's own pulse, explains the Moho's part of it.
    near = (rf.time_s > 2) & (rf.time_s < 8)
    modelled = crust_only(rf, 35, 1.75, (3.6, 4.6)).samples
    assert np.corrcoef(modelled[near], rf.samples[near])[0, 1] > 0.95


def test_records_that_cannot_be_used_say_why():
    rng, layers = np.random.default_rng(0), s_waves.lithosphere(35, 1.75, 100, 1.8)
    zne = s_waves.s_record(layers, 0.1, 0, s_waves.s_source(rng), 0.02, rng)
    for channels, message in (
        (components(zne[:, 600:], -80), "need -100 to 90 s"),
        (components(zne + rng.normal(size=zne.shape)), "signal-to-noise"),
        (components(zne[:, ::20], dt_s=4), "too coarse"),
    ):
        with pytest.raises(Rejected, match=message):
            s_receiver_function(channels, 0, 0.1, SrfSettings())
    strict = SrfSettings(**QUICK, max_late_rms=1e-3)
    assert (
        s_receiver_function(components(zne), 0, 0.1, strict).rejection.parameter == "max_late_rms"
    )
    narrow = SrfSettings(**QUICK | {"angles_deg": (0, 4, 8)})
    assert "edge of the grid" in s_receiver_function(components(zne), 0, 0.1, narrow).warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_the_side_lobe_test_finds_an_mld_only_where_there_is_one(method):
    plain = s_waves.lithosphere(35, 1.75, 150, 1.8)
    vs = np.array([3.6, 4.65, 4.35, 4.05])
    vp = vs * [1.75, 1.76, 1.8, 1.8]
    layered = Layers([35, 45, 70, 0], vp, vs, density_from_vp(vp))
    for layers, mld_km in ((plain, np.nan), (layered, 80)):
        picks = picks_of(noisy_srfs(layers, method=method), layers).values
        assert picks["moho_km"] == pytest.approx(35, abs=1.5)
        assert picks["lab_km"] == pytest.approx(150, abs=6)
        assert picks["mld_km"] == pytest.approx(mld_km, abs=5, nan_ok=True)
        assert picks["moho_amplitude"] > 0 > picks["lab_amplitude"]


def test_a_side_lobe_is_no_discontinuity_however_clean_the_data():
    vp = np.array([6.3, 8.1])
    crust = Layers([45, 0], vp, [3.6, 4.5], density_from_vp(vp))
    rfs = noisy_srfs(crust, noise=0.001, highpass_hz=0.05)
    picks = picks_of(rfs, crust).values
    assert picks["side_lobe_ratio"] < -0.2
    assert np.isnan([picks["mld_km"], picks["lab_km"]]).all()


def test_post_critical_samples_are_left_out_of_a_stack_but_not_of_the_rmse():
    profile = VelocityProfile.of_layers(np.array([35.0, 0]), [6.3, 8.4], [3.6, 4.6])
    time_s = np.arange(-5, 95, 0.1)
    quiet = [SReceiverFunction(-5, 0.1, 0.1 + 0 * time_s, 0.09, 0)] * 4
    grazing = SReceiverFunction(-5, 0.1, np.where(time_s > 10, 5.0, 0.1), 0.12, 0)
    ranking = Ranking([grazing, *quiet], 0.0576, profile)
    assert ranking.order[-1] == 0
    stack = ranking.mean(ranking.order).mean
    assert stack.end_s > 40
    assert stack.samples == pytest.approx(0.1, abs=1e-3)
    assert without_outliers([grazing, *quiet], 2) == quiet


@pytest.mark.parametrize(
    ("truth", "allowed"),
    [
        ((30, 1.73, 120, 1.80), (0.5, 0.02, 1, 0.02)),
        ((31, 1.731, 67, 1.85), (0.5, 0.039, 1, 0.054)),
        ((51, 1.77, 155, 1.83), (0.5, 0.01, 1, 0.01)),
    ],
)
def test_mlk_does_as_well_as_the_lecture_or_is_within_a_step(truth, allowed):
    found = mlk_stack(noisy_srfs(s_waves.lithosphere(*truth)), MlkSettings())
    best = [x for one in (found.moho, found.lab) for x in (one.best.thickness_km, one.best.vp_vs)]
    assert (np.abs(np.subtract(best, truth)) <= np.add(allowed, 1e-6)).all(), best
    assert 0.28 < found.lab.depth_std_km < 2
    assert (found.warnings, found.lab_is_clear) == ((), True)


def test_mlk_warns_of_an_lab_that_is_held_down_by_the_moho():
    found = mlk_stack(noisy_srfs(s_waves.lithosphere(60, 1.75, 66, 1.8)), MlkSettings())
    assert found.lab_is_clear
    assert "the LAB may be shallower" in " ".join(found.warnings)


def test_mlk_reports_no_lab_where_there_is_none_and_needs_the_multiples():
    vp = np.array([6.3, 8.1])
    rfs = noisy_srfs(Layers([40, 0], vp, [3.6, 4.5], density_from_vp(vp)))
    found = mlk_stack(rfs, MlkSettings())
    assert (found.moho.best.thickness_km, found.lab_is_clear) == (40, False)
    one_sided = [replace(rf, start_s=-5, samples=rf.samples[375:]) for rf in rfs]
    with pytest.raises(Rejected, match="the traces hold 5 s"):
        mlk_stack(one_sided, MlkSettings())
