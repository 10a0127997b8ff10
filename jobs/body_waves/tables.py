"""This family's tables. In arrays over nodes, longitude varies fastest."""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class TomographyGrid(Base):
    __tablename__ = "tomography_grid"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    latitude: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    longitude: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    depth_km: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    interface_codes: Mapped[list[str]]
    interfaces_km: Mapped[list[float]]
    unknowns: Mapped[list[float]]
    """The solver's vector of unknowns, from which the resolution tests start."""
    warning: Mapped[str | None]


class Tomography(Base):
    """The P or the S part of a model."""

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
