"""Faulty records and sensors, from ingest to results. Each station has one fault."""

import re
import shlex
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core import inventory as stationxml
from scipy import signal

from rfdb.archive.receiver_functions import trace_of
from tests import recordings as made
from tests.archive import test_surface_waves as rayleigh
from tests.archive import test_tomography as delays
from tests.recordings import QUAKE, QUAKES, ZNE, Quake, Site

ZR = {"BHZ": (0, -90), "BHR": ((made.geometry(made.SITE, QUAKE)[1] + 180) % 360, 0)}


def noisy(code, quake=QUAKE, site=None, **options):
    stream = made.record(site or Site(code), quake, **options)
    rng = np.random.default_rng(quake.number)
    for trace in stream:
        trace.data = np.round(trace.data + rng.normal(0, 20, len(trace))).astype("i4")
    return stream


def poles(corner_s):
    return [2 * np.pi / corner_s * (-0.707 + side * 0.707j) for side in (1, -1)]


def filtered(trace, zeros, own_poles, gain=1.0):
    frequency_hz = np.fft.rfftfreq(8 * len(trace), trace.stats.delta)
    response = signal.freqs_zpk(zeros, own_poles, gain, 2 * np.pi * frequency_hz)[1]
    spectrum = np.fft.rfft(trace.data - trace.data[:100].mean(), 8 * len(trace))
    trace.data = np.fft.irfft(spectrum * response)[: len(trace)].astype("f4")


def described(path, sites, edit, channels=ZNE):
    """StationXML in which `edit` has changed each channel."""
    inventory = obspy.read_inventory(made.write_stationxml(path, sites, channels))
    for station in inventory[0]:
        for channel in list(station):
            edit(station, channel)
    inventory.write(path, "STATIONXML")


def flat(gain, unit):
    sensitivity = stationxml.InstrumentSensitivity(gain, 1, unit, "COUNTS")
    return stationxml.Response(instrument_sensitivity=sensitivity)


def seismometer(corner_s):
    return stationxml.Response.from_paz(
        [0j, 0j], poles(corner_s), 1.0, 5.0, "M/S", "COUNTS", normalization_frequency=5.0
    )


@pytest.fixture(scope="module")
def field(module_lab):
    lab, data = module_lab, module_lab.folder / "data"
    made.write_quakeml(data / "events.xml")

    def station(code, stream, edit=lambda station, channel: None):
        described(data / f"{code}.xml", [Site(code)], edit)
        made.write_miniseed(data / f"{code}.mseed", stream)

    codes = ["CLIP", "SPIKE", "FILL", "LATE", "DEAD", "TWO", "RESP", "UNITS"]
    streams = {code: noisy(code) for code in codes}
    streams["CLIP"][0].data = streams["CLIP"][0].data.clip(-3000, 3000)
    streams["SPIKE"][1].data[2200] = 50000
    streams["FILL"][2].data[2200:2400] = 0
    streams["LATE"][2].data[3400:3600] = 0
    streams["DEAD"][2].data = np.random.default_rng(0).integers(-2, 3, 4400, "i4")
    for code in ("CLIP", "SPIKE", "FILL", "LATE", "DEAD"):
        station(code, streams[code])

    second = streams["TWO"].copy()
    for trace in second:
        trace.stats.location = "10"
    streams["TWO"][2].data[:] = 0

    def add_second(station, channel):
        station.channels.append(channel.copy())
        channel.location_code = "10"

    station("TWO", streams["TWO"] + second, add_second)

    corners_s = {"BHZ": 2, "BHN": 120, "BHE": 120}
    for trace in streams["RESP"]:
        filtered(trace, [0, 0], poles(corners_s[trace.stats.channel]))
    station(
        "RESP", streams["RESP"], lambda _, c: setattr(c, "response", seismometer(corners_s[c.code]))
    )

    units = {"BHZ": flat(3.0, "M/S**2"), "BHN": flat(1e-9, "nm/s"), "BHE": flat(-1.0, "M/S")}
    for trace, zeros, gain in zip(streams["UNITS"], ([0], [], []), (3, 1, -1), strict=True):
        filtered(trace, zeros, [], gain)
    station("UNITS", streams["UNITS"], lambda _, c: setattr(c, "response", units[c.code]))

    apart = Site("APART", 45.1)
    station(
        "APART", noisy("APART", site=apart), lambda _, c: setattr(c, "latitude", apart.latitude)
    )
    station("TIGHT", noisy("TIGHT", window_s=(-6, 130)))
    late = noisy("PICK", window_s=(-10, 130))
    for trace in late:
        trace.stats.starttime += 7.5
    station("PICK", late)
    station("AFTER", noisy("AFTER", window_s=(2, 130)))
    station("SHORT", noisy("SHORT", window_s=(-5, 25)))
    moved = noisy("DISP")
    for trace in moved:
        filtered(trace, [], [-0.05])
    station("DISP", moved)

    made.write_sac(data / "ZR", noisy("ZR", channels=ZR), Site("ZR"), channels=ZR)
    made.write_sac(data / "NOAZ", noisy("NOAZ"), Site("NOAZ"), cmpaz=None)
    for trace, scale in zip(noisy("SCALE"), (2.4e9, 6e8, 6e8), strict=True):
        made.write_sac(data / "SCALE", [trace], Site("SCALE"), scale=scale)
    assert not lab.ingest(data).failed
    lab.run("prf", "gauss_a=2.5")
    return lab


