"""Data as people have them give the results of tidy data."""

import gzip
import io
import shutil
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import obspy
import pytest

from rfdb.ingest.renaming import Rename
from tests import recordings as made
from tests.recordings import QUAKES, SITES, ZNE, write_array, write_miniseed

SAMPLES = "SELECT md5(samples::text) FROM receiver_functions ORDER BY 1"


@pytest.fixture(scope="module")
def tidy(module_lab):
    module_lab.ingest(write_array(module_lab.folder / "data"))
    module_lab.run("prf")
    assert module_lab.count("receiver_functions") == 32
    return module_lab


def test_tables_that_come_later_stand_in_for_xml(tidy, lab):
    lab.ingest(*(tidy.folder / "data").glob("*.mseed"))
    lab.run("prf")
    assert lab.count("receiver_functions") == 0
    (lab.folder / "stations.csv").write_text(
        "Net,Sta,Chan,Lat,Lon,Elev,Azimuth,Dip\n"
        + "".join(
            f"NT,{s.code},{code},{s.latitude},{s.longitude},500,{azimuth},{dip}\n"
            for s in SITES
            for code, (azimuth, dip) in ZNE.items()
        )
    )
    (lab.folder / "events.csv").write_text(
        "time,latitude,longitude,depth,mag\n"
        + "".join(f"{q.time},{q.latitude},{q.longitude % 360},{q.depth_km},6.5\n" for q in QUAKES)
    )
    assert lab.ingest(*lab.folder.glob("*.csv")).n_ingested == 2
    lab.update()
    assert lab.column(SAMPLES) == tidy.column(SAMPLES)


@pytest.mark.parametrize("packing", ["zip", "gztar", "gzip"])
def test_packed_files_are_read_once(tidy, lab, packing):
    packed = lab.folder / "packed"
    packed.mkdir()
    if packing == "gzip":
        for path in (tidy.folder / "data").iterdir():
            (packed / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    else:
        shutil.make_archive(packed / "all", packing, tidy.folder / "data")
    assert lab.ingest(packed).n_ingested == 6
    assert lab.ingest(packed).n_ingested == lab.ingest(tidy.folder / "data").n_ingested == 0
    lab.run("prf")
    assert lab.column(SAMPLES) == tidy.column(SAMPLES)


@pytest.mark.parametrize("packing", ["zip", "gztar"])
def test_a_cut_archive_fails_by_name(tidy, lab, packing):
    packed = Path(shutil.make_archive(lab.folder / "all", packing, tidy.folder / "data"))
    packed.write_bytes(packed.read_bytes()[: packed.stat().st_size // 2])
    failed = lab.ingest(packed).failed
    assert failed
    assert all("damaged" in reason and packed.name in str(path) for path, reason in failed)


def test_bombs_and_huge_files_are_refused_before_they_take_memory(tidy, tmp_path, monkeypatch):
    monkeypatch.setattr("rfdb.ingest.unpacking._SPARE_BYTES", 10**6)
    head = (tidy.folder / "data/0.mseed").read_bytes()[:512]
    swollen = head + bytes(2 * 10**7)
    (tmp_path / "a.gz").write_bytes(gzip.compress(swollen))
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("day", swollen)
    with tarfile.open(tmp_path / "c.tgz", "w:gz") as packed:
        entry = tarfile.TarInfo("day")
        entry.size = len(swollen)
        packed.addfile(entry, io.BytesIO(swollen))
    starts = {"d": head, "e": b"sta,lat,lon\nA,1,2\n" + b"\n" * 9000, "f": b"<quakeml>"}
    for name, start in starts.items():
        with (tmp_path / name).open("wb") as sparse:
            sparse.write(start)
            sparse.truncate(5 * 10**9)
    tracemalloc.start()
    failed = tidy.ingest(tmp_path, experiment="huge").failed
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    limits = ["100 times its size"] * 3 + ["4,000 MB", "200 MB", "500 MB"]
    assert all(limit in reason for limit, (_, reason) in zip(limits, failed, strict=True))
    assert peak_bytes < len(swollen) / 4


def test_a_spreadsheet_is_not_unpacked(tidy, tmp_path):
    with zipfile.ZipFile(tmp_path / "stations.xlsx", "w") as packed:
        packed.writestr("xl/workbook.xml", "<workbook/>")
    report = tidy.ingest(tmp_path, experiment="sheet")
    assert report.skipped == [(tmp_path / "stations.xlsx", "a spreadsheet; save its sheet as CSV")]


def test_kilometres_where_metres_belong_are_remarked_on(tidy, tmp_path):
    for number, code in enumerate("ABC"):
        site = made.Site(code, longitude=10 + number)
        stream = made.record(window_s=(0, 1))[:1]
        stream[0].stats.station = code
        made.write_sac(tmp_path, stream, site, made.Quake(50), stel=3.25 + number)
    made.write_quakeml(
        tmp_path / "events.xml", [made.Quake(60, depth_km=0.033)], "smi:shallow/event"
    )
    (tmp_path / "stations.csv").write_text("sta,lat,lon,elev\nD,1,2,3.2\nE,2,2,4\nF,3,2,5\n")
    notes = tidy.ingest(tmp_path, experiment="km").notes
    assert [note.partition(" is under")[0] for note in notes] == [
        "events.xml: every depth",
        "stations.csv: every elevation",
        "SAC headers: every elevation",
    ]


def test_wrong_codes_are_mapped_by_ingesting_again(tidy, lab):
    for path in (tidy.folder / "data").glob("*.mseed"):
        stream = obspy.read(path)
        for trace in stream:
            trace.stats.network, trace.stats.channel = "XX", f"SH{trace.stats.channel[-1]}"
        write_miniseed(lab.folder / "wrong" / path.name, stream)
    lab.ingest(lab.folder / "wrong", *(tidy.folder / "data").glob("*.xml"))
    lab.run("prf")
    assert lab.count("receiver_functions") == 0
    renames = Rename.parse("network:XX=NT"), Rename.parse("channel:SH?=BH?")
    lab.ingest(lab.folder / "wrong", renames=renames)
    lab.ingest(lab.folder / "wrong")
    lab.update()
    assert lab.column("SELECT DISTINCT network FROM waveforms") == ["NT"]
    assert lab.column(SAMPLES) == tidy.column(SAMPLES)
