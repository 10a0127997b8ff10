"""Gains, responses and positions of channels, against analytic poles and zeros."""

import io

import numpy as np
import pytest
from obspy.core import inventory as iv

from rfdb.formats.xml import read_stationxml
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ

BROADBAND = ([0j, 0j], [-0.037 + 0.037j, -0.037 - 0.037j, -250.0 + 0j])
GEOPHONE = ([0j, 0j], [-8.5 + 27j, -8.5 - 27j])
RIGHT_ZERO = ([0j, 0j, 900 + 0j], [-0.15 + 0.15j, -0.15 - 0.15j, -300 + 0j])


def shape(roots, frequency_hz):
    s = 2j * np.pi * np.asarray(frequency_hz)
    return np.polyval(np.poly(roots[0]), s) / np.polyval(np.poly(roots[1]), s)


def response_of(unit="M/S", gains=(1500.0, 4e5), overall=6e8, roots=BROADBAND, a0_sign=1):
    a0 = a0_sign / abs(shape(roots, 1.0))
    sensor = iv.PolesZerosResponseStage(
        1, gains[0], 1.0, unit, "V", "LAPLACE (RADIANS/SECOND)", 1.0, *roots, a0
    )
    digitiser = iv.CoefficientsTypeResponseStage(
        *(2, gains[1], 1.0, "V", "COUNTS", "DIGITAL"),
        numerator=[],
        denominator=[],
        decimation_input_sample_rate=40,
        decimation_factor=1,
        decimation_offset=0,
        decimation_delay=0,
        decimation_correction=0,
    )
    stated = overall and iv.InstrumentSensitivity(overall, 1.0, unit, "COUNTS")
    return iv.Response(instrument_sensitivity=stated, response_stages=[sensor, digitiser])


def channel_of(code="BHN", place=(10, 20, 500), depth_m=0, response=None):
    dip_deg = -90 if code.endswith("Z") else 0
    return iv.Channel(code, "", *place, depth_m, azimuth=0, dip=dip_deg, response=response)


def stationxml(*channels, others=(), elevation_m=500):
    stations = [iv.Station("ONE", 10, 20, elevation_m, list(channels)), *others]
    file = io.BytesIO()
    iv.Inventory([iv.Network("QQ", stations)], "test").write(file, "STATIONXML")
    return file.getvalue()


def read_one(response):
    contents = read_stationxml(stationxml(channel_of(response=response)))
    return contents.stations[0].channels[0], contents.notes


def assert_response(channel, sensitivity, derivative, roots=BROADBAND, upright=1, rel=1e-4):
    assert channel.sensitivity == pytest.approx(sensitivity, rel=rel)
    assert channel.derivative == derivative
    expected = upright * sensitivity * shape(roots, RESPONSE_FREQUENCIES_HZ) / abs(shape(roots, 1))
    expected *= (2j * np.pi * RESPONSE_FREQUENCIES_HZ) ** derivative
    log_amplitude, phase = np.reshape(channel.response, (2, -1))
    np.testing.assert_allclose(np.exp(log_amplitude + 1j * phase), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("units", "size_si", "derivative"),
    [
        (["M", "meters"], 1, 0),
        (["nm"], 1e-9, 0),
        (["um", "µm", "microns"], 1e-6, 0),
        (["M/S", "m/s", "M/SEC", "m s-1", "Meters per second"], 1, 1),
        (["nm/s", "NM/SEC"], 1e-9, 1),
        (["cm/s"], 1e-2, 1),
        (["m/s^2", "M/S2", "M/S**2", "m/s/s", "m/s²", "M/(SEC**2)", "m*s^-2"], 1, 2),
        (["nm/s**2"], 1e-9, 2),
        (["gal", "CM/S**2", "cm/sec2"], 1e-2, 2),
        (["g"], 9.80665, 2),
    ],
)
def test_every_spelling_gives_si_units_and_the_right_phase(units, size_si, derivative):
    for unit in units:
        channel, notes = read_one(response_of(unit))
        assert_response(channel, 6e8 / size_si, derivative)
        assert notes == []


