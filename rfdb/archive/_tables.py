"""What the database itself says of its tables. Unlike the models, this also covers the tables of
families that are no longer installed."""

from dataclasses import dataclass

import sqlalchemy as sa

from rfdb.archive.rows import Row, fetch_as

_COLUMNS = """
    SELECT t.relname::text AS table, a.attname::text AS name, target.relname::text AS refers_to
    FROM pg_class t
    JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0 AND NOT a.attisdropped
    LEFT JOIN pg_constraint k ON (k.conrelid, k.contype, k.conkey) = (t.oid, 'f', ARRAY[a.attnum])
    LEFT JOIN pg_class target ON target.oid = k.confrelid
    WHERE t.relnamespace = 'core'::regnamespace AND t.relkind = 'r' ORDER BY 1, a.attnum
"""


@dataclass(frozen=True, slots=True)
class Column(Row):
    table: str
    name: str
    refers_to: str | None


def table_columns(connection: sa.Connection) -> dict[str, dict[str, str | None]]:
    """For each table of schema `core`: its columns, each with the table that it refers to."""
    tables: dict[str, dict[str, str | None]] = {}
    for column in fetch_as(Column, connection, _COLUMNS):
        tables.setdefault(column.table, {})[column.name] = column.refers_to
    return tables
