-- A superseded stack serves only to build the next one. It goes once the new whole is stored.
CREATE OR REPLACE FUNCTION core.drop_old_stacks() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    old_ids bigint[] := ARRAY(
        SELECT earlier.id FROM core.result whole JOIN core.result earlier USING (order_id)
        JOIN core.noise_span s ON s.result_id = earlier.id
        WHERE whole.id = NEW.result_id AND whole.part = '' AND earlier.superseded_at IS NOT NULL);
BEGIN
    DELETE FROM core.partial_stack WHERE result_id = ANY(old_ids);
    DELETE FROM core.correlation WHERE result_id = ANY(old_ids);
    DELETE FROM core.noise_day WHERE result_id = ANY(old_ids);
    DELETE FROM core.noise_span WHERE result_id = ANY(old_ids);
    RETURN NULL;
END
$$;
CREATE OR REPLACE TRIGGER drop_old_stacks AFTER INSERT ON core.noise_span
FOR EACH ROW EXECUTE FUNCTION core.drop_old_stacks();

-- On the WGS84 ellipsoid: Lambert's length, and the path's direction at each end in radians.
CREATE OR REPLACE FUNCTION core.geodesic(lat1 float8, lon1 float8, lat2 float8, lon2 float8)
RETURNS TABLE (distance_km float8, heading1 float8, heading2 float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT 6378.137 * (arc - f / 2 * (
               (arc - sin(arc)) * (sin((a + b) / 2) * cos((b - a) / 2)) ^ 2 / nullif(1 - h, 0)
               + (arc + sin(arc)) * (cos((a + b) / 2) * sin((b - a) / 2)) ^ 2 / nullif(h, 0))),
           atan2(cos(b) * sin(east), cos(a) * sin(b) - sin(a) * cos(b) * cos(east)),
           atan2(cos(a) * sin(east), cos(a) * sin(b) * cos(east) - sin(a) * cos(b))
    FROM (SELECT 1 / 298.257223563::float8, radians(lon2 - lon1)) given (f, east),
    LATERAL (SELECT atan((1 - f) * tan(radians(lat1))), atan((1 - f) * tan(radians(lat2)))) r (a, b),
    LATERAL (SELECT sin((b - a) / 2) ^ 2 + cos(a) * cos(b) * sin(east / 2) ^ 2) haversine (h),
    LATERAL (SELECT 2 * asin(sqrt(h - greatest(h - 1, 0)))) angle (arc)
$$;

-- Metadata overrule the file's own position, which overrules those of other files.
CREATE OR REPLACE FUNCTION core.end_of_correlation(
    experiment bigint, file bigint, own_network text, own_code text, lat float8, lon float8
) RETURNS TABLE (latitude float8, longitude float8, is_left_out boolean)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT coalesce(known.latitude, lat), coalesce(known.longitude, lon),
           EXISTS (SELECT FROM core.removal v
                   WHERE (v.experiment_id, v.network, v.code) = (experiment, own_network, own_code))
           OR coalesce((SELECT NOT accepted FROM core.review v
                        WHERE (v.station_id, v.subject, v.experiment_id) = (h.station_id, 'span', experiment)
                          AND withdrawn_at IS NULL AND start_time IS NULL AND end_time IS NULL
                        ORDER BY id DESC LIMIT 1), false)
    FROM (SELECT (SELECT station_id FROM core.station_header
                  WHERE (file_id, experiment_id, network, code)
                      = (file, experiment, own_network, own_code))) h (station_id)
    LEFT JOIN LATERAL (
        SELECT s.latitude, s.longitude FROM core.station s
        JOIN core.experiment_station m ON (m.experiment_id, m.station_id) = (experiment, s.id)
        WHERE s.code = own_code AND s.latitude IS NOT NULL AND CASE WHEN lat IS NULL
              THEN own_network IN (s.network, '')
              ELSE s.id = h.station_id AND EXISTS (SELECT FROM core.station_epoch WHERE station_id = s.id) END
        ORDER BY s.id = h.station_id DESC, s.network, s.latitude LIMIT 1) known ON true
$$;

-- Each imported ZZ, RR, TT and RT-TR, as a weighted sum of files. North and east are rotated, and
-- a pair's files with the same lags are stacked. Of the versions of a file, the last one counts.
CREATE OR REPLACE VIEW core.imported_stack AS
SELECT DISTINCT ON (experiment_id, network1, station1, network2, station2, lat1, lon1, lat2, lon2,
                    start_s, dt_s, n_samples, wanted)
       experiment_id, network1, station1, network2, station2, lat1, lon1, lat2, lon2,
       wanted AS components, start_s, dt_s,
       max(coalesce(distance_km, stated_km)) AS distance_km, max(total_days)::bigint AS n_days,
       array_agg(id ORDER BY digest) AS ids, array_agg(share * factor ORDER BY digest) AS weights,
       array_agg(file_id) AS file_ids, sum(digest) AS digest
FROM (
    SELECT *, sum(n_days) OVER alike AS total_days,
           coalesce(n_days, 1)::float8 / sum(coalesce(n_days, 1)) OVER alike AS share
    FROM (SELECT DISTINCT ON (c.experiment_id, m.source_path, network1, station1, network2, station2, components)
                 c.experiment_id, c.id, c.file_id, network1, station1, network2, station2, components,
                 one.latitude AS lat1, one.longitude AS lon1, other.latitude AS lat2,
                 other.longitude AS lon2, stated_km, n_days, start_s, dt_s, n_samples, digest
          FROM core.imported_correlation c JOIN core.experiment_file m USING (experiment_id, file_id),
          core.end_of_correlation(c.experiment_id, c.file_id, network1, station1, c.lat1, c.lon1) one,
          core.end_of_correlation(c.experiment_id, c.file_id, network2, station2, c.lat2, c.lon2) other
          WHERE NOT (one.is_left_out OR other.is_left_out)
          ORDER BY c.experiment_id, m.source_path, network1, station1, network2, station2, components,
                   m.rank DESC, c.id DESC) latest
    WINDOW alike AS (PARTITION BY experiment_id, network1, station1, network2, station2, lat1, lon1,
                                  lat2, lon2, start_s, dt_s, n_samples, components)) c,
core.geodesic(lat1, lon1, lat2, lon2),
LATERAL (SELECT heading1 - pi() / 2 * (left(components, 1) = 'E')::int,
                heading2 - pi() / 2 * (right(components, 1) = 'E')::int) turned (a, b),
LATERAL (SELECT components, 1::float8, 1 WHERE components IN ('ZZ', 'RR', 'TT')
         UNION ALL SELECT 'RT-TR', CASE components WHEN 'RT' THEN 1 ELSE -1 END, 2
         WHERE components IN ('RT', 'TR')
         UNION ALL
         SELECT * FROM (VALUES ('RR', cos(a) * cos(b), 4), ('TT', sin(a) * sin(b), 4),
                               ('RT-TR', sin(a - b), 4)) rotated
         WHERE components ~ '^[NE]{2}$' AND a IS NOT NULL) term (wanted, factor, n_needed)
GROUP BY experiment_id, network1, station1, network2, station2, lat1, lon1, lat2, lon2, start_s, dt_s,
         n_samples, wanted, n_needed
HAVING count(DISTINCT components) = n_needed
ORDER BY experiment_id, network1, station1, network2, station2, lat1, lon1, lat2, lon2, start_s, dt_s,
         n_samples, wanted, n_needed;

CREATE OR REPLACE FUNCTION core.summed_correlations(ids bigint[], weights float8[]) RETURNS real[]
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN weights = '{1}' THEN (SELECT samples FROM core.imported_correlation WHERE id = ids[1])
           ELSE ARRAY(SELECT sum(weight * value ORDER BY place)::real
                      FROM unnest(ids, weights) WITH ORDINALITY term (id, weight, place)
                      JOIN core.imported_correlation USING (id),
                      unnest(samples) WITH ORDINALITY sample (value, lag) GROUP BY lag ORDER BY lag) END
$$;

CREATE OR REPLACE VIEW core.noise_trace AS
SELECT r.experiment_id, r.label, r.job_id, one.network AS network1, one.code AS station1,
       other.network AS network2, other.code AS station2, c.components, c.distance_km, c.n_days,
       s.start_s, s.dt_s, c.samples, one.latitude AS lat1, one.longitude AS lon1,
       other.latitude AS lat2, other.longitude AS lon2, c.n_windows * s.window_s / 3600 AS hours,
       c.warning, r.order_id, r.result_id, c.station1_id, c.station2_id, '{}'::bigint[] AS file_ids
FROM core.current_result r JOIN core.noise_span s USING (result_id)
JOIN core.correlation c USING (result_id)
JOIN core.station one ON one.id = c.station1_id JOIN core.station other ON other.id = c.station2_id
UNION ALL
SELECT experiment_id, 'default', NULL, network1, station1, network2, station2, components,
       distance_km, n_days, start_s, dt_s, core.summed_correlations(ids, weights), lat1, lon1, lat2,
       lon2, NULL, NULL, NULL, NULL, NULL, NULL, file_ids
FROM core.imported_stack;

CREATE OR REPLACE VIEW public.correlations AS
SELECT x.name AS experiment, label, job_id, network1, station1, network2, station2, components,
       distance_km, n_days, start_s, dt_s, samples, lat1, lon1, lat2, lon2, hours, warning
FROM core.noise_trace t JOIN core.experiment x ON x.id = t.experiment_id
WHERE components <> 'RT-TR';
COMMENT ON VIEW public.correlations IS
    'Stacked correlations of noise. A wave from station 1 to station 2 is at positive lag. Imports have no job.';
COMMENT ON COLUMN public.correlations.components IS 'ZZ, RR or TT. At both stations R points from 1 to 2.';
COMMENT ON COLUMN public.correlations.start_s IS 'The lag of the first sample.';
COMMENT ON COLUMN public.correlations.hours IS 'Of the windows that were stacked.';

CREATE OR REPLACE VIEW public.noise_days AS
SELECT r.experiment, r.label, r.job_id, s.network, s.code AS station, d.day::text AS day,
       cardinality(array_positions(d.vertical, true)) * p.window_s / 3600 AS vertical_hours,
       cardinality(array_positions(d.horizontal, true)) * p.window_s / 3600 AS horizontal_hours,
       d.n_transients, d.reason
FROM core.current_result r JOIN core.noise_span p USING (result_id)
JOIN core.noise_day d USING (result_id) JOIN core.station s ON s.id = d.station_id;
COMMENT ON VIEW public.noise_days IS 'What each station gave to the correlations on each day.';
COMMENT ON COLUMN public.noise_days.n_transients IS 'Windows that were left out for their amplitude.';

CREATE OR REPLACE VIEW public.noise_measurements AS
SELECT r.experiment, r.label, r.job_id, c.network1, c.station1, c.network2, c.station2,
       c.distance_km, c.wave, one.type, one.period_s::numeric::float8,
       nullif(one.velocity, 'NaN')::float8 AS velocity_km_s, nullif(one.std, 'NaN')::float8 AS std_km_s,
       one.snr::float8, one.reason = '' AS accepted, nullif(one.reason, '') AS reason, c.warning,
       c.components
FROM core.current_result r JOIN core.noise_curve c USING (result_id),
LATERAL (SELECT 'phase', * FROM unnest(c.period_s, c.snr, c.phase_km_s, c.phase_std_km_s, c.phase_reasons)
         UNION ALL
         SELECT 'group', * FROM unnest(c.period_s, c.snr, c.group_km_s, c.group_std_km_s, c.group_reasons)
        ) one (type, period_s, snr, velocity, std, reason);
COMMENT ON VIEW public.noise_measurements IS
    'Each pair, wave and period, with the reason if it is rejected. The others are in path_velocities.';

CREATE OR REPLACE VIEW public.noise_references AS
SELECT r.experiment, r.label, r.job_id, c.wave, one.period_s::float8,
       nullif(one.phase, 'NaN')::float8 AS phase_km_s, nullif(one."group", 'NaN')::float8 AS group_km_s,
       100 * one.spread::float8 AS spread_percent, nullif(one.axis, 'NaN')::float8 AS noise_axis_deg,
       nullif(one.width, 'NaN')::float8 AS noise_half_width_deg
FROM core.current_result r JOIN core.noise_reference c USING (result_id),
unnest(c.period_s, c.phase_km_s, c.group_km_s, c.spread, c.axis_deg, c.half_width_deg)
    AS one (period_s, phase, "group", spread, axis, width);
COMMENT ON VIEW public.noise_references IS 'The array''s curves, which chose the branch of each pair.';
COMMENT ON COLUMN public.noise_references.noise_axis_deg IS
    'Set if noise travels only within noise_half_width_deg of this direction, either way.';

CREATE OR REPLACE VIEW public.noise_agreement AS
SELECT experiment, label, job_id, station1, station2, wave, type, period_s, noise_km_s, other_km_s,
       other_source, 100 * (noise_km_s / other_km_s - 1) AS difference_percent,
       abs(noise_km_s - other_km_s) > greatest(3 * std_km_s, 0.01 * other_km_s) AS disagrees
FROM (
    SELECT x.name AS experiment, own.label, own.job_id, noise.station1, noise.station2, wave, type,
           period_s, noise.velocity_km_s AS noise_km_s, other.velocity_km_s AS other_km_s,
           CASE WHEN other.file_id IS NULL THEN 'two-station' ELSE 'imported' END AS other_source,
           sqrt(noise.std_km_s ^ 2 + coalesce(other.std_km_s, 0.01 * other.velocity_km_s) ^ 2) AS std_km_s
    FROM core.current_result own JOIN core.experiment x ON x.id = own.experiment_id
    JOIN core.accepted_path_velocity noise USING (result_id)
    JOIN core.accepted_path_velocity other USING (path_key, wave, type, period_s)
    LEFT JOIN core.current_result r ON r.result_id = other.result_id
    WHERE own.kind = 'ftan' AND other.experiment_id = own.experiment_id
      AND (other.file_id IS NOT NULL OR r.kind <> 'ftan' AND r.label IN (own.label, 'default'))) both_kinds;
COMMENT ON VIEW public.noise_agreement IS 'Paths that noise and earthquakes, or an imported table, both give.';
COMMENT ON COLUMN public.noise_agreement.disagrees IS 'By over three standard errors, and over 1 %.';

-- These rows join those of public.rejections.
CREATE OR REPLACE VIEW core.noise_rejection AS
SELECT r.experiment, r.label, r.job_id, c.network1 AS network, c.station1 AS station, r.event_id, r.kind,
       CASE c.wave WHEN 'love' THEN 'Love waves ' ELSE '' END
           || 'with ' || c.station2 || ': ' || c.reason AS reason, c.step, c.parameter
FROM core.current_result r JOIN core.noise_curve c USING (result_id)
WHERE c.reason IS NOT NULL
UNION ALL
SELECT r.experiment, r.label, r.job_id, s.network, s.code, r.event_id, r.kind,
       'on ' || d.day || ', ' || d.reason, 'day', NULL
FROM core.current_result r JOIN core.noise_day d USING (result_id)
JOIN core.station s ON s.id = d.station_id
WHERE d.reason IS NOT NULL;
