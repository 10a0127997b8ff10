"""The lines of `rfdb status` about one experiment."""

from typing import TYPE_CHECKING

from rfdb.output import counted

if TYPE_CHECKING:
    from rfdb.archive import Archive


def status_of(archive: "Archive", experiment: str) -> list[str]:
    return note_if_settled(archive, experiment) or _describe(archive, experiment)


def note_if_settled(archive: "Archive", experiment: str) -> list[str] | None:
    """The lines are kept, so that `status` need not count again until something changes."""
    from rfdb.archive._settled import note_status, settled_stamp
    from rfdb.archive.queries import experiment_id

    with archive.engine.connect() as connection:
        own_id = experiment_id(connection, experiment)
        if (stamp := settled_stamp(connection, own_id)) is None:
            return None
    lines = _describe(archive, experiment)
    with archive.engine.begin() as connection:
        note_status(connection, own_id, stamp, lines)
    return lines


def _describe(archive: "Archive", experiment: str) -> list[str]:
    from rfdb.archive import queries
    from rfdb.queue._unavailable import notes_on_unavailable
    from rfdb.queue.dispatch import queue_jobs
    from rfdb.queue.orders import order_ids_of
    from rfdb.queue.summary import holdings, missing_pieces, summarise

    from .run import describe_plan

    with archive.engine.connect() as connection:
        experiment_id = queries.experiment_id(connection, experiment)
        order_ids = order_ids_of(connection, experiment)
    plans = queue_jobs(archive, order_ids, dry_run=True)
    with archive.engine.connect() as connection:
        lines = [holdings(connection, experiment_id), *missing_pieces(connection, experiment_id)]
        for plan in plans:
            if plan.order.experiment_id != experiment_id:
                continue
            summary = summarise(connection, plan.order)
            if plan.order.implicit and not (summary.n_units or plan.job_ids):
                continue  # a prerequisite that imports stand in for
            lines.append(
                f"{plan.order.title}: {counted(summary.n_passed, 'result')}, "
                f"{summary.n_units - summary.n_passed:,} rejected; {describe_plan(archive, plan)}"
            )
        return lines + notes_on_unavailable(connection, experiment)
