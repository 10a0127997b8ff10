"""Matching the stations that files describe to those of the archive."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, span_s, to_datetime
from rfdb.archive.schema import catalogue
from rfdb.archive.schema.upkeep import EpochConflict
from rfdb.earth.sphere import separation_km
from rfdb.formats._sites import SAME_PLACE_KM
from rfdb.formats.records import SAME_SITE_KM, Header, Position, StationEpoch
from rfdb.ingest._channel_values import (
    ChannelValues,
    keeping_gain,
    keeping_geometry,
    same_response,
)
from rfdb.ingest.epochs import Epoch, _completed, overlay

_POSITION = ("latitude", "longitude", "elevation_m")


@dataclass
class _Station:
    id: int
    network_year: int | None
    point: tuple[float, float] | None
    is_member: bool
    described_s: list[tuple[float, float]] = field(default_factory=list)

    def distance_km(self, position: Position | None) -> float:
        if self.point is None or position is None:
            return float("inf")
        return 0.0 if self.point == position.point else separation_km(self.point, position.point)

    def is_described_during(self, epoch: StationEpoch) -> bool:
        return any(
            start_s < epoch.end_s and epoch.start_s < end_s for start_s, end_s in self.described_s
        )


@dataclass(frozen=True)
class _History:
    """The stored epochs of one station or channel."""

    name: str
    model: type[catalogue.StationEpoch | catalogue.ChannelEpoch]
    keys: dict[str, Any]
    columns: tuple[str, ...]

    def read(self, connection: sa.Connection) -> list[Epoch]:
        query = f"SELECT start_time, end_time, file_id, {', '.join(self.columns)} {self._rows_sql}"
        values_of = ChannelValues._make if self.model is catalogue.ChannelEpoch else tuple
        return [
            Epoch(*span_s(*row[:2]), values_of(map(_comparable, row[3:])), row.file_id)
            for row in fetch(connection, query, **self.keys)
        ]

    def write(self, connection: sa.Connection, stored: list[Epoch], merged: list[Epoch]) -> None:
        if set(merged) == set(stored):
            return
        if stored:
            fetch(connection, f"DELETE {self._rows_sql}", **self.keys)
        rows = [
            self.keys
            | {"start_time": to_datetime(e.start_s), "end_time": to_datetime(e.end_s)}
            | dict(zip(self.columns, e.values, strict=True), file_id=e.file_id)
            for e in merged
        ]
        copy_rows(connection, self.model, rows)

    @property
    def _rows_sql(self) -> str:
        where = " AND ".join(f"{key} = %({key})s" for key in self.keys)
        return f"FROM core.{self.model.__tablename__} WHERE {where}"


class StationCatalogue:
    """A station is shared between experiments if its codes, site and deployment agree."""

    def __init__(self, connection: sa.Connection, experiment_id: int) -> None:
        self._connection = connection
        self._experiment_id = experiment_id
        self._by_codes: dict[tuple[str, str], list[_Station]] = {}
        self.touched: set[int] = set()

    def add_epochs(self, file_id: int, is_new: bool, epochs: list[StationEpoch]) -> list[str]:
        """Those of a StationXML file or a table. Returns notes on what they overrule."""
        if not epochs:
            return []
        is_read_again = self._has_rows_from(file_id)
        by_station: dict[int, list[StationEpoch]] = defaultdict(list)
        keeps_its_metadata = set()
        for epoch in epochs:
            station = self._described_station(epoch)
            is_described = station.described_s and station.id not in by_station
            if is_described and not is_new and not epoch.only_responses:
                keeps_its_metadata.add(station.id)
            by_station[station.id].append(epoch)
            if epoch.position:
                station.described_s.append((epoch.start_s, epoch.end_s))
        notes = []
        for station_id, described in by_station.items():
            only_responses = all(epoch.only_responses for epoch in described)
            for history, newer in _histories(station_id, file_id, described):
                is_place = history.model is catalogue.StationEpoch
                if is_read_again or (only_responses and is_place):
                    self._underlay(history, newer, only_responses)
                elif only_responses and not is_new:
                    self._add_missing_gains(history, newer)
                elif station_id not in keeps_its_metadata:
                    notes += self._overlay(history, newer, only_responses)
        return notes

    def add_headers(self, headers: dict[int, Header]) -> dict[int, int]:
        """The id of the station of each SAC file, by the file's id."""
        station_ids, places = {}, []
        for file_id, header in headers.items():
            known = self._with_codes(header.network, header.station)
            fitting = [s for s in known if s.is_member] or [
                s for s in known if s.distance_km(header.position) <= SAME_SITE_KM
            ]
            nearest = min(fitting, key=lambda s: s.distance_km(header.position), default=None)
            station = self._join(nearest, header.network, header.station, header.position)
            station_ids[file_id] = station.id
            if header.position:
                places.append((station.id, file_id, *astuple(header.position)))
        if places:
            names = ("stations", "files", *_POSITION)
            columns = zip(names, map(list, zip(*places, strict=True)), strict=True)
            fetch(
                self._connection,
                """INSERT INTO core.station_header
                       (station_id, file_id, latitude, longitude, elevation_m)
                   SELECT * FROM unnest(%(stations)s::bigint[], %(files)s::bigint[],
                       %(latitude)s::float8[], %(longitude)s::float8[], %(elevation_m)s::float8[])
                   ON CONFLICT DO NOTHING""",
                **dict(columns),
            )
        return station_ids

    def named(self, network: str, code: str) -> int:
        """The station that a user names. Without a network, that is any member with the code."""
        rows = fetch(
            self._connection,
            """SELECT DISTINCT s.network FROM core.station s JOIN core.experiment_station m
               ON m.station_id = s.id AND m.experiment_id = %(experiment)s
               WHERE s.code = %(code)s""",
            experiment=self._experiment_id,
            code=code,
        )
        if not network and len(rows) == 1:
            network = rows[0].network
        member = next((s for s in self._with_codes(network, code) if s.is_member), None)
        return self._join(member, network, code, None).id

    def _with_codes(self, network: str, code: str) -> list[_Station]:
        if (network, code) not in self._by_codes:
            rows = fetch(
                self._connection,
                """SELECT s.*, m.station_id IS NOT NULL AS is_member, e.starts, e.ends
                   FROM core.station s
                   LEFT JOIN core.experiment_station m
                     ON m.station_id = s.id AND m.experiment_id = %(experiment)s,
                   LATERAL (SELECT array_agg(start_time) AS starts, array_agg(end_time) AS ends
                            FROM core.station_epoch WHERE station_id = s.id) e
                   WHERE s.network = %(network)s AND s.code = %(code)s ORDER BY s.id""",
                experiment=self._experiment_id,
                network=network,
                code=code,
            )
            self._by_codes[network, code] = [
                _Station(
                    row.id,
                    row.network_start and row.network_start.year,
                    None if row.latitude is None else (row.latitude, row.longitude),
                    row.is_member,
                    list(map(span_s, row.starts or [], row.ends or [])),
                )
                for row in rows
            ]
        return self._by_codes[network, code]

    def _described_station(self, epoch: StationEpoch) -> _Station:
        network_start = to_datetime(epoch.network_start_s)
        year = network_start.year if network_start else None

        def is_meant(station: _Station) -> bool:
            if year and station.network_year and year != station.network_year:
                return False
            # Another place at the same time is a correction; at another time, another site.
            corrected = not station.described_s or station.is_described_during(epoch)
            if epoch.position is None:
                return station.is_member
            near = station.distance_km(epoch.position) <= SAME_SITE_KM
            return near or (station.is_member and corrected)

        best = min(
            filter(is_meant, self._with_codes(epoch.network, epoch.station)),
            key=lambda station: (
                not station.is_member,
                station.distance_km(epoch.position),
                not station.is_described_during(epoch),
            ),
            default=None,
        )
        station = self._join(best, epoch.network, epoch.station, epoch.position)
        if epoch.position and not (epoch.only_responses and station.described_s):
            station.point = epoch.position.point
        if year and not station.network_year:
            station.network_year = year
            update = "UPDATE core.station SET network_start = %(start)s WHERE id = %(id)s"
            fetch(self._connection, update, start=network_start, id=station.id)
        return station

    def _join(
        self, station: _Station | None, network: str, code: str, position: Position | None
    ) -> _Station:
        """Make a station a member of the experiment, creating it if there is none."""
        if station is None:
            insert = "INSERT INTO core.station (network, code) VALUES (%(n)s, %(c)s) RETURNING id"
            (row,) = fetch(self._connection, insert, n=network, c=code)
            station = _Station(row.id, None, position.point if position else None, False)
            self._by_codes[network, code].append(station)
        if not station.is_member:
            station.is_member = True
            link = {"experiment_id": self._experiment_id, "station_id": station.id}
            copy_rows(self._connection, catalogue.ExperimentStation, [link])
        self.touched.add(station.id)
        return station

    def _has_rows_from(self, file_id: int) -> bool:
        query = """SELECT 1 AS found FROM core.station_epoch WHERE file_id = %(id)s
                   UNION ALL SELECT 1 FROM core.channel_epoch WHERE file_id = %(id)s LIMIT 1"""
        return bool(fetch(self._connection, query, id=file_id))

    def _underlay(self, history: _History, newer: list[Epoch], only_responses: bool) -> None:
        """Renew a file's own epochs and fill gaps, and leave what other files have said."""
        stored = history.read(self._connection)
        own, _ = overlay([], newer)
        if history.model is catalogue.ChannelEpoch:
            own = _completed(own, stored, keeping_geometry if only_responses else keeping_gain)
        others = [epoch for epoch in stored if epoch.file_id != newer[0].file_id]
        merged, _ = overlay(overlay(stored, own)[0], others)
        history.write(self._connection, stored, merged)

    def _add_missing_gains(self, history: _History, newer: list[Epoch]) -> None:
        """A file of responses that the archive held before overrules no gain."""
        stored = history.read(self._connection)
        own = _completed(overlay([], newer)[0], stored, lambda new, old: keeping_gain(old, new))
        history.write(self._connection, stored, overlay(stored, own)[0])

    def _overlay(self, history: _History, newer: list[Epoch], only_responses: bool) -> list[str]:
        stored = history.read(self._connection)
        own, conflicts = overlay([], newer)
        if history.model is catalogue.ChannelEpoch:
            own = _completed(own, stored, keeping_geometry if only_responses else keeping_gain)
        merged, overruled = overlay(stored, own)
        history.write(self._connection, stored, merged)
        if history.model is catalogue.StationEpoch:
            for old, new in overruled:
                self._move_channels(history.keys["station_id"], old, new)
        keys = {"station_id": history.keys["station_id"], "name": history.name}
        if stored:
            delete = """DELETE FROM core.epoch_conflict
                        WHERE (station_id, name) = (%(station_id)s, %(name)s)"""
            fetch(self._connection, delete, **keys)
        notes = {
            note: old.file_id != new.file_id
            for old, new in overruled + conflicts
            if (note := _describe_conflict(history.name, history.columns, old, new))
        }
        rows = [
            keys | {"description": note, "is_correction": is_correction}
            for note, is_correction in notes.items()
        ]
        copy_rows(self._connection, EpochConflict, rows)
        return list(notes)

    def _move_channels(self, station_id: int, old: Epoch, new: Epoch) -> None:
        """Sensors that stood at a station follow it when its position is corrected."""
        before, after = Position(*old.values), Position(*new.values)
        rows = fetch(
            self._connection,
            """SELECT id, latitude, longitude, elevation_m, depth_m, start_time, end_time
               FROM core.channel_epoch WHERE station_id = %(id)s AND latitude IS NOT NULL""",
            id=station_id,
        )
        for row in rows:
            start_s, end_s = span_s(row.start_time, row.end_time)
            if start_s >= min(old.end_s, new.end_s) or end_s <= max(old.start_s, new.start_s):
                continue
            if separation_km(before.point, (row.latitude, row.longitude)) > SAME_PLACE_KM:
                continue
            place = vars(after).copy()
            if after.elevation_m is None or after.elevation_m == before.elevation_m:
                place["elevation_m"] = row.elevation_m
            else:
                place["elevation_m"] = after.elevation_m - (row.depth_m or 0.0)
            if start_s < new.start_s or end_s > new.end_s:
                # No one position holds for all of its epoch, so the station's is used.
                place = dict.fromkeys(place)
            fetch(
                self._connection,
                """UPDATE core.channel_epoch SET latitude = %(latitude)s, longitude = %(longitude)s,
                   elevation_m = %(elevation_m)s WHERE id = %(id)s""",
                id=row.id,
                **place,
            )


