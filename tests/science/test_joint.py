"""The joint inversion's forward models against independent answers, and its use of each datum."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import spherical_jn

from rfdb.demo.s_waves import lithosphere
from rfdb.earth.models import Layers, reference_profile
from rfdb.errors import Rejected
from rfdb.forward.dispersion import dispersion, flattened
from rfdb.inversion.joint._priors import FreePrior
from rfdb.inversion.joint.curves import Curve
from rfdb.inversion.joint.problem import ConversionTime, JointData, JointProblem, JointSettings
from rfdb.inversion.joint.splines import SplineModels, SplineSettings
from rfdb.inversion.joint.srf_misfit import SrfMisfit
from rfdb.inversion.vs._guide import Guide
from rfdb.receiver.traces import SReceiverFunction, Trace
from tests.science.test_srf import noisy_srfs

SMALL = {"n_splines": (2, 2, 2), "sediment_km": 0, "sediment_vs_km_s": 3, "sediment_vp_vs": 2}


def lambs_equation(x, degree, vp_vs):
    """Zero where ωR/Vs = x is a spheroidal mode of a uniform sphere: both tractions vanish."""
    y, n = x / vp_vs, degree * (degree + 1)
    p, dp = spherical_jn(degree, y), y * spherical_jn(degree, y, True)
    s, ds = spherical_jn(degree, x), x * spherical_jn(degree, x, True)
    return ((2 * n - x**2) * p - 4 * dp) * ((2 * n - 2 - x**2) * s - 2 * ds) - 4 * n * (dp - p) * (
        ds - s
    )


@pytest.mark.parametrize("degree", [40, 100])
def test_flattening_gives_the_rayleigh_mode_of_a_uniform_sphere(degree):
    x = brentq(lambda x: lambs_equation(x, degree, 1.8) * 1e20, 0.9 * degree, 1.0 * degree)
    period_s, true_km_s = 2 * np.pi * 6371 / (4.5 * x), 4.5 * x / (degree + 0.5)
    ones = np.ones(80)
    shells = Layers(25 * ones, 8.1 * ones, 4.5 * ones, 3.3 * ones)
    (flat,), (spherical,) = (
        dispersion(layers, [period_s]) for layers in (shells, flattened(shells, "rayleigh"))
    )
    assert flat < 0.99 * true_km_s
    assert spherical == pytest.approx(true_km_s, rel=1e-3)


def test_s_synthetics_match_another_programs(shared):
    table = np.genfromtxt(shared("reference/s_lid_lvz.csv"), delimiter=",", names=True)
    # At an angle of zero, L/Q is -Z/R. The table's Gaussian of 2.5 is widened to 1.
    time_s = np.arange(-5, 5.01, 0.05)
    widening = np.exp(-(time_s**2) / (1 - 2.5**-2))
    samples = -np.convolve(table["rf_z"], 2.5 * widening / widening.sum(), "same")[::-1]
    pulse = Trace(-5, 0.05, np.exp(-(time_s**2)))
    rf = SReceiverFunction(-35, 0.05, samples, 0.105, 0, None, pulse, incidence_deg=0)
    rows = [(35, 3.6, 6.3), (65, 4.6, 8.1), (80, 4.25, 7.8), (1, 4.65, 8.3)]
    model = np.array([(h, vs, vs, vp / vs) for h, vs, vp in rows])
    (fit,) = SrfMisfit([rf], (-25, 30)).fits(model)
    # The table's densities are a little off the rule that the inversion uses.
    assert fit.predicted == pytest.approx(fit.observed.samples, abs=0.012)


def test_neighbouring_periods_count_once_and_errors_have_a_floor():
    period_s = np.array([50, 20, 20.5, 21, 100.0])
    std_km_s = np.array([np.nan, 0.1, 0.1, 1e3, 1e-4])
    curve = Curve("rayleigh", False, period_s, np.array([4, 3.4, 3.6, 9, 4.2]), std_km_s)
    thinned = curve.thinned(0.005, 0.01)
    assert thinned.period_s == pytest.approx([20.25, 50, 100])
    assert thinned.velocity_km_s == pytest.approx([3.5, 4, 4.2])
    assert thinned.std_km_s == pytest.approx([0.1 / np.sqrt(2), 0.04, 0.021])


def test_splines_meet_their_interfaces_and_the_reference_moho_has_no_pull():
    models = SplineModels(SplineSettings())
    model = np.array([2, 2, 2, 50, 120, 10, 1.7, 1.8, 3, 3.2, 3.4, 3.6, 3.8, *[4.5] * 5], float)
    (layers,) = models.layered(model[None])
    tops_km = np.cumsum(layers[:, 0]) - layers[:, 0]
    assert tops_km[[models.mantle_layer - 1, models.asthenosphere_layer - 1]] == pytest.approx(
        [50, 120]
    )
    assert layers[[1, models.asthenosphere_layer - 1], 1] == pytest.approx([3, 4.05])
    assert layers[:, 0].sum() == pytest.approx(300)
    both = np.array([model, np.where(model == 50, 25, model)])
    assert np.ptp(models.distance_from(reference_profile("ak135"), both)) < 0.01
    assert models.roughness(both) == pytest.approx((0.45 / 0.2) ** 2 / 2)


def test_s_receiver_functions_find_the_lab_that_dispersion_leaves_open():
    layers, periods_s = lithosphere(31, 1.731, 67, 1.85), np.geomspace(10, 70, 8)
    curve = Curve("rayleigh", False, periods_s, dispersion(layers, periods_s), 0 * periods_s)
    settings = JointSettings(**SMALL, n_iterations=3, n_appraisal_steps=300, spherical=False)
    moho_time = ConversionTime(3.8, 0.3, 0.0618)

    def invert(data):
        problem = JointProblem(data, settings)
        result = problem.pool([problem.run()])
        depths = (problem.models.value(result.posterior.samples, n) for n in ("moho_km", "lab_km"))
        return result, [np.median(own) for own in depths]

    joint, (moho_km, lab_km) = invert(JointData([curve], {}, noisy_srfs(layers), moho_time))
    assert list(joint.terms) == ["phase", "srf", "moho_time", "reference", "roughness"]
    assert (abs(moho_km - 31) < 2, abs(lab_km - 67) < 10, joint.lab_is_resolved) == (True,) * 3
    assert joint.curve_fits[0][1] == pytest.approx(curve.velocity_km_s, rel=0.01)
    settings = settings.model_copy(update={"n_appraisal_steps": 100})
    alone, _ = invert(JointData([curve]))
    assert not alone.lab_is_resolved
    assert any("LAB is not resolved" in note for note in alone.notes)
    with pytest.raises(Rejected, match="no dispersion curve"):
        JointProblem(JointData([curve]), JointSettings(phase_weight=0))


@pytest.mark.study
def test_free_layers_find_a_lab_where_vs_drops():
    layers, periods_s = lithosphere(31, 1.731, 67, 1.85), np.geomspace(10, 70, 8)
    curve = Curve("rayleigh", False, periods_s, dispersion(layers, periods_s), 0 * periods_s)
    settings = JointSettings(layers="free", n_iterations=20, n_appraisal_steps=250, spherical=False)
    problem = JointProblem(JointData([curve], {}, noisy_srfs(layers)), settings)
    result = problem.pool([problem.run()])
    lab_km, drop_percent = np.median(problem._prior.lab_of(result.posterior.samples), axis=1)
    assert (lab_km, drop_percent) == (pytest.approx(67, abs=5), pytest.approx(6.7, abs=3))
    assert list(result.terms) == ["phase", "srf"]
    near_moho = abs(result.profile["depth_km"] - 31) < 2
    assert result.profile["interface_probability"][near_moho].sum() > 0.8


def test_a_free_model_whose_mantle_only_gets_faster_has_no_lab():
    prior = FreePrior(300.0, Guide())
    for deep_km_s, lab_km in ((4.7, 300), (4.2, 115)):
        rows = [[35, 3.6], *[[0, 3.6]] * 13, [80, 4.4], *[[0, 4.4]] * 4, [185, deep_km_s]]
        model = np.array([[h, vs, vs, 1.75] for h, vs in rows]).reshape(1, -1)
        assert prior.lab_of(model)[0] == pytest.approx([lab_km])
        assert prior.layered(model)[0, : prior.lab_layer(model)[0] - 1, 0].sum() == lab_km
