"""What a file can hold, whatever its format. Times are seconds since 1970 UTC."""

import hashlib
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np

from rfdb.errors import BadFileError
from rfdb.formats._spool import Spool

if TYPE_CHECKING:
    from rfdb.receiver.traces import ReceiverFunction, Trace

# Positions further apart than this are different sites, whatever their codes.
SAME_SITE_KM = 2.0
_RAYLEIGH_PHASE = ("rayleigh", "phase")
# Data centres write "still open" as some far-off year.
_FAR_FUTURE_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
# What a file says of its rows takes up to 100 times their size in memory.
_SPOOLED_BYTES = 2 * 10**6
# Each of a station's responses takes 10 kB.
_SPOOLED_STATIONS = 50
# A file's events are matched with the known ones all at once.
_MAX_EVENTS = 200_000


class NotImported(Exception):
    """A sound file of a kind that the archive does not take."""


class NeedsOption(NotImported):
    """A sound file that does not say all that is needed."""

    def __init__(self, reason: str, option: str) -> None:
        super().__init__(reason)
        self.option = option


class ChannelId(NamedTuple):
    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(frozen=True)
class Position:
    latitude: float
    longitude: float
    elevation_m: float | None = None

    def __post_init__(self) -> None:
        if not (abs(self.latitude) <= 90 and abs(self.longitude) <= 360):
            raise BadFileError(
                f"latitude {self.latitude:g}, longitude {self.longitude:g} is not on the Earth; "
                "are they swapped?"
            )
        if self.elevation_m is not None and not abs(self.elevation_m) <= 12_000:
            raise BadFileError(f"an elevation of {self.elevation_m:g} m is not on the Earth")
        if abs(self.longitude) > 180:
            # Rounded, so that 350.1 is the very number that -9.9 is.
            wrapped = round(self.longitude - math.copysign(360.0, self.longitude), 12)
            object.__setattr__(self, "longitude", wrapped)

    @property
    def point(self) -> tuple[float, float]:
        return self.latitude, self.longitude


@dataclass(frozen=True)
class Origin:
    """One catalogue's entry for an earthquake."""

    public_id: str
    time_s: float | None
    epicentre: Position
    depth_km: float | None
    magnitude: float | None


@dataclass(frozen=True)
class Segment:
    """An unbroken run of one channel's samples, and where in its file they lie."""

    id: ChannelId
    start_s: float
    end_s: float
    sampling_rate_hz: float
    n_samples: int
    encoding: str
    """A NumPy type for plain samples, a miniSEED source identifier, or how else to decode them."""
    byte_start: int
    byte_end: int
    digest: int
    """Of the samples and all that the file says about them."""
    samples_digest: int
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    p_pick_s: float | None = None
    derivative: int | None = None
    """0, 1 or 2 if the header calls it displacement, velocity or acceleration."""
    quality: int | None = None
    """miniSEED's publication version, in which the codes R, D, Q and M are 1 to 4."""
    scale: float | None = None
    """SAC's `scale` or ObsPy's `calib`, unless it is 0 or 1. Writers differ on what it means."""


@dataclass(frozen=True)
class ChannelEpoch:
    location: str
    channel: str
    start_s: float
    end_s: float
    azimuth_deg: float | None
    dip_deg: float | None
    sensitivity: float | None
    """Counts for each m, m/s or m/s², with its sign."""
    response: tuple[float, ...] | None
    """Counts for each m of displacement, as `sampled_response` gives it. It includes the sign."""
    derivative: int | None = None
    """0, 1 or 2 if the sensitivity is to displacement, velocity or acceleration."""
    position: Position | None = None
    """Of the sensor itself, so its elevation is that of the ground less `depth_m`."""
    depth_m: float | None = None


@dataclass(frozen=True)
class StationEpoch:
    """A station as StationXML describes it. Open ends are infinite."""

    network: str
    station: str
    network_start_s: float
    """Finite for a temporary network, whose code others use at other times."""
    start_s: float
    end_s: float
    position: Position | None
    """None only with `only_responses`."""
    channels: tuple[ChannelEpoch, ...]
    only_responses: bool = False
    """From a file of responses, which overrules no known position or orientation."""


@dataclass(frozen=True)
class ImportedRf:
    """A ready-made receiver function, on our unit-peak scale."""

    trace: "ReceiverFunction"
    dialect: str
    component: str
    gauss_a: float | None
    distance_deg: float | None
    fit_percent: float | None


