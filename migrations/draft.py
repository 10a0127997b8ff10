"""Draft the next migration from the models: python -m rfdb.migrations.draft "What it adds"."""

import sys
import tempfile
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from rfdb.archive.server import EmbeddedServer
from rfdb.archive.upgrade import known_revisions, migrate


def draft(message: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        server = EmbeddedServer(Path(folder))
        try:
            engine = sa.create_engine("postgresql+psycopg://", creator=server.connect)
            with engine.begin() as connection:
                migrate(connection, "head")
                config = Config(attributes={"connection": connection})
                config.set_main_option("script_location", str(Path(__file__).parent))
                revision = f"{len(known_revisions()) + 1:04d}"
                command.revision(config, message, autogenerate=True, rev_id=revision)
            engine.dispose()
        finally:
            server.stop()


if __name__ == "__main__":
    draft(sys.argv[1])
