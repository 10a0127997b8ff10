"""Kind `migrate`."""

from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.queue.orders import read_orders, scope_of
from rfdb.receiver.imaging import migrated_section

from ..common.rf_inputs import RfRow
from .ccp import CcpParameters, CommonConversionPoint, section_outcome

_FEWEST_STATIONS = 5
_SECTION = """
    FROM core.result r JOIN core.section s ON s.result_id = r.id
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
    """The inputs of the CCP stack. It is recomputed, since each bootstrap draw is migrated too."""

    stacking: CcpParameters
    rfs: list[RfRow]


class Migrate(Kind[MigrateParameters, Inputs]):
    """A CCP section of P or S after wave-equation migration."""

    version = 2
    needs = ("ccp",)
    unit_name = "array"
    parameters = MigrateParameters

    def plan(self, scope: Scope[MigrateParameters]) -> str:
        return f"""SELECT NULL AS station_id, NULL AS event_id,
                          coalesce(max(r.fingerprint), '') AS inputs {_SECTION}"""

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[MigrateParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        if not (found := fetch(connection, f"SELECT r.id {_SECTION}", **scope.values)):
            return [Loaded(Rejected("no input", "there is no CCP section; see its rejection"))]
        (ccp,) = read_orders(connection, "o.id = %(id)s", id=scope.upstream_order_ids["ccp"])
        stacking = scope_of(connection, ccp)
        rfs = CommonConversionPoint().read(connection, stacking)
        sources = {"result": [found[0].id], "receiver_function": [row.id for row in rfs]}
        return [Loaded(Inputs(stacking.parameters, rfs), sources)]

    def compute(self, parameters: MigrateParameters, inputs: Inputs) -> Outcome:
        image = partial(migrated_section, follow_moho=parameters.follow_moho)
        return section_outcome(inputs.stacking, inputs.rfs, image, _FEWEST_STATIONS)
