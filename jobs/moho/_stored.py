"""What stands behind a row of `moho`, read back for figures and for other kinds."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.errors import RfdbError
from rfdb.inversion._moho.crustal_vp import CrustalVp
from rfdb.inversion._moho.station import StationEvidence
from rfdb.numerics import Floats
from rfdb.output import station_name

from ._rows import CoverRow, EvidenceRow, GroupRow, MohoRow

EVIDENCE = """
    SELECT e.*, r.station_id, s.latitude, s.longitude, s.elevation_m FROM core.moho_evidence e
    JOIN core.result r ON r.id = e.result_id JOIN core.station s ON s.id = r.station_id
"""
# The sediment and ice of the stations of %(moho_order_id)s whose sensors are sound.
COVERS = """
    SELECT e.result_id, r.station_id, r.fingerprint, e.cover_layers, e.has_ice, e.scale, e.tilt_km_s
    FROM core.moho_evidence e JOIN core.result r ON r.id = e.result_id
    WHERE r.order_id = %(moho_order_id)s AND r.superseded_at IS NULL AND e.sensor_fault IS NULL
"""
_ANCESTORS = """
    SELECT m.depth_probabilities, m.assumed_vp_km_s, fit.id AS fit_id, response.id AS response_id,
           response.sources AS inputs
    FROM core.result r JOIN core.moho m ON m.result_id = r.id
    JOIN core.result fit ON fit.id = (r.sources -> 'result' ->> 0)::bigint
    JOIN core.result response ON response.id = (fit.sources -> 'result' ->> 0)::bigint
    WHERE r.job_id = %(job)s AND m.depth_probabilities IS NOT NULL
"""


@dataclass(frozen=True)
class StoredMoho:
    row: MohoRow
    evidence: StationEvidence
    groups: list[GroupRow]
    depth_probabilities: Floats
    vp: CrustalVp
    inputs: dict[str, list[int]]
    """The ids of the rows that its response was made from, by table."""

    @property
    def modelled(self) -> list[Floats]:
        """The best model's response for each group."""
        ends = np.cumsum([len(group.samples) for group in self.groups])
        return np.split(self.evidence.modelled, ends[:-1])


def groups_of(connection: sa.Connection, result_id: int) -> list[GroupRow]:
    query = (
        "SELECT * FROM core.station_response WHERE result_id = %(id)s ORDER BY slowness_s_km, id"
    )
    return fetch_as(GroupRow, connection, query, id=result_id)


def read_moho(connection: sa.Connection, row: MohoRow) -> StoredMoho:
    if not (found := fetch(connection, _ANCESTORS, job=row.job_id)):
        name = station_name(row.network, row.station)
        raise RfdbError(f"{name} has no fit to draw: {row.reason}.")
    query = f"{EVIDENCE} WHERE r.id = %(id)s"
    (own,) = fetch_as(EvidenceRow, connection, query, id=found[0].fit_id)
    groups = groups_of(connection, found[0].response_id)
    vp = CrustalVp(found[0].assumed_vp_km_s, row.vp_km_s, row.vp_std_km_s)
    return StoredMoho(row, own.evidence, groups, found[0].depth_probabilities, vp, found[0].inputs)


def read_covers(connection: sa.Connection, moho_order_id: int | None) -> dict[int, CoverRow]:
    """By station id."""
    rows = fetch_as(CoverRow, connection, COVERS, moho_order_id=moho_order_id)
    return {row.station_id: row for row in rows}
