"""Body-wave times, and the models made of them. Arrays over nodes have longitude fastest."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class TravelTime(Base):
    """Measured or imported. An end that has no position is that of its event or station."""

    __tablename__ = "travel_time"
    __table_args__ = (
        sa.CheckConstraint("(result_id IS NULL) <> (file_id IS NULL)", "source"),
        sa.CheckConstraint("type IN ('residual', 'pick', 'shot')", "type"),
    )

    id: Mapped[Id]
    result_id: Mapped[int | None] = refers_to("result", owned=True, index=True)
    file_id: Mapped[int | None] = refers_to("file", index=True)
    experiment_id: Mapped[int] = refers_to("experiment", index=True)
    type: Mapped[str]
    phase: Mapped[str]
    event_id: Mapped[int | None] = refers_to("event", index=True)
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


class TomographyGrid(Base):
    __tablename__ = "tomography_grid"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    latitude: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    longitude: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    depth_km: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    interface_codes: Mapped[list[str]]
    interfaces_km: Mapped[list[float]]
    unknowns: Mapped[list[float]]
    """The solver's own, from which resolution tests go on."""
    warning: Mapped[str | None]


class Tomography(Base):
    """One wave's part of a model."""

    __tablename__ = "tomography"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    phase: Mapped[str]
    n_times: Mapped[int]
    rms_before_s: Mapped[float | None]
    rms_after_s: Mapped[float | None]
    holdout_before_s: Mapped[float | None]
    holdout_after_s: Mapped[float | None]
    velocity_km_s: Mapped[list[float]]
    anomaly_percent: Mapped[list[float]]
    n_rays: Mapped[list[int]]


class TomographyFit(Base):
    __tablename__ = "tomography_fit"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    type: Mapped[str] = mapped_column(primary_key=True)
    phase: Mapped[str] = mapped_column(primary_key=True)
    n_times: Mapped[int]
    rms_before_s: Mapped[float | None]
    rms_after_s: Mapped[float | None]
    holdout_before_s: Mapped[float | None]
    holdout_after_s: Mapped[float | None]


class StationTerm(Base):
    __tablename__ = "station_term"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    network: Mapped[str | None]
    station: Mapped[str | None]
    latitude: Mapped[float]
    longitude: Mapped[float]
    phase: Mapped[str]
    is_teleseismic: Mapped[bool]
    delay_s: Mapped[float]
    n_times: Mapped[int]


class Relocation(Base):
    __tablename__ = "relocation"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    gather: Mapped[int] = mapped_column(primary_key=True)
    event_id: Mapped[int | None] = refers_to("event")
    event_name: Mapped[str | None]
    latitude: Mapped[float]
    longitude: Mapped[float]
    depth_km: Mapped[float]
    time_shift_s: Mapped[float]
    moved_km: Mapped[float]
    n_picks: Mapped[int]
    rms_s: Mapped[float | None]


class TomographyCheckerboard(Base):
    __tablename__ = "tomography_checkerboard"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    phase: Mapped[str] = mapped_column(primary_key=True)
    model_id: Mapped[int] = refers_to("result", index=True)
    cell_km: Mapped[float]
    cell_depth_km: Mapped[float]
    correlation: Mapped[float | None]
    amplitude_ratio: Mapped[float | None]
    truth_percent: Mapped[list[float]]
    found_percent: Mapped[list[float]]


class TomographyTradeoff(Base):
    __tablename__ = "tomography_tradeoff"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    varied: Mapped[str]
    damping: Mapped[float]
    smoothing: Mapped[float]
    rms_s: Mapped[float | None]
    holdout_rms_s: Mapped[float | None]
    size_percent: Mapped[float]
    roughness_percent: Mapped[float]
