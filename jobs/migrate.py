"""Kind `migrate`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver.imaging import migrated_section

from .ccp import CcpParameters, section_outcome
from .rf_inputs import read_rfs

_FEWEST_STATIONS = 5
_SECTION = """
    FROM core.result r JOIN core.section s ON s.result_id = r.id JOIN core.job j ON j.id = r.job_id
    WHERE r.order_id = %(ccp_order_id)s AND r.superseded_at IS NULL
"""


class MigrateParameters(Parameters):
    ccp_label: str | None = None
    """The ccp order whose section is migrated, with its phase, line, bins, model and picking.
    Default: the one with this order's label, or else `default`."""
    follow_moho: bool = True
    """Stretch the model's crust to the CCP section's Moho. False keeps the model layered."""


@dataclass(frozen=True)
class Inputs:
    """The section is stacked again, since the errors need each of its resamplings migrated."""

    stacking: CcpParameters
    rfs: list[Any]


class Migrate(Kind[MigrateParameters, Inputs]):
    """A CCP section of P or S after wave-equation migration."""

    version = 1
    needs = ("ccp",)
    unit_name = "array"
    parameters = MigrateParameters

    def plan(self, scope: Scope[MigrateParameters]) -> str:
        return f"""SELECT NULL AS station_id, NULL AS event_id,
                          coalesce(max(r.id || r.fingerprint), '') AS inputs {_SECTION}"""

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[MigrateParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        query = f"SELECT r.id, r.sources, j.parameters {_SECTION}"
        if not (found := fetch(connection, query, **scope.values)):
            return [Loaded(Rejected("no input", "there is no CCP section; see its rejection"))]
        ((result_id, sources, parameters),) = found
        rf_ids = sources["receiver_function"]
        rfs = read_rfs(connection, "%(ids)s::bigint[]", ids=rf_ids)
        if len(rfs) != len(rf_ids):
            reason = "the CCP section's receiver functions have been replaced"
            return [Loaded(Rejected("no input", reason))]
        inputs = Inputs(CcpParameters.model_validate(parameters), rfs)
        return [Loaded(inputs, {"result": [result_id], "receiver_function": rf_ids})]

    def compute(self, parameters: MigrateParameters, inputs: Inputs) -> Outcome:
        image = partial(migrated_section, follow_moho=parameters.follow_moho)
        return section_outcome(inputs.stacking, inputs.rfs, image, _FEWEST_STATIONS)
