"""SAC pole-zero files, with the comments of rdseed, EarthScope or ObsPy, or with none."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from obspy import UTCDateTime

from rfdb.errors import BadFileError
from rfdb.formats._notes import Notes
from rfdb.formats._responses import Gain, gain_of_values, roots_reverse
from rfdb.formats._sites import Dates, GivenChannel, GivenStation, Place, inventory_contents
from rfdb.formats._units import ground_unit
from rfdb.formats.records import ChannelId, Contents
from rfdb.numerics import Complexes, Floats
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ

_KEYWORD = re.compile(r"\s*(ZEROS|POLES|CONSTANT)\s+(\S+)\s*$", re.IGNORECASE)
_COMMENT = re.compile(r"\s*\*\s*([A-Z][\w-]*(?: [A-Z]+)?) *(\(\w+\))?\s*(?::|\s|$)\s*(.*)")
_OTHER_NAMES = {"COMPONENT": "CHANNEL", "EFFECTIVE": "START", "ENDDATE": "END"}
_CHANNEL, _LOCATION = r"(?P<channel>[A-Z]{2}[A-Z\d])", r"(?P<location>[A-Z\d-]{0,2})"
_NETWORK, _STATION = r"(?P<network>[A-Z\d]{0,2})", r"(?P<station>[A-Z\d]{1,8})"
_NAMES = (
    re.compile(rf"(?i:SAC_?PZs?)_{_NETWORK}_{_STATION}_{_CHANNEL}(?:_{_LOCATION})?(?:[_.]|$)"),
    re.compile(rf"(?:^|[._]){_NETWORK}[._]{_STATION}[._]{_LOCATION}[._]{_CHANNEL}(?:[_.]|$)"),
    re.compile(rf"(?:^|[._]){_NETWORK}[._]{_STATION}[._]{_CHANNEL}(?:[_.]|$)(?P<location>)"),
)
_TIME_IN_NAME = re.compile(r"_(\d{4})\.(\d{3})\.(\d\d)\.(\d\d)\.(\d\d)")
_MAX_ROOTS = 100
_PASSBAND_HZ = np.geomspace(0.01, 100, 81)


@dataclass
class _Block:
    comments: dict[str, str] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=dict)
    constant: float | None = None

    def has(self, keyword: str) -> bool:
        return self.constant is not None if keyword == "CONSTANT" else keyword in self.roots

    def number(self, name: str) -> float | None:
        try:
            return float(self.comments.get(name, "").split()[0])
        except (ValueError, IndexError):
            return None

    def at(self, frequencies_hz: Floats) -> Complexes:
        s = 2j * np.pi * frequencies_hz[:, None]
        above, below = (np.prod(s - self.roots.get(key, []), axis=1) for key in ("ZEROS", "POLES"))
        return np.asarray((self.constant or 0.0) * above / below)


def is_pole_zero(head: str) -> bool:
    lines = [line for line in head.split("\n") if line.strip() and line.lstrip()[0] not in "*#"]
    keywords = {match[1].upper() for line in lines if (match := _KEYWORD.match(line))}
    return len(keywords) > 1 and bool(_KEYWORD.match(lines[0]))


def read_pole_zero(text: str, name: str) -> Contents:
    blocks = list(_blocks(text))
    stations = [_station(block, name) for block in blocks]
    if len(blocks) > 1 and not all("CHANNEL" in block.comments for block in blocks):
        raise BadFileError("it holds several responses without their codes; give each its own file")
    return inventory_contents(stations, Notes())


def _blocks(text: str) -> Iterator[_Block]:
    block, roots, n_listed = _Block(), list[complex](), 0
    for number, line in enumerate(text.split("\n"), 1):
        keyword, comment = _KEYWORD.match(line), _COMMENT.match(line)
        is_complete = len(block.roots) == 2 and block.has("CONSTANT")
        if (comment and is_complete) or (keyword and block.has(keyword[1].upper())):
            yield block
            block, roots = _Block(), []
        try:
            if comment:
                key = _OTHER_NAMES.get(comment[1], comment[1])
                key = "SEED DIP" if (key, comment[2]) == ("DIP", "(SEED)") else key
                block.comments.setdefault(key, comment[3].strip())
            elif keyword and keyword[1].upper() == "CONSTANT":
                block.constant = float(keyword[2])
            elif keyword:
                # Roots that are counted and not listed are at the origin.
                roots, n_listed = [0j] * min(int(keyword[2]), _MAX_ROOTS), 0
                block.roots[keyword[1].upper()] = roots
            elif line.strip() and line.lstrip()[0] not in "*#":
                real, imaginary = map(float, line.split())
                roots[n_listed] = complex(real, imaginary)
                n_listed += 1
        except (ValueError, IndexError):
            raise BadFileError(
                f"line {number} is not a pole, zero or constant in its place; correct it"
            ) from None
    if block.roots or block.has("CONSTANT"):
        yield block


def _codes(block: _Block, name: str) -> ChannelId:
    if block.comments.get("STATION") and block.comments.get("CHANNEL"):
        return ChannelId(*(block.comments.get(key.upper(), "") for key in ChannelId._fields))
    for pattern in _NAMES:
        if match := pattern.search(name):
            return ChannelId(*(match[key] or "" for key in ChannelId._fields))
    raise BadFileError(
        "a pole-zero file that does not name its channel; "
        "name the file SAC_PZs_NETWORK_STATION_CHANNEL_LOCATION"
    )


def _dates_s(block: _Block, name: str) -> Dates:
    written = [block.comments.get("START", ""), block.comments.get("END", "")]
    if not any(written):
        for index, (year, day, *clock) in enumerate(_TIME_IN_NAME.findall(name)[:2]):
            written[index] = f"{year}-{day}T{':'.join(clock)}"
    return _time_s(written[0]), _time_s(written[1])


def _time_s(text: str) -> float | None:
    if not re.search(r"\d", text):
        return None
    # rdseed ends a day at 24:60:60.
    text = text.replace("T24:60:60", "T23:59:59")
    try:
        return float(UTCDateTime(text).timestamp)
    except (TypeError, ValueError):
        return math.nan


def _station(block: _Block, name: str) -> GivenStation:
    codes, dates_s = _codes(block, name), _dates_s(block, name)
    place = Place(*map(block.number, ("LATITUDE", "LONGITUDE", "ELEVATION")))
    depth_m, ground = block.number("DEPTH"), place
    if not (place.latitude or place.longitude):
        place, ground, depth_m = Place(), Place(), None
    elif place.elevation_m is not None and depth_m:
        ground = replace(place, elevation_m=place.elevation_m + depth_m)
    channel = GivenChannel(
        codes.location.strip("?"),
        codes.channel,
        dates_s,
        place,
        depth_m,
        block.number("AZIMUTH"),
        _dip_deg(block, codes.channel),
        _gain(block),
    )
    return GivenStation(
        codes.network, codes.station, (None, None), dates_s, ground, [channel], True
    )


def _dip_deg(block: _Block, channel: str) -> float | None:
    """Some write SEED's dip, and some the angle from upward. The code tells which."""
    if (dip_deg := block.number("SEED DIP")) is not None:
        return dip_deg
    dip_deg = block.number("DIP")
    if channel.endswith("Z"):
        return (
            None
            if dip_deg is None
            else {0.0: -90.0, -90.0: -90.0, 180.0: 90.0, 90.0: 90.0}.get(dip_deg)
        )
    return 0.0 if dip_deg in (0, 90) and channel[-1:] in "NE12" else None


