"""StationXML and QuakeML, through ObsPy."""

import io
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import obspy

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.errors import BadFileError
from rfdb.formats._stationxml import stationxml_contents
from rfdb.formats.records import Contents, Origin, Position, TimeEntry

_ROOT = re.compile(rb"<(?:[\w.-]+:)?(FDSNStationXML|quakeml)[\s>]")


def xml_root(data: bytes) -> str | None:
    """'FDSNStationXML' or 'quakeml', if the data start as one of them, in UTF-8 or UTF-16."""
    head = data[:8192].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    match = _ROOT.search(head) if head.startswith(b"<") else None
    return match[1].decode() if match else None


def _parse(read: Callable[..., Any], data: bytes, contents: Contents) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            parsed = read(io.BytesIO(data.lstrip(b" \t\r\n")), format=contents.format.upper())
        except Exception as error:  # ObsPy and lxml raise many types for a broken document
            raise BadFileError(
                f"damaged {contents.format} ({str(error)[:200]}); repair it or get it again"
            ) from error
    # ObsPy only warns when it drops a channel or an event.
    messages = (str(w.message) for w in caught if issubclass(w.category, UserWarning))
    contents.notes.extend(dict.fromkeys(messages))
    return parsed


def _number(value: Any) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)


def read_stationxml(data: bytes) -> Contents:
    return stationxml_contents(data)


def read_quakeml(data: bytes) -> Contents:
    contents = Contents("quakeml")
    for event in _parse(obspy.read_events, data, contents):
        name = str(event.resource_id)
        origin = _preferred(event.origins, event.preferred_origin_id)
        if event.event_type == "not existing":
            contents.notes.append(f"left out {name}, which its catalogue has withdrawn")
            continue
        if origin is None or None in (origin.time, origin.latitude, origin.longitude):
            contents.notes.append(f"left out {name}, which has no origin time or epicentre")
            continue
        depth_km = None if origin.depth is None else origin.depth / 1000
        if depth_km is not None and not -10 <= depth_km <= MAX_SOURCE_DEPTH_KM:
            contents.notes.append(f"{name}: a depth of {depth_km:g} km is taken as unknown")
            depth_km = None
        contents.times += _picks(event, origin, name)
        magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
        contents.origins.append(
            Origin(
                name,
                origin.time.timestamp,
                Position(float(origin.latitude), float(origin.longitude)),
                depth_km,
                _number(magnitude.mag) if magnitude else None,
            )
        )
    depths_km = [origin.depth_km for origin in contents.origins if origin.depth_km]
    is_telling = len(depths_km) >= 3 or any((o.magnitude or 0) >= 5 for o in contents.origins)
    if depths_km and is_telling and max(depths_km) < MAX_SOURCE_DEPTH_KM / 1000:
        contents.notes.append("every depth is under 800 m; QuakeML takes metres, not km")
    return contents


def _picks(event: Any, origin: Any, public_id: str) -> list[TimeEntry]:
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
            std_s = errors.get("uncertainty") or (sum(sides) / 2 if all(sides) else None)
            key = str(phase), codes.network_code, codes.station_code
            found[key] = TimeEntry(
                "pick", *key, pick.time.timestamp, _number(std_s), public_id=public_id
            )
    return list(found.values())


def _preferred(items: list[Any], preferred_id: Any) -> Any:
    # By the id's text: ObsPy's own look-up may find an object of another file with the same id.
    named = (item for item in items if str(item.resource_id) == str(preferred_id))
    return next(named, items[0] if items else None)
