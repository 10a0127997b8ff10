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
