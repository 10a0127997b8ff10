"""Look-ups that commands share, and the user's own read-only SQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg import sql

from rfdb.archive.bulk import driver, fetch
from rfdb.errors import RfdbError, UsageError, unknown_name

_KIND_VIEWS = {
    "prf": "receiver_functions",
    "orient": "orientations",
    "stack": "stacks",
    "hk": "crust",
    "ccp": "sections",
    "invert-vs": "inversions",
    "harmonics": "harmonics",
    "invert-aniso": "layers",
    "residuals": "residuals",
    "tomography": "tomographies",
    "tomography-checkerboard": "tomography_checkerboards",
    "tomography-tradeoff": "tomography_tradeoffs",
    "dispersion": "dispersion",
    "phase-map": "phase_maps",
    "checkerboard": "checkerboards",
    "srf": "receiver_functions",
    "mlk": "crust",
    "migrate": "sections",
    "invert-joint": "inversions",
}
# What tells apart the kinds that share a view.
KIND_FILTERS = {
    "prf": ("phase", "P"),
    "srf": ("phase", "S"),
    **{kind: ("method", kind) for kind in ("hk", "mlk")},
    **{kind: ("kind", kind) for kind in ("ccp", "migrate")},
    **{kind: ("kind", kind) for kind in ("invert-vs", "invert-joint", "invert-aniso")},
}
_SORT_COLUMNS = """
    experiment review_id schedule label subject request station1 station2 path_key period_s
    tomography_id varied damping smoothing origin_time network station location channel first_onset
    start_time rank event_id gauss_a component term back_azimuth_deg distance_km depth_km layer
    top_km seed iteration slowness_s_km job_id latitude longitude
""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: Iterator[tuple[Any, ...]]


@dataclass(frozen=True)
class Selection:
    """Which rows of a view. A field that is None or empty selects all."""

    experiment: str | None = None
    label: str | None = None
    stations: Sequence[str] = ()
    equal: Sequence[tuple[str, str]] = ()
    """Columns and the values that they must have."""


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
    rows = fetch(
        connection,
        """SELECT s.id, s.network, s.code FROM core.station s
           JOIN core.experiment_station m ON m.station_id = s.id AND m.experiment_id = %(id)s
           ORDER BY s.network, s.code, s.id""",
        id=experiment,
    )
    return [row.id for row in rows if matches_station(row.network, row.code, globs)]


def station_codes(connection: sa.Connection, ids: Sequence[int | None]) -> list[str]:
    query = "SELECT DISTINCT code FROM core.station WHERE id = ANY(%(ids)s::bigint[]) ORDER BY 1"
    return [row.code for row in fetch(connection, query, ids=list(ids))]


def check_globs(connection: sa.Connection, experiment: str, globs: Sequence[str]) -> None:
    for glob in globs:
        if not station_ids(connection, experiment_id(connection, experiment), [glob]):
            raise UsageError(
                f"No station of {experiment} matches '{glob}'. "
                f"See `rfdb list stations -e {experiment}`."
            )


def view_columns(connection: sa.Connection) -> dict[str, list[str]]:
    query = """SELECT table_name::text, array_agg(column_name::text ORDER BY ordinal_position)
               AS names FROM information_schema.columns WHERE table_schema = 'public'
               GROUP BY 1 ORDER BY 1"""
    return dict(fetch(connection, query))


def kind_behind(view: str) -> str | None:
    if view in ("profiles", "layers", "fits", "ensembles"):
        return "invert-vs"
    if view in ("anisotropy", "fast_axes", "aniso_fits"):
        return "invert-aniso"
    if view == "phase_map_fits":
        return "phase-map"
    if view in ("tomography_nodes", "tomography_fits", "station_terms", "relocations"):
        return "tomography"
    return next((kind for kind, own in _KIND_VIEWS.items() if own == view), None)


def view_named(connection: sa.Connection, what: str) -> tuple[str, list[str]]:
    """The view that a view's or a kind's name stands for, and its columns."""
    views = view_columns(connection)
    view = _KIND_VIEWS.get(what, what.replace("-", "_"))
    if view not in views:
        raise unknown_name("view or kind", what, [*views, *_KIND_VIEWS])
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

    equal = [*selection.equal, *([KIND_FILTERS[what]] if what in KIND_FILTERS else [])]
    conditions = [sql.SQL("{} = {}").format(column(name), value) for name, value in equal]
    if selection.experiment is not None:
        experiment_id(connection, selection.experiment)
        test = "{} = ANY(experiments)" if view == "events" else "experiment = {}"
        conditions.append(sql.SQL(test).format(selection.experiment))
    if selection.label is not None:
        imports = sql.SQL(
            "job_id IS NULL"
            if view in ("receiver_functions", "dispersion", "station_dispersion", "residuals")
            else "false"
        )
        labelled = sql.SQL("({} = {} OR {})").format(column("label"), selection.label, imports)
        conditions.append(labelled)
    if selection.stations:
        # Waveforms may come before their station does.
        source = "waveforms" if view == "waveforms" else "stations"
        codes = fetch(connection, f"SELECT DISTINCT network, station FROM public.{source}")
        chosen = [".".join(c) for c in codes if matches_station(c[0], c[1], selection.stations)]
        if "station1" in columns:
            names = [code for network, code in codes if f"{network}.{code}" in chosen]
            # The ends of an imported path are in no catalogue of stations.
            ends = f"SELECT DISTINCT unnest(ARRAY[station1, station2]) FROM public.{view}"
            names += [
                code
                for (code,) in fetch(connection, ends)
                if code and matches_station("", code, selection.stations)
            ]
            conditions.append(sql.SQL("ARRAY[station1, station2] && {}::text[]").format(names))
        elif view in ("residuals", "picks", "station_terms"):
            # Imported times may name stations that are in no catalogue.
            named = fetch(connection, f"SELECT DISTINCT network, station FROM public.{view}")
            chosen = [
                f"{network or ''}.{code}"
                for network, code in named
                if code and matches_station(network or "", code, selection.stations)
            ]
            test = "coalesce(network, '') || '.' || station = ANY({}::text[])"
            conditions.append(sql.SQL(test).format(chosen))
        else:
            test = "network || '.' || {} = ANY({}::text[])"
            conditions.append(sql.SQL(test).format(column("station"), chosen))
    keys = ["job_id"] if view == "jobs" else [name for name in _SORT_COLUMNS if name in columns]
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
        hint = error.diag.message_hint or (
            "Only a single query that reads is allowed; `rfdb list` names the views."
        )
        raise RfdbError(f"The query failed: {error.diag.message_primary}. {hint}") from None
    finally:
        connection.rollback()
