"""The embedded PostgreSQL server: one for each archive, on a private socket, started on demand."""

import fcntl
import hashlib
import os
import secrets
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg import sql

from rfdb.archive.launcher import Launcher, private_folder
from rfdb.errors import DatabaseUnreachableError, RfdbError
from rfdb.redaction import keep_secret

_ROLE = _DATABASE = "rfdb"
_PATIENCE_S = 60.0
_SETTINGS = """
listen_addresses = ''
unix_socket_permissions = 0700
fsync = on
timezone = 'UTC'
work_mem = 64MB
max_wal_size = 2GB
random_page_cost = 1.1
"""


class EmbeddedServer:
    def __init__(self, archive_folder: Path) -> None:
        self._folder = archive_folder / "postgres"
        self._data = self._folder / "data"
        self._pid_file = self._data / "postmaster.pid"
        self._log = self._folder / "server.log"

    def connect(self) -> psycopg.Connection[Any]:
        """A new connection, after creating or starting the server if need be."""
        with self._turn():
            if not self._data.exists():
                self._create()
            deadline = time.monotonic() + _PATIENCE_S
            while True:
                if not self._is_alive():
                    self._start()
                try:
                    return self._connect_or_create_database()
                except (psycopg.OperationalError, OSError, IndexError) as error:
                    # A killed server's helpers take a moment to go, and recovery takes longer.
                    if time.monotonic() > deadline:
                        raise DatabaseUnreachableError(
                            f"The archive's database is running but does not answer ({error}). "
                            "Stop it with `rfdb db stop` on the host that started it."
                        ) from error
                    time.sleep(0.1)

    def connection_settings(self) -> dict[str, str]:
        """How to reach the running server."""
        return {
            "host": self._pid_file.read_text().split("\n")[4],
            "port": "5432",
            "user": _ROLE,
            "password": (self._folder / "password").read_text(),
            "dbname": _DATABASE,
        }

    def stop(self) -> bool:
        """Shut the server down cleanly, and say whether it was running."""
        if not self._data.exists():
            return False
        with self._turn():
            if not self._is_alive():
                return False
            with suppress(FileNotFoundError, ProcessLookupError):
                pid, _, _, _, socket_folder, *_ = self._pid_file.read_text().split("\n")
                # On a shared disk the number may be that of a process on another host.
                if not Path(socket_folder).exists() and not self._is_our_process(int(pid)):
                    raise RfdbError("The database runs on another host; stop it there.")
                os.kill(int(pid), signal.SIGINT)
            deadline = time.monotonic() + _PATIENCE_S
            while self._is_alive():
                if time.monotonic() > deadline:
                    raise RfdbError(f"The database has not stopped; see {self._log}.")
                time.sleep(0.02)
            with suppress(OSError):
                self._socket_folder(self._data.stat().st_uid).rmdir()
            return True

    def _is_our_process(self, pid: int) -> bool:
        try:
            return self._data.samefile(f"/proc/{pid}/cwd")
        except OSError:
            return False

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Only one process at a time creates, starts or stops the server."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        with (self._folder / "start.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _is_alive(self) -> bool:
        """Every server process inherits a lock. Unlike a pid, it cannot be stale or copied."""
        with (self._folder / "alive.lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def _create(self) -> None:
        # Made beside its place and then renamed, so that an interrupted start leaves no half.
        draft = self._folder / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        password_file = self._folder / "password"
        password_file.touch(mode=0o600)
        password_file.write_text(secrets.token_hex(24))
        launcher = Launcher.for_folder(draft)
        handover = self._socket_folder(launcher.owner_uid) / "password"
        shutil.copyfile(password_file, handover)
        os.chown(handover, launcher.owner_uid, -1)
        options = ["--username=postgres", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C"]
        try:
            self._run(launcher, "initdb", [*options, f"--pwfile={handover}"], draft)
        finally:
            handover.unlink()
            handover.parent.rmdir()
        with (draft / "postgresql.conf").open("a") as settings:
            settings.write(_SETTINGS)
        draft.rename(self._data)

    def _socket_folder(self, owner_uid: int) -> Path:
        identity = os.fsencode(self._data) + (self._folder / "password").read_bytes()
        return private_folder(f"rfdb-{hashlib.sha256(identity).hexdigest()[:16]}", owner_uid)

    def _start(self) -> None:
        launcher = Launcher.for_folder(self._data)
        socket_folder = self._socket_folder(launcher.owner_uid)
        # No server process is alive, so these are left over from a crash or a copy.
        for leftover in (self._pid_file, *socket_folder.iterdir()):
            leftover.unlink(missing_ok=True)
        self._data.chmod(0o700)
        with (self._folder / "alive.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            arguments = ["start", "--wait", "--timeout=600", "-o", f"-k '{socket_folder}'"]
            self._run(launcher, "pg_ctl", arguments, self._data, lock.fileno())

    def _run(
        self, launcher: Launcher, program: str, arguments: list[str], data: Path, *inherited: int
    ) -> None:
        with self._log.open("a") as log:
            if launcher.run(program, arguments, data, log, inherited):
                return
        last_lines = "\n".join(self._log.read_text(errors="replace").splitlines()[-6:])
        raise DatabaseUnreachableError(
            f"The archive's database could not start. From {self._log}:\n{last_lines}"
        )

    def connect_as_administrator(self) -> psycopg.Connection[Any]:
        settings: dict[str, Any] = self.connection_settings()
        settings |= {"user": "postgres", "dbname": "postgres"}
        return psycopg.connect(**settings, autocommit=True)

    def _connect_or_create_database(self) -> psycopg.Connection[Any]:
        settings: dict[str, Any] = self.connection_settings()
        keep_secret(settings["password"])
        with suppress(psycopg.OperationalError):
            return psycopg.connect(**settings)
        # rfdb works as an ordinary role, so that no query reaches beyond the database.
        with self.connect_as_administrator() as admin:
            with suppress(psycopg.errors.DuplicateObject):
                create_login(admin, _ROLE, settings["password"], "CREATEDB")
            with suppress(psycopg.errors.DuplicateDatabase):
                admin.execute(f"CREATE DATABASE {_DATABASE} OWNER {_ROLE}")
        return psycopg.connect(**settings)


def create_login(
    admin: psycopg.Connection[Any], role: str, password: str, options: str = ""
) -> None:
    # Only its hash is sent, because the server logs a statement that fails.
    hashed = admin.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256")
    statement = sql.SQL(f"CREATE ROLE {{}} LOGIN {options} PASSWORD {{}}")
    admin.execute(statement.format(sql.Identifier(role), hashed.decode()))
