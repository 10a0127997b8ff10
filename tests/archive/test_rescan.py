"""A rescan reads only what has changed, and large files go in without being held."""

import gzip
import os
import subprocess
import sys

import pytest

from rfdb.archive.store import sha256_of
from rfdb.ingest import _gathering, forget
from rfdb.ingest.reading import Reader
from rfdb.ingest.renaming import Rename
from tests.formats.test_large_files import LONG, PATHS
from tests.formats.test_miniseed import packed
from tests.helpers import rfdb


@pytest.fixture
def tree(lab):
    folder = lab.folder / "sds"
    for day in range(6):
        path = folder / f"part {day % 2}" / f"day {day}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(packed(late_s=86400 * day))
    return folder


@pytest.fixture
def looked_at(monkeypatch):
    """The names of the files that the quick comparison has left over."""
    names, add_paths = [], _gathering.Gathering.add_paths

    def noting(self, paths, *arguments):
        names[:] = [path.name for path in paths]
        return add_paths(self, paths, *arguments)

    monkeypatch.setattr(_gathering.Gathering, "add_paths", noting)
    return names


@pytest.mark.parametrize("rows_per_look_up", [1, 20], ids=["looked up", "joined"])
@pytest.mark.parametrize("in_place", [True, False])
def test_every_change_is_noticed(lab, tree, looked_at, monkeypatch, in_place, rows_per_look_up):
    monkeypatch.setattr("rfdb.ingest._rescan._ROWS_PER_LOOK_UP", rows_per_look_up)
    lab.ingest(tree, in_place=in_place)
    looked_at.clear()
    assert (lab.ingest(tree, in_place=in_place).n_known, looked_at) == (6, [])

    touched, grown = tree / "part 0/day 0", tree / "part 0/day 2"
    os.utime(touched, ns=(0, touched.stat().st_mtime_ns + 1))
    time_ns = grown.stat().st_mtime_ns
    grown.write_bytes(grown.read_bytes() + packed(late_s=2 * 86400 + 200))
    os.utime(grown, ns=(0, time_ns))
    forget(lab.archive, [tree / "part 0/day 4"], "x")
    (tree / "part 1/day 1").unlink()
    (tree / "part 1/day 3").rename(tree / "part 1/moved")
    (tree / "part 1/new").write_bytes(packed(late_s=-86400))
    report = lab.ingest(tree, in_place=in_place)
    assert looked_at == ["day 0", "day 2", "day 4", "moved", "new"]
    assert (report.n_ingested, report.n_known) == (3, 3)
    assert report.vanished == [tree / "part 1/day 1"] * in_place

    renames = (Rename.parse("network:=XX"),)
    assert lab.ingest(tree, in_place=in_place, renames=renames).n_ingested == 6
    assert lab.ingest(tree, in_place=in_place, experiment="other").n_ingested == 6


def test_a_missing_copy_is_made(lab, tree):
    lab.ingest(tree, in_place=True)
    lab.ingest(tree)
    copies = sorted(lab.archive.store.folder.glob("*/*"))
    assert len(copies) == 6
    copies[0].unlink()
    assert lab.ingest(tree).n_known == 6
    assert sha256_of(copies[0]) == copies[0].name


def test_files_behind_links_are_compared_at_their_real_paths(lab, tree, looked_at, monkeypatch):
    monkeypatch.setattr("rfdb.ingest._rescan._MANY_LINKED_FILES", 2)
    (links := lab.folder / "links").mkdir()
    for name, target in {"a": tree / "part 0", "b": tree / "part 1/day 1", "loop": links}.items():
        (links / name).symlink_to(target)
    (links / "broken").symlink_to(links / "nothing")
    assert lab.ingest(links, in_place=True).n_ingested == 4
    (tree / "part 1/day 1").write_bytes(packed(late_s=-86400))
    report = lab.ingest(links, in_place=True)
    assert (looked_at, report.n_ingested, report.n_known) == (["b", "broken"], 1, 3)
    assert [path.name for path, _ in report.failed] == ["broken"]


def test_the_command_rescans_without_importing_a_reader(lab, tree):
    arguments = ["--archive", str(lab.archive.folder), "ingest", str(tree), "-e", "x", "--in-place"]
    assert "6 files ingested" in rfdb(*arguments).stderr
    (tree / "part 1/day 1").unlink()
    code = "from rfdb.cli.main import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", code, *arguments]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "5 files already there" in said
    assert "day 1 was indexed in place and has vanished" in said
    assert not [name for name in ("obspy", "pymseed", "numba", "sqlalchemy.orm") if name in said]


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr("rfdb.ingest.loading._MAX_HELD_BYTES", 0)
    monkeypatch.setattr("rfdb.formats._file_bytes.BLOCK_BYTES", 1000)
    monkeypatch.setattr("rfdb.formats.records._SPOOLED_BYTES", 0)
    monkeypatch.setattr("rfdb.ingest.contents._ROWS_AT_ONCE", 50)


def test_large_files_are_stored_whole_also_from_an_archive(lab, all_are_large):
    (folder := lab.folder / "data").mkdir()
    (folder / "a.mseed.gz").write_bytes(gzip.compress(LONG))
    (folder / "cut.mseed.gz").write_bytes(gzip.compress(packed())[:-50])
    (folder / "paths.csv").write_text(PATHS)
    report = lab.ingest(folder)
    assert [path.name for path, _ in report.failed] == ["cut.mseed.gz"]
    assert (report.added["velocities"], lab.count("core.path_velocity")) == (294, 294)
    assert lab.column("SELECT n_samples FROM core.waveform") == [40_000]
    stored = {path.read_bytes() for path in lab.archive.store.folder.rglob("*") if path.is_file()}
    assert stored == {LONG, PATHS.encode()}


@pytest.mark.parametrize("later", [LONG[:5120], LONG[::-1], LONG + LONG], ids=range(3))
def test_a_large_file_that_changes_meanwhile_fails_unless_it_grows(
    lab, all_are_large, monkeypatch, later
):
    (path := lab.folder / "a.mseed").write_bytes(LONG)
    read = Reader.read

    def read_and_change(*arguments):
        contents = read(*arguments)
        path.write_bytes(later)
        return contents

    monkeypatch.setattr(Reader, "read", read_and_change)
    report = lab.ingest(path)
    stored = [own.read_bytes() for own in lab.archive.store.folder.glob("*/*")]
    if later.startswith(LONG):
        assert (report.n_ingested, stored) == (1, [LONG])
    else:
        assert report.failed == [(path, "it changed while it was being read; ingest it again")]
        assert (stored, lab.count("core.file")) == ([], 0)
