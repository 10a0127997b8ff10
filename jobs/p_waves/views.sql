CREATE OR REPLACE VIEW public.receiver_functions AS
SELECT x.name AS experiment, coalesce(o.label, 'default') AS label, r.job_id, f.id AS rf_id,
       s.network, s.code AS station, f.event_id, f.phase, f.component, f.gauss_a, f.slowness_s_km,
       f.back_azimuth_deg, f.distance_deg, f.moveout_slowness_s_km, f.fit_percent,
       coalesce(v.accepted, f.accepted) AS accepted, f.start_s, f.dt_s, f.samples, f.source, f.sensor, f.noise_ratio,
       CASE WHEN v.accepted IS NULL THEN f.reason ELSE v.reason END AS reason, f.warning,
       f.predicted_onset, f.picked_onset, f.station_id, v.accepted IS NOT NULL AS reviewed
FROM core.receiver_function f
JOIN core.experiment x ON x.id = f.experiment_id
JOIN core.station s ON s.id = f.station_id
LEFT JOIN core.result r ON r.id = f.result_id
LEFT JOIN core.standing_order o ON o.id = r.order_id
LEFT JOIN LATERAL core.verdict_on_rf(f.experiment_id, f.station_id, f.event_id, f.phase, f.gauss_a,
                                     f.digest, coalesce(f.predicted_onset, f.picked_onset)) v ON true
WHERE r.superseded_at IS NULL AND f.replaced_by IS NULL;
COMMENT ON VIEW public.receiver_functions IS
    'Computed and imported receiver functions. Imports have no job and serve every label.';
COMMENT ON COLUMN public.receiver_functions.gauss_a IS 'a in exp(-w^2/4a^2); NULL if unknown.';
COMMENT ON COLUMN public.receiver_functions.samples IS
    'Sample i, counted from 0, is at start_s + i * dt_s after P, or before S. '
    'A spike of size A peaks at A.';
COMMENT ON COLUMN public.receiver_functions.moveout_slowness_s_km IS 'NULL: no moveout correction.';
COMMENT ON COLUMN public.receiver_functions.source IS 'computed, or the dialect of an import.';
COMMENT ON COLUMN public.receiver_functions.reason IS 'Why it is not accepted. T follows its R.';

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

CREATE OR REPLACE VIEW public.stacks AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, k.phase, k.component, k.gauss_a,
       k.back_azimuth_deg, k.slowness_s_km, k.moveout_slowness_s_km, k.n_traces, k.start_s, k.dt_s,
       k.samples, k.standard_errors, k.in_station_stack, r.station_id, k.warning
FROM core.current_result r
JOIN core.stack k USING (result_id);
COMMENT ON VIEW public.stacks IS 'Back-azimuth bin stacks and station stacks.';
COMMENT ON COLUMN public.stacks.back_azimuth_deg IS 'Centre of the bin; NULL for the station stack.';
COMMENT ON COLUMN public.stacks.slowness_s_km IS 'Mean of the traces'' own slownesses.';
COMMENT ON COLUMN public.stacks.in_station_stack IS 'False for a bin dropped as unlike the rest.';

CREATE OR REPLACE VIEW public.crust AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, r.kind AS method, c.moho_km,
       c.moho_std_km, c.vp_vs, c.vp_vs_std, c.lab_km, c.warning, c.n_traces, c.gauss_a, c.vp_km_s,
       c.second_moho_km, c.second_vp_vs, c.second_height, r.latitude, r.longitude, r.elevation_m,
       r.station_id, c.lab_std_km, c.lid_vp_vs, c.lid_vp_vs_std, c.moho_total_std_km
FROM core.current_result r
JOIN core.crust c USING (result_id);
COMMENT ON VIEW public.crust IS
    'The crust under each station by one method. Read the warning first, or use the view moho.';
COMMENT ON COLUMN public.crust.moho_km IS 'Below the station.';
COMMENT ON COLUMN public.crust.moho_std_km IS
    'By bootstrap, at the velocity that hk or mlk assumed; of the posterior for invert-joint.';
