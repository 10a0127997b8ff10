"""What an experiment lacks."""

import sqlalchemy as sa

from rfdb.archive.bulk import fetch


def missing_pieces(connection: sa.Connection, experiment_id: int) -> list[str]:
    """What keeps an experiment's waveforms from being used, and what to ingest."""
    (row,) = fetch(
        connection,
        """WITH RECURSIVE recorded AS (
               -- From each station straight to the next in the index, however many rows it has.
               (SELECT network, station FROM core.waveform WHERE experiment_id = %(id)s
                ORDER BY network, station LIMIT 1)
               UNION ALL
               SELECT next.* FROM recorded, LATERAL (
                   SELECT network, station FROM core.waveform WHERE experiment_id = %(id)s
                     AND (network, station) > (recorded.network, recorded.station)
                   ORDER BY network, station LIMIT 1) next
           ), placed AS (
               SELECT network || '.' || code FROM core.station s
               JOIN core.experiment_station m ON m.station_id = s.id AND m.experiment_id = %(id)s
               WHERE latitude IS NOT NULL)
           SELECT
           ARRAY(SELECT network || '.' || station FROM recorded, LATERAL (
                     SELECT FROM core.waveform
                     WHERE (experiment_id, network, station, replaced_by IS NULL)
                         = (%(id)s, recorded.network, recorded.station, true)
                     ORDER BY start_time DESC LIMIT 1) in_use
                 EXCEPT
                 TABLE placed ORDER BY 1) AS unplaced,
           ARRAY(TABLE placed) AS placed,
           EXISTS (TABLE recorded) AS has_waveforms,
           EXISTS (SELECT FROM core.experiment_event WHERE experiment_id = %(id)s) AS has_events,
           EXISTS (TABLE recorded) OR
           EXISTS (SELECT FROM core.receiver_function
                   WHERE experiment_id = %(id)s AND file_id IS NOT NULL
                   UNION ALL SELECT FROM core.path_velocity WHERE experiment_id = %(id)s
                   UNION ALL SELECT FROM core.station_velocity WHERE experiment_id = %(id)s
                   UNION ALL SELECT FROM core.travel_time WHERE experiment_id = %(id)s
                   UNION ALL SELECT FROM core.imported_correlation WHERE experiment_id = %(id)s
                   ) AS has_data,
           EXISTS (SELECT FROM core.current_result WHERE experiment_id = %(id)s
                   AND event_id IS NULL) AS needs_no_events""",
        id=experiment_id,
    )
    pieces = []
    if row.unplaced:
        names = ", ".join(row.unplaced[:5]) + (", ..." if len(row.unplaced) > 5 else "")
        pieces.append(
            f"Stations with waveforms and no position: {len(row.unplaced)} ({names}). "
            + _how_to_place(row.unplaced, row.placed)
        )
    if row.has_waveforms and not (row.has_events or row.needs_no_events):
        pieces.append("The experiment has no events. Ingest QuakeML or a table of them into it.")
    if not row.has_data:
        pieces.append("The experiment has no recordings yet. Ingest miniSEED or SAC into it.")
    return pieces


def _how_to_place(unplaced: list[str], placed: list[str]) -> str:
    def station_code(name: str) -> str:
        return name.partition(".")[2].upper()

    alike = {station_code(name): name for name in placed}
    twin = next((name for name in unplaced if station_code(name) in alike), None)
    if twin:
        advice = (
            f"{alike[station_code(twin)]} has one, but codes must match in full, and in case. "
            f"Correct the metadata, or ingest the waveforms of {twin} again with --rename."
        )
    else:
        advice = "Ingest their StationXML, or a table of stations, into this experiment."
    return advice + " --station NET.STA fills in a missing network." * (unplaced[0][0] == ".")
