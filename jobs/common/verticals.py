"""The vertical records of one earthquake's surface waves, across an array."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive._rows import PlacedStation, StoredEvent
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.earth.sphere import KM_PER_DEGREE
from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.parameters import OneOrMore
from rfdb.queue.kinds import Scope
from rfdb.receiver._other_events import surface_wave_span_s
from rfdb.receiver._screens import ScreenSettings, check_alive, sound_part
from rfdb.receiver.traces import Trace
from rfdb.surface._responses import have_one_shape
from rfdb.surface.pairs import geodesics
from rfdb.surface.phases import ModePhases, mode_phases

from ._instruments import at_sensor, flat_response, known_response, name_of
from ._neighbours import check_other_events, read_neighbours
from .record_plans import LONGEST_RECORD_S
from .records import Channel, StationData

_MARGIN_PERIODS = 8
_USUAL_GROUP_VELOCITY_KM_S = 3.6


class _ChannelChoice(ScreenSettings):
    channels: OneOrMore[str] = ("LH?", "BH?", "HH?", "*")
    """Channel patterns in order of preference. The first vertical with a sound record is used."""
    locations: OneOrMore[str] = ("*",)
    """Location-code patterns in order of preference."""
    remove_response: bool = True
    """Remove StationXML responses. Turn off if the data are already corrected."""


@dataclass(frozen=True)
class Vertical:
    station: PlacedStation
    distance_km: float
    origin_s: float
    window_s: tuple[float, float]
    channel: Channel | Rejected
    response: Floats | None
    """The response that is removed to give displacement, or None if it is unknown."""
    screens: ScreenSettings = field(default_factory=ScreenSettings)
    response_is_assumed: bool = False
    """Only the response's unit is known. It is removed because the array's units differ."""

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
        try:
            trace = _screened(channel, self.origin_s, self.window_s, self.distance_km, self.screens)
        except Rejected as fault:
            return Rejected(fault.step, f"at {name}, {fault.reason}", fault.parameter)
        trace = replace(trace, samples=-trace.samples) if flipped else trace
        if len(trace.samples) * trace.dt_s < 4 * periods_s[0]:
            return Rejected("not covered", f"the record of {name} is too short", "periods_s")
        if periods_s[0] < 3 * trace.dt_s:
            return Rejected("sampling rate", f"{name} is sampled too slowly", "periods_s")
        return mode_phases(trace, self.distance_km, periods_s, group_velocity_km_s, self.response)


def _screened(
    channel: Channel,
    origin_s: float,
    window_s: tuple[float, float],
    distance_km: float,
    screens: ScreenSettings,
) -> Trace:
    """Return the part of the window that is sound, which must hold the bulk of the waves."""
    waves_s = surface_wave_span_s(0.0, distance_km)
    trace = channel.read(origin_s, window_s, 1.0).trace
    trace = sound_part(name_of(channel), trace, waves_s, screens)
    check_alive([name_of(channel)], [trace], [1.0], [0.0], screens)
    return trace


def response_warning(first: Vertical, second: Vertical) -> str | None:
    """Warn if a response is unknown. Raise `Rejected` if the two phases cannot be compared."""
    removed = [vertical for vertical in (first, second) if vertical.response is not None]
    known = [vertical for vertical in removed if not vertical.response_is_assumed]
    if len(known) == 2:
        return None
    # A record whose header says displacement is not corrected, just like an unknown one.
    if len(removed) == 2 and not any(np.any(vertical.response) for vertical in known):
        return "a response is unknown but for its unit, so it is taken to be flat"
    if removed := [vertical for vertical in known or removed if np.any(vertical.response)]:
        unknown = second if removed[0] is first else first
        raise Rejected(
            "response",
            f"the response of {removed[0].station.code} is known and that of "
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
    nearest_deg, furthest_deg = parameters.distance_deg
    slowest, fastest = parameters.group_velocity_km_s
    neighbours = read_neighbours(connection, scope.experiment_ids, [event], LONGEST_RECORD_S)
    margin_s, verticals = _MARGIN_PERIODS * parameters.ridge_periods_s[-1], []
    for station in stations:
        distance_km = _distance_km(event, station)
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
            channel = _vertical(data, event, distance_km, window_s, parameters)
            station = at_sensor(station, channel)
            place = (station.latitude, station.longitude)
            distance_km = _distance_km(event, station)
            waves_s = surface_wave_span_s(origin_s, distance_km)
            ratio = parameters.max_other_event_ratio
            check_other_events(event, neighbours, place, "surface wave", waves_s, ratio)
        except Rejected as rejection:
            channel = rejection.with_traceback(None)
        response = _response(channel, parameters)
        verticals.append(
            Vertical(station, distance_km, origin_s, window_s, channel, response, parameters)
        )
    if len(verticals) < 2:
        reason = (
            f"{len(verticals)} of the {len(stations)} stations with data are at a usable distance"
        )
        raise Rejected("few stations", reason, "distance_deg")
    return _with_units_heeded(verticals) if parameters.remove_response else verticals


def _distance_km(event: StoredEvent, station: PlacedStation) -> float:
    latitude, longitude = np.array([station.latitude]), np.array([station.longitude])
    return float(geodesics(event.latitude, event.longitude, latitude, longitude)[0][0])


def _with_units_heeded(verticals: list[Vertical]) -> list[Vertical]:
    """Give flat responses to the channels that have none, if they differ in unit."""
    flat = {
        i: response
        for i, vertical in enumerate(verticals)
        if vertical.response is None
        and isinstance(vertical.channel, Channel)
        and (response := flat_response(vertical.channel)) is not None
    }
    if not flat or have_one_shape(list(flat.values())):
        return verticals
    return [
        replace(vertical, response=flat[i], response_is_assumed=True) if i in flat else vertical
        for i, vertical in enumerate(verticals)
    ]


def _response(channel: Channel | Rejected, parameters: _ChannelChoice) -> Floats | None:
    if isinstance(channel, Rejected) or not parameters.remove_response:
        return None
    return known_response(channel)


def _vertical(
    data: StationData,
    event: StoredEvent,
    distance_km: float,
    window_s: tuple[float, float],
    parameters: _ChannelChoice,
) -> Channel:
    """Return the first vertical that has a sound record. `window_s` counts from the origin."""
    assert event.origin_time
    origin_s = event.origin_time.timestamp()
    arrival_s = origin_s + distance_km / _USUAL_GROUP_VELOCITY_KM_S
    span_s = (origin_s + window_s[0], origin_s + window_s[1])
    sensors = data.sensors(event, span_s, parameters.channels, parameters.locations)
    problem = Rejected("components", "there is no vertical channel", "channels")
    for sensor in sensors:
        for name, rows in sorted(sensor.items(), reverse=True):
            try:
                channel = data.channel(rows, arrival_s, span_s, assume_azimuth=False)
                if abs(channel.dip_deg) < 85:
                    continue
                if not channel.run[0].segment.start_s <= arrival_s <= channel.run[-1].segment.end_s:
                    reason = f"{name} has no data when the surface waves arrive"
                    raise Rejected("not covered", reason)
                # The last choice is screened when it is read, which saves reading it twice.
                if sensor is not sensors[-1]:
                    _screened(channel, origin_s, window_s, distance_km, parameters)
            except Rejected as rejection:
                problem = rejection if name.endswith("Z") else problem
            else:
                return channel
    raise problem
