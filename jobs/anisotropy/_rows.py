"""Typed rows of this family's views."""

from dataclasses import dataclass

from rfdb.archive.rows import Row
from rfdb.numerics import Floats


@dataclass(frozen=True, slots=True)
class HarmonicRow(Row):
    relation = "harmonics"

    experiment: str
    label: str
    job_id: int
    network: str
    station: str
    component: str
    gauss_a: float | None
    term: str
    n_traces: int
    n_bins: int
    max_gap_deg: float
    coverage: float
    warning: str | None
    moveout_slowness_s_km: float | None
    start_s: float
    dt_s: float
    samples: Floats
    standard_errors: Floats | None
    latitude: float | None
    longitude: float | None
    station_id: int


@dataclass(frozen=True, slots=True)
class AnisotropyRow(Row):
    relation = "anisotropy"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    significant: bool
    p_value: float | None
    best_misfit: float
    isotropic_misfit: float
    fit_correlation: float
    azimuthal_fit_percent: float
    gauss_a: float
    n_traces: int
    n_bins: int
    max_gap_deg: float
    warning: str | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    station_id: int


@dataclass(frozen=True, slots=True)
class AnisoFitRow(Row):
    relation = "aniso_fits"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    gauss_a: float
    component: str
    back_azimuth_deg: float
    slowness_s_km: float
    n_traces: int
    correlation: float
    start_s: float
    dt_s: float
    observed: Floats
    predicted: Floats


@dataclass(frozen=True, slots=True)
class FastAxisRow(Row):
    relation = "fast_axes"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    top_km: float
    bottom_km: float
    fast_axis_deg: float | None
    fast_axis_spread_deg: float | None
    horizontal_percent: float
    horizontal_std_percent: float
    resolved: bool
    aniso_percent: float
    trend_deg: float | None
    plunge_deg: float | None
    to_half_space: bool
    warning: str | None
    latitude: float | None
    longitude: float | None
    station_id: int
