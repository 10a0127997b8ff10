"""Writing what a batch of files holds into an experiment's catalogue."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import sqlalchemy as sa

from rfdb.archive._paths import path_columns
from rfdb.archive.bulk import copy_rows, to_datetime
from rfdb.archive.receiver_functions import trace_columns
from rfdb.archive.schema.catalogue import Waveform
from rfdb.archive.schema.measurements import (
    PathVelocity,
    ReceiverFunction,
    StationVelocity,
    TravelTime,
    _ImportedCorrelation,
)
from rfdb.earth.sphere import distance_and_back_azimuth
from rfdb.formats._spool import in_groups
from rfdb.formats.records import Contents, ImportedRf, PathPoint, Position, Segment, TimeEntry
from rfdb.ingest._changes import first_few
from rfdb.ingest._claims import Touched
from rfdb.ingest._correlations import correlation_columns
from rfdb.ingest._in_force import derive, rank_headers, set_aside_removed
from rfdb.ingest._replacing import set_aside_corrected
from rfdb.ingest.events import EventCatalogue
from rfdb.ingest.stations import StationCatalogue

# A note that more files than this share is given once.
_MAX_REPEATS = 5
_ROWS_AT_ONCE = 20_000

_NO_EVENT = {"event_id": None, "origin_claim_id": None}


@dataclass(frozen=True)
class FileContents:
    id: int
    name: str
    is_new: bool
    """False if it comes with the rank that it has in another experiment."""
    contents: Contents


def register_contents(
    connection: sa.Connection,
    experiment_id: int,
    files: list[FileContents],
    last_earlier_rf_id: int,
    keeps_corrections: bool = False,
) -> list[str]:
    """Returns notes on what was changed, assumed or left out."""
    arguments = experiment_id, files, last_earlier_rf_id, keeps_corrections
    return _register(connection, *arguments, Touched())


def _register(
    connection: sa.Connection,
    experiment_id: int,
    files: list[FileContents],
    last_earlier_rf_id: int,
    is_download: bool,
    touched: Touched,
) -> list[str]:
    """`touched` holds what the files that these replace had claimed."""
    stations = StationCatalogue(connection, experiment_id)
    events = EventCatalogue(connection, experiment_id, is_download)
    names_by_note = defaultdict(list)
    for file in files:
        contents, own = file.contents, {"experiment_id": experiment_id, "file_id": file.id}
        positions = chain(
            (epoch.position for epoch in contents.stations), (t.receiver for t in contents.times)
        )
        file_notes = contents.notes + _doubt_elevations(positions, "correct the file")
        file_notes += stations._add_epochs(
            file.id, file.is_new, contents.stations, is_download, touched
        )
        named = {}
        if contents.origins or contents._withdrawn_ids:
            named = events._add_catalogue(
                file.id, file.is_new, contents.origins, contents._withdrawn_ids
            )
        for times in in_groups(contents.times, _ROWS_AT_ONCE):
            copy_rows(connection, TravelTime, [own | _time_columns(t, named) for t in times])
        for (wave, velocity_type), points in contents._all_paths.items():
            shared = own | {"wave": wave, "type": velocity_type}
            for some in in_groups(points, _ROWS_AT_ONCE):
                copy_rows(connection, PathVelocity, [shared | _path_columns(p) for p in some])
        if contents._correlation:
            columns = own | correlation_columns(contents._correlation)
            copy_rows(connection, _ImportedCorrelation, [columns])
        for note in file_notes:
            names_by_note[note].append(file.name)
    notes = [line for note, names in names_by_note.items() for line in _note_lines(note, names)]
    notes += _register_recordings(connection, experiment_id, files, stations, events, touched)

    for file in files:
        if file.contents.curve and (header := file.contents.header):
            header = replace(header, network=stations._network_of(header.network, header.station))
            (station_id,) = stations.add_headers({file.id: header}).values()
            own = {"experiment_id": experiment_id, "file_id": file.id, "station_id": station_id}
            copy_rows(connection, StationVelocity, [own | p._asdict() for p in file.contents.curve])
    file_ids = [file.id for file in files]
    replacements, losers = set_aside_corrected(
        connection, experiment_id, file_ids, last_earlier_rf_id
    )
    rank_headers(connection, experiment_id, losers, touched)
    notes += replacements + events.notes + derive(connection, experiment_id, touched)
    return notes + set_aside_removed(connection, experiment_id, file_ids)


def _register_recordings(
    connection: sa.Connection,
    experiment_id: int,
    files: list[FileContents],
    stations: StationCatalogue,
    events: EventCatalogue,
    touched: Touched,
) -> list[str]:
    """Waveforms and receiver functions, with the stations and events that their headers name."""
    parts = [(file.id, part) for file in files for part in (file.contents, *file.contents.parts)]
    headers = [(i, p.header) for i, p in parts if p.header and p.format in ("sac", "hdf5")]
    step = "ingest a table of stations with elevation_km"
    doubts = _doubt_elevations((header.position for _, header in headers), step)
    station_ids, notes = stations._add_headers(headers, touched)
    named = events._add_headers([(i, h.origin) for i, h in headers if h.origin], touched)
    waveforms, rfs = [], []
    for file_id, part in parts:
        keys: dict[str, Any] = {"experiment_id": experiment_id, "file_id": file_id} | _NO_EVENT
        if part.header and part.header.origin:
            keys |= named.get(part.header.origin.public_id, {})
        waveforms += [(keys, segment) for segment in part.segments]
        if part.rf and part.header:
            station_id = station_ids[file_id, part.header.network, part.header.station]
            rfs.append(keys | {"station_id": station_id} | _rf_columns(part.rf))
    for some in in_groups(waveforms, _ROWS_AT_ONCE):
        copy_rows(connection, Waveform, [keys | _waveform_columns(own) for keys, own in some])
    copy_rows(connection, ReceiverFunction, rfs)
    return [f"SAC headers: {doubt}" for doubt in doubts] + notes


def _note_lines(note: str, names: list[str]) -> list[str]:
    if len(names) <= _MAX_REPEATS:
        return [f"{name}: {note}" for name in names]
    return [f"each of {first_few(names, 'file')}: {note}"]


def _doubt_elevations(positions: Iterable[Position | None], step: str) -> list[str]:
    """A note, if several stations' elevations look like kilometres."""
    low: set[Position] = set()
    has_fraction = False
    for position in filter(None, positions):
        height_m = abs(position.elevation_m or 0)
        if height_m >= 6:
            return []
        has_fraction |= bool(height_m % 1)
        if len(low) < 3:
            low.add(position)
    if len(low) == 3 and has_fraction:
        return [f"every elevation is under 6 m; if they are in km, {step}"]
    return []


