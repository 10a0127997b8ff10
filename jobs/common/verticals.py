"""The vertical records of one earthquake's surface waves, across an array."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import sqlalchemy as sa

from rfdb.archive._rows import PlacedStation, StoredEvent
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.queue.kinds import Scope
from rfdb.surface.pairs import geodesics
from rfdb.surface.phases import ModePhases, derivative_response, mode_phases

from .record_plans import LONGEST_RECORD_S
from .records import Channel, StationData

_MARGIN_PERIODS = 8
_USUAL_GROUP_VELOCITY_KM_S = 3.6


class _ChannelChoice(Protocol):
    @property
    def channels(self) -> Sequence[str]: ...
    @property
    def locations(self) -> Sequence[str]: ...
    @property
    def remove_response(self) -> bool: ...


@dataclass(frozen=True)
class Vertical:
    station: PlacedStation
    distance_km: float
    origin_s: float
    window_s: tuple[float, float]
    channel: Channel | Rejected
    response: Floats | None
    """The response that is removed to give displacement, or None if it is unknown."""

    def exact_inputs(self) -> str:
        place = (
            self.station.code,
            self.station.latitude,
            self.station.longitude,
            self.distance_km,
            self.origin_s,
        )
        response = (
            "" if self.response is None else hashlib.sha256(self.response.tobytes()).hexdigest()
        )
        channel = (
            self.channel.reason
            if isinstance(self.channel, Rejected)
            else self.channel.exact_inputs()
        )
        return repr((place, channel, response))

    def phases(
        self, periods_s: Floats, group_velocity_km_s: tuple[float, float]
    ) -> ModePhases | Rejected:
        channel, name = self.channel, self.station.code
        if isinstance(channel, Rejected):
            return Rejected(channel.step, f"at {name}, {channel.reason}", channel.parameter)
        # A full response already includes the sign of the sensitivity.
        flipped = (channel.dip_deg > 0) != (
            self.response is None and (channel.sensitivity or 1) < 0
        )
        trace = channel.read(self.origin_s, self.window_s, -1.0 if flipped else 1.0).trace
        if len(trace.samples) * trace.dt_s < 4 * periods_s[0]:
            return Rejected("not covered", f"the record of {name} is too short", "periods_s")
        if not (np.isfinite(trace.samples).all() and np.ptp(trace.samples) > 0):
            return Rejected("bad samples", f"{name} is dead, or holds NaN")
        if periods_s[0] < 3 * trace.dt_s:
            return Rejected("sampling rate", f"{name} is sampled too slowly", "periods_s")
        return mode_phases(trace, self.distance_km, periods_s, group_velocity_km_s, self.response)


def response_warning(first: Vertical, second: Vertical) -> str | None:
    """Warn if a response is unknown. Raise `Rejected` if the two phases cannot be compared."""
    known = [vertical for vertical in (first, second) if vertical.response is not None]
    if len(known) == 2:
        return None
    # A record whose header says displacement is not corrected, just like the unknown one.
    if known and np.any(known[0].response):
        unknown = second if known[0] is first else first
        raise Rejected(
            "response",
            f"the response of {known[0].station.code} is known and that of "
            f"{unknown.station.code} is not; ingest StationXML for it",
            "remove_response",
        )
    return "a response is unknown, so the two instruments are taken to be alike"


def recording_stations(
    connection: sa.Connection, scope: Scope[Any], event: StoredEvent
) -> list[PlacedStation]:
    return fetch_as(
        PlacedStation,
        connection,
        f"""SELECT DISTINCT ON (s.network, s.code, s.latitude, s.longitude) s.*, m.experiment_id
            FROM core.station s JOIN core.experiment_station m ON m.station_id = s.id
            WHERE s.id = ANY(%(station_ids)s) AND m.experiment_id = ANY(%(experiment_ids)s)
              AND s.latitude IS NOT NULL AND EXISTS (
                  SELECT FROM core.waveform w WHERE w.replaced_by IS NULL
                  AND (w.experiment_id, w.network, w.station) = (m.experiment_id, s.network, s.code)
                  AND w.start_time <= %(time)s + interval '{LONGEST_RECORD_S} s'
                  AND w.end_time >= %(time)s)
            ORDER BY s.network, s.code, s.latitude, s.longitude, m.experiment_id""",
        time=event.origin_time,
        **scope.values,
    )


def load_verticals(
    connection: sa.Connection, store: FileStore, scope: Scope[Any], event: StoredEvent
) -> list[Vertical]:
    """Return a `Vertical` for each station in range that has a waveform, even an unusable one."""
    assert event.origin_time, "only events with an origin time are planned"
    parameters, origin_s = scope.parameters, event.origin_time.timestamp()
    stations = recording_stations(connection, scope, event)
    places = np.reshape([(station.latitude, station.longitude) for station in stations], (-1, 2))
    distances_km, _, _ = geodesics(event.latitude, event.longitude, places[:, 0], places[:, 1])
    nearest_deg, furthest_deg = parameters.distance_deg
    slowest, fastest = parameters.group_velocity_km_s
    margin_s, verticals = _MARGIN_PERIODS * parameters.ridge_periods_s[-1], []
    for station, distance_km in zip(stations, distances_km.tolist(), strict=True):
        if not nearest_deg <= distance_km / KM_PER_DEGREE <= furthest_deg:
            continue
        window_s = (
            distance_km / fastest - margin_s,
            min(distance_km / slowest + margin_s, LONGEST_RECORD_S),
        )
        data = StationData(connection, store, station.experiment_id, station.id, [event], window_s)
        if data.is_another_deployment(origin_s):
            continue
        channel: Channel | Rejected
        span_s = origin_s + window_s[0], origin_s + window_s[1]
        try:
            data.check_review(*span_s)
            arrival_s = origin_s + distance_km / _USUAL_GROUP_VELOCITY_KM_S
            channel = _vertical(data, event, arrival_s, span_s, parameters)
        except Rejected as rejection:
            channel = rejection.with_traceback(None)
        response = _response(channel, parameters)
        verticals.append(Vertical(station, distance_km, origin_s, window_s, channel, response))
    if len(verticals) < 2:
        reason = (
            f"{len(verticals)} of the {len(stations)} stations with data are at a usable distance"
        )
        raise Rejected("few stations", reason, "distance_deg")
    return verticals


def _response(channel: Channel | Rejected, parameters: _ChannelChoice) -> Floats | None:
    if isinstance(channel, Rejected) or not parameters.remove_response:
        return None
    return (
        channel.response if channel.derivative is None else derivative_response(channel.derivative)
    )


def _vertical(
    data: StationData,
    event: StoredEvent,
    arrival_s: float,
    window_s: tuple[float, float],
    parameters: _ChannelChoice,
) -> Channel:
    problem = Rejected("components", "there is no vertical channel", "channels")
    for sensor in data.sensors(event, window_s, parameters.channels, parameters.locations):
        for name, rows in sorted(sensor.items(), reverse=True):
            try:
                channel = data.channel(rows, arrival_s, window_s, assume_azimuth=False)
            except Rejected as rejection:
                problem = rejection if name.endswith("Z") else problem
                continue
            if abs(channel.dip_deg) < 85:
                continue
            if channel.run[0].segment.start_s <= arrival_s <= channel.run[-1].segment.end_s:
                return channel
            problem = Rejected("not covered", f"{name} has no data when the surface waves arrive")
    raise problem
