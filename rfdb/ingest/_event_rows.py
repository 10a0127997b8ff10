"""Bringing the events' rows into line with the claims that are in force."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, reserve_ids, to_datetime, to_seconds
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.schema import catalogue
from rfdb.formats._spool import in_groups
from rfdb.formats.records import Origin, Position
from rfdb.ingest._changes import Changes, first_few, note_on_others
from rfdb.ingest._claims import HEADER, OriginClaim, Touched, origin_columns, read_origin_claims
from rfdb.ingest._event_matching import (
    MATCH_KM,
    MATCH_S,
    REVISION_S,
    Earthquake,
    apart,
    find_earthquakes,
    is_equal,
    is_revision,
    preferred_origin,
    ranked_origins,
)
from rfdb.output import counted

_EVENTS_AT_ONCE = 20_000
_NEAR_TIMES = f"""
    SELECT near.id FROM unnest(%(times)s::timestamptz[]) AS t, LATERAL (
        SELECT id FROM core.{{table}}
        WHERE origin_time BETWEEN t - interval '{MATCH_S} s' AND t + interval '{MATCH_S} s'
        OFFSET 0) near"""
_LINKED_CLAIMS = f"""id = ANY(ARRAY(
    {_NEAR_TIMES.format(table="origin_claim")}
    UNION SELECT unnest(%(claim_ids)s::bigint[])
    UNION SELECT id FROM core.origin_claim WHERE public_id = ANY(%(withdrawn_ids)s)
    -- Many files number their events from one, so an id says little without its time.
    UNION SELECT same.id FROM core.origin_claim own, LATERAL (
        SELECT id FROM core.origin_claim WHERE public_id = own.public_id AND origin_time IS NULL
        UNION ALL
        SELECT id FROM core.origin_claim WHERE public_id = own.public_id AND origin_time
            BETWEEN own.origin_time - interval '{REVISION_S} s'
                AND own.origin_time + interval '{REVISION_S} s' OFFSET 0) same
        WHERE own.id = ANY(%(claim_ids)s)
    UNION SELECT id FROM core.origin_claim WHERE event_id = ANY(%(event_ids)s)
    UNION SELECT id FROM core.origin_claim
          WHERE origin_time IS NULL AND split_part(public_id, '/', 1) = ANY(%(hours)s)))"""


@dataclass(frozen=True, slots=True)
class _Event(Row):
    id: int
    origin_time: datetime | None
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None
    catalogue: str
    experiment_ids: list[int]
    removed_from: list[int]
    is_claimed: bool

    @property
    def origin(self) -> Origin:
        epicentre = Position(self.latitude, self.longitude)
        return Origin("", to_seconds(self.origin_time), epicentre, self.depth_km, self.magnitude)


@dataclass(slots=True)
class _Derived:
    """An event as it is stored, if it is, and as it should be."""

    id: int
    stored: _Event | None
    earthquake: Earthquake
    removed_from: set[int] = field(default_factory=set)
    ranked: list[OriginClaim] = field(default_factory=list)

    @property
    def claimed_by(self) -> set[int]:
        return {claim.experiment_id for claim in self.earthquake.claims if not claim.is_adopted}

    @property
    def experiment_ids(self) -> set[int]:
        return self.claimed_by - self.removed_from

    @property
    def earlier_experiment_ids(self) -> set[int]:
        return set(self.stored.experiment_ids if self.stored else ())

    @property
    def has_changed(self) -> bool:
        if not (self.stored and self.ranked):
            return False
        return not (
            is_equal(self.stored.origin, preferred_origin(self.ranked))
            and self.stored.catalogue == self.ranked[-1].catalogue
        )


def derive_events(
    connection: sa.Connection,
    touched: Touched,
    experiment_id: int | None = None,
    file_id: int | None = None,
) -> Changes:
    """The notes are for the experiment that has made a change, with this file if there is one."""
    if not (touched.event_ids or touched.claim_ids or touched.withdrawn_ids):
        return Changes()
    claims, event_ids = _claims_around(connection, touched)
    events = _match_events(connection, find_earthquakes(claims), event_ids)
    _follow_experiments(connection, events)
    for event in events:
        members = event.experiment_ids
        event.ranked = ranked_origins(
            [c for c in event.earthquake.claims if c.experiment_id in members]
        )
    for some in in_groups(events, _EVENTS_AT_ONCE):
        _write(connection, some)
        _assign_claims(connection, some)

    changes = Changes()
    for event in events:
        if event.has_changed and (staying := event.experiment_ids & event.earlier_experiment_ids):
            changes.reached[event.id] = staying
    changes.notes = _notes(events, changes.reached, experiment_id, file_id)
    changes.notes += note_on_others(connection, changes, experiment_id, "event")
    return changes


def _claims_around(
    connection: sa.Connection, touched: Touched
) -> tuple[list[OriginClaim], set[int]]:
    """All claims in force that might be matched with the touched ones, and all their events."""
    found: dict[int, OriginClaim] = {}
    withdrawn: dict[tuple[int, str], int] = defaultdict(int)
    event_ids = set(touched.event_ids)
    new: list[OriginClaim] = []
    while True:
        claims, withdrawals = read_origin_claims(
            connection,
            _LINKED_CLAIMS,
            times=[to_datetime(time_s) for time_s in {c.origin.time_s for c in new} - {None}],
            hours=list({c.origin.public_id.split("/")[0] for c in new if c.origin.time_s is None}),
            claim_ids=[claim.id for claim in new] or list(touched.claim_ids),
            withdrawn_ids=[] if new else list(touched.withdrawn_ids),
            event_ids=list({c.event_id for c in new if c.event_id} if new else event_ids),
        )
        for own in withdrawals:
            withdrawn[own[:2]] = max(withdrawn[own[:2]], own.rank)
        if not (new := [claim for claim in claims if claim.id not in found]):
            break
        found |= {claim.id: claim for claim in new}
    event_ids.update(claim.event_id for claim in found.values() if claim.event_id)
    in_force = [
        claim
        for claim in found.values()
        if claim.rank >= withdrawn.get((claim.experiment_id, claim.origin.public_id), 0)
    ]
    return in_force, event_ids


def _match_events(
    connection: sa.Connection, earthquakes: list[Earthquake], event_ids: set[int]
) -> list[_Derived]:
    """Give each earthquake the row that it had before, so that its results and reviews stay."""
    votes = Counter(
        (claim.event_id, index)
        for index, own in enumerate(earthquakes)
        for claim in own.claims
        if claim.event_id
    )
    matches: dict[int, int] = {}
    taken = set()
    for event_id, index in sorted(votes, key=lambda pair: (-votes[pair], pair)):
        if index not in matches and event_id not in taken:
            matches[index] = event_id
            taken.add(event_id)
    origins = {i: own.claims[0].origin for i, own in enumerate(earthquakes) if i not in matches}
    stored = _read_events(connection, event_ids, origins.values())
    free = [event for event in stored.values() if event.id not in taken]
    for _, index, event in sorted(_near_pairs(origins, free), key=lambda pair: pair[:2]):
        if index not in matches and event.id not in taken:
            matches[index] = event.id
            taken.add(event.id)

    unmatched = [index for index in origins if index not in matches]
    new_ids = reserve_ids(connection, catalogue.Event, len(unmatched)) if unmatched else []
    matches.update(zip(unmatched, new_ids, strict=True))
    rows = []
    for index in unmatched:
        claims = earthquakes[index].claims
        ranked = ranked_origins(claims)
        columns = origin_columns(preferred_origin(ranked))
        rows.append({"id": matches[index], "catalogue": ranked[-1].catalogue, **columns})
    copy_rows(connection, catalogue.Event, rows)
    events = [_Derived(i, stored.get(i), earthquakes[index]) for index, i in matches.items()]
    events += [_Derived(i, stored[i], Earthquake([])) for i in event_ids - taken if i in stored]
    for own in events:
        own.removed_from = set(own.stored.removed_from if own.stored else ())
    return events


def _read_events(
    connection: sa.Connection, event_ids: set[int], origins: Collection[Origin]
) -> dict[int, _Event]:
    """These events, and those near these origins that no file names any more."""
    rows = fetch_as(
        _Event,
        connection,
        f"""SELECT *, ARRAY(SELECT x.id FROM core.experiment x JOIN core.experiment_event m
                            ON (m.experiment_id, m.event_id) = (x.id, e.id)) AS experiment_ids,
                   ARRAY(SELECT experiment_id FROM core.removal WHERE event_id = e.id)
                       AS removed_from,
                   EXISTS (SELECT FROM core.origin_claim WHERE event_id = e.id AND rank IS NOT NULL)
                       AS is_claimed
            FROM core.event e WHERE id = ANY(%(ids)s::bigint[] || ARRAY(
                {_NEAR_TIMES.format(table="event")}
                UNION SELECT id FROM core.event
                      WHERE origin_time IS NULL AND latitude = ANY(%(latitudes)s)))""",
        ids=list(event_ids),
        times=[to_datetime(origin.time_s) for origin in origins if origin.time_s is not None],
        latitudes=[origin.epicentre.latitude for origin in origins if origin.time_s is None],
    )
    return {
        row.id: row
        for row in rows
        if row.id in event_ids or not (row.experiment_ids and row.is_claimed)
    }


def _near_pairs(
    origins: dict[int, Origin], events: Sequence[_Event]
) -> list[tuple[float, int, _Event]]:
    """Pairs of an origin's key and an event that it may be, each with a measure of their misfit."""

    def time_s(origin: Origin) -> float:
        return origin.time_s or 0.0

    in_order = sorted(((event.origin, event) for event in events), key=lambda pair: time_s(pair[0]))
    times_s = [time_s(origin) for origin, _ in in_order]
    pairs = []
    for key, origin in origins.items():
        first = bisect_left(times_s, time_s(origin) - REVISION_S)
        for other, event in in_order[first : bisect_right(times_s, time_s(origin) + REVISION_S)]:
            apart_s, distance_km = apart(origin, other)
            is_close = apart_s <= MATCH_S and distance_km <= MATCH_KM
            # One that was in use until now may have been corrected by more.
            if is_close or (event.experiment_ids and origin.time_s and is_revision(origin, other)):
                pairs.append((apart_s / MATCH_S + distance_km / MATCH_KM, key, event))
    return pairs


