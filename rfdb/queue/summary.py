"""What an order has produced and where its data fell out; what an experiment holds and lacks."""

from dataclasses import dataclass

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive._missing import missing_pieces as missing_pieces
from rfdb.archive._tables import table_columns
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import Row, fetch_as
from rfdb.output import counted
from rfdb.queue.orders import Order

_RESULTS_BY_STEP = """
    SELECT j.step, j.parameter, count(*) AS n, min(j.reason) AS example,
           count(*) FILTER (WHERE {has_warning}) AS n_warned
    FROM core.result r LEFT JOIN core.rejection j ON j.result_id = r.id
    WHERE r.order_id = %(order)s AND r.superseded_at IS NULL
      AND CASE WHEN r.part = '' THEN %(whole)s ELSE %(parts)s END
    GROUP BY 1, 2 ORDER BY n DESC, 1
"""


@dataclass(frozen=True, slots=True)
class _AtStep(Row):
    """The results that one step rejected, or those that passed if `step` is None."""

    step: str | None
    parameter: str | None
    n: int
    example: str | None
    n_warned: int


@dataclass(frozen=True)
class Summary:
    n_units: int
    n_passed: int
    losses: list[_AtStep]
    """For each step at which units were rejected: step, parameter, n, and an example reason."""
    n_warned: int
    remarks: list[str]


def summarise(connection: sa.Connection, order: Order) -> Summary:
    rows = fetch_as(
        _AtStep,
        connection,
        _RESULTS_BY_STEP.format(has_warning=_has_warning_sql(connection, order)),
        order=order.id,
        whole=order.kind.counts_part(""),
        parts=order.kind.counts_part("any"),
    )
    passed = [row for row in rows if row.step is None]
    return Summary(
        sum(row.n for row in rows),
        sum(row.n for row in passed),
        [row for row in rows if row.step is not None],
        sum(row.n_warned for row in passed),
        order.kind.remarks(connection, order.id),
    )


def _has_warning_sql(connection: sa.Connection, order: Order) -> str:
    """A condition on a result `r`."""
    if method := _families.methods().get(order.kind_name):
        tables = method.warning_tables
    else:
        # A kind without a declaration may write to any family's tables.
        columns = table_columns(connection)
        tables = [name for name, own in columns.items() if {"result_id", "warning"} <= own.keys()]
    warned = "EXISTS (SELECT FROM core.{} WHERE result_id = r.id AND warning IS NOT NULL)"
    return " OR ".join(map(warned.format, tables)) or "false"


def holdings(connection: sa.Connection, experiment_id: int) -> str:
    """What has been ingested, in words."""
    imported = "WHERE experiment_id = %(id)s AND file_id IS NOT NULL"
    (counts,) = fetch(
        connection,
        f"""SELECT n_stations, n_events, n_waveforms, n_imported_rfs,
                   (SELECT count(*) FROM core.path_velocity {imported})
                   + (SELECT count(*) FROM core.station_velocity {imported}) AS n_velocities,
                   (SELECT count(*) FROM core.travel_time {imported}) AS n_times,
                   (SELECT count(*) FROM core.imported_correlation {imported}) AS n_correlations
            FROM public.experiments v JOIN core.experiment x ON x.name = v.experiment
            WHERE x.id = %(id)s""",
        id=experiment_id,
    )
    nouns = ["station", "event", "waveform"]
    imports = ("receiver function", "dispersion value", "travel time", "correlation")
    nouns += [f"imported {noun}" for noun in imports]
    words = [counted(n, noun) for n, noun in zip(counts, nouns, strict=True) if n]
    return ", ".join(words) or "nothing"
