"""The Dask cluster: a local one that starts when the first job is ready, or an outside one."""

import logging
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from rfdb.archive import Archive
from rfdb.archive.database import URL_VARIABLE
from rfdb.errors import RfdbError, SetUpError

if TYPE_CHECKING:
    from distributed import Client, Future

_MAX_DEFAULT_WORKERS = 16
_MAX_STARTS = 3
_START_PATIENCE_S, _SCHEDULER_PATIENCE_S, _CLOSE_PATIENCE_S, _REPAIR_S = 120.0, 120.0, 10.0, 5.0
_WHEN_WORKERS_FAIL = (
    "See that the host has memory to spare, and that a script calls rfdb under "
    '`if __name__ == "__main__":`. The jobs stay queued.'
)


class Cluster:
    def __init__(
        self, archive: Archive, n_workers: int | None = None, scheduler: str | None = None
    ) -> None:
        self._archive = archive
        self._n_workers = n_workers or min(usable_cores(), _MAX_DEFAULT_WORKERS)
        self._scheduler = scheduler
        self._spares_small_runs = not (n_workers or scheduler)
        self._client: Client | None = None
        self._local: Any = None
        self._lacks_workers_since: float | None = None
        self._next_repair = 0.0
        self._resources = ExitStack()

    def client(self) -> "Client":
        if self._client is None:
            from distributed import Client

            if self._scheduler:
                _check_certificates(self._scheduler)
            try:
                client = Client(self._scheduler or self._start(), timeout=20, set_as_default=False)
            except (OSError, ValueError) as error:
                self.__exit__()
                raise SetUpError(
                    f"Cannot reach the Dask scheduler ({error}). Check --scheduler, or leave it "
                    "out to compute here. The jobs stay queued for `rfdb update`."
                ) from error
            self._client = client
            self._resources.callback(_close_client, client)
        return self._client

    def n_threads(self) -> int:
        """Of the workers that are alive now."""
        return sum(self._threads_by_worker())

    def _threads_by_worker(self) -> list[int]:
        client: Any = self.client()
        if self._local is not None:
            return [1] * len(self._local.scheduler.workers)
        with self._asking():
            threads = client.sync(client.scheduler.ncores, callback_timeout=_SCHEDULER_PATIENCE_S)
        return list(threads.values())

    @property
    def _leaves_small_runs_to_caller(self) -> bool:
        """Workers that were asked for, or that already run, get every job."""
        return self._spares_small_runs and self._client is None

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Around a call to the scheduler."""
        try:
            yield
        except Exception as error:
            is_connected = self._client is not None and self._client.status == "running"
            if is_connected and not isinstance(error, OSError | CancelledError):
                raise
            self.__exit__()
            raise SetUpError(
                "The Dask scheduler has stopped, or does not answer. Start it again, or leave out "
                "--scheduler to compute here. The jobs stay queued for `rfdb update`."
            ) from error

    def _replace_lost_workers(self) -> None:
        """Dask gives up on a local worker that is slow to come back, or that dies as it starts."""
        local, now = self._local, time.monotonic()
        if local is None:
            return
        if local.scheduler.workers:
            self._lacks_workers_since = None
        elif self._lacks_workers_since is None:
            self._lacks_workers_since = now
        elif now - self._lacks_workers_since > 2 * _START_PATIENCE_S:
            self.__exit__()
            raise SetUpError(f"No local worker starts. {_WHEN_WORKERS_FAIL}")
        if len(local.scheduler.workers) < self._n_workers and now > self._next_repair:
            self._next_repair = now + _REPAIR_S
            for name, nanny in list(local.workers.items()):
                if nanny.status.name in ("closed", "failed"):
                    local.workers.pop(name, None)
            local.scale(self._n_workers)

    def _stop(self, future: "Future[None]", is_running: bool) -> None:
        """Cancel a task. Only the end of its worker's process stops one that is running."""
        client: Any = self.client()
        with self._asking():
            tasks = client.sync(client.scheduler.processing, callback_timeout=_SCHEDULER_PATIENCE_S)
            addresses = [own for own, keys in tasks.items() if is_running and future.key in keys]
            future.cancel()
            if self._local is not None:
                _kill([n for n in self._local.workers.values() if n.worker_address in addresses])
            elif addresses:
                try:
                    client.restart_workers(addresses, timeout=10, raise_for_error=False)
                except ValueError:  # it has no nanny
                    client.retire_workers(addresses, close_workers=True)

    def _another(self, n_busy: int) -> "Cluster":
        """One like this, for the cores that these many jobs leave."""
        return Cluster(self._archive, max(self._n_workers - n_busy, 1), self._scheduler)

    def _start(self) -> Any:
        import dask
        from distributed import LocalCluster

        settings: dict[str, object] = {
            # Forking a process that holds database connections would share their sockets.
            "distributed.worker.multiprocessing-method": "spawn",
            # The scheduler would serve web pages even with its dashboard off.
            "distributed.scheduler.http.routes": [],
            # Dask's low threshold makes each large array cost fresh pages from the system.
            "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
            # A site's settings for its cluster have no certificates for this one.
            "distributed.comm.require-encryption": False,
            "distributed.comm.default-scheme": "tcp",
        }
        self._resources.enter_context(dask.config.set(settings))
        scratch = tempfile.TemporaryDirectory(prefix="rfdb-dask-", ignore_cleanup_errors=True)
        start = partial(
            LocalCluster,
            n_workers=self._n_workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            # Tasks return nothing, so there is nothing for Dask to spill or pause for.
            memory_limit=0,
            death_timeout=_START_PATIENCE_S,
            local_directory=self._resources.enter_context(scratch),
            env={URL_VARIABLE: self._archive.outside_url or "", "NUMBA_NUM_THREADS": "1"},
        )
        for n_left in reversed(range(_MAX_STARTS)):
            try:
                self._local = start()
                break
            except (RuntimeError, TimeoutError) as error:
                # A script that lacks its guard fails in each worker, and again each time.
                if not n_left or multiprocessing.current_process().name != "MainProcess":
                    raise SetUpError(
                        f"The local workers do not start ({error}). {_WHEN_WORKERS_FAIL}"
                    ) from error
        self._resources.callback(_close_local, self._local)
        self._lacks_workers_since = None
        return self._local

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._client = self._local = None


