"""Bringing the stations' rows into line with the claims that are in force."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from datetime import datetime

import sqlalchemy as sa

from rfdb.archive.bulk import copy_rows, fetch, reserve_ids, span_s
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.schema import Base, catalogue
from rfdb.archive.schema.upkeep import EpochConflict
from rfdb.formats._sites import SAME_PLACE_KM
from rfdb.formats._spool import in_groups
from rfdb.formats.records import SAME_SITE_KM, Position
from rfdb.ingest._changes import Changes, experiment_names, first_few, note_on_others
from rfdb.ingest._channel_values import ChannelValues
from rfdb.ingest._claims import (
    FULL,
    STATIONS_AT_ONCE,
    WITH_CODES,
    Codes,
    Headers,
    StationClaim,
    apart_km,
    code_lists,
    deferring_tables,
    position_columns,
    read_channel_epochs,
    read_headers,
    read_station_claims,
    time_columns,
)
from rfdb.ingest._precedence import POSITION, Epochs, derive_epochs, describe_conflicts
from rfdb.ingest._site_matching import Site, find_sites
from rfdb.ingest.epochs import Epoch, overlay
from rfdb.output import counted, station_name


@dataclass(frozen=True, slots=True)
class _Station(Row):
    id: int
    network: str
    code: str
    network_start: datetime | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    experiment_ids: Sequence[int] = ()

    @property
    def position(self) -> Position | None:
        if self.latitude is None or self.longitude is None:
            return None
        return Position(self.latitude, self.longitude, self.elevation_m)


@dataclass
class _Derived:
    """A station as it is stored, and as it should be."""

    stored: _Station
    site: Site
    """With the claims of experiments that have removed it."""
    in_force: Site
    before: Epochs = field(default_factory=Epochs)
    epochs: Epochs = field(default_factory=Epochs)

    @property
    def position(self) -> Position | None:
        return self.epochs.position or self.in_force.header_position

    @property
    def has_changed(self) -> bool:
        now = self.position, self.in_force.network_start, self.epochs.rows(with_files=False)
        stored = self.stored
        return now != (stored.position, stored.network_start, self.before.rows(with_files=False))


def derive_stations(
    connection: sa.Connection,
    codes: Collection[Codes],
    experiment_id: int | None = None,
    file_id: int | None = None,
) -> Changes:
    """The notes are for the experiment that has made a change, with this file if there is one."""
    if not codes:
        return Changes()
    changes, gone, deferred = Changes(), [], []
    for some in in_groups(dict.fromkeys(codes), STATIONS_AT_ONCE):
        stations = _match_stations(connection, some)
        _read_epochs(connection, stations)
        for station in stations:
            station.epochs = derive_epochs(station.in_force.claims)
        _write_values(connection, stations)
        _write_members(connection, stations)
        _assign_claims(connection, stations)
        _add_changes(changes, stations, file_id)
        if file_id is not None:
            gone += _taken_out(stations, experiment_id)
            deferred += [
                {claim.experiment_id for claim in own.in_force.claims if claim.source == FULL}
                for own in stations
                if _defers_and_differs(own, file_id)
            ]
    changes.notes += _notes_on_members(connection, sorted(gone), deferred)
    changes.notes += note_on_others(connection, changes, experiment_id, "station")
    return changes


def _add_changes(changes: Changes, stations: list[_Derived], file_id: int | None) -> None:
    for station in stations:
        staying = station.in_force.experiment_ids.intersection(station.stored.experiment_ids)
        if station.has_changed:
            changes.notes += _corrections(station, file_id, bool(staying))
            if staying:
                changes.reached[station.stored.id] = staying
        changes.notes += _stray_headers(station)


def _match_stations(connection: sa.Connection, codes: Collection[Codes]) -> list[_Derived]:
    lists = code_lists(codes)
    claims: dict[Codes, list[StationClaim]] = defaultdict(list)
    for claim in read_station_claims(connection, WITH_CODES, **lists):
        claims[claim.codes].append(claim)
    headers: dict[Codes, list[Headers]] = defaultdict(list)
    for own in read_headers(connection, codes):
        headers[own.network, own.code].append(own)
    stored: dict[Codes, list[_Station]] = defaultdict(list)
    query = f"""SELECT *, ARRAY(SELECT experiment_id FROM core.experiment_station
                                WHERE station_id = s.id) AS experiment_ids
                FROM core.station s WHERE {WITH_CODES} ORDER BY id"""
    for station in fetch_as(_Station, connection, query, **lists):
        stored[station.network, station.code].append(station)
    removed: dict[Codes, set[int]] = defaultdict(set)
    for row in fetch(connection, f"SELECT * FROM core.removal WHERE {WITH_CODES}", **lists):
        removed[row.network, row.code].add(row.experiment_id)

    stations, unmatched = [], []
    for key in dict.fromkeys(codes):
        sites = find_sites(claims[key], headers[key])
        if unused := [c.id for site in sites if not site.experiment_ids for c in site.claims]:
            fetch(connection, "DELETE FROM core.station_claim WHERE id = ANY(%(ids)s)", ids=unused)
        sites = [site for site in sites if site.experiment_ids]
        matches = _keep_ids(sites, stored[key])
        for index, site in enumerate(sites):
            if index in matches:
                stations.append(_Derived(matches[index], site, site.without(removed[key])))
            else:
                unmatched.append((key, site))
        stations += [_Derived(s, Site(), Site()) for s in stored[key] if s not in matches.values()]
    new_rows = []
    new_ids = reserve_ids(connection, catalogue.Station, len(unmatched)) if unmatched else []
    for station_id, (key, site) in zip(new_ids, unmatched, strict=True):
        stations.append(_Derived(_Station(station_id, *key), site, site.without(removed[key])))
        new_rows.append({"id": station_id, "network": key[0], "code": key[1]})
    copy_rows(connection, catalogue.Station, new_rows)
    return stations


def _keep_ids(sites: list[Site], stored: list[_Station]) -> dict[int, _Station]:
    """For a site's index, the row that it had before, so that its results and reviews stay."""
    pairs = []
    for index, site in enumerate(sites):
        votes = Counter(own.station_id for own in site.claims)
        votes.update(own.station_id for own in site.headers)
        for place, station in enumerate(stored):
            n_members = len(site.experiment_ids.intersection(station.experiment_ids))
            distance_km = site.distance_km([station.position])
            if votes[station.id] or n_members or distance_km <= SAME_SITE_KM:
                pairs.append((-votes[station.id], -n_members, distance_km, place, index))
    matches: dict[int, _Station] = {}
    for *_, place, index in sorted(pairs):
        if index not in matches and stored[place] not in matches.values():
            matches[index] = stored[place]
    return matches


