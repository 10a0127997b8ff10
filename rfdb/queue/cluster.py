"""The Dask cluster: a local one that starts when the first job is ready, or an outside one."""

import logging
import os
import tempfile
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from rfdb.archive import Archive
from rfdb.archive.database import URL_VARIABLE
from rfdb.errors import RfdbError

if TYPE_CHECKING:
    from distributed import Client

_MAX_DEFAULT_WORKERS = 16


class Cluster:
    def __init__(
        self, archive: Archive, n_workers: int | None = None, scheduler: str | None = None
    ) -> None:
        self._archive = archive
        self._n_workers = n_workers or min(usable_cores(), _MAX_DEFAULT_WORKERS)
        self._scheduler = scheduler
        self._client: Client | None = None
        self._resources = ExitStack()

    def client(self) -> "Client":
        if self._client is None:
            from distributed import Client

            if self._scheduler:
                _check_certificates(self._scheduler)
            try:
                client = Client(self._scheduler or self._start(), timeout=20, set_as_default=False)
            except (OSError, ValueError) as error:
                raise RfdbError(
                    f"Cannot reach the Dask scheduler ({error}). Check --scheduler, or leave it "
                    "out to compute here. The jobs stay queued for `rfdb update`."
                ) from error
            self._client = self._resources.enter_context(client)
        return self._client

    def n_threads(self) -> int:
        return sum(self.client().nthreads().values()) if self._scheduler else self._n_workers

    def _start(self) -> Any:
        import dask
        from distributed import LocalCluster

        settings = {
            # Forking a process that holds database connections would share their sockets.
            "distributed.worker.multiprocessing-method": "spawn",
            # The scheduler would serve web pages even with its dashboard off.
            "distributed.scheduler.http.routes": [],
            # A site's settings for its cluster have no certificates for this one.
            "distributed.comm.require-encryption": False,
            "distributed.comm.default-scheme": "tcp",
        }
        self._resources.enter_context(dask.config.set(settings))
        scratch = tempfile.TemporaryDirectory(prefix="rfdb-dask-", ignore_cleanup_errors=True)
        cluster = LocalCluster(
            n_workers=self._n_workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            # Tasks return nothing, so there is nothing for Dask to spill or pause for.
            memory_limit=0,
            local_directory=self._resources.enter_context(scratch),
            env={URL_VARIABLE: self._archive.outside_url or "", "NUMBA_NUM_THREADS": "1"},
        )
        return self._resources.enter_context(cluster)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._client = None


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
