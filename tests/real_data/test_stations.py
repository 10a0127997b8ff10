import numpy as np
import obspy
import pytest

from rfdb.archive.receiver_functions import trace_of
from tests import recordings as made
from tests.helpers import correlation


def crust_of(lab):
    lab.run("hk")
    (crust,) = lab.sql("SELECT * FROM crust")
    print(f"{crust.moho_km} ± {crust.moho_std_km:.1f} km, {crust.vp_vs} ± {crust.vp_vs_std:.3f}")
    return crust


def test_z16a_crust_from_ears(lab, shared):
    lab.ingest(shared("data/z16a-ears-prf/rf"))
    crust = crust_of(lab)
    assert (crust.n_traces, crust.warning) == (56, None)
    assert crust.moho_km == pytest.approx(26.4, abs=1.5)
    assert crust.vp_vs == pytest.approx(1.74, abs=0.05)


@pytest.mark.parametrize(("method", "least"), [("iterative", 0.95), ("water-level", 0.85)])
def test_z16a_raw_event_matches_the_archived_receiver_function(lab, shared, method, least):
    lab.ingest(shared("data/z16a-ears-prf"))
    lab.run("prf", f"method={method}")
    ours, ears = lab.sql(
        """SELECT * FROM receiver_functions JOIN events USING (event_id)
           WHERE date_trunc('hour', origin_time) = '2008-08-19 16:00' AND component = 'R'
             AND gauss_a = 2.5
           ORDER BY source"""
    )
    found, archived = (trace_of(row).at(np.arange(-5, 30, 0.025)) for row in (ours, ears))
    print(f"correlation {correlation(found, archived):.3f}, peaks {found.max()}, {archived.max()}")
    assert correlation(found, archived) >= least
    assert found.max() == pytest.approx(archived.max(), rel=0.1)
    assert ours.slowness_s_km == pytest.approx(ears.slowness_s_km, abs=2e-4)


def test_snu_crust_from_cps(lab, shared):
    lab.ingest(shared("data/snu-joint"))
    crust = crust_of(lab)
    assert (crust.n_traces, crust.gauss_a, crust.warning) == (17, 2.5, None)
    assert 28 <= crust.moho_km <= 31


def test_each_pb01_event_ends_as_a_result_or_a_rejection(lab, shared):
    assert not lab.ingest(shared("data/pb01-raw-p")).failed
    lab.run("prf")
    results = lab.column("SELECT DISTINCT event_id FROM receiver_functions WHERE accepted")
    rejected = lab.column("SELECT event_id FROM rejections WHERE reason <> ''")
    assert len(results + rejected) == len({*results, *rejected}) == 13
    assert lab.count("rejections WHERE step = 'distance'") == 6


def test_bbsr_is_refused_until_stationxml_orients_it(lab, shared):
    folder = shared("data/bbsr-raw-p-s")
    lab.ingest(folder)
    listed_km = np.genfromtxt(folder / "events.csv", delimiter=",", names=True)["depth_km"]
    assert lab.column("SELECT depth_km FROM events ORDER BY origin_time") == pytest.approx(
        listed_km, abs=0.06
    )
    lab.run("prf", "gauss_a=2", "highpass_hz=0.05")
    assert lab.count("receiver_functions") == 0

    epochs = [
        (
            obspy.UTCDateTime(start),
            obspy.UTCDateTime(end),
            {"BH1": (azimuth, 0), "BH2": (azimuth + 90, 0)},
        )
        for start, end, azimuth in (
            ("2002-01-01", "2012-09-01", 114),
            ("2013-09-01", "2013-12-01", 220),
            ("2014-04-01", "2017-01-01", 39),
        )
    ]
    path = made.write_stationxml(
        lab.folder / "s.xml", [made.Site("BBSR", 32.3713, -64.6963, "IU")], epochs=epochs
    )
    path.write_text(path.read_text().replace('locationCode=""', 'locationCode="00"'))
    lab.ingest(path)
    assert not lab.update().unfinished
    check_against_bbsr_reference(lab, folder)


def check_against_bbsr_reference(lab, folder):
    reference = np.loadtxt(folder / "reference/prf_radial_seispy.csv", delimiter=",", skiprows=1)
    rows = lab.sql("SELECT * FROM receiver_functions WHERE accepted AND component = 'R'")
    mean = np.mean([trace_of(row).at(reference[:, 0]) for row in rows], axis=0)
    print(f"{len(rows)} traces, correlation {correlation(mean, reference[:, 1:].mean(axis=1)):.3f}")
    assert correlation(mean, reference[:, 1:].mean(axis=1)) >= 0.9


def test_bbsr_is_oriented_from_its_p_waves(lab, shared):
    folder = shared("data/bbsr-raw-p-s")
    lab.ingest(folder)
    lab.run("prf", "gauss_a=2", "highpass_hz=0.05", "use_orient=true")
    epochs = lab.sql("SELECT * FROM orientations ORDER BY first_onset")
    for e in epochs:
        print(f"{e.first_onset:%F} to {e.last_onset:%F}: {e.azimuth1_deg:.1f} ± {e.std_deg:.1f}°")
    assert [epoch.azimuth1_deg for epoch in epochs] == pytest.approx([114, 220, 39], abs=10)
    check_against_bbsr_reference(lab, folder)
