"""What each file said of stations and events. The catalogue is derived from these rows."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, Now, refers_to


class _Claim(Base):
    __abstract__ = True

    id: Mapped[Id]
    experiment_id: Mapped[int] = refers_to("experiment")
    file_id: Mapped[int] = refers_to("file", index=True)
    source: Mapped[str]
    """`full` for StationXML, QuakeML and their like; or `table`, `responses` or `header`."""
    standing: Mapped[str] = mapped_column(server_default="own")
    """`adopted` from an experiment that was removed, or `inherited` from an older schema's rows."""
    rank: Mapped[int | None]
    """A higher one overrules a lower. NULL for a header whose data have been replaced."""


class StationClaim(_Claim):
    """One epoch of a station."""

    __tablename__ = "station_claim"
    __table_args__ = (sa.Index(None, "network", "code"),)

    network: Mapped[str]
    code: Mapped[str]
    network_start: Mapped[datetime | None]
    start_time: Mapped[datetime | None]
    end_time: Mapped[datetime | None]
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation_m: Mapped[float | None]
    station_id: Mapped[int | None] = refers_to("station", index=True)
    """The station that it was last found to describe."""


class ChannelColumns(Base):
    """What a channel's epoch holds, as claimed and as derived."""

    __abstract__ = True

    location: Mapped[str]
    channel: Mapped[str]
    start_time: Mapped[datetime | None]
    end_time: Mapped[datetime | None]
    azimuth_deg: Mapped[float | None]
    dip_deg: Mapped[float | None]
    sensitivity: Mapped[float | None]
    """Counts for each m, m/s or m/s², with its sign."""
    response: Mapped[list[float] | None]
    """To displacement in m: log amplitudes, then phases, at fixed frequencies."""
    derivative: Mapped[int | None]
    """0, 1 or 2 if the sensitivity is to displacement, velocity or acceleration."""
    # The sensor's own position, where the metadata give one.
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    elevation_m: Mapped[float | None]
    depth_m: Mapped[float | None]


class ChannelClaim(ChannelColumns):
    __tablename__ = "channel_claim"

    id: Mapped[Id]
    claim_id: Mapped[int] = refers_to("station_claim", owned=True, index=True)


class OriginClaim(_Claim):
    """One entry of a catalogue, or one origin that an experiment's headers give.

    An entry without a position says that its catalogue has withdrawn the event.
    """

    __tablename__ = "origin_claim"
    __table_args__ = (sa.Index(None, "public_id", "origin_time"),)

    catalogue: Mapped[str]
    public_id: Mapped[str]
    origin_time: Mapped[datetime | None] = mapped_column(index=True)
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    depth_km: Mapped[float | None]
    magnitude: Mapped[float | None]
    event_id: Mapped[int | None] = refers_to("event", index=True)
    """The event that it was last found to describe."""


class Removal(Base):
    """A station or an event that an experiment leaves out, whatever its files say."""

    __tablename__ = "removal"

    id: Mapped[Id]
    experiment_id: Mapped[int] = refers_to("experiment")
    network: Mapped[str | None]
    code: Mapped[str | None]
    event_id: Mapped[int | None] = refers_to("event")
    created_at: Mapped[Now]


def index_of_replaced(table: str) -> sa.Index:
    """For a table with the column `replaced_by`, which is NULL in most rows."""
    where = sa.text("replaced_by IS NOT NULL")
    return sa.Index(f"{table}_replaced_by_idx", "replaced_by", postgresql_where=where)


def index_of_claims(table: str) -> sa.Index:
    """For a table with the column `origin_claim_id`, which is NULL in most rows."""
    where = sa.text("origin_claim_id IS NOT NULL")
    return sa.Index(f"{table}_origin_claim_id_idx", "origin_claim_id", postgresql_where=where)
