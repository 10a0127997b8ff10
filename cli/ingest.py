"""rfdb ingest, rfdb forget"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rfdb.output import counted

from .common import (
    Experiment,
    command_line,
    open_archive,
    parse_periods,
    progress_bar,
    say,
    say_notes,
)
from .new_data import added_text, say_next_steps, tally

if TYPE_CHECKING:
    from rfdb.archive import Archive
    from rfdb.ingest import Options, Report
    from rfdb.ingest._walking import Folder

_MAX_FILES_NAMED = 20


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
            metavar="NAME",
            help="For unlabelled receiver functions: rf, seispy, cps, ears, gc-srf, zhu, funclab, "
            "pyglimer. Or raw, for recordings that look like them; or correlation, for noise.",
        ),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="CODE", help="STA or NET.STA, for files that name none.")
    ] = None,
    gauss: Annotated[
        float | None,
        typer.Option(
            metavar="A",
            help="For receiver functions that hold none or a wrong one; 4.443 × rf's gauss.",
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
    """Add waveforms, receiver functions, metadata and tables to an experiment.

    Waveforms may be miniSEED, SAC, SEED, rf's HDF5 or another format that ObsPy reads, and
    metadata StationXML or QuakeML. Tables may list stations, events, dispersion or travel
    times. Files may be packed.
    """
    from rfdb._archive_folder import archive_folder
    from rfdb.ingest._walking import walking_ahead

    folders = context.with_resource(walking_ahead(paths, archive_folder(context.obj.archive)))

    from rfdb.ingest import Options
    from rfdb.ingest.renaming import Rename

    unit: Any = depth_unit and depth_unit.lower()
    options = Options(
        in_place=in_place,
        dialect=dialect and dialect.lower(),
        station=station,
        gauss_a=gauss,
        depth_unit=unit,
        periods_s=parse_periods(periods) if periods else None,
        renames=tuple(map(Rename.parse, rename)) if rename else None,
    )
    archive = open_archive(context)
    report = _ingest(archive, paths, folders, experiment, options, reread)
    given = {"--dialect": dialect, "--station": station, "--gauss": gauss, "--periods": periods}
    pairs = [*given.items(), ("--depth-unit", unit), *(("--rename", r) for r in rename or ())]
    flags = [str(word) for pair in pairs if pair[1] for word in pair] + ["--in-place"] * in_place
    for line in _commands_for_skipped(archive, experiment, report, flags):
        say(line, "yellow")
    if report.has_usable_files:
        say_next_steps(archive, experiment, has_changed=report.n_ingested > 0)
    if report.failed or not report.has_usable_files:
        raise typer.Exit(1)


def forget(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Files and folders, as they were ingested."),
    ],
    experiment: Experiment,
) -> None:
    """Take files out of an experiment, with all that they said. The store keeps its copies."""
    from rfdb.ingest.corrections import _forget

    n_files, notes = _forget(open_archive(context), paths, experiment)
    say_notes(notes)
    say(f"{experiment} no longer uses {counted(n_files, 'file')}. Now run `rfdb update`.")


def ingest_and_report(
    archive: "Archive", paths: Sequence[Path], experiment: str, options: "Options"
) -> bool:
    """Returns whether all went well."""
    from rfdb.ingest._walking import all_folders

    folders = partial(all_folders, paths, archive.folder)
    report = _ingest(archive, paths, folders, experiment, options, reread=False)
    return report.has_usable_files and not report.failed


def _ingest(
    archive: "Archive",
    paths: Sequence[Path],
    folders: "Callable[[], list[Folder]]",
    experiment: str,
    options: "Options",
    reread: bool,
) -> "Report":
    from rfdb.ingest import files

    with _progress_if_reading() as advance:
        report = files._ingest(archive, paths, folders, experiment, options, advance, reread, None)
    say_notes(report.notes)
    say_notes([f"{path} was indexed in place and has vanished" for path in report.vanished])
    _say_by_reason("Skipped", report.skipped, None)
    _say_by_reason("Failed", report.failed, "red")
    outcomes = {
        "ingested": report.n_ingested,
        "already there": report.n_known,
        "skipped": len(report.skipped),
        "failed": len(report.failed),
    }
    if not any(outcomes.values()):
        say(f"There are no files in {', '.join(map(str, paths))}; check the path.", "red")
        return report
    say(f"{experiment}: {tally(outcomes, 'file')}.")
    if added := added_text(report.added):
        say(f"Added {added}.")
    if not (report.has_usable_files or report.needing or report.failed):
        say("Nothing could be used. `rfdb ingest --help` lists the formats.", "red")
    return report


@contextmanager
def _progress_if_reading() -> Iterator[Callable[[int, int], None]]:
    """The bar is slow to import, and of no use if all files are done at once."""
    with ExitStack() as stack:
        bars: list[Callable[[int, int], None]] = []

        def advance(done: int, total: int) -> None:
            if not bars and done < total:
                bars.append(stack.enter_context(progress_bar("files")))
            for bar in bars:
                bar(done, total)

        yield advance


def _say_by_reason(verb: str, files: Sequence[tuple[Path, str]], colour: str | None) -> None:
    by_reason = defaultdict(list)
    for path, reason in files:
        by_reason[reason].append(str(path))
    for reason, names in by_reason.items():
        if len(names) == 1:
            say(f"{verb} {names[0]}: {reason}.", colour)
            continue
        lines = [f"{verb} {len(names):,} files: {reason}.", *names[:_MAX_FILES_NAMED]]
        if len(names) > _MAX_FILES_NAMED:
            lines.append(f"... and {len(names) - _MAX_FILES_NAMED:,} more")
        say("\n  ".join(lines), colour)


def _commands_for_skipped(
    archive: "Archive", experiment: str, report: "Report", flags: list[str]
) -> Iterator[str]:
    """For the files that lack an option. `flags` are the options that were given."""
    from rfdb.ingest.advice import only_station

    for option, paths in report.needing.items():
        # One inside an archive is named as if that were a folder.
        files = list(dict.fromkeys(next(p for p in (f, *f.parents) if p.is_file()) for f in paths))
        if option == "--periods":
            purpose, value, files = "To add it, give its periods in s", "FIRST:LAST:STEP", files[:1]
        elif station := only_station(archive, experiment):
            purpose, value = f"If that dispersion is of {station}", station
        else:
            purpose, value, files = "To add a curve, name its station", "CODE", files[:1]
        words = ("ingest", *map(str, files), "-e", experiment, *flags, option, value)
        yield f"{purpose}:\n  {command_line(archive, *words)}"
