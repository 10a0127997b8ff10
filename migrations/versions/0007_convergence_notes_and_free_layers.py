"""An inversion's effective samples, notes and interfaces, and its layers' density and Q"""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("inversion", sa.Column("ess", sa.Double()), schema="core")
    op.add_column("inversion", sa.Column("note", sa.Text()), schema="core")
    op.add_column(
        "inversion_profile", sa.Column("interface_probability", sa.Double()), schema="core"
    )
    for name in ("density_top_g_cm3", "density_bottom_g_cm3", "q_s"):
        op.add_column("inversion_layer", sa.Column(name, sa.Double()), schema="core")
