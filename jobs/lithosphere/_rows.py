"""Typed rows of this family's views and tables."""

from dataclasses import dataclass

from rfdb.archive._rows import StoredRf
from rfdb.archive.rows import Row
from rfdb.numerics import Floats


@dataclass(frozen=True, slots=True)
class SReceiverFunctionRow(Row):
    relation = "s_receiver_functions"

    experiment: str
    label: str
    job_id: int | None
    rf_id: int
    network: str
    station: str
    event_id: int | None
    gauss_a: float | None
    slowness_s_km: float
    back_azimuth_deg: float
    incidence_deg: float | None
    window_s: float | None
    correlation: float | None
    signal_to_noise: float | None
    noise_ratio: float | None
    late_rms: float | None
    accepted: bool
    warning: str | None
    station_id: int


@dataclass(frozen=True, slots=True)
class RfWithSearch(StoredRf):
    """A computed S receiver function with its grid search."""

    angles_deg: Floats
    window_lengths_s: Floats
    direct: Floats
    correlations: Floats
