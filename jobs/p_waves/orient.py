"""Kind `orient`: a station's records are measured in one job, and pooled in another."""

from collections import defaultdict
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch, to_datetime
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver import orientation
from rfdb.receiver.orientation import OrientationSettings

from ..common.record_plans import records_sql, span_verdicts_sql
from ..common.three_components import Cut, Record, SensorParameters, check_span, load_records
from ._rows import StoredPolarisation
from .tables import Orientation, Polarisation

_RECORDS = "records"
_MEASURED = """core.result r JOIN core.polarisation p ON p.result_id = r.id
               WHERE r.order_id = %(order_id)s AND r.superseded_at IS NULL
                 AND r.station_id = ANY(%(station_ids)s)"""
_FILTER_MARGIN_S = 60.0


class OrientParameters(SensorParameters, OrientationSettings):
    pass


class Orient(Kind[OrientParameters, Record | list[StoredPolarisation]]):
    """Sensor azimuths from P particle motion, by epoch, with any turned or reversed channels."""

    version = 2
    has_parts = pools_parts = True
    input_names = ("records",)
    _has_independent_stations = True
    _is_quick = True
    parameters = OrientParameters

    def parts(self, parameters: OrientParameters) -> list[str]:
        return [_RECORDS]

    def plan(self, scope: Scope[OrientParameters]) -> str:
        return f"""
            WITH record AS MATERIALIZED ({records_sql(_cut(scope.parameters).read_s)})
            SELECT station_id, event_id, '{_RECORDS}' AS part,
                   concat_ws('|', inputs, {span_verdicts_sql("ARRAY[record.station_id]")}) AS inputs
            FROM record JOIN core.event e ON e.id = event_id
            UNION ALL
            SELECT station_id, NULL, '', coalesce(digest::text, '')
            FROM (SELECT DISTINCT station_id FROM record) recorded
            LEFT JOIN (SELECT station_id, sum(hashtextextended(fingerprint, 0)) AS digest
                       FROM {_MEASURED} GROUP BY 1) measured USING (station_id)
        """

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[OrientParameters],
        units: list[Unit],
    ) -> list[Loaded[Any]]:
        if units[0].part:
            event_ids = [unit.event_id for unit in units]
            return load_records(connection, store, scope, event_ids, _cut(scope.parameters))
        query = f"SELECT p.* FROM {_MEASURED} ORDER BY p.onset, p.back_azimuth_deg"
        rows = fetch_as(StoredPolarisation, connection, query, **scope.values)
        return [Loaded(rows, {"result": [row.result_id for row in rows]})]

    def compute(
        self, parameters: OrientParameters, inputs: Record | list[StoredPolarisation]
    ) -> Outcome:
        if isinstance(inputs, Record):
            return Outcome({Polarisation: [_measure(parameters, inputs)]})
        by_sensor = defaultdict(list)
        for row in inputs:
            by_sensor[row.location, row.channel1, row.channel2].append(row)
        # A change of metadata starts a new epoch, since the sensor may have been moved.
        epochs = [
            epoch
            for rows in by_sensor.values()
            for _, own in groupby(rows, _described_deg)
            for epoch in _epochs(parameters, list(own))
        ]
        if not epochs:
            reason = f"no {parameters.min_events} of its {len(inputs)} clear P waves agree"
            raise Rejected("few events", reason, "min_events")
        return Outcome({Orientation: epochs})

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        rows = fetch(
            connection,
            """SELECT station, finding, first_onset FROM core.current_result
               JOIN core.orientation USING (result_id)
               WHERE order_id = %(id)s AND finding <> %(agrees)s ORDER BY 1, 3""",
            id=order_id,
            agrees=orientation.AGREES,
        )
        lines = [f"{r.station}, from {r.first_onset:%Y-%m-%d}: {r.finding}" for r in rows[:10]]
        step = "`rfdb list orientations` has all; prf takes them with --set use_orient=true."
        return [*lines, step] if lines else []


def _cut(parameters: OrientParameters) -> Cut:
    used_s = (parameters.noise_window_s[0], parameters.required_s[1])
    read_s = (used_s[0] - _FILTER_MARGIN_S, used_s[1] + _FILTER_MARGIN_S)
    check = partial(check_span, parameters.required_s, "noise_window_s")
    return Cut("P", read_s, used_s, parameters.required_s, check, skips_rejected_spans=True)


def _measure(parameters: OrientParameters, record: Record) -> dict[str, Any]:
    vertical, first, second = record.channels
    if abs(vertical.dip_deg) < 85 or max(abs(first.dip_deg), abs(second.dip_deg)) > 5:
        raise Rejected("components", "it needs a vertical and two level channels")
    if first.id.channel.endswith("R"):
        raise Rejected("components", "its channels are rotated already")
    components, _ = record.read(_cut(parameters), parameters)
    motion = orientation.p_motion(components, parameters)
    return {
        "location": first.id.location,
        "channel1": first.id.channel,
        "channel2": second.id.channel,
        "metadata_azimuth1_deg": first.described_azimuth_deg,
        "metadata_azimuth2_deg": second.described_azimuth_deg,
        "onset": to_datetime(record.onset_s),
        "back_azimuth_deg": record.back_azimuth_deg,
        "motion_deg": motion.angle_deg,
        "correlation": motion.correlation,
        "snr": motion.snr,
    }


def _described_deg(row: StoredPolarisation) -> tuple[float | None, float | None]:
    return row.metadata_azimuth1_deg, row.metadata_azimuth2_deg


def _epochs(parameters: OrientParameters, rows: list[StoredPolarisation]) -> list[dict[str, Any]]:
    """Return the epochs of one sensor with one set of metadata.

    An epoch has no start or end time unless earlier or later records disagree with it.
    """
    described_deg = _described_deg(rows[0])
    epochs = orientation.find_epochs(
        np.array([row.back_azimuth_deg for row in rows]),
        np.array([row.motion_deg for row in rows]),
        orientation.handedness_of(described_deg),
        parameters.min_events,
    )
    names = ("location", "channel1", "channel2", "metadata_azimuth1_deg", "metadata_azimuth2_deg")
    return [
        {name: getattr(rows[0], name) for name in names}
        | {
            "start_time": rows[epoch.first].onset if epoch.first else None,
            "end_time": rows[epoch.last].onset if epoch.last < len(rows) - 1 else None,
            "first_onset": rows[epoch.first].onset,
            "last_onset": rows[epoch.last].onset,
            "azimuth1_deg": epoch.azimuth_deg,
            "azimuth2_deg": (epoch.azimuth_deg + 90 * epoch.handedness) % 360,
            "std_deg": epoch.std_deg,
            "n_events": epoch.n_events,
            "n_outliers": epoch.n_outliers,
            "finding": orientation.compare_with_metadata(
                epoch, described_deg, parameters.tolerance_deg
            ),
            "warning": _warning(epoch, len(rows) - 1 - epoch.last if epoch is epochs[-1] else 0),
        }
        for epoch in epochs
    ]


def _warning(epoch: orientation.Epoch, n_later: int) -> str | None:
    warnings = []
    if n_later > 1:
        warnings.append(f"the last {n_later} records disagree, so it may have changed since")
    if not epoch.handedness_is_known:
        warnings.append("the earthquakes lie on one line, so a reversed channel would not show")
    return "; ".join(warnings) or None
