import re
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.aniso_recovery import records, settings_of, true_model, with_a_gap
from rfdb.earth.axes import angle_between_deg, axis_vector, mean_axis, trend_and_plunge
from rfdb.errors import Rejected
from rfdb.inversion.aniso.problem import AnisoProblem
from rfdb.inversion.aniso.settings import AnisoSettings
from rfdb.inversion.aniso.space import DIP, STRENGTH, STRIKE
from rfdb.inversion.aniso.summary import axes_of, depth_means
from rfdb.receiver.back_azimuths import coverage, harmonics, largest_gap_deg
from rfdb.receiver.traces import Trace
from tests.helpers import ROOT

QUICK = {"n_samples": 30, "n_iterations": 3, "bootstrap_draws": 10}
ROUND = np.arange(5.0, 360, 24)


def invert(pairs, settings):
    problem = AnisoProblem(pairs, 2.5, settings)
    return problem.pool([problem.run()])


def crust(percent=6.0, trend_deg=0.0, plunge_deg=0.0):
    return np.array(
        [
            [12, 3.3, 1.8, 0, 0, 0, 0, 0],
            [15, 3.7, 1.8, percent, trend_deg, plunge_deg, 0, 0],
            [0, 4.5, 1.8, 0, 0, 0, 0, 0],
        ]
    )


def test_axes_on_both_sides_of_north_and_of_the_horizontal_have_one_mean():
    mean, spread_deg = mean_axis(axis_vector([355, 5, 180, 0], [0, 0, 5, 5]))
    assert angle_between_deg(mean, axis_vector(0, 0)) == pytest.approx(0, abs=1e-9)
    assert spread_deg == pytest.approx(5)
    assert mean_axis(np.eye(3))[1] == pytest.approx(54.74, abs=0.01)
    assert trend_and_plunge(axis_vector(30, -20)) == pytest.approx((210, 20))


def test_gap_and_coverage():
    assert largest_gap_deg(np.array([350.0, 10, 100, 200])) == 150
    assert largest_gap_deg(np.array([40.0])) == 360
    # A crowded bin counts once.
    assert coverage(np.append(np.arange(5.0, 360, 30), [5] * 40), 10) == pytest.approx(1)
    assert coverage(np.array([0.0, 90, 180, 270] * 3), 10) == pytest.approx(0, abs=1e-7)


def test_harmonics_are_the_terms_and_their_errors_the_scatter():
    rng = np.random.default_rng(0)
    angle_deg = np.concatenate(
        [rng.uniform(100, 140, 25), rng.uniform(280, 330, 12), [20, 200, 240]]
    )
    angle = np.radians(angle_deg)
    signal = 0.4 + 0.1 * np.cos(angle) - 0.2 * np.sin(angle) + 0.05 * np.sin(2 * angle)
    # Each sample is another draw of the noise.
    found = harmonics(signal[:, None] + rng.normal(0, 0.03, (40, 2000)), angle_deg)
    assert found.terms.mean(axis=1) == pytest.approx([0.4, 0.1, -0.2, 0, 0.05], abs=0.002)
    assert found.standard_errors.mean(axis=1) == pytest.approx(found.terms.std(axis=1), rel=0.08)


def test_the_misfit_is_the_studys():
    pairs, model = records(crust(), ROUND, noise=0.05), crust(9, 40, 20)
    problem = AnisoProblem(pairs, 2.5, settings_of(model, [2], transverse_weight=3))
    time_s, correlations = problem.misfit.time_s, []
    for both in zip(pairs, records(model, ROUND), strict=True):
        one, other = (np.append(r.at(time_s), 3 * t.at(time_s)) for r, t in both)
        correlations.append(one @ other / np.linalg.norm(one) / np.linalg.norm(other))
    assert problem.misfit(model[None])[0] == pytest.approx(1 - np.mean(correlations), rel=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"misfit": "l2"}, {"strategy": "stripping"}], ids=lambda options: str(options)
)
def test_a_horizontal_axis_at_north_is_found_from_mixed_slownesses(options):
    angles, slownesses = np.repeat(ROUND, 2), np.tile([0.045, 0.075], len(ROUND))
    result = invert(
        records(crust(), angles, slownesses), settings_of(crust(), [1, 2], **QUICK, **options)
    )
    upper, lower = result.anisotropy.values()
    assert angle_between_deg(axes_of(result.best_model[1]), axis_vector(0, 0)) < 0.1
    assert (lower["aniso_percent"], lower["axis_spread_deg"]) == pytest.approx((6, 0), abs=0.05)
    assert (upper["significant"], lower["significant"], lower["resolved"]) == (False, True, True)
    assert not result.warnings


def test_a_slow_axis_is_found_and_mapped_across_its_trend():
    model = crust(-6, 30, 20)
    layers = [layer.model_dump() for layer in settings_of(model, [2]).layers]
    layers[1]["aniso_percent"] = (-20, 20)
    result = invert(records(model, ROUND), AnisoSettings(layers=layers, depth_edges_km=12, **QUICK))
    (mean,) = result.depth_means
    found = [mean[name] for name in ("aniso_percent", "trend_deg", "plunge_deg", "fast_axis_deg")]
    assert found == pytest.approx([-6, 30, 20, 120], abs=0.1)
    assert mean["horizontal_percent"] == pytest.approx(6 * np.cos(np.radians(20)) ** 2, abs=0.05)


