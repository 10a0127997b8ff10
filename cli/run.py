"""rfdb run, rfdb update"""

import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rfdb.errors import UsageError
from rfdb.output import counted

from . import completion
from .common import (
    AnyExperiment,
    Label,
    Stations,
    Workers,
    command_line,
    open_archive,
    say,
    say_if_outdated,
)
from .progress import run_and_report

if TYPE_CHECKING:
    from rfdb.archive import Archive
    from rfdb.queue.planner import Plan

_MAX_STATIONS_NAMED = 6


def run(
    context: typer.Context,
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="KIND|RECIPE",
            help="A kind, a recipe or a recipe file.",
            autocompletion=completion.kinds_and_recipes,
        ),
    ] = None,
    experiments: Annotated[
        list[str] | None,
        typer.Option(
            "--experiment",
            "-e",
            metavar="NAME",
            help="The experiment; some kinds take several.",
        ),
    ] = None,
    stations: Stations = None,
    label: Label = "default",
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml", help="Parameters; a prerequisite's go in a [KIND] table."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A parameter, or KIND.KEY of a prerequisite."
        ),
    ] = None,
    workers: Workers = None,
    detach: Annotated[
        bool, typer.Option("--detach", help="Only queue the jobs, for `update` or `serve`.")
    ] = False,
    show_help: Annotated[
        bool, typer.Option("--help", "-h", help="Show this message, or a kind's parameters.")
    ] = False,
) -> None:
    """Record a standing order and bring it up to date, with all that it needs."""
    if show_help:
        print(context.get_help() + "\n\n" + _describe(target))
        return
    if stray := ([target] if target and target.startswith("-") else context.args):
        raise UsageError(
            f"`run` has no option or argument {stray[0]}. Name the experiment with -e, and give "
            "parameters as --set KEY=VALUE; `rfdb run KIND --help` lists them."
        )
    if target is None or not experiments:
        raise UsageError(
            "Name a kind or recipe and an experiment, as in `rfdb run crust -e NAME`. "
            "See `rfdb run --help`."
        )
    from rfdb.queue.dispatch import queue_jobs
    from rfdb.queue.orders import record_orders
    from rfdb.queue.requests import build_requests

    requests = build_requests(
        target, config, settings or [], list(set(experiments) - {experiments[0]})
    )
    archive = open_archive(context)
    with archive.engine.begin() as connection:
        recorded = record_orders(connection, experiments[0], requests, label, stations or [])
    for note in recorded.notes:
        say(note, "yellow")
    if detach:
        n_jobs = sum(plan.n_jobs for plan in queue_jobs(archive, recorded.order_ids, revive=True))
        say(f"{counted(n_jobs, 'job')} queued. `rfdb update` or `rfdb serve` runs them.")
    else:
        run_and_report(archive, recorded.order_ids, workers, context.obj.scheduler, asked=True)
        say_if_outdated(archive, experiments[0])
        report = command_line(archive, "report", "-e", experiments[0])
        say(f"`{report}` shows the results, with their figures and warnings.")


def update(
    context: typer.Context,
    experiment: AnyExperiment = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what is due, and change nothing.")
    ] = False,
    workers: Workers = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Compare every fingerprint, also where nothing changed."),
    ] = False,
) -> None:
    """Compute whatever is missing or stale under the standing orders."""
    from rfdb.archive._settled import is_settled, unsettle, unsettled_orders

    archive = open_archive(context)
    with archive.engine.begin() as connection:
        if verify:
            unsettle(connection)
        elif not dry_run and is_settled(connection, experiment):
            say("Everything is up to date.")
            return
    from rfdb.queue._unavailable import notes_on_unavailable
    from rfdb.queue.dispatch import queue_jobs
    from rfdb.queue.orders import order_ids_of

    with archive.engine.connect() as connection:
        order_ids = order_ids_of(connection, experiment)
        unsettled = unsettled_orders(connection, order_ids)
        for note in notes_on_unavailable(connection, experiment):
            say(note, "yellow")
    if not order_ids:
        say("There are no standing orders. Make one with `rfdb run KIND -e EXPERIMENT`.")
    elif dry_run:
        for plan in queue_jobs(archive, order_ids, dry_run=True):
            print(f"{plan.order.experiment} {plan.order.title}: {describe_plan(archive, plan)}")
    else:
        run_and_report(archive, unsettled, workers, context.obj.scheduler, asked=False)


def describe_plan(archive: "Archive", plan: "Plan") -> str:
    """What is due, where, and why."""
    from rfdb.archive.queries import station_codes
    from rfdb.queue.causes import causes_of_staleness

    awaited = " and ".join(
        order.title
        if order.experiment == plan.order.experiment
        else f"{order.experiment} {order.title}"
        for order in plan.awaited
    )
    if not plan.job_ids:
        return f"its inputs will change with {awaited}" if awaited else "up to date"
    with archive.engine.connect() as connection:
        causes = causes_of_staleness(connection, plan.order) if plan.n_stale else {}
        codes = station_codes(connection, [key.station_id for key in plan.job_ids])
    counts = {"new": plan.n_missing, "no longer ordered": plan.n_unwanted}
    counts |= {f"with changed {cause}": count for cause, count in sorted(causes.items())}
    unit = plan.order.kind.unit_name
    reasons = [f"{counted(count, unit)} {state}" for state, count in counts.items() if count]
    if awaited:
        reasons.append(f"its inputs will change with {awaited}")
    where = ", ".join(codes[:_MAX_STATIONS_NAMED]) + ", ..." * (len(codes) > _MAX_STATIONS_NAMED)
    stopped = len(plan.job_ids) - plan.n_jobs
    return (
        f"{counted(plan.n_jobs, 'job')} due{f' at {where}' if where else ''} "
        f"({'; '.join(reasons) or 'to check its inputs'})"
        + (f", {stopped:,} failed or cancelled" if stopped else "")
    )


def _describe(target: str | None) -> str:
    from rfdb.queue._unavailable import why_unavailable
    from rfdb.queue.kinds import kind_names, load_kind, prerequisites
    from rfdb.queue.requests import _DEFAULT_TIME_LIMIT_S, _TIME_LIMIT, build_requests, recipe_names

    def summary(name: str) -> str:
        if reason := why_unavailable(name):
            return f"Not available: {reason}."
        return (load_kind(name).__doc__ or "").split("\n")[0]

    if target is None:
        kinds = "\n".join(f"  {name:<13} {summary(name)}" for name in kind_names())
        return f"Kinds:\n{kinds}\n\nRecipes: {', '.join(recipe_names())}"
    lines = []
    for request in build_requests(target):
        lines += [f"{request.kind}: {summary(request.kind)}", ""]
        values = request.parameters.model_dump(mode="json")
        for name, field in type(request.parameters).model_fields.items():
            lines.append(
                f"  {name} = {'none' if values[name] is None else json.dumps(values[name])}"
            )
            lines.append(textwrap.indent(textwrap.fill(field.description or "", 90), " " * 6))
        lines += [
            f"  {_TIME_LIMIT} = {_DEFAULT_TIME_LIMIT_S:g}",
            "      A job that runs longer is stopped, and has failed. Results do not depend on it.",
        ]
        if needed := prerequisites(request.kind):
            lines += [
                "",
                f"  It uses {', '.join(needed)}: --set {needed[-1]}.KEY=VALUE changes that.",
            ]
        lines.append("")
    return "\n".join(lines).rstrip()
