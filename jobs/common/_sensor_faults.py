"""The station screens on stored receiver functions, worded for warnings and for `rfdb check`."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import sqlalchemy as sa

from rfdb.archive.receiver_functions import of_one_gaussian
from rfdb.archive.rows import Row, fetch_as
from rfdb.numerics import Floats
from rfdb.receiver._station_screens import WINDOW_S, SensorFault, p_faults, s_faults
from rfdb.receiver.traces import ReceiverFunction, Trace

_FIRST_SECONDS = f"samples[1:ceil(({WINDOW_S[1]} - f.start_s) / f.dt_s)::int + 1]"
_STARTS = f"""
    SELECT f.station_id, x.name AS experiment, o.label, s.network, s.code, f.component, f.gauss_a,
           coalesce(f.predicted_onset, f.picked_onset, e.origin_time) AS onset, f.slowness_s_km,
           f.back_azimuth_deg, f.incidence_deg, f.start_s, f.dt_s, f.{_FIRST_SECONDS} AS radial,
           (SELECT t.{_FIRST_SECONDS} FROM core.receiver_function t
            WHERE (t.result_id, t.gauss_a, t.component) = (f.result_id, f.gauss_a, 'T')
            LIMIT 1) AS transverse
    FROM core.receiver_function f
    JOIN core.station s ON s.id = f.station_id
    JOIN core.experiment x ON x.id = f.experiment_id
    LEFT JOIN core.event e ON e.id = f.event_id
    LEFT JOIN core.result r ON r.id = f.result_id
    LEFT JOIN core.standing_order o ON o.id = r.order_id
    WHERE f.id = ANY(%(ids)s) ORDER BY onset, f.digest
"""
_MARGIN = timedelta(minutes=30)


@dataclass(frozen=True, slots=True)
class _RfStart(Row):
    """The first seconds of a receiver function. `label` is None for an import."""

    station_id: int
    experiment: str
    label: str | None
    network: str
    code: str
    component: str
    gauss_a: float | None
    onset: datetime | None
    slowness_s_km: float
    back_azimuth_deg: float
    incidence_deg: float | None
    start_s: float
    dt_s: float
    radial: Floats
    transverse: Floats | None


@dataclass(frozen=True)
class StationFault:
    station_id: int
    station: str
    cause: str
    text: str
    """When it held, what shows it, and the next step."""


def station_faults(connection: sa.Connection, rf_ids: Sequence[int]) -> Iterator[StationFault]:
    """Screen the stations of these accepted receiver functions, of components R and L."""
    groups: dict[tuple[int, str, bool], list[_RfStart]] = defaultdict(list)
    for row in fetch_as(_RfStart, connection, _STARTS, ids=list(rf_ids)):
        groups[row.station_id, row.component, row.label is None].append(row)
    for (_, component, is_imported), every_gaussian in sorted(groups.items()):
        rows = of_one_gaussian(every_gaussian, None)
        if component == "L":
            faults = s_faults(np.array([row.incidence_deg for row in rows], float))
        else:
            radials, transverses = zip(*map(_traces, rows), strict=True)
            faults = p_faults(radials, transverses, is_to_scale=not is_imported)
        for fault in faults:
            name = f"{rows[0].network}.{rows[0].code}"
            yield StationFault(rows[0].station_id, name, fault.cause, _worded(fault, rows))


def _traces(row: _RfStart) -> tuple[ReceiverFunction, Trace | None]:
    ray = (row.slowness_s_km, row.back_azimuth_deg)
    return (
        ReceiverFunction(row.start_s, row.dt_s, row.radial, *ray),
        None if row.transverse is None else Trace(row.start_s, row.dt_s, row.transverse),
    )


def _worded(fault: SensorFault, rows: list[_RfStart]) -> str:
    first, last = rows[fault.first], rows[fault.last]
    experiment = f"-e {shlex.quote(first.experiment)}"
    when, span = "", ""
    if first.onset and last.onset:
        start, end = first.onset - _MARGIN, last.onset + _MARGIN
        span = f" --start {start:%Y-%m-%dT%H:%M} --end {end:%Y-%m-%dT%H:%M}"
        if fault.last + 1 - fault.first < len(rows):
            when = f"from {first.onset:%Y-%m-%d} to {last.onset:%Y-%m-%d}, "
    leave_out = f"`rfdb review reject span {experiment} --station {first.code}{span}`"
    if first.label is None:
        step = "correct the files and ingest them again"
    elif fault.cause == "orientation":
        kind = "srf" if first.component == "L" else "prf"
        label = "" if first.label == "default" else f" --label {shlex.quote(first.label)}"
        step = f"mend it with `rfdb run {kind} {experiment}{label} --set {kind}.use_orient=true`"
    else:
        corrected = "StationXML" if fault.cause == "gain" else "records"
        step = f"ingest corrected {corrected}, or leave these records out with {leave_out}"
    return f"{when}{fault.description} ({step})"
