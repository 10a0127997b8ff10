"""Look-ups that commands share, and the user's own read-only SQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg import sql

from rfdb import _families
from rfdb.archive.bulk import driver, fetch
from rfdb.archive.kind_views import view_of
from rfdb.errors import RfdbError, UsageError, unknown_name

_READ_ONLY_HINT = "Only a single query that reads is allowed."
# By the class of an error's SQLSTATE.
_HINTS = {
    "22": "Check the values that it holds.",
    "42": "Give one SELECT; `rfdb list` names the views, and `rfdb list VIEW` their columns.",
}


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: Iterator[tuple[Any, ...]]


@dataclass(frozen=True)
class Selection:
    """A choice of a view's rows. A field that is None or empty selects all.

    Attributes:
        experiment: The experiment's name.
        label: The label of the order.
        stations: Patterns such as "QB0*", matched against STA, or NET.STA if they hold a dot.
        equal: Columns, each with the value that it must have, as text.
    """

    experiment: str | None = None
    label: str | None = None
    stations: Sequence[str] = ()
    equal: Sequence[tuple[str, str]] = ()


def experiment_id(connection: sa.Connection, name: str) -> int:
    ids: dict[str, int] = dict(fetch(connection, "SELECT name, id FROM core.experiment ORDER BY 1"))
    if not ids:
        raise UsageError(f"The archive is empty. Start with `rfdb ingest PATH -e {name}`.")
    if name not in ids:
        raise unknown_name("experiment", name, list(ids))
    return ids[name]


def matches_station(network: str, code: str, globs: Sequence[str]) -> bool:
    """A glob with a dot is matched against NET.STA, and one without against STA."""
    return any(fnmatchcase(f"{network}.{code}" if "." in g else code, g) for g in globs)


def station_ids(connection: sa.Connection, experiment: int, globs: Sequence[str]) -> list[int]:
    return _station_ids_among(connection, experiment, globs, None)


def _station_ids_among(
    connection: sa.Connection, experiment: int, globs: Sequence[str], ids: Sequence[int] | None
) -> list[int]:
    rows = fetch(
        connection,
        """SELECT s.id, s.network, s.code FROM core.station s
           JOIN core.experiment_station m ON m.station_id = s.id AND m.experiment_id = %(id)s
           WHERE %(ids)s::bigint[] IS NULL OR s.id = ANY(%(ids)s)
           ORDER BY s.network, s.code, s.id""",
        id=experiment,
        ids=None if ids is None else list(ids),
    )
    return [row.id for row in rows if "*" in globs or matches_station(row.network, row.code, globs)]


def station_codes(connection: sa.Connection, ids: Sequence[int | None]) -> list[str]:
    query = "SELECT DISTINCT code FROM core.station WHERE id = ANY(%(ids)s::bigint[]) ORDER BY 1"
    return [row.code for row in fetch(connection, query, ids=list(ids))]


def check_globs(connection: sa.Connection, experiment: str, globs: Sequence[str]) -> None:
    for glob in globs:
        if not station_ids(connection, experiment_id(connection, experiment), [glob]):
            step = f"See `rfdb list stations -e {experiment}`."
            if "," in glob:
                step = "Give --station once for each, or a pattern such as 'QB0*'."
            raise UsageError(f"No station of {experiment} matches '{glob}'. {step}")


def view_columns(connection: sa.Connection) -> dict[str, list[str]]:
    query = """SELECT table_name::text, array_agg(column_name::text ORDER BY ordinal_position)
               AS names FROM information_schema.columns WHERE table_schema = 'public'
               GROUP BY 1 ORDER BY 1"""
    return dict(fetch(connection, query))


def view_named(connection: sa.Connection, what: str) -> tuple[str, list[str]]:
    """The view that a view's or a kind's name stands for, and its columns."""
    views = view_columns(connection)
    if (view := view_of(what)) not in views:
        raise unknown_name("view or kind", what, [*views, *_families.methods()])
    return view, views[view]


def select_from_view(
    connection: sa.Connection, what: str, selection: Selection, hidden: Sequence[str] = ()
) -> str:
    """The text of a query for a view's selected rows, in a fixed order."""
    view, columns = view_named(connection, what)

    def column(name: str) -> sql.Identifier:
        if name not in columns:
            raise unknown_name(f"column of {view}", name, columns)
        return sql.Identifier(name)

    declared, equal = _families.view_named(view), list(selection.equal)
    if of_kind := _families.kind_filter(what):
        equal.append(of_kind)
    conditions = [sql.SQL("{} = {}").format(column(name), value) for name, value in equal]
    if selection.experiment is not None:
        experiment_id(connection, selection.experiment)
        if view != "events" and "experiment" not in columns:
            raise UsageError(f"The rows of {view} belong to no experiment; leave out -e.")
        test = "{} = ANY(experiments)" if view == "events" else "experiment = {}"
        conditions.append(sql.SQL(test).format(selection.experiment))
    if selection.label is not None:
        if "label" not in columns:
            raise UsageError(f"The rows of {view} have no label; leave out --label.")
        test = "(label = {} OR job_id IS NULL)" if declared.has_imports else "label = {}"
        conditions.append(sql.SQL(test).format(selection.label))
    if selection.stations:
        conditions.append(_at_stations(connection, view, columns, selection.stations))
    order = ["experiment", "label", *declared.order.split(), "job_id", "latitude", "longitude"]
    keys = ["job_id"] if view == "jobs" else [name for name in order if name in columns]
    return (
        sql.SQL("SELECT {} FROM {} WHERE {} ORDER BY {}")
        .format(
            sql.SQL(", ").join(sql.Identifier(name) for name in columns if name not in hidden),
            sql.Identifier("public", view),
            sql.SQL(" AND ").join([sql.SQL("true"), *conditions]),
            sql.SQL(", ").join([*map(sql.Identifier, keys), sql.SQL("1")]),
        )
        .as_string(driver(connection))
    )