def radial(lab, code):
    (row,) = lab.sql(
        f"SELECT * FROM receiver_functions WHERE (station, component) = ('{code}', 'R')"
    )
    return row


@pytest.mark.parametrize(
    ("code", "step", "parameter"),
    [
        ("CLIP", "clipped", "reject_clipped"),
        ("SPIKE", "spike", "max_spike_ratio"),
        ("FILL", "gap", "max_filled_gap_s"),
        ("DEAD", "bad samples", "max_channel_ratio"),
        ("AFTER", "short record", "noise_window_s"),
    ],
)
def test_a_faulty_record_is_a_stored_rejection(field, code, step, parameter):
    assert field.sql(f"SELECT step, parameter FROM rejections WHERE station = '{code}'") == [
        (step, parameter)
    ]


@pytest.mark.parametrize(
    ("code", "warning"),
    [
        *((code, None) for code in ["LATE", "TWO", "RESP", "APART", "TIGHT", "PICK", "DISP", "ZR"]),
        ("UNITS", "differ in unit"),
        ("NOAZ", "assumed from the channel codes"),
    ],
)
def test_an_awkward_record_gives_the_true_receiver_function(field, code, warning):
    row, time_s = radial(field, code), np.arange(-5, 25, 0.1)
    assert row.accepted
    assert warning in row.warning if warning else row.warning is None
    truth = made.pulses(made.RADIAL_SPIKES, time_s)
    np.testing.assert_allclose(trace_of(row).at(time_s), truth, atol=0.03)


def test_the_sensor_and_its_own_place_are_used(field):
    assert radial(field, "TWO").sensor == "10.BH"
    _, back_azimuth_deg, _ = made.geometry(Site("APART", 45.1), QUAKE)
    assert abs(made.geometry(made.SITE, QUAKE)[1] - back_azimuth_deg) > 0.05
    shift_deg = radial(field, "APART").back_azimuth_deg - radial(field, "TWO").back_azimuth_deg
    assert shift_deg == pytest.approx(
        back_azimuth_deg - made.geometry(made.SITE, QUAKE)[1], abs=0.01
    )


def test_z_and_r_give_no_transverse(field):
    assert field.column("SELECT component FROM receiver_functions WHERE station = 'ZR'") == ["R"]


def test_sac_scales_that_differ_are_named(field):
    assert "SAC scales differ (2.4e+09, 6e+08, 6e+08)" in radial(field, "SCALE").warning


def test_a_short_record_names_the_option_that_takes_it(field):
    (reason,) = field.column("SELECT reason FROM rejections WHERE station = 'SHORT'")
    field.run("prf", reason.partition("--set ")[2], label="short", stations=["SHORT"])
    assert field.count("receiver_functions WHERE label = 'short' AND accepted") == 4


def test_a_larger_earthquake_that_arrives_later_rejects_the_record(lab):
    lab.ingest(made.write_array(lab.folder / "data", made.SITES[:1], QUAKES[:2]))
    lab.run("prf")
    rival = replace(QUAKES[3], number=0, magnitude=7.5)
    lead_s = made.geometry(made.SITE, QUAKE)[0] - made.geometry(made.SITE, rival)[0]
    lab.ingest(
        made.write_quakeml(lab.folder / "e.xml", [replace(rival, shift_s=lead_s + 2)], first_id=9)
    )
    assert lab.recomputed() == {("prf", "AAA", 2)}
    query = "SELECT magnitude, step, parameter FROM rejections JOIN events USING (event_id)"
    assert lab.sql(query) == [(6.5, "another earthquake", "max_other_event_ratio")]


def command_in(text):
    return shlex.split(re.search(r"`rfdb (.*?)`", text)[1])


