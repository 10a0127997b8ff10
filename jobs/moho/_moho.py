"""Kind `moho`.

Each station has two jobs. The first fits its response, and is the slow one. The second pools that
evidence with the evidence of its neighbours, so a station's new data refit only that station.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from rfdb.archive._columns import positions_of
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.inversion._moho.answer import Answer, answer_of
from rfdb.inversion._moho.cover import USUAL_SLOWNESS_S_KM
from rfdb.inversion._moho.crustal_vp import CrustalVp
from rfdb.inversion._moho.models import Source
from rfdb.inversion._moho.station import ICE_LATITUDE_DEG, is_reversed, station_evidence
from rfdb.parameters import Parameters
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver.hk import _VP_STD_KM_S, moho_phase_times_s

from . import tables
from ._neighbours import neighbours_sql
from ._rows import EvidenceRow, GroupRow
from ._stored import EVIDENCE, groups_of

_OWN_FIT = "fit"
# Hardly any land lies lower, and shallower water hardly rings.
_SEA_FLOOR_M = -200.0
_FITS = f"""core.result r WHERE r.order_id = %(order_id)s AND r.part = '{_OWN_FIT}'
                            AND r.superseded_at IS NULL"""
_FITTED = f"SELECT r.station_id FROM core.moho_evidence e, {_FITS} AND e.result_id = r.id"
# A station helps no other if its sensor is faulty, or lies under water.
_HELPERS = f"""{_FITTED} AND e.sensor_fault IS NULL AND r.station_id NOT IN (
                   SELECT id FROM core.station WHERE elevation_m < {_SEA_FLOOR_M})"""
_RESPONSES = """core.result r WHERE r.order_id = %(station_response_order_id)s
                                AND r.superseded_at IS NULL"""
_IS_POLAR = f"coalesce(abs(s.latitude) > {ICE_LATITUDE_DEG}, false)"
_RESULT_AT_STATION = f"""
    SELECT r.id, x.step, x.reason, {_IS_POLAR} AS is_polar
    FROM (SELECT * FROM {{results}} AND r.station_id = ANY(%(station_ids)s)) r
    JOIN core.station s ON s.id = r.station_id
    LEFT JOIN core.rejection x ON x.result_id = r.id
"""


class MohoParameters(Parameters):
    station_response_label: str | None = None
    """The station-response order to use. Default: the one with this order's label, or else
    `default`."""
    vp_km_s: float = Field(6.35, ge=5, le=7.5)
    """Mean P velocity of the crystalline crust. Clear records' amplitudes move it a little."""
    vp_std_km_s: float = Field(_VP_STD_KM_S, ge=0, le=1)
    """Its standard error, which the interval includes. 0 fixes Vp."""
    neighbour_km: float = Field(150.0, ge=0, le=1000)
    """Stations up to this far away may help, if the data show that they are alike. 0 for none."""


@dataclass(frozen=True)
class Response:
    """The input of a station's own fit."""

    rows: list[GroupRow]
    is_polar: bool


@dataclass(frozen=True)
class Pool:
    """The input of its answer: its own evidence or why it has none, and that of its neighbours."""

    own: EvidenceRow | Rejected
    neighbours: Sequence[EvidenceRow] = ()


