"""An archive from Python: tables as pandas, traces as ObsPy, grids as xarray."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import obspy
import pandas as pd
import xarray as xr

from rfdb.archive import Archive, queries
from rfdb.archive._lines import checked_slice
from rfdb.archive._settled import unsettled_orders
from rfdb.archive.queries import Selection
from rfdb.archive.waveforms import read_waveforms
from rfdb.errors import RfdbError, UsageError
from rfdb.export import export
from rfdb.ingest import Options, Report, ingest
from rfdb.queue import dispatch
from rfdb.queue._unavailable import notes_on_unavailable
from rfdb.queue.cluster import Cluster
from rfdb.queue.kinds import kind_names
from rfdb.queue.orders import order_ids_of, record_orders
from rfdb.queue.outdated import outdated
from rfdb.queue.requests import build_requests
from rfdb.upkeep import provenance, reviews
from rfdb.upkeep._verdicts import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rfdb.report import Written

Stations = str | Sequence[str]
_Point = tuple[float, float]


class Session:
    """An open archive, with the commands of `rfdb` as methods. Use it in a `with` statement.

    Many methods choose rows in the same way. `label` names the order, `stations` is one or more
    patterns such as "QB0*" or "XX.QB07", and any other keyword is a column with the value that it
    must have. Methods that give results warn if those are not up to date.

    Args:
        folder: The archive's folder, which is created on first use. The default is the variable
            RFDB_ARCHIVE, or else the user's data folder.
        n_workers: The number of local worker processes. The default is one for each core, and
            none for a small run.
        scheduler: The address of an outside Dask scheduler to compute on instead.
    """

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
        """Add files to an experiment, as `rfdb ingest` does.

        Args:
            paths: One or more files or folders.
            experiment: The experiment's name. It is created if it is new.
            **options: Fields of `rfdb.ingest.Options`, such as `dialect` and `gauss_a`.

        Returns:
            A report. A bad file raises no error, so look at its `failed` and `skipped`.
        """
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
        """Record a standing order and bring it up to date, as `rfdb run` does.

        It starts worker processes, so a script must call it under `if __name__ == "__main__":`.

        Args:
            target: A kind, a recipe, or the path of a recipe file.
            experiment: The experiment's name.
            label: The order's label.
            stations: The stations that the order covers. The default is all.
            detach: Only queue the jobs.
            **parameters: The kind's parameters. Those of a prerequisite are a dict under its name.

        Returns:
            The number of jobs that were done, or queued.
        """
        values = {}
        for name, value in parameters.items():
            kind = name.replace("_", "-")
            values[kind if isinstance(value, dict) and kind in kind_names() else name] = value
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
        """Compute whatever is missing or stale under the standing orders.

        Args:
            experiment: One experiment. The default is all.

        Returns:
            The number of jobs that were done.
        """
        with self.archive.engine.connect() as connection:
            order_ids = unsettled_orders(connection, order_ids_of(connection, experiment))
            _warn_of(notes_on_unavailable(connection, experiment))
        return self._work_off(order_ids, revive=False)

    def sql(self, query: str) -> pd.DataFrame:
        """Run a read-only query.

        Args:
            query: One SQL statement.

        Returns:
            Its rows.
        """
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
        """Read the rows of a view.

        Args:
            what: A view, or a kind for its rows in its main view.
            experiment: One experiment. The default is all.
            label: One label. The default is all.
            stations: Only these stations.
            **equal: Only rows with these values.

        Returns:
            The rows. A column's name ends in its unit.
        """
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
        """Read accepted receiver functions, or stacks.

        Args:
            what: "prf", "srf" or "stack".
            experiment: The experiment's name.
            label: The order's label.
            stations: Only these stations.
            **equal: Only rows with these values, such as `component="R"`.

        Returns:
            The traces, with the SAC headers of the package rf: `a` is the onset in s, and `user1`
            the slowness in s/°.
        """
        with tempfile.TemporaryDirectory() as folder:
            selection = _selection(experiment, label, stations, equal)
            paths = export(self.archive, what, selection, Path(folder), "sac")
            self._warn_if_outdated(what, experiment, label)
            return obspy.Stream([obspy.read(path, "SAC")[0] for path in paths])

    def waveforms(
        self, experiment: str, start: Any, end: Any, *, stations: Stations = ()
    ) -> obspy.Stream:
        """Read raw waveforms.

        Args:
            experiment: The experiment's name.
            start: The first time, as anything that `obspy.UTCDateTime` takes.
            end: The last time.
            stations: Only these stations.

        Returns:
            The samples as their files hold them, with no gain removed.
        """
        span = _time(start), _time(end)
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
        """Read a section, a map, a 3-D model or one station's ensemble.

        Args:
            what: Anything that `rfdb export` writes as netCDF.
            experiment: The experiment's name.
            label: The order's label.
            stations: Only these stations.
            **equal: Only rows with these values, such as `period_s=20`.

        Returns:
            The dataset. Each variable has its unit as an attribute.
        """
        with tempfile.TemporaryDirectory() as folder:
            selection = _selection(experiment, label, stations, equal)
            paths = export(self.archive, what, selection, Path(folder, "grid.nc"))
            if len(paths) > 1:
                raise RfdbError(f"There is one for each of {len(paths)} stations; name one.")
            self._warn_if_outdated(what, experiment, label)
            return xr.load_dataset(paths[0])

    def plot(
        self,
        what: str,
        experiment: str,
        *,
        label: str = "default",
        stations: Stations = (),
        gauss_a: float | None = None,
        window_s: tuple[float, float] = (-5.0, 30.0),
        picks: bool = False,
        line: tuple[_Point, _Point] | None = None,
        half_width_km: float = 100.0,
        smoothing_km: float | None = None,
        period_s: float | None = None,
        event_id: int | None = None,
        depths_km: Sequence[float] = (),
        quantity: str | None = None,
        wave: str | None = None,
        velocity_type: str | None = None,
    ) -> "Figure":
        """Draw a figure, as `rfdb plot` does. What that command would say comes as warnings.

        Args:
            what: The figure's name.
            experiment: The experiment's name.
            label: The order's label.
            stations: Only these stations.
            gauss_a: The Gaussian width of the traces to show.
            window_s: The first and last time of traces, in s.
            picks: Mark the picks on a section.
            line: The two ends of a section, each as (latitude, longitude) in degrees.
            half_width_km: Stations and earthquakes this near the line are shown.
            smoothing_km: The smoothing length of gridded station models.
            period_s: The period of a map.
            event_id: The earthquake, for a figure of one record or measurement.
            depths_km: The depths of slices through a 3-D model.
            quantity: What a figure of a 3-D model shows, such as "dvp".
            wave: Of surface waves, "rayleigh" or "love".
            velocity_type: Of surface waves, "phase" or "group".

        Returns:
            A Matplotlib figure. A notebook shows it, and its `savefig` writes it to a file.
        """
        from rfdb.plot import PlotOptions, style
        from rfdb.plot._choosing import figures_of, plot_named, request_for

        where = checked_slice(line, half_width_km, smoothing_km)
        options = PlotOptions(
            gauss_a,
            window_s,
            picks,
            where,
            period_s,
            event_id,
            tuple(depths_km),
            quantity,
            wave=wave,
            velocity_type=velocity_type,
        )
        selection = _selection(experiment, label, stations, {})
        with self.archive.engine.connect() as connection, style.house_style():
            request = request_for(connection, what, selection, options, each_station=False)
            (_, figure), *_ = figures_of(plot_named(what), request)
        _warn_of(request.notes)
        self._warn_if_outdated(what, experiment, label)
        return figure

    def export(
        self,
        what: str,
        experiment: str,
        path: Path | str,
        *,
        label: str = "default",
        stations: Stations = (),
        file_format: str | None = None,
        dialect: str | None = None,
        line: tuple[_Point, _Point] | None = None,
        half_width_km: float = 100.0,
        smoothing_km: float | None = None,
        point: _Point | None = None,
        **equal: Any,
    ) -> list[Path]:
        """Write results to files, as `rfdb export` does.

        Args:
            what: A kind, a view, or another name that the command takes.
            experiment: The experiment's name.
            path: The file, or a folder for SAC files.
            label: The order's label.
            stations: Only these stations.
            file_format: Such as "csv" or "netcdf". By default the file's suffix decides.
            dialect: The dialect of SAC files. The default is "rf".
            line: The two ends of a section, each as (latitude, longitude) in degrees.
            half_width_km: Stations this near the line are used.
            smoothing_km: The smoothing length of gridded station models.
            point: (latitude, longitude) in degrees, for an export of the values at one point.
            **equal: Only rows with these values.

        Returns:
            The files that were written.
        """
        selection = _selection(experiment, label, stations, equal)
        where = checked_slice(line, half_width_km, smoothing_km)
        paths = export(
            self.archive, what, selection, Path(path), file_format, dialect, where, point
        )
        self._warn_if_outdated(what, experiment, label)
        return paths

    def report(self, experiment: str, folder: Path | str = "report") -> "Written":
        """Write an experiment's results as web pages, as `rfdb report` does.

        It may start processes, so a script must call it under `if __name__ == "__main__":`.

        Args:
            experiment: The experiment's name.
            folder: A new or empty folder, or that of an earlier report.

        Returns:
            The path of the first page as `index`, with `n_figures` and any `problems`.
        """
        from rfdb.report import write_report

        written = write_report(self.archive, experiment, Path(folder))
        _warn_of(written.problems)
        return written

    def why(
        self,
        what: str | None = None,
        experiment: str | None = None,
        *,
        label: str = "default",
        stations: Stations = (),
        job_id: int | None = None,
        rf_id: int | None = None,
        **equal: Any,
    ) -> provenance.Provenance:
        """Trace results back to their jobs, parameters, code and files, as `rfdb why` does.

        Args:
            what: A kind or a view. Give this with `experiment`, or else `job_id` or `rf_id`.
            experiment: The experiment's name.
            label: The order's label.
            stations: Only these stations.
            job_id: The results of this job.
            rf_id: This receiver function.
            **equal: Only rows with these values.

        Returns:
            The `jobs`, `files` and `reviews` behind them, each as a list of rows.
        """
        if sum(map(bool, (what, job_id, rf_id))) != 1 or (what and not experiment):
            raise UsageError("Give a kind or view with its experiment, or job_id, or rf_id.")
        with self.archive.engine.connect() as connection:
            if what:
                selection = _selection(experiment, label, stations, equal)
                start = provenance.sources_of_selection(connection, what, selection)
            elif job_id:
                start = provenance.sources_of_job(connection, int(job_id))
            else:
                start = provenance.sources_of_rf(connection, int(rf_id or 0))
            return provenance.trace_back(connection, start)

    def review(
        self,
        verdict: Literal["accept", "reject"],
        subject: Literal["rf", "span", "curve"],
        experiment: str,
        *,
        rf_ids: Sequence[int] = (),
        stations: Stations = (),
        event_id: int | None = None,
        phase: Literal["P", "S"] = "P",
        start: Any = None,
        end: Any = None,
        path: tuple[str, str] | int | None = None,
        periods_s: tuple[float | None, float | None] | None = None,
        note: str | None = None,
        wave: Literal["rayleigh", "love"] | None = None,
    ) -> list[int]:
        """Accept or reject data, as `rfdb review` does. `update` then recomputes what follows.

        Args:
            verdict: "accept" or "reject".
            subject: "rf" takes `rf_ids`, or `event_id` with or without `stations`. "span" takes
                `stations`. "curve" takes `path`, or `stations` for their imported curves.
            experiment: The experiment's name.
            rf_ids: Values of `rf_id` in the view `receiver_functions`.
            stations: The stations.
            event_id: The earthquake. With `path`, only its curve on that path is meant.
            phase: With "rf" and `event_id`, the phase of the receiver functions.
            start: The start of a span, as anything that `obspy.UTCDateTime` takes. None is open.
            end: The first time after the span. None is open.
            path: The codes of a path's two stations, or its `path_key`.
            periods_s: The shortest and longest period of a curve, in s. Either may be None.
            note: The reason.
            wave: With `path`, only this wave is meant.

        Returns:
            The ids of the new reviews, for `undo_reviews`.
        """
        if verdict not in ("accept", "reject") or phase not in ("P", "S"):
            raise UsageError("The verdict is 'accept' or 'reject', and the phase is 'P' or 'S'.")
        target = Target(
            subject,
            [int(rf_id) for rf_id in rf_ids],
            _listed(stations),
            None if event_id is None else int(event_id),
            phase,
            None if start is None else _time(start),
            None if end is None else _time(end),
            path if path is None or isinstance(path, tuple | list) else int(path),
            periods_s,
            wave,
        )
        if not target.is_complete:
            raise UsageError(f"Those arguments name no {subject}. See help(Session.review).")
        with self.archive.engine.begin() as connection:
            return target.record(reviews.Verdict(connection, experiment, verdict == "accept", note))

    def undo_reviews(self, review_ids: Sequence[int]) -> None:
        """Withdraw verdicts, so that earlier ones or the automatic one count again.

        Args:
            review_ids: Values of `review_id` in the view `reviews`.
        """
        with self.archive.engine.begin() as connection:
            reviews.withdraw(connection, [int(review_id) for review_id in review_ids])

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


def _warn_of(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def _time(given: Any) -> datetime:
    try:
        time: datetime = obspy.UTCDateTime(given).datetime
    except (TypeError, ValueError):
        raise UsageError(f"{given!r} is no time. Give one such as '2023-12-02T17:40'.") from None
    return time.replace(tzinfo=UTC)


def _listed(stations: Stations) -> list[str]:
    return [stations] if isinstance(stations, str) else list(stations)


def _selection(
    experiment: str | None, label: str | None, stations: Stations, equal: Mapping[str, Any]
) -> Selection:
    return Selection(experiment, label, _listed(stations), [(k, str(v)) for k, v in equal.items()])
