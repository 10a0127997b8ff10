"""Receiver functions and stacks as SAC files, one folder a station."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import sqlalchemy as sa

from rfdb.archive._columns import point_of
from rfdb.archive._rows import StoredEvent, StoredStation
from rfdb.archive.bulk import to_seconds
from rfdb.archive.queries import Selection
from rfdb.archive.receiver_functions import S_COLUMNS, trace_of
from rfdb.archive.results import by_station, required_rows
from rfdb.archive.rows import Row, fetch_as
from rfdb.earth.models import reference_profile
from rfdb.earth.traveltimes import first_arrival
from rfdb.errors import RfdbError, UsageError, unknown_name
from rfdb.formats.dialects import _READ_ONLY, DIALECTS, EVENT_NAME_FORMAT, write_rf
from rfdb.formats.records import Header, ImportedRf, Origin, Position
from rfdb.output import file_name, replacing
from rfdb.receiver.moveout import S_REFERENCE_SLOWNESS_S_KM, with_moveout, without_moveout

from ._rows import ReceiverFunctionRow, StackRow


@dataclass(frozen=True, slots=True)
class _SearchedRf(Row):
    """What the grid search chose for an S receiver function."""

    relation = "core.receiver_function"
    id: int
    incidence_deg: float | None
    window_s: float | None
    correlation: float | None


_TraceRow = ReceiverFunctionRow | StackRow
_WithId = TypeVar("_WithId", StoredStation, StoredEvent, _SearchedRf)


class _File(NamedTuple):
    stem: str
    rf: ImportedRf
    header: Header
    onset_s: float | None


def export_sac(
    connection: sa.Connection, view: str, selection: Selection, folder: Path, dialect: str
) -> list[Path]:
    """Write stacks or accepted receiver functions. Several Gaussians get a folder each."""
    writable = [name for name in DIALECTS if name not in _READ_ONLY]
    if dialect in _READ_ONLY:
        raise UsageError(
            f"rfdb reads {dialect} but does not write it. Choose --dialect {', '.join(writable)}."
        )
    if dialect not in writable:
        raise unknown_name("dialect", dialect, writable)
    rows = _read_rows(connection, view, selection)
    _check_dialect_holds(rows, dialect)
    has_several_gaussians = len({row.gauss_a for row in rows}) > 1
    rfs = [row for row in rows if isinstance(row, ReceiverFunctionRow)]
    stations = _by_id(StoredStation, connection, {row.station_id for row in rows})
    events = _by_id(StoredEvent, connection, {row.event_id for row in rfs})
    searched = _by_id(_SearchedRf, connection, {row.rf_id for row in rfs if row.phase == "S"})

    written = []
    for name, own in by_station(rows).items():
        by_place: dict[Path, list[_File]] = defaultdict(list)
        for row in own:
            if isinstance(row, StackRow):
                file = _stack_file(row, dialect, stations[row.station_id])
            else:
                event, search = events.get(row.event_id), searched.get(row.rf_id)
                file = _rf_file(row, dialect, stations[row.station_id], event, search)
            width = f"a{row.gauss_a:g}" if row.gauss_a else "a-unknown"
            by_place[folder / (width if has_several_gaussians else "") / file_name(name)].append(
                file
            )
        for place, files in by_place.items():
            written += _write_station(place, files, is_stack=view == "stacks")
    return written


def _read_rows(connection: sa.Connection, view: str, selection: Selection) -> Sequence[_TraceRow]:
    """Read the rows to export. An import is left out if the same record was also computed."""
    if view == "stacks":
        return required_rows(connection, StackRow, selection)
    selection = replace(selection, equal=[*selection.equal, ("accepted", "true")])
    rows = required_rows(connection, ReceiverFunctionRow, selection)
    computed = {_record(row) for row in rows if row.job_id is not None}
    return [row for row in rows if row.job_id is not None or _record(row) not in computed]


def _check_dialect_holds(rows: Sequence[_TraceRow], dialect: str) -> None:
    if strangers := {row.phase for row in rows} - set(DIALECTS[dialect].phases):
        (phase,) = strangers
        holding = (name for name, own in DIALECTS.items() if phase in own.phases)
        able = " or ".join(name for name in holding if name not in _READ_ONLY)
        raise RfdbError(
            f"{dialect} has no {phase} receiver functions. Choose --dialect {able}, or leave them "
            f"out with --where phase={DIALECTS[dialect].phases}."
        )
    if DIALECTS[dialect].unit_area and any(row.gauss_a is None for row in rows):
        raise RfdbError(
            f"{dialect} needs the Gaussian width, which some imports lack. Ingest them again "
            "with --gauss, or export with --dialect rf."
        )


def _write_station(folder: Path, files: list[_File], is_stack: bool) -> list[Path]:
    is_listed = files[0].rf.dialect == "seispy" and not is_stack
    if is_listed:
        files = _on_one_axis(files)
    contents: dict[str, bytes] = {}
    n_uses: Counter[tuple[str, str]] = Counter()
    lines = {}
    for stem, rf, header, onset_s in files:
        n_uses[stem, rf.component] += 1
        if (count := n_uses[stem, rf.component]) > 1:
            stem += f"-{count}"
        name = f"{stem}_{rf.trace.phase}_{rf.component}.sac"
        contents[name] = write_rf(rf, header, onset_s, is_stack)
        if is_listed and rf.component != "T":
            lines[stem] = _list_line(stem, rf, header.origin)
    if lines:
        contents[f"{folder.name}finallist.dat"] = "".join(lines.values()).encode()
    for name, data in contents.items():
        with replacing(folder / name) as draft:
            draft.write_bytes(data)
    return [folder / name for name in contents]


def _on_one_axis(files: list[_File]) -> list[_File]:
    """Resample all traces to their common span, since seispy uses the first file's times."""
    traces = [file.rf.trace for file in files]
    if len({(trace.start_s, trace.dt_s, len(trace.samples)) for trace in traces}) == 1:
        return files
    dt_s = min(trace.dt_s for trace in traces)
    first = math.ceil(max(trace.start_s for trace in traces) / dt_s - 1e-4)
    n_samples = math.floor(min(trace.end_s for trace in traces) / dt_s + 1e-4) - first + 1

    def resampled(rf: ImportedRf) -> ImportedRf:
        samples = rf.trace.resampled(first * dt_s, dt_s, n_samples)
        trace = replace(rf.trace, start_s=first * dt_s, dt_s=dt_s, samples=samples)
        return replace(rf, trace=trace)

    return [file._replace(rf=resampled(file.rf)) for file in files]