class Moho(Kind[MohoParameters, Response | Pool]):
    """The graded Moho under each station, beneath any sediment or ice, with a 90 % interval."""

    version = 1
    needs = ("station-response",)
    has_parts = pools_parts = True
    input_names = ("station response", "position", "own fit", "neighbours")
    parameters = MohoParameters

    def parts(self, parameters: MohoParameters) -> list[str]:
        return [_OWN_FIT]

    def _joins_label(self, kinds: Set[str]) -> bool:
        return not kinds.isdisjoint({"prf", "station-response"})

    def plan(self, scope: Scope[MohoParameters]) -> str:
        return f"""
            WITH fit AS MATERIALIZED (SELECT station_id, fingerprint FROM {_FITS}),
            help AS MATERIALIZED (
                SELECT n.station_id, md5(string_agg(
                    (fit.fingerprint, s.latitude, s.longitude)::text, '' ORDER BY rank)) AS digest
                FROM ({neighbours_sql(_HELPERS, scope.parameters.neighbour_km)}) n
                JOIN fit ON fit.station_id = n.neighbour_id
                JOIN core.station s ON s.id = n.neighbour_id
                WHERE n.station_id IN ({_FITTED}) GROUP BY 1)
            SELECT s.id AS station_id, NULL AS event_id, part, concat_ws('|',
                coalesce(response.fingerprint, ''),
                CASE WHEN part = ''
                THEN concat((s.latitude, s.longitude, s.elevation_m), '|',
                            fit.fingerprint, '|', help.digest)
                ELSE {_IS_POLAR}::text END) AS inputs
            FROM core.station s
            LEFT JOIN (SELECT station_id, fingerprint FROM {_RESPONSES}) response
                ON response.station_id = s.id
            LEFT JOIN fit ON fit.station_id = s.id
            LEFT JOIN help ON help.station_id = s.id,
            unnest(ARRAY['{_OWN_FIT}', '']) AS part
            WHERE s.id = ANY(%(station_ids)s)
        """

    def _pooled_by_others(
        self, connection: sa.Connection, scope: Scope[MohoParameters], station_ids: Sequence[int]
    ) -> list[tuple[int, int]]:
        sites = f"{_HELPERS} UNION ALL SELECT unnest(%(busy)s::bigint[])"
        query = f"""SELECT neighbour_id, station_id
                    FROM ({neighbours_sql(sites, scope.parameters.neighbour_km)}) n
                    WHERE neighbour_id = ANY(%(busy)s::bigint[])
                      AND station_id IN ({_FITTED} UNION ALL SELECT unnest(%(busy)s::bigint[]))"""
        rows = fetch(connection, query, busy=list(station_ids), **scope.values)
        return [(row.neighbour_id, row.station_id) for row in rows]

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[MohoParameters],
        units: list[Unit],
    ) -> list[Loaded[Response | Pool]]:
        is_own_fit = bool(units[0].part)
        query = _RESULT_AT_STATION.format(results=_RESPONSES if is_own_fit else _FITS)
        found = fetch(connection, query, **scope.values)
        sources = {"result": [row.id for row in found]}
        if not found or found[0].step:
            cause = found[0][1:3] if found else ("no input", "the station has no response")
            return [Loaded(Rejected(*cause) if is_own_fit else Pool(Rejected(*cause)), sources)]
        if is_own_fit:
            response = Response(groups_of(connection, found[0].id), found[0].is_polar)
            return [Loaded(response, sources)]
        (own,) = fetch_as(
            EvidenceRow, connection, f"{EVIDENCE} WHERE r.id = %(id)s", id=found[0].id
        )
        neighbours = fetch_as(
            EvidenceRow,
            connection,
            f"""{EVIDENCE} JOIN ({neighbours_sql(_HELPERS, scope.parameters.neighbour_km)}) n
                           ON n.neighbour_id = r.station_id
                WHERE r.order_id = %(order_id)s AND r.superseded_at IS NULL ORDER BY n.rank""",
            **scope.values,
        )
        # Figures take the first source for the station's own evidence.
        sources["result"] += [row.result_id for row in neighbours]
        return [Loaded(Pool(own, neighbours), sources)]

    def compute(self, parameters: MohoParameters, inputs: Response | Pool) -> Outcome:
        if isinstance(inputs, Response):
            return _fit(parameters, inputs)
        vp = CrustalVp(parameters.vp_km_s, parameters.vp_km_s, parameters.vp_std_km_s)
        shared = _vp_columns(vp) | {"n_neighbours": len(inputs.neighbours)}
        if isinstance(own := inputs.own, Rejected):
            row = {"grade": "none", "single_grade": "none", "reason": own.reason, "n_traces": 0}
            return Outcome({tables._Moho: [shared | row]}, own)
        answer = answer_of(
            [row.evidence for row in (own, *inputs.neighbours)],
            *positions_of([own, *inputs.neighbours]),
            vp,
        )
        if own.sensor_fault:
            answer = answer.doubted(own.sensor_fault)
        elif (own.elevation_m or 0.0) < _SEA_FLOOR_M:
            answer = answer.doubted("the station is far below sea level, and no water is modelled")
        columns = _cover_columns(own) | _depth_columns(answer, own)
        return Outcome({tables._Moho: [shared | columns]})

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        query = """SELECT grade, count(*) AS n
                   FROM core.current_result JOIN core.moho USING (result_id)
                   WHERE order_id = %(id)s GROUP BY 1"""
        counts = {row.grade: row.n for row in fetch(connection, query, id=order_id)}
        grades = ", ".join(f"{counts.get(name, 0):,} {name}" for name in ("good", "fair", "none"))
        return [f"Grades: {grades}. `rfdb list moho` gives the depths and the reasons."]