@pytest.mark.parametrize("roots", [BROADBAND, GEOPHONE])
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ({"overall": None}, 6e8),
        ({"overall": -6e8}, -6e8),
        ({"gains": (-1500, 4e5)}, -6e8),
        ({"gains": (1500, -4e5), "overall": -6e8}, -6e8),
        ({"gains": (-1500, 4e5), "overall": None}, -6e8),
        ({"gains": (-1500, -4e5)}, 6e8),
        ({"a0_sign": -1}, -6e8),
    ],
)
def test_sensitivity_and_response_have_one_polarity(written, expected, roots):
    channel, notes = read_one(response_of(roots=roots, **written))
    assert_response(channel, expected, 1, roots)
    assert notes == []


def test_a_negative_factor_that_undoes_a_zero_reverses_nothing():
    channel, notes = read_one(response_of(roots=RIGHT_ZERO, a0_sign=-1))
    assert_response(channel, 6e8, 1, RIGHT_ZERO, upright=-1)
    assert notes == []


def test_unknown_units_and_disagreeing_gains_are_named():
    channel, (note,) = read_one(response_of("furlongs/s"))
    assert (channel.sensitivity, channel.derivative, channel.response) == (6e8, None, None)
    assert "ONE BHN" in note
    assert "furlongs/s" in note
    channel, (note,) = read_one(response_of(roots=([0j, 0j], [-4 + 5j, -4 + 5j])))
    assert (channel.sensitivity, channel.response, "conjugate" in note) == (6e8, None, True)
    _, (note,) = read_one(response_of(overall=3e8))
    assert "2 times its sensitivity" in note
    assert read_stationxml(stationxml(channel_of("BDF", response=response_of("PA")))).notes == []


@pytest.mark.parametrize("written_m", [500, 400, 0])
def test_a_channels_elevation_becomes_the_sensors(written_m):
    (station,) = read_stationxml(stationxml(channel_of("BHZ", (10, 20, written_m), 100))).stations
    assert (station.channels[0].position.elevation_m, station.channels[0].depth_m) == (400, 100)
    assert station.position.elevation_m == 500


def test_a_station_goes_where_all_its_sensors_are():
    away = channel_of("HHZ", (10.1, 20, -1400), 2000)
    contents = read_stationxml(stationxml(away, channel_of("LOG")))
    assert vars(contents.stations[0].position) == {
        "latitude": 10.1,
        "longitude": 20,
        "elevation_m": 600,
    }
    assert "11.1 km" in contents.notes[0]
    (station,) = read_stationxml(stationxml(away, channel_of())).stations
    assert station.position.latitude == 10
    contents = read_stationxml(stationxml(channel_of(place=(0, 0, 0))))
    assert contents.stations[0].position.point == (10, 20)
    assert (contents.stations[0].channels[0].position, contents.notes) == (None, [])


@pytest.mark.parametrize(
    ("old", "new", "n_channels", "said"),
    [
        (b">11.0</Dip>", b">240</Dip>", 1, "TWO HNN: its dip of 240"),
        (b">11.0</Dip>", b">level</Dip>", 1, "TWO HNN: its dip is not a number"),
        (b">31.0</Latitude>", b">131</Latitude>", 1, "TWO HNN: its latitude of 131"),
        (b">31.00001</Latitude>", b">131</Latitude>", 1, "TWO: placed where its channels are"),
        (b'code="HNN"', b'code="HNN" endDate="2020-13-45"', 0, "TWO HNN: left out an epoch"),
        (b'<Stage number="2"', b'<Stage number="two"', 1, "TWO HNN: its response cannot be read"),
    ],
)
def test_one_bad_value_costs_only_itself(old, new, n_channels, said):
    odd = iv.Channel("HNN", "", 31, 20, 0, 0, azimuth=77, dip=11, response=response_of())
    data = stationxml(channel_of(), others=[iv.Station("TWO", 31.00001, 20, 0, [odd])])
    contents = read_stationxml(data.replace(old, new).replace(b">77.0<", b">-14<"))
    assert [len(station.channels) for station in contents.stations] == [1, n_channels]
    assert any(note.startswith(said) for note in contents.notes)
    for channel in contents.stations[1].channels:
        assert (channel.azimuth_deg, channel.sensitivity) == (346, 6e8)
