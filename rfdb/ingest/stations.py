"""Matching the stations that files describe to those of the archive."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, span_s, to_datetime
from rfdb.archive.schema import catalogue
from rfdb.archive.schema.upkeep import EpochConflict
from rfdb.earth.sphere import separation_km
from rfdb.formats.records import SAME_SITE_KM, Header, Position, StationEpoch
from rfdb.ingest.epochs import Epoch, overlay

_POSITION = ("latitude", "longitude", "elevation_m")
_ORIENTATION = ("azimuth_deg", "dip_deg", "sensitivity", "response")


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


class StationCatalogue:
    """A station is shared between experiments if its codes, site and deployment agree."""

    def __init__(self, connection: sa.Connection, experiment_id: int) -> None:
        self._connection = connection
        self._experiment_id = experiment_id
        self._by_codes: dict[tuple[str, str], list[_Station]] = {}
        self.touched: set[int] = set()

    def add_epochs(self, file_id: int, is_new: bool, epochs: list[StationEpoch]) -> list[str]:
        """Those of a StationXML file or a table. Returns notes on what they overrule."""
        by_station: dict[int, list[StationEpoch]] = defaultdict(list)
        keeps_its_metadata = set()
        for epoch in epochs:
            station = self._described_station(epoch)
            if station.described_s and not is_new and station.id not in by_station:
                keeps_its_metadata.add(station.id)
            by_station[station.id].append(epoch)
            station.described_s.append((epoch.start_s, epoch.end_s))
        notes = []
        for station_id, described in by_station.items():
            if station_id not in keeps_its_metadata:
                notes += self._overlay_station(station_id, file_id, described)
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
            corrected = not station.described_s or any(
                start_s < epoch.end_s and epoch.start_s < end_s
                for start_s, end_s in station.described_s
            )
            near = station.distance_km(epoch.position) <= SAME_SITE_KM
            return near or (station.is_member and corrected)

        best = min(
            filter(is_meant, self._with_codes(epoch.network, epoch.station)),
            key=lambda station: (not station.is_member, station.distance_km(epoch.position)),
            default=None,
        )
        station = self._join(best, epoch.network, epoch.station, epoch.position)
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

    def _overlay_station(
        self, station_id: int, file_id: int, described: list[StationEpoch]
    ) -> list[str]:
        name = f"{described[0].network}.{described[0].station}"
        places = [Epoch(e.start_s, e.end_s, astuple(e.position), file_id) for e in described]
        keys = {"station_id": station_id}
        notes = self._overlay(name, catalogue.StationEpoch, keys, _POSITION, places)
        channels = defaultdict(list)
        for c in (channel for epoch in described for channel in epoch.channels):
            values = (c.azimuth_deg, c.dip_deg, c.sensitivity, c.response)
            channels[c.location, c.channel].append(Epoch(c.start_s, c.end_s, values, file_id))
        for (location, channel), epochs in channels.items():
            notes += self._overlay(
                f"{name}.{location}.{channel}",
                catalogue.ChannelEpoch,
                {**keys, "location": location, "channel": channel},
                _ORIENTATION,
                epochs,
            )
        return notes

    def _overlay(
        self,
        name: str,
        model: type[catalogue.StationEpoch | catalogue.ChannelEpoch],
        keys: dict[str, Any],
        columns: tuple[str, ...],
        newer: list[Epoch],
    ) -> list[str]:
        where = " AND ".join(f"{key} = %({key})s" for key in keys)
        rows_of = f"FROM core.{model.__tablename__} WHERE {where}"
        stored = [
            Epoch(
                *span_s(row.start_time, row.end_time), tuple(map(_comparable, row[3:])), row.file_id
            )
            for row in fetch(
                self._connection,
                f"SELECT start_time, end_time, file_id, {', '.join(columns)} {rows_of}",
                **keys,
            )
        ]
        merged, conflicts = overlay(stored, newer)
        if set(merged) != set(stored):
            if stored:
                fetch(self._connection, f"DELETE {rows_of}", **keys)
            rows = [
                keys
                | {"start_time": to_datetime(e.start_s), "end_time": to_datetime(e.end_s)}
                | dict(zip(columns, e.values, strict=True), file_id=e.file_id)
                for e in merged
            ]
            copy_rows(self._connection, model, rows)
        notes = [_describe_conflict(name, columns, old, new) for old, new in conflicts]
        own = {"station_id": keys["station_id"], "name": name}
        if stored:
            delete = """DELETE FROM core.epoch_conflict
                        WHERE (station_id, name) = (%(station_id)s, %(name)s)"""
            fetch(self._connection, delete, **own)
        rows = [
            own | {"description": note, "is_correction": old.file_id != new.file_id}
            for note, (old, new) in zip(notes, conflicts, strict=True)
        ]
        copy_rows(self._connection, EpochConflict, rows)
        return notes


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


def _describe_conflict(name: str, columns: tuple[str, ...], old: Epoch, new: Epoch) -> str:
    changes = ", ".join(
        "a new response" if column == "response" else f"{column} {after} replaces {before}"
        for column, before, after in zip(columns, old.values, new.values, strict=True)
        if before != after
    )
    start = to_datetime(max(old.start_s, new.start_s))
    since = f" from {start:%Y-%m-%d %H:%M}" if start else ""
    cause = " (its epochs overlap)" if old.file_id == new.file_id else ""
    return f"{name}: {changes}{since}{cause}"
