"""Reading an experiment's inversions as a 3-D model, or as a section with its CCP image."""

from dataclasses import dataclass

import sqlalchemy as sa

from rfdb.archive import results
from rfdb.archive._rows import FinishedJob
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection
from rfdb.archive.results import Slice
from rfdb.archive.rows import fetch_as
from rfdb.errors import Rejected, RfdbError, UsageError
from rfdb.inversion.vs.section import StationProfile, VsModel, VsSection, vs_model, vs_section

from ..p_waves.stored import StoredSection, read_section
from ._rows import PlacedInversion
from .stored import read_profile


@dataclass(frozen=True)
class StoredVsSection:
    section: VsSection
    inversions: list[PlacedInversion]
    """The inversions, in the order of the section's stations."""
    ccp: StoredSection | None


@dataclass(frozen=True)
class StoredVsModel:
    model: VsModel
    inversions: list[PlacedInversion]
    last_job: FinishedJob


def read_vs_model(
    connection: sa.Connection, selection: Selection, smoothing_km: float | None
) -> StoredVsModel:
    rows, stations = _placed_profiles(connection, selection)
    try:
        model = vs_model(stations, smoothing_km)
    except Rejected as lack:
        raise UsageError(f"There is no model: {lack.reason}. Export `profiles` instead.") from None
    query = "SELECT * FROM public.jobs WHERE job_id = %(id)s"
    (last_job,) = fetch_as(FinishedJob, connection, query, id=max(row.job_id for row in rows))
    return StoredVsModel(model, rows, last_job)


def read_vs_section(
    connection: sa.Connection, selection: Selection, where: Slice, kind: str = "invert-vs"
) -> StoredVsSection:
    rows, stations = _placed_profiles(connection, results.of_kind(selection, kind))
    labels = fetch(
        connection,
        """SELECT label FROM core.current_result JOIN core.section USING (result_id)
           WHERE experiment = %(experiment)s AND kind = 'ccp' AND label IN (%(label)s, 'default')
           ORDER BY label = 'default'""",
        experiment=selection.experiment,
        label=selection.label,
    )
    ccp = (
        read_section(connection, Selection(selection.experiment, labels[0].label))
        if labels
        else None
    )
    line = where.line or (ccp.section.line if ccp else None)
    try:
        section = vs_section(stations, line, where.half_width_km, where.smoothing_km)
    except Rejected as lack:
        raise UsageError(
            f"There is no section: {lack.reason}. Check --from and --to (LAT,LON)."
        ) from None
    return StoredVsSection(section, rows, ccp)


def _placed_profiles(
    connection: sa.Connection, selection: Selection
) -> tuple[list[PlacedInversion], list[StationProfile]]:
    rows = results.required_rows(connection, PlacedInversion, selection)
    if not (rows := [row for row in rows if row.latitude is not None]):
        raise RfdbError("No inverted station has a position. Ingest StationXML for them.")
    stations = []
    for row in rows:
        profile = read_profile(connection, row.inversion_id)
        columns = (profile[name] for name in ("depth_km", "vs_mean_km_s", "vs_std_km_s"))
        stations.append(
            StationProfile(row.latitude, row.longitude, (row.elevation_m or 0) / 1000, *columns)
        )
    return rows, stations
