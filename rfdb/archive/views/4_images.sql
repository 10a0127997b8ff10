CREATE OR REPLACE VIEW public.stacks AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, k.phase, k.component, k.gauss_a,
       k.back_azimuth_deg, k.slowness_s_km, k.moveout_slowness_s_km, k.n_traces, k.start_s, k.dt_s,
       k.samples, k.standard_errors, k.in_station_stack, r.station_id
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
       r.station_id, c.lab_std_km, c.lid_vp_vs, c.lid_vp_vs_std
FROM core.current_result r
JOIN core.crust c USING (result_id);
COMMENT ON VIEW public.crust IS 'The crust under each station. Read the warning before the numbers.';
COMMENT ON COLUMN public.crust.moho_km IS 'Below the station.';
COMMENT ON COLUMN public.crust.moho_std_km IS
    'By bootstrap, at the velocity that hk or mlk assumed; of the posterior for invert-joint.';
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
