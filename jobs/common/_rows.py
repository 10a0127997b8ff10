"""Typed rows that the loaders of records read."""

from dataclasses import dataclass
from datetime import datetime

from rfdb.archive._rows import StoredEvent, WaveformInFile
from rfdb.archive.rows import Row


@dataclass(frozen=True, slots=True)
class EventWithFile(StoredEvent):
    """An event with the file that gave its preferred origin."""

    file_id: int | None


@dataclass(frozen=True, slots=True)
class WaveformWithHeader(WaveformInFile):
    """A waveform with the origin time and station position that its SAC header gives."""

    header_origin_time: datetime | None
    latitude: float | None
    longitude: float | None


@dataclass(frozen=True, slots=True)
class StoredOrientation(Row):
    relation = "core.orientation"

    id: int
    result_id: int
    location: str
    channel1: str
    channel2: str
    metadata_azimuth1_deg: float | None
    metadata_azimuth2_deg: float | None
    start_time: datetime | None
    end_time: datetime | None
    first_onset: datetime
    last_onset: datetime
    azimuth1_deg: float
    azimuth2_deg: float
    std_deg: float
    n_events: int
    n_outliers: int
    finding: str
    warning: str | None
