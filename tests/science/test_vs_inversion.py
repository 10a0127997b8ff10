"""The long recovery studies are `make recovery`."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.recovery import TESTS, finely_layered, noisy_rfs, settings_of
from rfdb.errors import Rejected
from rfdb.forward.gradients import vs_at
from rfdb.forward.isotropic import surface_spectra, synthetic
from rfdb.inversion.vs.problem import VsProblem, VsSettings
from rfdb.inversion.vs.rf_misfit import RfMisfit
from rfdb.inversion.vs.section import StationProfile, vs_model, vs_section
from rfdb.receiver.deconvolution import water_level
from rfdb.receiver.traces import ReceiverFunction, Trace
from tests.recordings import wavelet

CRUST = np.array([[50, 3.6, 3.6, 1.75], [10, 4.5, 4.5, 1.8]])
QUICK = {"n_iterations": 20, "n_appraisal_steps": 400}


def exact(model, slowness, gauss_a=2.5):
    rf = synthetic(
        finely_layered(model), slowness, gauss_a=gauss_a, dt_s=0.05, start_s=-10, end_s=60
    )
    return ReceiverFunction(-10, 0.05, rf.rf, slowness, 0)


def largest_error(misfit, model):
    return max(
        np.abs(fit.predicted - fit.observed.samples).max() for fit in misfit.fits(model, False)
    )


def two_layers(**first):
    crust = {
        "thickness_km": [40, 60],
        "vs_top_km_s": [3, 4],
        "vs_bottom_km_s": [3, 4],
        "vp_vs": 1.75,
    }
    mantle = {"thickness_km": 10, "vs_top_km_s": 4.5, "vs_bottom_km_s": 4.5, "vp_vs": 1.8}
    return [crust | first, mantle]


@pytest.mark.parametrize("test", TESTS)
def test_stepped_gradients_match_fine_layers(test):
    model = np.array(TESTS[test][0])
    rfs = {gauss_a: [exact(model, 0.06, gauss_a)] for gauss_a in (1.0, 2.5)}
    assert largest_error(RfMisfit(rfs, (-5, 30)), model) < 0.005


def test_multiples_stay_aligned_over_the_whole_range_of_slowness():
    rfs = [exact(CRUST, p) for p in np.linspace(0.042, 0.079, 30)]
    misfit = RfMisfit({2.5: rfs}, (-5, 35))
    assert len(misfit.slowness_s_km) == 3
    assert largest_error(misfit, CRUST) < 0.01
    late = min(fit.observed.samples[fit.observed.time_s > 15].max() for fit in misfit.fits(CRUST))
    assert late > 0.8 * min(rf.samples[rf.time_s > 15].max() for rf in rfs)


def test_synthetics_get_the_pulse_of_a_water_level_deconvolution():
    source = np.gradient(wavelet(np.arange(-20, 100, 0.05)))
    z, r = surface_spectra(finely_layered(CRUST), 0.06, "P", 2 * np.pi / (8192 * 0.05), 4097)
    radial = np.fft.irfft(np.fft.rfft(source, 8192) * r / z)[: len(source)]
    found = water_level(radial[None], source, 0.05, 2.5, range(-200, 1200), level=0.1)
    rf = ReceiverFunction(-10, 0.05, found.samples[0], 0.06, 0)
    assert largest_error(RfMisfit({2.5: [rf]}, (-5, 35)), CRUST) > 0.05
    shaped = replace(rf, pulse=Trace(0, 0.05, found.pulse))
    assert largest_error(RfMisfit({2.5: [shaped]}, (-5, 35)), CRUST) < 0.003


def test_finer_sampling_or_a_second_gaussian_adds_no_information():
    rfs = noisy_rfs(CRUST, 0, "filtered")
    coarse = [replace(rf, dt_s=0.2, samples=rf.samples[::5]) for rf in rfs[2.5]]
    counts = [
        RfMisfit(own, (-5, 30)).n_independent for own in (rfs, {2.5: rfs[2.5]}, {2.5: coarse})
    ]
    assert counts == [pytest.approx(3 * 2.5 * 35 / np.pi, abs=1)] * 3


def test_the_likelihood_is_calibrated_for_filtered_noise():
    """Where the truth falls in the exact posterior of a thickness, over many noises."""
    grid = np.tile(CRUST.ravel(), (301, 1))
    grid[:, 0] = np.linspace(48.5, 51.5, 301)
    scores = []
    for seed in range(60):
        misfit = RfMisfit(noisy_rfs(CRUST, seed, "filtered"), (-5, 35))
        log_density = misfit.log_likelihood(misfit(grid))
        weights = np.exp(log_density - log_density.max())
        mean = np.average(grid[:, 0], weights=weights)
        scores.append((mean - 50) / np.sqrt(np.average((grid[:, 0] - mean) ** 2, weights=weights)))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


@pytest.mark.study
def test_the_studys_first_test_is_recovered():
    truth = np.array(TESTS[1][0])
    problem = VsProblem(noisy_rfs(truth, 0, "filtered"), settings_of(1))
    result = problem.pool([problem.run()])
    assert result.n_models == 50_100
    assert np.median(result.moho_samples_km) == pytest.approx(35, abs=2)
    depth_km = result.profile["depth_km"][:70]
    error = result.profile["vs_mean_km_s"][:70] - vs_at(truth[None], depth_km)[0]
    assert np.sqrt(np.mean(error**2)) < 0.2


@pytest.mark.study
def test_traces_that_are_too_small_do_not_pass_for_a_slow_crust():
    rfs = noisy_rfs(CRUST, 1, "white")
    small = {a: [replace(rf, samples=0.85 * rf.samples) for rf in own] for a, own in rfs.items()}
    for fit_percent, holds in ((100, False), (90, True)):
        problem = VsProblem(
            small, VsSettings(layers=two_layers(), **QUICK), fit_percent=fit_percent
        )
        low, high = np.quantile(problem.pool([problem.run()]).moho_samples_km, [0.025, 0.975])
        assert (low < 50 < high) == holds


def test_bounds_and_bad_fits_are_warned_of():
    def warnings(rfs, layers, **options):
        problem = VsProblem(rfs, VsSettings(layers=layers, **QUICK | options))
        return " ".join(problem.pool([problem.run()]).warnings)

    rfs = noisy_rfs(CRUST, 0, "white")
    assert warnings(rfs, two_layers()) == ""
    tight = two_layers(thickness_km=[40, 49.5], vs_top_km_s=3.6, vs_bottom_km_s=3.6)
    for appraisal in ("tempering", "neighbourhood"):
        assert "layer 1 thickness_km (upper)" in warnings(rfs, tight, appraisal=appraisal)
    upside_down = {2.5: [replace(rfs[2.5][0], samples=-rfs[2.5][0].samples)]}
    assert "fits badly" in warnings(upside_down, two_layers())


def test_a_nuisance_at_its_bound_is_only_noted():
    crust, mantle = two_layers()
    settings = VsSettings(
        layers=[crust, mantle | {"vs_top_km_s": [4.2, 4.35], "vs_bottom_km_s": 4.35}], **QUICK
    )
    problem = VsProblem({2.5: [exact(CRUST, 0.06)]}, settings)
    result = problem.pool([problem.run()])
    assert "layer 2 vs_top_km_s (upper)" in " ".join(result.notes)
    assert "bound" not in " ".join(result.warnings)


def test_the_window_follows_the_crust_and_the_traces():
    rfs = noisy_rfs(CRUST, 0, "white")
    assert VsProblem(rfs, moho_km=(25, 40)).window_s == (-5, 30)
    assert VsProblem(rfs, moho_km=(60, 80)).window_s[1] > 2 * 75 / 3.6
    short = {2.5: [replace(rfs[2.5][0], samples=rfs[2.5][0].samples[:751])]}
    assert VsProblem(short).window_s == pytest.approx((-5, 20))
    with pytest.raises(Rejected, match="covers"):
        VsProblem(short, VsSettings(window_s=(-5, 30)))


def test_section_is_below_sea_level_and_blank_in_gaps():
    depth_km = np.arange(0, 60.1, 0.5)
    stations = [
        StationProfile(0, longitude, 3.0, depth_km, np.where(depth_km < 40, 3.5, 4.5), 0 * depth_km)
        for longitude in (179.7, 179.8, 179.9, 180, -179.9, -178)
    ]
    section = vs_section(stations)
    assert section.depth_km[0] == -3
    assert section.depth_km[np.argmax(section.vs_km_s[0] > 4)] == 37
    assert np.isnan(section.vs_km_s[np.searchsorted(section.distance_km, 150)]).all()


@pytest.mark.parametrize(("end_s", "warned"), [(15, True), (60, False)])
def test_traces_that_end_before_the_multiples_get_a_warning(end_s, warned):
    rf = exact(CRUST, 0.06)
    rfs = {2.5: [replace(rf, samples=rf.samples[rf.time_s <= end_s])]}
    problem = VsProblem(rfs, VsSettings(layers=two_layers(), **QUICK))
    warnings = problem.pool([problem.run()]).warnings
    assert any("before the Moho's multiples" in warning for warning in warnings) == warned


def test_a_3d_model_keeps_each_stations_profile_across_the_date_line():
    depth_km = np.arange(41.0)
    stations = [
        StationProfile(
            -17, longitude, elevation_km, depth_km, vs + depth_km / 40, 0 * depth_km + 0.1
        )
        for longitude, elevation_km, vs in ((179.5, 2.0, 3.0), (-179.5, 0.0, 3.4))
    ]
    model = vs_model(stations, smoothing_km=20)

    def at(depth_km, longitude):
        axes = zip(
            (model.depth_km, model.latitude, model.longitude),
            (depth_km, -17, longitude),
            strict=True,
        )
        return model.vs_km_s[tuple(np.abs(axis - value).argmin() for axis, value in axes)]

    assert np.ptp(model.longitude) < 2
    assert [at(10, 179.5), at(10, 180.5)] == pytest.approx([3.3, 3.65], abs=1e-3)
    assert at(10, 180) == pytest.approx(3.475, abs=0.05)
    assert at(-1, 179.5) == pytest.approx(3.025)
    assert np.isnan(at(-1, 180.5))
