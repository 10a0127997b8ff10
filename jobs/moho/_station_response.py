"""Kind `station-response`."""

from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from rfdb.archive._rows import StoredRf
from rfdb.archive.bulk import fetch
from rfdb.archive.receiver_functions import of_one_component, of_one_gaussian
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.formats._pulse import apparent_gauss_a
from rfdb.parameters import Positive
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver._response import GAUSS_A, response_of_rfs

from ..common.rf_inputs import (
    RfRow,
    UsesPrfs,
    _station_warnings,
    as_recorded,
    read_rfs,
    station_inputs_sql,
    usable_sql,
)
from . import tables
from ._motions import MOTION_DIGESTS, read_motions, response_of
from ._rows import MotionRow

_COMPONENTS = ("R", "Q")
_USUAL_REJECTION = """
    SELECT min(x.reason) AS reason FROM core.rejection x JOIN core.result r ON r.id = x.result_id
    WHERE r.order_id = %(prf_order_id)s AND r.superseded_at IS NULL AND r.station_id = {station_id}
    GROUP BY x.step ORDER BY count(*) DESC, x.step LIMIT 1
"""


class ResponseParameters(UsesPrfs):
    gauss_a: Positive | None = None
    """Where receiver functions are stacked for want of records, their Gaussian width. Default: the
    width nearest 2.5, among those that have at least a quarter as many traces as the commonest."""


@dataclass(frozen=True)
class Inputs:
    motions: list[MotionRow]
    """Empty if the receiver functions are to be stacked."""
    rfs: list[RfRow]


def gaussian_of(rows: Sequence[StoredRf]) -> float:
    """The width that these traces share, or what their spectra show if their files gave none."""
    if rows[0].gauss_a:
        return rows[0].gauss_a
    if widths := [a for row in rows if (a := apparent_gauss_a(row.samples, row.dt_s))]:
        return round(float(np.median(widths)), 2)
    raise Rejected("no input", "the Gaussian width is unknown; ingest again with --gauss")


class StationResponse(Kind[ResponseParameters, Inputs]):
    """A station's P receiver function from all its records at once, by slowness, with errors."""

    version = 1
    needs = ("prf",)
    input_names = ("receiver functions",)
    _has_independent_stations = True
    _is_quick = True
    parameters = ResponseParameters

    def _joins_label(self, kinds: Set[str]) -> bool:
        """Always, since it is cheap, and the label may get a `prf` order later."""
        return True

    def plan(self, scope: Scope[ResponseParameters]) -> str:
        lack = _USUAL_REJECTION.format(station_id="rfs.station_id")
        return f"""
            SELECT station_id, event_id, concat_ws('|', inputs, m.digest,
                       CASE WHEN inputs = '0' AND m.digest IS NULL THEN ({lack}) END) AS inputs
            FROM ({station_inputs_sql(_COMPONENTS)}) rfs
            LEFT JOIN ({MOTION_DIGESTS}) m USING (station_id)
        """

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[ResponseParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        rfs = read_rfs(connection, scope, usable_sql(_COMPONENTS))
        motions = read_motions(connection, scope, rfs)
        if not (motions or rfs):
            query = _USUAL_REJECTION.format(station_id="ANY(%(station_ids)s)")
            reason = "there is no accepted receiver function"
            for row in fetch(connection, query, **scope.values):
                reason += f", mostly for this reason: {row.reason}"
            return [Loaded(Rejected("no input", reason))]
        if not motions:
            return [Loaded(Inputs([], rfs), {"receiver_function": [row.id for row in rfs]})]
        return [Loaded(Inputs(motions, rfs), {"result": [row.result_id for row in motions]})]

    def compute(self, parameters: ResponseParameters, inputs: Inputs) -> Outcome:
        component, gauss_a = "R", GAUSS_A
        if inputs.motions:
            groups = response_of(inputs.motions)
        else:
            rows = of_one_component(of_one_gaussian(inputs.rfs, parameters.gauss_a))
            component, gauss_a = rows[0].component, gaussian_of(rows)
            groups = response_of_rfs([as_recorded(row) for row in rows], gauss_a)
        shared: dict[str, object] = {
            "source": "records" if inputs.motions else "stack",
            "component": component,
            "gauss_a": min(gauss_a, GAUSS_A),
            "warning": "; ".join(_station_warnings(inputs.rfs)) or None,
        }
        stored = [
            shared
            | {
                "slowness_s_km": group.rf.slowness_s_km,
                "n_traces": group.n_traces,
                "start_s": group.rf.start_s,
                "dt_s": group.rf.dt_s,
                "samples": group.rf.samples,
                "standard_errors": group.standard_errors,
                "pulse": group.pulse.samples,
            }
            for group in groups
        ]
        return Outcome({tables._StationResponse: stored})
