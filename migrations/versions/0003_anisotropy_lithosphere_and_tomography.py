"""Anisotropy, the lithosphere and tomography"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "aniso_fit",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("back_azimuth_deg", sa.Double(), nullable=False),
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
            name=op.f("aniso_fit_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("aniso_fit_pk")),
        schema="core",
    )
    op.create_index(
        op.f("aniso_fit_result_id_idx"), "aniso_fit", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "aniso_inversion",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=False),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("n_bins", sa.BigInteger(), nullable=False),
        sa.Column("max_gap_deg", sa.Double(), nullable=False),
        sa.Column("isotropic_misfit", sa.Double(), nullable=False),
        sa.Column("p_value", sa.Double(), nullable=True),
        sa.Column("significant", sa.Boolean(), nullable=False),
        sa.Column("azimuthal_fit_percent", sa.Double(), nullable=False),
        sa.Column("draws", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("aniso_inversion_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("aniso_inversion_pk")),
        schema="core",
    )
    op.create_table(
        "aniso_layer",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("layer", sa.BigInteger(), nullable=False),
        sa.Column("aniso_percent", sa.Double(), nullable=False),
        sa.Column("aniso_std_percent", sa.Double(), nullable=False),
        sa.Column("trend_deg", sa.Double(), nullable=True),
        sa.Column("plunge_deg", sa.Double(), nullable=True),
        sa.Column("mean_trend_deg", sa.Double(), nullable=False),
        sa.Column("mean_plunge_deg", sa.Double(), nullable=False),
        sa.Column("axis_spread_deg", sa.Double(), nullable=False),
        sa.Column("azimuthal_percent", sa.Double(), nullable=False),
        sa.Column("azimuthal_turn_deg", sa.Double(), nullable=False),
        sa.Column("p_value", sa.Double(), nullable=False),
        sa.Column("misfit_without", sa.Double(), nullable=False),
        sa.Column("significant", sa.Boolean(), nullable=False),
        sa.Column("resolved", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("aniso_layer_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "layer", name=op.f("aniso_layer_pk")),
        schema="core",
    )
    op.create_table(
        "dipping_layer",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("layer", sa.BigInteger(), nullable=False),
        sa.Column("top_strike_deg", sa.Double(), nullable=True),
        sa.Column("top_dip_deg", sa.Double(), nullable=False),
        sa.Column("top_spread_deg", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("dipping_layer_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "layer", name=op.f("dipping_layer_pk")),
        schema="core",
    )
    op.create_table(
        "fast_axis",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("top_km", sa.Double(), nullable=False),
        sa.Column("bottom_km", sa.Double(), nullable=False),
        sa.Column("to_half_space", sa.Boolean(), nullable=False),
        sa.Column("aniso_percent", sa.Double(), nullable=False),
        sa.Column("trend_deg", sa.Double(), nullable=True),
        sa.Column("plunge_deg", sa.Double(), nullable=True),
        sa.Column("horizontal_percent", sa.Double(), nullable=False),
        sa.Column("horizontal_std_percent", sa.Double(), nullable=False),
        sa.Column("fast_axis_deg", sa.Double(), nullable=True),
        sa.Column("fast_axis_spread_deg", sa.Double(), nullable=True),
        sa.Column("resolved", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("fast_axis_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "top_km", name=op.f("fast_axis_pk")),
        schema="core",
    )
    op.create_table(
        "harmonic",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("term", sa.Text(), nullable=False),
        sa.Column("moveout_slowness_s_km", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("n_bins", sa.BigInteger(), nullable=False),
        sa.Column("max_gap_deg", sa.Double(), nullable=False),
        sa.Column("coverage", sa.Double(), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("dt_s", sa.Double(), nullable=False),
        sa.Column("samples", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("standard_errors", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("harmonic_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("harmonic_pk")),
        schema="core",
    )
    op.create_index(
        op.f("harmonic_result_id_idx"), "harmonic", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "joint_fit",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("term", sa.Text(), nullable=False),
        sa.Column("wave", sa.Text(), nullable=True),
        sa.Column("slowness_s_km", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=True),
        sa.Column("axis_s", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.Column("observed", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("errors", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.Column("predicted", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("joint_fit_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("joint_fit_pk")),
        schema="core",
    )
    op.create_index(
        op.f("joint_fit_result_id_idx"), "joint_fit", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "joint_inversion",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("lab_km", sa.Double(), nullable=False),
        sa.Column("lab_std_km", sa.Double(), nullable=False),
        sa.Column("lab_low_km", sa.Double(), nullable=False),
        sa.Column("lab_high_km", sa.Double(), nullable=False),
        sa.Column("lab_drop_percent", sa.Double(), nullable=False),
        sa.Column("lab_drop_std_percent", sa.Double(), nullable=False),
        sa.Column("dispersion_source", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("joint_inversion_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("joint_inversion_pk")),
        schema="core",
    )
    op.create_table(
        "joint_term",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("term", sa.Text(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.Column("misfit", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("joint_term_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "term", name=op.f("joint_term_pk")),
        schema="core",
    )
    op.create_table(
        "lid_surface",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("depth_km", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("vp_vs", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("amplitude", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("lid_surface_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("lid_surface_pk")),
        schema="core",
    )
    op.create_table(
        "relocation",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("gather", sa.BigInteger(), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=True),
        sa.Column("event_name", sa.Text(), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("depth_km", sa.Double(), nullable=False),
        sa.Column("time_shift_s", sa.Double(), nullable=False),
        sa.Column("moved_km", sa.Double(), nullable=False),
        sa.Column("n_picks", sa.BigInteger(), nullable=False),
        sa.Column("rms_s", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["event_id"], ["core.event.id"], name=op.f("relocation_event_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("relocation_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "gather", name=op.f("relocation_pk")),
        schema="core",
    )
    op.create_table(
        "srf_search",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("signal_to_noise", sa.Double(), nullable=False),
        sa.Column("late_rms", sa.Double(), nullable=False),
        sa.Column("angles_deg", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("window_lengths_s", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("direct", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("correlations", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("srf_search_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("srf_search_pk")),
        schema="core",
    )
    op.create_table(
        "stack_picks",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("consistency", sa.Double(), nullable=True),
        sa.Column("moho_km", sa.Double(), nullable=True),
        sa.Column("moho_std_km", sa.Double(), nullable=True),
        sa.Column("moho_time_s", sa.Double(), nullable=True),
        sa.Column("moho_amplitude", sa.Double(), nullable=True),
        sa.Column("mld_km", sa.Double(), nullable=True),
        sa.Column("mld_std_km", sa.Double(), nullable=True),
        sa.Column("mld_time_s", sa.Double(), nullable=True),
        sa.Column("mld_amplitude", sa.Double(), nullable=True),
        sa.Column("lab_km", sa.Double(), nullable=True),
        sa.Column("lab_std_km", sa.Double(), nullable=True),
        sa.Column("lab_time_s", sa.Double(), nullable=True),
        sa.Column("lab_amplitude", sa.Double(), nullable=True),
        sa.Column("side_lobe_ratio", sa.Double(), nullable=True),
        sa.Column("side_lobes", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("stack_picks_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("stack_picks_pk")),
        schema="core",
    )
    op.create_index(
        op.f("stack_picks_result_id_idx"), "stack_picks", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "station_term",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("network", sa.Text(), nullable=True),
        sa.Column("station", sa.Text(), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=False),
        sa.Column("longitude", sa.Double(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("is_teleseismic", sa.Boolean(), nullable=False),
        sa.Column("delay_s", sa.Double(), nullable=False),
        sa.Column("n_times", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("station_term_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("station_term_pk")),
        schema="core",
    )
    op.create_index(
        op.f("station_term_result_id_idx"),
        "station_term",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "tomography",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("n_times", sa.BigInteger(), nullable=False),
        sa.Column("rms_before_s", sa.Double(), nullable=True),
        sa.Column("rms_after_s", sa.Double(), nullable=True),
        sa.Column("holdout_before_s", sa.Double(), nullable=True),
        sa.Column("holdout_after_s", sa.Double(), nullable=True),
        sa.Column("velocity_km_s", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("anomaly_percent", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("n_rays", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("tomography_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("tomography_pk")),
        schema="core",
    )
    op.create_index(
        op.f("tomography_result_id_idx"), "tomography", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "tomography_checkerboard",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("model_id", sa.BigInteger(), nullable=False),
        sa.Column("cell_km", sa.Double(), nullable=False),
        sa.Column("cell_depth_km", sa.Double(), nullable=False),
        sa.Column("correlation", sa.Double(), nullable=True),
        sa.Column("amplitude_ratio", sa.Double(), nullable=True),
        sa.Column("truth_percent", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("found_percent", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["model_id"], ["core.result.id"], name=op.f("tomography_checkerboard_model_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("tomography_checkerboard_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "phase", name=op.f("tomography_checkerboard_pk")),
        schema="core",
    )
    op.create_index(
        op.f("tomography_checkerboard_model_id_idx"),
        "tomography_checkerboard",
        ["model_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "tomography_fit",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("n_times", sa.BigInteger(), nullable=False),
        sa.Column("rms_before_s", sa.Double(), nullable=True),
        sa.Column("rms_after_s", sa.Double(), nullable=True),
        sa.Column("holdout_before_s", sa.Double(), nullable=True),
        sa.Column("holdout_after_s", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("tomography_fit_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "type", "phase", name=op.f("tomography_fit_pk")),
        schema="core",
    )
    op.create_table(
        "tomography_grid",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("latitude", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("longitude", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("depth_km", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("interface_codes", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("interfaces_km", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("unknowns", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("tomography_grid_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("tomography_grid_pk")),
        schema="core",
    )
    op.create_table(
        "tomography_tradeoff",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("varied", sa.Text(), nullable=False),
        sa.Column("damping", sa.Double(), nullable=False),
        sa.Column("smoothing", sa.Double(), nullable=False),
        sa.Column("rms_s", sa.Double(), nullable=True),
        sa.Column("holdout_rms_s", sa.Double(), nullable=True),
        sa.Column("size_percent", sa.Double(), nullable=False),
        sa.Column("roughness_percent", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("tomography_tradeoff_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("tomography_tradeoff_pk")),
        schema="core",
    )
    op.create_index(
        op.f("tomography_tradeoff_result_id_idx"),
        "tomography_tradeoff",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.create_table(
        "travel_time",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=True),
        sa.Column("file_id", sa.BigInteger(), nullable=True),
        sa.Column("experiment_id", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("event_id", sa.BigInteger(), nullable=True),
        sa.Column("event_name", sa.Text(), nullable=True),
        sa.Column("source_latitude", sa.Double(), nullable=True),
        sa.Column("source_longitude", sa.Double(), nullable=True),
        sa.Column("source_depth_km", sa.Double(), nullable=True),
        sa.Column("network", sa.Text(), nullable=True),
        sa.Column("station", sa.Text(), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=True),
        sa.Column("longitude", sa.Double(), nullable=True),
        sa.Column("elevation_m", sa.Double(), nullable=True),
        sa.Column("time_s", sa.Double(), nullable=True),
        sa.Column("arrival_time", sa.DateTime(timezone=True), nullable=True),
        sa.Column("std_s", sa.Double(), nullable=True),
        sa.Column("weight", sa.Double(), nullable=True),
        sa.Column("band_low_hz", sa.Double(), nullable=True),
        sa.Column("band_high_hz", sa.Double(), nullable=True),
        sa.Column("distance_deg", sa.Double(), nullable=True),
        sa.Column("back_azimuth_deg", sa.Double(), nullable=True),
        sa.Column("elevation_s", sa.Double(), nullable=True),
        sa.Column("crust_s", sa.Double(), nullable=True),
        sa.Column("correlation", sa.Double(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.CheckConstraint("type IN ('residual', 'pick', 'shot')", name=op.f("travel_time_type")),
        sa.CheckConstraint(
            "(result_id IS NULL) <> (file_id IS NULL)", name=op.f("travel_time_source")
        ),
        sa.ForeignKeyConstraint(
            ["event_id"], ["core.event.id"], name=op.f("travel_time_event_id_fk")
        ),
        sa.ForeignKeyConstraint(
            ["experiment_id"], ["core.experiment.id"], name=op.f("travel_time_experiment_id_fk")
        ),
        sa.ForeignKeyConstraint(["file_id"], ["core.file.id"], name=op.f("travel_time_file_id_fk")),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("travel_time_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("travel_time_pk")),
        schema="core",
    )
    op.create_index(
        op.f("travel_time_event_id_idx"), "travel_time", ["event_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("travel_time_experiment_id_idx"),
        "travel_time",
        ["experiment_id"],
        unique=False,
        schema="core",
    )
    op.create_index(
        op.f("travel_time_file_id_idx"), "travel_time", ["file_id"], unique=False, schema="core"
    )
    op.create_index(
        op.f("travel_time_result_id_idx"), "travel_time", ["result_id"], unique=False, schema="core"
    )
    op.create_table(
        "srf_rank",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("rf_id", sa.BigInteger(), nullable=False),
        sa.Column("rank", sa.BigInteger(), nullable=False),
        sa.Column("rmse", sa.Double(), nullable=False),
        sa.Column("in_stack", sa.Boolean(), nullable=False),
        sa.Column("stack_correlation", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("srf_rank_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["rf_id"],
            ["core.receiver_function.id"],
            name=op.f("srf_rank_rf_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "rf_id", name=op.f("srf_rank_pk")),
        schema="core",
    )
    op.create_index(op.f("srf_rank_rf_id_idx"), "srf_rank", ["rf_id"], unique=False, schema="core")
    op.add_column("crust", sa.Column("lab_std_km", sa.Double(), nullable=True), schema="core")
    op.add_column("crust", sa.Column("lid_vp_vs", sa.Double(), nullable=True), schema="core")
    op.add_column("crust", sa.Column("lid_vp_vs_std", sa.Double(), nullable=True), schema="core")
    op.add_column(
        "receiver_function", sa.Column("incidence_deg", sa.Double(), nullable=True), schema="core"
    )
    op.add_column(
        "receiver_function", sa.Column("window_s", sa.Double(), nullable=True), schema="core"
    )
    op.add_column(
        "receiver_function", sa.Column("correlation", sa.Double(), nullable=True), schema="core"
    )
    op.add_column(
        "section", sa.Column("phase", sa.Text(), server_default="P", nullable=False), schema="core"
    )
    op.add_column("section_bin", sa.Column("mld_km", sa.Double(), nullable=True), schema="core")
    op.add_column("section_bin", sa.Column("mld_std_km", sa.Double(), nullable=True), schema="core")
    op.add_column("section_bin", sa.Column("lab_km", sa.Double(), nullable=True), schema="core")
    op.add_column("section_bin", sa.Column("lab_std_km", sa.Double(), nullable=True), schema="core")
    op.create_index(op.f("station_code_idx"), "station", ["code"], unique=False, schema="core")
