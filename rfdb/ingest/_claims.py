"""What files say of stations and events, as it is stored and read back."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, reserve_ids, span_s, to_datetime, to_seconds
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.schema import _claims as tables
from rfdb.archive.schema.catalogue import File
from rfdb.formats._sites import _apart_km
from rfdb.formats._spool import in_groups
from rfdb.formats.records import Origin, Position, StationEpoch
from rfdb.ingest._channel_values import ChannelValues
from rfdb.ingest.epochs import Epoch

FULL, TABLE, RESPONSES, HEADER = "full", "table", "responses", "header"
_FULL_FORMATS = ("stationxml", "seed", "quakeml")
WITH_CODES = "(network, code) IN (SELECT * FROM unnest(%(networks)s::text[], %(codes)s::text[]))"
# Each of their responses takes 10 kB.
STATIONS_AT_ONCE = 100

Codes = tuple[str, str]


@dataclass
class Touched:
    """The stations and events whose claims have changed, and that must be derived again."""

    codes: set[Codes] = field(default_factory=set)
    event_ids: set[int] = field(default_factory=set)
    claim_ids: set[int] = field(default_factory=set)
    """Of origins."""
    withdrawn_ids: set[str] = field(default_factory=set)
    """The public ids of events that have come to be called not existing, or are so no longer."""


class Reading(NamedTuple):
    """A file in an experiment."""

    experiment_id: int
    file_id: int
    rank: int
    source: str


@dataclass(frozen=True)
class StationClaim:
    id: int
    experiment_id: int
    file_id: int
    source: str
    rank: int
    is_adopted: bool
    station_id: int | None
    codes: Codes
    network_start: datetime | None
    span_s: tuple[float, float]
    position: Position | None
    channels: dict[tuple[str, str], list[Epoch]]
    """By location and channel code."""

    def overlaps(self, other: "StationClaim") -> bool:
        return self.span_s[0] < other.span_s[1] and other.span_s[0] < self.span_s[1]

    @property
    def content(self) -> tuple[object, ...]:
        channels = {key: [epoch[:3] for epoch in own] for key, own in self.channels.items()}
        return self.source, self.network_start, self.span_s, self.position, channels


@dataclass(frozen=True, slots=True)
class Headers(Row):
    """The data files of an experiment that agree on where a station is."""

    experiment_id: int
    network: str
    code: str
    station_id: int | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    n_files: int
    rank: int

    @property
    def position(self) -> Position | None:
        return _position(self.latitude, self.longitude, self.elevation_m)


@dataclass(frozen=True, slots=True)
class OriginClaim:
    id: int
    experiment_id: int
    file_id: int
    source: str
    rank: int
    is_adopted: bool
    event_id: int | None
    catalogue: str
    origin: Origin


class Withdrawal(NamedTuple):
    """A catalogue's word that an event of its own does not exist."""

    experiment_id: int
    public_id: str
    rank: int


def apart_km(first: Position | None, second: Position | None) -> float:
    if first is None or second is None:
        return float("inf")
    return _apart_km(first, second)


def code_lists(codes: Collection[Codes]) -> dict[str, list[str]]:
    """The values that `WITH_CODES` names."""
    return {"networks": [own[0] for own in codes], "codes": [own[1] for own in codes]}


def new_ranks(connection: sa.Connection, count: int) -> list[int]:
    """They share the files' sequence, because older schemas ranked files by their ids."""
    return reserve_ids(connection, File, count)


def readings_of(
    connection: sa.Connection, experiment_id: int, file_ids: Iterable[int]
) -> dict[int, Reading]:
    rows = fetch(
        connection,
        """SELECT f.id, f.format, coalesce(m.rank, f.id) AS rank FROM core.file f
           LEFT JOIN core.experiment_file m ON (m.experiment_id, m.file_id) = (%(experiment)s, f.id)
           WHERE f.id = ANY(%(files)s)""",
        experiment=experiment_id,
        files=list(file_ids),
    )
    return {
        row.id: Reading(
            experiment_id, row.id, row.rank, FULL if row.format in _FULL_FORMATS else TABLE
        )
        for row in rows
    }


def store_epochs(connection: sa.Connection, reading: Reading, epochs: list[StationEpoch]) -> None:
    for some in in_groups(epochs, STATIONS_AT_ONCE):
        _store_some_epochs(connection, reading, some)


def _store_some_epochs(
    connection: sa.Connection, reading: Reading, epochs: list[StationEpoch]
) -> None:
    stations, channels = [], []
    claim_ids = reserve_ids(connection, tables.StationClaim, len(epochs))
    for claim_id, epoch in zip(claim_ids, epochs, strict=True):
        stations.append(
            reading._asdict()
            | {"id": claim_id, "network": epoch.network, "code": epoch.station}
            | {"source": RESPONSES if epoch.only_responses else reading.source}
            | {"network_start": to_datetime(epoch.network_start_s)}
            | time_columns(epoch.start_s, epoch.end_s)
            | position_columns(epoch.position)
        )
        channels += [
            {"claim_id": claim_id, "location": channel.location, "channel": channel.channel}
            | time_columns(channel.start_s, channel.end_s)
            | ChannelValues.of(channel)._asdict()
            for channel in epoch.channels
        ]
    copy_rows(connection, tables.StationClaim, stations)
    copy_rows(connection, tables.ChannelClaim, channels)


def time_columns(start_s: float, end_s: float) -> dict[str, datetime | None]:
    return {"start_time": to_datetime(start_s), "end_time": to_datetime(end_s)}


