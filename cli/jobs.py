"""rfdb jobs"""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from rfdb.errors import UsageError, unknown_name
from rfdb.output import counted

from .common import AnyExperiment, Format, TableFormat, open_archive, print_table, say

if TYPE_CHECKING:
    import sqlalchemy as sa

    from rfdb.archive._rows import JobRow

app = typer.Typer(help="List, inspect, retry and cancel jobs.", no_args_is_help=True)

JobIds = Annotated[list[int] | None, typer.Argument(metavar="[ID]...", min=1, max=2**62)]


@app.command("list")
def list_jobs(
    context: typer.Context,
    experiment: AnyExperiment = None,
    state: Annotated[str | None, typer.Option(help="Only jobs in this state.")] = None,
    kind: Annotated[str | None, typer.Option(help="Only jobs of this kind.")] = None,
    table_format: Format = TableFormat.table,
) -> None:
    """Print the jobs, oldest first."""
    from rfdb._families import kind_names
    from rfdb.archive import queries
    from rfdb.archive._rows import JOB_STATES

    if state not in (None, *JOB_STATES):
        raise unknown_name("state", str(state), list(JOB_STATES))
    if kind not in (None, *kind_names()):
        raise unknown_name("kind", str(kind), kind_names())
    equal = [(name, value) for name, value in (("state", state), ("kind", kind)) if value]
    hidden = ["parameters", "traceback"]
    if table_format == TableFormat.table:
        hidden += ["created_at", "host", "algorithm_version", "code_version"]
    with open_archive(context).engine.connect() as connection:
        selection = queries.Selection(experiment, equal=equal)
        query = queries.select_from_view(connection, "jobs", selection, hidden)
        with queries.read_only(connection, query) as table:
            print_table(table, table_format)


@app.command()
def show(
    context: typer.Context, job_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**62)]
) -> None:
    """Print all that is known of a job, with its parameters and any traceback."""
    with open_archive(context).engine.connect() as connection:
        (job,) = _chosen(connection, [job_id], None)
    for name, value in job._asdict().items():
        if value is not None:
            print(f"{name + ':':<19}{json.dumps(value) if isinstance(value, dict) else value}")


@app.command()
def retry(context: typer.Context, job_ids: JobIds = None, experiment: AnyExperiment = None) -> None:
    """Queue failed or cancelled jobs again: the given ones, or else all."""
    from rfdb.queue import claims

    with open_archive(context).engine.begin() as connection:
        jobs = _chosen(connection, job_ids, experiment)
        n_queued = claims.retry(connection, [job.job_id for job in jobs])
    if n_queued:
        say(f"{counted(n_queued, 'job')} queued again. `rfdb update` runs them.")
    else:
        say("No failed or cancelled job is among them.")


@app.command()
def cancel(
    context: typer.Context, job_ids: JobIds = None, experiment: AnyExperiment = None
) -> None:
    """Cancel the given jobs, or an experiment's. They stay so until their inputs change."""
    from rfdb.queue import claims

    if not job_ids and experiment is None:
        raise UsageError("Give the ids of the jobs to cancel, or -e for all of an experiment's.")
    with open_archive(context).engine.begin() as connection:
        jobs = _chosen(connection, job_ids, experiment)
        n_cancelled = claims.cancel(connection, [job.job_id for job in jobs])
    say(
        f"{counted(n_cancelled, 'job')} cancelled."
        if n_cancelled
        else "None of them is unfinished."
    )


def _chosen(
    connection: "sa.Connection", job_ids: Sequence[int] | None, experiment: str | None
) -> "list[JobRow]":
    """The jobs with these ids, or else all unfinished ones."""
    from rfdb.archive import queries
    from rfdb.archive._rows import JobRow
    from rfdb.archive.rows import fetch_as

    if experiment is not None:
        queries.experiment_id(connection, experiment)
    which = "job_id = ANY(%(ids)s)" if job_ids else "state <> 'done'"
    jobs = fetch_as(
        JobRow,
        connection,
        f"SELECT * FROM public.jobs WHERE {which} AND experiment = coalesce(%(name)s, experiment)",
        ids=job_ids,
        name=experiment,
    )
    if missing := set(job_ids or []) - {job.job_id for job in jobs}:
        raise UsageError(f"There is no job {min(missing)}. See `rfdb jobs list`.")
    return jobs
