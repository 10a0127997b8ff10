"""Fast ways in and out of the database: COPY, and traces as NumPy arrays."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import psycopg
import sqlalchemy as sa
from psycopg import sql
from psycopg.rows import namedtuple_row

from rfdb.archive._cursor import RealArrayDumper, executed, psycopg_connection

if TYPE_CHECKING:
    from rfdb.archive.schema import Base

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def driver(connection: sa.Connection) -> psycopg.Connection[Any]:
    """The psycopg connection, inside SQLAlchemy's transaction."""
    return psycopg_connection(connection)


def fetch(connection: sa.Connection, query: str, **values: Any) -> list[Any]:
    """Named tuples in which each real[] is an array. Parameters are written %(name)s.

    Use `rows.fetch_as` for rows that leave the function which reads them.
    """
    return executed(connection, query, values, namedtuple_row)


def copy_rows(
    connection: sa.Connection, model: "type[Base]", rows: Sequence[Mapping[str, Any]]
) -> None:
    """Insert rows that all have the same keys."""
    if not rows:
        return
    table, names = cast(sa.Table, model.__table__), list(rows[0])
    types = [table.c[name].type.compile(connection.dialect).lower() for name in names]
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT BINARY)").format(
        sql.Identifier(table.schema or "public", table.name),
        sql.SQL(", ").join(map(sql.Identifier, names)),
    )
    with driver(connection).cursor() as cursor:
        cursor.adapters.register_dumper(None, RealArrayDumper)
        with cursor.copy(statement) as copy:
            copy.set_types(types)
            for row in rows:
                copy.write_row([row[name] for name in names])


def rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Rows from columns of numbers, with NULL for NaN."""
    lists = (np.asarray(values).tolist() for values in columns.values())
    return [
        {
            name: None if math.isnan(value) else value
            for name, value in zip(columns, row, strict=True)
        }
        for row in zip(*lists, strict=True)
    ]


def reserve_ids(connection: sa.Connection, model: "type[Base]", count: int) -> list[int]:
    """Ids for rows that go in by COPY and that other rows refer to."""
    rows = fetch(
        connection,
        """SELECT nextval((SELECT pg_get_serial_sequence(%(table)s, 'id')::regclass)) AS id
           FROM generate_series(1, %(count)s::int)""",
        table=cast(sa.Table, model.__table__).fullname,
        count=count,
    )
    return [row.id for row in rows]


def to_datetime(time_s: float | None) -> datetime | None:
    """None for an unknown or infinite time."""
    if time_s is None or math.isinf(time_s):
        return None
    return _EPOCH + timedelta(seconds=time_s)


def to_seconds(time: datetime | None) -> float | None:
    return None if time is None else time.timestamp()


def span_s(start: datetime | None, end: datetime | None) -> tuple[float, float]:
    """An epoch in seconds, with its open ends infinite."""
    return start.timestamp() if start else -math.inf, end.timestamp() if end else math.inf
