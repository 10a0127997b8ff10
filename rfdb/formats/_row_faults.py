"""Bad rows and cells of a table of stations or events."""

from collections.abc import Iterator
from contextlib import contextmanager

from rfdb.errors import BadFileError, UsageError
from rfdb.formats.text import Row

# More bad rows than this share mean a wrong unit or column, which spoils the others unseen.
_MAX_SHARE = 0.2


class RowFaults:
    def __init__(self, n_rows: int) -> None:
        self._n_rows = n_rows
        self._errors: dict[str, Exception] = {}
        self._n_left_out = 0
        self._notes: list[str] = []

    @contextmanager
    def row(self, row: Row) -> Iterator[None]:
        """A fault inside costs the row."""
        try:
            yield
        except (BadFileError, UsageError) as error:
            self._n_left_out += 1
            self._add(row, error, "The row is left out")

    @contextmanager
    def cell(self, row: Row) -> Iterator[None]:
        """A fault inside costs only the value that was being read."""
        try:
            yield
        except (BadFileError, UsageError) as error:
            self._add(row, error, "It is taken as unknown")

    def notes(self) -> list[str]:
        count = [f"left out {self._n_left_out} of {self._n_rows} rows"]
        return (count if self._n_left_out > 1 else []) + self._notes

    def _add(self, row: Row, error: Exception, outcome: str) -> None:
        self._errors.setdefault(row.place, error)
        if len(self._errors) > _MAX_SHARE * self._n_rows:
            raise next(iter(self._errors.values()))
        self._notes.append(f"{str(error).rstrip('.')}. {outcome}".replace("?.", "?"))
