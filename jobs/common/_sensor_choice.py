"""Choosing the first of a station's sensors that has a complete and sound record."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rfdb.archive._rows import StoredEvent
from rfdb.errors import Rejected
from rfdb.receiver._screens import check_alive, share_of_wave, sound_part
from rfdb.receiver.traces import Trace

from ._instruments import gains_of, name_of, unit_of
from ._rays import Ray
from ._rows import StoredOrientation, WaveformWithHeader
from .records import Channel, StationData
from .reorientation import reoriented

if TYPE_CHECKING:
    from .three_components import Cut, SensorParameters


def first_usable_sensor(
    data: StationData,
    event: StoredEvent,
    ray: Ray,
    cut: Cut,
    parameters: SensorParameters,
    epochs: list[StoredOrientation] | None,
) -> list[Channel]:
    cut_s = (ray.onset_s + cut.read_s[0], ray.onset_s + cut.read_s[1])
    sensors = data.sensors(event, cut_s, parameters.channels, parameters.locations)
    if not cut.vertical_only:
        sensors.sort(key=lambda sensor: len(sensor) < 3)
    problems = []
    for sensor in sensors:
        try:
            channels = _channels_of(data, sensor, ray, cut, parameters)
            if epochs is not None and len(channels) == 3:
                channels = reoriented(channels, epochs, ray.onset_s)
            # The last choice is screened when it is read, which saves reading it twice.
            if sensor is not sensors[-1]:
                screened(channels, ray.onset_s, ray.back_azimuth_deg, cut, parameters)
        except Rejected as problem:
            problems.append(problem)
        else:
            return channels
    raise min(problems, key=lambda problem: problem.step == "components")


def screened(
    channels: list[Channel],
    onset_s: float,
    back_azimuth_deg: float,
    cut: Cut,
    parameters: SensorParameters,
) -> tuple[list[Trace], list[float], list[str]]:
    """Return the sound part of each channel as it was recorded, the gains, and any warnings."""
    names = [name_of(channel) for channel in channels]
    traces = [
        sound_part(name, channel.read(onset_s, cut.read_s, 1.0).trace, cut.required_s, parameters)
        for name, channel in zip(names, channels, strict=True)
    ]
    gains, warnings = gains_of(channels) if parameters.apply_sensitivity else ([], [])
    gains = gains or [1.0] * len(channels)
    shares = [
        share_of_wave(cut.motion, channel.azimuth_deg - back_azimuth_deg, channel.dip_deg)
        for channel in channels
    ]
    # The levels of channels that record different quantities cannot be compared.
    if len({unit_of(channel) for channel in channels} - {None}) <= 1:
        check_alive(names, traces, gains, shares, parameters)
    return traces, gains, warnings


def _channels_of(
    data: StationData,
    sensor: dict[str, list[WaveformWithHeader]],
    ray: Ray,
    cut: Cut,
    parameters: SensorParameters,
) -> list[Channel]:
    onset_s = ray.onset_s
    by_letter = {name[-1:].upper(): name for name in sensor}
    # A folder may hold rotated copies beside the channels as they were recorded.
    trios = (letters for letters in ("Z12", "ZNE", "ZRT") if set(letters) <= by_letter.keys())
    names = [by_letter[letter] for letter in next(trios, sorted(by_letter))]
    if cut.vertical_only:
        if "Z" not in by_letter:
            raise Rejected("components", f"there is no vertical among {', '.join(names)}")
        names = [by_letter["Z"]]
    elif cut.radial_suffices and by_letter.keys() == {"Z", "R"}:
        names = [by_letter["Z"], by_letter["R"]]
    elif len(names) != 3:
        raise Rejected("components", f"three channels are needed; there are {', '.join(names)}")
    wanted_s = (onset_s + cut.used_s[0], onset_s + cut.used_s[1])
    read_s = (onset_s + cut.read_s[0], onset_s + cut.read_s[1])
    # The kind that finds azimuths has neither parameter, and needs no azimuth.
    assumes = getattr(parameters, "assume_north_east", False)
    orients = getattr(parameters, "use_orient", True)
    channels = []
    for name in names:
        channel = data.channel(
            sensor[name],
            onset_s,
            wanted_s,
            assumes,
            needs_azimuth=not orients,
            read_s=read_s,
            back_azimuth_deg=ray.back_azimuth_deg,
        )
        start_s = channel.run[0].segment.start_s - onset_s
        end_s = channel.run[-1].segment.end_s - onset_s
        try:
            cut.check_coverage(name, start_s, end_s)
        except Rejected as short:
            if _brackets(sensor[name], onset_s, cut.required_s):
                raise Rejected("gap", f"a gap: {short.reason}", short.parameter) from None
            raise
        channels.append(channel)
    return channels


def _brackets(
    waveforms: list[WaveformWithHeader], onset_s: float, window_s: tuple[float, float]
) -> bool:
    """Whether there are data both at or before a window's start and at or after its end."""
    first_s = min(row.start_time for row in waveforms).timestamp() - onset_s
    last_s = max(row.end_time for row in waveforms).timestamp() - onset_s
    return first_s <= window_s[0] and last_s >= window_s[1]
