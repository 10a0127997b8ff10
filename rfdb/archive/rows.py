"""Rows as typed, frozen dataclasses, so that a type checker sees a wrong column."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, TypeVar

import psycopg
import sqlalchemy as sa

from rfdb.archive._cursor import executed


@dataclass(frozen=True, slots=True)
class Row:
    """The base of row types. A subclass is a frozen dataclass with one field for each column.

    Set `relation` to the name of the view that it is read from, or to `core.TABLE`. A subclass
    may leave out columns that it does not need. A column of type `real[]` becomes a NumPy array.

    A row can also be unpacked and indexed, like the named tuples of `rfdb.archive.bulk.fetch`.
    """

    relation: ClassVar[str] = ""

    @property
    def _fields(self) -> tuple[str, ...]:
        return tuple(field.name for field in fields(self))

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def _replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._asdict().values())

    def __len__(self) -> int:
        return len(fields(self))

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]


_Row = TypeVar("_Row", bound=Row)


def fetch_as(
    row_type: type[_Row], connection: sa.Connection, query: str, /, **values: Any
) -> list[_Row]:
    """Run a query, and return its rows as instances of a row type.

    Args:
        row_type: A subclass of `Row`. Its fields are filled from the columns of the same names,
            and other columns are ignored.
        connection: A connection to the archive.
        query: SQL, in which parameters are written `%(name)s`.
        **values: The parameters.
    """
    names = [field.name for field in fields(row_type)]

    def row_factory(cursor: psycopg.Cursor[Any]) -> Callable[[Sequence[Any]], _Row]:
        columns = [column.name for column in cursor.description or ()]
        if missing := [name for name in names if name not in columns]:
            raise TypeError(f"The query for {row_type.__name__} has no column {missing[0]}.")
        places = [columns.index(name) for name in names]
        return lambda row: row_type(*[row[place] for place in places])

    return executed(connection, query, values, row_factory)
