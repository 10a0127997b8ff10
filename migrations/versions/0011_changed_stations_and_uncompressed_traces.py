"""The stations that changes reach, and traces that are stored without compression"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0011"
down_revision = "0010"

# PostgreSQL compresses these slowly. New rows are kept whole, and old ones stay as they are.
_TRACES = {"receiver_function": ("samples", "pulse"), "p_motion": ("vertical", "radial")}


def upgrade() -> None:
    for table, column in (("change", "station_ids"), ("settled_order", "changed_station_ids")):
        ids = postgresql.ARRAY(sa.BigInteger())
        op.add_column(
            table, sa.Column(column, ids, server_default="{NULL}", nullable=False), schema="core"
        )
    op.execute("DROP FUNCTION IF EXISTS core.stamp_of CASCADE")
    for table, columns in _TRACES.items():
        for column in columns:
            op.execute(f"ALTER TABLE core.{table} ALTER {column} SET STORAGE EXTERNAL")
