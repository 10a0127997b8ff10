"""Receiver functions and stacks as SAC files, one folder a station."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

from rfdb.archive.bulk import fetch, to_seconds
from rfdb.archive.queries import Selection
from rfdb.archive.receiver_functions import S_COLUMNS, trace_of
from rfdb.archive.results import by_station, required_rows
from rfdb.earth.models import reference_profile
from rfdb.earth.traveltimes import first_arrival
from rfdb.errors import RfdbError, unknown_name
from rfdb.formats.dialects import DIALECTS, EVENT_NAME_FORMAT, write_rf
from rfdb.formats.records import Header, ImportedRf, Origin, Position
from rfdb.output import file_name, replacing
from rfdb.receiver.moveout import S_REFERENCE_SLOWNESS_S_KM, with_moveout, without_moveout


class _File(NamedTuple):
    stem: str
    rf: ImportedRf
    header: Header
    onset_s: float | None


def export_sac(
    connection: sa.Connection, view: str, selection: Selection, folder: Path, dialect: str
) -> list[Path]:
    """Accepted receiver functions only. Each Gaussian has its own folder if there are several."""
    if dialect not in DIALECTS:
        raise unknown_name("dialect", dialect, list(DIALECTS))
    if view == "receiver_functions":
        selection = replace(selection, equal=[*selection.equal, ("accepted", "true")])
    rows = required_rows(connection, view, selection)
    computed = {_record(row) for row in rows if row.job_id is not None}
    rows = [row for row in rows if row.job_id is not None or _record(row) not in computed]
    _check_dialect_holds(rows, dialect)
    has_several_gaussians = len({row.gauss_a for row in rows}) > 1
    stations = _by_id(connection, "station", rows)
    events = _by_id(connection, "event", rows)
    query = "SELECT * FROM public.s_receiver_functions WHERE rf_id = ANY(%(ids)s::bigint[])"
    ids = [getattr(row, "rf_id", None) for row in rows if row.phase == "S"]
    choices = {row.rf_id: row for row in fetch(connection, query, ids=ids)}

    written = []
    for name, own in by_station(rows).items():
        by_place: dict[Path, list[_File]] = defaultdict(list)
        for row in own:
            event = events.get(getattr(row, "event_id", None))
            rf, header = _contents(row, dialect, stations[row.station_id], event)
            if choice := choices.get(getattr(row, "rf_id", None)):
                chosen = {column: getattr(choice, column) for column in S_COLUMNS}
                rf = replace(rf, trace=replace(rf.trace, **chosen))
            width = f"a{row.gauss_a:g}" if row.gauss_a else "a-unknown"
            place = folder / (width if has_several_gaussians else "") / file_name(name)
            by_place[place].append(_File(_stem(row, event), rf, header, _onset_s(row, event)))
        for place, files in by_place.items():
            written += _write_station(place, files, is_stack=view == "stacks")
    return written


def _check_dialect_holds(rows: list[Any], dialect: str) -> None:
    if strangers := {row.phase for row in rows} - set(DIALECTS[dialect].phases):
        (phase,) = strangers
        able = " or ".join(name for name, own in DIALECTS.items() if phase in own.phases)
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
    """Over the span that all have, since seispy takes the first file's times for every file."""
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


def _record(row: Any) -> tuple[Any, ...]:
    return row.station_id, getattr(row, "event_id", None), row.component, row.gauss_a


def _by_id(connection: sa.Connection, table: str, rows: list[Any]) -> dict[int | None, Any]:
    ids = list({getattr(row, f"{table}_id", None) for row in rows})
    query = f"SELECT * FROM core.{table} WHERE id = ANY(%(ids)s::bigint[])"
    return {row.id: row for row in fetch(connection, query, ids=ids)}


def _stem(row: Any, event: Any) -> str:
    if not hasattr(row, "event_id"):
        return "stack" if row.back_azimuth_deg is None else f"baz{row.back_azimuth_deg:05.1f}"
    if event is None:
        return f"b{row.back_azimuth_deg:05.1f}-p{row.slowness_s_km:.4f}"
    return f"{event.origin_time:{EVENT_NAME_FORMAT}}" if event.origin_time else f"event{event.id}"


def _contents(row: Any, dialect: str, station: Any, event: Any) -> tuple[ImportedRf, Header]:
    trace = trace_of(row)
    if dialect == "gc-srf":
        trace = with_moveout(trace, S_REFERENCE_SLOWNESS_S_KM, reference_profile("iasp91"))
    elif hasattr(row, "event_id") and dialect != "rf":
        # Only rf's headers can say that a trace has moveout.
        trace = without_moveout(trace, reference_profile("iasp91"))
    distance_deg, fit_percent = (
        getattr(row, name, None) for name in ("distance_deg", "fit_percent")
    )
    position = origin = None
    if station.latitude is not None:
        position = Position(station.latitude, station.longitude, station.elevation_m)
    if event is not None:
        epicentre = Position(event.latitude, event.longitude)
        origin = Origin(
            "", to_seconds(event.origin_time), epicentre, event.depth_km, event.magnitude
        )
    return (
        ImportedRf(trace, dialect, row.component, row.gauss_a, distance_deg, fit_percent),
        Header(row.network, row.station, position, origin),
    )


def _onset_s(row: Any, event: Any) -> float | None:
    if event is None:
        return None
    if onset := row.predicted_onset or row.picked_onset:
        return to_seconds(onset)
    if event.origin_time is None:
        return None
    arrival = row.distance_deg and first_arrival(row.phase, row.distance_deg, event.depth_km or 0.0)
    return float(event.origin_time.timestamp() + (arrival.time_s if arrival else 0.0))


def _list_line(stem: str, rf: ImportedRf, origin: Origin | None) -> str:
    """seispy takes slownesses from its station's list, and not from the headers."""
    numbers = (
        *((*origin.epicentre.point, origin.depth_km) if origin else (None,) * 3),
        rf.distance_deg,
        rf.trace.back_azimuth_deg,
        rf.trace.slowness_s_km,
        origin.magnitude if origin else None,
        rf.gauss_a,
    )
    return f"{stem} P {' '.join('nan' if n is None else f'{n:.7g}' for n in numbers)}\n"
