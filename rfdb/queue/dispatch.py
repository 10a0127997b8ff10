"""Bringing orders up to date: plan, hand the ready jobs to Dask, and plan again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from rfdb import _families
from rfdb.archive import Archive
from rfdb.archive._rows import JobRow
from rfdb.archive._settled import count_changes, settle
from rfdb.archive.rows import fetch_as
from rfdb.queue import _dispatcher
from rfdb.queue._sources import with_sources
from rfdb.queue.cluster import Cluster
from rfdb.queue.orders import Order, _with_new_prerequisites, lock_planning, read_orders
from rfdb.queue.planner import Plan, method_fingerprint, plan

NO_WORKER = _dispatcher.NO_WORKER
# Data that keep arriving are left for the next update.
_MAX_ROUNDS = 5


class Observer(Protocol):
    def progress(self, order: Order, n_done: int, n_jobs: int) -> None: ...

    def waiting(self, reason: str) -> None: ...


class Silent:
    def progress(self, order: Order, n_done: int, n_jobs: int) -> None: ...

    def waiting(self, reason: str) -> None: ...


@dataclass(frozen=True)
class Update:
    orders: list[Order]
    n_done: int
    """Jobs that were completed."""
    unfinished: list[JobRow]
    """The jobs that failed, were cancelled, or wait for such a one."""


def queue_jobs(
    archive: Archive, order_ids: Sequence[int], *, revive: bool = False, dry_run: bool = False
) -> list[Plan]:
    with archive.engine.connect() as connection:
        lock_planning(connection)
        n_changes = count_changes(connection)
        orders = read_orders(connection, "o.id = ANY(%(ids)s)", ids=list(order_ids))
        orders = with_sources(connection, _with_new_prerequisites(connection, orders))
        plans = plan(connection, orders, revive)
        if not dry_run:
            # An outside kind may read what no trigger watches, so it is planned every time.
            own = {method.name for f in _families.built_in_families() for method in f.methods}
            for p in plans:
                if p.order.kind_name in own and not (p.job_ids or p.awaited):
                    method = method_fingerprint(p.order)
                    settle(connection, p.order.id, method, p._all_experiment_ids, n_changes)
            connection.commit()
    return plans


def update(
    archive: Archive,
    order_ids: Sequence[int],
    cluster: Cluster,
    *,
    revive: bool = False,
    observer: Observer | None = None,
) -> Update:
    """Run jobs until the orders are current, or only jobs that cannot run are left."""
    job_ids: set[int] = set()
    plans = all_plans = queue_jobs(archive, order_ids, revive=revive)
    for n_rounds in range(1, _MAX_ROUNDS + 1):
        job_ids.update(job_id for p in plans for job_id in p.job_ids.values())
        busy = {p.order.experiment_id for p in plans if p.n_jobs}
        if (
            not busy
            or not _dispatcher.Dispatcher(archive, cluster, plans, observer or Silent()).work_off()
        ):
            break
        if n_rounds < _MAX_ROUNDS:
            affected = [p.order.id for p in all_plans if busy.intersection(p.experiment_ids)]
            plans = queue_jobs(archive, affected)
    with archive.engine.connect() as connection:
        query = "SELECT * FROM public.jobs WHERE job_id = ANY(%(ids)s) AND state <> 'done'"
        unfinished = fetch_as(JobRow, connection, query + " ORDER BY job_id", ids=list(job_ids))
    return Update([p.order for p in all_plans], len(job_ids) - len(unfinished), unfinished)
