"""rfdb ingest, rfdb forget"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import Experiment, counted, open_archive, parse_periods, progress_bar, say, say_notes

if TYPE_CHECKING:
    from rfdb.archive import Archive
    from rfdb.ingest import Options


def ingest(
    context: typer.Context,
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files and folders.")],
    experiment: Experiment,
    in_place: Annotated[
        bool, typer.Option("--in-place", help="Index the files where they lie, without a copy.")
    ] = False,
    dialect: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For unlabelled receiver functions: rf, seispy, cps, ears, gc-srf."
        ),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="CODE", help="STA or NET.STA, for files that name none.")
    ] = None,
    gauss: Annotated[
        float | None,
        typer.Option(
            metavar="A", help="For receiver functions that hold none; 4.443 × rf's gauss."
        ),
    ] = None,
    depth_unit: Annotated[
        str | None, typer.Option(metavar="km|m", help="The unit of SAC's evdp. Default: inferred.")
    ] = None,
    periods: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Of a DSurfTomo file: 5,6,8 or FIRST:LAST:STEP."),
    ] = None,
    rename: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART:OLD=NEW",
            help="Mend a code in data files: network:XX=QB, channel:SH?=BH?.",
        ),
    ] = None,
    reread: Annotated[
        bool, typer.Option("--reread", help="Read files even if their size and time are unchanged.")
    ] = False,
) -> None:
    """Add miniSEED, SAC, StationXML, QuakeML and tables to an experiment."""
    from rfdb.ingest import Options
    from rfdb.ingest.renaming import Rename

    unit: Any = depth_unit
    options = Options(
        in_place,
        dialect and dialect.lower(),
        station,
        gauss,
        unit,
        parse_periods(periods) if periods else None,
        tuple(map(Rename.parse, rename)) if rename else None,
    )
    if not ingest_and_report(open_archive(context), paths, experiment, options, reread):
        raise typer.Exit(1)


def forget(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Files and folders, as they were ingested."),
    ],
    experiment: Experiment,
) -> None:
    """Take data files out of an experiment. The store keeps its copies."""
    from rfdb.ingest import forget

    n_files = forget(open_archive(context), paths, experiment)
    say(f"{experiment} no longer uses {counted(n_files, 'file')}. Now run `rfdb update`.")


def ingest_and_report(
    archive: "Archive",
    paths: Sequence[Path],
    experiment: str,
    options: "Options",
    reread: bool = False,
) -> bool:
    """Returns whether all went well."""
    from rfdb.archive.queries import experiment_id
    from rfdb.ingest import ingest
    from rfdb.queue.summary import missing_pieces

    with progress_bar("files") as advance:
        report = ingest(archive, paths, experiment, options, advance, reread=reread)
    say_notes(report.notes)
    say_notes([f"{path} was indexed in place and has vanished" for path in report.vanished])
    for path, reason in report.skipped:
        say(f"Skipped {path}: {reason}.")
    for path, reason in report.failed:
        say(f"Failed {path}: {reason}.", "red")
    added = ", ".join(
        counted(report.added[f"{noun}s"], noun)
        for noun in ("station", "event", "waveform", "receiver function")
    )
    for key, noun in (("velocities", "dispersion value"), ("times", "travel time")):
        added += f", {counted(report.added[key], noun)}" * bool(report.added[key])
    say(
        f"{experiment}: {counted(report.n_ingested, 'file')} ingested, {report.n_known:,} already "
        f"there, {len(report.skipped):,} skipped, {len(report.failed):,} failed.\nAdded {added}."
    )
    if not (report.n_ingested or report.n_known):
        say("Nothing could be used. The reasons are above.", "red")
        return False
    with archive.engine.connect() as connection:
        for piece in missing_pieces(connection, experiment_id(connection, experiment)):
            say(piece, "yellow")
    return not report.failed
