CREATE OR REPLACE VIEW public.reviews AS
SELECT x.name AS experiment, v.id AS review_id, v.subject, v.accepted, s.network,
       s.code AS station, v.event_id, v.phase, v.gauss_a, v.start_time, v.end_time,
       coalesce(v.station1 || ',' || v.station2, v.path_key::text) AS path, v.shortest_s,
       v.longest_s, v.note, v.reviewer, v.created_at, v.station_id
FROM core.review v
JOIN core.experiment x ON x.id = v.experiment_id
LEFT JOIN core.station s ON s.id = v.station_id
WHERE v.withdrawn_at IS NULL;
COMMENT ON VIEW public.reviews IS 'Verdicts in force. The latest on a thing counts; NULL means all.';

CREATE OR REPLACE VIEW public.schedules AS
SELECT experiment, name AS schedule, cron, time_zone, folders, in_place, settle_s, due_at, n_runs,
       started_at, finished_at, outcome, error
FROM core.schedule;
COMMENT ON VIEW public.schedules IS 'What rfdb serve does and when, and how its last run went.';

CREATE OR REPLACE VIEW public.fetches AS
SELECT s.experiment, s.label, l.subject, l.request, l.state, l.error, l.asked_at
FROM core.fetch_log l
JOIN core.fetch_source s ON s.id = l.source_id;
COMMENT ON VIEW public.fetches IS
    'The last answer to each FDSN request: fetched, partial, no data or failed.';

CREATE OR REPLACE VIEW public.orientations AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, o.location, o.channel1, o.channel2,
       o.start_time, o.end_time, o.azimuth1_deg, o.azimuth2_deg, o.std_deg, o.n_events,
       o.n_outliers, o.finding, o.metadata_azimuth1_deg, o.metadata_azimuth2_deg, o.first_onset,
       o.last_onset, o.warning, r.latitude, r.longitude, r.station_id
FROM core.current_result r
JOIN core.orientation o USING (result_id);
COMMENT ON VIEW public.orientations IS 'Azimuths of horizontal channels from P waves, by epoch.';
COMMENT ON COLUMN public.orientations.start_time IS
    'With end_time, when the azimuths are taken to hold; NULL is as far as these metadata do.';
COMMENT ON COLUMN public.orientations.std_deg IS 'Standard error of the azimuths.';
COMMENT ON COLUMN public.orientations.finding IS 'How they differ from the metadata.';

CREATE OR REPLACE VIEW public.polarisations AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, r.event_id, p.location, p.channel1,
       p.channel2, p.onset, p.back_azimuth_deg, p.motion_deg, p.correlation, p.snr, r.station_id
FROM core.current_result r
JOIN core.polarisation p USING (result_id);
COMMENT ON VIEW public.polarisations IS 'The P motion of each record, which orientations rest on.';
COMMENT ON COLUMN public.polarisations.motion_deg IS
    'Of the horizontal motion that goes with upward motion, from channel1 towards channel2.';
