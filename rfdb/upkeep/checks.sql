-- Each check is its name, the next step, and a query for subject, detail and is_problem.

-- check: missing position
-- Ingest StationXML or a table of stations, and see that its codes are those of the data.
SELECT network || '.' || station AS subject, 'it has waveforms and no position' AS detail,
       true AS is_problem
FROM (SELECT network, station FROM core.waveform WHERE experiment_id = %(id)s AND replaced_by IS NULL
      EXCEPT
      SELECT network, station FROM public.stations
      WHERE experiment = %(name)s AND latitude IS NOT NULL) unplaced
ORDER BY 1

-- check: missing response
-- Surface waves need it, unless the sensors are alike. Ingest StationXML with responses.
SELECT concat_ws('.', w.network, w.station, w.location, w.channel) AS subject,
       format('%%s waveforms have no response', count(*)) AS detail, false AS is_problem
FROM core.waveform w
WHERE w.experiment_id = %(id)s AND w.replaced_by IS NULL AND w.derivative IS NULL
  AND w.channel ~ 'Z$' AND NOT EXISTS (
      SELECT FROM public.stations s JOIN core.channel_epoch c USING (station_id)
      WHERE (s.experiment, s.network, s.station, c.location, c.channel)
          = (%(name)s, w.network, w.station, w.location, w.channel)
        AND c.response IS NOT NULL
        AND tstzrange(c.start_time, c.end_time) && tstzrange(w.start_time, w.end_time, '[]'))
GROUP BY 1 ORDER BY 1

-- check: missing events
-- Ingest QuakeML or a table of events into the experiment.
SELECT %(name)s AS subject, 'it has waveforms and no events' AS detail, true AS is_problem
WHERE EXISTS (SELECT FROM core.waveform WHERE experiment_id = %(id)s)
  AND NOT EXISTS (SELECT FROM core.experiment_event WHERE experiment_id = %(id)s)
  AND NOT EXISTS (SELECT FROM core.current_result WHERE experiment_id = %(id)s AND event_id IS NULL)

-- check: incomplete event
-- Ingest a catalogue that gives it.
SELECT 'event ' || e.id AS subject,
       'it has no ' || concat_ws(' or ', CASE WHEN depth_km IS NULL THEN 'depth' END,
                                 CASE WHEN magnitude IS NULL THEN 'magnitude' END) AS detail,
       depth_km IS NULL AS is_problem
FROM core.event e JOIN core.experiment_event m ON m.event_id = e.id AND m.experiment_id = %(id)s
WHERE origin_time IS NOT NULL AND (depth_km IS NULL OR magnitude IS NULL) ORDER BY origin_time

-- check: overlapping epochs
-- The later one is used. If that is wrong, ingest corrected StationXML.
SELECT c.name AS subject, substr(c.description, length(c.name) + 3)
           || CASE WHEN c.is_correction THEN ' (by a later file)' ELSE '' END AS detail,
       NOT c.is_correction AS is_problem
FROM core.epoch_conflict c JOIN core.experiment_station m USING (station_id)
WHERE m.experiment_id = %(id)s ORDER BY 1, c.id

