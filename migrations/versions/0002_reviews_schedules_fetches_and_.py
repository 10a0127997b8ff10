"""Reviews, schedules, fetches and orientations"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "fetch_source",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("experiment", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("settings", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("fetch_source_pk")),
        sa.UniqueConstraint("experiment", "label", name=op.f("fetch_source_experiment_label_key")),
        schema="core",
    )
    op.create_table(
        "schedule",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("cron", sa.Text(), nullable=False),
        sa.Column("time_zone", sa.Text(), nullable=False),
        sa.Column("experiment", sa.Text(), nullable=True),
        sa.Column("folders", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("in_place", sa.Boolean(), nullable=False),
        sa.Column("settle_s", sa.Double(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("n_waits", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("n_runs", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("outcome", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("schedule_pk")),
        sa.UniqueConstraint("name", name=op.f("schedule_name_key")),
        schema="core",
    )
    op.create_table(
        "seen_file",
        sa.Column("experiment", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("size_bytes", sa.BigInteger(), nullable=False),
        sa.Column("modified_ns", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("depth_vote", postgresql.ARRAY(sa.Text()), nullable=True),
        sa.PrimaryKeyConstraint("experiment", "path", name=op.f("seen_file_pk")),
        schema="core",
    )
    op.create_table(
        "epoch_conflict",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("is_correction", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("epoch_conflict_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("epoch_conflict_pk")),
        schema="core",
    )
    op.create_index(
        op.f("epoch_conflict_station_id_idx"),
        "epoch_conflict",
        ["station_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "fetch_log",
        sa.Column("source_id", sa.BigInteger(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("request", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column(
            "asked_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False
        ),
        sa.CheckConstraint(
            "state IN ('fetched', 'partial', 'no data', 'failed')", name=op.f("fetch_log_state")
        ),
        sa.ForeignKeyConstraint(
            ["source_id"],
            ["core.fetch_source.id"],
            name=op.f("fetch_log_source_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("source_id", "subject", "request", name=op.f("fetch_log_pk")),
        schema="core",
    )
    op.create_table(
        "review",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=True),
        sa.Column("event_id", sa.BigInteger(), nullable=True),
        sa.Column("phase", sa.Text(), nullable=True),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("digest", sa.BigInteger(), nullable=True),
        sa.Column("start_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("end_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("station1", sa.Text(), nullable=True),
        sa.Column("station2", sa.Text(), nullable=True),
        sa.Column("path_key", sa.BigInteger(), nullable=True),
        sa.Column("shortest_s", sa.Double(), nullable=True),
        sa.Column("longest_s", sa.Double(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("reviewer", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("withdrawn_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint("subject IN ('rf', 'span', 'curve')", name=op.f("review_subject")),
        sa.CheckConstraint(
            "start_time < end_time AND shortest_s <= longest_s", name=op.f("review_ranges")
        ),
        sa.ForeignKeyConstraint(["event_id"], ["core.event.id"], name=op.f("review_event_id_fk")),
        sa.ForeignKeyConstraint(
            ["experiment_id"], ["core.experiment.id"], name=op.f("review_experiment_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("review_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("review_pk")),
        schema="core",
    )
    op.create_index(
        op.f("review_experiment_id_idx"), "review", ["experiment_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("review_path_key_idx"), "review", ["path_key"], unique=False, schema="core"
    )
    op.create_index(
        op.f("review_station1_idx"), "review", ["station1"], unique=False, schema="core"
    )
    op.create_index(
        op.f("review_station_id_subject_event_id_idx"),
        "review",
        ["station_id", "subject", "event_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "orientation",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("channel1", sa.Text(), nullable=False),
        sa.Column("channel2", sa.Text(), nullable=False),
        sa.Column("metadata_azimuth1_deg", sa.Double(), nullable=True),
        sa.Column("metadata_azimuth2_deg", sa.Double(), nullable=True),
        sa.Column("start_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("end_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("first_onset", sa.DateTime(timezone=True), nullable=False),
        sa.Column("last_onset", sa.DateTime(timezone=True), nullable=False),
        sa.Column("azimuth1_deg", sa.Double(), nullable=False),
        sa.Column("azimuth2_deg", sa.Double(), nullable=False),
        sa.Column("std_deg", sa.Double(), nullable=False),
        sa.Column("n_events", sa.BigInteger(), nullable=False),
        sa.Column("n_outliers", sa.BigInteger(), nullable=False),
        sa.Column("finding", sa.Text(), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("orientation_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("orientation_pk")),
        schema="core",
    )
    op.create_index(
        op.f("orientation_result_id_idx"), "orientation", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "polarisation",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("channel1", sa.Text(), nullable=False),
        sa.Column("channel2", sa.Text(), nullable=False),
        sa.Column("metadata_azimuth1_deg", sa.Double(), nullable=True),
        sa.Column("metadata_azimuth2_deg", sa.Double(), nullable=True),
        sa.Column("onset", sa.DateTime(timezone=True), nullable=False),
        sa.Column("back_azimuth_deg", sa.Double(), nullable=False),
        sa.Column("motion_deg", sa.Double(), nullable=False),
        sa.Column("correlation", sa.Double(), nullable=False),
        sa.Column("snr", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("polarisation_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("polarisation_pk")),
        schema="core",
    )
    op.add_column(
        "result",
        sa.Column("input_digests", postgresql.ARRAY(sa.Integer()), nullable=True),
        schema="core",
    )
