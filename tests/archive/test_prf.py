"""From files to stored receiver functions, for recordings as awkward as real ones."""

from dataclasses import replace

import numpy as np
import obspy
import pytest

from rfdb.archive.receiver_functions import trace_of
from tests import recordings as made
from tests.recordings import QUAKE, ZNE, Site, record

ONSET = made.geometry(made.SITE, QUAKE)[0]
DAY = obspy.UTCDateTime(2019, 1, 1)


def turned(azimuth, second=90, vertical_dip=-90):
    return {"BHZ": (0, vertical_dip), "BH1": (azimuth, 0), "BH2": ((azimuth + second) % 360, 0)}


def split(stream, gap_s=0.0):
    return [stream.slice(None, ONSET + 12), stream.slice(ONSET + 12.05 + gap_s)]


def changed(stream, change):
    for trace in stream.select(channel="BHN"):
        trace.data = change(trace.data).astype(np.float32)
    return stream


TILTED = {"BHU": (90, -35.26), "BHV": (330, -35.26), "BHW": (210, -35.26)}
# Each variant is a station: its channels, and how it is recorded.
SAME_MOTION = {
    "PLAIN": {},
    "T114": {"channels": turned(114)},
    "T271": {"channels": turned(271.5)},
    "LEFT": {"channels": turned(39, second=-90)},
    "SKEW": {"channels": turned(5, second=80)},
    "DOWN": {"channels": turned(220, vertical_dip=90)},
    "NAMES": {"channels": {"BHZ": (0, -90), "BHN": (30, 0), "BHE": (120, 0)}},
    "UVW": {"channels": TILTED},
    "OFFS": {"offsets_s": (0.0, 0.024, -0.013)},
    "MICRO": {"offsets_s": (1e-6, 0, -1e-6)},
    "R100": {"rate": 100.0, "offsets_s": (0.004, 0, 0)},
    "R49": {"rate": 49.9986},
}


@pytest.fixture(scope="module")
def variants(module_lab):
    lab, data = module_lab, module_lab.folder / "data"
    made.write_quakeml(data / "events.xml")

    def station(code, streams, **metadata):
        made.write_stationxml(data / f"{code}.xml", [Site(code)], **metadata)
        for number, stream in enumerate(streams):
            made.write_miniseed(data / f"{code}.{number}", stream)

    def plain(code, **options):
        return record(Site(code), **options)

    for code, options in SAME_MOTION.items():
        channels = options.get("channels", ZNE)
        station(code, [plain(code, **options)], channels=channels)
        site = Site(f"S{code}")
        made.write_sac(data / site.code, record(site, **options), site, channels=channels)
    station("HOURS", split(plain("HOURS")))
    station("TWICE", [plain("TWICE").slice(None, ONSET + 30), plain("TWICE").slice(ONSET - 3)])
    station("DRIFT", [split(plain("DRIFT", rate=20.001))[0], split(plain("DRIFT"))[1]])
    gains = {"BHZ": 1e9, "BHN": -3e9, "BHE": 1e9}
    station("GAIN", [changed(plain("GAIN"), lambda x: -3 * x)], gains=gains)
    epochs = [
        (None, DAY, turned(10)),
        (DAY, DAY + 4e7, turned(75)),
        (DAY + 4e7 - 900, None, turned(3)),
    ]
    station("EPOCH", [plain("EPOCH", channels=turned(75))], epochs=epochs)
    high_rate = {f"HH{code[-1]}": angles for code, angles in ZNE.items()}
    station(
        "SPARE", [plain("SPARE")[:2], plain("SPARE", channels=high_rate)], channels=ZNE | high_rate
    )
    made.write_sac(
        data / "XML", plain("XML", channels=turned(114)), Site("XML"), channels=turned(0)
    )
    station("XML", [], channels=turned(114))

    station("GAP", split(plain("GAP"), gap_s=1))
    station("SHORT", [plain("SHORT", window_s=(-90, 30))])
    station("LATE", [plain("LATE", window_s=(-4, 130))])
    station("AWAY", [plain("AWAY", window_s=(400, 500))])
    station("TWO", [plain("TWO")[:2]])
    station("DEAD", [changed(plain("DEAD"), np.zeros_like)])
    station("NAN", [changed(plain("NAN"), lambda x: np.where(x > 1000, np.nan, x))])
    station("SLOW", [plain("SLOW", rate=1.0)])
    station("FLAT", [plain("FLAT")], channels=ZNE | {"BHE": (0, 0)})
    station("BARE", [plain("BARE")], channels={})
    noisy = plain("NOISE")
    noisy[0].data += np.random.default_rng(0).normal(0, 3e4, len(noisy[0])).astype(np.float32)
    station("NOISE", [noisy])
    lab.ingest(data)
    lab.run("prf")
    return lab