def test_crossed_layers_cancel_in_a_depth_mean():
    model = np.array([[10, 3, 1.8, 5, 10, 0, 0, 0], [10, 3, 1.8, 5, 280, 0, 0, 0], crust()[-1]])
    verdicts = {i: {"significant": True, "resolved": True} for i in (0, 1)}
    ranges = depth_means(model, np.array([model] * 3), verdicts, (0, 5, 15, 30, 40), 20)
    assert [row["horizontal_percent"] for row in ranges] == pytest.approx([5, 0, 5 / 3], abs=1e-9)
    assert (ranges[0]["fast_axis_deg"], ranges[2]["fast_axis_deg"]) == pytest.approx((10, 100))
    assert [row["resolved"] for row in ranges] == [True, False, True]
    (_, sliver) = depth_means(model, np.array([model] * 3), verdicts, (0, 19.9, 50), 20)
    assert not sliver["resolved"]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_isotropic_layers_that_the_model_lacks_are_not_taken_for_anisotropy(noise):
    rng, model = np.random.default_rng(4), true_model("A")
    fine = np.repeat(model, [4, 4, 4, 1], axis=0) / [4, *[1] * 7]
    fine[:, 1] *= rng.normal(1, 0.04, 13)
    pairs = records(fine, with_a_gap(1), rng.uniform(0.045, 0.078, 28), noise)
    result = invert(pairs, settings_of(model, [1, 2], **QUICK))
    assert not result.significant
    assert not any(layer["significant"] for layer in result.anisotropy.values())
    assert all(np.isnan(row["fast_axis_deg"]) for row in result.depth_means)


def test_a_turned_sensor_is_named_and_not_taken_for_anisotropy():
    cosine, sine = np.cos(np.radians(15)), np.sin(np.radians(15))
    pairs = [
        (
            replace(r, samples=cosine * r.samples + sine * t.samples),
            replace(t, samples=cosine * t.samples - sine * r.samples),
        )
        for r, t in records(crust(0), ROUND, noise=0.02)
    ]
    result = invert(pairs, settings_of(crust(), [1, 2], **QUICK))
    assert not result.significant
    assert any("sensor were turned by 15°" in warning for warning in result.warnings)


def test_a_dipping_moho_is_found():
    model = np.array([[30, 3.6, 1.8, 0, 0, 0, 0, 0], [0, 4.5, 1.8, 0, 0, 0, 355, 10]])
    layers = [
        {"thickness_km": (25, 35), "vs_km_s": 3.6, "vp_vs": 1.8},
        {"vs_km_s": 4.5, "vp_vs": 1.8, "top_dip_deg": (0, 25)},
    ]
    result = invert(records(model, ROUND), AnisoSettings(layers=layers, **QUICK))
    assert result.best_model[1, [STRIKE, DIP]] == pytest.approx([355, 10], abs=0.1)
    assert result.best_model[0, 0] == pytest.approx(30, abs=0.05)


def test_a_dipping_moho_under_flat_layers_is_named_and_nothing_is_resolved():
    model = crust(0)
    model[2, [STRIKE, DIP]] = 30, 6
    result = invert(records(model, ROUND, noise=0.02), settings_of(model, [2], **QUICK))
    assert (result.anisotropy[1]["significant"], result.anisotropy[1]["resolved"]) == (True, False)
    assert "top of layer 3 (near strike 30°" in result.warnings[0]


def test_synthetics_take_the_pulse_of_a_water_level_deconvolution():
    time_s = np.arange(-100, 101) * 0.1
    echoes = np.where(time_s == 0, 1.0, 0) - 0.2 * np.isclose(np.abs(time_s), 1.5)
    pulse = Trace(0, 0.1, np.convolve(np.exp(-((2.5 * time_s) ** 2)), echoes, "same")[100:])
    pairs = [
        tuple(
            replace(rf, samples=np.convolve(rf.samples, echoes, "same"), pulse=pulse) for rf in pair
        )
        for pair in records(crust(), ROUND)
    ]
    assert AnisoProblem(pairs, 2.5, settings_of(crust(), [2])).misfit(crust()[None])[0] < 1e-4


def test_strength_at_its_bound_is_not_resolved():
    result = invert(records(crust(24, 70, 10), ROUND), settings_of(crust(), [2], **QUICK))
    assert result.best_model[1, STRENGTH] == 20
    assert (result.anisotropy[1]["significant"], result.anisotropy[1]["resolved"]) == (True, False)
    assert "aniso_percent (layer 2)" in "".join(result.warnings)


def test_a_wide_gap_is_declined():
    pairs = records(crust(), np.arange(0.0, 231, 10))
    with pytest.raises(Rejected, match="gap of 130°"):
        AnisoProblem(pairs, 2.5, settings_of(crust(), [2]))
    assert AnisoProblem(pairs, 2.5, settings_of(crust(), [2], max_gap_deg=130)).gap_deg == 130


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trend_deg": (0, 360)}, "does nothing without aniso_percent"),
        ({"aniso_percent": 5, "trend_deg": (330, 30)}, "across north"),
        ({"aniso_percent": 5, "plunge_deg": (0, 180)}, "within 0 to 90"),
        ({"top_dip_deg": 5}, "is the surface"),
        ({"thickness_km": None}, "layer 1 needs thickness_km"),
    ],
)
def test_a_wrong_search_space_is_explained(change, message):
    half_space = {"vs_km_s": (4, 5), "vp_vs": 1.8}
    with pytest.raises(ValidationError, match=message):
        AnisoSettings(layers=[half_space | {"thickness_km": 30} | change, half_space])


def test_the_manuals_example_runs(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/anisotropy.md").read_text(), re.S)
    exec(example, {})
    assert capsys.readouterr().out == "5.0 % along 120/30\n"
