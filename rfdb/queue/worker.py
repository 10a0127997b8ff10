"""Running jobs: read in one snapshot, compute with no transaction open, commit in one go.

Short jobs of one order come in batches, which share those two transactions.
"""

import os
import socket
import threading
import time
import traceback
from collections.abc import Sequence
from functools import partial
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

from rfdb.archive import Archive
from rfdb.archive.database import URL_VARIABLE
from rfdb.archive.failures import explain, full_disk, is_lost_connection
from rfdb.errors import DatabaseUnreachableError, Rejected, RfdbError, SetUpError
from rfdb.queue import claims
from rfdb.queue._connections import Connect, patiently, workers_archive
from rfdb.queue._thread_limit import one_thread
from rfdb.queue._work import Work, commit, find_work
from rfdb.queue.claims import Claim
from rfdb.queue.kinds import Loaded, Outcome
from rfdb.queue.orders import Order
from rfdb.queue.spreading import spread
from rfdb.redaction import redacted
from rfdb.version import code_version

# A job with more units than this shares them out among the workers, in pieces.
_MAX_UNSPLIT_UNITS, _UNITS_PER_PIECE = 1000, 250
_PREPARING = threading.Lock()


def run_task(folder: str, outside_database: bool, held: Claim, code: str | None = None) -> None:
    """Run one job on a Dask worker, which finds an outside database in its own environment."""
    _run_on_worker([held], folder, outside_database, code)


def _run_on_worker(
    batch: Sequence[Claim],
    folder: str,
    outside_database: bool,
    code: str | None,
    allowed_s: float = inf,
    n_shared_connections: int | None = None,
) -> None:
    """What Dask runs."""
    # What these two find is cached, and a worker's threads would otherwise all look at once.
    with _PREPARING:
        _check_set_up(folder, outside_database, code)
        own = workers_archive(folder)
    batch = [Claim(*held) for held in batch]
    _run_batch(own.archive, partial(own.connected, n_shared_connections), batch, allowed_s)


def _check_set_up(folder: str, outside_database: bool, code: str | None) -> None:
    if code not in (None, code_version()):
        raise SetUpError(
            f"A worker on {socket.gethostname()} runs rfdb {code_version()}, and this command "
            f"{code}. Install the same rfdb and the same plug-ins on both, "
            "and restart the workers and `rfdb serve`."
        )
    if outside_database != bool(os.environ.get(URL_VARIABLE)):
        raise SetUpError(f"Set {URL_VARIABLE} on the workers as it is set for rfdb itself.")
    if not (Path(folder) / "store").is_dir():
        raise SetUpError(f"The workers cannot see the archive at {folder}; mount it there.")


def run_job(archive: Archive, held: Claim) -> None:
    """Complete a claimed job, or record why it failed. A fault of the set-up is raised instead."""
    _run_here(archive, [held])


def _run_here(archive: Archive, batch: Sequence[Claim], allowed_s: float = inf) -> None:
    _run_batch(archive, partial(patiently, archive.engine.connect), batch, allowed_s)


def _run_batch(
    archive: Archive, connect: Connect, batch: Sequence[Claim], allowed_s: float
) -> None:
    try:
        _complete(archive, connect, batch, allowed_s)
        return
    except Exception as error:
        if full := full_disk(error, archive.folder):
            raise full from None
        if is_lost_connection(error):
            raise DatabaseUnreachableError(explain(error)) from None
        if len(batch) == 1:
            _record_failure(connect, batch[0], error)
            return
    # Each is run again alone, so that only the one at fault fails.
    for held in batch:
        _run_batch(archive, connect, [held], allowed_s)


def _complete(archive: Archive, connect: Connect, batch: Sequence[Claim], allowed_s: float) -> None:
    """Jobs that have not begun within the time allowed are handed back for other workers."""
    with connect() as connection:
        stop_at = time.monotonic() + allowed_s
        works = find_work(connection, archive.store, batch, stop_at)
    outcomes: dict[Claim, list[Outcome]] = {}
    for held, work in works.items():
        if outcomes and time.monotonic() > stop_at:
            break
        outcomes[held] = _outcomes_of(work)
    if not outcomes:
        return
    with connect() as connection, connection.begin():
        done = sorted(claims._finish_all(connection, outcomes))
        if left := [held for held in batch if held not in outcomes]:
            claims.release(connection, left)
        commit(connection, {held: (works[held], outcomes[held]) for held in done})


def record_failure(archive: Archive, held: Claim, error: BaseException) -> None:
    _record_failure(partial(patiently, archive.engine.connect), held, error)


def _record_failure(connect: Connect, held: Claim, error: BaseException) -> None:
    message = str(error) if isinstance(error, RfdbError) else f"{type(error).__name__}: {error}"
    trace = "".join(traceback.format_exception(error))
    with connect() as connection, connection.begin():
        claims.fail(connection, held, redacted(message)[:2000], redacted(trace))


def _outcomes_of(work: Work) -> list[Outcome]:
    inputs = [loaded for _, loaded in work.to_compute]
    if len(inputs) <= _MAX_UNSPLIT_UNITS:
        return _compute_all(work.order, inputs)
    starts = range(0, len(inputs), _UNITS_PER_PIECE)
    pieces = [inputs[start : start + _UNITS_PER_PIECE] for start in starts]
    return list(chain.from_iterable(spread(partial(_compute_all, work.order), pieces)))


def _compute_all(order: Order, inputs: Sequence[Loaded[Any]]) -> list[Outcome]:
    with one_thread(order.kind_name):
        return [_compute(order, loaded) for loaded in inputs]


def _compute(order: Order, loaded: Loaded[Any]) -> Outcome:
    if isinstance(loaded.inputs, Rejected):
        return Outcome(rejection=loaded.inputs)
    try:
        return order.kind.compute(order.parameters, loaded.inputs)
    except Rejected as rejection:
        # Its traceback would keep the record's samples alive until the job ends.
        return Outcome(rejection=rejection.with_traceback(None))
