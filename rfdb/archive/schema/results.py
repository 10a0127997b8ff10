"""The results of the receiver-function kinds. The views' comments say what the columns mean."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class ReceiverFunction(Base):
    """Computed, and then part of a result, or imported from a file."""

    __tablename__ = "receiver_function"
    __table_args__ = (
        sa.Index(None, "experiment_id", "station_id"),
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
    warning: Mapped[str | None]


class HkSurface(Base):
    __tablename__ = "hk_surface"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    thickness_km: Mapped[list[float]]
    vp_vs: Mapped[list[float]]
    amplitude: Mapped[list[float]]
    """Thickness varies fastest."""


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
