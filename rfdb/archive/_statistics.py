"""Tables grow faster than autovacuum notices, and stale statistics give slow plans."""

import sqlalchemy as sa

from rfdb.archive.bulk import fetch

# The columns that plans depend on, where a table has others that are slow to sample.
_COLUMNS = {
    "job": "",
    "job_dependency": "",
    "result": "",
    "receiver_function": "(experiment_id, station_id, result_id, event_id)",
}
_GROWN = """
    SELECT relname FROM pg_class
    WHERE relnamespace = 'core'::regnamespace AND relname = ANY(%(names)s)
      AND pg_relation_size(oid) / current_setting('block_size')::int > 2 * relpages + 10"""


def analyse_grown_tables(connection: sa.Connection) -> None:
    """Of the queue's and the results' tables, those that have doubled since their statistics."""
    for (name,) in fetch(connection, _GROWN, names=list(_COLUMNS)):
        fetch(connection, f"ANALYZE (SKIP_LOCKED) core.{name} {_COLUMNS[name]}")
