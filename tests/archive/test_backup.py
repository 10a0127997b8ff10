"""Backups, verifying, pruning, readers and upgrades."""

import psycopg
import pytest

from rfdb.archive import Archive, queries
from rfdb.archive.server import EmbeddedServer
from rfdb.errors import RfdbError, UsageError
from rfdb.ingest import forget
from rfdb.queue.outdated import outdated
from rfdb.upkeep import housekeeping, provenance
from rfdb.upkeep.backup import back_up, restore
from tests import recordings as made
from tests.helpers import QUICK_CRUST, all_views, rfdb_here


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.chmod(0o600)
    path.write_bytes(data)


def test_a_restored_backup_gives_identical_views_and_goes_on(array, tmp_path):
    array.run(QUICK_CRUST)
    array.rfdb("review", "reject", "span", "-e", "x", "--station", "BBB", "--end", "2001-01-01")
    array.sql("CREATE VIEW public.mine AS SELECT station FROM stations")
    array.rfdb("db", "backup", "backup")
    new = tmp_path / "new"
    try:
        rfdb_here("--archive", new, "db", "restore", tmp_path / "backup")
        with Archive(new) as archive:
            restored = type(array)(archive, array.cluster, tmp_path)
            assert all_views(archive) == all_views(array.archive)
            assert "mine" in all_views(archive)
            assert restored.update().n_done == 0
            restored.run("prf", "gauss_a=2")
            with pytest.raises(UsageError, match="not empty"):
                restore(archive, tmp_path / "backup")
    finally:
        EmbeddedServer(new).stop()


def test_a_backup_is_renewed_and_never_spoilt(array, other_lab):
    folder = array.folder / "backup"
    assert back_up(array.archive, folder).n_copied == 6
    array.ingest(made.write_quakeml(array.folder / "new.xml", [made.Quake(9)], first_id=9))
    assert back_up(array.archive, folder).n_copied == 1
    with pytest.raises(UsageError, match="another archive"):
        back_up(other_lab.archive, folder)
    with pytest.raises(UsageError, match="holds something else"):
        back_up(array.archive, array.folder / "data")

    (dump,) = folder.glob("*.dump")
    whole = dump.read_bytes()
    flip_a_byte(dump)
    assert dump.name in array.rfdb("db", "verify", folder, status=1).stdout
    with pytest.raises(RfdbError, match="damaged"):
        restore(other_lab.archive, folder)
    dump.write_bytes(whole)
    restore(other_lab.archive, folder)
    assert other_lab.count("events") == 5


def test_verify_finds_a_flipped_byte_and_ingest_mends_it(array):
    assert "6 files verified" in array.rfdb("db", "verify").stderr
    (sha256, original), *_ = array.sql("SELECT sha256, source_path FROM waveforms")
    flip_a_byte(array.archive.store.path(sha256))
    (line,) = array.rfdb("db", "verify", status=1).stdout.splitlines()
    assert (sha256 in line, original in line) == (True, True)
    assert len(back_up(array.archive, array.folder / "backup").damaged) == 1
    array.rfdb("ingest", original, "-e", "x", "--reread")
    array.rfdb("db", "verify")


def test_prune_takes_only_what_nothing_stands_on(array):
    array.run("hk", stations=["AAA"])
    array.run("invert-vs", "n_iterations=2", "n_appraisal_steps=100", stations=["AAA"])
    array.run("invert-vs", "n_iterations=3", "n_appraisal_steps=100", stations=["AAA"])
    # The same samples under other parameters: H-κ stays, on receiver functions that are superseded.
    array.run("prf", "min_magnitude=5", stations=["AAA"])
    before = all_views(array.archive)
    assert housekeeping.prune(array.archive, 1).n_results == 0
    assert housekeeping.prune(array.archive, dry_run=True).n_results == 2
    assert "Deleted 2 superseded results" in array.rfdb("db", "prune").stderr
    assert all_views(array.archive) | {"jobs": None} == before | {"jobs": None}
    with array.archive.engine.connect() as connection:
        start = provenance.sources_of_selection(connection, "hk", queries.Selection("x"))
        found = provenance.trace_back(connection, start)
    assert (len(found.files), found.n_lost, array.update().n_done) == (6, 0, 0)


def test_a_forgotten_file_is_pruned_only_on_request_and_once_unused(array):
    array.run("prf")
    forget(array.archive, [array.folder / "data/0.mseed"], "x")
    assert housekeeping.prune(array.archive, files=True).n_files == 0
    array.update()
    assert housekeeping.prune(array.archive).n_files == 0
    assert housekeeping.prune(array.archive, files=True).n_files == 1
    assert len(list(array.archive.store.folder.glob("*/*"))) == array.count("core.file") == 5


def test_a_reader_sees_every_view_and_changes_nothing(array):
    url = array.rfdb("db", "reader", "guest").stdout.strip()
    array.sql("CREATE VIEW public.later AS SELECT 1 AS one")
    with Archive(array.archive.folder, url) as guest:
        assert all_views(guest) == all_views(array.archive)
    with psycopg.connect(url, autocommit=True) as connection:
        for statement in ("DELETE FROM core.job", "DELETE FROM events", "CREATE TABLE t ()"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute(statement)
    refused = array.rfdb("run", "hk", "-e", "x", env={"RFDB_DATABASE_URL": url}, status=1)
    assert "role that owns" in refused.stderr
    array.order("stack")
    with Archive(array.archive.folder, url) as guest, guest.engine.connect() as connection:
        assert outdated(connection, "x").titles == ["prf", "stack"]
    assert "change the archive already" in array.rfdb("db", "reader", "rfdb", status=2).stderr
