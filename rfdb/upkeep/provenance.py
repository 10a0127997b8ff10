"""Following results back to their jobs, parameters, code and files."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from rfdb.archive import queries, results
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection
from rfdb.archive.schema import Base
from rfdb.errors import UsageError
from rfdb.queue.kinds import kind_names

Sources = dict[str, set[int]]


@dataclass(frozen=True)
class Provenance:
    subjects: list[Any]
    """The results that were asked about; none for an import."""
    jobs: list[Any]
    """Theirs, and then those of what they stand on, each with its count `n_results`."""
    files: list[Any]
    reviews: list[Any]
    """The verdicts in force on the stations involved."""
    n_lost: int
    """Input rows that have since been taken out of the archive."""


def sources_of_job(connection: sa.Connection, job_id: int) -> Sources:
    rows = fetch(connection, "SELECT id FROM core.result WHERE job_id = %(id)s", id=job_id)
    if not rows:
        raise UsageError(f"Job {job_id} has no result. See `rfdb jobs show {job_id}`.")
    return {"result": {row.id for row in rows}}


def sources_of_rf(connection: sa.Connection, rf_id: int) -> Sources:
    query = "SELECT 1 AS found FROM core.receiver_function WHERE id = %(id)s"
    if not fetch(connection, query, id=rf_id):
        raise UsageError(f"There is no receiver function {rf_id}. See `rfdb list prf`.")
    return {"receiver_function": {rf_id}}


def sources_of_selection(connection: sa.Connection, what: str, selection: Selection) -> Sources:
    """What stands behind the selected rows of a view, or of a kind's view."""
    view, columns = queries.view_named(connection, what)
    if "job_id" not in columns or view == "jobs":
        raise UsageError(f"{view} holds no results. Name a kind, or a view such as crust.")
    selection = replace(selection, label=selection.label or "default")
    keys = [name for name in ("rf_id", "station_id", "event_id", "path_key") if name in columns]
    hidden = [name for name in columns if name not in (*keys, "job_id")]
    query = queries.select_from_view(connection, what, selection, hidden)
    values = {"experiment": queries.experiment_id(connection, selection.experiment or "")}
    chosen = f"(SELECT DISTINCT * FROM ({query.replace('%', '%%')}) rows) chosen"
    if "rf_id" in keys:
        found = {"receiver_function": f"SELECT rf_id FROM {chosen}"}
    else:
        same = [f"coalesce(r.{key} = chosen.{key}, true)" for key in keys if key.endswith("_id")]
        found = {
            "result": f"""SELECT result_id FROM core.current_result r JOIN {chosen} USING (job_id)
                          WHERE {" AND ".join([*same, "coalesce(r.kind = %(kind)s, true)"])}"""
        }
    if view == "dispersion":
        found["file"] = f"""SELECT file_id FROM core.path_velocity JOIN {chosen} USING (path_key)
                            WHERE experiment_id = %(experiment)s AND file_id IS NOT NULL"""
    elif view == "station_dispersion":
        found["file"] = f"""SELECT file_id FROM core.station_velocity JOIN {chosen}
                            USING (station_id) WHERE experiment_id = %(experiment)s"""
    elif view == "residuals":
        found["file"] = """SELECT DISTINCT file_id FROM core.travel_time WHERE type = 'residual'
                           AND experiment_id = %(experiment)s AND file_id IS NOT NULL"""
    kind = what if what in kind_names() else None
    sources = {
        table: {row[0] for row in fetch(connection, query, kind=kind, **values)}
        for table, query in found.items()
    }
    if not any(sources.values()):
        raise results.nothing_selected(connection, what, selection)
    return sources


