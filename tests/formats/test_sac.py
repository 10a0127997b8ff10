"""SAC as it is ordinarily written."""

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.io.sac import SACTrace

from tests.formats.reading import read, samples_of

REFERENCE = UTCDateTime(2012, 1, 1)
SAMPLES = (1e3 * np.random.default_rng(2).normal(size=1000)).round().astype("f4")
# The event is 60° to the east, so P takes 608 s.
HEADER = {"nzyear": 2012, "nzjday": 1, "delta": 0.1, "b": 560.0, "kstnm": "AAA", "kcmpnm": "BHZ"}
HEADER |= {"stla": 0.0, "stlo": 10.0, "evla": 0.0, "evlo": 70.0, "evdp": 10.0}


def write(path, is_text=False, byteorder="little", **changes):
    header = {name: value for name, value in (HEADER | changes).items() if value is not None}
    SACTrace(data=SAMPLES, **header).write(str(path), ascii=is_text, byteorder=byteorder)
    return path


@pytest.mark.parametrize("byteorder", ["little", "big"])
@pytest.mark.parametrize(("footer_b", "start_s"), [(2e7 + 0.37, 2e7 + 0.37), (5.0, 2e7)])
def test_a_version_7_footer_counts_unless_it_is_stale(tmp_path, byteorder, footer_b, start_s):
    path = write(tmp_path / "a", byteorder=byteorder, b=2e7, o=2e7 - 500, nvhdr=7)
    footer = np.full(22, -12345.0, ("<" if byteorder == "little" else ">") + "f8")
    footer[[0, 1, 3, 18]] = 0.100000004, footer_b, 2e7 - 500.25, 10.0000001
    path.write_bytes(path.read_bytes() + footer.tobytes())
    contents = read(path)
    (segment,) = contents.segments
    assert segment.start_s - REFERENCE.timestamp == pytest.approx(start_s, abs=1e-6)
    assert 1 / segment.sampling_rate_hz == pytest.approx(0.100000004, abs=1e-12)
    assert contents.header.origin.time_s == REFERENCE.timestamp + 2e7 - 500.25
    assert contents.header.position.longitude == 10.0000001


def test_alphanumeric_sac_is_read_as_binary_is(tmp_path):
    text, binary = (read(write(tmp_path / str(own), own, o=0.0)) for own in (True, False))
    assert (text.header, text.segments[0].digest) == (binary.header, binary.segments[0].digest)
    assert samples_of(text.segments[0], tmp_path / "True").tolist() == SAMPLES.tolist()


@pytest.mark.parametrize(("written", "kept"), [(None, None), (0.0, None), (1.0, None), (4e8, 4e8)])
def test_scale_is_kept_and_not_applied(tmp_path, written, kept):
    (segment,) = read(write(tmp_path / "a", scale=written)).segments
    assert segment.scale == kept
    assert samples_of(segment, tmp_path / "a").tolist() == SAMPLES.tolist()


@pytest.mark.parametrize(
    ("changes", "is_origin"),
    [
        ({}, True),
        ({"a": 610.0}, True),
        ({"a": 570.0}, False),
        ({"b": 0.0}, False),
        ({"b": 620.0}, False),
        ({"stla": None}, False),
        ({"b": -999.0, "delta": 2.0}, False),
    ],
)
def test_the_reference_time_serves_as_origin_where_p_then_fits(tmp_path, changes, is_origin):
    contents = read(write(tmp_path / "a", **changes))
    assert contents.header.origin.time_s == (REFERENCE.timestamp if is_origin else None)
    assert ["reference time" in note for note in contents.notes] == [True] * is_origin


@pytest.mark.parametrize(
    ("changes", "azimuth_deg"),
    [
        ({"kcmpnm": "BHR"}, 270),
        ({"kcmpnm": "BHT"}, 0),
        ({"kcmpnm": "BHR", "evla": None, "baz": 20.0}, 200),
        ({"kcmpnm": "BHR", "cmpaz": 265.0}, 265),
        ({"kcmpnm": "BHR", "evla": None}, None),
        ({"kcmpnm": "BHN"}, None),
    ],
)
def test_r_and_t_without_cmpaz_follow_the_event(tmp_path, changes, azimuth_deg):
    (segment,) = read(write(tmp_path / "a", **changes)).segments
    assert segment.azimuth_deg == pytest.approx(azimuth_deg, abs=1e-6)
