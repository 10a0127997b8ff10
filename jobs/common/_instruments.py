"""What is known of the channels' instruments, and the corrections that make them alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfdb.archive._columns import point_of
from rfdb.archive._rows import PlacedStation
from rfdb.earth.sphere import separation_km
from rfdb.numerics import Floats
from rfdb.receiver.traces import Trace
from rfdb.surface._responses import have_one_shape, narrowest, scaled, with_response
from rfdb.surface.phases import derivative_response

from .records import Channel

_SAME_PLACE_KM = 0.05


def name_of(channel: Channel) -> str:
    """The channel's code in messages, after its location code if it has one."""
    return f"{channel.id.location}.{channel.id.channel}".lstrip(".")


def own_place(channel: Channel, station_place: tuple[float, float]) -> tuple[float, float] | None:
    """The sensor's latitude and longitude, if its metadata put it apart from its station."""
    place = point_of(channel.epoch) if channel.epoch else None
    return place if place and separation_km(place, station_place) > _SAME_PLACE_KM else None


def at_sensor(station: PlacedStation, channel: Channel) -> PlacedStation:
    """The station, with the position and elevation of this channel's sensor.

    At the station's own place its elevation is trusted, since a correction often changes only that.
    """
    epoch, elevation_m = channel.epoch, station.elevation_m
    if epoch is None:
        return station
    if epoch.depth_m:
        elevation_m = (elevation_m or 0.0) - epoch.depth_m
    if (place := own_place(channel, (station.latitude, station.longitude))) is None:
        return replace(station, elevation_m=elevation_m)
    if epoch.elevation_m is not None:
        elevation_m = epoch.elevation_m
    return replace(station, latitude=place[0], longitude=place[1], elevation_m=elevation_m)


def known_response(channel: Channel) -> Floats | None:
    """The response from StationXML, unless the record's header says what the samples are."""
    if channel.derivative is None:
        return channel.response
    return derivative_response(channel.derivative)


def unit_of(channel: Channel) -> int | None:
    """0, 1 or 2 if the channel records displacement, velocity or acceleration."""
    if channel.derivative is not None or channel.epoch is None:
        return channel.derivative
    return channel.epoch.derivative


def flat_response(channel: Channel) -> Floats | None:
    """The response of an ideal instrument with this channel's unit and sensitivity."""
    if (derivative := unit_of(channel)) is None:
        return None
    return scaled(derivative_response(derivative), channel.sensitivity or 1.0)


def gains_of(channels: Sequence[Channel]) -> tuple[list[float], list[str]]:
    """Return what each channel of a sensor is to be divided by, and any warnings."""
    gains = [
        channel.sensitivity or (1.0 if channel.derivative is not None else 0.0)
        for channel in channels
    ]
    if all(gains):
        return gains, []
    if any(gains):
        return [1.0] * len(gains), [
            "not every channel has a sensitivity, so all are taken as equal"
        ]
    scales = [channel.scale or 1.0 for channel in channels]
    if max(scales) - min(scales) > 0.02 * max(map(abs, scales)):
        listed = ", ".join(f"{scale:g}" for scale in scales)
        return [1.0] * len(gains), [
            f"the channels' SAC scales differ ({listed}) and were not applied; if they are "
            "sensitivities, ingest StationXML that gives them"
        ]
    return [1.0] * len(gains), []


def reference_channel(channels: Sequence[Channel]) -> Channel:
    """The channel whose response all the channels of a sensor have after `made_alike`."""
    responses, _ = _differing_responses(channels)
    return channels[narrowest(responses)] if responses else channels[0]


def made_alike(
    channels: Sequence[Channel], traces: Sequence[Trace], gains: Sequence[float]
) -> tuple[list[Trace], list[str]]:
    """Return a sensor's traces in one unit and with one response, and any warnings."""
    responses, warnings = _differing_responses(channels)
    if not responses:
        divided = [
            trace if gain == 1 else replace(trace, samples=trace.samples / gain)
            for trace, gain in zip(traces, gains, strict=True)
        ]
        return divided, warnings
    best = narrowest(responses)
    wanted = scaled(responses[best], 1 / (channels[best].sensitivity or 1.0))
    alike = [with_response(t, own, wanted) for t, own in zip(traces, responses, strict=True)]
    return alike, warnings


def _differing_responses(channels: Sequence[Channel]) -> tuple[list[Floats], list[str]]:
    """Return the responses of a sensor's channels if they differ in shape, and any warnings."""
    known = [own for channel in channels if (own := known_response(channel)) is not None]
    if len(known) == len(channels):
        return ([] if have_one_shape(known) else known), []
    flat = [own for channel in channels if (own := flat_response(channel)) is not None]
    if len(flat) < len(channels):
        return [], []
    if not have_one_shape(flat):
        return flat, ["the channels differ in unit and lack responses, so these are taken as flat"]
    return [], ["not every channel has a response, so they are taken to be alike"] if known else []


def comparable_responses(channels: Sequence[Channel]) -> list[tuple[Floats | None, str | None]]:
    """For the channels of stations that are compared, return a response to remove and a warning.

    An unknown instrument is taken to be like the commonest known one of its unit, or else flat.
    Nothing is removed if all are unknown and nothing shows that they differ.
    """
    known = [known_response(channel) for channel in channels]
    kinds = [(channel.id.channel[1:-1], unit_of(channel)) for channel in channels]
    if all(response is None for response in known) and len(set(kinds)) <= 1:
        return [(None, None)] * len(channels)
    usual_kind = Counter(kinds).most_common(1)[0][0]
    found: list[tuple[Floats | None, str | None]] = []
    for channel, response, kind in zip(channels, known, kinds, strict=True):
        warning = None
        if response is None:
            unit = next((u for u in (kind[1], usual_kind[1]) if u is not None), 1)
            like = [
                scaled(own, 1 / (other.sensitivity or 1.0))
                for other, own in zip(channels, known, strict=True)
                if own is not None and (kind[1] is None or unit_of(other) in (None, unit))
            ]
            response = _commonest(like) if like else derivative_response(unit)
            response = scaled(response, channel.sensitivity or 1.0)
            if like:
                warning = "its response is unknown, and is taken to be like the others'"
            elif kind != usual_kind:
                warning = "its instrument differs from the others', and its response is unknown"
        found.append((response, warning))
    return found


def _commonest(responses: list[Floats]) -> Floats:
    phases = [np.round(response.reshape(2, -1)[1], 2).tobytes() for response in responses]
    return responses[phases.index(Counter(phases).most_common(1)[0][0])]