def _histories(
    station_id: int, file_id: int, described: list[StationEpoch]
) -> Iterator[tuple[_History, list[Epoch]]]:
    """The station and then each of its channels, with the epochs that a file gives them."""
    name, keys = f"{described[0].network}.{described[0].station}", {"station_id": station_id}
    places = [
        Epoch(e.start_s, e.end_s, astuple(e.position), file_id) for e in described if e.position
    ]
    if places:
        yield _History(name, catalogue.StationEpoch, keys, _POSITION), places
    channels = defaultdict(list)
    for c in (channel for epoch in described for channel in epoch.channels):
        epoch = Epoch(c.start_s, c.end_s, ChannelValues.of(c), file_id)
        channels[c.location, c.channel].append(epoch)
    for (location, channel), epochs in channels.items():
        own = {**keys, "location": location, "channel": channel}
        own_name = f"{name}.{location}.{channel}"
        yield _History(own_name, catalogue.ChannelEpoch, own, ChannelValues._fields), epochs


def settle_positions(connection: sa.Connection, station_ids: Iterable[int]) -> list[str]:
    """Put each station where its last StationXML epoch does, or else most of its headers."""
    rows = fetch(
        connection,
        """WITH claim AS (
               SELECT station_id, latitude, longitude, elevation_m, start_time,
                      NULL AS n_files, NULL AS last_file_id
               FROM core.station_epoch WHERE station_id = ANY(%(ids)s)
               UNION ALL
               SELECT station_id, latitude, longitude, elevation_m, NULL, count(*), max(file_id)
               FROM core.station_header h WHERE station_id = ANY(%(ids)s) AND NOT EXISTS (
                   SELECT FROM core.waveform WHERE file_id = h.file_id AND replaced_by IS NOT NULL
                   UNION ALL SELECT FROM core.receiver_function
                   WHERE file_id = h.file_id AND replaced_by IS NOT NULL)
               GROUP BY 1, 2, 3, 4
           ), settled AS (
               UPDATE core.station s
               SET (latitude, longitude, elevation_m) = (c.latitude, c.longitude, c.elevation_m)
               FROM (SELECT DISTINCT ON (station_id) * FROM claim
                     ORDER BY station_id, n_files DESC NULLS FIRST, start_time DESC NULLS LAST,
                              last_file_id DESC) c
               WHERE s.id = c.station_id
               RETURNING s.*
           )
           SELECT s.network, s.code, s.latitude, s.longitude, c.n_files,
                  c.latitude AS claimed_latitude, c.longitude AS claimed_longitude
           FROM settled s JOIN claim c ON c.station_id = s.id WHERE c.n_files IS NOT NULL""",
        ids=list(station_ids),
    )
    notes = []
    for row in rows:
        place = (row.latitude, row.longitude)
        apart_km = separation_km(place, (row.claimed_latitude, row.claimed_longitude))
        if apart_km > SAME_SITE_KM:
            notes.append(
                f"{row.network}.{row.code}: {row.n_files} SAC headers put it {apart_km:.0f} km "
                f"from {place[0]:g}, {place[1]:g}, where it is taken to be. If that is "
                "another site, it needs its own code or experiment"
            )
    return notes


def _comparable(value: Any) -> Any:
    return tuple(value.tolist()) if isinstance(value, np.ndarray) else value


def _is_overruled(column: str, before: Any, after: Any) -> bool:
    if before is None:
        return False
    if after is None:
        return column != "derivative"
    if column == "response":
        return not same_response(before, after)
    if column == "azimuth_deg":
        return bool((before - after) % 360)
    return not math.isclose(before, after, rel_tol=1e-12)


def _describe_conflict(name: str, columns: tuple[str, ...], old: Epoch, new: Epoch) -> str | None:
    changes = ", ".join(
        "a new response" if column == "response" else f"{column} {after} replaces {before}"
        for column, before, after in zip(columns, old.values, new.values, strict=True)
        if _is_overruled(column, before, after)
    )
    if not changes:
        return None
    start = to_datetime(max(old.start_s, new.start_s))
    since = f" from {start:%Y-%m-%d %H:%M}" if start else ""
    cause = " (its epochs overlap)" if old.file_id == new.file_id else ""
    return f"{name}: {changes}{since}{cause}"
