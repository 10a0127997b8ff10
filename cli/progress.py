"""Running jobs behind progress bars, and saying how it went."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from rfdb.output import counted

from ._status import note_if_settled
from .common import progress_bars, say
from .new_data import _say_why_idle

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from rfdb.archive import Archive
    from rfdb.archive._rows import JobRow
    from rfdb.queue.orders import Order
    from rfdb.queue.summary import Summary

_MAX_FAILURES_SHOWN = 5


class _Bars:
    def __init__(self, bars: "Progress") -> None:
        self._bars = bars
        self._reasons: set[str] = set()
        self.tasks: dict[int, TaskID] = {}

    def progress(self, order: "Order", n_done: int, n_jobs: int) -> None:
        if order.id not in self.tasks:
            self.tasks[order.id] = self._bars.add_task(f"{order.experiment} {order.title}")
        self._bars.update(self.tasks[order.id], completed=n_done, total=n_jobs)
        self._bars.start()

    def waiting(self, reason: str) -> None:
        if reason not in self._reasons:
            self._reasons.add(reason)
            self._bars.console.print(reason, markup=False)


def run_and_report(
    archive: "Archive",
    order_ids: Sequence[int],
    workers: int | None,
    scheduler: str | None,
    asked: bool,
) -> None:
    """Orders that the user has just `asked` for retry their failures, and are always summed up."""
    from rfdb.queue.cluster import Cluster
    from rfdb.queue.dispatch import update
    from rfdb.queue.summary import missing_pieces, summarise

    with Cluster(archive, workers, scheduler) as cluster, progress_bars() as progress:
        bars = _Bars(progress)
        result = update(archive, order_ids, cluster, revive=asked, observer=bars)
    shown = [
        order
        for order in result.orders
        if (asked and order.id in order_ids) or order.id in bars.tasks
    ]
    idle = []
    with archive.engine.connect() as connection:
        for order in shown:
            summary = summarise(connection, order)
            _report_order(order, summary)
            if asked and not (summary.n_units or order.implicit or result.unfinished):
                idle.append(order)
        for experiment_id in dict.fromkeys(order.experiment_id for order in shown):
            for piece in missing_pieces(connection, experiment_id):
                say(piece, "yellow")
    if idle:
        _say_why_idle(archive, idle)
    if result.n_done or result.unfinished:
        say(f"{counted(result.n_done, 'job')} done.")
    elif not idle:
        say("Nothing had to be computed." if asked else "Everything is up to date.")
    if result.unfinished:
        _report_unfinished(result.unfinished)
        raise typer.Exit(1)
    # Counting now, while all is loaded, lets the next `status` answer at once.
    for experiment in {order.experiment for order in result.orders}:
        note_if_settled(archive, experiment)


def _report_order(order: "Order", summary: "Summary") -> None:
    if not summary.n_units:
        return
    name, total = (
        f"{order.experiment} {order.title}",
        counted(summary.n_units, order.kind.unit_name),
    )
    if summary.n_passed:
        warned = f", {summary.n_warned:,} with a warning" if summary.n_warned else ""
        say(f"{name}: {summary.n_passed:,} of {total} gave a result{warned}.")
    else:
        say(f"{name}: nothing passed, of {total}.", "yellow")
    for loss in summary.losses:
        governed = f" (parameter {loss.parameter})" if loss.parameter else ""
        example = f"; for example: {loss.example}"
        if summary.n_passed and loss.parameter and loss.step != "orientation":
            example = ""
        say(f"  {loss.n:>7,} rejected: {loss.step}{governed}{example}")
    for remark in summary.remarks:
        say(f"  {remark}")


def _report_unfinished(jobs: "Sequence[JobRow]") -> None:
    for job in [job for job in jobs if job.state == "failed"][:_MAX_FAILURES_SHOWN]:
        say(
            f"Job {job.job_id} ({job.kind} {job.station or job.experiment}) failed: {job.error}",
            "red",
        )
    states = Counter("waiting" if job.state == "queued" else job.state for job in jobs)
    say(
        f"Unfinished jobs: {', '.join(f'{n:,} {state}' for state, n in states.items())}. "
        "`rfdb jobs show ID` gives details, and `rfdb jobs retry` queues them again.",
        "red",
    )
