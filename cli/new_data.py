"""What `ingest` and `fetch` say at their end: what came, and what to do next."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rfdb.output import counted

from .common import command_line, say

if TYPE_CHECKING:
    from rfdb.archive import Archive
    from rfdb.queue.orders import Order

_NOUNS = {
    "stations": "station",
    "events": "event",
    "waveforms": "waveform",
    "receiver functions": "receiver function",
    "velocities": "dispersion value",
    "times": "travel time",
    "correlations": "correlation",
}


def tally(outcomes: Mapping[str, int], noun: str) -> str:
    """Such as '3 files ingested, 1 skipped'. Outcomes that nothing had are left out."""
    counts = [(count, outcome) for outcome, count in outcomes.items() if count]
    return ", ".join(
        f"{count:,} {outcome}" if index else f"{counted(count, noun)} {outcome}"
        for index, (count, outcome) in enumerate(counts)
    )


def added_text(added: Mapping[str, int]) -> str:
    return ", ".join(counted(added[key], noun) for key, noun in _NOUNS.items() if added.get(key))


def say_next_steps(archive: "Archive", experiment: str, has_changed: bool) -> None:
    from rfdb.archive._missing import missing_pieces
    from rfdb.archive.queries import experiment_id
    from rfdb.ingest.advice import _has_orders, fitting_targets

    with archive.engine.connect() as connection:
        own_id = experiment_id(connection, experiment)
        for piece in missing_pieces(connection, own_id):
            say(piece, "yellow")
        steps: dict[tuple[str, ...], str]
        if not _has_orders(connection, own_id):
            targets = fitting_targets(connection, own_id)
            steps = {("run", name): outcome for name, outcome in targets.items()}
        else:
            steps = {("update",): "computes what these data change"} if has_changed else {}
    _say_steps(archive, experiment, "Next:", steps)


def _say_why_idle(archive: "Archive", orders: Sequence["Order"]) -> None:
    """For orders of one experiment that found nothing to work on."""
    from rfdb import _families
    from rfdb.ingest.advice import fitting_targets
    from rfdb.queue.kinds import prerequisites
    from rfdb.queue.summary import holdings

    for order in orders:
        method = _families.methods().get(order.kind_name)
        needs = f" It needs {method.works_on}." if method else ""
        say(f"{order.experiment} {order.title}: there is nothing to work on.{needs}", "yellow")
    experiment, kinds = orders[0].experiment, {order.kind_name for order in orders}
    kinds |= {own for kind in kinds for own in prerequisites(kind)}
    with archive.engine.connect() as connection:
        say(f"{experiment} holds {holdings(connection, orders[0].experiment_id)}.")
        targets = fitting_targets(connection, orders[0].experiment_id)
    steps: dict[tuple[str, ...], str] = {
        ("run", name): outcome for name, outcome in targets.items() if name not in kinds
    }
    steps["ingest", "PATH"] = "adds what it needs; the order stands, so `update` then computes it"
    _say_steps(archive, experiment, "Instead:", steps)


def _say_steps(
    archive: "Archive", experiment: str, heading: str, steps: Mapping[tuple[str, ...], str]
) -> None:
    lines = [
        f"  {command_line(archive, *words, '-e', experiment)}  # {outcome}"
        for words, outcome in steps.items()
    ]
    if lines:
        say("\n".join([heading, *lines]))
