"""Keeping the numerical libraries to one thread while any job of this process computes."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from rfdb.numerics import _IMPORTING

_LOCK = threading.Lock()
_LIMITS = ExitStack()
_limited_kinds: set[str] = set()
_n_jobs = 0


@cache
def _thread_pools(kind_name: str) -> ThreadpoolController:
    """By kind, because each may load more numerical libraries."""
    with _IMPORTING:
        # A kind loads it late, and its threads would then have no limit.
        import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def one_thread(kind_name: str) -> Iterator[None]:
    """The limit is the whole process's, so only the last job to end lifts it."""
    global _n_jobs
    with _LOCK:
        if kind_name not in _limited_kinds:
            _LIMITS.enter_context(_thread_pools(kind_name).limit(limits=1))
            _limited_kinds.add(kind_name)
        _n_jobs += 1
    try:
        yield
    finally:
        with _LOCK:
            _n_jobs -= 1
            if not _n_jobs:
                _LIMITS.close()
                _limited_kinds.clear()
