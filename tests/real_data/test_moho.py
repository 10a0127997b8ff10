"""The published values are those of each set's README."""

import csv

import numpy as np
import pytest

from rfdb.inversion._moho.answer import answer_of
from rfdb.inversion._moho.crustal_vp import CrustalVp
from rfdb.inversion._moho.station import station_evidence
from rfdb.receiver._response import response_of_rfs
from rfdb.receiver.traces import ReceiverFunction

PUBLISHED_KM = {
    "z16a-ears-prf/rf": ("Z16A", 25.7, 27.25),
    "snu-joint/rf": ("SNU", 28, 30),
    "kul-zhu-prf/rf": ("KUL", 29, 30.1),
    "spain-raw-p": ("PAB", 30, 32),
    "lta-tibet-aniso/rf": ("LTA", 55.05, 59.9),
}


def moho_of(lab, folder, *settings, station=None):
    name = "-".join(folder.parts[-2:])
    lab.ingest(folder, experiment=name)
    lab.run("moho", *settings, experiment=name, stations=[station] if station else [])
    (row,) = lab.sql("SELECT * FROM moho WHERE experiment = %(name)s", name=name)
    print(
        name, row.moho_km, row.moho_low_km, row.moho_high_km, row.sediment_km, row.grade, row.reason
    )
    return row


def test_stations_with_several_published_depths(module_lab, shared):
    grades = []
    for name, (station, shallow_km, deep_km) in PUBLISHED_KM.items():
        row = moho_of(module_lab, shared(f"data/{name}"), station=station)
        assert shallow_km - 3 <= row.moho_km <= deep_km + 3, station
        grades.append(row.grade)
    assert grades.count("good") >= 3


@pytest.mark.parametrize("form", ["raw", "rf"])
def test_thick_slow_sediment(module_lab, shared, form):
    row = moho_of(module_lab, shared(f"data/oplo-sediment/{form}"))
    assert 25 <= row.moho_km <= 33
    assert row.sediment_vs_km_s < 1.3


@pytest.mark.parametrize(("form", "settings"), [("raw", ["prf.lag_window_s=-10,23"]), ("rf", [])])
def test_ice(module_lab, shared, form, settings):
    row = moho_of(module_lab, shared(f"data/st01-ice/{form}"), *settings)
    assert 2.8 <= row.ice_km == row.sediment_km <= 3.2


@pytest.mark.parametrize(
    "name", ["f012-ocean-bottom/raw", "f012-ocean-bottom/rf", "hrv-pyglimer/raw"]
)
def test_the_sea_floor_and_too_few_earthquakes_give_no_depth(module_lab, shared, name):
    row = moho_of(module_lab, shared(f"data/{name}"))
    assert (row.grade, row.moho_km, row.moho_low_km, row.moho_high_km) == ("none", None, None, None)


@pytest.mark.study
def test_no_good_station_of_the_embayment_is_far_from_every_published_depth(lab, shared):
    folder = shared("data/embayment-mtc")
    with (folder / "reference/published.csv").open() as table:
        columns = ("ma2017_km", "xiao2022_km", "ears_km")
        published = {
            row["code"]: [float(row[c]) for c in columns if row[c]] for row in csv.DictReader(table)
        }
    lab.ingest(folder / "rf")
    lab.run("moho")
    rows = lab.sql("SELECT * FROM moho WHERE grade <> 'none' AND station <> 'NE68'")
    misses_km = {
        row.station: min(abs(row.moho_km - km) for km in published[row.station]) for row in rows
    }
    good = [row.station for row in rows if row.grade == "good"]
    print(f"{len(rows)} answered, {len(good)} good", misses_km)
    assert len(rows) >= 20
    assert max(misses_km[station] for station in good) <= 5


def test_hk_warns_of_sediment_on_q(lab, shared):
    lab.ingest(shared("data/embayment-mtc/rf/NE68"), shared("data/hyb-stack/rf"))
    lab.run("hk")
    assert lab.column("SELECT station FROM crust WHERE warning ~ 'sediments'") == ["NE68"]


def test_the_basin_of_an_independent_program(shared):
    """Its model has 2 km of sediment with Vs 1.4 km/s, on 33 km of crust with Vp/Vs 1.75."""
    table = np.genfromtxt(shared("reference") / "sediment.csv", delimiter=",", names=True)
    rf = ReceiverFunction(-5, 0.05, table["rf_r"][table["baz_deg"] == 0], 0.06, 0.0)
    evidence = station_evidence(response_of_rfs([rf], 2.5), "R", 6.3, is_polar=False)
    found = answer_of(
        [evidence], np.zeros(1), np.zeros(1), CrustalVp(6.3, 6.3, 0.0)
    ).single.estimate
    assert (found.moho_km, found.vp_vs) == pytest.approx((35, 1.75), rel=0.01)
    assert (evidence.cover.soft_km, evidence.cover.sediment_vs_km_s) == pytest.approx(
        (2, 1.4), rel=0.1
    )
