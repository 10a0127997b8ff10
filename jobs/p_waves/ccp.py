"""Kind `ccp`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from rfdb.archive._columns import point_of
from rfdb.archive.bulk import rows_of
from rfdb.archive.receiver_functions import of_one_component, of_one_gaussian, s_trace_of, trace_of
from rfdb.archive.store import FileStore
from rfdb.earth.models import VelocityProfile
from rfdb.errors import Rejected
from rfdb.parameters import Positive
from rfdb.queue.kinds import Loaded, Outcome, Scope, Unit
from rfdb.receiver.ccp import CcpSettings, Section, StationRfs
from rfdb.receiver.imaging import stacked_section
from rfdb.receiver.ranking import without_outliers

from ..common.parameter_files import VelocityModel, profile_of
from ..common.rf_inputs import EitherPhase, FromRfs, RfRow, ScreensSrfs, read_rfs, usable_sql
from ..moho._rows import CoverRow
from ..moho._stored import COVERS, read_covers
from . import tables


class CcpParameters(EitherPhase, ScreensSrfs, CcpSettings):
    phase: Literal["P", "S"] | None = None
    """The incident phase. Default: P, or S if there are only S receiver functions."""
    model: VelocityModel = "iasp91"
    """The model for time-to-depth conversion: iasp91, ak135, or a CSV file of layers from sea level
    down."""
    gauss_a: Positive | None = None
    """The Gaussian width a of the receiver functions to use. Default: the width nearest 2.5, among
    those that have at least a quarter as many traces as the most common width."""
    remove_sediment: bool = False
    """Take out each station's delay in its sediment or ice, as kind `moho` measures them."""
    moho_label: str | None = None
    """The moho order to use. Default: the one with this order's label, or else `default`."""

    @property
    def upstream_kinds(self) -> tuple[str, ...]:
        return super().upstream_kinds + ("moho",) * self.remove_sediment


@dataclass(frozen=True, slots=True)
class _CoveredRf(RfRow):
    """A receiver function of a station whose sediment or ice, if any, has been measured."""

    covered_by: CoverRow


class CommonConversionPoint(FromRfs[CcpParameters]):
    """A depth section along a line, by common-conversion-point stacking of Ps or Sp."""

    version = 2
    needs = ("prf", "srf", "moho")
    input_names = ("receiver functions", "sediment")
    unit_name = "array"
    neutral_parameters = (
        "phase",
        "srf_label",
        "max_rmse_ratio",
        "lab_km",
        "min_significance",
        "min_trough_share",
        "remove_sediment",
        "moho_label",
    )
    _is_quick = True
    parameters = CcpParameters
    components = ("R", "Q", "L")

    def _usable_sql(self, parameters: CcpParameters) -> str:
        return f"""WITH usable AS ({usable_sql(self.used_components(parameters))})
                   SELECT * FROM usable WHERE component <> 'L'
                       OR NOT EXISTS (SELECT FROM usable WHERE component <> 'L')"""

    def read(self, connection: sa.Connection, scope: Scope[CcpParameters]) -> list[RfRow]:
        rows = read_rfs(connection, scope, self._usable_sql(scope.parameters))
        covers = read_covers(connection, scope.upstream_order_ids["moho"])
        return [
            _CoveredRf(**row._asdict(), covered_by=covers[row.station_id])
            if row.station_id in covers
            else row
            for row in rows
        ]

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[CcpParameters],
        units: list[Unit],
    ) -> list[Loaded[list[RfRow]]]:
        (loaded,) = super().load(connection, store, scope, units)
        rows = [] if isinstance(loaded.inputs, Rejected) else loaded.inputs
        if fits := {row.covered_by.result_id for row in rows if isinstance(row, _CoveredRf)}:
            loaded.sources["result"] = sorted(fits)
        return [loaded]

    def plan(self, scope: Scope[CcpParameters]) -> str:
        return f"""
            SELECT NULL AS station_id, NULL AS event_id, concat_ws('|', coalesce(string_agg(
                (s.latitude, s.longitude, s.elevation_m, f.digest)::text,
                '' ORDER BY f.digest, s.id), ''),
                (SELECT md5(string_agg(fingerprint, '' ORDER BY fingerprint))
                 FROM ({COVERS}) covers)) AS inputs
            FROM (SELECT station_id, sum(digest) AS digest
                  FROM ({self._usable_sql(scope.parameters)}) usable
                  GROUP BY 1) f
            JOIN core.station s ON s.id = f.station_id
        """

    def compute(self, parameters: CcpParameters, inputs: list[RfRow]) -> Outcome:
        return section_outcome(parameters, inputs, stacked_section)


