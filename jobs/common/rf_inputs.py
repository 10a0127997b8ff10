"""What the kinds that start from receiver functions share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from rfdb.archive._rows import StoredRf
from rfdb.archive.receiver_functions import USABLE_RFS, of_one_gaussian, trace_of
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.earth.models import reference_profile
from rfdb.errors import Rejected
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Kind, Loaded, Scope, Unit
from rfdb.receiver.moveout import without_moveout
from rfdb.receiver.traces import ReceiverFunction, SReceiverFunction

from ._s_traces import recorded_srf, screened_rows
from ._sensor_faults import station_faults

MoveoutSlowness = Annotated[float, Field(gt=0, lt=0.12)]


@dataclass(frozen=True, slots=True)
class RfRow(StoredRf):
    """A stored receiver function, with its station's codes and its sensor's position.

    It has the columns of the view `receiver_functions`, with `id` for `rf_id` and `code` for
    `station`. `as_recorded` turns it into a trace. `station_warning` names any fault that the
    station's traces show, such as a reversed vertical. Results should pass it on.
    """

    network: str
    code: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    station_warning: str | None


class UsesPrfs(Parameters):
    """The base of the parameters of a kind that starts from P receiver functions."""

    prf_label: str | None = None
    """The prf order to use. Default: the one with this order's label, or else `default`."""


class UsesSrfs(Parameters):
    srf_label: str | None = None
    """The srf order to use. Default: the one with this order's label, or else `default`."""


class ScreensSrfs(UsesSrfs):
    max_rmse_ratio: Annotated[float, Field(ge=1)] | None = 2.0
    """S: leave out traces whose RMSE from the station mean exceeds this multiple of the median."""


class EitherPhase(UsesPrfs, UsesSrfs):
    phase: Literal["P", "S"] | None = None

    @property
    def upstream_kinds(self) -> tuple[str, ...]:
        """S receiver functions are computed only on request, but existing ones may be used."""
        if self.phase is None:
            return ("prf", "srf") if self.srf_label else ("prf",)
        return ("prf",) if self.phase == "P" else ("srf",)


P = TypeVar("P", bound=Parameters)


def order_sql(kind: str) -> str:
    """SQL for the id of the upstream order of this kind.

    If none was requested, it is an existing order with the same label, or else with `default`.
    """
    return f"""coalesce(%({kind.replace("-", "_")}_order_id)s::bigint, (
        SELECT o.id FROM core.standing_order o JOIN core.standing_order own USING (experiment_id)
        WHERE own.id = %(order_id)s AND o.kind = '{kind}' AND o.label IN (own.label, 'default')
        ORDER BY o.label = 'default' LIMIT 1))"""


def usable_sql(components: Sequence[str]) -> str:
    orders = {order_sql("srf") if name == "L" else "%(prf_order_id)s" for name in components}
    return USABLE_RFS.format(
        components=f"ARRAY{list(components)}::text[]", orders=", ".join(sorted(orders)) or "NULL"
    )


def station_inputs_sql(components: Sequence[str]) -> str:
    """SQL for one unit of work per station, with a digest of its usable receiver functions."""
    return f"""
        SELECT wanted.id AS station_id, NULL AS event_id,
               concat_ws('|', count(f.digest), sum(f.digest)) AS inputs
        FROM unnest(%(station_ids)s::bigint[]) AS wanted (id)
        LEFT JOIN ({usable_sql(components)}) f ON f.station_id = wanted.id
        GROUP BY wanted.id
    """


def read_rfs(connection: sa.Connection, scope: Scope[Any], query: str) -> list[RfRow]:
    """The rows of a `usable_sql` with their sensors' positions, sorted by content."""
    rows = fetch_as(
        RfRow,
        connection,
        f"""SELECT f.*, s.network, s.code, coalesce(c.latitude, s.latitude) AS latitude,
                   coalesce(c.longitude, s.longitude) AS longitude, s.elevation_m,
                   NULL AS station_warning
            FROM core.receiver_function f JOIN core.station s ON s.id = f.station_id
            LEFT JOIN LATERAL (
                SELECT latitude, longitude FROM core.channel_epoch
                WHERE station_id = s.id AND location || '.' || channel = f.sensor || 'Z'
                  AND tstzrange(start_time, end_time) @> f.predicted_onset LIMIT 1) c ON true
            WHERE f.id = ANY(ARRAY(SELECT id FROM ({query}) usable))
            ORDER BY s.network, s.code, f.digest""",
        **scope.values,
    )
    faults = defaultdict(list)
    for fault in station_faults(connection, [r.id for r in rows if r.component in ("R", "L")]):
        faults[fault.station_id].append(fault.text)
    return [
        replace(row, station_warning="; ".join(faults[row.station_id]))
        if row.station_id in faults
        else row
        for row in rows
    ]