def _ancestry(connection: sa.Connection, start: Sources) -> tuple[list[set[int]], set[int], int]:
    """Results by how far upstream they are, the files under them all, and a count of lost rows."""
    generations: list[set[int]] = []
    file_ids: set[int] = set()
    seen: set[int] = set()
    n_lost, sources = 0, start
    while any(sources.values()):
        result_ids = set(sources.get("result", ()))
        file_ids |= sources.get("file", set())
        for name, ids in sources.items():
            if name not in ("result", "file"):
                rows = _owners(connection, name, ids)
                # A result names the files of its waveforms as well.
                n_lost += 0 if name == "waveform" and "file" in sources else len(ids) - len(rows)
                result_ids |= {row.result_id for row in rows} - {None}
                file_ids |= {row.file_id for row in rows} - {None}
        generations.append(result_ids - seen)
        seen |= result_ids
        sources = defaultdict(set)
        query = "SELECT sources FROM core.result WHERE id = ANY(%(ids)s)"
        rows = fetch(connection, query, ids=list(generations[-1]))
        n_lost += len(generations[-1]) - len(rows)
        for row in rows:
            for name, ids in row.sources.items():
                sources[name].update(ids)
    return generations, file_ids, n_lost


def _owners(connection: sa.Connection, table: str, ids: set[int]) -> list[Any]:
    """The result or the file that each row belongs to."""
    columns = Base.metadata.tables[f"core.{table}"].c
    owners = (
        f"{name if name in columns else 'NULL'} AS {name}" for name in ("result_id", "file_id")
    )
    query = f"SELECT {', '.join(owners)} FROM core.{table} WHERE id = ANY(%(ids)s)"
    return fetch(connection, query, ids=list(ids))


def trace_back(connection: sa.Connection, start: Sources) -> Provenance:
    generations, file_ids, n_lost = _ancestry(connection, start)
    subjects = fetch(
        connection,
        """SELECT r.id AS result_id, j.experiment, j.kind, j.label, j.network, j.station,
                  r.event_id, j.part, r.superseded_at, x.reason AS rejection
           FROM core.result r JOIN public.jobs j USING (job_id)
           LEFT JOIN core.rejection x ON x.result_id = r.id
           WHERE r.id = ANY(%(ids)s) ORDER BY r.id""",
        ids=list(generations[0]),
    )
    result_ids = [i for generation in generations for i in generation]
    jobs = fetch(
        connection,
        """SELECT j.job_id, j.experiment, j.kind, j.label, j.network, j.station, j.part,
                  n_results, j.parameters, j.algorithm_version, j.code_version, j.host,
                  j.finished_at
           FROM (SELECT job_id, count(*) AS n_results, min(place) AS place
                 FROM unnest(%(ids)s::bigint[]) WITH ORDINALITY AS used (id, place)
                 JOIN core.result USING (id) GROUP BY 1) used
           JOIN public.jobs j USING (job_id)
           ORDER BY min(place) OVER (PARTITION BY kind), job_id""",
        ids=result_ids,
    )
    files = fetch(
        connection,
        """SELECT sha256, format, size_bytes, source_path, in_place FROM core.file
           WHERE id = ANY(%(ids)s) ORDER BY format, source_path, id""",
        ids=list(file_ids),
    )
    return Provenance(subjects, jobs, files, _reviews(connection, result_ids, start), n_lost)


def _reviews(connection: sa.Connection, result_ids: Sequence[int], start: Sources) -> list[Any]:
    """A verdict keeps data out, so it is no input row, and is found by its station."""
    return fetch(
        connection,
        """SELECT v.* FROM public.reviews v WHERE EXISTS (
               SELECT FROM core.result r JOIN public.orders o USING (order_id)
               WHERE r.id = ANY(%(ids)s) AND o.experiment = v.experiment
                 AND (r.station_id IS NULL OR r.station_id = v.station_id)
                 AND (r.event_id = v.event_id) IS NOT false
               UNION ALL
               SELECT FROM core.receiver_function f WHERE f.id = ANY(%(rfs)s)
                 AND f.station_id = v.station_id AND (f.event_id = v.event_id) IS NOT false)
           ORDER BY review_id""",
        ids=list(result_ids),
        rfs=list(start.get("receiver_function", ())),
    )
