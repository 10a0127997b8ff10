"""Roles that can read an archive and change nothing."""

import re
import secrets
from contextlib import nullcontext

import psycopg
from psycopg import sql

from rfdb.archive import Archive
from rfdb.archive.bulk import driver, fetch
from rfdb.archive.server import EmbeddedServer, create_login
from rfdb.errors import RfdbError, UsageError


def admit_reader(archive: Archive, role: str) -> str | None:
    """Let a role read all tables and views, now and later. Returns its password if it is new."""
    if not re.fullmatch(r"(?!pg_)[A-Za-z_][\w.-]{0,62}", role, re.ASCII) or role == "public":
        raise UsageError("A role's name is a word of up to 63 letters, digits and underscores.")
    name, password = sql.Identifier(role), None
    with archive.engine.begin() as connection:
        query = """SELECT pg_has_role(oid, current_user, 'MEMBER') AS can_write FROM pg_roles
                   WHERE rolname = %(role)s"""
        existing = fetch(connection, query, role=role)
        if existing and existing[0].can_write:
            raise UsageError(f"{role} can change the archive already. Name another role.")
        own = driver(connection)
        if not existing:
            password = secrets.token_hex(16)
            embedded = None if archive.outside_url else EmbeddedServer(archive.folder)
            try:
                with embedded.connect_as_administrator() if embedded else nullcontext(own) as admin:
                    create_login(admin, role, password)
            except psycopg.errors.InsufficientPrivilege:
                raise RfdbError(
                    f"There is no role {role}, and rfdb may not create one. Have the server's "
                    f"administrator run `createuser --pwprompt {role}`, then run this again."
                ) from None
        for statement in (
            "GRANT USAGE ON SCHEMA core TO {}",
            "GRANT SELECT ON ALL TABLES IN SCHEMA core, public TO {}",
            "ALTER DEFAULT PRIVILEGES IN SCHEMA core, public GRANT SELECT ON TABLES TO {}",
        ):
            own.execute(sql.SQL(statement).format(name))
    return password