def as_recorded(row: StoredRf) -> ReceiverFunction:
    """The trace of a stored receiver function, with any moveout correction undone.

    Args:
        row: A computed or imported receiver function.
    """
    # Only the files of rf and GC_SRF say that they have moveout, and both use iasp91 for it.
    return without_moveout(trace_of(row), reference_profile("iasp91"))


def radial_rfs(
    rows: Sequence[RfRow], gaussians: Sequence[float] | None
) -> tuple[dict[float, list[ReceiverFunction]], float | None]:
    """Return the radial traces by Gaussian width, and the mean fit of their deconvolutions."""
    if not (rows := [row for row in rows if row.component == "R"]):
        raise Rejected("no input", "the synthetics are radial, and there are only Q components")
    if not (rows := [row for row in rows if row.gauss_a]):
        raise Rejected("no input", "the Gaussian width is unknown; ingest again with --gauss")
    if gaussians:
        rows = [row for gauss_a in gaussians for row in of_one_gaussian(rows, gauss_a)]
    rfs = defaultdict(list)
    for row in rows:
        assert row.gauss_a
        rfs[row.gauss_a].append(as_recorded(row))
    fits = [row.fit_percent for row in rows if row.fit_percent]
    return rfs, float(np.mean(fits)) if fits else None


def screened_srfs(rows: Sequence[RfRow], parameters: ScreensSrfs) -> list[SReceiverFunction]:
    """One station's traces, as recorded and without the outliers."""
    return [recorded_srf(row) for row in screened_rows(rows, parameters.max_rmse_ratio)]


def shared_moveout_s_km(rfs: Sequence[ReceiverFunction]) -> float | None:
    """Return the moveout slowness that all traces share, if any, to avoid a second correction."""
    own = {rf.moveout_slowness_s_km for rf in rfs}
    return own.pop() if len(own) == 1 else None


def _station_warnings(rows: Sequence[RfRow]) -> list[str]:
    return sorted({row.station_warning for row in rows if row.station_warning})


def _input_warnings(rows: Sequence[RfRow]) -> list[str]:
    """The warnings for a result that needs the traces as they were recorded."""
    return _station_warnings(rows) + moveout_warnings(rows)


def moveout_warnings(rows: Sequence[RfRow]) -> list[str]:
    n_moved = sum(row.moveout_slowness_s_km is not None for row in rows)
    return [f"the moveout of {n_moved} imports was undone, assuming iasp91"] if n_moved else []


class FromRfs(Kind[P, list[RfRow]]):
    """A kind with one result for each station, made from its accepted receiver functions.

    A subclass gives `version`, `parameters` and `compute`, whose inputs are a list of `RfRow`.
    `components` chooses among R, Q, T and L. Review verdicts and imports are taken into account.
    """

    needs: ClassVar[tuple[str, ...]] = ("prf",)
    input_names: ClassVar[tuple[str, ...]] = ("receiver functions",)
    components: tuple[str, ...] = ("R", "Q")

    def used_components(self, parameters: P) -> tuple[str, ...]:
        phase = parameters.phase if isinstance(parameters, EitherPhase) else None
        return tuple(c for c in self.components if phase in (None, "S" if c == "L" else "P"))

    def needed(self, parameters: P) -> tuple[str, ...]:
        return parameters.upstream_kinds if isinstance(parameters, EitherPhase) else self.needs

    def used(self, parameters: P) -> tuple[str, ...]:
        needed = self.needed(parameters)
        return (*needed, "srf") if "L" in self.used_components(parameters) else needed

    def read(self, connection: sa.Connection, scope: Scope[P]) -> list[RfRow]:
        return read_rfs(connection, scope, usable_sql(self.used_components(scope.parameters)))

    def plan(self, scope: Scope[P]) -> str:
        return station_inputs_sql(self.used_components(scope.parameters))

    def load(
        self, connection: sa.Connection, store: FileStore, scope: Scope[P], units: list[Unit]
    ) -> list[Loaded[list[RfRow]]]:
        if not (rows := self.read(connection, scope)):
            return [Loaded(Rejected("no input", "there is no accepted receiver function"))]
        return [Loaded(rows, {"receiver_function": [row.id for row in rows]})]
