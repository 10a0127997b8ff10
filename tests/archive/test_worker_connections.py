"""What jobs hold of the database."""

from rfdb.queue import claims
from rfdb.queue.dispatch import queue_jobs
from rfdb.queue.kinds import load_kind
from rfdb.queue.worker import run_job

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
    # This process and each of two workers keep two connections at most.
    assert array.count(OTHERS) <= 5
