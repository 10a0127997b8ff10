"""What jobs hold of the database."""

import os
import time

import sqlalchemy as sa

from rfdb.queue import claims
from rfdb.queue._connections import workers_archive
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.kinds import load_kind
from rfdb.queue.worker import run_job
from tests.helpers import wait_for

OTHERS = "pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"


def test_jobs_compute_outside_transactions_and_share_their_workers_connections(array, monkeypatch):
    order_ids = array.order("prf", stations=["AAA"])
    queue_jobs(array.archive, order_ids)
    with array.archive.engine.begin() as connection:
        (held,) = claims.claim(connection, order_ids, 1)
    kind, n_open = load_kind("prf"), []
    compute = kind.compute

    def count_then_compute(*arguments):
        n_open.append(array.count(f"{OTHERS} AND xact_start IS NOT NULL"))
        return compute(*arguments)

    monkeypatch.setattr(kind, "compute", count_then_compute)
    run_job(array.archive, held)
    assert n_open == [0] * 4

    for label in "abcdef":
        array.order("stack", label=label)
    assert array.update().n_done >= 12
    # Idle workers soon let go of theirs.
    array.archive.close()
    wait_for(lambda: array.count(OTHERS) == 0)


def count_connections_in_use(folder, tally):
    """On a worker: note in a folder which connections it holds, and how many all hold then."""
    engine = workers_archive(folder).archive.engine
    (own, log) = tally / str(os.getpid()), tally.with_suffix(".log")

    def opened(*_):
        own.touch()
        time.sleep(0.05)
        with log.open("a") as file:
            print(len(list(tally.iterdir())), file=file)

    sa.event.listen(engine, "connect", opened)
    sa.event.listen(engine, "close", lambda *_: own.unlink())


def test_workers_that_outnumber_their_share_of_connections_take_turns(array, monkeypatch):
    (tally := array.folder / "tally").mkdir()
    array.cluster.client().run(count_connections_in_use, str(array.archive.folder), tally)
    monkeypatch.setattr("rfdb.queue._connections._FOR_ALL_WORKERS", 1)
    for label in "abcd":
        array.order("stack", label=label)
    assert array.update().n_done == 10
    assert array.count("(SELECT DISTINCT host FROM jobs) hosts") == 2
    assert set(tally.with_suffix(".log").read_text().split()) == {"1"}
