import os
import signal
from datetime import UTC, datetime

import obspy
import psutil
import pytest

from rfdb.errors import UsageError
from rfdb.fetch import FetchSettings, record_source
from rfdb.ingest import forget
from rfdb.queue.cluster import Cluster
from rfdb.upkeep.schedules import add_schedule, next_time
from rfdb.upkeep.service import Service
from tests import recordings as made
from tests.fdsn_server import DataCentre
from tests.helpers import wait_for
from tests.recordings import QUAKES, SITE

pytestmark = pytest.mark.study

YEARLY = "0 0 1 1 *"


def schedule(lab, *folders, **options):
    with lab.archive.engine.begin() as connection:
        add_schedule(connection, "nightly", YEARLY, "x", folders, run_now=True, **options)


def run_due(lab):
    return Service(lab.archive, Cluster(lab.archive, 1)).run_once()


def test_an_interrupt_that_becomes_another_error_still_stops_the_service(lab):
    class Masking(Service):
        def run_once(self):
            try:
                self.interrupt()
            finally:
                raise RuntimeError("the connection is in mid-query")

    with pytest.raises(KeyboardInterrupt):
        Masking(lab.archive, lab.cluster).run_for_ever()


def test_two_services_catch_up_once_work_off_detached_jobs_and_stop_cleanly(array):
    watched = array.folder / "watched"
    made.write_miniseed(watched / "new", made.record(SITE, made.Quake(9)))
    made.write_quakeml(watched / "new.xml", [made.Quake(9)], first_id=9)
    array.order("prf")
    options = ("-e", "x", "--watch", watched, "--settle", 0)
    array.rfdb("schedule", "add", "nightly", "--cron", YEARLY, *options)
    array.sql("UPDATE core.schedule SET due_at = now() - interval '5 years'")
    services = [array.start("serve", "--workers", 1) for _ in range(2)]
    try:
        wait_for(lambda: array.count("schedules WHERE n_runs > 0"))
        assert array.count("receiver_functions") == 9 * 4
        array.rfdb("run", "hk", "-e", "x", "--detach")
        children = set()

        def is_done():
            children.update(*(psutil.Process(s.pid).children(recursive=True) for s in services))
            return array.count("crust") == 2

        wait_for(is_done)
    finally:
        for service in services:
            service.send_signal(signal.SIGTERM)
    assert [service.wait(60) for service in services] == [0, 0]
    assert not psutil.wait_procs(children, 20)[1]
    assert array.sql("SELECT n_runs, error, due_at > now() FROM schedules") == [(1, None, True)]
    assert array.sql("SELECT DISTINCT state, attempts FROM jobs") == [("done", 1)]
    assert array.log.count("nightly starts") == 1
    assert "Traceback" not in array.log


def test_it_waits_for_a_file_that_is_being_written(lab):
    path = made.write_miniseed(lab.folder / "watched/a", made.record())
    whole = path.read_bytes()
    path.write_bytes(whole[:700])
    schedule(lab, path.parent)
    assert run_due(lab)
    assert (
        lab.count("schedules WHERE due_at < now() + interval '61 s' AND outcome ~ 'written'") == 1
    )
    path.write_bytes(whole)
    os.utime(path, (1e9, 1e9))
    lab.sql("UPDATE core.schedule SET due_at = now()")
    assert run_due(lab)
    assert lab.count("waveforms") == 3
    assert lab.count("schedules WHERE extract(doy FROM due_at) = 1") == 1


def test_one_failing_step_spares_the_rest_and_is_reported_once(lab):
    watched, unmounted = lab.folder / "watched", lab.folder / "unmounted"
    good = made.write_miniseed(watched / "good", made.record())
    (watched / "bad.mseed").write_bytes(good.read_bytes()[:300])
    unmounted.mkdir()
    schedule(lab, unmounted, watched, settle_s=0)
    unmounted.rmdir()
    assert not run_due(lab)
    (error,) = lab.column("SELECT error FROM schedules")
    assert ("unmounted does not exist" in error, "bad.mseed: damaged" in error) == (True, True)
    assert lab.count("waveforms") == 3

    forget(lab.archive, [good], "x")
    schedule(lab, watched, settle_s=0)
    assert run_due(lab)
    assert lab.count("waveforms") == 0
    assert "unreadable file" in lab.rfdb("check").stdout


def test_a_schedule_fetches(lab):
    inventory = obspy.read_inventory(made.write_stationxml(lab.folder / "s.xml"))
    catalogue = obspy.read_events(made.write_quakeml(lab.folder / "e.xml", QUAKES[:1]))
    with DataCentre(inventory, catalogue, made.record(window_s=(-200, 300))) as centre:
        span = {"start": "2020-01-01T00:00Z", "end": "2020-02-01T00:00Z"}
        settings = FetchSettings(service=centre.url, network="NT", **span)
        record_source(lab.archive, "x", "default", settings)
        schedule(lab)
        assert run_due(lab)
    assert lab.count("waveforms") == 3


def test_a_service_stops_when_a_newer_rfdb_migrates_its_archive(lab):
    service = lab.start("serve")
    try:
        wait_for(lambda: "Serving" in lab.log)
        lab.sql("UPDATE core.alembic_version SET version_num = '9999'")
        assert service.wait(60) == 1
    finally:
        service.kill()
    assert "Upgrade rfdb" in lab.log


def test_cron_follows_its_time_zone_and_refuses_nonsense():
    after = datetime(2026, 3, 28, 12, tzinfo=UTC)
    assert next_time("0 9 * * *", "Europe/Berlin", after) == datetime(2026, 3, 29, 7, tzinfo=UTC)
    assert next_time("@daily", "UTC", after) == datetime(2026, 3, 29, tzinfo=UTC)
    for cron, zone in (("nightly", "UTC"), ("0 0 30 2 *", "UTC"), (YEARLY, "Mars/Base")):
        with pytest.raises(UsageError):
            next_time(cron, zone, after)
