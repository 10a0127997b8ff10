"""Alembic's entry point. rfdb opens the connection and owns the transaction."""

from alembic import context

from rfdb.archive.schema import Base

connection = context.config.attributes["connection"]
connection.exec_driver_sql("CREATE SCHEMA IF NOT EXISTS core")
context.configure(
    connection=connection,
    target_metadata=Base.metadata,
    version_table_schema="core",
    include_schemas=True,
    include_name=lambda name, type_, _: type_ != "schema" or name == "core",
)
with context.begin_transaction():
    context.run_migrations()