COMMENT ON COLUMN public.crust.moho_total_std_km IS 'Of hk: with the error of its Vp as well.';
COMMENT ON COLUMN public.crust.lab_km IS 'Below the station. NULL where the data show no LAB.';
COMMENT ON COLUMN public.crust.second_height IS 'Height of the second maximum over the first''s.';

CREATE OR REPLACE VIEW public.sections AS
SELECT r.experiment, r.label, r.job_id, r.kind, b.distance_km, b.latitude, b.longitude,
       s.top_km + s.depth_step_km * (node.i - 1) AS depth_km,
       nullif(node.amplitude, 'NaN') AS amplitude, nullif(node.std, 'NaN') AS amplitude_std,
       node.n_hits, s.phase
FROM core.current_result r
JOIN core.section s USING (result_id)
JOIN core.section_bin b USING (result_id),
unnest(b.amplitude, b.amplitude_std, b.n_hits) WITH ORDINALITY AS node (amplitude, std, n_hits, i);
COMMENT ON VIEW public.sections IS 'Every node of each depth section, stacked (ccp) or migrated.';
COMMENT ON COLUMN public.sections.depth_km IS 'Below sea level; negative above it.';

CREATE OR REPLACE VIEW public.section_moho AS
SELECT r.experiment, r.label, r.job_id, r.kind, b.distance_km, b.latitude, b.longitude, b.moho_km,
       b.moho_std_km, s.phase
FROM core.current_result r
JOIN core.section s USING (result_id)
JOIN core.section_bin b USING (result_id);
COMMENT ON VIEW public.section_moho IS
    'The highest peak within moho_range_km in each bin. Sediment multiples can outdo the Moho.';
COMMENT ON COLUMN public.section_moho.moho_km IS 'Below sea level.';

CREATE OR REPLACE VIEW public.section_discontinuities AS
SELECT r.experiment, r.label, r.job_id, r.kind, b.distance_km, b.latitude, b.longitude, b.moho_km,
       b.moho_std_km, b.mld_km, b.mld_std_km, b.lab_km, b.lab_std_km
FROM core.current_result r
JOIN core.section s USING (result_id)
JOIN core.section_bin b USING (result_id)
WHERE s.phase = 'S';
COMMENT ON VIEW public.section_discontinuities IS
    'Picks in each bin of the S sections, below sea level. NULL: no trough passes the side-lobe test.';

CREATE OR REPLACE VIEW public.srf_ranks AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, k.rf_id, f.event_id, f.gauss_a, k.rank,
       k.rmse, k.in_stack, k.stack_correlation, r.station_id
FROM core.current_result r
JOIN core.srf_rank k USING (result_id)
JOIN core.receiver_function f ON f.id = k.rf_id;
COMMENT ON VIEW public.srf_ranks IS 'Each station''s S receiver functions by RMSE from their mean.';
COMMENT ON COLUMN public.srf_ranks.stack_correlation IS 'With the stack without itself, 2 to 30 s.';

CREATE OR REPLACE VIEW public.discontinuities AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, p.moho_km, p.moho_std_km, p.mld_km,
       p.mld_std_km, p.lab_km, p.lab_std_km, p.warning, p.consistency, p.n_traces, p.gauss_a,
       p.moho_time_s, p.mld_time_s, p.lab_time_s, p.moho_amplitude, p.mld_amplitude,
       p.lab_amplitude, p.side_lobe_ratio, r.latitude, r.longitude, r.elevation_m, r.station_id
FROM core.current_result r
JOIN core.stack_picks p USING (result_id);
COMMENT ON VIEW public.discontinuities IS
    'Picks in each station''s S stack, below the station. NULL: no trough passes the side-lobe test.';
COMMENT ON COLUMN public.discontinuities.mld_km IS 'A mid-lithospheric discontinuity.';
COMMENT ON COLUMN public.discontinuities.moho_std_km IS 'By bootstrap, in the assumed s_model.';
COMMENT ON COLUMN public.discontinuities.moho_time_s IS 'At the stack''s moveout slowness.';
COMMENT ON COLUMN public.discontinuities.consistency IS 'Mean stack_correlation of its traces.';
COMMENT ON COLUMN public.discontinuities.side_lobe_ratio IS 'Modelled, over the Moho''s peak.';
