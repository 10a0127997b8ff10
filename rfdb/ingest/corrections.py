"""Files that correct earlier ones, and files that are taken out again."""

from collections.abc import Sequence
from pathlib import Path

import sqlalchemy as sa

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import experiment_id
from rfdb.errors import UsageError
from rfdb.ingest.events import prefer_origins
from rfdb.ingest.stations import settle_positions
from rfdb.output import counted

_MAX_FILES_NAMED = 3


def lock_catalogue(connection: sa.Connection) -> None:
    """Matching stations and events reads before it writes, so changes take turns."""
    fetch(connection, "SELECT pg_advisory_xact_lock(hashtext('rfdb ingest'))::text AS locked")


def replace_corrected(
    connection: sa.Connection, experiment: int, file_ids: list[int], last_earlier_rf_id: int
) -> list[str]:
    """Set aside what these files correct, and return notes on it.

    A waveform corrects one that it overlaps and that has its samples or its path, unless that has
    a better quality code. A receiver function corrects one of an earlier ingest for the same event.
    """
    rows = fetch(
        connection,
        """WITH corrected AS MATERIALIZED (
               SELECT old.id AS old_id, old.file_id AS old_file_id, new.id, new.file_id,
                      coalesce(old.quality > new.quality, false) AS is_worse,
                      old.samples_digest = new.samples_digest AS is_copy
               FROM core.waveform new, LATERAL (
                   -- One record may be copied, whole, for each of several earthquakes in it.
                   SELECT same.* FROM core.waveform same
                   WHERE same.samples_digest = new.samples_digest AND same.station = new.station
                     AND NOT EXISTS (
                       SELECT FROM core.event a, core.event b
                       WHERE (a.id, b.id) = (same.event_id, new.event_id)
                         AND abs(extract(epoch FROM a.origin_time - b.origin_time)) > 60)
                   UNION ALL
                   SELECT same.* FROM core.experiment_file own,
                   LATERAL (SELECT * FROM core.experiment_file
                            WHERE source_path = own.source_path OFFSET 0) f,
                   LATERAL (SELECT * FROM core.waveform WHERE file_id = f.file_id
                              AND f.experiment_id = own.experiment_id
                              AND f.file_id <> own.file_id OFFSET 0) same
                   WHERE (own.experiment_id, own.file_id) = (new.experiment_id, new.file_id)
                     AND least(same.end_time, new.end_time)
                         - greatest(same.start_time, new.start_time)
                         > 0.8 * (same.end_time - same.start_time)
                   -- Statistics take a new experiment for one row. OFFSET keeps the planner from
                   -- searching by experiment, which would read all of it for every waveform.
                   OFFSET 0
               ) old
               WHERE new.experiment_id = %(experiment)s AND new.file_id = ANY(%(files)s)
                 AND old.id < new.id AND old.file_id <> new.file_id AND old.replaced_by IS NULL
                 AND (old.experiment_id, old.network, old.station, old.location, old.channel)
                   = (new.experiment_id, new.network, new.station, new.location, new.channel)
                 AND old.start_time < new.end_time AND new.start_time < old.end_time
           ), verdict AS (
               SELECT old_id AS id, file_id AS winner, 'waveforms' AS what
               FROM corrected WHERE NOT is_worse
               UNION ALL
               -- A worse one with other samples stays, for it may cover more.
               SELECT id, old_file_id, 'copies' FROM corrected WHERE is_worse AND is_copy
           ), waveforms AS (
               UPDATE core.waveform old SET replaced_by = verdict.winner
               FROM verdict WHERE old.id = verdict.id
               RETURNING verdict.what, old.file_id, old.replaced_by
           ), rfs AS (
               UPDATE core.receiver_function old SET replaced_by = new.file_id
               FROM core.receiver_function new
               WHERE new.experiment_id = %(experiment)s AND new.file_id = ANY(%(files)s)
                 AND old.id <= %(last_rf)s AND old.file_id IS NOT NULL AND old.replaced_by IS NULL
                 AND (old.experiment_id, old.station_id, old.event_id, old.phase, old.component)
                   = (new.experiment_id, new.station_id, new.event_id, new.phase, new.component)
                 AND old.gauss_a IS NOT DISTINCT FROM new.gauss_a
               RETURNING 'receiver functions'::text, old.file_id, old.replaced_by
           )
           SELECT what, count(*) AS n_replaced,
                  array_agg(DISTINCT (SELECT source_path FROM core.experiment_file
                     WHERE (experiment_id, file_id) = (%(experiment)s, own.file_id))) AS losers,
                  array_agg(DISTINCT (SELECT source_path FROM core.experiment_file
                     WHERE (experiment_id, file_id) = (%(experiment)s, own.replaced_by))) AS winners
           FROM (SELECT * FROM waveforms UNION ALL SELECT * FROM rfs) own
           GROUP BY what ORDER BY what DESC""",
        experiment=experiment,
        files=file_ids,
        last_rf=last_earlier_rf_id,
    )
    return [_replacement_note(*row) for row in rows]


def _replacement_note(what: str, count: int, losers: list[str], winners: list[str]) -> str:
    lost, won = _file_list(losers), _file_list(winners)
    if what == "copies":
        return (
            f"{counted(count, 'waveform')} of {lost} set aside, since {won} has the same samples "
            "with a better quality code; `rfdb forget` on the latter undoes that"
        )
    return (
        f"{count} earlier {what} are replaced: those of {lost} by {won}; `rfdb forget` on the new "
        "files undoes that"
    )


