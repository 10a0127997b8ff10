"""Typed rows of the catalogue's and the queue's views and tables."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rfdb.archive.rows import Row
from rfdb.numerics import Floats

JOB_STATES = ("queued", "running", "done", "failed", "cancelled")


@dataclass(frozen=True, slots=True)
class StationRow(Row):
    relation = "stations"

    experiment: str
    network: str
    station: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    network_start: datetime | None
    station_id: int


@dataclass(frozen=True, slots=True)
class EventRow(Row):
    relation = "events"

    event_id: int
    origin_time: datetime | None
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None
    catalogue: str
    experiments: list[str]


@dataclass(frozen=True, slots=True)
class JobRow(Row):
    relation = "jobs"

    experiment: str
    label: str
    job_id: int
    kind: str
    network: str | None
    station: str | None
    state: str
    attempts: int
    error: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    host: str | None
    algorithm_version: int | None
    code_version: str | None
    parameters: dict[str, Any] | None
    traceback: str | None
    part: str | None


@dataclass(frozen=True, slots=True)
class ReviewRow(Row):
    relation = "reviews"

    experiment: str
    review_id: int
    subject: str
    accepted: bool
    network: str | None
    station: str | None
    event_id: int | None
    phase: str | None
    gauss_a: float | None
    start_time: datetime | None
    end_time: datetime | None
    path: str | None
    shortest_s: float | None
    longest_s: float | None
    note: str | None
    reviewer: str
    created_at: datetime
    station_id: int | None


@dataclass(frozen=True, slots=True)
class StoredStation(Row):
    relation = "core.station"

    id: int
    network: str
    code: str
    network_start: datetime | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None


@dataclass(frozen=True, slots=True)
class PlacedStation(StoredStation):
    """A station with a position, as a member of one experiment."""

    latitude: float
    longitude: float
    experiment_id: int


@dataclass(frozen=True, slots=True)
class StoredEvent(Row):
    relation = "core.event"

    id: int
    origin_time: datetime | None
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None
    catalogue: str


@dataclass(frozen=True, slots=True)
class TimedEvent(StoredEvent):
    """An event whose origin time is known."""

    origin_time: datetime


@dataclass(frozen=True, slots=True)
class StationEpochRow(Row):
    relation = "core.station_epoch"

    id: int
    station_id: int
    file_id: int
    start_time: datetime | None
    end_time: datetime | None
    latitude: float
    longitude: float
    elevation_m: float | None


@dataclass(frozen=True, slots=True)
class ChannelEpochRow(Row):
    relation = "core.channel_epoch"

    id: int
    station_id: int
    file_id: int
    location: str
    channel: str
    start_time: datetime | None
    end_time: datetime | None
    azimuth_deg: float | None
    dip_deg: float | None
    sensitivity: float | None
    response: Floats | None
    derivative: int | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    depth_m: float | None


@dataclass(frozen=True, slots=True)
class StoredReview(Row):
    relation = "core.review"

    id: int
    experiment_id: int
    subject: str
    accepted: bool
    station_id: int | None
    event_id: int | None
    phase: str | None
    gauss_a: float | None
    digest: int | None
    start_time: datetime | None
    end_time: datetime | None
    station1: str | None
    station2: str | None
    path_key: int | None
    shortest_s: float | None
    longest_s: float | None
    note: str | None
    reviewer: str
    created_at: datetime
    withdrawn_at: datetime | None


@dataclass(frozen=True, slots=True)
class WaveformRow(Row):
    relation = "core.waveform"

    id: int
    experiment_id: int
    file_id: int
    network: str
    station: str
    location: str
    channel: str
    start_time: datetime
    end_time: datetime
    sampling_rate_hz: float
    n_samples: int
    encoding: str
    byte_start: int
    byte_end: int
    digest: int
    samples_digest: int
    replaced_by: int | None
    event_id: int | None
    azimuth_deg: float | None
    dip_deg: float | None
    p_pick_time: datetime | None
    derivative: int | None
    quality: int | None
    scale: float | None


@dataclass(frozen=True, slots=True)
class WaveformInFile(WaveformRow):
    """A waveform with the `FILE_COLUMNS` of the file that holds it."""

    sha256: str
    in_place: bool
    source_path: str
    size_bytes: int
    modified_ns: int


@dataclass(frozen=True, slots=True)
class StoredRf(Row):
    relation = "core.receiver_function"

    id: int
    result_id: int | None
    file_id: int | None
    replaced_by: int | None
    experiment_id: int
    station_id: int
    event_id: int | None
    source: str
    phase: str
    component: str
    gauss_a: float | None
    slowness_s_km: float
    back_azimuth_deg: float
    distance_deg: float | None
    moveout_slowness_s_km: float | None
    predicted_onset: datetime | None
    picked_onset: datetime | None
    sensor: str | None
    noise_ratio: float | None
    fit_percent: float | None
    accepted: bool
    reason: str | None
    warning: str | None
    digest: int
    start_s: float
    dt_s: float
    samples: Floats
    pulse: Floats | None
    incidence_deg: float | None
    window_s: float | None
    correlation: float | None


@dataclass(frozen=True, slots=True)
class SeenFileRow(Row):
    """A path as it was last read. The last two are None unless the experiment holds its file."""

    experiment: str
    path: str
    size_bytes: int
    modified_ns: int
    sha256: str | None
    failure: str | None
    depth_vote: list[str] | None
    in_place: bool | None
    source_path: str | None


@dataclass(frozen=True, slots=True)
class FetchLogRow(Row):
    relation = "core.fetch_log"
    source_id: int
    subject: str
    request: str
    state: str
    digest: str | None
    error: str | None
    asked_at: datetime


@dataclass(frozen=True, slots=True)
class FinishedJob(JobRow):
    """A job that is done."""

    finished_at: datetime
    code_version: str
    parameters: dict[str, Any]
