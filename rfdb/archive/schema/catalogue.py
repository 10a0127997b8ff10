"""What has been ingested. A NULL start or end of an epoch is an open one.

Stations, events, their epochs and origins, and the experiments that have them are derived from
the claims of the files that are in force.
"""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema._claims import ChannelColumns, index_of_claims, index_of_replaced
from rfdb.archive.schema.base import Base, Id, Now, on_the_earth, refers_to


class Experiment(Base):
    __tablename__ = "experiment"

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[Now]


class File(Base):
    __tablename__ = "file"

    id: Mapped[Id]
    sha256: Mapped[str] = mapped_column(unique=True)
    size_bytes: Mapped[int]
    format: Mapped[str]
    source_path: Mapped[str] = mapped_column(index=True)
    modified_ns: Mapped[int]
    in_place: Mapped[bool]
    """It is read at `source_path`, and has no copy in the store."""
    ingested_at: Mapped[Now]


class ExperimentFile(Base):
    """One reading of a file into an experiment."""

    __tablename__ = "experiment_file"
    __table_args__ = (
        sa.Index(
            "experiment_file_inherited_idx", "file_id", postgresql_where=sa.text("is_inherited")
        ),
    )

    experiment_id: Mapped[int] = refers_to("experiment", primary_key=True)
    file_id: Mapped[int] = refers_to("file", primary_key=True)
    source_path: Mapped[str] = mapped_column(index=True)
    options: Mapped[str]
    """The ingest options that shaped it; with others, it is read again."""
    rank: Mapped[int] = mapped_column(server_default="0")
    """What it says of stations and events overrules files of a lower rank."""
    is_inherited: Mapped[bool] = mapped_column(server_default="false")
    """An older schema kept only those of its metadata that were not overruled."""


class Station(Base):
    """Stations at different sites, or of different deployments, may have the same codes."""

    __tablename__ = "station"
    __table_args__ = (sa.Index(None, "network", "code"), sa.Index(None, "code"), on_the_earth())

    id: Mapped[Id]
    network: Mapped[str]
    code: Mapped[str]
    network_start: Mapped[datetime | None]
    """Set for temporary networks only."""
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation_m: Mapped[float | None]


class ExperimentStation(Base):
    __tablename__ = "experiment_station"

    experiment_id: Mapped[int] = refers_to("experiment", primary_key=True)
    station_id: Mapped[int] = refers_to("station", primary_key=True, index=True)


class StationEpoch(Base):
    """From StationXML. A station's epochs do not overlap."""

    __tablename__ = "station_epoch"
    __table_args__ = (sa.CheckConstraint("start_time < end_time", "span"), on_the_earth())

    id: Mapped[Id]
    station_id: Mapped[int] = refers_to("station", index=True)
    file_id: Mapped[int] = refers_to("file")
    start_time: Mapped[datetime | None]
    end_time: Mapped[datetime | None]
    latitude: Mapped[float]
    longitude: Mapped[float]
    elevation_m: Mapped[float | None]


class StationHeader(Base):
    """A station that a data file names. Its position counts only while no metadata give one."""

    __tablename__ = "station_header"
    __table_args__ = (sa.Index(None, "network", "code"), on_the_earth())

    file_id: Mapped[int] = refers_to("file", primary_key=True)
    experiment_id: Mapped[int] = refers_to("experiment", primary_key=True)
    network: Mapped[str] = mapped_column(primary_key=True)
    code: Mapped[str] = mapped_column(primary_key=True)
    station_id: Mapped[int | None] = refers_to("station")
    rank: Mapped[int | None]
    """That of its file. NULL if the file's data have been replaced."""
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation_m: Mapped[float | None]


class ChannelEpoch(ChannelColumns):
    """From StationXML. A channel's epochs do not overlap."""

    __tablename__ = "channel_epoch"
    __table_args__ = (
        sa.CheckConstraint("start_time < end_time", "span"),
        sa.CheckConstraint("abs(dip_deg) <= 90", "dip"),
    )

    id: Mapped[Id]
    station_id: Mapped[int] = refers_to("station", index=True)
    file_id: Mapped[int] = refers_to("file")


class Event(Base):
    """An earthquake, with the values of its preferred origin."""

    __tablename__ = "event"
    __table_args__ = (on_the_earth(), sa.CheckConstraint("depth_km BETWEEN -10 AND 800", "depth"))

    id: Mapped[Id]
    origin_time: Mapped[datetime | None] = mapped_column(index=True)
    latitude: Mapped[float]
    longitude: Mapped[float]
    depth_km: Mapped[float | None]
    magnitude: Mapped[float | None]
    catalogue: Mapped[str]


class Origin(Base):
    """One catalogue's entry for an event."""

    __tablename__ = "origin"
    __table_args__ = (on_the_earth(),)

    id: Mapped[Id]
    event_id: Mapped[int] = refers_to("event", index=True)
    file_id: Mapped[int] = refers_to("file")
    catalogue: Mapped[str]
    public_id: Mapped[str] = mapped_column(index=True)
    from_header: Mapped[bool]
    origin_time: Mapped[datetime | None] = mapped_column(index=True)
    latitude: Mapped[float]
    longitude: Mapped[float]
    depth_km: Mapped[float | None]
    magnitude: Mapped[float | None]


class ExperimentEvent(Base):
    __tablename__ = "experiment_event"

    experiment_id: Mapped[int] = refers_to("experiment", primary_key=True)
    event_id: Mapped[int] = refers_to("event", primary_key=True)
    catalogued: Mapped[bool]
    """Some file other than a header names it."""


class Waveform(Base):
    """An unbroken run of samples. It finds its station by its codes, so either may come first."""

    __tablename__ = "waveform"
    __table_args__ = (
        sa.Index(None, "experiment_id", "network", "station", "start_time"),
        sa.Index(None, "samples_digest", "station"),
        index_of_claims("waveform"),
        index_of_replaced("waveform"),
        sa.CheckConstraint("start_time <= end_time AND sampling_rate_hz > 0", "span"),
    )

    id: Mapped[Id]
    experiment_id: Mapped[int] = refers_to("experiment")
    file_id: Mapped[int] = refers_to("file", index=True)
    network: Mapped[str]
    station: Mapped[str]
    location: Mapped[str]
    channel: Mapped[str]
    start_time: Mapped[datetime]
    end_time: Mapped[datetime]
    sampling_rate_hz: Mapped[float]
    n_samples: Mapped[int]
    encoding: Mapped[str]
    byte_start: Mapped[int]
    byte_end: Mapped[int]
    digest: Mapped[int]
    samples_digest: Mapped[int]
    replaced_by: Mapped[int | None] = refers_to("file")
    """A later file that corrects it, or its own file if its station has been removed."""
    # What a SAC header adds.
    event_id: Mapped[int | None] = refers_to("event", index=True)
    origin_claim_id: Mapped[int | None] = refers_to("origin_claim")
    azimuth_deg: Mapped[float | None]
    dip_deg: Mapped[float | None]
    p_pick_time: Mapped[datetime | None]
    derivative: Mapped[int | None]
    scale: Mapped[float | None]
    quality: Mapped[int | None]
    """miniSEED's publication version, in which the codes R, D, Q and M are 1 to 4."""
