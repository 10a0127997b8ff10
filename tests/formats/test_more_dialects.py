"""Zhu's, FuncLab's and PyGLImER's receiver functions, rf's HDF5, and what is refused."""

import json
import sys

import h5py
import numpy as np
import pytest
from obspy.io.sac import SACTrace

from rfdb.errors import BadFileError
from rfdb.formats.records import NotImported
from tests.formats.reading import read

TIME_S = np.arange(-100, 900) / 10
CRUST = {0.0: 0.45, 4.3: 0.15, 14.6: 0.1, 18.9: -0.08}
SEDIMENT = {0.0: 0.05} | {1.2 + 2 * n: 0.6 * (-0.7) ** n for n in range(12)}
AREA = 2.5 / np.sqrt(np.pi)
HEADERS = {
    "zhu": {"user0": 0.06, "user1": 2.5, "a": 480.0},
    "funclab": {"user0": 2.5, "user1": 0.06 * 6371, "user9": 88.0, "stel": 1.5},
    "pyglimer": {"user1": 0.06 * 111.195, "b": 0.0, "a": 10.0, "kcmpnm": "PRF", "kuser0": "time"},
}


def pulses(spikes=CRUST, gauss_a=2.5):
    return sum(size * np.exp(-((gauss_a * (TIME_S - at_s)) ** 2)) for at_s, size in spikes.items())


def write(path, samples, **fields):
    header = {"delta": 0.1, "b": -10.0, "kstnm": "AAA", "baz": 70.0, "stla": 5.0, "stlo": 6.0}
    SACTrace(data=samples.astype("f4"), **header | fields).write(str(path))
    return path


def write_hdf5(path, traces):
    """`traces` are pairs of samples and the attributes that differ from a receiver function's."""
    log = ["rf 1.0.1: deconvolve(func=None::gauss=0.5627::method='iterative')"]
    usual = {"network": "NT", "station": "AAA", "channel": "BHR", "delta": 0.1, "type": "rf"}
    usual |= {"starttime": "2020-01-01T00:09:50.250000Z", "onset": "2020-01-01T00:10:00.250000Z"}
    usual |= {"event_time": "2020-01-01T00:00:00Z", "event_latitude": 1.0, "event_longitude": 66.0}
    usual |= {"station_latitude": 5.0, "station_longitude": 6.0, "event_depth": 600.0}
    usual |= {"slowness": 0.06 * 111.195, "phase": "P", "_json": json.dumps({"processing": log})}
    with h5py.File(path, "w") as file:
        file.attrs["file_format"] = "obspyh5"
        for number, (samples, changes) in enumerate(traces):
            dataset = file.create_dataset(f"waveforms/{number}", data=samples, compression="gzip")
            dataset.attrs.update({k: v for k, v in (usual | changes).items() if v is not None})
    return path


@pytest.mark.parametrize(
    ("dialect", "name", "component"),
    [
        ("zhu", "a.ri", "R"),
        ("zhu", "a.ti", "T"),
        ("funclab", "a.eqr", "R"),
        ("funclab", "a.eqt", "T"),
        ("pyglimer", "a.sac", "R"),
    ],
)
def test_each_dialect_gives_the_same_receiver_function(tmp_path, dialect, name, component):
    rf = read(write(tmp_path / name, AREA * pulses(), **HEADERS[dialect]), dialect=dialect).rf
    assert (rf.dialect, rf.component, rf.gauss_a) == (dialect, component, 2.5)
    assert (rf.trace.start_s, rf.trace.slowness_s_km) == pytest.approx((-10, 0.06), abs=1e-6)
    assert rf.trace.samples == pytest.approx(pulses(), abs=1e-6)


def test_pyglimers_spectral_division_has_unit_peak_already(tmp_path):
    samples = 0.45 * np.sinc(2.5 * TIME_S) * np.exp(-((TIME_S / 3) ** 2))
    rf = read(write(tmp_path / "a", samples, **HEADERS["pyglimer"])).rf
    assert (rf.gauss_a, rf.trace.samples.max()) == (None, pytest.approx(0.45))