def _record(row: ReceiverFunctionRow) -> tuple[int, int | None, str, float | None]:
    return row.station_id, row.event_id, row.component, row.gauss_a


def _by_id(
    row_type: type[_WithId], connection: sa.Connection, ids: Iterable[int | None]
) -> dict[int | None, _WithId]:
    names = ", ".join(field.name for field in fields(row_type))
    query = f"SELECT {names} FROM {row_type.relation} WHERE id = ANY(%(ids)s::bigint[])"
    return {row.id: row for row in fetch_as(row_type, connection, query, ids=list(ids))}


def _stack_file(row: StackRow, dialect: str, station: StoredStation) -> _File:
    stem = "stack" if row.back_azimuth_deg is None else f"baz{row.back_azimuth_deg:05.1f}"
    trace = trace_of(row)
    if dialect == "gc-srf":
        trace = with_moveout(trace, S_REFERENCE_SLOWNESS_S_KM, reference_profile("iasp91"))
    rf = ImportedRf(trace, dialect, row.component, row.gauss_a, None, None)
    return _File(stem, rf, _header(station, None), None)


def _rf_file(
    row: ReceiverFunctionRow,
    dialect: str,
    station: StoredStation,
    event: StoredEvent | None,
    search: _SearchedRf | None,
) -> _File:
    trace = trace_of(row)
    if dialect == "gc-srf":
        trace = with_moveout(trace, S_REFERENCE_SLOWNESS_S_KM, reference_profile("iasp91"))
    elif dialect != "rf":
        # Only rf's headers can say that a trace has moveout.
        trace = without_moveout(trace, reference_profile("iasp91"))
    if search:
        trace = replace(trace, **{name: getattr(search, name) for name in S_COLUMNS})
    if event is None:
        stem = f"b{row.back_azimuth_deg:05.1f}-p{row.slowness_s_km:.4f}"
    else:
        stem = (
            f"{event.origin_time:{EVENT_NAME_FORMAT}}" if event.origin_time else f"event{event.id}"
        )
    rf = ImportedRf(trace, dialect, row.component, row.gauss_a, row.distance_deg, row.fit_percent)
    return _File(stem, rf, _header(station, event), _onset_s(row, event))


def _header(station: StoredStation, event: StoredEvent | None) -> Header:
    position = origin = None
    if place := point_of(station):
        position = Position(*place, station.elevation_m)
    if event is not None:
        epicentre = Position(event.latitude, event.longitude)
        origin = Origin(
            "", to_seconds(event.origin_time), epicentre, event.depth_km, event.magnitude
        )
    return Header(station.network, station.code, position, origin)


def _onset_s(row: ReceiverFunctionRow, event: StoredEvent | None) -> float | None:
    if event is None:
        return None
    if onset := row.predicted_onset or row.picked_onset:
        return to_seconds(onset)
    if event.origin_time is None:
        return None
    arrival = row.distance_deg and first_arrival(row.phase, row.distance_deg, event.depth_km or 0.0)
    return event.origin_time.timestamp() + (arrival.time_s if arrival else 0.0)


def _list_line(stem: str, rf: ImportedRf, origin: Origin | None) -> str:
    """Return a line of the station's list file, from which seispy reads the slownesses."""
    numbers = (
        *((*origin.epicentre.point, origin.depth_km) if origin else (None,) * 3),
        rf.distance_deg,
        rf.trace.back_azimuth_deg,
        rf.trace.slowness_s_km,
        origin.magnitude if origin else None,
        rf.gauss_a,
    )
    return f"{stem} P {' '.join('nan' if n is None else f'{n:.7g}' for n in numbers)}\n"
