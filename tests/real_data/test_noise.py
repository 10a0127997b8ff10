"""Correlations beside MSNoise's, and velocities beside those of pyaftan and of DisperPicker."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks.noise import MSNOISE_RECIPE
from rfdb.receiver.traces import Trace
from tests.helpers import correlation

pytestmark = pytest.mark.study


def test_a_day_at_fournaise_correlates_with_msnoise(lab, shared):
    folder = shared("data/fournaise-noise-day")
    assert not lab.ingest(folder / "mseed", folder / "stations.xml").failed
    theirs = pd.read_csv(folder / "answers/peer_correlations.csv")
    band, near = signal.butter(4, (0.2, 1), "band", fs=20, output="sos"), theirs.lag_s.abs() <= 30
    for label, settings, least in (("default", (), 0.9), ("msnoise", MSNOISE_RECIPE, 0.98)):
        lab.run("correlate", *settings, label=label)
        rows = lab.sql("SELECT * FROM correlations WHERE label = %(label)s", label=label)
        assert len(rows) == 3
        for row in rows:
            own = Trace(row.start_s, row.dt_s, row.samples).resampled(-120, 0.05, 4801)
            both = [np.nan_to_num(own), theirs[f"msnoise_{row.station1}_{row.station2}"]]
            own, other = signal.sosfiltfilt(band, both)[:, near]
            print(label, correlation(own, other), "reversed:", correlation(own[::-1], other))
            assert correlation(own, other) > least


def differences(lab, known, column, wave, velocity_type):
    """As shares, for each known value that is measured; and the share of those."""
    rows = lab.sql(
        "SELECT * FROM path_velocities WHERE (wave, type) = (%(w)s, %(t)s)", w=wave, t=velocity_type
    )
    found = {(frozenset([r.station1, r.station2]), r.period_s): r.velocity_km_s for r in rows}
    known = known[known[column].notna()]
    off = []
    for row in known.itertuples():
        key = frozenset(name.split(".")[-1] for name in (row.station1, row.station2)), row.period_s
        if key in found:
            off.append(abs(found[key] / getattr(row, column) - 1))
    off = np.array(off)
    print(
        f"{wave} {velocity_type}: median {np.median(off):.2%}, "
        f"{np.mean(off < 0.02):.0%} within 2 %, "
        f"{len(off) / len(known):.0%} of {len(known)} measured"
    )
    assert len(off) >= 0.6 * len(known)
    return off


@pytest.mark.parametrize("has_reference", [False, True])
def test_alaska_matches_pyaftan(lab, shared, has_reference):
    folder = shared("data/alaska-correlations")
    assert lab.ingest(folder / "sac").n_ingested == 108
    curves = pd.read_csv(folder / "reference.csv")
    names = {"reference": "rayleigh", "love_reference": "love"} if has_reference else {}
    given = [
        f"{name}={curves[['period_s', wave]].to_numpy().tolist()}" for name, wave in names.items()
    ]
    lab.run("ftan", "periods_s=10,12,14,16,20,24,30,40", *given)
    known = pd.read_csv(folder / "answers/path_velocities.csv")
    for wave in ("rayleigh", "love"):
        for velocity_type, most in (("phase", 0.005), ("group", 0.01)):
            own = known[known.wave == wave]
            off = differences(lab, own, f"aftan_{velocity_type}", wave, velocity_type)
            assert np.median(off) <= most
            assert np.mean(off < 0.02) >= 0.85
    assert not lab.count("path_velocities WHERE warning IS NOT NULL")
    assert "0 problems" in lab.rfdb("check").stderr


def test_feidong_matches_its_labels_with_no_reference(lab, shared):
    folder = shared("data/feidong-correlations")
    assert lab.ingest(folder / "sac").n_ingested == 235
    known = pd.read_csv(folder / "answers/authors_picks.csv").query("2 <= period_s <= 4")
    lab.run("ftan", f"periods_s={known.period_s.unique().tolist()}")
    off = differences(lab, known, "label_phase", "rayleigh", "phase")
    assert np.median(off) <= 0.01
    assert np.mean(off < 0.02) >= 0.8
    assert np.median(differences(lab, known, "label_group", "rayleigh", "group")) <= 0.03
    assert not lab.count("path_velocities WHERE warning IS NOT NULL")
