"""Typed rows of this family's views and tables."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rfdb.archive.rows import Row
from rfdb.numerics import Floats


@dataclass(frozen=True, slots=True)
class OrientationRow(Row):
    relation = "orientations"

    experiment: str
    label: str
    job_id: int
    network: str
    station: str
    location: str
    channel1: str
    channel2: str
    start_time: datetime | None
    end_time: datetime | None
    azimuth1_deg: float
    azimuth2_deg: float
    std_deg: float
    n_events: int
    n_outliers: int
    finding: str
    metadata_azimuth1_deg: float | None
    metadata_azimuth2_deg: float | None
    first_onset: datetime
    last_onset: datetime
    warning: str | None
    latitude: float | None
    longitude: float | None
    station_id: int


@dataclass(frozen=True, slots=True)
class PolarisationRow(Row):
    relation = "polarisations"

    experiment: str
    label: str
    job_id: int
    network: str
    station: str
    event_id: int
    location: str
    channel1: str
    channel2: str
    onset: datetime
    back_azimuth_deg: float
    motion_deg: float
    correlation: float
    snr: float
    station_id: int


@dataclass(frozen=True, slots=True)
class StoredPolarisation(Row):
    relation = "core.polarisation"

    result_id: int
    location: str
    channel1: str
    channel2: str
    metadata_azimuth1_deg: float | None
    metadata_azimuth2_deg: float | None
    onset: datetime
    back_azimuth_deg: float
    motion_deg: float
    correlation: float
    snr: float


@dataclass(frozen=True, slots=True)
class ReceiverFunctionRow(Row):
    relation = "receiver_functions"

    experiment: str
    label: str
    job_id: int | None
    rf_id: int
    network: str
    station: str
    event_id: int | None
    phase: str
    component: str
    gauss_a: float | None
    slowness_s_km: float
    back_azimuth_deg: float
    distance_deg: float | None
    moveout_slowness_s_km: float | None
    fit_percent: float | None
    accepted: bool
    start_s: float
    dt_s: float
    samples: Floats
    source: str
    sensor: str | None
    noise_ratio: float | None
    reason: str | None
    warning: str | None
    predicted_onset: datetime | None
    picked_onset: datetime | None
    station_id: int
    reviewed: bool


@dataclass(frozen=True, slots=True)
class StackRow(Row):
    relation = "stacks"

    experiment: str
    label: str
    job_id: int
    network: str
    station: str
    phase: str
    component: str
    gauss_a: float | None
    back_azimuth_deg: float | None
    slowness_s_km: float
    moveout_slowness_s_km: float | None
    n_traces: int
    start_s: float
    dt_s: float
    samples: Floats
    standard_errors: Floats | None
    in_station_stack: bool
    station_id: int
    warning: str | None


@dataclass(frozen=True, slots=True)
class StackPicksRow(Row):
    relation = "core.stack_picks"

    id: int
    result_id: int
    gauss_a: float | None
    n_traces: int
    consistency: float | None
    moho_km: float | None
    moho_std_km: float | None
    moho_time_s: float | None
    moho_amplitude: float | None
    mld_km: float | None
    mld_std_km: float | None
    mld_time_s: float | None
    mld_amplitude: float | None
    lab_km: float | None
    lab_std_km: float | None
    lab_time_s: float | None
    lab_amplitude: float | None
    side_lobe_ratio: float | None
    side_lobes: Floats
    warning: str | None


@dataclass(frozen=True, slots=True)
class CrustRow(Row):
    relation = "crust"

    experiment: str
    label: str
    job_id: int
    network: str
    station: str
    method: str
    moho_km: float
    moho_std_km: float | None
    vp_vs: float
    vp_vs_std: float | None
    lab_km: float | None
    warning: str | None
    n_traces: int
    gauss_a: float | None
    vp_km_s: float
    second_moho_km: float | None
    second_vp_vs: float | None
    second_height: float | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    station_id: int
    lab_std_km: float | None
    lid_vp_vs: float | None
    lid_vp_vs_std: float | None
    moho_total_std_km: float | None


@dataclass(frozen=True, slots=True)
class Surface(Row):
    """An H-κ or ML-κ stack. `amplitude` has the shape (vp_vs, thickness)."""

    thickness_km: Floats
    vp_vs: Floats
    amplitude: Floats


@dataclass(frozen=True, slots=True)
class TrustedCrust(Row):
    """An H-κ result without a warning, as `TRUSTED_HK` selects it."""

    station_id: int
    id: int
    fingerprint: str
    moho_km: float
    vp_vs: float
    vp_km_s: float


@dataclass(frozen=True, slots=True)
class SectionRow(Row):
    relation = "core.section"

    result_id: int
    start_latitude: float
    start_longitude: float
    end_latitude: float
    end_longitude: float
    bin_length_km: float
    half_width_km: float
    gauss_a: float | None
    n_traces: int
    top_km: float
    depth_step_km: float
    warning: str | None
    phase: str


@dataclass(frozen=True, slots=True)
class SectionDetails(SectionRow):
    """A section with its job. The parameters of a migration include those of its CCP stack."""

    experiment: str
    kind: str
    label: str
    job_id: int
    code_version: str
    parameters: dict[str, Any]


@dataclass(frozen=True, slots=True)
class SectionBinRow(Row):
    relation = "core.section_bin"

    id: int
    result_id: int
    distance_km: float
    latitude: float
    longitude: float
    moho_km: float | None
    moho_std_km: float | None
    amplitude: Floats
    amplitude_std: Floats
    n_hits: list[int]
    mld_km: float | None
    mld_std_km: float | None
    lab_km: float | None
    lab_std_km: float | None
