"""Sensor azimuths from P particle motion. The views' comments say what the columns mean."""

from datetime import datetime

from sqlalchemy.orm import Mapped

from rfdb.archive.schema.base import Base, Id, refers_to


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
