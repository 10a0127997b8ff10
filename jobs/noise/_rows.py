"""Typed rows of this family's views."""

from dataclasses import dataclass

from rfdb.archive.rows import Row
from rfdb.numerics import Floats
from rfdb.output import station_name
from rfdb.receiver.traces import Trace


@dataclass(frozen=True, slots=True)
class OfPair(Row):
    network1: str
    station1: str
    network2: str
    station2: str
    distance_km: float | None

    @property
    def names(self) -> tuple[str, str]:
        return station_name(self.network1, self.station1), station_name(
            self.network2, self.station2
        )


@dataclass(frozen=True, slots=True)
class CorrelationRow(OfPair):
    relation = "correlations"

    job_id: int | None
    components: str
    n_days: int | None
    start_s: float
    dt_s: float
    samples: Floats
    lat1: float | None
    lon1: float | None
    lat2: float | None
    lon2: float | None
    warning: str | None

    @property
    def trace(self) -> Trace:
        return Trace(self.start_s, self.dt_s, self.samples)

    @property
    def ends(self) -> tuple[tuple[float, float], tuple[float, float]] | None:
        if self.lat1 is None or self.lon1 is None or self.lat2 is None or self.lon2 is None:
            return None
        return (self.lat1, self.lon1), (self.lat2, self.lon2)


@dataclass(frozen=True, slots=True)
class NoiseTrace(CorrelationRow):
    relation = "core.noise_trace"

    result_id: int | None
    station1_id: int | None
    station2_id: int | None
    file_ids: list[int]


@dataclass(frozen=True, slots=True)
class MeasurementRow(OfPair):
    relation = "noise_measurements"

    wave: str
    type: str
    components: str
    period_s: float
    velocity_km_s: float | None
    std_km_s: float | None
    reason: str | None
    warning: str | None


@dataclass(frozen=True, slots=True)
class ReferenceRow(Row):
    relation = "noise_references"

    wave: str
    period_s: float
    phase_km_s: float | None
    group_km_s: float | None
