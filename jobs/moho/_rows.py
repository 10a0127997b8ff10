"""Typed rows of this family's views and tables, and the science objects that they hold."""

from dataclasses import dataclass

import numpy as np

from rfdb.archive.rows import Row
from rfdb.inversion._moho.continuation import N_COVER_COLUMNS, N_INTERFACE_COLUMNS
from rfdb.inversion._moho.cover import Cover
from rfdb.inversion._moho.station import StationEvidence
from rfdb.inversion._moho.surface import MOHO_KM
from rfdb.numerics import Floats
from rfdb.receiver._response import GroupResponse
from rfdb.receiver.traces import ReceiverFunction, Trace


@dataclass(frozen=True, slots=True)
class MohoRow(Row):
    relation = "moho"

    job_id: int
    network: str
    station: str
    station_id: int
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    grade: str
    reason: str
    moho_km: float | None
    moho_low_km: float | None
    moho_high_km: float | None
    vp_vs: float | None
    ps_delay_s: float | None
    sediment_km: float | None
    sediment_std_km: float | None
    n_traces: int
    n_neighbours: int
    vp_km_s: float
    vp_std_km_s: float


@dataclass(frozen=True, slots=True)
class GroupRow(Row):
    relation = "core.station_response"

    source: str
    component: str
    gauss_a: float
    slowness_s_km: float
    n_traces: int
    start_s: float
    dt_s: float
    samples: Floats
    standard_errors: Floats | None
    pulse: Floats
    warning: str | None

    @property
    def group(self) -> GroupResponse:
        pulse = Trace(0.0, self.dt_s, self.pulse)
        trace = (self.start_s, self.dt_s, self.samples)
        rf = ReceiverFunction(*trace, self.slowness_s_km, np.nan, pulse=pulse)
        return GroupResponse(rf, self.standard_errors, self.n_traces)


@dataclass(frozen=True, slots=True)
class ResponseRow(GroupRow):
    relation = "station_responses"

    network: str
    station: str
    station_id: int


@dataclass(frozen=True, slots=True)
class CoverRow(Row):
    result_id: int
    station_id: int
    cover_layers: Floats
    has_ice: bool
    scale: float
    tilt_km_s: float

    @property
    def cover(self) -> Cover:
        layers = self.cover_layers.astype(float).reshape(-1, N_COVER_COLUMNS)
        return Cover(layers, self.has_ice, self.scale, self.tilt_km_s)


@dataclass(frozen=True, slots=True)
class EvidenceRow(CoverRow):
    likelihood: Floats
    cover_std_km: float
    interfaces: Floats
    ps_significance: float
    multiples_significance: float
    modelled: Floats
    n_traces: int
    amplitude_vp_km_s: float | None
    sensor_fault: str | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None

    @property
    def evidence(self) -> StationEvidence:
        return StationEvidence(
            self.likelihood.astype(float).reshape(-1, len(MOHO_KM)),
            self.cover,
            self.cover_std_km,
            self.interfaces.astype(float).reshape(-1, N_INTERFACE_COLUMNS),
            self.ps_significance,
            self.multiples_significance,
            self.modelled,
            self.n_traces,
            self.amplitude_vp_km_s,
        )


@dataclass(frozen=True, slots=True)
class MotionRow(Row):
    result_id: int
    slowness_s_km: float
    start_s: float
    vertical: Floats
    radial: Floats
