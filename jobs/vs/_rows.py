"""Typed rows of this family's views and tables."""

from dataclasses import dataclass
from typing import Any

from rfdb.archive.rows import Row
from rfdb.numerics import Floats


@dataclass(frozen=True, slots=True)
class InversionRow(Row):
    relation = "inversions"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    kind: str
    n_models: int
    best_misfit: float
    moho_km: float
    moho_std_km: float
    moho_low_km: float
    moho_high_km: float
    fit_correlation: float
    r_hat: float | None
    n_failed: int
    warning: str | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    station_id: int
    ess: float | None
    note: str | None


@dataclass(frozen=True, slots=True)
class InversionDetails(InversionRow):
    """An inversion with its search space, its job's parameters and the ids of its searches."""

    mantle_layer: int
    parameter_names: list[str]
    lower_bounds: list[float]
    upper_bounds: list[float]
    parameters: dict[str, Any]
    searches: list[int]


@dataclass(frozen=True, slots=True)
class LayerRow(Row):
    relation = "layers"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    layer: int
    top_km: float
    thickness_km: float
    vs_km_s: float
    vp_vs: float
    aniso_percent: float
    trend_deg: float | None
    plunge_deg: float | None
    vs_top_km_s: float
    vs_bottom_km_s: float
    top_std_km: float
    thickness_std_km: float
    vs_std_km_s: float
    vp_vs_std: float
    kind: str
    significant: bool | None
    resolved: bool | None
    p_value: float | None
    misfit_without: float | None
    aniso_std_percent: float | None
    axis_spread_deg: float | None
    mean_trend_deg: float | None
    mean_plunge_deg: float | None
    azimuthal_percent: float | None
    azimuthal_turn_deg: float | None
    top_strike_deg: float | None
    top_dip_deg: float
    top_spread_deg: float | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    station_id: int
    density_top_g_cm3: float | None
    density_bottom_g_cm3: float | None
    q_s: float | None


@dataclass(frozen=True, slots=True)
class FitRow(Row):
    relation = "fits"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    gauss_a: float
    slowness_s_km: float
    n_traces: int
    correlation: float
    start_s: float
    dt_s: float
    observed: Floats
    predicted: Floats


@dataclass(frozen=True, slots=True)
class SearchRow(Row):
    relation = "core.search"

    result_id: int
    seed: int
    chain_log_weights: Floats
    chains: Floats


@dataclass(frozen=True, slots=True)
class IterationRow(Row):
    relation = "core.search_iteration"

    result_id: int
    iteration: int
    models: Floats
    misfits: Floats
    parents: list[int]


@dataclass(frozen=True, slots=True)
class JointInversionRow(Row):
    relation = "joint_inversions"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    moho_km: float
    moho_std_km: float
    lab_km: float
    lab_std_km: float
    lab_low_km: float
    lab_high_km: float
    lab_drop_percent: float
    lab_drop_std_percent: float
    dispersion_source: str | None
    warning: str | None
    station_id: int


@dataclass(frozen=True, slots=True)
class JointFitRow(Row):
    relation = "joint_fits"

    experiment: str
    label: str
    job_id: int
    inversion_id: int
    network: str
    station: str
    term: str
    wave: str | None
    slowness_s_km: float | None
    n_traces: int | None
    axis_s: Floats | None
    observed: Floats
    errors: Floats | None
    predicted: Floats


@dataclass(frozen=True, slots=True)
class PlacedInversion(InversionRow):
    """An inversion at a station whose position is known."""

    latitude: float
    longitude: float