def _read_epochs(connection: sa.Connection, stations: list[_Derived]) -> None:
    by_id = {station.stored.id: station.before for station in stations}
    query = "SELECT * FROM core.station_epoch WHERE station_id = ANY(%(ids)s)"
    for row in fetch(connection, query, ids=list(by_id)):
        place = (row.latitude, row.longitude, row.elevation_m)
        epoch = Epoch(*span_s(row.start_time, row.end_time), place, row.file_id)
        by_id[row.station_id].places.append(epoch)
    rows_sql = "SELECT *, station_id AS owner_id FROM core.channel_epoch"
    for station_id, channels in read_channel_epochs(connection, rows_sql, list(by_id)).items():
        by_id[station_id].channels = channels


def _write_values(connection: sa.Connection, stations: list[_Derived]) -> None:
    renewed = [s for s in stations if s.epochs.rows(True) != s.before.rows(True)]
    places, channels = [], []
    for station in renewed:
        keys = {"station_id": station.stored.id}
        places += [keys | _epoch_columns(epoch, POSITION) for epoch in station.epochs.places]
        channels += [
            keys
            | {"location": location, "channel": channel}
            | _epoch_columns(epoch, ChannelValues._fields)
            for (location, channel), own in station.epochs.channels.items()
            for epoch in own
        ]
    _replace_rows(connection, catalogue.StationEpoch, renewed, places)
    _replace_rows(connection, catalogue.ChannelEpoch, renewed, channels)
    conflicts = [
        {"station_id": station.stored.id, "name": own.name, "description": own.description}
        | {"is_correction": own.is_correction}
        for station in stations
        for found in station.epochs.conflicts.values()
        for own in found
    ]
    _replace_rows(connection, EpochConflict, stations, conflicts)

    # A station that no file names any more keeps its position, to be recognised again.
    changed = [s for s in stations if s.in_force.experiment_ids and s.has_changed]
    if changed:
        positions = [position_columns(station.position) for station in changed]
        fetch(
            connection,
            """UPDATE core.station s SET (network_start, latitude, longitude, elevation_m)
                   = (now.start, now.latitude, now.longitude, now.elevation_m)
               FROM unnest(%(ids)s::bigint[], %(starts)s::timestamptz[], %(latitude)s::float8[],
                           %(longitude)s::float8[], %(elevation_m)s::float8[])
                    AS now (id, start, latitude, longitude, elevation_m) WHERE s.id = now.id""",
            ids=[station.stored.id for station in changed],
            starts=[station.in_force.network_start for station in changed],
            **{name: [position[name] for position in positions] for name in POSITION},
        )