def _at_stations(
    connection: sa.Connection, view: str, columns: list[str], globs: Sequence[str]
) -> sql.Composed:
    def matching(query: str) -> list[tuple[str, str]]:
        rows = [(network or "", code) for network, code in fetch(connection, query) if code]
        return [codes for codes in rows if matches_station(*codes, globs)]

    if "station1" in columns:
        # The ends of an imported path are in no catalogue of stations.
        ends = matching(
            f"""SELECT network, station FROM public.stations
                UNION SELECT '', unnest(ARRAY[station1, station2]) FROM public.{view}"""
        )
        return sql.SQL("ARRAY[station1, station2] && {}::text[]").format([e[1] for e in ends])
    if "station" not in columns:
        raise UsageError(f"The rows of {view} belong to no one station; leave out --station.")
    source = view if _families.view_named(view).has_unlisted_stations else "stations"
    chosen = matching(f"SELECT DISTINCT network, station FROM public.{source}")
    test = "coalesce(network, '') || '.' || station = ANY({}::text[])"
    return sql.SQL(test).format([".".join(codes) for codes in chosen])


@contextmanager
def read_only(connection: sa.Connection, query: str) -> Iterator[Table]:
    """Stream the rows of one statement that can change nothing."""
    if not query.strip(" \t\n;"):
        raise UsageError("The query is empty. Try `rfdb sql 'SELECT * FROM stations'`.")
    connection.rollback()
    database = driver(connection)
    # After a first query the transaction can no longer be made writable.
    database.execute("SET TRANSACTION READ ONLY; SELECT 1")
    # Every row is fetched, so a plan that only starts quickly is the wrong one.
    database.execute("SET LOCAL cursor_tuple_fraction = 1")
    try:
        # A cursor takes a single query, so none can end the transaction and go on outside it.
        if query.lstrip()[:7].lower().startswith(("explain", "show")):
            plan = database.execute(query, prepare=True)
            yield Table([c.name for c in plan.description or []], iter(plan.fetchall()))
        else:
            with database.cursor("rfdb_sql") as cursor:
                cursor.itersize = 2000
                cursor.execute(query)
                yield Table([c.name for c in cursor.description or []], iter(cursor))
    except psycopg.Error as error:
        if error.sqlstate is None or error.sqlstate[:2] in ("08", "53", "57", "58"):
            raise
        hint = error.diag.message_hint or _HINTS.get(error.sqlstate[:2], _READ_ONLY_HINT)
        raise RfdbError(f"The query failed: {error.diag.message_primary}. {hint}") from None
    finally:
        connection.rollback()
