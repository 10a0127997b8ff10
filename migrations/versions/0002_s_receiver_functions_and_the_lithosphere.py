"""S receiver functions and the lithosphere"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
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
