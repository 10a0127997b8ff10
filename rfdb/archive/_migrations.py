"""Running Alembic, on rfdb's own migrations or on those of an outside family."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa

from rfdb import _families
from rfdb.errors import RfdbError
from rfdb.plugin import Family

if TYPE_CHECKING:
    from alembic.config import Config

VERSION_TABLE = "alembic_version"


def versions_folder(family: Family | None) -> Path:
    """None stands for rfdb itself, whose migrations also hold its own families' tables."""
    if family is None:
        return Path(str(files("rfdb.migrations"))) / "versions"
    return _families.folder_of(family) / "migrations"


def revisions_of(family: Family | None) -> list[str]:
    """They are read from the file names, because importing Alembic would slow every command."""
    paths = versions_folder(family).glob("[0-9][0-9][0-9][0-9]*.py")
    return sorted(path.name[:4] for path in paths)


def stored_revision(connection: sa.Connection, family: Family | None) -> str | None:
    table = f"core.{_version_table(family)}"
    if connection.scalar(sa.text("SELECT to_regclass(:table)"), {"table": table}) is None:
        return None
    revision: str | None = connection.scalar(sa.text(f"SELECT * FROM {table}"))
    return revision


def alembic_config(connection: sa.Connection, family: Family | None) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": connection, "version_table": _version_table(family)})
    options = {
        "script_location": files("rfdb.migrations"),
        "version_locations": versions_folder(family),
        "path_separator": "newline",
    }
    for name, value in options.items():
        config.set_main_option(name, str(value).replace("%", "%%"))
    return config


def migrate_family(connection: sa.Connection, family: Family) -> None:
    revisions, stored = revisions_of(family), stored_revision(connection, family)
    if stored is not None and stored not in revisions:
        raise RfdbError(
            f"The archive has schema {stored} of the family {family.name}, which is newer than "
            f"the installed {family.package}. Upgrade or uninstall that package."
        )
    if revisions and stored != revisions[-1]:
        from alembic import command

        command.upgrade(alembic_config(connection, family), "head")


def _version_table(family: Family | None) -> str:
    return VERSION_TABLE if family is None else f"{VERSION_TABLE}_{family.name}"