def _fit(parameters: MohoParameters, response: Response) -> Outcome:
    first, groups = response.rows[0], [row.group for row in response.rows]
    source: Source = (
        "records" if first.source == "records" else "Q" if first.component == "Q" else "R"
    )
    if source != "Q" and is_reversed(groups):
        reason = "its direct P is negative, from noise or a reversed sensor; see `rfdb run orient`"
        raise Rejected("polarity", first.warning or reason)
    found = station_evidence(groups, source, parameters.vp_km_s, response.is_polar)
    row = {
        "likelihood": found.likelihood.ravel(),
        "cover_layers": found.cover.layers.ravel(),
        "has_ice": found.cover.has_ice,
        "scale": found.cover.scale,
        "tilt_km_s": found.cover.tilt_km_s,
        "cover_std_km": found.cover_std_km,
        "interfaces": found.interfaces.ravel(),
        "ps_significance": found.ps_significance,
        "multiples_significance": found.multiples_significance,
        "modelled": found.modelled,
        "n_traces": found.n_traces,
        "amplitude_vp_km_s": found.amplitude_vp_km_s,
        "sensor_fault": first.warning,
    }
    return Outcome({tables._MohoEvidence: [row]})


def _vp_columns(vp: CrustalVp) -> dict[str, object]:
    return {
        "assumed_vp_km_s": vp.assumed_km_s,
        "vp_km_s": round(vp.mean_km_s, 3),
        "vp_std_km_s": round(vp.std_km_s, 3),
    }


def _cover_columns(own: EvidenceRow) -> dict[str, object]:
    cover = own.cover
    return {
        "sediment_km": round(cover.soft_km, 2),
        "sediment_std_km": round(own.cover_std_km, 2),
        "sediment_vs_km_s": cover.sediment_vs_km_s and round(cover.sediment_vs_km_s, 2),
        "sediment_delay_s": round(cover.ps_delay_s(), 2) if cover.soft_km else 0.0,
        "ice_km": round(cover.ice_km, 2),
        "n_traces": own.n_traces,
    }


def _depth_columns(answer: Answer, own: EvidenceRow) -> dict[str, object]:
    pooled, single = answer.pooled, answer.single
    columns = _vp_columns(pooled.estimate.vp) | {
        "grade": pooled.grade,
        "reason": pooled.reason,
        "single_grade": single.grade,
        "tie_probability": answer.tie_probability,
        "depth_probabilities": answer.depth_probabilities,
    }
    if single.grade != "none":
        columns |= {
            "single_moho_km": round(single.estimate.moho_km, 2),
            "single_low_km": round(single.estimate.low_km, 2),
            "single_high_km": round(single.estimate.high_km, 2),
        }
    if pooled.grade == "none":
        return columns
    found = pooled.estimate
    crust = found.moho_km - own.cover.thickness_km, found.vp.mean_km_s, found.vp_vs
    crust_s = float(moho_phase_times_s(*crust, np.array(USUAL_SLOWNESS_S_KM))[0])
    columns |= {
        "moho_km": round(found.moho_km, 2),
        "moho_low_km": round(found.low_km, 2),
        "moho_high_km": round(found.high_km, 2),
        "vp_vs": round(found.vp_vs, 3),
        "vp_vs_std": round(found.vp_vs_std, 3),
        "ps_delay_s": round(own.cover.ps_delay_s() + crust_s, 2),
    }
    return columns
