"""Computing a small run in this process, which is quicker than starting workers for it."""

import threading
from collections.abc import Callable, Sequence

from rfdb._garbage import fewer_collections
from rfdb.queue.planner import Plan

# Rough times of the quick kinds. They need only tell seconds from minutes.
_JOB_S, _UNIT_S = 0.02, 0.002
_SMALL_RUN_S = 12.0
PATIENCE_S = 2 * _SMALL_RUN_S
"""A run that has proved to take longer goes on with workers."""
N_THREADS = 2
"""One computes while the other waits for the database."""


def is_small(plans: Sequence[Plan]) -> bool:
    estimate_s = sum(p.n_jobs * _JOB_S + (p.n_missing + p.n_stale) * _UNIT_S for p in plans)
    return estimate_s < _SMALL_RUN_S and all(p.order.kind._is_quick for p in plans)


class TaskHere:
    """A task in a thread, with what the dispatcher uses of a Dask future.

    The thread is a daemon, so that one which is stuck on a lost disk does not keep the process.
    """

    def __init__(self, function: Callable[[], None], on_end: Callable[["TaskHere"], None]) -> None:
        self.status = "pending"
        self._error: BaseException | None = None
        threading.Thread(target=self._run, args=(function, on_end), daemon=True).start()

    def _run(self, function: Callable[[], None], on_end: Callable[["TaskHere"], None]) -> None:
        try:
            with fewer_collections():
                function()
            self.status = "finished"
        except BaseException as error:
            self._error, self.status = error, "error"
        on_end(self)

    def done(self) -> bool:
        return self.status != "pending"

    def exception(self) -> BaseException | None:
        return self._error
