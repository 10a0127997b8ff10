"""Which files, headers and data are in force in an experiment."""

from collections.abc import Collection

import sqlalchemy as sa

from rfdb.archive._tables import table_columns
from rfdb.archive.bulk import fetch
from rfdb.ingest._claims import Touched, delete_claims, delete_origin_claims
from rfdb.ingest._event_rows import derive_events
from rfdb.ingest._replacing import bring_back
from rfdb.ingest._station_rows import derive_stations
from rfdb.output import counted

_OF_THE_FILES = "experiment_id = %(experiment)s AND file_id = ANY(%(files)s)"
_IS_UNREPLACED = "coalesce(replaced_by, file_id) = file_id"
_DATA_TABLES = (
    "waveform",
    "receiver_function",
    "path_velocity",
    "station_velocity",
    "travel_time",
    "imported_correlation",
)


def derive(connection: sa.Connection, experiment: int, touched: Touched) -> list[str]:
    """Derive what a change in this experiment has touched, and return notes."""
    notes = derive_stations(connection, sorted(touched.codes), experiment).notes
    return notes + derive_events(connection, touched, experiment).notes


def take_out(
    connection: sa.Connection, experiment: int, file_ids: list[int], touched: Touched
) -> set[int]:
    """Delete what these files gave an experiment. Returns those that it held."""
    values = {"experiment": experiment, "files": file_ids}
    query = f"DELETE FROM core.experiment_file WHERE {_OF_THE_FILES} RETURNING file_id"
    held = {row.file_id for row in fetch(connection, query, **values)}
    if held:
        claim_ids = _header_claims(connection, experiment, held)
        _unsettle_results(connection, experiment, list(held))
        for table in _DATA_TABLES:
            fetch(connection, f"DELETE FROM core.{table} WHERE {_OF_THE_FILES}", **values)
        restored = bring_back(connection, experiment, list(held))
        rank_headers(connection, experiment, restored, touched, claim_ids)
        set_aside_removed(connection, experiment, list(restored))
    delete_claims(connection, touched, _OF_THE_FILES, **values)
    return held


def _unsettle_results(connection: sa.Connection, experiment: int, file_ids: list[int]) -> None:
    """Results that name these files' receiver functions must look at their inputs again.

    If the same traces come back, only those that have lost rows of their own are computed anew.
    """
    query = f"SELECT id FROM core.receiver_function WHERE {_OF_THE_FILES}"
    rf_ids = [row.id for row in fetch(connection, query, experiment=experiment, files=file_ids)]
    if not rf_ids:
        return
    losing = [
        f"r.id IN (SELECT result_id FROM core.{table} WHERE {column} = ANY(%(rfs)s))"
        for table, columns in table_columns(connection).items()
        for column, target in columns.items()
        if target == "receiver_function" and "result_id" in columns
    ]
    fetch(
        connection,
        f"""UPDATE core.result r SET plan_fingerprint = '',
                fingerprint = CASE WHEN {" OR ".join(["false", *losing])} THEN ''
                                   ELSE fingerprint END
            WHERE superseded_at IS NULL AND sources ? 'receiver_function'
              AND order_id IN (SELECT id FROM core.standing_order WHERE experiment_id = %(id)s)
              AND EXISTS (SELECT FROM jsonb_array_elements(sources -> 'receiver_function') used
                          WHERE used::bigint = ANY(%(rfs)s))""",
        id=experiment,
        rfs=rf_ids,
    )


def _header_claims(
    connection: sa.Connection, experiment: int, file_ids: Collection[int]
) -> set[int]:
    named = f"SELECT origin_claim_id AS id FROM core.{{}} WHERE {_OF_THE_FILES}"
    query = f"{named.format('waveform')} UNION {named.format('receiver_function')}"
    rows = fetch(connection, query, experiment=experiment, files=list(file_ids))
    return {row.id for row in rows if row.id}


