import io

import numpy as np
import pytest

from tests.helpers import rfdb


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("crust", "--slowness 0.06 --start -5 --end 40"),
        ("sediment", "--slowness 0.06 --start -5 --end 40"),
        ("s_lid_lvz", "--slowness 0.105 --incident SV --start -35 --end 35"),
    ],
)
def test_forward_model_matches_independent_programs(shared, tmp_path, case, options):
    header, *rows = (shared("reference") / "models.csv").read_text().splitlines()
    model = tmp_path / "model.csv"
    model.write_text("\n".join([header, *(row for row in rows if row.startswith(f"{case},"))]))
    printed = rfdb("forward", "rf", model, "--gauss", 2.5, "--dt", 0.05, *options.split()).stdout
    expected = (shared("reference") / f"{case}.csv").read_text()
    assert printed.splitlines()[0] == expected.splitlines()[0]
    found, wanted = (
        np.loadtxt(io.StringIO(t), delimiter=",", skiprows=1) for t in (printed, expected)
    )
    assert found == pytest.approx(wanted, abs=3e-6)


@pytest.mark.parametrize("number", range(3))
def test_dispersion_matches_surf96(shared, tmp_path, number):
    header, *rows = (shared("reference") / "rayleigh_models.csv").read_text().splitlines()
    name = sorted({row.split(",")[0] for row in rows})[number]
    model = tmp_path / "model.csv"
    model.write_text("\n".join([header, *(row for row in rows if row.startswith(f"{name},"))]))
    table = np.genfromtxt(
        shared("reference") / "rayleigh.csv", delimiter=",", names=True, dtype=None
    )
    wanted = table[table["model"] == name][::-1]
    printed = rfdb(
        "forward", "dispersion", model, "--periods", ",".join(map(str, wanted["period_s"]))
    ).stdout
    periods_s, phase, group = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1).T
    assert list(periods_s) == list(wanted["period_s"])
    assert phase == pytest.approx(wanted["phase_surf96"], abs=5e-5)
    assert group == pytest.approx(wanted["group_surf96"], abs=1e-3)
