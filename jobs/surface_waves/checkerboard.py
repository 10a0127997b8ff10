"""Kind `checkerboard`: a job for each map."""

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.store import FileStore
from rfdb.queue.kinds import AcrossExperiments, Kind, Loaded, Outcome, Scope, Unit
from rfdb.surface.checkerboard import CheckerboardSettings, checkerboards

from . import tables
from .stored import StoredMap, read_map

_MAPS = """
    FROM core.result r JOIN core.phase_map m ON m.result_id = r.id
    WHERE r.order_id = %(phase_map_order_id)s AND r.superseded_at IS NULL
"""


class CheckerboardParameters(AcrossExperiments, CheckerboardSettings):
    phase_map_label: str | None = None
    """The phase-map order to test. Default: the one with this order's label, or else `default`."""


class Checkerboard(Kind[CheckerboardParameters, StoredMap]):
    """Resolution of each phase map: checkerboards of velocity and anisotropy, and their leakage."""

    version = 1
    needs = ("phase-map",)
    unit_name = "period"
    input_names = ("the map",)
    has_parts = True
    parameters = CheckerboardParameters

    def plan(self, scope: Scope[CheckerboardParameters]) -> str:
        return f"SELECT NULL AS station_id, NULL AS event_id, part, fingerprint AS inputs {_MAPS}"

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[CheckerboardParameters],
        units: list[Unit],
    ) -> list[Loaded[StoredMap]]:
        (row,) = fetch(
            connection,
            f"SELECT r.id {_MAPS} AND part = %(part)s",
            part=units[0].part,
            **scope.values,
        )
        return [Loaded(read_map(connection, row.id), {"result": [row.id]})]

    def compute(self, parameters: CheckerboardParameters, inputs: StoredMap) -> Outcome:
        paths = inputs.paths[np.isfinite(inputs.paths.std_km_s)]
        n_paths = inputs.nodes["n_paths"].ravel().astype(int)
        found = checkerboards(paths, paths.std_km_s, inputs.prior, inputs.grid, n_paths, parameters)
        rows = [vars(recovery) | {"map_id": inputs.details.result_id} for recovery in found]
        return Outcome({tables.Checkerboard: rows})
