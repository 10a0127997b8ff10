"""The synthetic truth beside the archive's results."""

from typing import Any

import numpy as np

from rfdb.archive import Archive, results
from rfdb.archive.queries import Selection
from rfdb.demo.array import EXPERIMENT, SyntheticStation
from rfdb.earth.sphere import unit_vector

COLUMNS = (
    "station",
    "true Moho",
    "H-κ Moho",
    "CCP Moho",
    "true Vp/Vs",
    "H-κ Vp/Vs",
    "inverted Moho",
)


def compare(archive: Archive, truth: list[SyntheticStation]) -> list[tuple[Any, ...]]:
    """A row of text for each station, under `COLUMNS`."""
    selection = Selection(EXPERIMENT, "default")
    with archive.engine.connect() as connection:
        crust = {row.station: row for row in results.required_rows(connection, "crust", selection)}
        inverted = {
            r.station: r for r in results.required_rows(connection, "inversions", selection)
        }
        section = results.read_section(connection, selection).section
    rows = []
    for station in truth:
        found = crust[station.code]
        along_km, _ = section.line.project(unit_vector(station.latitude, station.longitude))
        ccp_km = np.interp(along_km, section.distance_km, section.moho_km)
        rows.append(
            (
                station.code,
                f"{station.moho_km:.1f}",
                f"{found.moho_km:.1f} ± {found.moho_std_km:.1f}",
                f"{ccp_km + station.elevation_m / 1000:.1f}",
                f"{station.vp_vs:.3f}",
                f"{found.vp_vs:.3f} ± {found.vp_vs_std:.3f}",
                f"{inverted[station.code].moho_km:.1f} ± {inverted[station.code].moho_std_km:.1f}",
            )
        )
    return rows