def _own_profile(row: RfRow, profile: VelocityProfile) -> VelocityProfile | None:
    if not isinstance(row, _CoveredRf):
        return None
    return row.covered_by.cover.laid_on(profile, (row.elevation_m or 0.0) / 1000)


def section_outcome(
    parameters: CcpParameters,
    inputs: list[RfRow],
    image: Callable[[Sequence[StationRfs], VelocityProfile, CcpSettings], Section],
    fewest_stations: int = 1,
) -> Outcome:
    placed = [row for row in inputs if row.latitude is not None]
    if not placed:
        raise Rejected("position", "no station has a position; ingest StationXML")
    rows = of_one_component(of_one_gaussian(placed, parameters.gauss_a))
    by_site = defaultdict(list)
    for row in rows:
        by_site[row.station_id, point_of(row)].append(row)
    profile = profile_of(parameters.model)
    stations = [
        StationRfs(
            *place,
            (own[0].elevation_m or 0.0) / 1000,
            [trace_of(row) for row in own]
            if own[0].phase == "P"
            else without_outliers([s_trace_of(row) for row in own], parameters.max_rmse_ratio),
            _own_profile(own[0], profile),
        )
        for own in by_site.values()
        if (place := point_of(own[0]))
    ]
    section = image(stations, profile, parameters)

    warnings = []
    if faulty := sorted({row.code for row in rows if row.station_warning}):
        warnings.append(
            f"a polarity, clock or gain is wrong at {', '.join(faulty)}; `rfdb check` has the "
            "commands that mend it"
        )
    if len(stations) < fewest_stations:
        warnings.append(f"the method needs a line of stations, and has only {len(stations)}")
    if left_out := {row.station_id for row in inputs} - {row.station_id for row in rows}:
        warnings.append(
            f"stations left out for want of a position or this Gaussian: {len(left_out)}"
        )
    unmeasured = {row.station_id for row in rows if not isinstance(row, _CoveredRf)}
    if parameters.remove_sediment and unmeasured:
        warnings.append(
            f"stations whose sediment stays in, for want of a `moho` fit: {len(unmeasured)}"
        )
    if n_level := sum(own[0].elevation_m is None for own in by_site.values()):
        warnings.append(f"stations of unknown elevation, put at sea level: {n_level}")
    line = section.line
    heading = {
        "start_latitude": line.start[0],
        "start_longitude": line.start[1],
        "end_latitude": line.end[0],
        "end_longitude": line.end[1],
        "bin_length_km": section.bin_length_km,
        "half_width_km": section.half_width_km,
        "phase": rows[0].phase,
        "gauss_a": rows[0].gauss_a,
        "n_traces": section.n_traces,
        "top_km": section.depth_km[0],
        "depth_step_km": parameters.depth_step_km,
        "warning": "; ".join(warnings) or None,
    }
    latitude, longitude = line.points_at(section.distance_km)
    numbers = {
        "distance_km": section.distance_km,
        "latitude": latitude,
        "longitude": longitude,
        "moho_km": section.moho_km,
        "moho_std_km": section.moho_std_km,
        **section.mantle_picks,
    }
    bins = [
        row
        | {
            "amplitude": section.amplitude[i],
            "amplitude_std": section.amplitude_std[i],
            "n_hits": section.n_hits[i].tolist(),
        }
        for i, row in enumerate(rows_of(numbers))
    ]
    return Outcome({tables.Section: [heading], tables.SectionBin: bins})
