"""Matching origins to events: one earthquake from two catalogues is one event."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass

import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, reserve_ids, to_datetime, to_seconds
from rfdb.archive.schema import catalogue as tables
from rfdb.earth.sphere import separation_km
from rfdb.formats.records import Origin, Position

# How far two catalogues may disagree about one earthquake.
_MATCH_S, _MATCH_KM = 16.0, 100.0
# ObsPy's generated ids do not say whether two files are one catalogue, so they must agree better.
_UNNAMED, _UNNAMED_MATCH_S = "smi:local", 5.0
# An id that comes back further off than this has been reused for another earthquake.
_REVISION_S, _REVISION_KM = 300.0, 1000.0


@dataclass(frozen=True)
class _Entry:
    origin: Origin
    catalogue: str
    from_header: bool
    file_id: int
    event_id: int = 0


def catalogue_of(public_id: str) -> str:
    """The part of a QuakeML event id that its catalogue's other ids share."""
    if "/" not in public_id:
        return _UNNAMED
    folder, _, own = public_id.split("?")[0].rpartition("/")
    shared = re.sub(r"/[^/]*\d{4}.*", "", folder)
    # Letters before a number name an agency, unless they are just hexadecimal digits.
    agency = re.match(r"(?![a-f]+\d)[a-z]{2,}(?=\d)", own) if shared == folder else None
    return f"{shared}/{agency[0]}" if agency else shared


