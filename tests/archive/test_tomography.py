import numpy as np
import obspy
import pytest
import xarray as xr
from obspy.core import event as quakeml
from psycopg.types.json import Jsonb

from rfdb.archive.queries import Selection
from rfdb.demo import mantle
from rfdb.export import export
from rfdb.ingest import forget
from rfdb.plot import PlotOptions, plot
from rfdb.queue import claims
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.worker import run_job
from tests import recordings as made
from tests.recordings import QUAKE, QUAKES, ZNE, Site

SITES = [Site(f"S{i}", 45 + 0.2 * (i % 2), 10 + 0.2 * i) for i in range(6)]
DELAYS_S = np.array([0.0, 0.13, -0.21, 0.37, 0.52, 0.29])


def write_array(folder, quakes):
    made.write_stationxml(folder / "stations.xml", SITES)
    made.write_quakeml(folder / "events.xml", QUAKES)
    for quake in quakes:
        stream = obspy.Stream()
        for site, delay_s in zip(SITES, DELAYS_S, strict=True):
            own = made.record(site, quake, ZNE, rate=40.0 if site.code == "S2" else 20.0)
            for trace in own:
                trace.stats.starttime += delay_s
                trace.data += np.random.default_rng(0).normal(0, 20, len(trace)).astype("f4")
            stream += own
        made.write_miniseed(folder / str(quake.number), stream)
    return folder


def test_residuals_are_measured_corrected_and_kept_current(lab):
    lab.ingest(write_array(lab.folder / "data", QUAKES[:1]))
    lab.run("residuals", "bands_hz=[[0.1, 0.5], [0.4, 1.5]]")
    query = "SELECT residual_s FROM residuals WHERE event_id = 1 ORDER BY band_low_hz, station"
    assert lab.column(query) == pytest.approx([*DELAYS_S - DELAYS_S.mean()] * 2, abs=0.025)

    inventory = obspy.read_inventory(lab.folder / "data/stations.xml")
    inventory[0][0].elevation = 2500
    inventory[0][1][0].dip = 90
    inventory.write(lab.folder / "higher.xml", "STATIONXML")
    lab.ingest(lab.folder / "higher.xml")
    lab.update()
    corrections_s = lab.column(
        "SELECT elevation_s FROM residuals WHERE station ~ '[02]' ORDER BY band_low_hz, station"
    )
    slowness_s_km = made.geometry(SITES[0], QUAKE)[2]
    assert corrections_s[0] - corrections_s[1] == pytest.approx(
        2 * np.sqrt(5.8**-2 - slowness_s_km**2), abs=0.002
    )
    assert lab.column("SELECT DISTINCT station FROM residuals WHERE reason ~ 'polarity'") == ["S1"]

    lab.ingest(write_array(lab.folder / "more", QUAKES[1:2]) / "1")
    assert lab.recomputed() == {("residuals", None, 1)}


def test_the_crust_of_hk_is_taken_off(lab):
    lab.ingest(write_array(lab.folder / "data", QUAKES[:1]))
    lab.run("residuals", "correct_crust=true")
    # Thick under one station and thin under another, as if H-κ had found that.
    lab.sql(
        """UPDATE core.crust c
           SET warning = NULL, vp_km_s = 6.3, moho_km = 30 + 20 * (r.station = 'S0')::int
           FROM core.current_result r WHERE r.result_id = c.result_id"""
    )
    lab.update()
    crust_s = lab.column("SELECT crust_s FROM residuals ORDER BY station")
    vertical = np.sqrt(np.array([6.3, 8.05]) ** -2 - made.geometry(SITES[0], QUAKE)[2] ** 2)
    assert crust_s[0] - crust_s[1] == pytest.approx(20 * (vertical[0] - vertical[1]), abs=0.01)


def test_picks_follow_their_latest_file_origin_and_station(lab):
    def write(name, late_s, shift_s=0):
        catalogue = obspy.read_events(
            made.write_quakeml(lab.folder / name, [made.Quake(shift_s=shift_s)])
        )
        for phase, status in (("P", None), ("S", "rejected"), ("IAML", None)):
            catalogue[0].picks.append(
                quakeml.Pick(
                    time=QUAKE.time + late_s,
                    phase_hint=phase,
                    evaluation_status=status,
                    waveform_id=quakeml.WaveformStreamID("NT", "AAA"),
                    time_errors={"uncertainty": 0.1},
                )
            )
        catalogue.write(lab.folder / name, "QUAKEML")
        return lab.folder / name

    picks = "SELECT phase, travel_time_s, std_s, accepted FROM picks"
    lab.ingest(write("first.xml", 5.0))
    assert lab.sql(picks) == [("P", 5.0, 0.1, False)]
    lab.ingest(write("second.xml", 6.0, 0.25), made.write_stationxml(lab.folder / "s.xml"))
    assert lab.sql(picks) == [("P", 5.75, 0.1, True)]


