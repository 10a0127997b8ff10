"""Where compiled kernels are kept between processes, and when they are out of date."""

import hashlib
import os
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

from rfdb.numerics import _Kernel

_CHANGING_THE_FOLDER = threading.Lock()


def keep_on_disk(dispatcher: Any, compiler_files: Sequence[str]) -> None:
    """Where no folder will do, each process compiles the kernel for itself."""
    if not _enable_caching(dispatcher):
        return
    # Numba looks only at the kernel's own file. After an upgrade, it would go on running the old
    # code of kernels in other files, and their old constants.
    digest = hashlib.sha256()
    for part in (*map(_digest_of_file, compiler_files), *_compiled_into(dispatcher.py_func, set())):
        digest.update(part)
    index = dispatcher._cache._cache_file
    index._source_stamp = digest.digest()
    try:
        index._load_index()
    except Exception:  # it is damaged, or an earlier version's names a class that has moved
        index.flush()


def _enable_caching(dispatcher: Any) -> bool:
    """Numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache, and then raises."""
    with _CHANGING_THE_FOLDER:
        with suppress(RuntimeError):
            dispatcher.enable_caching()
            return True
        chosen = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(_private_temporary_folder())
            dispatcher.enable_caching()
        except (OSError, RuntimeError):
            return False
        finally:
            numba.config.CACHE_DIR = chosen
        return True


def _private_temporary_folder() -> Path:
    """The cache holds code that is run, so no other user may be able to write or replace it."""
    user = os.geteuid()
    folder = Path(tempfile.gettempdir()).resolve() / f"rfdb-kernels-{user}"
    for parent in folder.parents:
        status = parent.stat()
        is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if status.st_uid not in (0, user) or (is_shared and not status.st_mode & stat.S_ISVTX):
            raise PermissionError(f"other users can replace what is in {parent}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != user or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def _compiled_into(function: Callable[..., Any], seen: set[object]) -> Iterator[bytes]:
    """The source of a kernel and of those that it calls, and the constants that they read."""
    seen.add(function)
    yield _digest_of_file(function.__code__.co_filename)
    names = sorted(_names_in(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += [vars(module).get(name) for name in names]
    for value in values:
        if isinstance(value, _Kernel):
            if value.py_func not in seen:
                yield from _compiled_into(value.py_func, seen)
        else:
            yield from _bytes_of_constant(value)


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(own) for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*inner)


def _bytes_of_constant(value: object) -> Iterator[bytes]:
    if isinstance(value, tuple):
        for item in value:
            yield from _bytes_of_constant(item)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | np.generic):
        yield f"{value!r};".encode()
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", ())).encode()


@cache
def _digest_of_file(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
