"""Receiver functions and stacks as SAC files, one folder a station."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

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
    if strangers := {row.phase for row in rows} - set(DIALECTS[dialect].phases):
        (phase,) = strangers
        able = " or ".join(name for name, own in DIALECTS.items() if phase in own.phases)
        raise RfdbError(
            f"{dialect} has no {phase} receiver functions. Choose --dialect {able}, or leave them "
            f"out with --where phase={DIALECTS[dialect].phases}."
        )
    gaussians = {row.gauss_a for row in rows}
    if None in gaussians and DIALECTS[dialect].unit_area:
        raise RfdbError(
            f"{dialect} needs the Gaussian width, which some imports lack. Ingest them again "
            "with --gauss, or export with --dialect rf."
        )
    stations = _by_id(connection, "station", rows)
    events = _by_id(connection, "event", rows)
    query = "SELECT * FROM public.s_receiver_functions WHERE rf_id = ANY(%(ids)s::bigint[])"
    ids = [getattr(row, "rf_id", None) for row in rows if row.phase == "S"]
    choices = {row.rf_id: row for row in fetch(connection, query, ids=ids)}

    written = []
    for name, own in by_station(rows).items():
        lists: dict[Path, list[str]] = defaultdict(list)
        taken: Counter[tuple[Path, str, str]] = Counter()
        for row in own:
            width = f"a{row.gauss_a:g}" if row.gauss_a else "a-unknown"
            place = folder / (width if len(gaussians) > 1 else "") / file_name(name)
            event = events.get(getattr(row, "event_id", None))
            stem = _stem(row, event)
            taken[place, stem, row.component] += 1
            if (count := taken[place, stem, row.component]) > 1:
                stem += f"-{count}"
            path = place / f"{stem}_{row.phase}_{row.component}.sac"
            rf, header = _contents(row, dialect, stations[row.station_id], event)
            if choice := choices.get(getattr(row, "rf_id", None)):
                chosen = {name: getattr(choice, name) for name in S_COLUMNS}
                rf = replace(rf, trace=replace(rf.trace, **chosen))
            with replacing(path) as draft:
                draft.write_bytes(write_rf(rf, header, _onset_s(row, event), view == "stacks"))
            written.append(path)
            if dialect == "seispy" and view == "receiver_functions" and row.component != "T":
                lists[place].append(_list_line(stem, rf, event))
        for place, lines in lists.items():
            written.append(place / f"{file_name(name)}finallist.dat")
            with replacing(written[-1]) as draft:
                draft.write_text("".join(lines))
    return written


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


def _list_line(stem: str, rf: ImportedRf, event: Any) -> str:
    """seispy takes slownesses from its station's list, and not from the headers."""
    numbers = (
        *(getattr(event, name, None) for name in ("latitude", "longitude", "depth_km")),
        rf.distance_deg,
        rf.trace.back_azimuth_deg,
        rf.trace.slowness_s_km,
        getattr(event, "magnitude", None),
        rf.gauss_a,
    )
    return f"{stem} P {' '.join('nan' if n is None else f'{n:.7g}' for n in numbers)}\n"
