"""The records from which a station's response is estimated."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from rfdb.archive.receiver_functions import of_one_component, of_one_gaussian
from rfdb.archive.rows import fetch_as
from rfdb.queue.kinds import Scope
from rfdb.receiver._response import GroupResponse, PRecord, response_of_records

from ..common.rf_inputs import RfRow
from ._rows import MotionRow

# A poor fit of a record's own deconvolution does not keep it out, but a reviewer's verdict does.
_USABLE = """
    SELECT m.*, r.station_id FROM core.p_motion m JOIN core.result r ON r.id = m.result_id
    WHERE r.order_id = %(prf_order_id)s AND r.superseded_at IS NULL
      AND r.station_id = ANY(%(station_ids)s)
      AND (r.station_id NOT IN (SELECT station_id FROM core.review WHERE station_id IS NOT NULL)
           OR NOT EXISTS (
               SELECT FROM core.receiver_function f, core.verdict_on_rf(
                   f.experiment_id, f.station_id, f.event_id, f.phase, f.gauss_a, f.digest,
                   coalesce(f.predicted_onset, f.picked_onset)) v
               WHERE f.result_id = r.id AND NOT v.accepted))
"""
MOTION_DIGESTS = f"SELECT station_id, sum(digest) AS digest FROM ({_USABLE}) usable GROUP BY 1"


def read_motions(
    connection: sa.Connection, scope: Scope[Any], rfs: Sequence[RfRow]
) -> list[MotionRow]:
    """Those of one station, or none if its P receiver functions `rfs` are to be stacked instead."""
    motions = fetch_as(MotionRow, connection, f"{_USABLE} ORDER BY m.digest", **scope.values)
    # Records give the better estimate, unless imports of other earthquakes far outnumber them.
    imports = [row for row in rfs if row.file_id]
    n_imports = len(of_one_component(of_one_gaussian(imports, None))) if imports else 0
    return motions if 2 * len(motions) >= n_imports else []


def response_of(motions: Sequence[MotionRow]) -> list[GroupResponse]:
    return response_of_records(
        [PRecord(m.start_s, m.vertical, m.radial, m.slowness_s_km) for m in motions]
    )
