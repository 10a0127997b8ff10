"""Standing orders, the jobs that serve them, and what every result has in common."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive._rows import JOB_STATES
from rfdb.archive.schema.base import Base, Id, Now, refers_to


class StandingOrder(Base):
    __tablename__ = "standing_order"
    __table_args__ = (sa.UniqueConstraint("experiment_id", "kind", "label"),)

    id: Mapped[Id]
    experiment_id: Mapped[int] = refers_to("experiment")
    kind: Mapped[str]
    label: Mapped[str]
    parameters: Mapped[dict[str, Any]]
    station_globs: Mapped[list[str]]
    implicit: Mapped[bool]
    """Made as another order's prerequisite, and widened as those need."""
    updated_at: Mapped[Now]
    time_limit_s: Mapped[float | None]
    """Of each of its jobs. NULL: the default."""


class Job(Base):
    """Brings one station of an order, or all of an array-wide order, up to date."""

    __tablename__ = "job"
    __table_args__ = (
        sa.CheckConstraint(f"state IN {JOB_STATES}", "state"),
        sa.Index(
            "job_one_unfinished_idx",
            "order_id",
            "station_id",
            "part",
            unique=True,
            postgresql_nulls_not_distinct=True,
            postgresql_where=sa.text("state <> 'done'"),
        ),
        sa.Index("job_queued_idx", "id", postgresql_where=sa.text("state = 'queued'")),
    )

    id: Mapped[Id]
    order_id: Mapped[int] = refers_to("standing_order", index=True)
    station_id: Mapped[int | None] = refers_to("station")
    part: Mapped[str]
    """Which of several jobs of the station it is, such as a seed; usually empty."""
    state: Mapped[str] = mapped_column(server_default="queued")
    attempts: Mapped[int] = mapped_column(server_default="0")
    max_attempts: Mapped[int]
    fingerprint: Mapped[str]
    """Of the work that was due. A failed job is tried again when that changes."""
    parameters: Mapped[dict[str, Any] | None]
    algorithm_version: Mapped[int | None]
    code_version: Mapped[str | None]
    host: Mapped[str | None]
    error: Mapped[str | None]
    traceback: Mapped[str | None]
    created_at: Mapped[Now]
    started_at: Mapped[datetime | None]
    lease_expires_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]


class JobDependency(Base):
    __tablename__ = "job_dependency"

    job_id: Mapped[int] = refers_to("job", owned=True, primary_key=True)
    needs_job_id: Mapped[int] = refers_to("job", owned=True, primary_key=True)


class Result(Base):
    """One unit of an order's work: a record, a station or an array. Its rows are a kind's own."""

    __tablename__ = "result"
    __table_args__ = (
        sa.Index(
            "result_one_current_idx",
            "order_id",
            "station_id",
            "event_id",
            "part",
            unique=True,
            postgresql_nulls_not_distinct=True,
            postgresql_where=sa.text("superseded_at IS NULL"),
        ),
    )

    id: Mapped[Id]
    order_id: Mapped[int] = refers_to("standing_order")
    job_id: Mapped[int] = refers_to("job", index=True)
    station_id: Mapped[int | None] = refers_to("station")
    event_id: Mapped[int | None] = refers_to("event")
    part: Mapped[str]
    plan_fingerprint: Mapped[str]
    """Of everything that it might depend on, as the planner sees it in SQL."""
    fingerprint: Mapped[str]
    """Of what it does depend on."""
    input_digests: Mapped[list[int] | None]
    """Of each field of the planner's inputs, to say later which has changed."""
    sources: Mapped[dict[str, Any]]
    """The ids of its input rows, by table."""
    superseded_at: Mapped[datetime | None]


class Rejection(Base):
    __tablename__ = "rejection"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    step: Mapped[str]
    reason: Mapped[str]
    parameter: Mapped[str | None]


class _Change(Base):
    """Triggers add a row whenever something changes that an experiment's results depend on.

    The sum of an experiment's rows grows with each commit, in whatever order those come.
    """

    __tablename__ = "change"

    id: Mapped[Id]
    experiment_id: Mapped[int] = refers_to("experiment", owned=True, index=True)
    n: Mapped[int] = mapped_column(server_default="1")
    station_ids: Mapped[list[int]] = mapped_column(ARRAY(sa.BigInteger), server_default="{NULL}")
    """The stations whose own inputs have changed. A NULL among them stands for all."""


class _SettledOrder(Base):
    """An order that had nothing due, and need not be planned while its stamp holds."""

    __tablename__ = "settled_order"

    order_id: Mapped[int] = refers_to("standing_order", owned=True, primary_key=True)
    experiment_ids: Mapped[list[int]]
    """Those that it draws on, directly or through other orders."""
    stamp: Mapped[str]
    code_version: Mapped[str]
    method: Mapped[str]
    changed_station_ids: Mapped[list[int]] = mapped_column(
        ARRAY(sa.BigInteger), server_default="{NULL}"
    )
    """Those of the changes that have been added up since it was settled."""


class _SettledStatus(Base):
    """What `status` last said of an experiment whose orders were all settled."""

    __tablename__ = "settled_status"

    experiment_id: Mapped[int] = refers_to("experiment", owned=True, primary_key=True)
    stamp: Mapped[str]
    code_version: Mapped[str]
    lines: Mapped[list[str]]
