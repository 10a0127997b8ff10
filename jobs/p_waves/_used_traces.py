"""The receiver functions that a job used, so that a figure shows those and no others."""

from typing import Any

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.errors import RfdbError
from rfdb.output import station_name
from rfdb.queue.kinds import load_kind
from rfdb.queue.requests import check_parameters

from ..common.rf_inputs import RfRow
from ._rows import CrustRow, StackRow
from .tables import HkSurface

_RFS_BY_ID = """
    SELECT f.*, s.network, s.code, s.latitude, s.longitude, s.elevation_m, NULL AS station_warning
    FROM core.receiver_function f JOIN core.station s ON s.id = f.station_id
    WHERE f.id = ANY(%(ids)s::bigint[]) ORDER BY f.digest
"""
_RESULT_OF_JOB = """
    SELECT r.sources -> 'receiver_function' AS input_ids, h.rf_ids AS stacked_ids
    FROM core.result r LEFT JOIN core.hk_surface h ON h.result_id = r.id WHERE r.job_id = %(job)s
"""


def job_parameters(connection: sa.Connection, job_id: int) -> dict[str, Any]:
    query = "SELECT parameters FROM core.job WHERE id = %(job)s"
    return dict(fetch(connection, query, job=job_id)[0].parameters)


def ranked_rfs(connection: sa.Connection, stack: StackRow) -> list[RfRow]:
    """The traces that were ranked for a station's S stack, in their stored order."""
    (result,) = fetch(connection, _RESULT_OF_JOB, job=stack.job_id)
    inputs = {rf.id: rf for rf in _read_all(connection, stack, result.input_ids)}
    query = """SELECT rf_id FROM public.srf_ranks
               WHERE job_id = %(job)s AND gauss_a IS NOT DISTINCT FROM %(a)s ORDER BY rank"""
    return [
        inputs[row.rf_id] for row in fetch(connection, query, job=stack.job_id, a=stack.gauss_a)
    ]


def stacked_rfs(connection: sa.Connection, crust: CrustRow) -> list[RfRow]:
    """The traces that an H-κ or ML-κ result was stacked from."""
    (result,) = fetch(connection, _RESULT_OF_JOB, job=crust.job_id)
    stacked_ids = result.stacked_ids
    if stacked_ids is None:
        # Results of schema 0003 do not list the traces, so the stack is recomputed to find them.
        values = job_parameters(connection, crust.job_id) | {"bootstrap_draws": 0}
        inputs = _read_all(connection, crust, result.input_ids)
        outcome = load_kind(crust.method).compute(check_parameters(crust.method, values), inputs)
        stacked_ids = outcome.rows[HkSurface][0]["rf_ids"]
    return _read_all(connection, crust, stacked_ids)


def _read_all(connection: sa.Connection, owner: CrustRow | StackRow, ids: list[int]) -> list[RfRow]:
    rfs = fetch_as(RfRow, connection, _RFS_BY_ID, ids=ids)
    if len(rfs) < len(ids):
        name = station_name(owner.network, owner.station)
        raise RfdbError(f"The inputs of {name} have been replaced; run `rfdb update` first.")
    return rfs
