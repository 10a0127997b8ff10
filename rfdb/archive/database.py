"""Opening an archive."""

import os
import re
from pathlib import Path
from typing import Any, Self

import platformdirs
import psycopg
import sqlalchemy as sa

from rfdb.archive.failures import full_disk
from rfdb.archive.launcher import installed_binaries
from rfdb.archive.server import EmbeddedServer
from rfdb.archive.store import FileStore
from rfdb.archive.upgrade import ensure_current
from rfdb.errors import DatabaseUnreachableError, RfdbError, UsageError
from rfdb.redaction import keep_secret

URL_VARIABLE = "RFDB_DATABASE_URL"


def archive_folder(named: Path | str | None = None) -> Path:
    """The folder that is named, or else RFDB_ARCHIVE, or else the user's data folder."""
    chosen = named or os.environ.get("RFDB_ARCHIVE") or platformdirs.user_data_dir("rfdb")
    return Path(chosen).expanduser().resolve()


class Archive:
    """An archive, created on first use and upgraded to this version's schema.

    Args:
        folder: Holds the ingested files, and the embedded database if that is used. The default
            is the variable RFDB_ARCHIVE, or else the user's data folder.
        database_url: An outside PostgreSQL server. The default is the variable RFDB_DATABASE_URL,
            or else the embedded server.
        upgrade: False opens it without migrating, as for a backup before an upgrade.
    """

    def __init__(
        self,
        folder: Path | str | None = None,
        database_url: str | None = None,
        *,
        upgrade: bool = True,
    ) -> None:
        self.folder = archive_folder(folder)
        try:
            self.store = FileStore(self.folder / "store")
        except OSError as error:
            raise full_disk(error, None) or RfdbError(
                f"Cannot create the archive at {self.folder}: {error.strerror}. "
                "Choose another folder with --archive."
            ) from error
        url = database_url or os.environ.get(URL_VARIABLE)
        self.outside_url = re.sub(r"^postgresql\+\w+:", "postgresql:", url) if url else None
        self.engine = sa.create_engine(
            "postgresql+psycopg://", creator=self._connect, pool_size=2, pool_pre_ping=True
        )
        if upgrade:
            ensure_current(self.engine)

    def connection_settings(self) -> dict[str, Any]:
        """libpq's keywords for this database, with the password."""
        if self.outside_url is None:
            return EmbeddedServer(self.folder).connection_settings()
        try:
            settings = psycopg.conninfo.conninfo_to_dict(self.outside_url)
        except psycopg.Error:
            settings = None
        # libpq's message would repeat the URL, or the part of a password that it took for a host.
        if settings is None or any(
            "@" in str(settings.get(name, ""))[1:] for name in ("host", "port", "dbname")
        ):
            raise UsageError(
                f"{URL_VARIABLE} is not of the form postgresql://user:password@host/database. "
                "In a password, write @ as %40, / as %2F and % as %25."
            )
        keep_secret(settings.get("password") or os.environ.get("PGPASSWORD"))
        return settings

    def client_call(self, program: str) -> tuple[list[str], dict[str, str]]:
        """The command and environment with which one of PostgreSQL's programs connects."""
        self.engine.connect().close()
        settings = self.connection_settings()
        # A command line can be read by every user of the machine; an environment cannot.
        password = {"PGPASSWORD": settings.pop("password")} if "password" in settings else {}
        command = [
            str(installed_binaries() / program),
            "-d",
            psycopg.conninfo.make_conninfo(**settings),
        ]
        return command, os.environ | password

    def _connect(self) -> psycopg.Connection[Any]:
        if self.outside_url is None:
            connection = EmbeddedServer(self.folder).connect()
        else:
            settings: dict[str, Any] = {"connect_timeout": 10, **self.connection_settings()}
            try:
                connection = psycopg.connect(**settings)
            except psycopg.Error as error:
                raise DatabaseUnreachableError(
                    f"Cannot reach the database: {str(error).splitlines()[0]}. Check "
                    f"{URL_VARIABLE} and that the server runs, or unset it for the embedded one."
                ) from None
        # Fingerprints hold times and floats as text, which these settings would change.
        # Compiling a query takes longer than any of ours runs.
        connection.execute(
            "SET timezone = 'UTC'; SET datestyle = 'ISO'; SET extra_float_digits = 1; SET jit = off"
        )
        connection.commit()
        return connection

    def close(self) -> None:
        """Close the connections. An embedded server keeps running."""
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
