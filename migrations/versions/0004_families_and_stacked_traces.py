"""The families whose views are applied, and the traces of each H-κ or ML-κ stack"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "applied_family",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("rejections", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("applied_family_pk")),
        schema="core",
    )
    op.add_column(
        "hk_surface",
        sa.Column("rf_ids", postgresql.ARRAY(sa.BigInteger()), nullable=True),
        schema="core",
    )
