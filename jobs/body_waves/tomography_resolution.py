"""Kinds `tomography-checkerboard` and `tomography-tradeoff`, on the rays of a tomography."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import sqlalchemy as sa

from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.queue.orders import read_orders, scope_of
from rfdb.queue.planner import JobKey, due_units
from rfdb.tomography import resolution
from rfdb.tomography.inversion import Inversion, State
from rfdb.tomography.medium import WAVES

from . import tables
from ._rows import GridRow, RelocationRow
from .tomography import TomographyParameters, inversion_of
from .travel_times import LoadedTimes, load_times

_MODEL = """FROM core.result r JOIN core.tomography_grid g ON g.result_id = r.id
            WHERE r.order_id = %(tomography_order_id)s AND r.superseded_at IS NULL"""


class UsesTomography(Parameters):
    tomography_label: str | None = None
    """The tomography to test. Default: the one with this order's label, or else `default`."""


class CheckerParameters(UsesTomography, resolution.CheckerSettings):
    pass


class TradeoffParameters(UsesTomography, resolution.TradeoffSettings):
    pass


P = TypeVar("P", bound=UsesTomography)


@dataclass(frozen=True)
class Finished:
    parameters: TomographyParameters
    times: LoadedTimes
    grid: GridRow
    relocations: list[RelocationRow]

    def resume(self) -> tuple[Inversion, State]:
        inversion = inversion_of(self.parameters, self.times)
        sources = inversion.forward.data.sources.copy()
        for row in self.relocations:
            sources[inversion.gathers == row.gather] = row.latitude, row.longitude, row.depth_km
        return inversion, inversion.state(
            self.grid.unknowns.astype(float), sources, np.zeros(len(sources))
        )


class _OnTomography(Kind[P, Finished]):
    needs = ("tomography",)
    unit_name = "array"
    input_names = ("tomography",)

    def plan(self, scope: Scope[P]) -> str:
        return f"SELECT NULL AS station_id, NULL AS event_id, r.fingerprint AS inputs {_MODEL}"

    def load(
        self, connection: sa.Connection, store: FileStore, scope: Scope[P], units: list[Unit]
    ) -> list[Loaded[Finished]]:
        (order,) = read_orders(connection, "o.id = %(tomography_order_id)s", **scope.values)
        own = scope_of(connection, order)
        if due_units(connection, order, own, JobKey(None)):
            return [
                Loaded(Rejected("no input", "its tomography is out of date; run `rfdb update`"))
            ]
        (grid,) = fetch_as(GridRow, connection, f"SELECT g.* {_MODEL}", **scope.values)
        moved = fetch_as(
            RelocationRow,
            connection,
            "SELECT * FROM core.relocation WHERE result_id = %(id)s",
            id=grid.result_id,
        )
        finished = Finished(own.parameters, load_times(connection, own), grid, moved)
        return [Loaded(finished, {"result": [grid.result_id]})]


class TomographyCheckerboard(_OnTomography[CheckerParameters]):
    """Resolution of a tomography: a 3-D checkerboard, seen by its own rays and weights."""

    version = 1
    parameters = CheckerParameters

    def compute(self, parameters: CheckerParameters, inputs: Finished) -> Outcome:
        inversion, state = inputs.resume()
        test, rows = resolution.checkerboard(inversion, state, parameters), []
        for wave, counts in zip(WAVES, state.traced.counts, strict=True):
            if counts.any():
                truth, found = (model.at_nodes(wave)[1] for model in (test.truth, test.found))
                correlation, ratio = resolution.recovery(truth, found, counts)
                rows.append(
                    {"phase": wave, "model_id": inputs.grid.result_id, "cell_km": test.cell_km}
                    | {"cell_depth_km": test.cell_depth_km}
                    | {"correlation": correlation, "amplitude_ratio": ratio}
                    | {"truth_percent": truth.ravel(), "found_percent": found.ravel()}
                )
        return Outcome({tables.TomographyCheckerboard: rows})


class TomographyTradeoff(_OnTomography[TradeoffParameters]):
    """Misfit against size and roughness of a tomography, for other dampings and smoothings."""

    version = 1
    parameters = TradeoffParameters

    def compute(self, parameters: TradeoffParameters, inputs: Finished) -> Outcome:
        points = resolution.tradeoff(*inputs.resume(), parameters)
        return Outcome({tables.TomographyTradeoff: list(map(vars, points))})
