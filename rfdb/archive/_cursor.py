"""Running a query with PostgreSQL's real[] read and written as NumPy arrays."""

import struct
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
import psycopg
import sqlalchemy as sa
from psycopg.abc import Buffer
from psycopg.adapt import Dumper, Loader
from psycopg.pq import Format
from psycopg.rows import RowFactory

from rfdb.numerics import Floats

_REAL = psycopg.postgres.types["float4"]
# PostgreSQL's binary form of an array: this header, then each value after its length.
_ARRAY_HEADER = struct.Struct(">iiiii")
_ELEMENT = np.dtype([("length", ">i4"), ("value", ">f4")])

_Row = TypeVar("_Row")


class RealArrayDumper(Dumper):
    format = Format.BINARY
    oid = _REAL.array_oid

    def dump(self, obj: Floats) -> bytes:
        elements = np.empty(len(obj), _ELEMENT)
        elements["length"], elements["value"] = 4, obj
        return _ARRAY_HEADER.pack(1, 0, _REAL.oid, len(obj), 1) + elements.tobytes()


class _RealArrayLoader(Loader):
    format = Format.BINARY

    def load(self, data: Buffer) -> Floats:
        elements = np.frombuffer(data, _ELEMENT, offset=min(_ARRAY_HEADER.size, len(data)))
        return elements["value"].astype(np.float32)


def psycopg_connection(connection: sa.Connection) -> psycopg.Connection[Any]:
    if not connection.in_transaction():
        connection.begin()
    return cast(psycopg.Connection[Any], connection.connection.driver_connection)


def executed(
    connection: sa.Connection, query: str, values: Mapping[str, Any], row_factory: RowFactory[_Row]
) -> list[_Row]:
    with psycopg_connection(connection).cursor(binary=True, row_factory=row_factory) as cursor:
        cursor.adapters.register_loader(_REAL.array_oid, _RealArrayLoader)
        # Unprepared, so that each run is planned for its own values and table sizes.
        cursor.execute(query, values or None, prepare=False)
        return cursor.fetchall() if cursor.description else []
