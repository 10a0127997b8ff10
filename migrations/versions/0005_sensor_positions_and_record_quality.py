"""Each channel's own position and units, and each waveform's quality code and scale"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("channel_epoch", sa.Column("derivative", sa.BigInteger()), schema="core")
    for name in ("latitude", "longitude", "elevation_m", "depth_m"):
        op.add_column("channel_epoch", sa.Column(name, sa.Double()), schema="core")
    op.add_column("stack", sa.Column("warning", sa.Text()), schema="core")
    op.add_column("waveform", sa.Column("quality", sa.BigInteger()), schema="core")
    op.add_column("waveform", sa.Column("scale", sa.Double()), schema="core")
