"""Kind `phase-map`: a job for each wave, type of velocity and period."""

import hashlib
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import sqlalchemy as sa
from pydantic import AfterValidator

from rfdb.archive.bulk import fetch, rows_of
from rfdb.archive.store import FileStore
from rfdb.earth.sphere import wrap_longitude
from rfdb.errors import Rejected
from rfdb.forward.dispersion import Wave
from rfdb.numerics import STD_PER_MAD
from rfdb.parameters import OneOrMore, Positive, distinct
from rfdb.queue.kinds import AcrossExperiments, Kind, Loaded, Outcome, Scope, Unit
from rfdb.surface.paths import Grid, Paths
from rfdb.surface.phase_map import MapSettings, invert_paths

from ..common.rf_inputs import order_sql
from ._measures import MEASURES, Measure, VelocityType, sql_list
from .tables import PhaseMap, PhaseMapNode

_LEAST_DISAGREEMENT_PERCENT = 1.5
_STATIONS = "FROM core.station WHERE id = ANY(%(station_ids)s)"
_NAMED_ENDS = f"""%(has_all_stations)s OR (p.station1 IN (SELECT code {_STATIONS})
                                         AND p.station2 IN (SELECT code {_STATIONS}))"""
_NOISE_ORDERS = f"""
    SELECT {order_sql("ftan")} UNION ALL (
    SELECT DISTINCT ON (o.experiment_id) o.id
    FROM core.standing_order o JOIN core.standing_order own ON own.id = %(order_id)s
    WHERE o.kind = 'ftan' AND o.experiment_id = ANY(%(experiment_ids)s)
      AND o.experiment_id <> own.experiment_id AND o.label IN (own.label, 'default')
    ORDER BY o.experiment_id, o.label = 'default')"""
_IS_NOISE = f"coalesce(r.order_id = ANY(ARRAY({_NOISE_ORDERS})), false)"
# The paths are imports, and measurements of the upstream order or of other experiments' orders with
# its label. Those orders may cover more stations, so only paths between this map's stations count.
_ROWS = f"""
    FROM core.accepted_path_velocity p LEFT JOIN core.result r ON r.id = p.result_id
    WHERE p.experiment_id = ANY(%(experiment_ids)s) AND r.superseded_at IS NULL
      AND CASE WHEN p.file_id IS NOT NULL OR {_IS_NOISE}
          THEN {_NAMED_ENDS}
          ELSE (p.lat1, p.lon1) IN (SELECT latitude, longitude {_STATIONS})
           AND (p.lat2, p.lon2) IN (SELECT latitude, longitude {_STATIONS})
           AND r.order_id IN (
               SELECT o.id FROM core.standing_order o
               JOIN core.standing_order own USING (kind, label)
               WHERE own.id = %(dispersion_order_id)s) END
"""


class PhaseMapParameters(AcrossExperiments, MapSettings):
    periods_s: Annotated[OneOrMore[Positive], AfterValidator(distinct)] | None = None
    """The periods to map. Default: all that have been measured or imported."""
    wave: Annotated[OneOrMore[Wave], AfterValidator(distinct)] = ("love", "rayleigh")
    """The waves to map, as far as there are paths of them."""
    type: Annotated[OneOrMore[VelocityType], AfterValidator(distinct)] = ("group", "phase")
    """The velocities to map, as far as there are paths of them."""
    dispersion_label: str | None = None
    """The dispersion order to use. Default: the one with this order's label, or else `default`."""
    ftan_label: str | None = None
    """The ftan order to use, likewise. Without a label it is used if it exists, and not ordered."""


@dataclass(frozen=True)
class Inputs:
    period_s: float
    paths: Paths
    grid: Grid
    _measure: Measure = MEASURES[0]
    _disagreement: str | None = None


