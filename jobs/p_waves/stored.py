"""Stored H-κ surfaces and depth sections, read back as arrays."""

from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from rfdb.archive import queries
from rfdb.archive._columns import floats
from rfdb.archive._rows import StationRow, StoredRf
from rfdb.archive.queries import Selection
from rfdb.archive.results import nothing_selected, of_kind
from rfdb.archive.rows import fetch_as
from rfdb.earth.sphere import Line
from rfdb.receiver.ccp import Section

from ._rows import SectionBinRow, SectionDetails, Surface

_SOURCE_RFS = """
    FROM core.result r, jsonb_array_elements(r.sources -> 'receiver_function') AS used (id)
    JOIN core.receiver_function f ON f.id = used.id::bigint WHERE r.job_id = %(job)s
"""


_MANTLE_PICKS = ("mld_km", "mld_std_km", "lab_km", "lab_std_km")
_SECTION = """
    SELECT s.*, r.experiment, r.kind, r.label, r.job_id, j.code_version,
           coalesce(stacking.parameters, '{}') || j.parameters AS parameters
    FROM core.current_result r JOIN core.section s USING (result_id)
    JOIN core.job j ON j.id = r.job_id
    JOIN core.result own ON own.id = r.result_id
    LEFT JOIN core.result ccp
        ON r.kind = 'migrate' AND ccp.id = (own.sources -> 'result' ->> 0)::bigint
    LEFT JOIN core.job stacking ON stacking.id = ccp.job_id
    WHERE (r.experiment_id, r.kind, r.label) = (%(experiment)s, %(kind)s, %(label)s)
"""


def hk_surface(connection: sa.Connection, job_id: int, of_lid: bool = False) -> Surface:
    """The stack behind a row of `crust`, or with `of_lid` the second stack of ML-κ."""
    depth, table = ("depth_km", "lid_surface") if of_lid else ("thickness_km", "hk_surface")
    (row,) = fetch_as(
        Surface,
        connection,
        f"""SELECT h.{depth} AS thickness_km, h.vp_vs, h.amplitude FROM core.{table} h
            JOIN core.result r ON r.id = h.result_id WHERE r.job_id = %(job)s""",
        job=job_id,
    )
    return replace(row, amplitude=row.amplitude.reshape(len(row.vp_vs), -1))


def source_rfs(connection: sa.Connection, job_id: int) -> list[StoredRf]:
    """The receiver functions that a job's result was made from."""
    return fetch_as(StoredRf, connection, f"SELECT f.* {_SOURCE_RFS}", job=job_id)


@dataclass(frozen=True)
class StoredSection:
    section: Section
    details: SectionDetails
    stations: list[StationRow]
    """The stations whose receiver functions are in it."""

    @property
    def name(self) -> str:
        phase = "Sp " if self.details.phase == "S" else ""
        return f"{phase}CCP section" if self.details.kind == "ccp" else f"migrated {phase}section"


def read_section(
    connection: sa.Connection, selection: Selection, kind: str = "ccp"
) -> StoredSection:
    found = fetch_as(
        SectionDetails,
        connection,
        _SECTION,
        kind=kind,
        experiment=queries.experiment_id(connection, selection.experiment or ""),
        label=selection.label,
    )
    if not found:
        raise nothing_selected(
            connection, "sections", of_kind(replace(selection, stations=()), kind)
        )
    (row,) = found
    query = "SELECT * FROM core.section_bin WHERE result_id = %(id)s ORDER BY distance_km"
    bins = fetch_as(SectionBinRow, connection, query, id=row.result_id)

    mantle_picks = {name: floats(getattr(own, name) for own in bins) for name in _MANTLE_PICKS}
    section = Section(
        Line((row.start_latitude, row.start_longitude), (row.end_latitude, row.end_longitude)),
        row.bin_length_km,
        floats(own.distance_km for own in bins),
        row.top_km + row.depth_step_km * np.arange(len(bins[0].amplitude)),
        np.array([own.amplitude for own in bins], float),
        np.array([own.amplitude_std for own in bins], float),
        np.array([own.n_hits for own in bins], int),
        floats(own.moho_km for own in bins),
        floats(own.moho_std_km for own in bins),
        row.n_traces,
        row.half_width_km,
        mantle_picks if row.phase == "S" else {},
    )
    stations = fetch_as(
        StationRow,
        connection,
        f"""SELECT * FROM public.stations
            WHERE experiment = %(experiment)s AND latitude IS NOT NULL
              AND station_id IN (SELECT f.station_id {_SOURCE_RFS})""",
        experiment=row.experiment,
        job=row.job_id,
    )
    return StoredSection(section, row, stations)