def position_columns(position: Position | None) -> dict[str, float | None]:
    return dict.fromkeys(("latitude", "longitude", "elevation_m")) | (
        vars(position) if position else {}
    )


def origin_columns(origin: Origin) -> dict[str, datetime | float | None]:
    return {
        "origin_time": to_datetime(origin.time_s),
        "latitude": origin.epicentre.latitude,
        "longitude": origin.epicentre.longitude,
        "depth_km": origin.depth_km,
        "magnitude": origin.magnitude,
    }


def read_channel_epochs(
    connection: sa.Connection, rows_sql: str, owner_ids: Sequence[int]
) -> dict[int, dict[tuple[str, str], list[Epoch]]]:
    """By owner and channel. `rows_sql` selects channels with their `owner_id` and `file_id`."""
    found: dict[int, dict[tuple[str, str], list[Epoch]]] = defaultdict(dict)
    query = f"SELECT * FROM ({rows_sql}) own WHERE owner_id = ANY(%(ids)s) ORDER BY id"
    for row in fetch(connection, query, ids=list(owner_ids)):
        columns = (getattr(row, name) for name in ChannelValues._fields)
        values = ChannelValues._make(
            tuple(value.tolist()) if isinstance(value, np.ndarray) else value for value in columns
        )
        epoch = Epoch(*span_s(row.start_time, row.end_time), values, row.file_id)
        found[row.owner_id].setdefault((row.location, row.channel), []).append(epoch)
    return found


def read_station_claims(
    connection: sa.Connection, where: str, **values: object
) -> list[StationClaim]:
    query = f"SELECT * FROM core.station_claim WHERE {where} ORDER BY id"
    if not (rows := fetch(connection, query, **values)):
        return []
    channels = read_channel_epochs(
        connection,
        """SELECT c.*, s.id AS owner_id, s.file_id
           FROM core.channel_claim c JOIN core.station_claim s ON s.id = c.claim_id""",
        [row.id for row in rows],
    )
    return [
        StationClaim(
            row.id,
            row.experiment_id,
            row.file_id,
            row.source,
            row.rank,
            row.standing == "adopted",
            row.station_id,
            (row.network, row.code),
            row.network_start,
            span_s(row.start_time, row.end_time),
            _position(row.latitude, row.longitude, row.elevation_m),
            channels[row.id],
        )
        for row in rows
    ]


def read_headers(connection: sa.Connection, codes: Collection[Codes]) -> list[Headers]:
    query = f"""SELECT experiment_id, network, code, station_id, latitude, longitude, elevation_m,
                       count(*) AS n_files, max(rank) AS rank
                FROM core.station_header WHERE {WITH_CODES} AND rank IS NOT NULL
                GROUP BY 1, 2, 3, 4, 5, 6, 7"""
    return fetch_as(Headers, connection, query, **code_lists(codes))


def read_origin_claims(
    connection: sa.Connection, where: str, **values: object
) -> tuple[list[OriginClaim], list[Withdrawal]]:
    query = f"SELECT * FROM core.origin_claim WHERE rank IS NOT NULL AND ({where}) ORDER BY id"
    claims, withdrawals = [], []
    for row in fetch(connection, query, **values):
        if row.latitude is None:
            withdrawals.append(Withdrawal(row.experiment_id, row.public_id, row.rank))
            continue
        epicentre, time_s = Position(row.latitude, row.longitude), to_seconds(row.origin_time)
        claims.append(
            OriginClaim(
                row.id,
                row.experiment_id,
                row.file_id,
                row.source,
                row.rank,
                row.standing == "adopted",
                row.event_id,
                row.catalogue,
                Origin(row.public_id, time_s, epicentre, row.depth_km, row.magnitude),
            )
        )
    return claims, withdrawals


def delete_claims(
    connection: sa.Connection, touched: Touched, where: str, **values: object
) -> None:
    """Delete claims and headers of every type."""
    for table in ("station_claim", "station_header"):
        query = f"""WITH gone AS (DELETE FROM core.{table} WHERE {where} RETURNING *)
                    SELECT DISTINCT network, code FROM gone"""
        for row in fetch(connection, query, **values):
            touched.codes.add((row.network, row.code))
    delete_origin_claims(connection, touched, where, **values)


def delete_origin_claims(
    connection: sa.Connection, touched: Touched, where: str, **values: object
) -> None:
    query = f"DELETE FROM core.origin_claim WHERE {where} RETURNING event_id, public_id, latitude"
    rows = fetch(connection, query, **values)
    touched.event_ids.update(row.event_id for row in rows if row.event_id)
    touched.withdrawn_ids.update(row.public_id for row in rows if row.latitude is None)


def deferring_tables(claims: Sequence[StationClaim] | Sequence[OriginClaim]) -> set[int]:
    """The tables that only fill gaps, since an experiment without them has fuller metadata."""
    holders: dict[int, set[int | None]] = defaultdict(set)
    described: set[int | None] = set()
    for claim in claims:
        # What was adopted still counts as another experiment's.
        holder = None if claim.is_adopted else claim.experiment_id
        if claim.source == TABLE:
            holders[claim.file_id].add(holder)
        elif claim.source == FULL:
            described.add(holder)
    return {file_id for file_id, own in holders.items() if not described <= own}


def _position(
    latitude: float | None, longitude: float | None, elevation_m: float | None
) -> Position | None:
    if latitude is None or longitude is None:
        return None
    return Position(latitude, longitude, elevation_m)
