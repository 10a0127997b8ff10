"""Receiver functions exactly as their authors published them."""

import numpy as np
import obspy
import pytest

from rfdb.earth.traveltimes import first_arrival
from rfdb.errors import BadFileError
from tests.formats.reading import read


def originals(shared, name, pattern, **options):
    paths = sorted(shared(f"data/{name}/original").glob(pattern))
    assert paths
    files = [read(path, **options) for path in paths]
    return [part for file in files for part in file.parts or [file]]


def check_slowness(file):
    arrival = first_arrival("P", file.rf.distance_deg, file.header.origin.depth_km)
    assert file.rf.trace.slowness_s_km == pytest.approx(arrival.slowness_s_km, abs=3e-4)


def test_zhus_example_needs_its_gaussian(shared):
    with pytest.raises(BadFileError, match="--dialect zhu"):
        originals(shared, "kul-zhu-prf", "*.ri")
    with pytest.raises(BadFileError, match=r"about 3; .* --gauss"):
        originals(shared, "kul-zhu-prf", "*.ri", dialect="zhu")
    files = originals(shared, "kul-zhu-prf", "*", dialect="zhu", gauss_a=3.0)
    assert [file.rf.component for file in files] == ["R", "T"] * 5
    for trace in (file.rf.trace for file in files[::2]):
        assert abs(trace.time_s[trace.samples.argmax()]) < 0.21
        # At a free surface R/Z is the tangent of twice the angle of S.
        expected = np.tan(2 * np.arcsin(3.2 * trace.slowness_s_km))
        assert trace.samples.max() == pytest.approx(expected, rel=0.25)


def test_pyglimers_have_the_scale_of_a_division_of_their_records(shared):
    files = originals(shared, "hrv-pyglimer", "*")
    verticals = sorted(shared("data/hrv-pyglimer/raw").glob("*BHZ.sac"))
    for file, path in zip(files, verticals, strict=True):
        check_slowness(file)
        z, r = (obspy.read(str(path).replace("BHZ", code))[0].data for code in ("BHZ", "BHR"))
        power, noise = (np.abs(np.fft.rfft(own, len(z))) ** 2 for own in (z, z[:280]))
        floored = np.maximum(power, noise.max())
        ratio = np.fft.rfft(r) * np.fft.rfft(z).conj() / floored
        direct = ratio.real.sum() / (power / floored).sum()
        assert file.rf.trace.at(np.zeros(1))[0] == pytest.approx(direct, rel=0.06)


def test_funclabs_project_gives_receiver_functions_and_records(shared):
    with pytest.raises(BadFileError, match="--dialect funclab"):
        originals(shared, "ecuador-andes-raw-p", "*.eqr")
    files = originals(shared, "ecuador-andes-raw-p", "*", dialect="funclab")
    radial, transverse, *records = files
    assert [file.segments[0].id.channel for file in records] == ["BHR", "BHT", "BHZ"]
    assert {file.header.position.elevation_m for file in files} == {4044}
    assert len({file.header.origin for file in files}) == 1
    assert (radial.rf.component, transverse.rf.component, radial.rf.gauss_a) == ("R", "T", 5)
    check_slowness(radial)
    assert radial.rf.trace.start_s == -10
    assert radial.rf.trace.samples.min() == pytest.approx(-0.7787 * np.sqrt(np.pi) / 5, rel=1e-3)


def test_rfs_hdf5_agrees_with_the_same_traces_in_sac(shared):
    copies = [read(path) for path in shared("data/oplo-sediment/rf").glob("*_a1*")]
    copies.sort(key=lambda file: file.header.origin.time_s)
    files = originals(shared, "oplo-sediment", "*.h5")
    files.sort(key=lambda file: file.header.origin.time_s)
    for file, copy in zip(files, copies, strict=True):
        check_slowness(file)
        assert (file.rf.gauss_a, file.rf.trace.start_s) == (0.99, -10)
        assert file.rf.trace.samples == pytest.approx(copy.rf.trace.samples, abs=1e-3)
