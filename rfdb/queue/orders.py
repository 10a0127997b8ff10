"""Recording and reading standing orders."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from psycopg.types.json import Jsonb

from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.errors import UsageError
from rfdb.parameters import Parameters
from rfdb.queue._unavailable import why_unavailable
from rfdb.queue.kinds import AcrossExperiments, Kind, Scope, load_kind, prerequisites
from rfdb.queue.requests import DEFAULT_LABEL, Request, check_parameters

ALL_STATIONS = ["*"]


@dataclass(frozen=True)
class Order:
    id: int
    experiment_id: int
    experiment: str
    kind_name: str
    label: str
    parameters: Parameters
    station_globs: list[str]
    implicit: bool

    @property
    def kind(self) -> Kind[Any, Any]:
        return load_kind(self.kind_name)

    @property
    def title(self) -> str:
        return self.kind_name + (f" [{self.label}]" if self.label != DEFAULT_LABEL else "")


def read_orders(connection: sa.Connection, where: str = "true", **values: Any) -> list[Order]:
    """Orders `o` that meet a condition, each after those that it may need.

    Orders of a kind that is not available here are left out.
    """
    rows = fetch(
        connection,
        f"""SELECT o.*, x.name FROM core.standing_order o
            JOIN core.experiment x ON x.id = o.experiment_id WHERE {where} ORDER BY o.id""",
        **values,
    )
    orders = [
        Order(
            row.id,
            row.experiment_id,
            row.name,
            row.kind,
            row.label,
            check_parameters(row.kind, row.parameters),
            row.station_globs,
            row.implicit,
        )
        for row in rows
        if not why_unavailable(row.kind)
    ]
    return sorted(orders, key=lambda o: (o.experiment_id, len(prerequisites(o.kind_name))))


def order_ids_of(connection: sa.Connection, experiment: str | None) -> list[int]:
    """The orders of an experiment, or of the whole archive."""
    rows = fetch(
        connection,
        "SELECT id FROM core.standing_order WHERE experiment_id = coalesce(%(id)s, experiment_id)",
        id=None if experiment is None else queries.experiment_id(connection, experiment),
    )
    return [row.id for row in rows]


def find_order(
    connection: sa.Connection, experiment_id: int, kind: str, label: str
) -> Order | None:
    where = "(o.experiment_id, o.kind, o.label) = (%(experiment)s, %(kind)s, %(label)s)"
    orders = read_orders(connection, where, experiment=experiment_id, kind=kind, label=label)
    return orders[0] if orders else None


def upstream_order(connection: sa.Connection, order: Order, kind: str) -> Order | None:
    named = order.kind.upstream_label(order.parameters, kind)
    for label in [named] if named else [order.label, DEFAULT_LABEL]:
        if found := find_order(connection, order.experiment_id, kind, label):
            return found
    return None


def scope_of(connection: sa.Connection, order: Order) -> Scope[Any]:
    return _scope_at(connection, order, None)


def _scope_at(
    connection: sa.Connection, order: Order, station_ids: Sequence[int] | None
) -> Scope[Any]:
    """With only these of its stations, or with all."""
    experiment_ids = [order.experiment_id] + [
        queries.experiment_id(connection, name) for name in _others(order.parameters)
    ]
    needed = order.kind.needed(order.parameters)
    upstream = {
        kind: upstream_order(connection, order, kind) if kind in needed else None
        for kind in order.kind.needs
    }
    return Scope(
        order.id,
        experiment_ids,
        list(
            dict.fromkeys(
                s
                for i in experiment_ids
                for s in queries._station_ids_among(connection, i, order.station_globs, station_ids)
            )
        ),
        order.parameters,
        {kind: found.id if found else None for kind, found in upstream.items()},
        order.station_globs == ALL_STATIONS,
    )


@dataclass(frozen=True)
class Recorded:
    order_ids: list[int]
    """The requested orders and all that they stand on."""
    notes: list[str]


def record_orders(
    connection: sa.Connection,
    experiment: str,
    requests: Sequence[Request],
    label: str = DEFAULT_LABEL,
    stations: Sequence[str] = (),
) -> Recorded:
    """Record orders, with default ones for prerequisites that have none.

    With the same parameters, more stations widen an order. Other parameters replace it.
    """
    if not label.strip() or not label.isprintable():
        raise UsageError("A label needs printable text.")
    experiment_id = queries.experiment_id(connection, experiment)
    queries.check_globs(connection, experiment, stations)
    lock_planning(connection)
    order_ids, notes = [], []
    for request in requests:
        for name in _others(request.parameters):
            queries.experiment_id(connection, name)
        globs = list(stations) or ALL_STATIONS
        if old := find_order(connection, experiment_id, request.kind, label):
            same = old.parameters == request.parameters
            if same and old.kind.is_by_station:
                globs = _union(old.station_globs, globs)
            elif not same or old.station_globs != globs:
                notes.append(
                    f"This replaces the {request.kind} order '{label}' and all its results "
                    f"({_changes(old, request.parameters, globs)}). --label keeps both."
                )
        order = _write(connection, experiment_id, request, label, globs, implicit=False)
        order_ids += _secure_prerequisites(connection, order, notes)
    return Recorded(list(dict.fromkeys(order_ids)), notes)


def _with_new_prerequisites(connection: sa.Connection, orders: list[Order]) -> list[Order]:
    """A later version of a kind may need what its standing orders never asked for. Order that."""
    lacking = [
        order
        for order in orders
        if any(_lacks(connection, order, kind) for kind in order.kind.needed(order.parameters))
    ]
    if not lacking:
        return orders
    lock_planning(connection)
    ids = [i for order in lacking for i in _secure_prerequisites(connection, order, [])]
    return read_orders(connection, "o.id = ANY(%(ids)s)", ids=ids + [order.id for order in orders])


def _lacks(connection: sa.Connection, order: Order, kind: str) -> bool:
    if (upstream := upstream_order(connection, order, kind)) is None:
        return not order.kind._has_imports_for(connection, order.experiment_id, kind)
    if order.kind.upstream_label(order.parameters, kind) is None and _needs_its_own(
        connection, order, kind
    ):
        return True
    globs = upstream.station_globs
    return upstream.implicit and set(_union(globs, order.station_globs)) != set(globs)


def lock_planning(connection: sa.Connection) -> None:
    """Until the transaction ends, nobody else changes orders or queues jobs."""
    fetch(connection, "SELECT pg_advisory_xact_lock(hashtext('rfdb planning'))::text AS locked")


def _secure_prerequisites(connection: sa.Connection, order: Order, notes: list[str]) -> list[int]:
    order_ids = []
    for kind in order.kind.needed(order.parameters):
        upstream = upstream_order(connection, order, kind)
        named = order.kind.upstream_label(order.parameters, kind)
        if upstream is None and named not in (None, DEFAULT_LABEL):
            raise UsageError(
                f"{order.experiment} has no {kind} order labelled '{named}'. "
                f"Make it with `rfdb run {kind} -e {order.experiment} --label {named}`."
            )
        if upstream is None and order.kind._has_imports_for(connection, order.experiment_id, kind):
            continue
        if named is None and _needs_its_own(connection, order, kind):
            request = Request(kind, upstream.parameters if upstream else check_parameters(kind, {}))
            globs = order.station_globs
            upstream = _write(connection, order.experiment_id, request, order.label, globs, True)
        elif upstream is None or upstream.implicit:
            parameters = upstream.parameters if upstream else check_parameters(kind, {})
            if isinstance(parameters, AcrossExperiments):
                others = tuple(sorted({*_others(parameters), *_others(order.parameters)}))
                parameters = parameters.model_copy(update={"other_experiments": others})
            request = Request(kind, parameters)
            globs = _union(upstream.station_globs if upstream else [], order.station_globs)
            label = upstream.label if upstream else DEFAULT_LABEL
            upstream = _write(connection, order.experiment_id, request, label, globs, True)
        notes += _check_experiments(connection, order, upstream)
        order_ids += _secure_prerequisites(connection, upstream, notes)
    return [*order_ids, order.id]


def _needs_its_own(connection: sa.Connection, order: Order, kind: str) -> bool:
    """Whether a labelled order must get a prerequisite of this kind under the same label."""
    if order.label == DEFAULT_LABEL:
        return False
    where = "(o.experiment_id, o.label) = (%(experiment)s, %(label)s)"
    orders = read_orders(connection, where, experiment=order.experiment_id, label=order.label)
    kinds = {own.kind_name for own in orders}
    return kind not in kinds and load_kind(kind)._joins_label(kinds)


def _check_experiments(connection: sa.Connection, order: Order, upstream: Order) -> list[str]:
    """An order that the user made is never widened, so it may lack experiments that are needed."""
    notes, wanted = [], _others(order.parameters)
    for name in sorted({*wanted} - {*_others(upstream.parameters)}):
        other_id = queries.experiment_id(connection, name)
        query = "SELECT 1 AS found FROM core.waveform WHERE experiment_id = %(id)s LIMIT 1"
        if not fetch(connection, query, id=other_id):
            continue
        command = " -e ".join([f"rfdb run {upstream.kind_name}", order.experiment, *wanted])
        command += f" --label {upstream.label}" * (upstream.label != DEFAULT_LABEL)
        lack = f"The {upstream.title} order of {order.experiment} leaves out {name}"
        if find_order(connection, other_id, upstream.kind_name, upstream.label) is None:
            raise UsageError(f"{lack}. First run `{command}`, with its parameters.")
        notes.append(f"{lack}, so nothing spans the two. For that, run `{command}`.")
    return notes


def _others(parameters: Parameters) -> tuple[str, ...]:
    return parameters.other_experiments if isinstance(parameters, AcrossExperiments) else ()


def _union(first: list[str], second: list[str]) -> list[str]:
    return ALL_STATIONS if "*" in first + second else sorted({*first, *second})


def _changes(old: Order, parameters: Parameters, globs: list[str]) -> str:
    before = old.parameters.model_dump(mode="json") | {"stations": old.station_globs}
    after = parameters.model_dump(mode="json") | {"stations": globs}
    return "; ".join(
        f"{name}: {str(before[name])[:40]} → {str(value)[:40]}"
        for name, value in after.items()
        if before[name] != value
    )


def _write(
    connection: sa.Connection,
    experiment_id: int,
    request: Request,
    label: str,
    globs: list[str],
    implicit: bool,
) -> Order:
    (row,) = fetch(
        connection,
        """INSERT INTO core.standing_order
               (experiment_id, kind, label, parameters, station_globs, implicit, time_limit_s)
           VALUES (%(experiment)s, %(kind)s, %(label)s, %(parameters)s, %(globs)s, %(implicit)s,
                   %(limit)s)
           ON CONFLICT (experiment_id, kind, label) DO UPDATE
           SET parameters = excluded.parameters, station_globs = excluded.station_globs,
               implicit = excluded.implicit, time_limit_s = excluded.time_limit_s,
               updated_at = now()
           RETURNING id""",
        experiment=experiment_id,
        kind=request.kind,
        label=label,
        parameters=Jsonb(request.parameters.model_dump(mode="json")),
        globs=globs,
        implicit=implicit,
        limit=request.time_limit_s,
    )
    return read_orders(connection, "o.id = %(id)s", id=row.id)[0]