class EventCatalogue:
    def __init__(
        self, connection: sa.Connection, experiment_id: int, keeps_corrections: bool = False
    ) -> None:
        self._keeps_corrections = keeps_corrections
        self._connection = connection
        self._experiment_id = experiment_id
        self.notes: list[str] = []

    def add_origins(self, file_id: int, is_new: bool, origins: list[Origin]) -> dict[str, int]:
        """The events' ids by their public ones. Only repeats of one entry become one event."""
        entries = [_Entry(o, catalogue_of(o.public_id), False, file_id) for o in origins]
        groups = _group_repeats(entries)
        known = self._known_near(entries)
        event_ids = self._match(groups, known)
        earlier = defaultdict(list)
        for entry in known:
            if not entry.from_header:
                earlier[entry.event_id].append(entry.origin)

        def revises(origin: Origin, event_id: int) -> bool:
            rivals = earlier[event_id][0 if self._keeps_corrections else -1 :]
            return is_new and not any(_equal(rival, origin) for rival in rivals)

        added = [
            (group[-1], event_id)
            for group, event_id in zip(groups, event_ids, strict=True)
            if event_id not in earlier or revises(group[-1].origin, event_id)
        ]
        self._store(added, event_ids, catalogued=True)
        if n_revised := sum(event_id in earlier for _, event_id in added):
            self.notes.append(f"new origins are now preferred for {n_revised} known events")
        return _by_public_id(groups, event_ids)

    def add_headers(self, origins: dict[int, Origin], revising: set[int]) -> dict[int, int]:
        """The id of the event of each SAC file, by the file's id.

        Only the files in `revising` may overrule what earlier headers said of an event.
        """
        if not origins:
            return {}
        # The headers of one experiment count as one catalogue.
        name = f"SAC headers of experiment {self._experiment_id}"
        distinct = {o.public_id: _Entry(o, name, True, i) for i, o in origins.items()}
        groups = _group_repeats(list(distinct.values()))
        known = self._known_near(list(distinct.values()))
        event_ids = self._match(groups, known)
        latest = {entry.event_id: entry for entry in known if entry.from_header}
        added, n_revised = [], 0
        for group, event_id in zip(groups, event_ids, strict=True):
            new, old = max(group, key=lambda entry: entry.file_id), latest.get(event_id)
            if old is None or (new.file_id in revising and _revises(new, old)):
                added.append((new, event_id))
                n_revised += old is not None
        self._store(added, event_ids, catalogued=False)
        if n_revised:
            self.notes.append(
                f"new SAC headers revise {n_revised} events that earlier headers had given, "
                "in this experiment or another"
            )
        by_public_id = _by_public_id(groups, event_ids)
        return {file_id: by_public_id[origin.public_id] for file_id, origin in origins.items()}

    def _known_near(self, entries: list[_Entry]) -> list[_Entry]:
        """Stored origins that could be the same earthquakes, oldest first."""
        rows = fetch(
            self._connection,
            """SELECT * FROM core.origin WHERE public_id = ANY(%(ids)s)
               UNION
               SELECT o.* FROM unnest(%(times)s::timestamptz[]) AS t JOIN core.origin o
                 ON o.origin_time BETWEEN t - %(reach)s * interval '1 s'
                                      AND t + %(reach)s * interval '1 s'
               ORDER BY id""",
            ids=[entry.origin.public_id for entry in entries],
            times=[to_datetime(entry.origin.time_s) for entry in entries],
            reach=_REVISION_S,
        )
        return [
            _Entry(
                Origin(
                    row.public_id,
                    to_seconds(row.origin_time),
                    Position(row.latitude, row.longitude),
                    row.depth_km,
                    row.magnitude,
                ),
                row.catalogue,
                row.from_header,
                row.file_id,
                row.event_id,
            )
            for row in rows
        ]

    def _match(self, groups: list[list[_Entry]], known: list[_Entry]) -> list[int]:
        """An event for each group: the closest pairs first, and no event twice."""
        catalogues, by_public_id = defaultdict(set), defaultdict(list)
        for entry in known:
            catalogues[entry.event_id].add(entry.catalogue)
            by_public_id[entry.origin.public_id].append(entry)
        timed = sorted((e for e in known if e.origin.time_s is not None), key=_time_s)
        pairs, close = [], []
        for index, (new, *_) in enumerate(groups):
            first = bisect_left(timed, _time_s(new) - _MATCH_S, key=_time_s)
            last = bisect_right(timed, _time_s(new) + _MATCH_S, key=_time_s)
            for old in by_public_id[new.origin.public_id] + timed[first:last]:
                rank = _rank(new, old, new.catalogue in catalogues[old.event_id])
                if rank is not None:
                    pairs.append((rank, index, old.event_id))
                elif _apart(new, old)[0] <= _MATCH_S and _apart(new, old)[1] <= _MATCH_KM:
                    close.append((index, old.event_id))
        event_ids: dict[int, int] = {}
        taken = set()
        for _, index, event_id in sorted(pairs):
            if index not in event_ids and event_id not in taken:
                event_ids[index] = event_id
                taken.add(event_id)

        unmatched = [index for index in range(len(groups)) if index not in event_ids]
        for index in sorted({i for i, other in close if i not in event_ids and other not in taken}):
            self.notes.append(
                f"the event of {to_datetime(_time_s(groups[index][0])):%Y-%m-%d %H:%M:%S} is "
                f"within {_MATCH_S:g} s and {_MATCH_KM:g} km of another from what seems the same "
                "catalogue, and is kept apart from it"
            )
        new_ids = reserve_ids(self._connection, tables.Event, len(unmatched))
        event_ids.update(zip(unmatched, new_ids, strict=True))
        rows = [{"id": event_ids[index], **_columns(groups[index][0])} for index in unmatched]
        copy_rows(self._connection, tables.Event, rows)
        return [event_ids[index] for index in range(len(groups))]

    def _store(
        self, added: list[tuple[_Entry, int]], event_ids: list[int], catalogued: bool
    ) -> None:
        rows = [
            {
                "event_id": event_id,
                "file_id": entry.file_id,
                "public_id": entry.origin.public_id,
                "from_header": entry.from_header,
                **_columns(entry),
            }
            for entry, event_id in added
        ]
        copy_rows(self._connection, tables.Origin, rows)
        fetch(
            self._connection,
            """INSERT INTO core.experiment_event (experiment_id, event_id, catalogued)
               SELECT %(experiment)s, unnest(%(events)s::bigint[]), %(catalogued)s
               ON CONFLICT (experiment_id, event_id)
               DO UPDATE SET catalogued = experiment_event.catalogued OR excluded.catalogued""",
            experiment=self._experiment_id,
            events=event_ids,
            catalogued=catalogued,
        )
        prefer_origins(self._connection, event_ids)


