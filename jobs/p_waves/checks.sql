-- Each check is its name, the next step, and a query for subject, detail and is_problem.

-- check: missing orientation
-- Codes that end in N, E, R or T are trusted. Ingest StationXML, or use `rfdb run orient`.
SELECT concat_ws('.', w.network, w.station, w.location, w.channel) AS subject,
       format('%%s waveforms from %%s to %%s have no azimuth', count(*), min(w.start_time)::date,
              max(w.end_time)::date) AS detail, true AS is_problem
FROM core.waveform w
WHERE w.experiment_id = %(id)s AND w.replaced_by IS NULL AND w.azimuth_deg IS NULL
  AND w.channel ~ '[NE12RT]$' AND NOT EXISTS (
      SELECT FROM public.channels c
      WHERE (c.experiment, c.network, c.station, c.location, c.channel)
          = (%(name)s, w.network, w.station, w.location, w.channel)
        AND c.azimuth_deg IS NOT NULL
        AND tstzrange(c.start_time, c.end_time) && tstzrange(w.start_time, w.end_time, '[]'))
GROUP BY 1 ORDER BY 1

-- check: wrong orientation
-- Ingest corrected StationXML, or set prf.use_orient.
SELECT concat_ws('.', network, station, location, channel1) AS subject,
       format('from %%s to %%s: %%s', first_onset::date, last_onset::date, finding) AS detail,
       true AS is_problem
FROM public.orientations
WHERE experiment = %(name)s AND finding NOT IN ('agrees', 'no metadata') ORDER BY 1, first_onset
