"""Catalogue, queue and first results."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "event",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("origin_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("depth_km", sa.Double(), nullable=True),
        sa.Column("magnitude", sa.Double(), nullable=True),
        sa.Column("catalogue", sa.Text(), nullable=False),
        sa.CheckConstraint(
            "abs(latitude) <= 90 AND abs(longitude) <= 180", name=op.f("event_position")
        ),
        sa.CheckConstraint("depth_km BETWEEN -10 AND 800", name=op.f("event_depth")),
        sa.PrimaryKeyConstraint("id", name=op.f("event_pk")),
        schema="core",
    )
    op.create_index(
        op.f("event_origin_time_idx"), "event", ["origin_time"], unique=False, schema="core"
    )
    op.create_table(
        "experiment",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("experiment_pk")),
        sa.UniqueConstraint("name", name=op.f("experiment_name_key")),
        schema="core",
    )
    op.create_table(
        "file",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size_bytes", sa.BigInteger(), nullable=False),
        sa.Column("format", sa.Text(), nullable=False),
        sa.Column("source_path", sa.Text(), nullable=False),
        sa.Column("modified_ns", sa.BigInteger(), nullable=False),
        sa.Column("in_place", sa.Boolean(), nullable=False),
        sa.Column(
            "ingested_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("file_pk")),
        sa.UniqueConstraint("sha256", name=op.f("file_sha256_key")),
        schema="core",
    )
    op.create_index(
        op.f("file_source_path_idx"), "file", ["source_path"], unique=False, schema="core"
    )
    op.create_table(
        "station",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("network_start", sa.DateTime(timezone=True), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=True),
        sa.Column("longitude", sa.Double(), nullable=True),
        sa.Column("elevation_m", sa.Double(), nullable=True),
        sa.CheckConstraint(
            "abs(latitude) <= 90 AND abs(longitude) <= 180", name=op.f("station_position")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("station_pk")),
        schema="core",
    )
    op.create_index(
        op.f("station_network_code_idx"),
        "station",
        ["network", "code"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "channel_epoch",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("start_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("end_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("azimuth_deg", sa.Double(), nullable=True),
        sa.Column("dip_deg", sa.Double(), nullable=True),
        sa.Column("sensitivity", sa.Double(), nullable=True),
        sa.Column("response", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.CheckConstraint("abs(dip_deg) <= 90", name=op.f("channel_epoch_dip")),
        sa.CheckConstraint("start_time < end_time", name=op.f("channel_epoch_span")),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("channel_epoch_file_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("channel_epoch_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("channel_epoch_pk")),
        schema="core",
    )
    op.create_index(
        op.f("channel_epoch_station_id_idx"),
        "channel_epoch",
        ["station_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "experiment_event",
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=False),
        sa.Column("catalogued", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["event_id"], ["core.event.id"], name=op.f("experiment_event_event_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["experiment_id"],
            ["core.experiment.id"],
            name=op.f("experiment_event_experiment_id_fk"),
        ),
        sa.PrimaryKeyConstraint("experiment_id", "event_id", name=op.f("experiment_event_pk")),
        schema="core",
    )
    op.create_table(
        "experiment_file",
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("source_path", sa.Text(), nullable=False),
        sa.Column("options", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["experiment_id"], ["core.experiment.id"], name=op.f("experiment_file_experiment_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("experiment_file_file_id_fk")
        ),
        sa.PrimaryKeyConstraint("experiment_id", "file_id", name=op.f("experiment_file_pk")),
        schema="core",
    )
    op.create_index(
        op.f("experiment_file_source_path_idx"),
        "experiment_file",
        ["source_path"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "experiment_station",
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["experiment_id"],
            ["core.experiment.id"],
            name=op.f("experiment_station_experiment_id_fk"),
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("experiment_station_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("experiment_id", "station_id", name=op.f("experiment_station_pk")),
        schema="core",
    )
    op.create_table(
        "origin",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("catalogue", sa.Text(), nullable=False),
        sa.Column("public_id", sa.Text(), nullable=False),
        sa.Column("from_header", sa.Boolean(), nullable=False),
        sa.Column("origin_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("depth_km", sa.Double(), nullable=True),
        sa.Column("magnitude", sa.Double(), nullable=True),
        sa.CheckConstraint(
            "abs(latitude) <= 90 AND abs(longitude) <= 180", name=op.f("origin_position")
        ),
        sa.ForeignKeyConstraint(["event_id"], ["core.event.id"], name=op.f("origin_event_id_fk")),
        sa.ForeignKeyConstraint(["file_id"], ["core.file.id"], name=op.f("origin_file_id_fk")),
        sa.PrimaryKeyConstraint("id", name=op.f("origin_pk")),
        schema="core",
    )
    op.create_index(
        op.f("origin_event_id_idx"), "origin", ["event_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("origin_origin_time_idx"), "origin", ["origin_time"], unique=False, schema="core"
    )
    op.create_index(
        op.f("origin_public_id_idx"), "origin", ["public_id"], unique=False, schema="core"
    )
    op.create_table(
        "standing_order",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("parameters", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("station_globs", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("implicit", sa.Boolean(), nullable=False),
        sa.Column(
            "updated_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["experiment_id"], ["core.experiment.id"], name=op.f("standing_order_experiment_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("standing_order_pk")),
        sa.UniqueConstraint(
            "experiment_id",
            "kind",
            "label",
            name=op.f("standing_order_experiment_id_kind_label_key"),
        ),
        schema="core",
    )
    op.create_table(
        "station_epoch",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("start_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("end_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("elevation_m", sa.Double(), nullable=True),
        sa.CheckConstraint(
            "abs(latitude) <= 90 AND abs(longitude) <= 180", name=op.f("station_epoch_position")
        ),
        sa.CheckConstraint("start_time < end_time", name=op.f("station_epoch_span")),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("station_epoch_file_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("station_epoch_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("station_epoch_pk")),
        schema="core",
    )
    op.create_index(
        op.f("station_epoch_station_id_idx"),
        "station_epoch",
        ["station_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "station_header",
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("elevation_m", sa.Double(), nullable=True),
        sa.CheckConstraint(
            "abs(latitude) <= 90 AND abs(longitude) <= 180", name=op.f("station_header_position")
        ),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("station_header_file_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("station_header_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("station_id", "file_id", name=op.f("station_header_pk")),
        schema="core",
    )
    op.create_table(
        "station_velocity",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.Column("wave", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("period_s", sa.Double(), nullable=False),
        sa.Column("velocity_km_s", sa.Double(), nullable=False),
        sa.Column("std_km_s", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["experiment_id"],
            ["core.experiment.id"],
            name=op.f("station_velocity_experiment_id_fk"),
        ),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("station_velocity_file_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("station_velocity_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("station_velocity_pk")),
        schema="core",
    )
    op.create_index(
        op.f("station_velocity_file_id_idx"),
        "station_velocity",
        ["file_id"],
        unique=False,
        schema="core",
    )
    op.create_index(
        op.f("station_velocity_station_id_idx"),
        "station_velocity",
        ["station_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "waveform",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("start_time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end_time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sampling_rate_hz", sa.Double(), nullable=False),
        sa.Column("n_samples", sa.BigInteger(), nullable=False),
        sa.Column("encoding", sa.Text(), nullable=False),
        sa.Column("byte_start", sa.BigInteger(), nullable=False),
        sa.Column("byte_end", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.BigInteger(), nullable=False),
        sa.Column("samples_digest", sa.BigInteger(), nullable=False),
        sa.Column("replaced_by", sa.BigInteger(), nullable=True),
        sa.Column("event_id", sa.BigInteger(), nullable=True),
        sa.Column("azimuth_deg", sa.Double(), nullable=True),
        sa.Column("dip_deg", sa.Double(), nullable=True),
        sa.Column("p_pick_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("derivative", sa.BigInteger(), nullable=True),
        sa.CheckConstraint(
            "start_time <= end_time AND sampling_rate_hz > 0", name=op.f("waveform_span")
        ),
        sa.ForeignKeyConstraint(["event_id"], ["core.event.id"], name=op.f("waveform_event_id_fk")),
        sa.ForeignKeyConstraint(
            ["experiment_id"], ["core.experiment.id"], name=op.f("waveform_experiment_id_fk")
        ),
        sa.ForeignKeyConstraint(["file_id"], ["core.file.id"], name=op.f("waveform_file_id_fk")),
        sa.ForeignKeyConstraint(
            ["replaced_by"], ["core.file.id"], name=op.f("waveform_replaced_by_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("waveform_pk")),
        schema="core",
    )
    op.create_index(
        op.f("waveform_event_id_idx"), "waveform", ["event_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("waveform_experiment_id_network_station_start_time_idx"),
        "waveform",
        ["experiment_id", "network", "station", "start_time"],
        unique=False,
        schema="core",
    )
    op.create_index(
        op.f("waveform_file_id_idx"), "waveform", ["file_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("waveform_samples_digest_station_idx"),
        "waveform",
        ["samples_digest", "station"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "job",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("order_id", sa.BigInteger(), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=True),
        sa.Column("part", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), server_default="queued", nullable=False),
        sa.Column("attempts", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("max_attempts", sa.BigInteger(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("parameters", postgresql.JSONB(astext_type=sa.Text()), nullable=True),
        sa.Column("algorithm_version", sa.BigInteger(), nullable=True),
        sa.Column("code_version", sa.Text(), nullable=True),
        sa.Column("host", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("traceback", sa.Text(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("lease_expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "state IN ('queued', 'running', 'done', 'failed', 'cancelled')", name=op.f("job_state")
        ),
        sa.ForeignKeyConstraint(
            ["order_id"], ["core.standing_order.id"], name=op.f("job_order_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("job_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("job_pk")),
        schema="core",
    )
    op.create_index(
        "job_one_unfinished_idx",
        "job",
        ["order_id", "station_id", "part"],
        unique=True,
        schema="core",
        postgresql_nulls_not_distinct=True,
        postgresql_where=sa.text("state <> 'done'"),
    )
    op.create_index(op.f("job_order_id_idx"), "job", ["order_id"], unique=False, schema="core")
    op.create_index(
        "job_queued_idx",
        "job",
        ["id"],
        unique=False,
        schema="core",
        postgresql_where=sa.text("state = 'queued'"),
    )
    op.create_table(
        "job_dependency",
        sa.Column("job_id", sa.BigInteger(), nullable=False),
        sa.Column("needs_job_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["job_id"], ["core.job.id"], name=op.f("job_dependency_job_id_fk"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["needs_job_id"],
            ["core.job.id"],
            name=op.f("job_dependency_needs_job_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("job_id", "needs_job_id", name=op.f("job_dependency_pk")),
        schema="core",
    )
    op.create_table(
        "result",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("order_id", sa.BigInteger(), nullable=False),
        sa.Column("job_id", sa.BigInteger(), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=True),
        sa.Column("event_id", sa.BigInteger(), nullable=True),
        sa.Column("part", sa.Text(), nullable=False),
        sa.Column("plan_fingerprint", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("sources", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("superseded_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["event_id"], ["core.event.id"], name=op.f("result_event_id_fk")),
        sa.ForeignKeyConstraint(["job_id"], ["core.job.id"], name=op.f("result_job_id_fk")),
        sa.ForeignKeyConstraint(
            ["order_id"], ["core.standing_order.id"], name=op.f("result_order_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("result_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("result_pk")),
        schema="core",
    )
    op.create_index(op.f("result_job_id_idx"), "result", ["job_id"], unique=False, schema="core")
    op.create_index(
        "result_one_current_idx",
        "result",
        ["order_id", "station_id", "event_id", "part"],
        unique=True,
        schema="core",
        postgresql_nulls_not_distinct=True,
        postgresql_where=sa.text("superseded_at IS NULL"),
    )
    op.create_table(
        "checkerboard",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("pattern", sa.Text(), nullable=False),
        sa.Column("map_id", sa.BigInteger(), nullable=False),
        sa.Column("cell_deg", sa.Double(), nullable=False),
        sa.Column("correlation", sa.Double(), nullable=False),
        sa.Column("amplitude_ratio", sa.Double(), nullable=False),
        sa.Column("leakage_percent", sa.Double(), nullable=False),
        sa.Column("truth", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("velocity", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("cos_term", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("sin_term", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["map_id"], ["core.result.id"], name=op.f("checkerboard_map_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("checkerboard_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "pattern", name=op.f("checkerboard_pk")),
        schema="core",
    )
    op.create_index(
        op.f("checkerboard_map_id_idx"), "checkerboard", ["map_id"], unique=False, schema="core"
    )
    op.create_table(
        "crust",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("moho_km", sa.Double(), nullable=False),
        sa.Column("moho_std_km", sa.Double(), nullable=True),
        sa.Column("vp_vs", sa.Double(), nullable=False),
        sa.Column("vp_vs_std", sa.Double(), nullable=True),
        sa.Column("lab_km", sa.Double(), nullable=True),
        sa.Column("vp_km_s", sa.Double(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("second_moho_km", sa.Double(), nullable=True),
        sa.Column("second_vp_vs", sa.Double(), nullable=True),
        sa.Column("second_height", sa.Double(), nullable=True),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"], ["core.result.id"], name=op.f("crust_result_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("crust_pk")),
        schema="core",
    )
    op.create_table(
        "hk_surface",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("thickness_km", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("vp_vs", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("amplitude", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("hk_surface_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("hk_surface_pk")),
        schema="core",
    )
    op.create_table(
        "inversion",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("n_models", sa.BigInteger(), nullable=False),
        sa.Column("n_failed", sa.BigInteger(), nullable=False),
        sa.Column("best_misfit", sa.Double(), nullable=False),
        sa.Column("fit_correlation", sa.Double(), nullable=False),
        sa.Column("moho_km", sa.Double(), nullable=False),
        sa.Column("moho_std_km", sa.Double(), nullable=False),
        sa.Column("moho_low_km", sa.Double(), nullable=False),
        sa.Column("moho_high_km", sa.Double(), nullable=False),
        sa.Column("r_hat", sa.Double(), nullable=False),
        sa.Column("mantle_layer", sa.BigInteger(), nullable=False),
        sa.Column("parameter_names", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("lower_bounds", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("upper_bounds", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("inversion_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("inversion_pk")),
        schema="core",
    )
    op.create_table(
        "inversion_fit",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=False),
        sa.Column("slowness_s_km", sa.Double(), nullable=False),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("correlation", sa.Double(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("dt_s", sa.Double(), nullable=False),
        sa.Column("observed", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("predicted", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("inversion_fit_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("inversion_fit_pk")),
        schema="core",
    )
    op.create_index(
        op.f("inversion_fit_result_id_idx"),
        "inversion_fit",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "inversion_layer",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("layer", sa.BigInteger(), nullable=False),
        sa.Column("top_km", sa.Double(), nullable=False),
        sa.Column("top_std_km", sa.Double(), nullable=False),
        sa.Column("thickness_km", sa.Double(), nullable=False),
        sa.Column("thickness_std_km", sa.Double(), nullable=False),
        sa.Column("vs_km_s", sa.Double(), nullable=False),
        sa.Column("vs_std_km_s", sa.Double(), nullable=False),
        sa.Column("vs_top_km_s", sa.Double(), nullable=False),
        sa.Column("vs_bottom_km_s", sa.Double(), nullable=False),
        sa.Column("vp_vs", sa.Double(), nullable=False),
        sa.Column("vp_vs_std", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("inversion_layer_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "layer", name=op.f("inversion_layer_pk")),
        schema="core",
    )
    op.create_table(
        "inversion_profile",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("depth_km", sa.Double(), nullable=False),
        sa.Column("vs_mean_km_s", sa.Double(), nullable=False),
        sa.Column("vs_std_km_s", sa.Double(), nullable=False),
        sa.Column("vs_low_km_s", sa.Double(), nullable=False),
        sa.Column("vs_high_km_s", sa.Double(), nullable=False),
        sa.Column("vs_best_km_s", sa.Double(), nullable=False),
        sa.Column("vs_mean_of_best_km_s", sa.Double(), nullable=False),
        sa.Column("vs_spread_of_best_km_s", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("inversion_profile_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "depth_km", name=op.f("inversion_profile_pk")),
        schema="core",
    )
    op.create_table(
        "inversion_search",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("search_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("inversion_search_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["search_id"], ["core.result.id"], name=op.f("inversion_search_search_id_fk")
        ),
        sa.PrimaryKeyConstraint("result_id", "search_id", name=op.f("inversion_search_pk")),
        schema="core",
    )
    op.create_index(
        op.f("inversion_search_search_id_idx"),
        "inversion_search",
        ["search_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "pair_measurement",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("near_station_id", sa.BigInteger(), nullable=False),
        sa.Column("far_station_id", sa.BigInteger(), nullable=False),
        sa.Column("path_km", sa.Double(), nullable=False),
        sa.Column("period_s", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("phase_lag_rad", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("velocity_km_s", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("std_km_s", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("reasons", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.Column("step", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("parameter", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["far_station_id"], ["core.station.id"], name=op.f("pair_measurement_far_station_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["near_station_id"],
            ["core.station.id"],
            name=op.f("pair_measurement_near_station_id_fk"),
        ),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("pair_measurement_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pair_measurement_pk")),
        schema="core",
    )
    op.create_index(
        op.f("pair_measurement_result_id_idx"),
        "pair_measurement",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "path_velocity",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=True),
        sa.Column("file_id", sa.BigInteger(), nullable=True),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("station1", sa.Text(), nullable=True),
        sa.Column("station2", sa.Text(), nullable=True),
        sa.Column("lat1", sa.Double(), nullable=False),
        sa.Column("lon1", sa.Double(), nullable=False),
        sa.Column("lat2", sa.Double(), nullable=False),
        sa.Column("lon2", sa.Double(), nullable=False),
        sa.Column("path_key", sa.BigInteger(), nullable=False),
        sa.Column("period_s", sa.Double(), nullable=False),
        sa.Column("velocity_km_s", sa.Double(), nullable=False),
        sa.Column("std_km_s", sa.Double(), nullable=True),
        sa.Column("n_events", sa.BigInteger(), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.CheckConstraint(
            "(result_id IS NULL) <> (file_id IS NULL)", name=op.f("path_velocity_source")
        ),
        sa.CheckConstraint(
            "period_s > 0 AND velocity_km_s > 0", name=op.f("path_velocity_positive")
        ),
        sa.ForeignKeyConstraint(
            ["experiment_id"], ["core.experiment.id"], name=op.f("path_velocity_experiment_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("path_velocity_file_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("path_velocity_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("path_velocity_pk")),
        schema="core",
    )
    op.create_index(
        op.f("path_velocity_experiment_id_idx"),
        "path_velocity",
        ["experiment_id"],
        unique=False,
        schema="core",
    )
    op.create_index(
        op.f("path_velocity_file_id_idx"), "path_velocity", ["file_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("path_velocity_result_id_idx"),
        "path_velocity",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "phase_map",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("period_s", sa.Double(), nullable=False),
        sa.Column("grid_latitude", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("grid_longitude", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("grid_step_deg", sa.Double(), nullable=False),
        sa.Column("reference_km_s", sa.Double(), nullable=False),
        sa.Column("velocity_prior_km_s", sa.Double(), nullable=False),
        sa.Column("correlation_km", sa.Double(), nullable=False),
        sa.Column("aniso_prior_km_s", sa.Double(), nullable=False),
        sa.Column("aniso_correlation_km", sa.Double(), nullable=False),
        sa.Column("four_theta", sa.Boolean(), nullable=False),
        sa.Column("n_paths", sa.BigInteger(), nullable=False),
        sa.Column("n_outliers", sa.BigInteger(), nullable=False),
        sa.Column("rms_before_km_s", sa.Double(), nullable=False),
        sa.Column("rms_after_km_s", sa.Double(), nullable=False),
        sa.Column("paths", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("phase_map_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("phase_map_pk")),
        schema="core",
    )
    op.create_table(
        "phase_map_node",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("node", sa.BigInteger(), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("velocity_km_s", sa.Double(), nullable=False),
        sa.Column("velocity_std_km_s", sa.Double(), nullable=False),
        sa.Column("aniso_percent", sa.Double(), nullable=True),
        sa.Column("aniso_std_percent", sa.Double(), nullable=True),
        sa.Column("fast_axis_deg", sa.Double(), nullable=True),
        sa.Column("fast_axis_std_deg", sa.Double(), nullable=True),
        sa.Column("aniso4_percent", sa.Double(), nullable=True),
        sa.Column("fast_axis4_deg", sa.Double(), nullable=True),
        sa.Column("velocity_resolution", sa.Double(), nullable=False),
        sa.Column("aniso_resolution", sa.Double(), nullable=True),
        sa.Column("n_paths", sa.BigInteger(), nullable=False),
        sa.Column("azimuth_coverage", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("phase_map_node_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "node", name=op.f("phase_map_node_pk")),
        schema="core",
    )
    op.create_table(
        "receiver_function",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=True),
        sa.Column("file_id", sa.BigInteger(), nullable=True),
        sa.Column("replaced_by", sa.BigInteger(), nullable=True),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("station_id", sa.BigInteger(), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=True),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("slowness_s_km", sa.Double(), nullable=False),
        sa.Column("back_azimuth_deg", sa.Double(), nullable=False),
        sa.Column("distance_deg", sa.Double(), nullable=True),
        sa.Column("moveout_slowness_s_km", sa.Double(), nullable=True),
        sa.Column("predicted_onset", sa.DateTime(timezone=True), nullable=True),
        sa.Column("picked_onset", sa.DateTime(timezone=True), nullable=True),
        sa.Column("sensor", sa.Text(), nullable=True),
        sa.Column("noise_ratio", sa.Double(), nullable=True),
        sa.Column("fit_percent", sa.Double(), nullable=True),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.Column("digest", sa.BigInteger(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("dt_s", sa.Double(), nullable=False),
        sa.Column("samples", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("pulse", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.CheckConstraint(
            "phase IN ('P', 'S') AND component IN ('R', 'T', 'Q', 'L')",
            name=op.f("receiver_function_labels"),
        ),
        sa.CheckConstraint(
            "(result_id IS NULL) <> (file_id IS NULL)", name=op.f("receiver_function_source")
        ),
        sa.CheckConstraint("accepted = (reason IS NULL)", name=op.f("receiver_function_verdict")),
        sa.CheckConstraint(
            "slowness_s_km BETWEEN 0 AND 0.4", name=op.f("receiver_function_slowness")
        ),
        sa.ForeignKeyConstraint(
            ["event_id"], ["core.event.id"], name=op.f("receiver_function_event_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["experiment_id"],
            ["core.experiment.id"],
            name=op.f("receiver_function_experiment_id_fk"),
        ),
        sa.ForeignKeyConstraint(
            ["file_id"], ["core.file.id"], name=op.f("receiver_function_file_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["replaced_by"], ["core.file.id"], name=op.f("receiver_function_replaced_by_fk")
        ),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("receiver_function_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["station_id"], ["core.station.id"], name=op.f("receiver_function_station_id_fk")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("receiver_function_pk")),
        schema="core",
    )
    op.create_index(
        op.f("receiver_function_experiment_id_station_id_idx"),
        "receiver_function",
        ["experiment_id", "station_id"],
        unique=False,
        schema="core",
    )
    op.create_index(
        op.f("receiver_function_file_id_idx"),
        "receiver_function",
        ["file_id"],
        unique=False,
        schema="core",
    )
    op.create_index(
        op.f("receiver_function_result_id_idx"),
        "receiver_function",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "rejection",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("step", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("parameter", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("rejection_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("rejection_pk")),
        schema="core",
    )
    op.create_table(
        "search",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("seed", sa.BigInteger(), nullable=False),
        sa.Column("chain_log_weights", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("chains", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"], ["core.result.id"], name=op.f("search_result_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("search_pk")),
        schema="core",
    )
    op.create_table(
        "search_iteration",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("iteration", sa.BigInteger(), nullable=False),
        sa.Column("models", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("misfits", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("parents", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("search_iteration_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "iteration", name=op.f("search_iteration_pk")),
        schema="core",
    )
    op.create_table(
        "section",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("start_latitude", sa.Double(), nullable=False),
        sa.Column("start_longitude", sa.Double(), nullable=False),
        sa.Column("end_latitude", sa.Double(), nullable=False),
        sa.Column("end_longitude", sa.Double(), nullable=False),
        sa.Column("bin_length_km", sa.Double(), nullable=False),
        sa.Column("half_width_km", sa.Double(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("top_km", sa.Double(), nullable=False),
        sa.Column("depth_step_km", sa.Double(), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"], ["core.result.id"], name=op.f("section_result_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("section_pk")),
        schema="core",
    )
    op.create_table(
        "section_bin",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("distance_km", sa.Double(), nullable=False),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("moho_km", sa.Double(), nullable=True),
        sa.Column("moho_std_km", sa.Double(), nullable=True),
        sa.Column("amplitude", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("amplitude_std", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("n_hits", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("section_bin_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("section_bin_pk")),
        schema="core",
    )
    op.create_index(
        op.f("section_bin_result_id_idx"), "section_bin", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "stack",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("back_azimuth_deg", sa.Double(), nullable=True),
        sa.Column("slowness_s_km", sa.Double(), nullable=False),
        sa.Column("moveout_slowness_s_km", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("in_station_stack", sa.Boolean(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("dt_s", sa.Double(), nullable=False),
        sa.Column("samples", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("standard_errors", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"], ["core.result.id"], name=op.f("stack_result_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("stack_pk")),
        schema="core",
    )
    op.create_index(
        op.f("stack_result_id_idx"), "stack", ["result_id"], unique=False, schema="core"
    )
    # Samples do not compress, and trying slows every insert.
    op.execute("ALTER TABLE core.receiver_function ALTER samples SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE core.search_iteration ALTER models SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE core.hk_surface ALTER amplitude SET STORAGE EXTERNAL")