def rank_headers(
    connection: sa.Connection,
    experiment: int,
    file_ids: Collection[int],
    touched: Touched,
    claim_ids: Collection[int] = (),
) -> None:
    """A header counts while some of its data have not been replaced.

    This looks at the headers of these files, and at these further claims of headers.
    """
    if not (file_ids or claim_ids):
        return
    rows = fetch(
        connection,
        f"""WITH now AS (
                SELECT h.file_id, h.network, h.code, CASE WHEN EXISTS (
                    SELECT FROM core.waveform w WHERE {_IS_UNREPLACED} AND w.file_id = h.file_id
                      AND (w.experiment_id, w.network, w.station) IS NOT DISTINCT FROM
                          (h.experiment_id, h.network, h.code)
                    UNION ALL
                    SELECT FROM core.receiver_function f WHERE {_IS_UNREPLACED}
                      AND f.file_id = h.file_id AND (f.experiment_id, f.station_id)
                          IS NOT DISTINCT FROM (h.experiment_id, h.station_id)
                    UNION ALL
                    SELECT FROM core.station_velocity WHERE file_id = h.file_id)
                    THEN m.rank END AS rank
                FROM core.station_header h
                JOIN core.experiment_file m USING (experiment_id, file_id)
                WHERE {_OF_THE_FILES})
            UPDATE core.station_header h SET rank = now.rank FROM now
            WHERE (h.file_id, h.experiment_id, h.network, h.code)
                = (now.file_id, %(experiment)s, now.network, now.code)
              AND h.rank IS DISTINCT FROM now.rank RETURNING h.network, h.code""",
        experiment=experiment,
        files=list(file_ids),
    )
    touched.codes.update((row.network, row.code) for row in rows)
    claim_ids = [*claim_ids, *_header_claims(connection, experiment, file_ids)]
    rows = fetch(
        connection,
        f"""WITH now AS (
                SELECT DISTINCT ON (id) id, file_id, CASE WHEN is_in_force THEN rank END AS rank
                FROM (SELECT origin_claim_id AS id, file_id, {_IS_UNREPLACED} AS is_in_force
                      FROM core.waveform WHERE origin_claim_id = ANY(%(ids)s)
                      UNION ALL
                      SELECT origin_claim_id, file_id, {_IS_UNREPLACED}
                      FROM core.receiver_function WHERE origin_claim_id = ANY(%(ids)s)) data
                JOIN core.experiment_file m USING (file_id) WHERE m.experiment_id = %(experiment)s
                ORDER BY id, is_in_force DESC, m.rank)
            UPDATE core.origin_claim c SET (file_id, rank) = (now.file_id, now.rank) FROM now
            WHERE c.id = now.id AND (c.file_id, c.rank) IS DISTINCT FROM (now.file_id, now.rank)
            RETURNING c.id, c.event_id""",
        experiment=experiment,
        ids=claim_ids,
    )
    touched.claim_ids.update(row.id for row in rows)
    touched.event_ids.update(row.event_id for row in rows if row.event_id)
    unused = """id = ANY(%(ids)s)
        AND NOT EXISTS (SELECT FROM core.waveform WHERE origin_claim_id = origin_claim.id)
        AND NOT EXISTS (SELECT FROM core.receiver_function
                        WHERE origin_claim_id = origin_claim.id)"""
    delete_origin_claims(connection, touched, unused, ids=claim_ids)


def set_aside_removed(
    connection: sa.Connection, experiment: int, file_ids: list[int] | None = None
) -> list[str]:
    """Keep the data of removed stations and events out of use. None stands for all files."""
    query = "SELECT 1 AS found FROM core.removal WHERE experiment_id = %(id)s LIMIT 1"
    if file_ids == [] or not fetch(connection, query, id=experiment):
        return []
    chosen = """own.experiment_id = %(experiment)s AND v.experiment_id = %(experiment)s
                AND own.replaced_by IS NULL AND own.file_id IS NOT NULL"""
    chosen += " AND own.file_id = ANY(%(files)s)" * (file_ids is not None)
    (row,) = fetch(
        connection,
        f"""WITH waveforms AS (
                UPDATE core.waveform own SET replaced_by = file_id FROM core.removal v
                WHERE {chosen} AND (v.network, v.code) = (own.network, own.station) RETURNING 1
            ), rfs AS (
                UPDATE core.receiver_function own SET replaced_by = file_id
                FROM core.removal v, core.station s WHERE {chosen} AND s.id = own.station_id
                  AND ((v.network, v.code) = (s.network, s.code) OR v.event_id = own.event_id)
                RETURNING 1)
            SELECT (SELECT count(*) FROM waveforms) + (SELECT count(*) FROM rfs) AS n""",
        experiment=experiment,
        files=file_ids,
    )
    note = f"left out {counted(row.n, 'trace')} of what was removed; see `rfdb list removals`"
    return [note] if row.n else []
