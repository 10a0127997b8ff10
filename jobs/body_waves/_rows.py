"""Typed rows of this family's views and tables."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rfdb.archive.rows import Row
from rfdb.numerics import Floats


@dataclass(frozen=True, slots=True)
class ResidualRow(Row):
    relation = "residuals"

    experiment: str
    label: str
    job_id: int | None
    network: str | None
    station: str | None
    event_id: int | None
    phase: str
    band_low_hz: float | None
    band_high_hz: float | None
    residual_s: float | None
    std_s: float | None
    accepted: bool
    reason: str | None
    elevation_s: float | None
    crust_s: float | None
    correlation: float | None
    distance_deg: float | None
    back_azimuth_deg: float | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    source_latitude: float | None
    source_longitude: float | None
    source_depth_km: float | None
    warning: str | None


@dataclass(frozen=True, slots=True)
class TomographyRow(Row):
    relation = "tomographies"

    experiment: str
    label: str
    job_id: int
    tomography_id: int
    method: str
    phase: str
    rms_before_s: float | None
    rms_after_s: float | None
    n_times: int
    holdout_before_s: float | None
    holdout_after_s: float | None
    warning: str | None


@dataclass(frozen=True, slots=True)
class GridRow(Row):
    relation = "core.tomography_grid"

    result_id: int
    latitude: list[float]
    longitude: list[float]
    depth_km: list[float]
    interface_codes: list[str]
    interfaces_km: Floats
    unknowns: Floats
    warning: str | None


@dataclass(frozen=True, slots=True)
class ModelDetails(GridRow):
    """A model's grid with its job."""

    experiment: str
    label: str
    job_id: int
    parameters: dict[str, Any]
    code_version: str
    finished_at: datetime
    has_local_times: bool


@dataclass(frozen=True, slots=True)
class WaveModelRow(Row):
    relation = "core.tomography"

    id: int
    result_id: int
    phase: str
    n_times: int
    rms_before_s: float | None
    rms_after_s: float | None
    holdout_before_s: float | None
    holdout_after_s: float | None
    velocity_km_s: Floats
    anomaly_percent: Floats
    n_rays: list[int]


@dataclass(frozen=True, slots=True)
class RelocationRow(Row):
    relation = "core.relocation"

    result_id: int
    gather: int
    event_id: int | None
    event_name: str | None
    latitude: float
    longitude: float
    depth_km: float
    time_shift_s: float
    moved_km: float
    n_picks: int
    rms_s: float | None


@dataclass(frozen=True, slots=True)
class CheckerboardRow(Row):
    relation = "core.tomography_checkerboard"

    result_id: int
    phase: str
    model_id: int
    cell_km: float
    cell_depth_km: float
    correlation: float | None
    amplitude_ratio: float | None
    truth_percent: Floats
    found_percent: Floats


@dataclass(frozen=True, slots=True)
class TradeoffRow(Row):
    relation = "tomography_tradeoffs"

    experiment: str
    label: str
    job_id: int
    varied: str
    damping: float
    smoothing: float
    rms_s: float | None
    holdout_rms_s: float | None
    size_percent: float
    roughness_percent: float


@dataclass(frozen=True, slots=True)
class TimeRow(Row):
    """A residual, pick or shot time, with the positions of its source and station."""

    relation = "core.placed_time"

    event_id: int | None
    result_id: int | None
    file_id: int | None
    type: str
    phase: str
    source_latitude: float | None
    source_longitude: float | None
    source_depth_km: float | None
    event_name: str | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    network: str | None
    station: str | None
    band_low_hz: float | None
    band_high_hz: float | None
    time_s: float | None
    std_s: float | None
    weight: float | None
    elevation_s: float | None
    crust_s: float | None
    reason: str | None


@dataclass(frozen=True, slots=True)
class CheckerboardOfModel(CheckerboardRow):
    """A checkerboard with its model's label, which is None if that model has been replaced."""

    label: str | None
