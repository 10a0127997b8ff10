import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

from rfdb.earth import _taup
from rfdb.earth.sphere import Line, distance_and_back_azimuth, unit_vector
from rfdb.earth.traveltimes import first_arrival


@pytest.mark.parametrize(
    ("model", "phase", "distances"),
    [("ak135", "P", (30, 95)), ("iasp91", "P", (30, 95)), ("ak135", "PP", (70, 150))],
)
def test_tabulated_times_match_taup(model, phase, distances):
    rng, taup = np.random.default_rng(1), TauPyModel(model)
    for depth_km in (0, 7.3, 33, 120, 415, 650):
        distance_deg = rng.uniform(*distances)
        exact = taup.get_travel_times(depth_km, distance_deg, [phase])[0]
        arrival = first_arrival(phase, distance_deg, depth_km, model)
        assert arrival.time_s == pytest.approx(exact.time, abs=0.02)
        assert arrival.slowness_s_km == pytest.approx(exact.ray_param / 6371, abs=1e-4)


def test_shadow_has_no_arrival_and_triplication_takes_the_earliest():
    assert first_arrival("P", 120, 10) is None
    arrival = first_arrival("P", 18.8, 10)
    assert arrival.triplicated
    earliest = TauPyModel("ak135").get_travel_times(10, 18.8, ["P"])[0]
    assert arrival.time_s == pytest.approx(earliest.time, abs=0.05)


def test_distance_and_back_azimuth_match_the_ellipsoid():
    for station, event in (((45, 10), (10, 60)), ((-17, 179.5), (52, -170)), ((-80, 0), (-5, 150))):
        metres, azimuth, _ = gps2dist_azimuth(*station, *event)
        distance, back_azimuth = distance_and_back_azimuth(station, event)
        assert distance == pytest.approx(metres / 111195, abs=0.15)
        assert back_azimuth == pytest.approx(azimuth, abs=0.15)


def test_line_through_an_array_across_the_180th_meridian():
    latitude, longitude = np.zeros(3), np.array([-179.0, 179.0, 180.0])
    line = Line.through(latitude, longitude)
    assert (*line.start, *line.end) == pytest.approx((0, 179, 0, -179), abs=1e-9)
    along_km, left_km = line.project(unit_vector(0.5, 181))
    assert (along_km, left_km) == pytest.approx((222.39, 55.6), abs=0.01)


@pytest.mark.parametrize("fault", ["none", "damaged", "not writable"])
def test_rays_from_the_cache_are_those_of_taup(tmp_path, monkeypatch, fault):
    folder = tmp_path / "rays"
    monkeypatch.setattr(_taup, "_folder", lambda: folder)
    if fault == "not writable":
        folder.touch()
    traced = {phase: _taup.traced_rays("ak135", phase, 20.0) for phase in "Pp"}
    assert traced["P"].shape != traced["p"].shape
    if fault == "none":
        monkeypatch.delattr(_taup, "_tau_model")
    for path in folder.iterdir() if fault == "damaged" else ():
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    for phase, rays in traced.items():
        assert np.array_equal(_taup.traced_rays("ak135", phase, 20.0), rays)
