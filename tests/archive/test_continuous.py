"""SDS trees and hour files, indexed in place."""

import numpy as np
import obspy
import pytest

from rfdb.formats.miniseed import index_miniseed
from rfdb.formats.waveforms import StoredSegment
from rfdb.ingest import _gathering
from tests import recordings as made
from tests.recordings import QUAKE, SITE, Quake

MIDNIGHT = obspy.UTCDateTime(2020, 1, 2)


def arriving(after_midnight_s):
    return Quake(shift_s=MIDNIGHT + after_midnight_s - made.geometry(SITE, QUAKE)[0])


def write_days(folder, stream):
    for trace in stream:
        for day in (MIDNIGHT - 86400, MIDNIGHT):
            part = trace.slice(day, day + 86400 - 1e-3, nearest_sample=False)
            if len(part):
                name = f"2020/NT/AAA/{trace.stats.channel}.D/{trace.id}.D.2020.{day.julday:03d}"
                made.write_miniseed(folder / name, part)
    return folder


def describe(lab, quakes):
    lab.ingest(
        made.write_stationxml(lab.folder / "s.xml"),
        made.write_quakeml(lab.folder / "e.xml", quakes),
    )


@pytest.mark.parametrize("after_midnight_s", [-150, -7.013, 30])
def test_a_window_across_midnight_equals_one_from_a_single_file(lab, after_midnight_s):
    quake = arriving(after_midnight_s)
    stream = made.record(SITE, quake, window_s=(-4000, 4000))
    describe(lab, [quake])
    lab.ingest(write_days(lab.folder / "sds", stream), in_place=True)
    assert (lab.count("waveforms"), len(list(lab.archive.store.folder.glob("*/*")))) == (6, 2)
    whole = made.write_miniseed(lab.folder / "whole", stream)
    lab.ingest(whole, lab.folder / "s.xml", lab.folder / "e.xml", experiment="whole")
    lab.run("prf")
    lab.run("prf", experiment="whole")
    query = "SELECT samples FROM receiver_functions ORDER BY experiment, gauss_a, component"
    samples = np.array(lab.column(query))
    assert samples[:4] == pytest.approx(samples[4:], abs=1e-5)
    assert samples[2].max() == pytest.approx(made.RADIAL_SPIKES[0], abs=0.01)


def test_a_gap_between_files_rejects_the_record_and_check_finds_it(lab):
    quake = arriving(-10)
    stream = made.record(SITE, quake, window_s=(-4000, 4000))
    stream = stream.slice(endtime=MIDNIGHT - 0.1) + stream.slice(MIDNIGHT + 2)
    describe(lab, [quake])
    lab.ingest(write_days(lab.folder / "sds", stream), in_place=True)
    lab.run("prf")
    assert lab.column("SELECT step FROM rejections") == ["gap"]
    assert "NT.AAA..BHE: 1 gaps, of 2.1 s" in lab.rfdb("check", "--strict", status=1).stdout


def test_unchanged_files_are_not_read_grown_ones_are_and_vanished_ones_are_said(lab, monkeypatch):
    early, late = arriving(3000), arriving(7000)
    stream = made.record(SITE, early, window_s=(-6000, 6000))
    for trace, later in zip(stream, made.record(SITE, late, window_s=(-10000, 2000)), strict=True):
        trace.data += later.data
    describe(lab, [early, late])
    sds = write_days(lab.folder / "sds", stream.slice(endtime=MIDNIGHT + 5000))
    lab.ingest(sds, in_place=True)
    lab.order("hk")

    # The logger appends before the jobs run, and before the next scan.
    today = sorted(sds.rglob("*.002"))
    for path in today:
        rest = stream.select(channel=path.parent.name[:3]).slice(
            MIDNIGHT + 5000.03, nearest_sample=False
        )
        with path.open("ab") as file:
            file.write(made.write_miniseed(lab.folder / "rest", rest).read_bytes())
    assert not lab.update().unfinished
    assert lab.column("SELECT step FROM rejections WHERE kind = 'prf'") == ["no data"]

    read, load = [], _gathering._open
    monkeypatch.setattr(_gathering, "_open", lambda path: read.append(path) or load(path))
    report = lab.ingest(sds, in_place=True)
    assert (read, report.n_ingested, report.n_known) == (today, 3, 3)
    assert lab.recomputed() == {("prf", "AAA", 1), ("hk", "AAA", 1)}
    assert lab.count("waveforms") == 6

    read.clear()
    today[0].unlink()
    assert (lab.ingest(sds, in_place=True).vanished, read) == ([today[0]], [])
    assert f"{today[0]}: it has gone" in lab.rfdb("check").stdout


def test_a_depth_goes_with_files_that_are_not_read_again(lab):
    made.write_sac(lab.folder / "sac", made.record(), evdp=30_000.0)
    lab.ingest(lab.folder / "sac")
    shallow = Quake(1, depth_km=0.7)
    made.write_sac(lab.folder / "sac", made.record(quake=shallow)[:1], quake=shallow, evdp=700.0)
    lab.ingest(lab.folder / "sac")
    assert lab.column("SELECT depth_km FROM events ORDER BY 1") == [0.7, 30]


@pytest.mark.parametrize("layout", ["in order", "shuffled", "interleaved"])
def test_a_window_is_found_in_a_long_file_whatever_its_layout(tmp_path, layout):
    counts = np.random.default_rng(0).integers(-999, 999, 400_000, np.int32)
    header = {"station": "A", "starttime": MIDNIGHT, "sampling_rate": 20}
    traces = [obspy.Trace(counts * n, header | {"channel": f"BH{n}"}) for n in (1, 2)]
    first, second = (
        np.fromfile(made.write_miniseed(tmp_path / "one", trace), "V512").tolist()
        for trace in traces
    )
    records = {
        "in order": first + second,
        "shuffled": first[900:] + first[:900],
        "interleaved": [record for pair in zip(first, second, strict=False) for record in pair],
    }[layout]
    (tmp_path / "day").write_bytes(b"".join(records))
    segment = index_miniseed((tmp_path / "day").read_bytes()).segments[0]
    for start in (0, 123_456, 200_000, 399_000):
        start_s = MIDNIGHT.timestamp + start / 20
        trace = StoredSegment(segment, tmp_path / "day").read(start_s, start_s + 300)
        assert trace.samples.tolist() == counts[max(start - 1, 0) : start + 6002].tolist()