def _file_list(names: Sequence[str]) -> str:
    first, n_more = ", ".join(names[:_MAX_FILES_NAMED]), len(names) - _MAX_FILES_NAMED
    return f"{first} and {counted(n_more, 'more file')}" if n_more > 0 else first


def overwritten(connection: sa.Connection, file_ids: list[int]) -> list[int]:
    """Tables, and files without a copy, whose paths these files now have."""
    rows = fetch(
        connection,
        """SELECT earlier.id FROM core.file later
           JOIN core.file earlier ON earlier.source_path = later.source_path
           WHERE later.id = ANY(%(files)s)
             AND (earlier.in_place
                  OR earlier.format IN ('paths', 'dsurftomo', 'surf96', 'times', 'hypodd'))""",
        files=file_ids,
    )
    return [row.id for row in rows]


def withdraw(connection: sa.Connection, experiment: int, file_ids: list[int]) -> set[int]:
    """Take out of an experiment what these files gave it. Returns those that it held."""
    rows = fetch(
        connection,
        """DELETE FROM core.experiment_file
           WHERE experiment_id = %(experiment)s AND file_id = ANY(%(files)s) RETURNING file_id""",
        experiment=experiment,
        files=file_ids,
    )
    held = [row.file_id for row in rows]
    if not held:
        return set()
    own = "WHERE experiment_id = %(experiment)s AND"
    for table in ("core.waveform", "core.receiver_function"):
        for statement in (
            f"DELETE FROM {table} {own} file_id = ANY(%(files)s)",
            f"UPDATE {table} SET replaced_by = NULL {own} replaced_by = ANY(%(files)s)",
        ):
            fetch(connection, statement, experiment=experiment, files=held)
    for table in ("core.path_velocity", "core.station_velocity", "core.travel_time"):
        statement = f"DELETE FROM {table} {own} file_id = ANY(%(files)s)"
        fetch(connection, statement, experiment=experiment, files=held)
    unused = """file_id = ANY(%(files)s)
                AND NOT EXISTS (SELECT FROM core.experiment_file WHERE file_id = own.file_id)"""
    query = f"DELETE FROM core.station_header own WHERE {unused} RETURNING station_id"
    settle_positions(connection, {row.station_id for row in fetch(connection, query, files=held)})
    # An event's first origin stays, so that the event can be recognised again.
    query = f"""DELETE FROM core.origin own WHERE from_header AND {unused}
                AND id > (SELECT min(id) FROM core.origin WHERE event_id = own.event_id)
                RETURNING event_id"""
    prefer_origins(connection, [row.event_id for row in fetch(connection, query, files=held)])
    return set(held)


def drop_unsupported(connection: sa.Connection, experiment: int) -> None:
    """Make an experiment's header-only stations and events those that its live files name."""
    fetch(
        connection,
        """WITH named AS MATERIALIZED (
               SELECT network, station, NULL AS station_id, event_id FROM core.waveform
               WHERE experiment_id = %(id)s AND replaced_by IS NULL
                 AND encoding ~ '^([<>]|whole:(SACXY|HDF5))'
               UNION SELECT NULL, NULL, station_id, event_id FROM core.receiver_function
               WHERE experiment_id = %(id)s AND replaced_by IS NULL AND file_id IS NOT NULL
           ), stations AS (
               DELETE FROM core.experiment_station m USING core.station s
               WHERE m.experiment_id = %(id)s AND s.id = m.station_id
                 AND NOT EXISTS (SELECT FROM core.station_epoch WHERE station_id = s.id)
                 AND NOT EXISTS (SELECT FROM core.channel_epoch WHERE station_id = s.id)
                 AND NOT EXISTS (SELECT FROM core.station_velocity
                                 WHERE (experiment_id, station_id) = (%(id)s, s.id))
                 AND NOT EXISTS (SELECT FROM named WHERE station_id = s.id)
                 AND NOT EXISTS (SELECT FROM named WHERE (network, station) = (s.network, s.code))
           ), gone AS (
               DELETE FROM core.experiment_event m WHERE experiment_id = %(id)s AND NOT catalogued
               AND NOT EXISTS (SELECT FROM named WHERE event_id = m.event_id)
           )
           INSERT INTO core.experiment_event (experiment_id, event_id, catalogued)
           SELECT DISTINCT %(id)s, event_id, false FROM named WHERE event_id IS NOT NULL
           ON CONFLICT DO NOTHING""",
        id=experiment,
    )


def forget(archive: Archive, paths: Sequence[Path | str], experiment: str) -> int:
    """Withdraw the data files that were ingested from these paths, and count them."""
    with archive.engine.begin() as connection:
        lock_catalogue(connection)
        own_id = experiment_id(connection, experiment)
        file_ids: set[int] = set()
        for path in paths:
            rows = fetch(
                connection,
                """SELECT f.id FROM core.file f
                   JOIN core.experiment_file m ON m.file_id = f.id AND m.experiment_id = %(id)s
                   WHERE f.format NOT IN ('stationxml', 'quakeml', 'stations', 'events')
                     AND (starts_with(m.source_path || '/', %(path)s || '/')
                          OR replace(m.source_path, '//', '/') = %(fetched)s)""",
                id=own_id,
                path=str(Path(path).resolve()),
                fetched=str(Path(path)),
            )
            if not rows:
                raise UsageError(
                    f"{experiment} has no data file from {path}; see source_path in "
                    "`rfdb list waveforms`. Metadata are corrected by ingesting a new file."
                )
            file_ids.update(row.id for row in rows)
        withdraw(connection, own_id, list(file_ids))
        drop_unsupported(connection, own_id)
    return len(file_ids)