def radial_and_transverse(lab, station, label="default"):
    query = """SELECT * FROM receiver_functions WHERE station = %(station)s AND label = %(label)s
               AND gauss_a = 2.5 AND accepted ORDER BY component"""
    radial, transverse = lab.sql(query, station=station, label=label)
    return radial, transverse


def test_receiver_function_is_the_one_put_in(variants):
    radial, transverse = radial_and_transverse(variants, "PLAIN")
    time_s = trace_of(radial).time_s
    assert (time_s[0], time_s[-1]) == pytest.approx((-10, 60))
    assert radial.samples == pytest.approx(made.pulses(made.RADIAL_SPIKES, time_s), abs=0.01)
    assert transverse.samples == pytest.approx(
        made.pulses(made.TRANSVERSE_SPIKES, time_s), abs=0.003
    )
    _, back_azimuth, slowness = made.geometry(made.SITE, QUAKE)
    assert radial.back_azimuth_deg == pytest.approx(back_azimuth, abs=0.15)
    assert radial.slowness_s_km == pytest.approx(slowness, abs=1e-4)
    assert (radial.moveout_slowness_s_km, radial.fit_percent > 99) == (None, True)


@pytest.mark.parametrize(
    "station",
    [
        *SAME_MOTION,
        *(f"S{code}" for code in SAME_MOTION),
        "HOURS",
        "TWICE",
        "DRIFT",
        "GAIN",
        "EPOCH",
        "SPARE",
        "XML",
    ],
)
def test_same_motion_gives_the_same_receiver_function(variants, station):
    pairs = zip(*(radial_and_transverse(variants, s) for s in (station, "PLAIN")), strict=True)
    for found, expected in pairs:
        assert found.samples == pytest.approx(expected.samples, abs=1e-3)


@pytest.mark.parametrize(
    ("station", "step", "parameter"),
    [
        ("GAP", "gap", "lag_window_s"),
        ("SHORT", "short record", "lag_window_s"),
        ("LATE", "short record", "noise_window_s"),
        ("AWAY", "no data", None),
        ("TWO", "components", None),
        ("DEAD", "bad samples", None),
        ("NAN", "bad samples", None),
        ("SLOW", "sampling rate", "gauss_a"),
        ("FLAT", "orientation", None),
        ("NOISE", "noise", "max_noise_ratio"),
    ],
)
def test_unusable_records_are_rejected_with_their_reason(variants, station, step, parameter):
    where = f"WHERE station = '{station}' AND label = 'default'"
    assert variants.sql(f"SELECT step, parameter FROM rejections {where}") == [(step, parameter)]
    assert variants.count(f"receiver_functions {where}") == 0


def test_assumed_azimuths_are_marked(variants):
    variants.run("prf", "assume_north_east=false", label="strict", stations=["BARE"])
    query = "SELECT label, step, parameter FROM rejections WHERE station = 'BARE'"
    assert variants.sql(query) == [("strict", "orientation", "assume_north_east")]
    radial, _ = radial_and_transverse(variants, "BARE")
    assert "assumed" in radial.warning
    assert radial.samples == pytest.approx(radial_and_transverse(variants, "PLAIN")[0].samples)