@pytest.fixture(scope="module")
def slab(module_lab):
    mantle.write_residuals(module_lab.folder / "data")
    module_lab.ingest(module_lab.folder / "data")
    (module_lab.folder / "moho.csv").write_text(
        "latitude,longitude,depth_km\n35,-7,35\n39,-7,35\n37,0,36\n"
    )
    moho = f'tomography.interfaces=[{{code="m", depth_km="{module_lab.folder / "moho.csv"}"}}]'
    module_lab.run(
        "tomography-checkerboard",
        moho,
        "tomography.n_iterations=2",
        "tomography.holdout_percent=15",
    )
    module_lab.run("tomography-tradeoff", "factors=0.3,1,10")
    return module_lab


def test_a_model_is_tested_drawn_and_exported(slab):
    (fit,) = slab.sql("SELECT * FROM tomographies")
    assert fit.rms_after_s < 0.05 < fit.holdout_before_s
    assert fit.holdout_after_s < 0.5 * fit.holdout_before_s
    assert slab.column("SELECT correlation FROM tomography_checkerboards")[0] > 0.7
    curve = slab.sql("SELECT * FROM tomography_tradeoffs WHERE varied = 'damping' ORDER BY damping")
    assert curve[0].rms_s < curve[1].rms_s < curve[2].rms_s
    assert curve[0].size_percent > curve[1].size_percent > curve[2].size_percent
    assert curve[1].rms_s == pytest.approx(fit.rms_after_s, rel=0.05)

    for what in (
        "residuals",
        "tomography",
        "tomography-section",
        "tomography-checkerboard",
        "tomography-tradeoff",
    ):
        plot(
            slab.archive,
            what,
            Selection("x"),
            slab.folder / "figure.svg",
            PlotOptions(depths_km=(150,)),
        )
        assert "(%)" in (text := (slab.folder / "figure.svg").read_text()) or "(s)" in text
    export(slab.archive, "tomography", Selection("x"), slab.folder / "model.nc")
    (node,) = slab.sql(
        "SELECT * FROM tomography_nodes WHERE n_rays > 9 ORDER BY anomaly_percent DESC LIMIT 1"
    )
    assert mantle.slab(node.latitude, node.longitude, node.depth_km) > 0.015
    with xr.open_dataset(slab.folder / "model.nc") as model:
        own = model.sel(latitude=node.latitude, longitude=node.longitude, depth=node.depth_km)
        assert (float(own.dvp), float(own.vp)) == pytest.approx(
            (node.anomaly_percent, node.velocity_km_s)
        )
        assert all("source" in model[name].attrs for name in model)
        assert (model.data_layout, model.depth.positive) == ("vertex", "down")
        assert 35 < float(own.interface_m) < 36


def test_spread_over_workers_or_not_the_model_is_the_same(slab, lab):
    lab.ingest(slab.folder / "data")
    (parameters,) = slab.column("SELECT parameters FROM orders WHERE kind = 'tomography'")
    order_ids = lab.order("tomography")
    lab.sql(
        "UPDATE core.standing_order SET parameters = %(own)s WHERE kind = 'tomography'",
        own=Jsonb(parameters),
    )
    queue_jobs(lab.archive, order_ids)
    with lab.archive.engine.begin() as connection:
        (held,) = claims.claim(connection, order_ids, 1)
    run_job(lab.archive, held)
    assert lab.science("tomography_nodes") == slab.science("tomography_nodes")
    forget(lab.archive, [slab.folder / "data"], "x")
    lab.update()
    assert (lab.count("tomographies"), lab.column("SELECT step FROM rejections")) == (
        0,
        ["no input"],
    )


HEADER = "ev_lat,ev_lon,ev_depth_km,st_lat,st_lon,st_depth_km,residual_s\n"
EVENT = "# 1987 11 17 4 11 58.72 35.97 -120.53 10.15 2.08 0.19 0.28 0.06 7\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1,2,33000,3,4,0,0.1\n", "line 2: ev_depth_km is 33000"),
        (HEADER + "1,2,33,3,4,-166,0.1\n", "km below sea level"),
        (HEADER + "1,2,33,3,4,0,694.3\n", "residual_s is 694.3"),
        (HEADER + "1,2,33,145,-41,0,0.1\n", "swapped"),
        (HEADER.replace("ev_depth_km", "z") + "1,2,33,3,4,0,0.1\n", "no column ev_depth_km"),
        (EVENT + "ABC 2.6 P\n", "line 2 is no pick"),
        (EVENT + EVENT, "used twice"),
        (EVENT.replace("1987", "87"), "century"),
    ],
)
def test_doubtful_times_are_refused(module_lab, tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    assert message in module_lab.ingest(tmp_path / "table", experiment="t").failed[0][1]
