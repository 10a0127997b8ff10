"""Enlarging an archive by copying its experiments in SQL.

The copies have stations of their own, and share the earthquakes and the files. They have every
row of the originals, but their traces are empty. PostgreSQL keeps those outside the tables anyway.
"""

from pathlib import Path

import psycopg

from rfdb.archive import Archive

_OWN_IDS = ("experiment", "station", "standing_order", "job", "result")
_TABLES = (
    *_OWN_IDS,
    *("experiment_station", "experiment_event", "experiment_file", "station_epoch"),
    *("channel_epoch", "waveform", "rejection", "receiver_function", "p_motion", "stack"),
    *("crust", "hk_surface", "section", "section_bin"),
)
_COLUMNS = """SELECT column_name, udt_name FROM information_schema.columns
              WHERE (table_schema, table_name) = ('core', %s) ORDER BY ordinal_position"""


def multiply(folder: Path, factor: int) -> None:
    with Archive(folder) as archive:
        settings = archive.connection_settings() | {"user": "postgres"}
    with psycopg.connect(**settings, autocommit=True) as admin:
        # The copies are sound, so their foreign keys need no check.
        admin.execute("SET session_replication_role = replica")
        last_ids = {table: _last_id(admin, table) for table in _OWN_IDS}
        for table in _TABLES:
            types = dict(admin.execute(_COLUMNS, [table]).fetchall())
            if "id" in types:
                last_ids[table] = _last_id(admin, table)
            values = ", ".join(_copy_of(table, *column, last_ids) for column in types.items())
            admin.execute(f"CREATE TEMP TABLE original AS TABLE core.{table}")
            for copy in range(1, factor):
                admin.execute(
                    f"INSERT INTO core.{table} SELECT {values} "
                    f"FROM original, (SELECT {copy}::bigint AS copy) own"
                )
            admin.execute("DROP TABLE original")
            if "id" in types:
                sequence = f"pg_get_serial_sequence('core.{table}', 'id')"
                admin.execute(f"SELECT setval({sequence}, max(id)) FROM core.{table}")
        admin.execute("VACUUM ANALYZE")
        admin.execute("CHECKPOINT")


def _last_id(admin: psycopg.Connection, table: str) -> int:
    return admin.execute(f"SELECT coalesce(max(id), 0) FROM core.{table}").fetchone()[0]


def _copy_of(table: str, column: str, type_name: str, last_ids: dict[str, int]) -> str:
    owner = {"id": table, "order_id": "standing_order"}.get(column, column.removesuffix("_id"))
    if column == "id" or (column.endswith("_id") and owner in _OWN_IDS):
        return f"{column} + copy * {last_ids[owner]}"
    if column in ("name", "network"):
        return f"{column} || '-' || copy"
    return "'{}'" if type_name == "_float4" and table != "channel_epoch" else column
