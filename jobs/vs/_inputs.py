"""What both Vs inversions take from other kinds: radial traces, and the guidance of `moho`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import sqlalchemy as sa

from rfdb.archive.rows import Row, fetch_as
from rfdb.errors import Rejected
from rfdb.inversion.joint.problem import JointResult
from rfdb.inversion.vs._guide import Guide
from rfdb.inversion.vs._p_traces import PTraces
from rfdb.inversion.vs.problem import VsResult
from rfdb.inversion.vs.space import ANY_CONTINENT_KM
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Scope
from rfdb.receiver._response import _LAGS_S, GAUSS_A

from ..common.rf_inputs import RfRow, _station_warnings, moveout_warnings, radial_rfs
from ..moho._motions import response_of
from ..moho._rows import MotionRow
from .seeded import AT_STATION

_Result = TypeVar("_Result", VsResult, JointResult)

# Rounded, so that a neighbour's new data seldom make the inversion stale.
_GUIDES = """
    SELECT r.station_id, r.id, 2 * floor(m.moho_low_km / 2) AS low_km,
           2 * ceil(m.moho_high_km / 2) AS high_km, 2 * round(m.moho_km / 2) AS moho_km,
           m.sediment_km, m.ice_km, m.sediment_vs_km_s,
           CASE WHEN m.grade = 'good' THEN round(m.ps_delay_s * 10) / 10 END AS ps_delay_s
    FROM core.result r JOIN core.moho m ON m.result_id = r.id
    WHERE r.order_id = %(moho_order_id)s AND r.superseded_at IS NULL AND m.sediment_km IS NOT NULL
"""


class UsesMoho(Parameters):
    moho_label: str | None = None
    """The moho order to use. Default: the one with this order's label, or else `default`."""


def guide_digests_sql(with_delay: bool = False) -> str:
    columns = (
        "low_km, high_km, moho_km, sediment_km, ice_km, sediment_vs_km_s"
        + ", ps_delay_s" * with_delay
    )
    return f"SELECT station_id, ({columns})::text AS digest FROM ({_GUIDES}) guides"


@dataclass(frozen=True, slots=True)
class GuideRow(Row):
    id: int
    low_km: float | None
    high_km: float | None
    moho_km: float | None
    sediment_km: float
    ice_km: float
    sediment_vs_km_s: float | None
    ps_delay_s: float | None

    @property
    def guide(self) -> Guide:
        cover = self.sediment_km, self.ice_km, self.sediment_vs_km_s
        if self.low_km is None or self.high_km is None or self.moho_km is None:
            return Guide(ANY_CONTINENT_KM, *cover)
        likeliest_km = Guide.around_km(self.moho_km - 1, self.moho_km + 1)
        return Guide(Guide.around_km(self.low_km, self.high_km), *cover, likeliest_km)


def read_guides(connection: sa.Connection, scope: Scope[Any]) -> list[GuideRow]:
    """The station's, if it has one."""
    return fetch_as(GuideRow, connection, _GUIDES + AT_STATION, **scope.values)


def p_traces(
    rfs: Sequence[RfRow],
    motions: Sequence[MotionRow],
    gaussians: Sequence[float] | None,
    window_s: tuple[float, float] | None,
) -> PTraces:
    """The response of any records, unless it lacks the sharpness or the window that is wanted."""
    is_covered = window_s is None or _LAGS_S[0] <= window_s[0] < window_s[1] <= _LAGS_S[1]
    if motions and is_covered and max(gaussians or [GAUSS_A]) <= GAUSS_A:
        widths = gaussians or [row.gauss_a for row in rfs if row.gauss_a] or [GAUSS_A]
        return PTraces.of_response(response_of(motions), min(max(widths), GAUSS_A))
    if not rfs:
        raise Rejected("no input", "there is no accepted receiver function")
    return PTraces(*radial_rfs(rfs, gaussians))


def with_remarks_on(rfs: Sequence[RfRow], result: _Result) -> _Result:
    """A fault of the sensor puts a result in doubt. Moveout that was undone is only noted."""
    warnings = (*_station_warnings(rfs), *result.warnings)
    return replace(result, warnings=warnings, notes=(*moveout_warnings(rfs), *result.notes))
