"""Giving channels the azimuths that `orient` has found."""

import math
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from rfdb.archive.bulk import span_s
from rfdb.archive.rows import fetch_as
from rfdb.errors import Rejected
from rfdb.queue.kinds import Scope
from rfdb.receiver.orientation import AGREES

from ._rows import StoredOrientation
from .records import Channel

_EPOCHS = """core.result r JOIN core.orientation o ON o.result_id = r.id
                WHERE r.order_id = %(orient_order_id)s AND r.superseded_at IS NULL"""
# A digest for each station of everything that `reoriented` reads. The last onset matters only
# between two open epochs.
DIGESTS_SQL = f"""
    SELECT station_id, md5(string_agg(
        (location, channel1, channel2, metadata_azimuth1_deg, metadata_azimuth2_deg, start_time,
         end_time, first_onset, CASE WHEN NOT is_latest THEN last_onset END,
         CASE WHEN finding <> '{AGREES}' THEN (round(azimuth1_deg), round(azimuth2_deg)) END)::text,
        '' ORDER BY first_onset)) AS digest
    FROM (SELECT r.station_id, o.*,
                 first_onset = max(first_onset) OVER (PARTITION BY r.station_id) AS is_latest
          FROM {_EPOCHS}) epochs GROUP BY 1
"""
# An epoch ends at the P wave of its last record, whose later phases belong to it too.
_SAME_RECORD_S = 1800


def read_epochs(connection: sa.Connection, scope: Scope[Any]) -> list[StoredOrientation]:
    query = f"SELECT o.* FROM {_EPOCHS} AND r.station_id = ANY(%(station_ids)s)"
    return fetch_as(StoredOrientation, connection, query, **scope.values)


def reoriented(
    channels: list[Channel], epochs: list[StoredOrientation], onset_s: float
) -> list[Channel]:
    """Apply the azimuths from `orient`. Metadata are kept where it agrees or has no result."""
    vertical, first, second = channels
    described = [channel.described_azimuth_deg for channel in (first, second)]
    sensor = (first.id.location, first.id.channel, second.id.channel)
    own = [
        epoch
        for epoch in epochs
        if (epoch.location, epoch.channel1, epoch.channel2) == sensor
        and [epoch.metadata_azimuth1_deg, epoch.metadata_azimuth2_deg] == described
    ]
    if not own:
        if any(math.isnan(channel.azimuth_deg) for channel in channels):
            reason = f"neither metadata nor orient give {first.id.channel} an azimuth"
            raise Rejected("orientation", f"{reason}; see `rfdb list rejections`")
        return channels
    holding = [epoch for epoch in own if _holds_at(epoch, onset_s)]
    if not holding:
        raise Rejected("orientation", "the sensor may have been turned about this time")
    epoch = min(holding, key=lambda epoch: _distance_s(epoch, onset_s))
    if epoch.finding == AGREES:
        return channels
    # Azimuths are rounded, so that most new earthquakes do not make the station's results stale.
    return [vertical] + [
        replace(channel, azimuth_deg=float(round(azimuth_deg)), assumed=False)
        for channel, azimuth_deg in ((first, epoch.azimuth1_deg), (second, epoch.azimuth2_deg))
    ]


def _holds_at(epoch: StoredOrientation, time_s: float) -> bool:
    start_s, end_s = span_s(epoch.start_time, epoch.end_time)
    return start_s - _SAME_RECORD_S <= time_s <= end_s + _SAME_RECORD_S


def _distance_s(epoch: StoredOrientation, time_s: float) -> float:
    first_s, last_s = span_s(epoch.first_onset, epoch.last_onset)
    return max(first_s - time_s, time_s - last_s, 0.0)
