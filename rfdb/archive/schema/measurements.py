"""Measurements that can be imported from files as well as computed by a job."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema._claims import index_of_claims, index_of_replaced
from rfdb.archive.schema.base import Base, Id, refers_to


class ReceiverFunction(Base):
    """Computed, and then part of a result, or imported from a file."""

    __tablename__ = "receiver_function"
    __table_args__ = (
        sa.Index(None, "experiment_id", "station_id"),
        index_of_claims("receiver_function"),
        index_of_replaced("receiver_function"),
        sa.CheckConstraint("(result_id IS NULL) <> (file_id IS NULL)", "source"),
        sa.CheckConstraint("phase IN ('P', 'S') AND component IN ('R', 'T', 'Q', 'L')", "labels"),
        sa.CheckConstraint("slowness_s_km BETWEEN 0 AND 0.4", "slowness"),
        sa.CheckConstraint("accepted = (reason IS NULL)", "verdict"),
    )

    id: Mapped[Id]
    result_id: Mapped[int | None] = refers_to("result", owned=True, index=True)
    file_id: Mapped[int | None] = refers_to("file", index=True)
    replaced_by: Mapped[int | None] = refers_to("file")
    experiment_id: Mapped[int] = refers_to("experiment")
    station_id: Mapped[int] = refers_to("station")
    event_id: Mapped[int | None] = refers_to("event")
    origin_claim_id: Mapped[int | None] = refers_to("origin_claim")
    source: Mapped[str]
    phase: Mapped[str]
    component: Mapped[str]
    gauss_a: Mapped[float | None]
    slowness_s_km: Mapped[float]
    back_azimuth_deg: Mapped[float]
    distance_deg: Mapped[float | None]
    moveout_slowness_s_km: Mapped[float | None]
    predicted_onset: Mapped[datetime | None]
    picked_onset: Mapped[datetime | None]
    sensor: Mapped[str | None]
    noise_ratio: Mapped[float | None]
    fit_percent: Mapped[float | None]
    accepted: Mapped[bool]
    reason: Mapped[str | None]
    warning: Mapped[str | None]
    digest: Mapped[int]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    samples: Mapped[list[float]]
    pulse: Mapped[list[float] | None]
    """The source deconvolved from itself, where that is not the Gaussian.

    For P it is even and runs from time zero on; for S its middle sample is time zero.
    """
    incidence_deg: Mapped[float | None]
    window_s: Mapped[float | None]
    correlation: Mapped[float | None]


class PathVelocity(Base):
    """A velocity on a path: averaged over events, or a row of an imported table."""

    __tablename__ = "path_velocity"
    __table_args__ = (
        sa.CheckConstraint("(result_id IS NULL) <> (file_id IS NULL)", "source"),
        sa.CheckConstraint("period_s > 0 AND velocity_km_s > 0", "positive"),
    )

    id: Mapped[Id]
    result_id: Mapped[int | None] = refers_to("result", owned=True, index=True)
    file_id: Mapped[int | None] = refers_to("file", index=True)
    experiment_id: Mapped[int] = refers_to("experiment", index=True)
    station1: Mapped[str | None]
    station2: Mapped[str | None]
    lat1: Mapped[float]
    lon1: Mapped[float]
    lat2: Mapped[float]
    lon2: Mapped[float]
    path_key: Mapped[int]
    """The same for a path in either direction."""
    period_s: Mapped[float]
    velocity_km_s: Mapped[float]
    std_km_s: Mapped[float | None]
    n_events: Mapped[int]
    warning: Mapped[str | None]
    wave: Mapped[str] = mapped_column(server_default="rayleigh")
    type: Mapped[str] = mapped_column(server_default="phase")


class StationVelocity(Base):
    """A point of an imported fundamental-mode curve."""

    __tablename__ = "station_velocity"

    id: Mapped[Id]
    file_id: Mapped[int] = refers_to("file", index=True)
    experiment_id: Mapped[int] = refers_to("experiment")
    station_id: Mapped[int] = refers_to("station", index=True)
    wave: Mapped[str]
    type: Mapped[str]
    period_s: Mapped[float]
    velocity_km_s: Mapped[float]
    std_km_s: Mapped[float | None]


class _ImportedCorrelation(Base):
    """A correlation of noise, as its file gives it."""

    __tablename__ = "imported_correlation"

    id: Mapped[Id]
    file_id: Mapped[int] = refers_to("file", index=True)
    experiment_id: Mapped[int] = refers_to("experiment", index=True)
    network1: Mapped[str]
    station1: Mapped[str]
    lat1: Mapped[float | None]
    lon1: Mapped[float | None]
    network2: Mapped[str]
    station2: Mapped[str]
    lat2: Mapped[float | None]
    lon2: Mapped[float | None]
    components: Mapped[str]
    stated_km: Mapped[float | None]
    n_days: Mapped[int | None]
    digest: Mapped[int]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    n_samples: Mapped[int]
    samples: Mapped[list[float]]


class TravelTime(Base):
    """Measured or imported. An end that has no position is that of its event or station."""

    __tablename__ = "travel_time"
    __table_args__ = (
        sa.CheckConstraint("(result_id IS NULL) <> (file_id IS NULL)", "source"),
        sa.CheckConstraint("type IN ('residual', 'pick', 'shot')", "type"),
        index_of_claims("travel_time"),
    )

    id: Mapped[Id]
    result_id: Mapped[int | None] = refers_to("result", owned=True, index=True)
    file_id: Mapped[int | None] = refers_to("file", index=True)
    experiment_id: Mapped[int] = refers_to("experiment", index=True)
    type: Mapped[str]
    phase: Mapped[str]
    event_id: Mapped[int | None] = refers_to("event", index=True)
    origin_claim_id: Mapped[int | None] = refers_to("origin_claim", owned=True)
    event_name: Mapped[str | None]
    source_latitude: Mapped[float | None]
    source_longitude: Mapped[float | None]
    source_depth_km: Mapped[float | None]
    network: Mapped[str | None]
    station: Mapped[str | None]
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation_m: Mapped[float | None]
    time_s: Mapped[float | None]
    """A residual before any correction, or a time after the origin."""
    arrival_time: Mapped[datetime | None]
    """Of a pick that belongs to an event, whose origin may be revised."""
    std_s: Mapped[float | None]
    weight: Mapped[float | None]
    band_low_hz: Mapped[float | None]
    band_high_hz: Mapped[float | None]
    distance_deg: Mapped[float | None]
    back_azimuth_deg: Mapped[float | None]
    elevation_s: Mapped[float | None]
    crust_s: Mapped[float | None]
    correlation: Mapped[float | None]
    reason: Mapped[str | None]
    warning: Mapped[str | None]
