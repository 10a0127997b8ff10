"""SIGKILL in mid-run, and a full disk."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from rfdb.errors import DiskFullError
from rfdb.queue import claims
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.kinds import load_kind
from rfdb.queue.worker import run_job
from tests import recordings as made
from tests.helpers import QUICK_CRUST, RFDB, wait_for

pytestmark = pytest.mark.study

VIEWS = ("waveforms", "receiver_functions", "rejections", "stacks", "crust", "sections")


@pytest.fixture(scope="module")
def undisturbed(module_lab):
    data = made.write_array(module_lab.folder / "data")
    module_lab.ingest(data)
    module_lab.run(QUICK_CRUST)
    return data, module_lab.science(*VIEWS), module_lab.count("core.result")


@contextmanager
def caught_writing(lab, table, *command):
    """Starts a command, and holds it in the middle of its first transaction on a table."""
    with lab.archive.engine.connect() as connection:
        connection.exec_driver_sql(f"LOCK core.{table} IN SHARE MODE")
        process = lab.start(*command)
        try:
            waiting = f"pg_locks WHERE NOT granted AND relation = 'core.{table}'::regclass"
            wait_for(lambda: lab.count(waiting))
            yield process
        except BaseException:
            process.kill()
            raise
        finally:
            connection.invalidate()


@pytest.mark.parametrize("victim", ["worker", "dispatcher", "PostgreSQL"])
def test_nothing_is_lost_or_doubled_after_a_kill(lab, undisturbed, victim):
    data, expected, n_results = undisturbed
    lab.ingest(data)
    lab.order(QUICK_CRUST)
    with caught_writing(lab, "receiver_function", "update", "--workers", 1) as update:
        children = psutil.Process(update.pid).children(recursive=True)
        listening = {
            c.laddr.ip
            for process in (psutil.Process(update.pid), *children)
            for c in process.net_connections()
            if c.status == psutil.CONN_LISTEN
        }
        assert listening == {"127.0.0.1"}
        if victim == "worker":
            (host,) = set(lab.column("SELECT host FROM jobs WHERE host IS NOT NULL"))
            pid = int(host.rpartition(":")[2])
            assert pid in [child.pid for child in children]
            pids = [pid]
        elif victim == "dispatcher":
            pids = [update.pid]
        else:
            pid_file = lab.archive.folder / "postgres/data/postmaster.pid"
            server = psutil.Process(int(pid_file.read_text().split()[0]))
            pids = [server.pid, *(child.pid for child in server.children())]
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        if victim == "dispatcher":
            wait_for(lambda: not any(map(_is_alive, children)))
    assert update.wait(180) == (-signal.SIGKILL if victim == "dispatcher" else 0), lab.log
    # Their leases would take half a minute to run out.
    lab.sql("UPDATE core.job SET lease_expires_at = lease_expires_at - interval '30 s'")
    assert not lab.update().unfinished
    assert lab.science(*VIEWS) == expected
    assert (lab.count("core.result"), lab.count("jobs WHERE state <> 'done'")) == (n_results, 0)


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_sigterm_hands_running_jobs_back(array):
    queue_jobs(array.archive, array.order("prf"))
    with caught_writing(array, "result", "serve", "--workers", 1) as service:
        service.terminate()
    assert service.wait(60) == 0
    assert array.count("jobs WHERE state = 'running'") == 0
    assert (array.update().unfinished, array.count("core.result")) == ([], 8)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_ingest_leaves_no_half(lab, undisturbed, how):
    data, expected, _ = undisturbed
    with caught_writing(lab, "waveform", "ingest", data, "-e", "x") as ingest:
        ingest.send_signal(how)
        assert ingest.wait(60) != 0
    assert lab.count("core.file") == lab.count("stations") == 0
    assert lab.ingest(data).n_ingested == 6
    lab.run(QUICK_CRUST)
    assert lab.science(*VIEWS) == expected


def test_a_job_is_not_blamed_for_a_full_disk(array, monkeypatch):
    order_ids = array.order("prf")
    queue_jobs(array.archive, order_ids)
    with array.archive.engine.begin() as connection:
        (held,) = claims.claim(connection, order_ids, 1)

    def write_to_a_full_device(*_):
        with open("/dev/full", "wb", buffering=0) as device:  # noqa: PTH123
            device.write(b"x")

    monkeypatch.setattr(load_kind("prf"), "compute", write_to_a_full_device)
    with pytest.raises(DiskFullError):
        run_job(array.archive, held)
    assert array.count("jobs WHERE error IS NOT NULL") == 0


FULL_DISK = """
mount -t tmpfs -o size=120m tmpfs "$DISK" || exit 77
rfdb() { "$RFDB" --archive "$DISK/archive" "$@"; }
trap 'rm -f "$DISK/filler"; rfdb db stop' EXIT
cp -a "$TEMPLATE" "$DISK/archive"
fill() { cat /dev/zero > "$DISK/filler" 2> /dev/null; }
rfdb sql 'SELECT 1' > /dev/null
fill; rfdb ingest "$DATA" -e x; echo "ingest $?"
rm "$DISK/filler"; rfdb ingest "$DATA" -e x && rfdb run prf -e x --detach
fill; rfdb update --workers 1; echo "update $?"
rm "$DISK/filler"; rfdb sql 'SELECT 1' > /dev/null
rfdb db shell -qc "UPDATE core.job SET lease_expires_at = lease_expires_at - interval '30 s'"
rfdb update --workers 1; echo "again $?"
rfdb sql 'SELECT count(*) FROM receiver_functions' --format csv
"""


def test_a_full_disk_is_a_clear_error_and_nothing_is_lost(tmp_path, template, undisturbed):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("no mount namespace for a small disk")
    places = {"DISK": tmp_path, "TEMPLATE": template.folder, "DATA": undisturbed[0], "RFDB": RFDB}
    run = subprocess.run(
        ["unshare", "--mount", "bash", "-c", FULL_DISK],
        env=os.environ | {name: str(place) for name, place in places.items()},
        capture_output=True,
        text=True,
    )
    assert run.stdout.split() == ["ingest", "1", "update", "1", "again", "0", "count", "32"], (
        run.stderr
    )
    assert (run.stderr.count("is full. Free some space"), "Traceback" in run.stderr) == (2, False)
