"""Kind `ccp`."""

from collections import defaultdict
from typing import Any

import numpy as np

from rfdb.archive.receiver_functions import of_one_component, of_one_gaussian, trace_of
from rfdb.archive.schema import results
from rfdb.errors import Rejected
from rfdb.parameters import Positive
from rfdb.queue.kinds import Outcome, Scope
from rfdb.receiver.ccp import CcpSettings, StationRfs, ccp_section

from .rf_inputs import (
    FromPrfs,
    UsesPrfs,
    VelocityModel,
    profile_of,
    usable_sql,
)


class CcpParameters(UsesPrfs, CcpSettings):
    model: VelocityModel = "iasp91"
    """Turns time into depth: iasp91, ak135, or a CSV file of layers from sea level down."""
    gauss_a: Positive | None = None
    """The receiver functions to use. Default: the well-filled Gaussian nearest 2.5."""


class CommonConversionPoint(FromPrfs[CcpParameters]):
    """A depth section along a line, by common-conversion-point stacking."""

    version = 1
    unit_name = "array"
    parameters = CcpParameters

    def plan(self, scope: Scope[CcpParameters]) -> str:
        return f"""
            SELECT NULL AS station_id, NULL AS event_id, coalesce(string_agg(
                (s.latitude, s.longitude, s.elevation_m, f.digest)::text,
                '' ORDER BY f.digest, s.id), '') AS inputs
            FROM (SELECT station_id, sum(digest) AS digest
                  FROM ({usable_sql(self.components)}) usable
                  GROUP BY 1) f
            JOIN core.station s ON s.id = f.station_id
        """

    def compute(self, parameters: CcpParameters, inputs: list[Any]) -> Outcome:
        placed = [row for row in inputs if row.latitude is not None]
        if not placed:
            raise Rejected("position", "no station has a position; ingest StationXML")
        rows = of_one_component(of_one_gaussian(placed, parameters.gauss_a))
        by_station = defaultdict(list)
        for row in rows:
            by_station[row.station_id].append(row)
        stations = [
            StationRfs(
                own[0].latitude,
                own[0].longitude,
                (own[0].elevation_m or 0.0) / 1000,
                [trace_of(row) for row in own],
            )
            for own in by_station.values()
        ]
        section = ccp_section(stations, profile_of(parameters.model), parameters)

        warnings = []
        if left_out := {row.station_id for row in inputs} - by_station.keys():
            warnings.append(
                f"stations left out for want of a position or this Gaussian: {len(left_out)}"
            )
        if n_level := sum(own[0].elevation_m is None for own in by_station.values()):
            warnings.append(f"stations of unknown elevation, put at sea level: {n_level}")
        line = section.line
        heading = {
            "start_latitude": line.start[0],
            "start_longitude": line.start[1],
            "end_latitude": line.end[0],
            "end_longitude": line.end[1],
            "bin_length_km": section.bin_length_km,
            "half_width_km": parameters.half_width_km,
            "gauss_a": rows[0].gauss_a,
            "n_traces": section.n_traces,
            "top_km": section.depth_km[0],
            "depth_step_km": parameters.depth_step_km,
            "warning": "; ".join(warnings) or None,
        }
        latitude, longitude = line.points_at(section.distance_km)
        bins = [
            {
                "distance_km": distance_km,
                "latitude": latitude[i],
                "longitude": longitude[i],
                "moho_km": _or_null(section.moho_km[i]),
                "moho_std_km": _or_null(section.moho_std_km[i]),
                "amplitude": section.amplitude[i],
                "amplitude_std": section.amplitude_std[i],
                "n_hits": section.n_hits[i].tolist(),
            }
            for i, distance_km in enumerate(section.distance_km)
        ]
        return Outcome({results.Section: [heading], results.SectionBin: bins})


def _or_null(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
