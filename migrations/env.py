"""Alembic's entry point. rfdb opens the connection and owns the transaction."""

from alembic import context

from rfdb.archive._migrations import VERSION_TABLE
from rfdb.archive.schema import Base


def _is_compared(name: str | None, type_: str, parents: object) -> bool:
    if type_ == "schema":
        return name == "core"
    return type_ != "table" or not (name or "").startswith(VERSION_TABLE)


connection = context.config.attributes["connection"]
connection.exec_driver_sql("CREATE SCHEMA IF NOT EXISTS core")
context.configure(
    connection=connection,
    target_metadata=Base.metadata,
    version_table=context.config.attributes.get("version_table", VERSION_TABLE),
    version_table_schema="core",
    include_schemas=True,
    include_name=_is_compared,
)
with context.begin_transaction():
    context.run_migrations()
