"""This family's tables. The comments in `views.sql` say what the columns mean."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class _PMotion(Base):
    """Z and R of a record that passed the noise test, from which its station's response is made."""

    __tablename__ = "p_motion"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    digest: Mapped[int]
    slowness_s_km: Mapped[float]
    start_s: Mapped[float]
    vertical: Mapped[list[float]]
    radial: Mapped[list[float]]


class Stack(Base):
    __tablename__ = "stack"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    phase: Mapped[str]
    component: Mapped[str]
    gauss_a: Mapped[float | None]
    back_azimuth_deg: Mapped[float | None]
    slowness_s_km: Mapped[float]
    moveout_slowness_s_km: Mapped[float | None]
    n_traces: Mapped[int]
    in_station_stack: Mapped[bool]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    samples: Mapped[list[float]]
    standard_errors: Mapped[list[float] | None]
    warning: Mapped[str | None]


class Crust(Base):
    __tablename__ = "crust"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    moho_km: Mapped[float]
    moho_std_km: Mapped[float | None]
    vp_vs: Mapped[float]
    vp_vs_std: Mapped[float | None]
    lab_km: Mapped[float | None]
    vp_km_s: Mapped[float]
    gauss_a: Mapped[float | None]
    n_traces: Mapped[int]
    second_moho_km: Mapped[float | None]
    second_vp_vs: Mapped[float | None]
    second_height: Mapped[float | None]
    lab_std_km: Mapped[float | None]
    lid_vp_vs: Mapped[float | None]
    lid_vp_vs_std: Mapped[float | None]
    moho_total_std_km: Mapped[float | None]
    warning: Mapped[str | None]


class HkSurface(Base):
    __tablename__ = "hk_surface"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    thickness_km: Mapped[list[float]]
    vp_vs: Mapped[list[float]]
    amplitude: Mapped[list[float]]
    """Thickness varies fastest."""
    rf_ids: Mapped[list[int] | None] = mapped_column(ARRAY(sa.BigInteger))
    """The receiver functions that were stacked. NULL in results from before schema 0004."""


class Section(Base):
    __tablename__ = "section"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    start_latitude: Mapped[float]
    start_longitude: Mapped[float]
    end_latitude: Mapped[float]
    end_longitude: Mapped[float]
    bin_length_km: Mapped[float]
    half_width_km: Mapped[float]
    gauss_a: Mapped[float | None]
    n_traces: Mapped[int]
    top_km: Mapped[float]
    depth_step_km: Mapped[float]
    phase: Mapped[str] = mapped_column(server_default="P")
    warning: Mapped[str | None]


class SectionBin(Base):
    """One column of a section; its arrays run down from the section's top, NaN where unknown."""

    __tablename__ = "section_bin"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    distance_km: Mapped[float]
    latitude: Mapped[float]
    longitude: Mapped[float]
    moho_km: Mapped[float | None]
    moho_std_km: Mapped[float | None]
    mld_km: Mapped[float | None]
    mld_std_km: Mapped[float | None]
    lab_km: Mapped[float | None]
    lab_std_km: Mapped[float | None]
    amplitude: Mapped[list[float]]
    amplitude_std: Mapped[list[float]]
    n_hits: Mapped[list[int]]


class Polarisation(Base):
    __tablename__ = "polarisation"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    location: Mapped[str]
    channel1: Mapped[str]
    channel2: Mapped[str]
    metadata_azimuth1_deg: Mapped[float | None]
    metadata_azimuth2_deg: Mapped[float | None]
    onset: Mapped[datetime]
    back_azimuth_deg: Mapped[float]
    motion_deg: Mapped[float]
    correlation: Mapped[float]
    snr: Mapped[float]


class Orientation(Base):
    __tablename__ = "orientation"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    location: Mapped[str]
    channel1: Mapped[str]
    channel2: Mapped[str]
    metadata_azimuth1_deg: Mapped[float | None]
    metadata_azimuth2_deg: Mapped[float | None]
    start_time: Mapped[datetime | None]
    end_time: Mapped[datetime | None]
    first_onset: Mapped[datetime]
    last_onset: Mapped[datetime]
    azimuth1_deg: Mapped[float]
    azimuth2_deg: Mapped[float]
    std_deg: Mapped[float]
    n_events: Mapped[int]
    n_outliers: Mapped[int]
    finding: Mapped[str]
    warning: Mapped[str | None]


class SrfRank(Base):
    __tablename__ = "srf_rank"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    rf_id: Mapped[int] = refers_to("receiver_function", owned=True, primary_key=True, index=True)
    rank: Mapped[int]
    rmse: Mapped[float]
    in_stack: Mapped[bool]
    stack_correlation: Mapped[float | None]


class StackPicks(Base):
    """The discontinuities that were picked in a station's S stack."""

    __tablename__ = "stack_picks"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    gauss_a: Mapped[float | None]
    n_traces: Mapped[int]
    consistency: Mapped[float | None]
    moho_km: Mapped[float | None]
    moho_std_km: Mapped[float | None]
    moho_time_s: Mapped[float | None]
    moho_amplitude: Mapped[float | None]
    mld_km: Mapped[float | None]
    mld_std_km: Mapped[float | None]
    mld_time_s: Mapped[float | None]
    mld_amplitude: Mapped[float | None]
    lab_km: Mapped[float | None]
    lab_std_km: Mapped[float | None]
    lab_time_s: Mapped[float | None]
    lab_amplitude: Mapped[float | None]
    side_lobe_ratio: Mapped[float | None]
    side_lobes: Mapped[list[float]]
    """The modelled response of the crust alone, on the stack's time axis."""
    warning: Mapped[str | None]
