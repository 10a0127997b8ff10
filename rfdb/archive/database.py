"""Opening an archive."""

import os
import re
from pathlib import Path
from typing import Any, Self

import psycopg
import sqlalchemy as sa

from rfdb._archive_folder import archive_folder as archive_folder
from rfdb.archive._clients import client_program
from rfdb.archive._cursor import psycopg_connection
from rfdb.archive.failures import full_disk
from rfdb.archive.server import EmbeddedServer
from rfdb.archive.store import FileStore
from rfdb.archive.upgrade import ensure_current
from rfdb.errors import DatabaseUnreachableError, RfdbError, UsageError
from rfdb.redaction import keep_secret

URL_VARIABLE = "RFDB_DATABASE_URL"
_WHEN_UNREACHABLE = (
    f"Check {URL_VARIABLE} and that the server runs, or unset it for the embedded one"
)
_WHEN_FULL = "Use fewer workers, or have the server's or the role's limit raised"
# Without the probes, a server that vanishes from the network would be waited for for hours.
_OUTSIDE_DEFAULTS = {
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 6,
}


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
            "postgresql+psycopg://", creator=self._connect, pool_size=3, pool_pre_ping=True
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
        with self.engine.connect() as connection:
            own = psycopg_connection(connection).pgconn
            server_major, has_tls = own.server_version // 10_000, own.ssl_in_use
        settings = self.connection_settings()
        # A command line can be read by every user of the machine; an environment cannot.
        password = {"PGPASSWORD": settings.pop("password")} if "password" in settings else {}
        target, environment = (
            ["-d", psycopg.conninfo.make_conninfo(**settings)],
            os.environ | password,
        )
        path = client_program(program, server_major, has_tls, target, environment)
        return [str(path), *target], environment

    def _connect(self) -> psycopg.Connection[Any]:
        if self.outside_url is None:
            connection = EmbeddedServer(self.folder).connect()
        else:
            settings: dict[str, Any] = _OUTSIDE_DEFAULTS | self.connection_settings()
            try:
                connection = psycopg.connect(**settings)
            except psycopg.Error as error:
                is_full = re.search("too many|connection slots", str(error))
                step = _WHEN_FULL if is_full else _WHEN_UNREACHABLE
                raise DatabaseUnreachableError(
                    f"Cannot reach the database: {str(error).splitlines()[0]}. {step}."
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