def _epoch_columns(epoch: Epoch, names: Sequence[str]) -> dict[str, object]:
    values = dict(zip(names, epoch.values, strict=True), file_id=epoch.file_id)
    return values | time_columns(epoch.start_s, epoch.end_s)


def _replace_rows(
    connection: sa.Connection,
    model: type[Base],
    stations: list[_Derived],
    rows: Sequence[Mapping[str, object]],
) -> None:
    if stations:
        delete = f"DELETE FROM core.{model.__tablename__} WHERE station_id = ANY(%(ids)s)"
        fetch(connection, delete, ids=[station.stored.id for station in stations])
        copy_rows(connection, model, rows)


def _write_members(connection: sa.Connection, stations: list[_Derived]) -> None:
    changed = [s for s in stations if s.in_force.experiment_ids != set(s.stored.experiment_ids)]
    if not changed:
        return
    rows = [
        {"experiment_id": experiment_id, "station_id": station.stored.id}
        for station in changed
        for experiment_id in station.in_force.experiment_ids
    ]
    _replace_rows(connection, catalogue.ExperimentStation, changed, rows)
    joined = [
        (experiment_id, station.stored.id)
        for station in changed
        for experiment_id in station.in_force.experiment_ids - set(station.stored.experiment_ids)
    ]
    # Verdicts follow an experiment to the station that takes the place of one that it has lost.
    fetch(
        connection,
        """UPDATE core.review v SET station_id = new.id
           FROM unnest(%(experiments)s::bigint[], %(stations)s::bigint[]) AS joined (experiment, id)
           JOIN core.station new USING (id) JOIN core.station old USING (network, code)
           WHERE (v.experiment_id, v.station_id) = (joined.experiment, old.id) AND NOT EXISTS (
               SELECT FROM core.experiment_station
               WHERE (experiment_id, station_id) = (joined.experiment, old.id))""",
        experiments=[pair[0] for pair in joined],
        stations=[pair[1] for pair in joined],
    )


def _assign_claims(connection: sa.Connection, stations: list[_Derived]) -> None:
    """Point claims, headers and the data under those headers at their stations."""
    claims = {
        c.id: s.stored.id for s in stations for c in s.site.claims if c.station_id != s.stored.id
    }
    if claims:
        update = """UPDATE core.station_claim c SET station_id = now.station_id
                    FROM unnest(%(ids)s::bigint[], %(stations)s::bigint[]) AS now (id, station_id)
                    WHERE c.id = now.id"""
        fetch(connection, update, ids=list(claims), stations=list(claims.values()))
    moved = [
        (h, s.stored.id) for s in stations for h in s.site.headers if h.station_id != s.stored.id
    ]
    if not moved:
        return
    names = ("experiment_id", "network", "code", "station_id", "latitude", "longitude")
    follow = """UPDATE core.{} own SET station_id = moved.new_id FROM moved
                WHERE (own.file_id, own.experiment_id, own.station_id)
                    = (moved.file_id, moved.experiment_id, moved.old_id)"""
    fetch(
        connection,
        f"""WITH moved AS (
                UPDATE core.station_header h SET station_id = now.new_id
                FROM unnest(%(experiment_id)s::bigint[], %(network)s::text[], %(code)s::text[],
                            %(station_id)s::bigint[], %(latitude)s::float8[],
                            %(longitude)s::float8[], %(new_ids)s::bigint[])
                     AS now (experiment_id, network, code, old_id, latitude, longitude, new_id)
                WHERE (h.experiment_id, h.network, h.code)
                    = (now.experiment_id, now.network, now.code)
                  AND (h.station_id, h.latitude, h.longitude)
                      IS NOT DISTINCT FROM (now.old_id, now.latitude, now.longitude)
                RETURNING h.file_id, h.experiment_id, now.old_id, now.new_id
            ), curves AS ({follow.format("station_velocity")})
            {follow.format("receiver_function")}""",
        new_ids=[station_id for _, station_id in moved],
        **{name: [getattr(headers, name) for headers, _ in moved] for name in names},
    )