def _gain(block: _Block) -> Gain:
    """SAC's poles and zeros are for displacement, in metres unless a comment says otherwise."""
    if not block.constant or not math.isfinite(block.constant):
        return Gain(remarks=("it has no usable CONSTANT, so its response is unknown",))
    written = block.comments.get("INPUT UNIT") or "M"
    stated = re.search(r"\((.+)\)", block.comments.get("SENSITIVITY", ""))
    stated_unit = ground_unit(stated[1]) if stated else None
    if (unit := ground_unit(written)) is None or (stated and not stated_unit):
        return Gain(other_unit=stated[1] if stated else written)

    def to_displacement(frequencies_hz: Floats) -> Complexes:
        turned = (2j * np.pi * frequencies_hz) ** unit.derivative
        return np.asarray(block.at(frequencies_hz) * turned / unit.size_si)

    remarks: tuple[str, ...] = ()
    try:
        with np.errstate(all="ignore"):
            size, derivative = _passband(np.abs(to_displacement(_PASSBAND_HZ)))
            if stated_unit and (value := block.number("SENSITIVITY")):
                stated_size = abs(value) / stated_unit.size_si
                if stated_unit.derivative != derivative or 0.5 < stated_size / size < 2:
                    size, derivative = stated_size, stated_unit.derivative
                else:
                    remarks = (
                        f"its CONSTANT gives {size / stated_size:.2g} times its SENSITIVITY",
                    )
            turns = roots_reverse(block.roots.get("ZEROS", []), block.roots.get("POLES", []))
            is_reversed = block.constant < 0 and not turns
            if is_reversed or (block.number("SENSITIVITY") or 0) < 0:
                size = -size
            gain = gain_of_values(to_displacement(RESPONSE_FREQUENCIES_HZ), size, derivative)
    except (ValueError, ZeroDivisionError):
        return Gain(
            remarks=("its poles and zeros cannot be evaluated, so its response is unknown",)
        )
    return replace(gain, remarks=remarks)


def _passband(amplitudes: Floats) -> tuple[float, int]:
    """The sensitivity to whichever of displacement, velocity and acceleration is flattest."""
    powers = np.gradient(np.log(amplitudes), np.log(_PASSBAND_HZ))
    flat = [np.abs(powers - derivative) < 0.1 for derivative in range(3)]
    derivative = max((1, 2, 0), key=lambda order: int(flat[order].sum()))
    levels = amplitudes / (2 * np.pi * _PASSBAND_HZ) ** derivative
    level = np.median(levels[flat[derivative]]) if flat[derivative].any() else levels.max()
    return float(level), derivative