@dataclass(frozen=True)
class Header:
    """The station and earthquake that a SAC file names."""

    network: str
    station: str
    position: Position | None
    origin: Origin | None


@dataclass(frozen=True)
class _ImportedCorrelation:
    """Of noise. Its times are lags, which are positive for a wave from the first station."""

    first: Header
    second: Header
    components: str
    trace: "Trace"
    stated_km: float | None
    n_days: int | None


class PathPoint(NamedTuple):
    """The velocity between two places at one period."""

    first: Position
    second: Position
    station1: str | None
    station2: str | None
    period_s: float
    velocity_km_s: float
    std_km_s: float | None


class TimeEntry(NamedTuple):
    """A body-wave time, whose ends are either given or named."""

    type: str
    phase: str
    network: str | None
    station: str | None
    time_s: float
    """A residual, or a time after the origin; with `public_id`, an absolute time."""
    std_s: float | None = None
    weight: float | None = None
    public_id: str | None = None
    """Of its event, among the file's origins."""
    event_name: str | None = None
    source: tuple[Position, float] | None = None
    """With its depth in km."""
    receiver: Position | None = None
    band_hz: tuple[float | None, float | None] = (None, None)


class CurvePoint(NamedTuple):
    wave: str
    type: str
    period_s: float
    velocity_km_s: float
    std_km_s: float | None


@dataclass
class Contents:
    format: str
    segments: list[Segment] = field(default_factory=list)
    stations: list[StationEpoch] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    header: Header | None = None
    rf: ImportedRf | None = None
    paths: list[PathPoint] = field(default_factory=list)
    """Rayleigh phase velocities."""
    curve: list[CurvePoint] = field(default_factory=list)
    """Of the header's station."""
    times: list[TimeEntry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    parts: list["Contents"] = field(default_factory=list)
    """Of a file in which each trace has its own header, with a segment or a receiver function."""
    is_cut: bool = False
    """It ends in the middle of a record."""
    _other_paths: dict[tuple[str, str], list[PathPoint]] = field(default_factory=dict)
    """By their wave and type of velocity."""
    _withdrawn_ids: list[str] = field(default_factory=list)
    """Of the events that its catalogue calls "not existing"."""
    _correlation: _ImportedCorrelation | None = None
    """Its two stations are the headers of `parts`."""

    @classmethod
    def _for_file(cls, format_name: str, size_bytes: int) -> Self:
        """Empty. For a large file, the lists that grow with it are spools, which use the disk."""
        contents = cls(format_name)
        if size_bytes > _SPOOLED_BYTES:
            contents.paths, contents.times, contents.notes = _spool(), _spool(), _spool()
            contents.stations = _spool(_SPOOLED_STATIONS)
        return contents

    def _paths_of(self, measure: tuple[str, str]) -> list[PathPoint]:
        if measure == _RAYLEIGH_PHASE:
            return self.paths
        if measure not in self._other_paths:
            self._other_paths[measure] = _spool() if isinstance(self.paths, Spool) else []
        return self._other_paths[measure]

    def _add_origin(self, origin: Origin) -> None:
        if len(self.origins) >= _MAX_EVENTS:
            raise BadFileError(f"it has over {_MAX_EVENTS:,} events; split it, as by year")
        self.origins.append(origin)

    @property
    def _all_paths(self) -> dict[tuple[str, str], list[PathPoint]]:
        found = {_RAYLEIGH_PHASE: self.paths} | self._other_paths
        return {measure: points for measure, points in found.items() if points}


def _spool(n_held: int = 20_000) -> list[Any]:
    """Readers only add to these lists, and ingest only goes through them."""
    return cast(list[Any], Spool(n_held))


def open_ended(end_s: float) -> float:
    """The end of an epoch, which is infinite if the epoch has not ended."""
    return end_s if end_s < _FAR_FUTURE_S else math.inf


def location_code(written: str) -> str:
    """A blank one is often written as two dashes."""
    return written.replace("--", "").strip()


def digest_of(samples: np.ndarray, *facts: object) -> int:
    """A 64-bit hash of samples and what they mean, which SQL can add up in any order."""
    hasher = _hasher_of(*facts)
    hasher.update(np.ascontiguousarray(samples).data)
    return _digest_from(hasher)


def _hasher_of(*facts: object) -> "hashlib._Hash":
    """For samples that come in parts."""
    return hashlib.sha256(repr(facts).encode())


def _digest_from(hasher: "hashlib._Hash") -> int:
    return int.from_bytes(hasher.digest()[:8], "big", signed=True)