def _follow_experiments(connection: sa.Connection, events: list[_Derived]) -> None:
    """Verdicts and removals follow an experiment to the event that takes the place of another."""
    left: dict[int, list[_Event]] = defaultdict(list)
    for event in events:
        if event.stored:
            for experiment_id in event.earlier_experiment_ids | event.removed_from:
                if experiment_id not in event.claimed_by:
                    left[experiment_id].append(event.stored)
    for experiment_id, lost in left.items():
        joined = {
            index: event.earthquake.claims[0].origin
            for index, event in enumerate(events)
            if experiment_id in event.claimed_by - event.earlier_experiment_ids - event.removed_from
        }
        followed = set()
        for _, index, old in sorted(_near_pairs(joined, lost), key=lambda pair: pair[:2]):
            if old.id in followed:
                continue
            followed.add(old.id)
            for table in ("review", "removal"):
                update = f"""UPDATE core.{table} SET event_id = %(new)s
                             WHERE (experiment_id, event_id) = (%(experiment)s, %(old)s)"""
                fetch(
                    connection, update, new=events[index].id, experiment=experiment_id, old=old.id
                )
            if experiment_id in old.removed_from:
                events[index].removed_from.add(experiment_id)


def _write(connection: sa.Connection, events: list[_Derived]) -> None:
    origins, members = [], []
    for event in events:
        origins += [
            {"event_id": event.id, "file_id": claim.file_id, "catalogue": claim.catalogue}
            | {"public_id": claim.origin.public_id, "from_header": claim.source == HEADER}
            | origin_columns(claim.origin)
            for claim in event.ranked
        ]
        catalogued = {c.experiment_id for c in event.earthquake.claims if c.source != HEADER}
        members += [
            {"experiment_id": own, "event_id": event.id, "catalogued": own in catalogued}
            for own in event.experiment_ids
        ]
    ids = [event.id for event in events]
    fetch(connection, "DELETE FROM core.origin WHERE event_id = ANY(%(ids)s::bigint[])", ids=ids)
    copy_rows(connection, catalogue.Origin, origins)
    earlier = [(own, event.id) for event in events for own in event.earlier_experiment_ids]
    fetch(
        connection,
        """DELETE FROM core.experiment_event WHERE (experiment_id, event_id) IN (
               SELECT * FROM unnest(%(experiments)s::bigint[], %(events)s::bigint[]))""",
        experiments=[pair[0] for pair in earlier],
        events=[pair[1] for pair in earlier],
    )
    copy_rows(connection, catalogue.ExperimentEvent, members)
    copy_preferred_values(connection, [event.id for event in events if event.has_changed])


