"""Apparent Vs"""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "apparent_vs",
        sa.Column("result_id", sa.BigInteger(), nullable=False),
        sa.Column("half_width_s", sa.Double(), nullable=False),
        sa.Column("gauss_a", sa.Double(), nullable=False),
        sa.Column("vs_km_s", sa.Double(), nullable=False),
        sa.Column("vs_low_km_s", sa.Double(), nullable=False),
        sa.Column("vs_high_km_s", sa.Double(), nullable=False),
        sa.Column("n_traces", sa.BigInteger(), nullable=False),
        sa.Column("warning", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["result_id"],
            ["core.result.id"],
            name=op.f("apparent_vs_result_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("result_id", "half_width_s", name=op.f("apparent_vs_pk")),
        schema="core",
    )