def _waveform_columns(segment: Segment) -> dict[str, Any]:
    columns = dict(vars(segment))
    return {
        **columns.pop("id")._asdict(),
        "start_time": to_datetime(columns.pop("start_s")),
        "end_time": to_datetime(columns.pop("end_s")),
        "p_pick_time": to_datetime(columns.pop("p_pick_s")),
        **columns,
    }


def _time_columns(entry: TimeEntry, named: dict[str, dict[str, int]]) -> dict[str, Any]:
    columns: dict[str, Any] = dict(zip(("band_low_hz", "band_high_hz"), entry.band_hz, strict=True))
    for name in ("type", "phase", "network", "station", "std_s", "weight", "event_name"):
        columns[name] = getattr(entry, name)
    if entry.source is None or entry.receiver is None:
        return columns | named[entry.public_id or ""] | {"arrival_time": to_datetime(entry.time_s)}
    source, depth_km = entry.source
    bearing = distance_and_back_azimuth(entry.receiver.point, source.point)
    return (
        columns
        | vars(entry.receiver)
        | {"source_latitude": source.latitude, "source_longitude": source.longitude}
        | {"source_depth_km": depth_km, "time_s": entry.time_s}
        | dict(zip(("distance_deg", "back_azimuth_deg"), bearing, strict=True))
    )


def _path_columns(point: PathPoint) -> dict[str, Any]:
    columns = point._asdict()
    return (
        path_columns(columns.pop("first").point, columns.pop("second").point)
        | columns
        | {"n_events": 1}
    )


def _rf_columns(rf: ImportedRf) -> dict[str, Any]:
    return trace_columns(rf.trace, rf.component, rf.gauss_a) | {
        "source": rf.dialect,
        "distance_deg": rf.distance_deg,
        "fit_percent": rf.fit_percent,
        "accepted": True,
    }
