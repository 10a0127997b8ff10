from pathlib import Path

import numpy as np
import obspy
import pytest

from rfdb.archive.queries import Selection
from rfdb.archive.receiver_functions import trace_of
from rfdb.plot import plot
from tests.helpers import QUICK_CRUST, correlation

pytestmark = pytest.mark.study

# Kilometres along the line, and the range of Moho depths there, from the set's README.
MOHO_KM = {(20, 50): (58, 59), (110, 140): (66, 68), (150, 210): (70, 72), (250, 280): (58, 60)}
PLAIN_MEAN = ("moveout_slowness_s_km=none", "equal_bins=false", "min_bin_correlation=-1")


@pytest.fixture(scope="module")
def qaidam(module_lab, shared):
    module_lab.ingest(shared("data/qaidam-line-raw-p"))
    module_lab.run("ccp", config=Path(__file__).with_name("qaidam.toml"), label="reference")
    return module_lab


def test_every_record_is_accounted_for(qaidam):
    assert (qaidam.count("stations"), qaidam.count("events")) == (84, 30)
    used = qaidam.count(
        "receiver_functions WHERE accepted AND component = 'R' AND label = 'reference'"
    )
    assert used + qaidam.count("rejections WHERE label = 'reference'") == 84 * 30


def test_station_stacks_match_seispy(qaidam, shared):
    qaidam.run("stack", *PLAIN_MEAN, label="reference")
    path = shared("data/qaidam-line-raw-p/reference/station_stacks_seispy.csv")
    reference = np.genfromtxt(path, delimiter=",", names=True)
    stacks = qaidam.sql("SELECT * FROM stacks WHERE component = 'R' AND back_azimuth_deg IS NULL")
    found = [correlation(trace_of(s).at(reference["time_s"]), reference[s.station]) for s in stacks]
    print(f"median correlation {np.median(found):.3f}, lowest {min(found):.3f}")
    assert len(found) == 84
    assert np.median(found) >= 0.9


def test_moho_matches_seispy_in_every_bin(qaidam):
    picks = qaidam.sql("SELECT distance_km, moho_km FROM section_moho WHERE label = 'reference'")
    for (start, end), (shallow, deep) in MOHO_KM.items():
        depths = [depth for distance, depth in picks if start <= distance <= end]
        print(f"{start}-{end} km: {min(depths)}-{max(depths)} km")
        assert shallow - 3 <= min(depths) <= max(depths) <= deep + 3


def test_default_parameters_show_the_moho(qaidam):
    qaidam.run("ccp")
    picks = qaidam.sql("SELECT distance_km, moho_km FROM section_moho WHERE label = 'default'")
    for (start, end), depths in MOHO_KM.items():
        found = np.median([depth for distance, depth in picks if start <= distance <= end])
        print(f"{start}-{end} km: {found} km")
        assert found == pytest.approx(np.mean(depths), abs=3)


def test_instalments_equal_one_go_and_a_correction_costs_only_its_station(qaidam, lab, shared):
    folder = shared("data/qaidam-line-raw-p")
    files = sorted((folder / "mseed").iterdir())
    lab.ingest(folder / "stations.xml", folder / "events.xml")
    lab.order(QUICK_CRUST)
    for instalment in (files[0::3], files[2::3], files[1::3]):
        lab.ingest(*instalment)
        assert not lab.update().unfinished
    qaidam.run(QUICK_CRUST)
    views = ("receiver_functions", "rejections", "stacks", "crust", "sections", "section_moho")
    views = [f"(SELECT * FROM {view} WHERE label = 'default')" for view in views]
    assert lab.science(*views) == qaidam.science(*views)
    assert lab.count("core.receiver_function") == lab.count("receiver_functions") > 4000

    inventory = obspy.read_inventory(folder / "stations.xml")
    for channel in inventory.select(station="QB31", channel="DP[NE]")[0][0]:
        channel.azimuth = channel.azimuth + 12
    inventory.write(lab.folder / "corrected.xml", "STATIONXML")
    lab.ingest(lab.folder / "corrected.xml")
    assert {(kind, station) for kind, station, _ in lab.recomputed()} == {
        ("prf", "QB31"),
        ("stack", "QB31"),
        ("hk", "QB31"),
        ("ccp", None),
    }


def test_one_command_goes_from_waveforms_to_a_section_of_the_mantle(qaidam):
    qaidam.run("tomography")
    (fit,) = qaidam.sql("SELECT * FROM tomographies")
    print(fit)
    assert fit.n_times > 1000
    assert fit.rms_after_s < 0.5 * fit.rms_before_s
    # Earthquakes in one source region must give each station the same residual.
    (scatter_s,) = qaidam.column(
        """SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY scatter_s)
           FROM (SELECT stddev(residual_s) AS scatter_s FROM residuals
                 WHERE accepted AND back_azimuth_deg BETWEEN 120 AND 140 AND distance_deg < 50
                 GROUP BY station) stations"""
    )
    print(f"scatter between neighbouring earthquakes {scatter_s:.3f} s")
    assert scatter_s < 0.12
    plot(qaidam.archive, "tomography-section", Selection("x"), qaidam.folder / "section.svg")
    assert "Vp anomaly" in (qaidam.folder / "section.svg").read_text()


def test_the_moho_is_coherent_and_at_the_published_depth(qaidam):
    qaidam.run("moho")
    depths_km = qaidam.column("SELECT moho_km FROM moho WHERE grade <> 'none' ORDER BY station")
    step_km = np.median(np.abs(np.diff(depths_km)))
    central_km = qaidam.column("SELECT moho_km FROM moho WHERE station BETWEEN 'QB33' AND 'QB52'")
    print(f"{len(depths_km)} answers, steps of {step_km:.2f} km; centre {sorted(central_km)}")
    assert len(depths_km) >= 50
    assert step_km <= 1.5
    assert 54 <= np.median(central_km) <= 61

    # The basin delays Ps by as much as 10 km of crust would.
    qaidam.run("ccp", "remove_sediment=true", label="corrected")
    query = """SELECT moho_km FROM section_moho
               WHERE label = 'corrected' AND distance_km BETWEEN 110 AND 140"""
    assert np.median(qaidam.column(query)) == pytest.approx(60, abs=3)