def test_water_level_agrees_with_iterative(variants):
    variants.run("prf", "method=water-level", "water_level=1e-4", label="w", stations=["T114"])
    radial, _ = radial_and_transverse(variants, "T114", "w")
    assert radial.samples == pytest.approx(
        radial_and_transverse(variants, "T114")[0].samples, abs=0.02
    )


def test_poor_fits_are_kept_but_not_accepted(variants):
    variants.run(
        "stack", "prf.max_spikes=1", "prf.min_fit_percent=95", label="1", stations=["PLAIN"]
    )
    rows = variants.sql("SELECT accepted, reason FROM receiver_functions WHERE label = '1'")
    assert [(row.accepted, "is below 95 %" in row.reason) for row in rows] == [(False, True)] * 4
    steps = variants.column("SELECT step FROM rejections WHERE label = '1' ORDER BY kind")
    assert steps == ["fit", "no input"]


def test_events_are_selected_by_what_is_known_of_them(lab):
    quakes = [
        replace(QUAKE, magnitude=None),
        replace(QUAKE, number=1, magnitude=5.4),
        replace(QUAKE, number=2, depth_km=None),
        replace(QUAKE, number=3, latitude=40, longitude=20),
        replace(QUAKE, number=4, latitude=-40, longitude=140),
    ]
    lab.ingest(made.write_array(lab.folder / "data", [made.SITE], quakes))
    lab.run("prf", "distance_deg=25,160")
    steps = lab.column("SELECT step FROM rejections ORDER BY event_id")
    assert steps == ["magnitude", "no depth", "distance", "no arrival"]
    assert lab.count("receiver_functions WHERE accepted") == 4


def test_a_p_pick_stands_in_for_a_missing_origin_time(lab):
    lab.ingest(made.write_sac(lab.folder / "picked", record(), o=None, a=90.0))
    other = replace(QUAKE, number=1, latitude=12)
    lab.ingest(made.write_sac(lab.folder / "bare", record(quake=other), quake=other, o=None))
    lab.run("prf")
    radial, _ = radial_and_transverse(lab, "AAA")
    assert radial.predicted_onset is None
    assert radial.picked_onset.timestamp() == pytest.approx(ONSET.timestamp, abs=2e-3)
    assert lab.column("SELECT step FROM rejections") == ["no onset"]


def test_records_from_another_site_never_join_a_stations_results(lab):
    for quake, latitude in zip(made.QUAKES, (45, 45, 45.5), strict=False):
        site = Site(latitude=latitude)
        made.write_sac(lab.folder / "sac", record(site, quake), site, quake)
    assert "56 km" in lab.ingest(lab.folder / "sac").notes[0]
    lab.run("prf")
    assert lab.column("SELECT step FROM rejections") == ["position"]


def test_two_deployments_of_one_code_keep_their_own_records(lab):
    sites = [Site(network="6A"), Site(network="6A", latitude=41)]
    quakes = [QUAKE, replace(QUAKE, number=800)]
    lab.ingest(made.write_quakeml(lab.folder / "events.xml", quakes))
    for site, quake in zip(sites, quakes, strict=True):
        deployed = (quake.time - 1e4, quake.time + 1e6)
        lab.ingest(
            made.write_miniseed(lab.folder / f"{quake.number}", record(site, quake)),
            made.write_stationxml(lab.folder / f"{quake.number}.xml", [site], deployed=deployed),
        )
    lab.run("prf", "gauss_a=2.5")
    query = """SELECT latitude FROM receiver_functions JOIN stations USING (station_id)
               WHERE accepted AND component = 'R' ORDER BY event_id"""
    assert (lab.column(query), lab.count("rejections")) == ([45, 41], 0)
