import io

import numpy as np
import pytest

from rfdb.formats.layers import read_oriented_layers
from rfdb.forward.oriented import synthetics
from tests.helpers import rfdb_here


def model_file(shared, folder, case):
    header, *rows = (shared("reference") / "models.csv").read_text().splitlines()
    model = folder / "model.csv"
    model.write_text("\n".join([header, *(row for row in rows if row.startswith(f"{case},"))]))
    return model


def table_of(shared, case):
    """As (back-azimuth, time, column)."""
    path = shared("reference") / f"{case}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1).reshape(12, -1, 7)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("crust", "--slowness 0.06 --start -5 --end 40"),
        ("sediment", "--slowness 0.06 --start -5 --end 40"),
        ("s_lid_lvz", "--slowness 0.105 --incident SV --start -35 --end 35"),
    ],
)
def test_forward_model_matches_independent_programs(shared, tmp_path, case, options):
    model = model_file(shared, tmp_path, case)
    printed = rfdb_here(
        "forward", "rf", model, "--gauss", 2.5, "--dt", 0.05, *options.split()
    ).stdout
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
    printed = rfdb_here(
        "forward", "dispersion", model, "--periods", ",".join(map(str, wanted["period_s"]))
    ).stdout
    periods_s, phase, group = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1).T
    assert list(periods_s) == list(wanted["period_s"])
    assert phase == pytest.approx(wanted["phase_surf96"], abs=5e-5)
    assert group == pytest.approx(wanted["group_surf96"], abs=1e-3)


@pytest.mark.parametrize(
    ("case", "slowness_s_km", "options", "until_s"),
    [
        ("aniso_plunge0", 0.0618, {}, 40),
        ("aniso_plunge30", 0.0618, {}, 40),
        ("aniso_plunge0", 0.0618, {"rays": True, "multiples": True}, 8),
        ("aniso_plunge30", 0.0618, {"rays": True, "multiples": True}, 8),
        ("dipping_moho", 0.06, {}, 15),
    ],
)
def test_every_back_azimuth_matches(shared, tmp_path, case, slowness_s_km, options, until_s):
    model, table = read_oriented_layers(model_file(shared, tmp_path, case)), table_of(shared, case)
    axis = {"gauss_a": 2.5, "dt_s": 0.05, "start_s": -5, "end_s": until_s}
    made = synthetics(model, slowness_s_km, table[:, 0, 0], **axis, **options)
    found = np.stack([made.z, made.r, made.t, made.rf, made.rf_t], axis=-1)
    errors = np.abs(found - table[:, : len(made.time_s), 2:])
    # Echoes within the layers, which rays leave out, cancel in the early receiver functions.
    error = errors[..., 3 if options else 0 :].max()
    print(f"largest difference {error:.1e}")
    assert error < 3e-6


@pytest.mark.parametrize(
    ("case", "options"),
    [("aniso_plunge30", "--slowness 0.0618"), ("dipping_moho", "--slowness 0.06 --end 15")],
)
def test_the_command_prints_the_same_columns(shared, tmp_path, case, options):
    model = model_file(shared, tmp_path, case)
    printed = rfdb_here("forward", "rf", model, "--baz", 120, *options.split()).stdout
    assert printed.startswith("baz_deg,time_s,z,r,t,rf_r,rf_t\n")
    found = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    assert found == pytest.approx(table_of(shared, case)[4], abs=3e-6)


def test_multiples_of_a_dipping_moho_match_the_table_of_arrivals(shared, tmp_path):
    """With pulses this narrow, an error of 1e-4 s would show as one of 1e-4 in amplitude."""
    model = read_oriented_layers(model_file(shared, tmp_path, "dipping_moho"))
    path = shared("reference") / "dipping_moho_arrivals.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    angles, counts = np.unique(table["baz_deg"], return_counts=True)
    axis = {"gauss_a": 10, "dt_s": 0.02, "start_s": -1, "end_s": 25, "n_fft": 8192}
    made = synthetics(model, 0.06, angles, multiples=True, **axis)
    assert (counts == 10).sum() == 5
    for i, angle in enumerate(angles):
        own = table[table["baz_deg"] == angle]
        pulses = np.exp(-((10 * (made.time_s - own["time_s"][:, None])) ** 2))
        wanted = np.array([own[name] @ pulses for name in "zrt"])
        errors = np.array([made.z[i], made.r[i], made.t[i]]) - wanted
        if counts[i] == 10:
            print(f"{angle}°: largest difference {np.abs(errors).max():.1e}")
            assert np.abs(errors).max() < 1e-5
        else:
            # The table leaves out post-critical multiples, whose smooth tails reach the others.
            peaks = pulses.argmax(axis=1)
            sharp = errors[:, peaks] - (errors[:, peaks - 5] + errors[:, peaks + 5]) / 2
            assert np.median(np.abs(sharp)) < 1e-4
