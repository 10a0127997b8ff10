"""The earthquakes that happened about the same time as a record's own."""

from collections.abc import Sequence

import sqlalchemy as sa

from rfdb.archive._rows import StoredEvent
from rfdb.archive.rows import fetch_as
from rfdb.earth.sphere import KM_PER_DEGREE, separation_km
from rfdb.errors import Rejected
from rfdb.receiver._other_events import Source, Wave, intruding_wave

# The waves of an earthquake this close take the same path, and so show the same structure.
_SAME_SOURCE_KM = 300.0
_LATEST_WAVE_S = 7200


def neighbours_sql(experiment_ids: str, reach_s: float) -> str:
    """SQL for the table `o` of the experiments' other events within this time of an event `e`."""
    return f"""core.event o
        WHERE o.origin_time BETWEEN e.origin_time - interval '{reach_s} s'
                                AND e.origin_time + interval '{reach_s} s'
          AND o.id <> e.id AND EXISTS (
              SELECT FROM core.experiment_event own
              WHERE own.event_id = o.id AND own.experiment_id = ANY({experiment_ids}))"""


def neighbours_digest_sql(experiment_ids: str, reach_s: float) -> str:
    return f"""(SELECT sum(hashtextextended(
                    (o.origin_time, o.latitude, o.longitude, o.depth_km, o.magnitude)::text, 0))
                FROM {neighbours_sql(experiment_ids, reach_s)})"""


def read_neighbours(
    connection: sa.Connection,
    experiment_ids: Sequence[int],
    events: Sequence[StoredEvent],
    reach_s: float,
) -> list[StoredEvent]:
    """The experiments' events that lie within this time of another one among `events`."""
    query = f"""SELECT DISTINCT near.* FROM core.event e,
                    LATERAL (SELECT o.* FROM {neighbours_sql("%(experiments)s", reach_s)}) near
                WHERE e.id = ANY(%(ids)s) ORDER BY near.origin_time"""
    ids = [event.id for event in events]
    return fetch_as(StoredEvent, connection, query, ids=ids, experiments=list(experiment_ids))


def source_of(event: StoredEvent, place: tuple[float, float]) -> Source:
    assert event.origin_time
    distance_deg = separation_km(place, (event.latitude, event.longitude)) / KM_PER_DEGREE
    return Source(event.origin_time.timestamp(), distance_deg, event.depth_km, event.magnitude)


def check_other_events(
    event: StoredEvent,
    neighbours: Sequence[StoredEvent],
    place: tuple[float, float],
    wave: Wave,
    window_s: tuple[float, float],
    max_ratio: float | None,
) -> None:
    """Raise `Rejected` if another earthquake disturbs this wave in an absolute window of time."""
    if not (max_ratio and event.origin_time and neighbours):
        return
    own, epicentre = source_of(event, place), (event.latitude, event.longitude)
    for other in neighbours:
        assert other.origin_time
        if not -_LATEST_WAVE_S < other.origin_time.timestamp() - window_s[0] < _LATEST_WAVE_S:
            continue
        if separation_km(epicentre, (other.latitude, other.longitude)) < _SAME_SOURCE_KM:
            continue
        if found := intruding_wave(own, wave, window_s, source_of(other, place), max_ratio):
            size = "unknown magnitude" if other.magnitude is None else f"M {other.magnitude:g}"
            reason = (
                f"the {found} of the earthquake at {other.origin_time:%Y-%m-%d %H:%M:%S} "
                f"({size}) arrives in the window"
            )
            raise Rejected("another earthquake", reason, "max_other_event_ratio")
