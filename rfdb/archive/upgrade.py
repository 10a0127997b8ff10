"""Bringing a database to this version's schema."""

import sqlalchemy as sa

from rfdb.archive._migrations import alembic_config, revisions_of, stored_revision
from rfdb.archive._views import apply_schemas, changed_schemas, installed_schemas
from rfdb.errors import RfdbError

_MIN_SERVER_VERSION = (15,)
_MAY_WRITE = sa.text("""
    SELECT pg_has_role(relowner, 'USAGE') AND current_setting('transaction_read_only') = 'off'
    FROM pg_class WHERE oid = 'core.applied_family'::regclass
""")


def known_revisions() -> list[str]:
    return revisions_of(None)


def current_revision(connection: sa.Connection) -> str | None:
    return stored_revision(connection, None)


def refuse_if_newer(revision: str | None, holder: str = "archive") -> None:
    revisions = known_revisions()
    if revision is not None and revision not in revisions:
        raise RfdbError(
            f"The {holder} has schema {revision}, and this rfdb knows up to {revisions[-1]}. "
            "Upgrade rfdb to open it."
        )


def ensure_current(engine: sa.Engine) -> None:
    """Create or migrate the schema and apply the views that have changed, in one transaction."""
    with engine.begin() as connection:
        revision = current_revision(connection)
        is_migrated = revision == known_revisions()[-1]
        # A role that only reads sees the archive as its owner last left it.
        if is_migrated and not (changed_schemas(connection) and connection.scalar(_MAY_WRITE)):
            return
    refuse_if_newer(revision)
    if (engine.dialect.server_version_info or ()) < _MIN_SERVER_VERSION:
        raise RfdbError("rfdb needs PostgreSQL 15 or later; upgrade the server.")
    with engine.begin() as connection:
        connection.execute(sa.text("SELECT pg_advisory_xact_lock(hashtext('rfdb upgrade'))"))
        if is_migrated:
            apply_schemas(connection, changed_schemas(connection))
        else:
            migrate(connection, "head")
            apply_schemas(connection, installed_schemas())


def migrate(connection: sa.Connection, revision: str) -> None:
    from alembic import command

    command.upgrade(alembic_config(connection, None), revision)