def copy_preferred_values(connection: sa.Connection, event_ids: list[int]) -> None:
    fetch(
        connection,
        """UPDATE core.event e
           SET (origin_time, latitude, longitude, catalogue, depth_km, magnitude) = (
               SELECT (array_agg(origin_time))[1], (array_agg(latitude))[1],
                      (array_agg(longitude))[1], (array_agg(catalogue))[1],
                      (array_remove(array_agg(depth_km), NULL))[1],
                      (array_remove(array_agg(magnitude), NULL))[1]
               FROM (SELECT * FROM core.origin WHERE event_id = e.id
                     ORDER BY from_header, id DESC) ranked)
           WHERE e.id = ANY(%(events)s::bigint[])
             AND EXISTS (SELECT FROM core.origin WHERE event_id = e.id)""",
        events=event_ids,
    )


def _assign_claims(connection: sa.Connection, events: list[_Derived]) -> None:
    """Point claims, and the data that came with them, at their events."""
    moved = [(c, e.id) for e in events for c in e.earthquake.claims if c.event_id != e.id]
    tables = [("origin_claim", "id", moved)] + [
        (table, "origin_claim_id", [pair for pair in moved if pair[0].event_id])
        for table in ("waveform", "receiver_function", "travel_time")
    ]
    for table, key, pairs in tables:
        if pairs:
            fetch(
                connection,
                f"""UPDATE core.{table} own SET event_id = now.event_id
                    FROM unnest(%(ids)s::bigint[], %(events)s::bigint[]) AS now (id, event_id)
                    WHERE own.{key} = now.id""",
                ids=[claim.id for claim, _ in pairs],
                events=[event_id for _, event_id in pairs],
            )


