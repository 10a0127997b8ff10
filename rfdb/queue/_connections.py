"""Keeping the workers' connections to the database few, however many workers there are."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import sqlalchemy as sa

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.errors import DatabaseUnreachableError, SetUpError

PER_PROCESS = 2
_FOR_ALL_WORKERS = 32
_PATIENCE_S = 30.0
_LINGER_S = 2.0
# The lowest of the server's, the database's and the role's limits. Superusers have only the first.
_LIMIT = """
    SELECT least(current_setting('max_connections')::int,
                 CASE WHEN NOT rolsuper THEN nullif(rolconnlimit, -1) END,
                 CASE WHEN NOT rolsuper THEN nullif(datconnlimit, -1) END) AS n
    FROM pg_roles, pg_database WHERE (rolname, datname) = (session_user, current_database())"""

Connect = Callable[[], AbstractContextManager[sa.Connection]]

_Opened = TypeVar("_Opened")


def workers_share(archive: Archive) -> int:
    """How many connections all the workers together may hold. The rest are left for users."""
    with archive.engine.connect() as connection:
        (limit,) = fetch(connection, _LIMIT)
    if limit.n == 1:
        raise SetUpError(
            "The database admits only one connection of this role, which leaves none for the "
            "workers. Have its CONNECTION LIMIT raised to 5 or more. The jobs stay queued."
        )
    return int(min(limit.n // 2, _FOR_ALL_WORKERS))


def patiently(connect: Callable[[], _Opened]) -> _Opened:
    """Other programs may hold all the connections that the server admits."""
    give_up_at = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return connect()
        except DatabaseUnreachableError:
            if time.monotonic() > give_up_at:
                raise
            time.sleep(random.uniform(0.05, 1.0))


class WorkersArchive:
    """An archive in a worker's process, whose threads take turns with a few connections."""

    def __init__(self, folder: str) -> None:
        self.archive = Archive(folder, upgrade=False)
        self._own_turns = threading.Semaphore(PER_PROCESS)
        self._lock = threading.Lock()
        self._n_users = 0
        self._closing: threading.Timer | None = None

    @contextmanager
    def connected(self, n_shared: int | None) -> Iterator[sa.Connection]:
        """Where all the workers share `n_shared` connections, each is closed after its turn."""
        with (
            self._in_use(),
            self._own_turns,
            _shared_turns(n_shared) if n_shared else nullcontext(),
            patiently(self.archive.engine.connect) as connection,
        ):
            try:
                yield connection
            finally:
                if n_shared:
                    connection.invalidate()

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        """A worker that has nothing to do soon holds no connection."""
        with self._lock:
            self._n_users += 1
            if self._closing:
                self._closing.cancel()
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    self._closing = threading.Timer(_LINGER_S, self._close_if_idle)
                    self._closing.daemon = True
                    self._closing.start()

    def _close_if_idle(self) -> None:
        with self._lock:
            if not self._n_users:
                self.archive.close()


def _shared_turns(n_leases: int) -> AbstractContextManager[object]:
    from distributed import get_worker

    return _semaphore(get_worker().id, n_leases)


@cache
def _semaphore(worker_id: str, n_leases: int) -> AbstractContextManager[object]:
    """The scheduler keeps the count. The object belongs to the worker that made it."""
    from distributed import Semaphore

    return Semaphore(n_leases, f"rfdb-connections-{n_leases}")


@cache
def workers_archive(folder: str) -> WorkersArchive:
    return WorkersArchive(folder)
