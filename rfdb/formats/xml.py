"""StationXML and QuakeML, through ObsPy."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import obspy

from rfdb.earth.traveltimes import MAX_SOURCE_DEPTH_KM
from rfdb.errors import BadFileError
from rfdb.formats.records import (
    ChannelEpoch,
    Contents,
    Origin,
    Position,
    StationEpoch,
    TimeEntry,
    location_code,
    open_ended,
)
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ, sampled_response

_ROOT = re.compile(rb"<(?:[\w.-]+:)?(FDSNStationXML|quakeml)[\s>]")
_FOREVER_S = (-math.inf, math.inf)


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


def _span_s(node: Any, within_s: tuple[float, float]) -> tuple[float, float]:
    """An epoch's own dates, or its parent's where it gives none."""
    start_s = within_s[0] if node.start_date is None else node.start_date.timestamp
    end_s = within_s[1] if node.end_date is None else node.end_date.timestamp
    return start_s, open_ended(end_s)


def _vertical_response(channel: Any, name: str, notes: list[str]) -> tuple[float, ...] | None:
    """Only surface waves need a whole response, and they need only the vertical's."""
    is_vertical = channel.code.endswith("Z") if channel.dip is None else abs(channel.dip) > 85
    if not (is_vertical and channel.response and channel.response.response_stages):
        return None
    input_units = str(channel.response.response_stages[0].input_units).upper()
    if not input_units.startswith(("M", "NM", "CM")):
        return None  # a pressure gauge, say
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            values = channel.response.get_evalresp_response_for_frequencies(
                RESPONSE_FREQUENCIES_HZ, "DISP", hide_sensitivity_mismatch_warning=True
            )
            sampled = sampled_response(np.where(values == 0, 1e-30, values)).astype(np.float32)
        if not np.isfinite(sampled).all():
            raise ValueError("it is not finite")
    except Exception as error:  # evalresp fails in many ways
        notes.append(f"{name}: its response cannot be evaluated ({error}), and is taken as unknown")
        return None
    return tuple(sampled.tolist())


def read_stationxml(data: bytes) -> Contents:
    contents = Contents("stationxml")
    for network in _parse(obspy.read_inventory, data, contents):
        temporary = re.match(r"[\dXYZ]", network.code)
        deployment_s = _span_s(network, _FOREVER_S) if temporary else _FOREVER_S
        for station in network:
            span_s = _span_s(station, deployment_s)
            if span_s[0] >= span_s[1]:
                contents.notes.append(f"{station.code}: left out an epoch that ends as it starts")
                continue
            position = Position(
                float(station.latitude), float(station.longitude), _number(station.elevation)
            )
            channels = tuple(_channel_epochs(station, span_s, contents.notes))
            contents.stations.append(
                StationEpoch(
                    network.code, station.code, deployment_s[0], *span_s, position, channels
                )
            )
    return contents


def _channel_epochs(
    station: Any, span_s: tuple[float, float], notes: list[str]
) -> Iterator[ChannelEpoch]:
    for channel in station:
        name, (start_s, end_s) = f"{station.code} {channel.code}", _span_s(channel, span_s)
        if start_s >= end_s:
            notes.append(f"{name}: left out an epoch that ends as it starts")
            continue
        gain = channel.response and channel.response.instrument_sensitivity
        yield ChannelEpoch(
            location_code(channel.location_code),
            channel.code,
            start_s,
            end_s,
            _number(channel.azimuth),
            _number(channel.dip),
            (_number(gain.value) or None) if gain else None,
            _vertical_response(channel, name, notes),
        )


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