-- check: gap
-- Records that need those times are rejected. Ingest or fetch the missing data.
WITH run AS (
    SELECT concat_ws('.', network, station, location, channel) AS subject, start_time,
           sampling_rate_hz, max(end_time) OVER earlier AS since,
           file_id = lag(file_id) OVER channel AS same_file,
           greatest(end_time - start_time, lag(end_time - start_time) OVER channel) AS longer,
           lag(end_time - start_time) OVER channel >= interval '59 min'
               AND end_time - start_time >= interval '59 min' AS between_long_runs,
           sum(end_time - start_time) OVER whole * 2
               > max(end_time) OVER whole - min(start_time) OVER whole AS is_continuous
    FROM core.waveform WHERE experiment_id = %(id)s AND replaced_by IS NULL
    WINDOW whole AS (PARTITION BY network, station, location, channel),
           channel AS (whole ORDER BY start_time),
           earlier AS (whole ORDER BY start_time ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
)
SELECT subject,
       format('%%s gaps, of %%s s in all; the longest starts at %%s', count(*),
              round(extract(epoch FROM sum(start_time - since)), 1),
              (array_agg(since ORDER BY start_time - since DESC))[1]::timestamp(0)) AS detail,
       true AS is_problem
FROM run
-- The time between records that were cut for two earthquakes is no gap.
WHERE extract(epoch FROM start_time - since) * sampling_rate_hz > 1.25
  AND CASE WHEN same_file THEN start_time - since < longer OR is_continuous
           ELSE (is_continuous AND longer >= interval '30 min')
                OR (between_long_runs AND longer > interval '12 h')
                OR start_time - since < longer / 10 END
GROUP BY 1 ORDER BY 1

-- check: duplicate events
-- If they are one earthquake it counts twice, so `rfdb remove event` one. If not, acknowledge it.
SELECT format('events %%s and %%s', a.id, b.id) AS subject,
       format('%%s s and %%s km apart, at %%s', round(extract(epoch FROM b.origin_time - a.origin_time), 1),
              round(km), a.origin_time::timestamp(0)) AS detail, true AS is_problem
FROM core.experiment_event ma JOIN core.event a ON a.id = ma.event_id
JOIN core.event b ON b.origin_time BETWEEN a.origin_time AND a.origin_time + interval '60 s'
                 AND (b.origin_time, b.id) > (a.origin_time, a.id)
JOIN core.experiment_event mb ON (mb.experiment_id, mb.event_id) = (%(id)s, b.id),
LATERAL (SELECT 6371 * acos(least(1, sind(a.latitude) * sind(b.latitude)
    + cosd(a.latitude) * cosd(b.latitude) * cosd(a.longitude - b.longitude)))) AS apart (km)
WHERE ma.experiment_id = %(id)s AND km < 200 AND NOT EXISTS (
    -- One of the two has been rejected at every station.
    SELECT FROM (VALUES (a.id), (b.id)) AS pair (id) WHERE NOT EXISTS (
        SELECT FROM core.experiment_station m WHERE m.experiment_id = %(id)s
          AND (SELECT accepted FROM core.review
               WHERE (station_id, subject, event_id) = (m.station_id, 'rf', pair.id)
                 AND experiment_id = %(id)s AND withdrawn_at IS NULL
               ORDER BY id DESC LIMIT 1) IS NOT false)
      AND EXISTS (SELECT FROM core.experiment_station WHERE experiment_id = %(id)s))
ORDER BY a.origin_time

-- check: unreadable file
-- Repair or replace it, and ingest it again.
SELECT path AS subject, failure AS detail, true AS is_problem
FROM core.seen_file WHERE experiment = %(name)s AND failure IS NOT NULL ORDER BY 1

-- check: failed fetch
-- `rfdb fetch` asks again.
SELECT subject, format('%%s requests; %%s', count(*), max(error)) AS detail, true AS is_problem
FROM public.fetches WHERE experiment = %(name)s AND state = 'failed' GROUP BY 1 ORDER BY 1

-- check: failed job
-- See `rfdb jobs show ID`, and then `rfdb jobs retry`.
SELECT concat_ws(' ', 'job', job_id, kind, station) AS subject, error AS detail, true AS is_problem
FROM public.jobs WHERE experiment = %(name)s AND state = 'failed' ORDER BY job_id

-- check: schedule
-- See that `rfdb serve` runs, and read its log.
SELECT schedule AS subject,
       coalesce(error, 'it has been due since ' || due_at::timestamp(0)) AS detail, true AS is_problem
FROM public.schedules WHERE coalesce(experiment, %(name)s) = %(name)s
  AND (error IS NOT NULL OR due_at < now() - interval '1 day') ORDER BY 1