def _notes(
    events: list[_Derived], changed: Collection[int], experiment_id: int | None, file_id: int | None
) -> list[str]:
    def when(origin: Origin) -> str:
        return f"{to_datetime(origin.time_s):%Y-%m-%d %H:%M:%S}"

    notes = [
        f"the event of {when(event.earthquake.claims[0].origin)} is within {MATCH_S:g} s and "
        f"{MATCH_KM:g} km of another from what seems the same catalogue, and is kept apart from it"
        for event in events
        if event.earthquake.has_a_double and not event.stored
        if event.earthquake.claims[0].origin.time_s is not None
    ]
    n_revised = Counter(e.ranked[-1].source == HEADER for e in events if e.id in changed)
    if n_revised[False]:
        notes.append(f"new origins are now preferred for {n_revised[False]} known events")
    if n_revised[True]:
        notes.append(f"SAC headers now give other values for {n_revised[True]} known events")
    withdrawn = sorted(
        when(event.stored.origin)
        for event in events
        if event.stored and event.stored.origin_time and file_id
        if experiment_id in event.earlier_experiment_ids - event.experiment_ids
    )
    if withdrawn:
        notes.append(
            f"the experiment no longer has {counted(len(withdrawn), 'event')} that left the "
            f"catalogue: {first_few(withdrawn, 'event')}"
        )
    return notes
