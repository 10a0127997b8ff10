"""Listing the files under folders, with their sizes and times. It imports nothing that is slow."""

import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple


class Folder(NamedTuple):
    path: str
    """As it was reached from the path that was given."""
    names: list[str]
    """Of its files."""
    marks: list[str]
    """For each name, its size, time of change and real path, with blanks between; or nothing."""


def path_of(mark: str) -> str:
    return mark.split(" ", 2)[2]


def walk(paths: Iterable[Path], excluded: Path) -> Iterator[Folder]:
    """In a fixed order. A path that is a file, or an unreadable folder, stands for itself."""
    visited = {str(excluded)}
    for path in paths:
        if not path.is_dir():
            yield _alone(path)
            continue
        waiting, unreadable = [(str(path), os.path.realpath(path))], []
        while waiting:
            own, real = waiting.pop()
            if real in visited:
                continue
            try:
                folder, subfolders = _listed(own, real)
            except OSError:
                unreadable.append(Path(own))
                continue
            visited.add(real)
            waiting += sorted(subfolders, reverse=True)
            yield folder
        yield from map(_alone, unreadable)


def _alone(path: Path) -> Folder:
    return Folder(str(path.parent), [path.name], [""])


def _listed(path: str, real: str) -> tuple[Folder, list[tuple[str, str]]]:
    """With the paths and real paths of the folders in it that are not hidden."""
    names, marks, subfolders = [], [], []
    prefix = os.path.join(real, "")  # noqa: PTH118
    # Given a descriptor, the system need not follow the whole path again for each file.
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with os.scandir(descriptor) as entries:
            for entry in entries:
                name = entry.name
                try:
                    own = os.path.realpath(prefix + name) if entry.is_symlink() else prefix + name
                    if entry.is_dir():
                        if not name.startswith("."):
                            subfolders.append((f"{path}/{name}", own))
                        continue
                    status = entry.stat()
                    marks.append(f"{status.st_size} {status.st_mtime_ns} {own}")
                except OSError:  # reading the file will name the fault
                    marks.append("")
                names.append(name)
    finally:
        os.close(descriptor)
    return Folder(path, names, marks), subfolders


def all_folders(paths: Sequence[Path | str], excluded: Path) -> list[Folder]:
    return list(walk(map(Path, paths), excluded))


@contextmanager
def walking_ahead(paths: Sequence[Path], excluded: Path) -> Iterator[Callable[[], list[Folder]]]:
    """A function that gives `all_folders`, which another process has begun to list.

    A large tree takes as long to list as a command takes to start.
    """
    walk_here = partial(all_folders, paths, excluded)
    # A forked process would inherit the locks that other threads hold.
    if threading.active_count() > 1 or not any(map(os.path.isdir, paths)):
        yield walk_here
        return
    reading_end, writing_end = os.pipe()
    if (process_id := os.fork()) == 0:
        try:
            os.close(reading_end)
            with os.fdopen(writing_end, "wb") as pipe:
                pipe.write(pickle.dumps(walk_here()))
        finally:
            os._exit(0)
    os.close(writing_end)

    def folders() -> list[Folder]:
        try:
            listed: list[Folder] = pickle.loads(results.read())
        except (EOFError, pickle.UnpicklingError):  # it has failed or was killed
            return walk_here()
        return listed

    try:
        with os.fdopen(reading_end, "rb") as results:
            yield folders
    finally:
        os.kill(process_id, signal.SIGKILL)
        os.waitpid(process_id, 0)
