"""Following results back to their jobs, parameters, code and files."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive import queries, results
from rfdb.archive._rows import ReviewRow
from rfdb.archive._tables import table_columns
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection
from rfdb.archive.rows import Row, fetch_as
from rfdb.errors import UsageError
from rfdb.upkeep._rows import TracedFile, TracedJob, TracedResult

Sources = dict[str, set[int]]


@dataclass(frozen=True, slots=True)
class _Owner(Row):
    result_id: int | None
    file_id: int | None


@dataclass(frozen=True)
class Provenance:
    """Everything that some results were made from.

    Attributes:
        subjects: The results that were asked about. An import has none.
        jobs: Their jobs, and then the jobs of their inputs. Each has `kind`, `parameters`,
            `algorithm_version`, `code_version`, `host`, `finished_at` and `n_results`.
        files: The ingested files, each with `sha256`, `format` and `source_path`.
        reviews: The verdicts in force at the stations involved, as rows of the view `reviews`.
        n_lost: The number of input rows that have since been taken out of the archive.
    """

    subjects: list[TracedResult]
    jobs: list[TracedJob]
    files: list[TracedFile]
    reviews: list[ReviewRow]
    n_lost: int


def sources_of_job(connection: sa.Connection, job_id: int) -> Sources:
    rows = fetch(connection, "SELECT id FROM core.result WHERE job_id = %(id)s", id=job_id)
    if not rows:
        raise UsageError(f"Job {job_id} has no result. See `rfdb jobs show {job_id}`.")
    return {"result": {row.id for row in rows}}


def sources_of_rf(connection: sa.Connection, rf_id: int) -> Sources:
    query = "SELECT 1 AS found FROM core.receiver_function WHERE id = %(id)s"
    if not fetch(connection, query, id=rf_id):
        raise UsageError(
            f"There is no receiver function {rf_id}. See `rfdb list receiver_functions`."
        )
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
    if "rf_id" in keys:
        found = {"receiver_function": "SELECT rf_id FROM chosen"}
    else:
        same = [f"coalesce(r.{key} = chosen.{key}, true)" for key in keys if key.endswith("_id")]
        found = {
            "result": f"""SELECT result_id FROM core.current_result r JOIN chosen USING (job_id)
                          WHERE {" AND ".join([*same, "coalesce(r.kind = %(kind)s, true)"])}"""
        }
    if imported_files := _families.view_named(view).imported_files:
        found["file"] = imported_files
    chosen = f"WITH chosen AS (SELECT DISTINCT * FROM ({query.replace('%', '%%')}) rows)"
    values = {
        "experiment_id": queries.experiment_id(connection, selection.experiment or ""),
        "kind": what if what in _families.kind_names() else None,
    }
    sources = {
        table: {row[0] for row in fetch(connection, f"{chosen} ({own_query})", **values)}
        for table, own_query in found.items()
    }
    if not any(sources.values()):
        raise results.nothing_selected(connection, what, selection)
    return sources


def _ancestry(connection: sa.Connection, start: Sources) -> tuple[list[set[int]], set[int], int]:
    """Results by how far upstream they are, the files under them all, and a count of lost rows."""
    generations: list[set[int]] = []
    file_ids: set[int] = set()
    seen: set[int] = set()
    n_lost, sources, tables = 0, start, table_columns(connection)
    while any(sources.values()):
        result_ids = set(sources.get("result", ()))
        file_ids |= sources.get("file", set())
        for name, ids in sources.items():
            if name not in ("result", "file"):
                owners = _owners(connection, name, tables[name], ids)
                # A result names the files of its waveforms as well.
                if name != "waveform" or "file" not in sources:
                    n_lost += len(ids) - len(owners)
                result_ids |= {row.result_id for row in owners if row.result_id}
                file_ids |= {row.file_id for row in owners if row.file_id}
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


def _owners(
    connection: sa.Connection, table: str, columns: Collection[str], ids: set[int]
) -> list[_Owner]:
    """The result or the file that each row belongs to."""
    owners = (
        f"{name if name in columns else 'NULL'} AS {name}" for name in ("result_id", "file_id")
    )
    query = f"SELECT {', '.join(owners)} FROM core.{table} WHERE id = ANY(%(ids)s)"
    return fetch_as(_Owner, connection, query, ids=list(ids))


def trace_back(connection: sa.Connection, start: Sources) -> Provenance:
    generations, file_ids, n_lost = _ancestry(connection, start)
    subjects = fetch_as(
        TracedResult,
        connection,
        """SELECT r.id AS result_id, j.experiment, j.kind, j.label, j.network, j.station,
                  r.event_id, j.part, r.superseded_at, x.reason AS rejection
           FROM core.result r JOIN public.jobs j USING (job_id)
           LEFT JOIN core.rejection x ON x.result_id = r.id
           WHERE r.id = ANY(%(ids)s) ORDER BY r.id""",
        ids=list(generations[0]),
    )
    result_ids = [i for generation in generations for i in generation]
    jobs = fetch_as(
        TracedJob,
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
    files = fetch_as(
        TracedFile,
        connection,
        """SELECT sha256, format, size_bytes, source_path, in_place FROM core.file
           WHERE id = ANY(%(ids)s) ORDER BY format, source_path, id""",
        ids=list(file_ids),
    )
    return Provenance(subjects, jobs, files, _reviews(connection, result_ids, start), n_lost)


def _reviews(
    connection: sa.Connection, result_ids: Sequence[int], start: Sources
) -> list[ReviewRow]:
    """A verdict keeps data out, so it is no input row, and is found by its station."""
    return fetch_as(
        ReviewRow,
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
