"""Which stretches of which channels an experiment should have, and which it has."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import sqlalchemy as sa

from rfdb.archive._rows import ChannelEpochRow, PlacedStation, TimedEvent
from rfdb.archive.bulk import fetch, span_s
from rfdb.archive.rows import fetch_as
from rfdb.earth.sphere import KM_PER_DEGREE, distance_and_back_azimuth
from rfdb.earth.traveltimes import first_arrival
from rfdb.fetch.sources import FetchSettings, Wave

# These hold what prf, srf and dispersion use by default.
_DISTANCES_DEG = {"p": (30.0, 90.0), "s": (55.0, 90.0), "surface": (10.0, 150.0)}
_AROUND_ONSET_S = {"p": (-130.0, 210.0), "s": (-210.0, 210.0)}
_SURFACE_KM_S, _SURFACE_MARGIN_S = (4.6, 2.4), 960.0
# Services cut at samples or at records, and a revised origin moves a window a little.
_SLACK_S = 5.0


class Window(NamedTuple):
    location: str
    channel: str
    start_s: float
    end_s: float
    request: str
    """Its name in the log."""


def _matches(code: str, patterns: str) -> bool:
    return any(fnmatchcase(code, "" if p == "--" else p) for p in patterns.split(","))


def wanted_windows(
    connection: sa.Connection,
    station: PlacedStation,
    events: Sequence[TimedEvent],
    settings: FetchSettings,
) -> Iterator[Window]:
    """For each event and wave, of each selected channel that was running then."""
    query = "SELECT * FROM core.channel_epoch WHERE station_id = %(id)s ORDER BY location, channel"
    channels = [
        (epoch, *span_s(epoch.start_time, epoch.end_time))
        for epoch in fetch_as(ChannelEpochRow, connection, query, id=station.id)
        if _matches(epoch.channel, settings.channel) and _matches(epoch.location, settings.location)
    ]
    for event in events:
        origin_s = event.origin_time.timestamp()
        running = [epoch for epoch, start_s, end_s in channels if start_s <= origin_s < end_s]
        for wave in dict.fromkeys(settings.waves) if running else ():
            if span := _span_after_origin_s(wave, station, event, settings):
                yield from (
                    Window(
                        epoch.location,
                        epoch.channel,
                        origin_s + span[0],
                        origin_s + span[1],
                        f"{epoch.location}.{epoch.channel} {wave} of event {event.id}",
                    )
                    for epoch in running
                    if wave != "surface" or abs(epoch.dip_deg or 0) > 85 or epoch.channel[-1] == "Z"
                )


def _span_after_origin_s(
    wave: Wave, station: PlacedStation, event: TimedEvent, settings: FetchSettings
) -> tuple[float, float] | None:
    distance_deg, _ = distance_and_back_azimuth(
        (station.latitude, station.longitude), (event.latitude, event.longitude)
    )
    nearest_deg, furthest_deg = settings.distance_deg or _DISTANCES_DEG[wave]
    if not nearest_deg <= distance_deg <= furthest_deg:
        return None
    if wave == "surface":
        first_s, last_s = (distance_deg * KM_PER_DEGREE / speed for speed in _SURFACE_KM_S)
        return first_s - _SURFACE_MARGIN_S, last_s + _SURFACE_MARGIN_S
    phase = wave.upper()
    for name in (phase, wave, f"{phase}diff", "PKIKP" if wave == "p" else "SKS"):
        if arrival := first_arrival(name, distance_deg, event.depth_km or 0.0):
            before_s, after_s = _AROUND_ONSET_S[wave]
            return arrival.time_s + before_s, arrival.time_s + after_s
    return None


class Coverage:
    """The times for which an experiment has a station's samples."""

    def __init__(
        self, connection: sa.Connection, station: PlacedStation, windows: Sequence[Window]
    ) -> None:
        rows = fetch(
            connection,
            """SELECT location, channel, extract(epoch FROM start_time)::float8 AS start_s,
                      extract(epoch FROM end_time)::float8 + 1.5 / sampling_rate_hz AS end_s
               FROM core.waveform
               WHERE (experiment_id, network, station) = (%(experiment)s, %(network)s, %(code)s)
                 AND replaced_by IS NULL AND start_time < to_timestamp(%(last)s)
                 AND end_time > to_timestamp(%(first)s) ORDER BY start_time""",
            experiment=station.experiment_id,
            network=station.network,
            code=station.code,
            first=min((window.start_s for window in windows), default=0.0),
            last=max((window.end_s for window in windows), default=0.0),
        )
        self._spans_s: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
        for row in rows:
            spans = self._spans_s[row.location, row.channel]
            if spans and row.start_s <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], row.end_s)
            else:
                spans.append([row.start_s, row.end_s])

    def _reach_s(self, window: Window, time_s: float) -> float:
        """The end of the last unbroken span that starts by this time."""
        spans = self._spans_s[window.location, window.channel]
        after = bisect_right(spans, time_s, key=lambda span: span[0])
        return spans[after - 1][1] if after else float("-inf")

    def holds(self, window: Window) -> bool:
        return self._reach_s(window, window.start_s + _SLACK_S) >= window.end_s - _SLACK_S

    def touches(self, window: Window) -> bool:
        return self._reach_s(window, window.end_s) > window.start_s