def _by_public_id(groups: list[list[_Entry]], event_ids: list[int]) -> dict[str, int]:
    pairs = zip(groups, event_ids, strict=True)
    return {entry.origin.public_id: event_id for group, event_id in pairs for entry in group}


def prefer_origins(connection: sa.Connection, event_ids: list[int]) -> None:
    """Give events the values of their latest QuakeML, or else header. Others fill the gaps."""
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
           WHERE e.id = ANY(%(events)s)""",
        events=event_ids,
    )


def _revises(new: _Entry, old: _Entry) -> bool:
    """Whether a header says something new, beyond rounding."""
    apart_s, apart_km = _apart(new, old)
    changes = (
        abs(value - (earlier if earlier is not None else math.inf))
        for value, earlier in (
            (new.origin.depth_km, old.origin.depth_km),
            (new.origin.magnitude, old.origin.magnitude),
        )
        if value is not None
    )
    return apart_s > 1 or apart_km > 1 or max(changes, default=0) > 0.02


def _columns(entry: _Entry) -> dict[str, object]:
    origin = entry.origin
    return {
        "origin_time": to_datetime(origin.time_s),
        "latitude": origin.epicentre.latitude,
        "longitude": origin.epicentre.longitude,
        "depth_km": origin.depth_km,
        "magnitude": origin.magnitude,
        "catalogue": entry.catalogue,
    }


def _time_s(entry: _Entry) -> float:
    return -1e18 if entry.origin.time_s is None else entry.origin.time_s


def _apart(first: _Entry, second: _Entry) -> tuple[float, float]:
    """Seconds and kilometres between two origins."""
    points = first.origin.epicentre.point, second.origin.epicentre.point
    return abs(_time_s(first) - _time_s(second)), separation_km(*points)


def _equal(first: Origin, second: Origin) -> bool:
    def values(origin: Origin) -> tuple[object, ...]:
        return to_datetime(origin.time_s), origin.epicentre, origin.depth_km, origin.magnitude

    return values(first) == values(second)


def _is_repeat(first: _Entry, second: _Entry) -> bool:
    """Whether two origins are one catalogue entry, written twice."""
    if first.origin.time_s is None or second.origin.time_s is None:
        return first.origin.public_id.split("/")[:3] == second.origin.public_id.split("/")[:3]
    apart_s, apart_km = _apart(first, second)
    if not first.from_header:
        return apart_s < 0.005 and apart_km < 0.01
    # Headers round, and some count the origin from the start of each record.
    return (apart_s <= 1 and apart_km <= 2) or (apart_s <= _MATCH_S and apart_km < 0.01)


def _group_repeats(entries: list[_Entry]) -> list[list[_Entry]]:
    groups: list[list[_Entry]] = []
    for entry in sorted(entries, key=_time_s):
        same = next((group for group in groups[-5:] if _is_repeat(entry, group[0])), None)
        if same is None:
            groups.append([entry])
        else:
            same.append(entry)
    return groups


def _rank(new: _Entry, old: _Entry, catalogue_has_event: bool) -> tuple[int, float] | None:
    """How surely two origins are one earthquake, lowest first; None if they are not."""
    apart_s, apart_km = _apart(new, old)
    misfit = apart_s / _MATCH_S + apart_km / _MATCH_KM
    same_id = new.origin.public_id == old.origin.public_id
    if (same_id and apart_s <= _REVISION_S and apart_km <= _REVISION_KM) or _is_repeat(new, old):
        return 0, misfit
    if catalogue_has_event and new.catalogue != _UNNAMED:
        return None
    reach_s = _UNNAMED_MATCH_S if catalogue_has_event else _MATCH_S
    return (1, misfit) if apart_s <= reach_s and apart_km <= _MATCH_KM else None
