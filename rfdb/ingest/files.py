"""Adding files, folders and downloads to an experiment.

The readers are slow to import, so that is left until there is something to read.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from rfdb._garbage import fewer_collections
from rfdb.archive import Archive
from rfdb.errors import UsageError
from rfdb.ingest._rescan import Rescan
from rfdb.ingest._walking import Folder, all_folders
from rfdb.ingest.options import Options
from rfdb.ingest.report import Report


def ingest(
    archive: Archive,
    paths: Sequence[Path | str],
    experiment: str,
    options: Options | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    reread: bool = False,
    settle_s: float | None = None,
) -> Report:
    """Add files and folders to an experiment, which is created with its first file.

    A file that it holds is not read again while its size and time stay, unless `reread` is set.
    `settle_s` is for watching: newer files are left for later, and unchanged ones stay as they
    are even if they had failed or were forgotten.
    """
    folders = partial(all_folders, paths, archive.folder)
    options = options or Options()
    return _ingest(archive, paths, folders, experiment, options, on_progress, reread, settle_s)


@fewer_collections()
def _ingest(
    archive: Archive,
    paths: Sequence[Path | str],
    folders: Callable[[], list[Folder]],
    experiment: str,
    options: Options,
    on_progress: Callable[[int, int], None],
    reread: bool,
    settle_s: float | None,
) -> Report:
    """`folders` lists what lies in and under `paths`."""
    check_experiment_name(experiment)
    for path in paths:
        if not Path(path).exists():
            raise UsageError(f"{path} does not exist; check the path. Nothing was ingested.")
    rescan = Rescan(archive, experiment, paths, options)
    others = rescan.others(folders(), reread)
    n_unchanged, report = rescan.n_unchanged, Report()
    if n_unchanged:
        on_progress(n_unchanged, n_unchanged + len(others))
    if others:
        from rfdb.ingest._gathering import Gathering

        run = Gathering(archive, experiment, options)
        run.count_votes(rescan.depth_votes())
        for n_done in run.add_paths(others, reread, settle_s):
            on_progress(n_unchanged + n_done, n_unchanged + len(others))
        report = run.finish()
    report.n_known += n_unchanged
    report.vanished = rescan.vanished()
    return report


def ingest_download(archive: Archive, data: bytes, source: str, experiment: str) -> Report:
    """Add what a service has sent. `source` stands in for its path."""
    from rfdb.ingest._gathering import Gathering

    run = Gathering(archive, experiment, Options(keeps_corrections=True), is_download=True)
    run.add_download(data, source)
    return run.finish()


def check_experiment_name(experiment: str) -> None:
    if not experiment.strip() or not experiment.isprintable():
        raise UsageError("An experiment needs a printable name; give one with -e.")
