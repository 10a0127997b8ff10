"""An experiment's inversions as a section, with what else lies on its line."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from rfdb.archive import results
from rfdb.archive.bulk import fetch
from rfdb.archive.inversions import read_profile
from rfdb.archive.queries import Selection
from rfdb.earth.sphere import Line
from rfdb.errors import Rejected, RfdbError, UsageError
from rfdb.inversion.section import StationProfile, VsSection, vs_section


@dataclass(frozen=True)
class Slice:
    """Where a section runs. By default along the CCP section, or else the array's long axis."""

    line: Line | None = None
    half_width_km: float = 100.0
    smoothing_km: float | None = None


@dataclass(frozen=True)
class StoredVsSection:
    section: VsSection
    inversions: list[Any]
    """Rows of that view, in the order of the section's stations."""
    ccp: results.StoredSection | None


def read_vs_section(
    connection: sa.Connection, selection: Selection, where: Slice, kind: str = "invert-vs"
) -> StoredVsSection:
    rows = [
        r
        for r in results.required_rows(connection, "inversions", results.of_kind(selection, kind))
        if r.latitude is not None
    ]
    if not rows:
        raise RfdbError("No inverted station has a position. Ingest StationXML for them.")
    labels = fetch(
        connection,
        """SELECT label FROM core.current_result JOIN core.section USING (result_id)
           WHERE experiment = %(experiment)s AND kind = 'ccp' AND label IN (%(label)s, 'default')
           ORDER BY label = 'default'""",
        experiment=selection.experiment,
        label=selection.label,
    )
    ccp = (
        results.read_section(connection, Selection(selection.experiment, labels[0].label))
        if labels
        else None
    )
    stations = []
    for row in rows:
        profile = read_profile(connection, row.inversion_id)
        columns = (profile[name] for name in ("depth_km", "vs_mean_km_s", "vs_std_km_s"))
        stations.append(
            StationProfile(row.latitude, row.longitude, (row.elevation_m or 0) / 1000, *columns)
        )
    line = where.line or (ccp.section.line if ccp else None)
    try:
        section = vs_section(stations, line, where.half_width_km, where.smoothing_km)
    except Rejected as lack:
        raise UsageError(
            f"There is no section: {lack.reason}. Check --from and --to (LAT,LON)."
        ) from None
    return StoredVsSection(section, rows, ccp)
