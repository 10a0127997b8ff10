"""Indexes of replaced data and of the experiments of a station"""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_index(
        op.f("experiment_station_station_id_idx"),
        "experiment_station",
        ["station_id"],
        schema="core",
    )
    for table in ("waveform", "receiver_function"):
        op.create_index(
            f"{table}_replaced_by_idx",
            table,
            ["replaced_by"],
            schema="core",
            postgresql_where=sa.text("replaced_by IS NOT NULL"),
        )
