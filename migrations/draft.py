"""Draft the next migration from the models.

Run it as `python -m rfdb.migrations.draft "What it adds" [--family NAME]`.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import sqlalchemy as sa
from alembic import command

from rfdb import _families
from rfdb.archive._migrations import alembic_config, migrate_family, revisions_of, versions_folder
from rfdb.archive.server import EmbeddedServer
from rfdb.archive.upgrade import migrate
from rfdb.errors import RfdbError, unknown_name
from rfdb.plugin import Family


def draft(message: str, family: str | None = None) -> None:
    """`family` names an outside family; without it, the migration is one of rfdb's own."""
    outside = _outside_families() if family else {}
    if family and family not in outside:
        raise unknown_name("outside family", family, list(outside))
    owner = outside[family] if family else None
    versions_folder(owner).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        server = EmbeddedServer(Path(folder))
        try:
            engine = sa.create_engine("postgresql+psycopg://", creator=server.connect)
            with engine.begin() as connection:
                migrate(connection, "head")
                for other in outside.values():
                    migrate_family(connection, other)
                    _families.register_tables(other)
                revision = f"{len(revisions_of(owner)) + 1:04d}"
                config = alembic_config(connection, owner)
                command.revision(config, message, autogenerate=True, rev_id=revision)
            engine.dispose()
        finally:
            server.stop()


def _outside_families() -> dict[str, Family]:
    built_in = _families.built_in_families()
    return {family.name: family for family in _families.families() if family not in built_in}


if __name__ == "__main__":
    _parser = argparse.ArgumentParser(description="Draft the next migration from the models.")
    _parser.add_argument("message", help="What the migration adds.")
    _parser.add_argument("--family", help="An installed outside family. Default: rfdb itself.")
    try:
        draft(**vars(_parser.parse_args()))
    except RfdbError as error:
        sys.exit(f"Error: {error}")
