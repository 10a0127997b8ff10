"""An archive from Python: tables as pandas, traces as ObsPy, grids as xarray."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any, Self

import obspy
import pandas as pd
import xarray as xr

from rfdb.archive import Archive, queries
from rfdb.archive.queries import Selection
from rfdb.archive.waveforms import read_waveforms
from rfdb.errors import RfdbError
from rfdb.export import export
from rfdb.ingest import Options, Report, ingest
from rfdb.queue import dispatch
from rfdb.queue.cluster import Cluster
from rfdb.queue.kinds import kind_names
from rfdb.queue.orders import order_ids_of, record_orders
from rfdb.queue.outdated import outdated
from rfdb.queue.requests import build_requests

Stations = str | Sequence[str]


class Session:
    """The folder defaults as on the command line. `scheduler` names an outside Dask cluster."""

    def __init__(
        self,
        folder: Path | str | None = None,
        *,
        n_workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.archive = Archive(folder)
        self._cluster = Cluster(self.archive, n_workers, scheduler)

    def ingest(
        self, paths: Path | str | Sequence[Path | str], experiment: str, **options: Any
    ) -> Report:
        """`options` are those of `rfdb.ingest.Options`. Look at the report's `failed`."""
        listed = [paths] if isinstance(paths, Path | str) else paths
        return ingest(self.archive, listed, experiment, Options(**options))

    def run(
        self,
        target: str,
        experiment: str,
        *,
        label: str = "default",
        stations: Stations = (),
        detach: bool = False,
        **parameters: Any,
    ) -> int:
        """As `rfdb run`; a prerequisite's parameters are a dict under its name. Counts the jobs."""
        values = {
            k.replace("_", "-")
            if k.replace("_", "-") in kind_names() and isinstance(v, dict)
            else k: v
            for k, v in parameters.items()
        }
        requests = build_requests(target, values=values)
        with self.archive.engine.begin() as connection:
            order_ids = record_orders(
                connection, experiment, requests, label, _listed(stations)
            ).order_ids
        if detach:
            return sum(
                plan.n_jobs for plan in dispatch.queue_jobs(self.archive, order_ids, revive=True)
            )
        return self._work_off(order_ids, revive=True)

    def update(self, experiment: str | None = None) -> int:
        with self.archive.engine.connect() as connection:
            order_ids = order_ids_of(connection, experiment)
        return self._work_off(order_ids, revive=False)

    def sql(self, query: str) -> pd.DataFrame:
        """One statement that reads."""
        with (
            self.archive.engine.connect() as connection,
            queries.read_only(connection, query) as table,
        ):
            return pd.DataFrame.from_records(table.rows, columns=table.columns, coerce_float=True)

    def table(
        self,
        what: str,
        experiment: str | None = None,
        *,
        label: str | None = None,
        stations: Stations = (),
        **equal: Any,
    ) -> pd.DataFrame:
        """The rows of a view, or of a kind, whose columns have the given values."""
        with self.archive.engine.connect() as connection:
            query = queries.select_from_view(
                connection, what, _selection(experiment, label, stations, equal)
            )
        self._warn_if_outdated(what, experiment, label)
        return self.sql(query)

    def traces(
        self,
        what: str,
        experiment: str,
        *,
        label: str = "default",
        stations: Stations = (),
        **equal: Any,
    ) -> obspy.Stream:
        """Accepted receiver functions (`prf`, `srf`) or stacks, with rf's SAC headers."""
        with tempfile.TemporaryDirectory() as folder:
            selection = _selection(experiment, label, stations, equal)
            paths = export(self.archive, what, selection, Path(folder), "sac")
            self._warn_if_outdated(what, experiment, label)
            return obspy.Stream([obspy.read(path, "SAC")[0] for path in paths])

    def waveforms(
        self, experiment: str, start: Any, end: Any, *, stations: Stations = ()
    ) -> obspy.Stream:
        """Raw samples between two times, which are anything that `obspy.UTCDateTime` takes."""
        span = (obspy.UTCDateTime(time).datetime.replace(tzinfo=UTC) for time in (start, end))
        stream = obspy.Stream()
        for codes, trace in read_waveforms(self.archive, experiment, _listed(stations), *span):
            timing = {"starttime": obspy.UTCDateTime(trace.start_s), "delta": trace.dt_s}
            stream += obspy.Trace(trace.samples, codes._asdict() | timing)
        return stream.merge(-1)

    def grid(
        self,
        what: str,
        experiment: str,
        *,
        label: str = "default",
        stations: Stations = (),
        **equal: Any,
    ) -> xr.Dataset:
        """Whatever `rfdb export` writes as netCDF: sections, maps, 3-D models, or one ensemble."""
        with tempfile.TemporaryDirectory() as folder:
            selection = _selection(experiment, label, stations, equal)
            paths = export(self.archive, what, selection, Path(folder, "grid.nc"))
            if len(paths) > 1:
                raise RfdbError(f"There is one for each of {len(paths)} stations; name one.")
            self._warn_if_outdated(what, experiment, label)
            return xr.load_dataset(paths[0])

    def close(self) -> None:
        """End the local workers. An embedded database keeps running."""
        self._cluster.__exit__()
        self.archive.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _warn_if_outdated(self, what: str, experiment: str | None, label: str | None) -> None:
        with self.archive.engine.connect() as connection:
            titles = outdated(connection, experiment, label, what).titles
        if titles:
            warnings.warn(f"Not up to date: {', '.join(titles)}. Call update().", stacklevel=3)

    def _work_off(self, order_ids: Sequence[int], revive: bool) -> int:
        result = dispatch.update(self.archive, order_ids, self._cluster, revive=revive)
        if result.unfinished:
            first = min(result.unfinished, key=lambda job: job.state != "failed")
            raise RfdbError(
                f"{len(result.unfinished)} jobs did not finish. Job {first.job_id} is "
                f"{first.state}: {first.error}. See table('jobs')."
            )
        return result.n_done


def _listed(stations: Stations) -> list[str]:
    return [stations] if isinstance(stations, str) else list(stations)


def _selection(
    experiment: str | None, label: str | None, stations: Stations, equal: Mapping[str, Any]
) -> Selection:
    return Selection(experiment, label, _listed(stations), [(k, str(v)) for k, v in equal.items()])