class PhaseMaps(Kind[PhaseMapParameters, Inputs]):
    """Maps of phase or group velocity and azimuthal anisotropy, with their errors."""

    version = 2
    needs = ("dispersion", "ftan")
    unit_name = "period"
    has_parts = True
    input_names = ("period", "path velocities", "the stations")
    part_parameter = "periods_s"
    neutral_parameters = ("ftan_label",)
    parameters = PhaseMapParameters

    def needed(self, parameters: PhaseMapParameters) -> tuple[str, ...]:
        return self.needs if parameters.ftan_label else ("dispersion",)

    def used(self, parameters: PhaseMapParameters) -> tuple[str, ...]:
        return self.needs

    def parts(self, parameters: PhaseMapParameters) -> list[str]:
        """Only the paths tell which waves and types there are."""
        return []

    def plan(self, scope: Scope[PhaseMapParameters]) -> str:
        parameters = scope.parameters
        given = f"ARRAY{list(parameters.periods_s or ())}::float8[]"
        first = next(m for m in MEASURES if m.wave in parameters.wave and m.type in parameters.type)
        # The grid covers the stations of all maps, so each depends on the ends of all paths.
        # A period that is asked for and has no paths gets a unit too, which says so.
        return f"""
            WITH data AS MATERIALIZED (
                SELECT p.wave, p.type, p.period_s, sum(hashtextextended(
                           (p.velocity_km_s, p.std_km_s, p.n_events)::text, p.path_key)) AS digest,
                       sum(p.path_key) AS ends
                {_ROWS} GROUP BY 1, 2, 3
            ), chosen AS (
                SELECT wave, type, period_s, digest FROM data
                WHERE wave IN {sql_list(parameters.wave)} AND type IN {sql_list(parameters.type)}
                  AND (cardinality({given}) = 0 OR period_s = ANY({given}))
            )
            SELECT NULL AS station_id, NULL AS event_id,
                   concat_ws(' ', nullif(wave || ' ' || type, 'rayleigh phase'), period_s) AS part,
                   concat_ws('|', period_s, digest, (SELECT sum(ends) FROM data)) AS inputs
            FROM (TABLE chosen UNION ALL
                  SELECT '{first.wave}', '{first.type}', period_s, NULL
                  FROM unnest({given}) period_s
                  WHERE period_s NOT IN (SELECT period_s FROM chosen)) wanted
        """

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        rows = fetch(
            connection,
            """SELECT wave, type, count(*) AS n, count(*) FILTER (WHERE is_anisotropic) AS n_aniso
               FROM core.result r JOIN core.phase_map m ON m.result_id = r.id
               WHERE r.order_id = %(order)s AND r.superseded_at IS NULL
               GROUP BY 1, 2 ORDER BY 1 DESC, 2 DESC""",
            order=order_id,
        )
        return [
            f"{row.n:>7,} of {Measure(row.wave, row.type)} velocity, {row.n_aniso:,} anisotropic"
            + "; see the view velocity_maps" * ((row.wave, row.type) != MEASURES[0])
            for row in rows
        ]

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[PhaseMapParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        *words, period = units[0].part.split()
        measure, period_s = Measure(*words), float(period)
        rows = fetch(
            connection,
            f"""SELECT min(ARRAY[lat1, lon1, lat2, lon2]) AS ends, max(std_km_s) AS std_km_s,
                       (sum(n_events * velocity_km_s::numeric) / sum(n_events))::float8
                           AS velocity_km_s,
                       array_agg(DISTINCT p.file_id) AS files, array_agg(DISTINCT r.id) AS results,
                       avg(velocity_km_s) FILTER (WHERE {_IS_NOISE})
                           / avg(velocity_km_s) FILTER (WHERE NOT {_IS_NOISE}) AS ratio
                {_ROWS} AND (p.wave, p.type, p.period_s) = (%(wave)s, %(type)s, %(period)s)
                GROUP BY path_key ORDER BY path_key""",
            period=period_s,
            **measure._asdict(),
            **scope.values,
        )
        if not rows:
            reason = f"no {measure} velocity has been measured or imported at {period_s:g} s"
            return [Loaded(Rejected("no input", reason, "periods_s"), exact_inputs=reason)]
        table = np.array([(*row.ends, row.velocity_km_s, row.std_km_s) for row in rows], float)
        stations = f"SELECT lat1, lon1 {_ROWS} UNION SELECT lat2, lon2 {_ROWS} ORDER BY 1, 2"
        try:
            grid = scope.parameters.grid_for(np.array(fetch(connection, stations, **scope.values)))
        except Rejected as rejection:
            return [Loaded(rejection)]
        sources = {
            name: sorted({i for row in rows for i in getattr(row, f"{name}s")} - {None})
            for name in ("file", "result")
        }
        exact = hashlib.sha256(
            b"".join(a.tobytes() for a in (table, grid.latitude, grid.longitude))
        )
        disagreement = _disagreement([row.ratio for row in rows if row.ratio])
        return [
            Loaded(
                Inputs(period_s, Paths(*table.T), grid, measure, disagreement),
                sources,
                f"{units[0].part}{exact.hexdigest()}{disagreement or ''}",
            )
        ]

    def compute(self, parameters: PhaseMapParameters, inputs: Inputs) -> Outcome:
        paths, grid = inputs.paths, inputs.grid
        found = invert_paths(paths, inputs.period_s, parameters, grid)
        prior, (latitude, longitude) = found.prior, grid.nodes
        used = (
            paths.lat1,
            paths.lon1,
            paths.lat2,
            paths.lon2,
            paths.velocity_km_s,
            found.errors_km_s,
        )
        heading: dict[str, Any] = {
            "period_s": inputs.period_s,
            "grid_latitude": grid.latitude.tolist(),
            "grid_longitude": grid.longitude.tolist(),
            "grid_step_deg": grid.step_deg,
            "reference_km_s": prior.reference_km_s,
            "velocity_prior_km_s": prior.velocity_km_s,
            "correlation_km": prior.correlation_km,
            "aniso_prior_km_s": prior.aniso_km_s,
            "aniso_correlation_km": prior.aniso_correlation_km,
            "four_theta": prior.four_theta,
            "n_paths": int(found.kept.sum()),
            "n_outliers": int((~found.kept).sum()),
            "rms_before_km_s": found.rms_before_km_s,
            "rms_after_km_s": found.rms_after_km_s,
            "paths": np.column_stack(used).ravel(),
            **inputs._measure._asdict(),
            "broad_share": prior.broad_share,
            "station_delay_s": prior.station_delay_s,
            "data_error_percent": found.data_error_percent,
            "aniso_gain_percent": found.aniso_gain_percent if prior.aniso_km_s else None,
            "is_anisotropic": found.is_anisotropic,
            "warning": "; ".join(filter(None, (found.warning, inputs._disagreement))) or None,
        }
        nodes = found.columns() | {
            "node": np.arange(len(latitude)),
            "latitude": latitude,
            "longitude": np.round(wrap_longitude(longitude), 9),
            "n_paths": found.n_paths,
            "azimuth_coverage": found.azimuth_coverage,
            "aniso_significant": found.aniso_is_significant(),
        }
        return Outcome({PhaseMap: [heading], PhaseMapNode: rows_of(nodes)})


def _disagreement(ratios: list[float]) -> str | None:
    """Of noise's velocity over the other kinds', on each path that has both."""
    if len(ratios) < 3:
        return None
    percent = 100 * (np.array(ratios) - 1)
    usual = float(np.median(percent))
    error = 1.25 * STD_PER_MAD * np.median(np.abs(percent - usual)) / np.sqrt(len(ratios))
    if abs(usual) < max(_LEAST_DISAGREEMENT_PERCENT, 3 * error):
        return None
    way = "faster" if usual > 0 else "slower"
    return (
        f"on {len(ratios)} paths, noise is {abs(usual):.1f} % {way} "
        "than earthquakes or imports, and the map mixes them; see the view noise_agreement"
    )
