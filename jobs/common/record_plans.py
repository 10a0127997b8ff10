"""SQL for the planner: which records and earthquakes have data, and all that they depend on."""

from ._neighbours import neighbours_digest_sql

# No body wave that we use takes longer to arrive.
LATEST_ONSET_S = 1800
LONGEST_RECORD_S = 9000
_NEIGHBOURS_S = 2 * LATEST_ONSET_S

# A digest of the position and all the metadata of a station `s`.
_STATION_DIGEST = """md5(concat_ws('|', s.latitude, s.longitude,
    (SELECT string_agg((location, channel, start_time, end_time, azimuth_deg, dip_deg, sensitivity,
                        hash_array(response), derivative, nullif(depth_m, 0),
                        CASE WHEN (latitude, longitude) <> (s.latitude, s.longitude)
                             THEN (latitude, longitude, elevation_m) END)::text,
                       '' ORDER BY location, channel, start_time)
     FROM core.channel_epoch WHERE station_id = s.id),
    (SELECT string_agg((start_time, end_time, latitude, longitude)::text, '' ORDER BY start_time)
     FROM core.station_epoch WHERE station_id = s.id)))"""

RECORD_INPUT_NAMES = ("station metadata", "event origin", "waveforms")
EVENT_INPUT_NAMES = ("event origin", "waveforms", "station metadata", "review verdicts")


def span_verdicts_sql(station_ids: str) -> str:
    """SQL for the reviews of time spans at these stations that may overlap an event `e`."""
    return f"""(
        SELECT array_agg(v.id ORDER BY v.id) FROM core.review v
        WHERE v.experiment_id = ANY(%(experiment_ids)s) AND v.subject = 'span'
          AND v.station_id = ANY({station_ids}) AND v.withdrawn_at IS NULL
          AND tstzrange(v.start_time - interval '3 h', v.end_time + interval '1 h') @> e.origin_time
    )"""


def records_sql(window_s: tuple[float, float]) -> str:
    """SQL for each station and event that has or should have data, with a digest of its inputs.

    SQL cannot compute the onset, so every waveform in the half hour after the origin is counted.
    """
    return f"""
    WITH station AS MATERIALIZED (
        SELECT s.id, s.network, s.code, {_STATION_DIGEST} AS digest, EXISTS (
                   SELECT FROM core.station twin
                   JOIN core.experiment_station m ON m.station_id = twin.id
                   WHERE (twin.network, twin.code) = (s.network, s.code) AND twin.id <> s.id
                     AND m.experiment_id = %(experiment_id)s) AS shares_codes
        FROM core.station s
        WHERE s.id = ANY(%(station_ids)s) AND EXISTS (
            SELECT FROM core.waveform w WHERE w.replaced_by IS NULL
              AND (w.experiment_id, w.network, w.station) = (%(experiment_id)s, s.network, s.code))
    ), event AS MATERIALIZED (
        SELECT e.id, e.origin_time,
               (e.origin_time, e.latitude, e.longitude, e.depth_km, e.magnitude,
                {neighbours_digest_sql("ARRAY[%(experiment_id)s]", _NEIGHBOURS_S)})::text AS digest
        FROM core.event e
        JOIN core.experiment_event m ON m.event_id = e.id AND m.experiment_id = %(experiment_id)s
    ), pair AS (
        SELECT s.id AS station_id, near.id AS event_id, w.digest, false AS operating
        FROM station s
        JOIN core.waveform w
          ON (w.experiment_id, w.network, w.station) = (%(experiment_id)s, s.network, s.code)
         AND w.replaced_by IS NULL,
        LATERAL (SELECT id FROM core.event
                 WHERE origin_time
                       BETWEEN w.start_time - interval '{LATEST_ONSET_S + window_s[1]:f} s'
                           AND w.end_time - interval '{window_s[0]:f} s'
                 UNION ALL SELECT w.event_id WHERE w.event_id IS NOT NULL) near
        UNION ALL
        SELECT s.id, e.id, 0, true
        FROM station s
        JOIN core.station_epoch epoch ON epoch.station_id = s.id
        JOIN event e ON e.origin_time >= coalesce(epoch.start_time, '-infinity')
                    AND e.origin_time < coalesce(epoch.end_time, 'infinity')
    )
    SELECT p.station_id, p.event_id, concat_ws('|', s.digest, e.digest, p.digest) AS inputs
    FROM (SELECT station_id, event_id, sum(digest) AS digest, bool_or(operating) AS operating
          FROM pair GROUP BY 1, 2) p
    JOIN station s ON s.id = p.station_id
    JOIN event e ON e.id = p.event_id
    WHERE p.operating OR NOT s.shares_codes
    """


def event_inputs_sql() -> str:
    """SQL for the `id` of each event that has data after it, with a digest of its inputs."""
    return f"""
        WITH station AS MATERIALIZED (
            SELECT s.network, s.code, m.experiment_id, {_STATION_DIGEST} AS digest
            FROM core.station s JOIN core.experiment_station m ON m.station_id = s.id
            WHERE s.id = ANY(%(station_ids)s) AND m.experiment_id = ANY(%(experiment_ids)s)
        )
        SELECT e.id, concat_ws('|',
                   (e.origin_time, e.latitude, e.longitude, e.depth_km, e.magnitude,
                    {neighbours_digest_sql("%(experiment_ids)s", LONGEST_RECORD_S)}),
                   sum(w.digest), sum(DISTINCT hashtextextended(s.digest, 0)),
                   {span_verdicts_sql("%(station_ids)s")}) AS inputs
        FROM station s
        JOIN core.waveform w ON w.replaced_by IS NULL
         AND (w.experiment_id, w.network, w.station) = (s.experiment_id, s.network, s.code)
        JOIN core.event e ON e.origin_time
             BETWEEN w.start_time - interval '{LONGEST_RECORD_S} s' AND w.end_time
        WHERE e.id IN (SELECT event_id FROM core.experiment_event
                       WHERE experiment_id = ANY(%(experiment_ids)s))
        GROUP BY e.id
    """