@pytest.mark.parametrize(
    ("name", "spikes", "fields", "step"),
    [
        ("a.ri", CRUST, HEADERS["zhu"], "try --dialect zhu\\."),
        ("a.sac", CRUST, HEADERS["funclab"] | {"kcmpnm": "BHR"}, "try --dialect funclab\\."),
        ("a.eqr", CRUST, HEADERS["funclab"] | {"kcmpnm": "BHN"}, "try --dialect funclab\\."),
        ("a.sac", SEDIMENT, HEADERS["zhu"] | {"kcmpnm": "BHT"}, "try --dialect seispy\\."),
        ("a.sac", CRUST, {"user1": 6.7, "b": 0.0, "a": 10.0, "kcmpnm": "BHQ"}, "--dialect rf\\."),
        ("a.sac", CRUST, {"user0": 2.5, "user4": 0.06, "kcmpnm": "R"}, "try --dialect cps\\."),
        ("a.sac", SEDIMENT, {"kcmpnm": "BHR"}, "set its slowness"),
    ],
)
def test_one_without_labels_is_no_recording(tmp_path, name, spikes, fields, step):
    with pytest.raises(BadFileError, match=step):
        read(write(tmp_path / name, pulses(spikes), **fields))


def test_a_recording_goes_in_though_it_is_near_one_and_has_a_slowness(tmp_path):
    noise = np.random.default_rng(3).normal(0, 0.02, len(TIME_S))
    wave = noise + np.where(TIME_S > 0, np.sin(3 * TIME_S) * TIME_S * np.exp(-TIME_S / 2), 0)
    assert read(write(tmp_path / "a", wave, kcmpnm="BHR", user0=0.06)).segments
    assert read(write(tmp_path / "b", pulses(), kcmpnm="BHR"), dialect="raw").segments


@pytest.mark.parametrize("spikes", [CRUST, SEDIMENT], ids=["crust", "sediment"])
@pytest.mark.parametrize("noise", [0.0, 0.003])
@pytest.mark.parametrize("gauss_a", [1.0, 2.5, 5.0])
def test_a_gaussian_must_suit_the_pulse(tmp_path, spikes, noise, gauss_a):
    samples = pulses(spikes, gauss_a) + np.random.default_rng(1).normal(0, noise, len(TIME_S))
    path = tmp_path / "a.ri"
    assert read(write(path, samples, user0=0.06, user1=gauss_a), dialect="zhu").rf
    for wrong in (gauss_a / 4.443, gauss_a / 2.5, gauss_a * 4.443):
        with pytest.raises(BadFileError, match=r"user1 gives .* --gauss"):
            read(write(path, samples, user0=0.06, user1=wrong), dialect="zhu")
        with pytest.raises(BadFileError, match="--gauss gives"):
            read(path, dialect="zhu", gauss_a=wrong)
        assert read(path, dialect="zhu", gauss_a=gauss_a).rf.gauss_a == gauss_a


def test_a_funclab_projects_records_get_channels_and_directions(tmp_path):
    fields = {"cmpaz": 0.0, "cmpinc": 0.0, "stel": 1.5}
    paths = [write(tmp_path / f"a.{c}", 1e-9 * pulses(), **fields) for c in "zrt"]
    with pytest.raises(BadFileError, match="--dialect funclab"):
        read(paths[0])
    files = [read(path, dialect="funclab") for path in paths]
    found = [(file.segments[0].id.channel, file.segments[0].azimuth_deg) for file in files]
    assert found == [("BHZ", None), ("BHR", 250), ("BHT", 340)]
    assert files[0].header.position.elevation_m == 1500


def test_hdf5_gives_each_usable_trace_and_counts_the_rest(tmp_path):
    changes = [{}, {"channel": "BHZ"}, {"slowness": None}]
    contents = read(write_hdf5(tmp_path / "a.h5", [(pulses(), own) for own in changes]))
    (part,) = contents.parts
    assert (part.rf.gauss_a, part.rf.trace.start_s, part.header.origin.depth_km) == (2.5, -10, 600)
    assert part.rf.trace.slowness_s_km == pytest.approx(0.06, abs=1e-6)
    assert part.rf.trace.samples == pytest.approx(pulses(), abs=1e-6)
    assert [note[:20] for note in contents.notes] == ["passed over 1 trace:"] * 2


def test_hdf5_without_h5py_names_the_extra(tmp_path, monkeypatch):
    path = write_hdf5(tmp_path / "a.h5", [(pulses(), {})])
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(NotImported, match=r"rfdb\[hdf5\]"):
        read(path)
