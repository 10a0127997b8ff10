"""ObsPy's events, whatever their format, as origins and picks."""

import math
import re
from collections.abc import Iterable
from typing import Any

from obspy.core.event import Event

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.errors import BadFileError
from rfdb.formats._magnitudes import MAGNITUDE_RANGE, best_magnitude
from rfdb.formats._notes import Notes
from rfdb.formats.records import Contents, Origin, Position, TimeEntry


def catalogue_contents(
    events: Iterable[Event], earlier_notes: list[str], size_bytes: int = 0
) -> Contents:
    """`earlier_notes` may grow while the events are being read."""
    contents, notes = Contents._for_file("quakeml", size_bytes), Notes()
    left_out, n_events = [], 0
    for event in events:
        n_events += 1
        name = str(event.resource_id)
        if event.event_type == "not existing":
            left_out.append(f"left out {name}, which its catalogue has withdrawn")
            contents._withdrawn_ids.append(name)
            continue
        if (origin := _best_origin(event, name, notes)) is None:
            left_out.append(f"left out {name}, which has no usable origin time or epicentre")
            continue
        depth_km = None if origin.depth is None else origin.depth / 1000
        if depth_km is not None and not -10 <= depth_km <= MAX_SOURCE_DEPTH_KM:
            notes.add(name, f"a depth of {depth_km:g} km is taken as unknown")
            depth_km = None
        epicentre = Position(float(origin.latitude), float(origin.longitude))
        magnitude = _magnitude(event, origin, name, notes)
        contents.times.extend(_picks(event, origin, name))
        contents._add_origin(Origin(name, origin.time.timestamp, epicentre, depth_km, magnitude))
    if len(left_out) > 1:
        left_out.insert(0, f"left out {len(left_out)} of {n_events} events")
    contents.notes = left_out + earlier_notes + notes.lines()
    return contents


def _is_usable(origin: Any) -> bool:
    if any(value is None for value in (origin.time, origin.latitude, origin.longitude)):
        return False
    try:
        Position(float(origin.latitude), float(origin.longitude))
    except BadFileError:
        return False
    return True


def _named(items: Iterable[Any], wanted_id: Any) -> Any:
    # By the id's text: ObsPy's own look-up may find an object of another file with the same id.
    return next((item for item in items if str(item.resource_id) == str(wanted_id)), None)


def _best_origin(event: Event, name: str, notes: Notes) -> Any:
    preferred = _named(event.origins, event.preferred_origin_id)
    if preferred is not None and _is_usable(preferred):
        return preferred
    other = next(filter(_is_usable, event.origins), None)
    if preferred is not None and other is not None:
        notes.add(name, "its preferred origin has no usable time or epicentre, so another is taken")
    return other


def _magnitude(event: Event, origin: Any, name: str, notes: Notes) -> float | None:
    """The preferred one, or else the best of the origin's own, or else the best of all."""
    sound = []
    for magnitude in event.magnitudes:
        if magnitude.mag is None:
            continue
        if MAGNITUDE_RANGE[0] <= magnitude.mag <= MAGNITUDE_RANGE[1]:
            sound.append(magnitude)
        else:
            notes.add(name, f"a magnitude of {magnitude.mag:g} is passed over")
    if (preferred := _named(sound, event.preferred_magnitude_id)) is not None:
        return float(preferred.mag)
    standing = [m for m in sound if m.evaluation_status != "rejected"]
    own = [m for m in standing if not m.origin_id or str(m.origin_id) == str(origin.resource_id)]
    return best_magnitude((m.magnitude_type, float(m.mag)) for m in own or standing)


def _picks(event: Event, origin: Any, public_id: str) -> list[TimeEntry]:
    """Those that the origin uses, or if it lists none, all that name a phase."""
    arrivals = {str(arrival.pick_id): arrival for arrival in origin.arrivals}
    found = {}
    # Where a station has several picks of a phase, one made by hand is kept.
    for pick in sorted(event.picks, key=lambda pick: pick.evaluation_mode == "manual"):
        arrival, codes = arrivals.get(str(pick.resource_id)), pick.waveform_id
        phase = (arrival and arrival.phase) or pick.phase_hint or ""
        is_used = arrival.time_weight != 0 if arrival else not arrivals
        if not is_used or pick.evaluation_status == "rejected" or pick.time is None:
            continue
        if codes and codes.station_code and re.fullmatch(r"[PSps][\w*]*", phase):
            errors = pick.time_errors or {}
            sides = [errors.get(f"{side}_uncertainty") or 0.0 for side in ("lower", "upper")]
            std_s = errors.get("uncertainty") or (sum(sides) / 2 if all(sides) else 0.0)
            std_s = float(std_s) if 0 < std_s < math.inf else None
            key = str(phase), codes.network_code or None, codes.station_code
            found[key] = TimeEntry("pick", *key, pick.time.timestamp, std_s, public_id=public_id)
    return list(found.values())