def _kill(nannies: Iterable[Any]) -> None:
    for nanny in nannies:
        if nanny.is_alive():
            with suppress(ProcessLookupError, TypeError):
                os.kill(nanny.pid, signal.SIGKILL)


def _close_client(client: "Client") -> None:
    with suppress(OSError):
        client.close(timeout=_CLOSE_PATIENCE_S)


def _close_local(cluster: Any) -> None:
    """Dask would wait for ever for a worker that has been stopped as it was starting."""
    timer = threading.Timer(_CLOSE_PATIENCE_S, lambda: _kill(list(cluster._created)))
    timer.start()
    try:
        with suppress(Exception):
            cluster.close(timeout=3 * _CLOSE_PATIENCE_S)
    finally:
        timer.cancel()
        _kill(list(cluster._created))


def _check_certificates(address: str) -> None:
    """Dask's client would fail on these too, but slowly and with a traceback."""
    from distributed import Security

    try:
        security = Security()
        has_certificates = security.get_connection_args("client")["ssl_context"] is not None
    except (OSError, ValueError) as error:
        raise RfdbError(f"Dask's TLS files cannot be used ({error}). Check DASK_CONFIG.") from None
    if address.startswith("tls://") and not has_certificates:
        raise RfdbError("That scheduler needs TLS. Set DASK_CONFIG to the cluster's dask.yaml.")
    if address.startswith("tcp://") and security.require_encryption:
        raise RfdbError("Dask's settings require TLS, so --scheduler must start with tls://.")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
