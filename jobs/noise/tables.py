"""This family's tables. Arrays hold NaN where nothing is known."""

from datetime import date

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class _NoiseSpan(Base):
    """The days that a partial stack or the whole stack covers, and how they were correlated."""

    __tablename__ = "noise_span"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    first_day: Mapped[date]
    last_day: Mapped[date]
    low_hz: Mapped[float]
    high_hz: Mapped[float]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    window_s: Mapped[float]
    windows_a_day: Mapped[int]


class _NoiseDay(Base):
    """What one station gave to a partial stack on one day."""

    __tablename__ = "noise_day"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    station_id: Mapped[int] = refers_to("station", primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    digest: Mapped[int | None]
    """Of its records, its metadata and the method. NULL if the day cannot be used."""
    vertical: Mapped[list[bool]] = mapped_column(ARRAY(sa.Boolean))
    horizontal: Mapped[list[bool]] = mapped_column(ARRAY(sa.Boolean))
    """Whether each window of the day was used."""
    n_transients: Mapped[int]
    reason: Mapped[str | None]
    """Why the day, or its horizontals, cannot be used."""


class _PartialStack(Base):
    __tablename__ = "partial_stack"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    station1_id: Mapped[int] = refers_to("station", primary_key=True)
    station2_id: Mapped[int] = refers_to("station", primary_key=True)
    components: Mapped[str] = mapped_column(primary_key=True)
    n_days: Mapped[int]
    n_windows: Mapped[int]
    sums: Mapped[bytes]
    """Little-endian 32-bit integers."""
    warning: Mapped[str | None]


class _Correlation(Base):
    """The sum of a pair's partial stacks."""

    __tablename__ = "correlation"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    station1_id: Mapped[int] = refers_to("station", primary_key=True)
    station2_id: Mapped[int] = refers_to("station", primary_key=True)
    components: Mapped[str] = mapped_column(primary_key=True)
    distance_km: Mapped[float]
    n_days: Mapped[int]
    n_windows: Mapped[int]
    samples: Mapped[list[float]]
    warning: Mapped[str | None]


class _NoiseCurve(Base):
    """One wave's velocities between two stations, at each period that was asked for."""

    __tablename__ = "noise_curve"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    network1: Mapped[str]
    station1: Mapped[str]
    network2: Mapped[str]
    station2: Mapped[str]
    distance_km: Mapped[float | None]
    wave: Mapped[str]
    components: Mapped[str]
    period_s: Mapped[list[float]]
    snr: Mapped[list[float]]
    phase_km_s: Mapped[list[float]]
    phase_std_km_s: Mapped[list[float]]
    phase_reasons: Mapped[list[str]]
    """The reason for rejecting each period, or an empty string if it is accepted."""
    group_km_s: Mapped[list[float]]
    group_std_km_s: Mapped[list[float]]
    group_reasons: Mapped[list[str]]
    warning: Mapped[str | None]
    # These three are set if no period is accepted.
    step: Mapped[str | None]
    reason: Mapped[str | None]
    parameter: Mapped[str | None]


class _NoiseReference(Base):
    """The curve that chose the branches of one wave."""

    __tablename__ = "noise_reference"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    wave: Mapped[str] = mapped_column(primary_key=True)
    period_s: Mapped[list[float]]
    phase_km_s: Mapped[list[float]]
    group_km_s: Mapped[list[float]]
    spread: Mapped[list[float]]
    axis_deg: Mapped[list[float]]
    half_width_deg: Mapped[list[float]]
    """Of the sector that the noise travels along."""
    note: Mapped[str | None]
