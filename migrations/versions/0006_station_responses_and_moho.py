"""Records' motion, station responses and the graded Moho"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "moho",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("grade", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("moho_km", sa.Double(), nullable=True),
        sa.Column("moho_low_km", sa.Double(), nullable=True),
        sa.Column("moho_high_km", sa.Double(), nullable=True),
        sa.Column("vp_vs", sa.Double(), nullable=True),
        sa.Column("vp_vs_std", sa.Double(), nullable=True),
        sa.Column("ps_delay_s", sa.Double(), nullable=True),
        sa.Column("single_grade", sa.Text(), nullable=False),
        sa.Column("single_moho_km", sa.Double(), nullable=True),
        sa.Column("single_low_km", sa.Double(), nullable=True),
        sa.Column("single_high_km", sa.Double(), nullable=True),
        sa.Column("sediment_km", sa.Double(), nullable=True),
        sa.Column("sediment_std_km", sa.Double(), nullable=True),
        sa.Column("sediment_vs_km_s", sa.Double(), nullable=True),
        sa.Column("sediment_delay_s", sa.Double(), nullable=True),
        sa.Column("ice_km", sa.Double(), nullable=True),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("n_neighbours", sa.BigInteger(), nullable=False),
        sa.Column("tie_probability", sa.Double(), nullable=True),
        sa.Column("assumed_vp_km_s", sa.Double(), nullable=False),
        sa.Column("vp_km_s", sa.Double(), nullable=False),
        sa.Column("vp_std_km_s", sa.Double(), nullable=False),
        sa.Column("depth_probabilities", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"], ["core.result.id"], name=op.f("moho_result_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("moho_pk")),
        schema="core",
    )
    op.create_table(
        "moho_evidence",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("likelihood", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("cover_layers", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("has_ice", sa.Boolean(), nullable=False),
        sa.Column("scale", sa.Double(), nullable=False),
        sa.Column("tilt_km_s", sa.Double(), nullable=False),
        sa.Column("cover_std_km", sa.Double(), nullable=False),
        sa.Column("interfaces", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("ps_significance", sa.Double(), nullable=False),
        sa.Column("multiples_significance", sa.Double(), nullable=False),
        sa.Column("modelled", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("amplitude_vp_km_s", sa.Double(), nullable=True),
        sa.Column("sensor_fault", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("moho_evidence_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("moho_evidence_pk")),
        schema="core",
    )
    op.create_table(
        "p_motion",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.BigInteger(), nullable=False),
        sa.Column("slowness_s_km", sa.Double(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("vertical", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("radial", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("p_motion_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", name=op.f("p_motion_pk")),
        schema="core",
    )
    op.create_table(
        "station_response",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=False),
        sa.Column("slowness_s_km", sa.Double(), nullable=False),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("dt_s", sa.Double(), nullable=False),
        sa.Column("samples", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("standard_errors", postgresql.ARRAY(sa.REAL()), nullable=True),
        sa.Column("pulse", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("station_response_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("station_response_pk")),
        schema="core",
    )
    op.create_index(
        op.f("station_response_result_id_idx"),
        "station_response",
        ["result_id"],
        unique=False,
        schema="core",
    )
    op.add_column(
        "crust", sa.Column("moho_total_std_km", sa.Double(), nullable=True), schema="core"
    )
