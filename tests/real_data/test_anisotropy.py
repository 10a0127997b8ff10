import numpy as np
import pytest

from benchmarks.aniso_recovery import TESTS, settings_of, true_model
from rfdb.earth.axes import angle_between_deg, axis_vector
from rfdb.inversion.aniso.problem import AnisoProblem
from rfdb.inversion.aniso.settings import AnisoSettings
from rfdb.inversion.aniso.summary import axes_of
from rfdb.receiver.traces import ReceiverFunction
from tests.real_data.test_reference import table_of

pytestmark = pytest.mark.study


@pytest.mark.parametrize(("test", "case"), [("A1", "aniso_plunge0"), ("A2", "aniso_plunge30")])
def test_another_programs_synthetics_are_recovered_as_well_as_in_the_study(shared, test, case):
    pairs = [
        tuple(ReceiverFunction(-5, 0.05, table[:, i], 0.0618, table[0, 0]) for i in (5, 6))
        for table in table_of(shared, case)
    ]
    # The tables' densities are rounded, which would alone move the axis by 0.2°.
    layers = [
        layer.model_copy(update={"rho_g_cm3": rho})
        for layer, rho in zip(
            settings_of(true_model(test), [2]).layers, (2.7, 2.4, 3, 3.35), strict=True
        )
    ]
    problem = AnisoProblem(
        pairs, 2.5, AnisoSettings(layers=layers, n_iterations=3, bootstrap_draws=10)
    )
    result = problem.pool([problem.run()])
    trend_deg, plunge_deg, percent, *study = TESTS[test][2]
    truth, found = axis_vector(trend_deg, plunge_deg), result.anisotropy[1]
    error_deg = angle_between_deg(truth, axes_of(result.best_model[1]))
    print(f"{found['aniso_percent']:.3f} %, {error_deg:.3f}° off, p = {found['p_value']}")
    assert error_deg <= angle_between_deg(truth, axis_vector(*study))
    assert abs(found["aniso_percent"] - 5) <= abs(percent - 5)
    assert found["resolved"]


def test_z16a_fits_and_its_harmonics_start_with_the_stack(lab, shared):
    lab.ingest(shared("data/z16a-ears-prf/rf"))
    crust = "thickness_km=[8,18], vs_km_s=[3.3,3.9], vp_vs=[1.7,1.8], aniso_percent=[0,20]"
    layers = f"layers=[{{{crust}}}, {{{crust}}}, {{vs_km_s=[4.1,4.6], vp_vs=1.75}}]"
    lab.run("invert-aniso", layers, "n_samples=50", "n_iterations=3", "bootstrap_draws=10")
    (row,) = lab.sql("SELECT * FROM anisotropy")
    assert (row.n_traces, round(row.max_gap_deg)) == (56, 70)
    assert row.fit_correlation > 0.7
    assert 24 < lab.column("SELECT moho_km FROM inversions")[0] < 30
    lab.run("harmonics")
    (constant,) = lab.sql("SELECT * FROM harmonics WHERE (component, term) = ('R', 'constant')")
    time_s = constant.start_s + constant.dt_s * np.arange(len(constant.samples))
    # The set's README has Ps at 3.25 s.
    assert time_s[np.argmax(constant.samples * (time_s > 2))] == pytest.approx(3.25, abs=0.15)