def test_a_sensors_fault_is_in_results_and_check_with_a_command_that_mends_it(lab):
    quakes = [replace(QUAKES[i % 4], number=i) for i in range(8)]
    sites, data = [Site("DOWN"), Site("CLOCK", 45.05, 10.3)], lab.folder / "data"
    made.write_quakeml(data / "events.xml", quakes)
    made.write_stationxml(data / "down.xml", sites[:1], ZNE | {"BHZ": (0, 90)})
    made.write_stationxml(data / "clock.xml", sites[1:])
    for quake in quakes:
        stream = noisy("DOWN", quake) + noisy("CLOCK", quake, sites[1])
        stream[3].stats.starttime += quake.number >= 5
        made.write_miniseed(data / f"{quake.number}.mseed", stream)
    lab.ingest(data)
    lab.run("crust")

    warnings = dict(lab.sql("SELECT station, warning FROM crust"))
    assert "direct P is negative" in warnings["DOWN"]
    assert "sediments" not in warnings["DOWN"]
    assert "from 2020-01-06 to 2020-01-08, the direct P is 1.0 s early" in warnings["CLOCK"]
    assert lab.count("stacks WHERE warning IS NULL") == 0
    assert "CLOCK, DOWN" in lab.column("SELECT warning FROM core.section")[0]
    found = [line for line in lab.rfdb("check").stdout.splitlines() if "`rfdb r" in line]
    assert len(found) == 2
    for line in found:
        lab.rfdb(*command_in(line))
    lab.update()
    assert "sensor" not in lab.rfdb("check").stdout.replace("the sensors are alike", "")
    # The spikes are those of a crust about 35 km thick.
    assert lab.column("SELECT moho_km FROM crust") == pytest.approx([35, 35], abs=1.5)


def test_residuals_heed_depths_units_and_faults(lab):
    data, stream = lab.folder / "data", obspy.Stream()
    made.write_quakeml(data / "events.xml")

    def edit(station, channel):
        channel.response = flat(1e3, "M/S**2" if station.code == "S2" else "M/S")
        if station.code == "S4":
            channel.depth, channel.elevation = 1500, -1000

    described(data / "stations.xml", delays.SITES, edit)
    for site in delays.SITES:
        vertical = noisy(site.code, site=site)[0]
        filtered(vertical, [0] if site.code == "S2" else [], [])
        if site.code == "S4":
            vertical.stats.starttime -= 1.5 * np.sqrt(5.8**-2 - made.geometry(site, QUAKE)[2] ** 2)
        if site.code == "S5":
            vertical.data = vertical.data.clip(-3000, 3000)
        stream += vertical
    lab.ingest(made.write_miniseed(data / "all.mseed", stream).parent)
    lab.run("residuals")
    rows = lab.sql("SELECT * FROM residuals ORDER BY station")
    assert [row.residual_s for row in rows[:5]] == pytest.approx([0] * 5, abs=0.03)
    assert [row.station for row in rows if row.warning] == ["S2"]
    assert "is clipped" in rows[5].reason


def test_surface_waves_heed_units_and_faults(lab):
    data, quake = lab.folder / "data", rayleigh.QUAKES[0]
    sites = [rayleigh.SITES[0], rayleigh.SITES[2], Site("S4", 0.25, 52), Site("S6", 0.3, 55)]
    made.write_quakeml(data / "events.xml", [quake])
    units = {"S2": "m/s^2"}
    described(
        data / "stations.xml",
        sites,
        lambda s, channel: setattr(channel, "response", flat(1.0, units.get(s.code, "M/S"))),
        {"LHZ": (0, -90)},
    )
    stream = obspy.Stream([rayleigh.record(site, quake, noise=0.001) for site in sites])
    filtered(stream[1], [0], [])
    stream[2].data = stream[2].data.clip(-0.3, 0.3)
    stream[3].data[2000:2030] = 0
    lab.ingest(made.write_miniseed(data / "all.mseed", stream).parent)
    lab.run("dispersion")
    assert set(lab.column("SELECT step FROM rejections")) == {"clipped", "gap"}
    errors = rayleigh.errors_percent(lab, "warning ~ 'flat' AND period_s <= 100")
    assert len(errors) > 10
    assert np.abs(errors).max() < 0.5

    rival = Quake(0, 60, 50, magnitude=7.0)
    lab.ingest(made.write_quakeml(lab.folder / "e.xml", [rival], first_id=9))
    lab.update()
    assert lab.count("rejections WHERE step = 'another earthquake'") > 0
    assert lab.count("dispersion") == 0
