"""Harmonics and anisotropic inversions"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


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
