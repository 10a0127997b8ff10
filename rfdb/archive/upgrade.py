"""Bringing a database to this version's schema."""

from importlib.resources import files

import sqlalchemy as sa

from rfdb.errors import RfdbError

_MIN_SERVER_VERSION = (15,)


def known_revisions() -> list[str]:
    """From the migrations' file names: importing Alembic would slow every command."""
    names = (path.name for path in (files("rfdb.migrations") / "versions").iterdir())
    return sorted(name[:4] for name in names if name[:4].isdigit() and name.endswith(".py"))


def current_revision(connection: sa.Connection) -> str | None:
    if connection.scalar(sa.text("SELECT to_regclass('core.alembic_version')")) is None:
        return None
    revision: str | None = connection.scalar(sa.text("SELECT * FROM core.alembic_version"))
    return revision


def refuse_if_newer(revision: str | None, holder: str = "archive") -> None:
    revisions = known_revisions()
    if revision is not None and revision not in revisions:
        raise RfdbError(
            f"The {holder} has schema {revision}, and this rfdb knows up to {revisions[-1]}. "
            "Upgrade rfdb to open it."
        )


def ensure_current(engine: sa.Engine) -> None:
    """Create or migrate the schema, all in one transaction."""
    with engine.begin() as connection:
        revision = current_revision(connection)
    if revision == known_revisions()[-1]:
        return
    refuse_if_newer(revision)
    if (engine.dialect.server_version_info or ()) < _MIN_SERVER_VERSION:
        raise RfdbError("rfdb needs PostgreSQL 15 or later; upgrade the server.")
    with engine.begin() as connection:
        connection.execute(sa.text("SELECT pg_advisory_xact_lock(hashtext('rfdb upgrade'))"))
        migrate(connection, "head")
        _apply_views(connection)


def _apply_views(connection: sa.Connection) -> None:
    """CREATE OR REPLACE lets a view gain columns at its end and never lose or change one, and
    leaves users' own views standing."""
    for path in sorted((files("rfdb.archive") / "views").iterdir(), key=lambda path: path.name):
        connection.connection.cursor().execute(path.read_text(encoding="utf-8"))


def migrate(connection: sa.Connection, revision: str) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("rfdb.migrations")).replace("%", "%%"))
    command.upgrade(config, revision)