def _corrections(station: _Derived, file_id: int | None, was_in_use: bool) -> list[str]:
    """What this file overrules, and what else differs from the stored epochs."""
    found = [c for own in station.epochs.conflicts.values() for c in own if c.file_id == file_id]
    name, told = ".".join((station.stored.network, station.stored.code)), {c.name for c in found}
    _, moves = overlay(station.before.places, station.epochs.places)
    differences = describe_conflicts(name, POSITION, moves)
    # Channels that have moved with their station need no note of their own.
    columns = ChannelValues._fields[: ChannelValues._fields.index("latitude") if moves else None]
    for key, own in station.epochs.channels.items():
        _, pairs = overlay(station.before.channels.get(key, []), own)
        differences += describe_conflicts(".".join((name, *key)), columns, pairs)
    if was_in_use:
        found += [own for own in differences if own.name not in told and own.is_correction]
    notes = [conflict.description for conflict in found]
    before, now = station.stored.position, station.position
    is_told = any(conflict.name == name for conflict in found)
    if was_in_use and before and now and not is_told and apart_km(before, now) > SAME_PLACE_KM:
        notes.append(f"{name} is now at {now.latitude:g}, {now.longitude:g}")
    return notes


def _stray_headers(station: _Derived) -> list[str]:
    if station.epochs.places or (place := station.position) is None:
        return []
    return [
        f"{own.network}.{own.code}: {own.n_files} SAC headers put it {distance_km:.0f} km "
        f"from {place.latitude:g}, {place.longitude:g}, where it is taken to be. If that is "
        "another site, it needs its own code or experiment"
        for own in station.in_force.headers
        if own.position and (distance_km := apart_km(place, own.position)) > SAME_SITE_KM
    ]


def _taken_out(stations: list[_Derived], experiment_id: int | None) -> list[str]:
    before = {s.stored[1:3] for s in stations if experiment_id in s.stored.experiment_ids}
    now = {s.stored[1:3] for s in stations if experiment_id in s.in_force.experiment_ids}
    return [station_name(*codes) for codes in before - now]


def _notes_on_members(
    connection: sa.Connection, gone: list[str], deferred: list[set[int]]
) -> list[str]:
    """Which stations a new file has taken out, and where it is a table that has to defer.

    `deferred` has, for each such station, the experiments whose StationXML describes it.
    """
    notes = []
    if gone:
        notes.append(
            f"it replaces the earlier file from its path, and no longer has "
            f"{first_few(gone, 'station')}"
        )
    if deferred:
        owners = set[int]().union(*deferred)
        notes.append(
            f"at {counted(len(deferred), 'station')}, this table does not overrule the StationXML "
            f"of {experiment_names(connection, owners)}. To correct that, ingest StationXML, or "
            "ingest the table there too"
        )
    return notes


def _defers_and_differs(station: _Derived, file_id: int) -> bool:
    claims = station.in_force.claims
    if file_id not in deferring_tables(claims):
        return False
    places = [astuple(c.position)[:2] for c in claims if c.file_id == file_id and c.position]
    has_channels = any(claim.channels for claim in claims if claim.file_id == file_id)
    return has_channels or not set(places) <= {own.values[:2] for own in station.epochs.places}
