"""Telling a failure of the surroundings from a fault of ours."""

import errno
import shutil
from contextlib import suppress
from pathlib import Path

from rfdb.errors import DatabaseUnreachableError, DiskFullError, RfdbError
from rfdb.redaction import redacted

# PostgreSQL needs this much for a segment of its log, and stops without it.
_LEAST_FREE_BYTES = 17 * 2**20


def _cause(error: BaseException) -> BaseException:
    return getattr(error, "orig", None) or error


def _is_from_database(error: BaseException) -> bool:
    return type(_cause(error)).__module__.startswith("psycopg")


def is_lost_connection(error: BaseException) -> bool:
    cause = _cause(error)
    state = getattr(cause, "sqlstate", None) or "08"
    return isinstance(error, DatabaseUnreachableError) or (
        _is_from_database(error)
        and type(cause).__name__ not in ("ProgrammingError", "DataError")
        and state.startswith(("08", "57P"))
    )


def full_disk(error: BaseException, archive_folder: Path | None) -> DiskFullError | None:
    """A full disk also shows as a database that stops, or will not start."""
    cause, where = _cause(error), ""
    if isinstance(cause, DiskFullError):
        return cause
    is_full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    if getattr(cause, "sqlstate", None) == "53100":
        is_full, where = True, " of the database"
    if archive_folder and (is_full or is_lost_connection(error)):
        with suppress(OSError):
            if shutil.disk_usage(archive_folder).free < _LEAST_FREE_BYTES:
                is_full, where = True, f" of {archive_folder}"
    step = "Free some space and run the command again; nothing is lost."
    return DiskFullError(f"The disk{where} is full. {step}") if is_full else None


def hides_an_interrupt(error: BaseException | None) -> bool:
    """After Ctrl-C in mid-query, the rollback fails, and its error is the one that is seen."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def explain(error: BaseException, archive_folder: Path | None = None) -> str | None:
    """A message with the next step, or None for a fault of ours."""
    cause = full_disk(error, archive_folder) or _cause(error)
    if isinstance(cause, RfdbError):
        return redacted(str(cause))
    if _is_from_database(cause):
        step = "Run the command again; finished work is kept."
        if getattr(cause, "sqlstate", None) in ("42501", "25006"):
            step = "Connect as the role that owns the database."
        return redacted(f"The database reported: {str(cause).partition(chr(10))[0]}. {step}")
    if isinstance(cause, OSError):
        problem = f"{cause.filename or 'A file'}: {cause.strerror or cause}"
        return f"{problem}. Check the path, and its permissions."
    return None
