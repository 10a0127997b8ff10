"""Reading current results as arrays, for figures and exports."""

import shlex
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.archive.kind_views import KIND_FILTERS, KIND_VIEWS, kind_behind
from rfdb.archive.queries import Selection
from rfdb.earth.sphere import Line
from rfdb.errors import RfdbError
from rfdb.output import file_name, station_name
from rfdb.receiver.ccp import Section

_SOURCE_RFS = """
    FROM core.result r, jsonb_array_elements(r.sources -> 'receiver_function') AS used (id)
    JOIN core.receiver_function f ON f.id = used.id::bigint WHERE r.job_id = %(job)s
"""
_MANTLE_PICKS = ("mld_km", "mld_std_km", "lab_km", "lab_std_km")


def of_kind(selection: Selection, kind: str) -> Selection:
    return replace(selection, equal=[*selection.equal, KIND_FILTERS[kind]])


def first_kind(connection: sa.Connection, selection: Selection, *kinds: str) -> str:
    """The first of these kinds that has selected rows, or else the very first."""
    for kind in kinds:
        query = queries.select_from_view(connection, kind, of_kind(selection, kind))
        if fetch(connection, f"SELECT 1 AS found FROM ({query}) selected LIMIT 1"):
            return kind
    return kinds[0]


def view_rows(connection: sa.Connection, what: str, selection: Selection) -> list[Any]:
    return fetch(connection, queries.select_from_view(connection, what, selection))


def required_rows(connection: sa.Connection, what: str, selection: Selection) -> list[Any]:
    """A view's selected rows, of which there must be some."""
    if rows := view_rows(connection, what, selection):
        return rows
    raise nothing_selected(connection, what, selection)


def nothing_selected(connection: sa.Connection, what: str, selection: Selection) -> RfdbError:
    """An error that says which part of a selection is to blame."""
    view, columns = queries.view_named(connection, what)
    name, kind = selection.experiment, what if what in KIND_VIEWS else kind_behind(view)
    for named, condition in KIND_FILTERS.items():
        if condition in selection.equal and KIND_VIEWS[named].main == view:
            what = kind = named
    within = "" if name is None else f" -e {shlex.quote(name)}"
    everything = queries.select_from_view(connection, what, Selection(name))
    column = "label" if "label" in columns else "''"
    query = f"SELECT DISTINCT {column} AS label FROM ({everything}) rows ORDER BY 1"
    labels = [row.label for row in fetch(connection, query)]
    if not labels:
        step = f"Run `rfdb run {kind}{within or ' -e NAME'}`, or see `rfdb list rejections{within}`"
        lack = f"{what} results" if what == kind else f"rows of {view}"
        return RfdbError(
            f"{name or 'The archive'} has no {lack}. {step if kind else 'See `rfdb status`'}."
        )
    if selection.label not in (None, *labels):
        return RfdbError(
            f"No row of {view} is labelled '{selection.label}'. "
            f"Its labels are {', '.join(labels)}; choose one with --label."
        )
    filters = [f"station {glob}" for glob in selection.stations]
    filters += [f"{c} {v}" for c, v in selection.equal if (c, v) != KIND_FILTERS.get(what)]
    return RfdbError(
        f"No row of {view} has {' and '.join(filters)}. See `rfdb list {what}{within}`."
    )


def by_station(rows: list[Any]) -> dict[str, list[Any]]:
    """Rows by NET.STA; the id is added where two stations would give the same file name."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.station_id].append(row)
    names = [station_name(own[0].network, own[0].station) for own in groups.values()]
    n_uses = Counter(map(file_name, names))
    return {
        name if n_uses[file_name(name)] == 1 else f"{name}-{station_id}": own
        for name, (station_id, own) in zip(names, groups.items(), strict=True)
    }


def hk_surface(connection: sa.Connection, job_id: int, of_lid: bool = False) -> Any:
    """thickness_km, vp_vs and amplitude as (vp_vs, thickness), of a row of `crust`."""
    depth, table = ("depth_km", "lid_surface") if of_lid else ("thickness_km", "hk_surface")
    (row,) = fetch(
        connection,
        f"""SELECT h.{depth} AS thickness_km, h.vp_vs, h.amplitude FROM core.{table} h
            JOIN core.result r ON r.id = h.result_id WHERE r.job_id = %(job)s""",
        job=job_id,
    )
    return row._replace(amplitude=row.amplitude.reshape(len(row.vp_vs), -1))


def source_rfs(connection: sa.Connection, job_id: int) -> list[Any]:
    """The receiver functions that a job's result was made from."""
    return fetch(connection, f"SELECT f.* {_SOURCE_RFS}", job=job_id)


@dataclass(frozen=True)
class StoredSection:
    section: Section
    details: Any
    """Its row of core.section, with experiment, kind, label, job and the stacking's parameters."""
    stations: list[Any]
    """Rows of `stations`: those that gave it receiver functions."""

    @property
    def name(self) -> str:
        phase = "Sp " * (self.details.phase == "S")
        return f"{phase}CCP section" if self.details.kind == "ccp" else f"migrated {phase}section"


def read_section(
    connection: sa.Connection, selection: Selection, kind: str = "ccp"
) -> StoredSection:
    found = fetch(
        connection,
        """SELECT s.*, r.experiment, r.kind, r.label, r.job_id, j.code_version,
                  coalesce(stacking.parameters, '{}') || j.parameters AS parameters
           FROM core.current_result r JOIN core.section s USING (result_id)
           JOIN core.job j ON j.id = r.job_id
           JOIN core.result own ON own.id = r.result_id
           LEFT JOIN core.result ccp ON ccp.id = (own.sources -> 'result' ->> 0)::bigint
           LEFT JOIN core.job stacking ON stacking.id = ccp.job_id
           WHERE (r.experiment_id, r.kind, r.label) = (%(experiment)s, %(kind)s, %(label)s)""",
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
    bins = fetch(connection, query, id=row.result_id)

    def column(name: str) -> Any:
        return np.array([getattr(b, name) for b in bins], int if name == "n_hits" else float)

    section = Section(
        Line((row.start_latitude, row.start_longitude), (row.end_latitude, row.end_longitude)),
        row.bin_length_km,
        column("distance_km"),
        row.top_km + row.depth_step_km * np.arange(len(bins[0].amplitude)),
        column("amplitude"),
        column("amplitude_std"),
        column("n_hits"),
        column("moho_km"),
        column("moho_std_km"),
        row.n_traces,
        row.half_width_km,
        {name: column(name) for name in _MANTLE_PICKS if row.phase == "S"},
    )
    stations = fetch(
        connection,
        f"""SELECT * FROM public.stations
            WHERE experiment = %(experiment)s AND latitude IS NOT NULL
              AND station_id IN (SELECT f.station_id {_SOURCE_RFS})""",
        experiment=row.experiment,
        job=row.job_id,
    )
    return StoredSection(section, row, stations)
