CREATE OR REPLACE VIEW public.s_receiver_functions AS
SELECT v.experiment, v.label, v.job_id, v.rf_id, v.network, v.station, v.event_id, v.gauss_a,
       v.slowness_s_km, v.back_azimuth_deg, f.incidence_deg, f.window_s, f.correlation,
       g.signal_to_noise, v.noise_ratio, g.late_rms, v.accepted, v.warning, v.station_id
FROM public.receiver_functions v
JOIN core.receiver_function f ON f.id = v.rf_id
LEFT JOIN core.srf_search g ON g.result_id = f.result_id
WHERE v.phase = 'S';
COMMENT ON VIEW public.s_receiver_functions IS
    'What the grid search chose. The samples are in receiver_functions, reversed in time.';
COMMENT ON COLUMN public.s_receiver_functions.window_s IS 'Length of the source window.';
COMMENT ON COLUMN public.s_receiver_functions.correlation IS 'With the search''s reference trace.';
COMMENT ON COLUMN public.s_receiver_functions.noise_ratio IS 'Rms of L''s noise over the peak of Q.';
COMMENT ON COLUMN public.s_receiver_functions.late_rms IS 'Of the trace, in late_window_s.';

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

CREATE OR REPLACE VIEW public.section_discontinuities AS
SELECT r.experiment, r.label, r.job_id, r.kind, b.distance_km, b.latitude, b.longitude, b.moho_km,
       b.moho_std_km, b.mld_km, b.mld_std_km, b.lab_km, b.lab_std_km
FROM core.current_result r
JOIN core.section s USING (result_id)
JOIN core.section_bin b USING (result_id)
WHERE s.phase = 'S';
COMMENT ON VIEW public.section_discontinuities IS
    'Picks in each bin of the S sections, below sea level. NULL: no trough passes the side-lobe test.';

CREATE OR REPLACE VIEW public.joint_inversions AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, i.moho_km,
       i.moho_std_km, j.lab_km, j.lab_std_km, j.lab_low_km, j.lab_high_km, j.lab_drop_percent,
       j.lab_drop_std_percent, j.dispersion_source, i.warning, r.station_id
FROM core.current_result r
JOIN core.inversion i USING (result_id)
JOIN core.joint_inversion j USING (result_id);
COMMENT ON VIEW public.joint_inversions IS 'The posterior''s LAB, even where it is not resolved.';
COMMENT ON COLUMN public.joint_inversions.lab_km IS 'The median, below the station.';
COMMENT ON COLUMN public.joint_inversions.lab_low_km IS
    'With lab_high_km, the 90 % interval from noise alone. Allow a few km more for the modelling.';

CREATE OR REPLACE VIEW public.joint_terms AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, t.term,
       t.weight, t.misfit
FROM core.current_result r
JOIN core.joint_term t USING (result_id);
COMMENT ON VIEW public.joint_terms IS
    'The terms of each joint inversion''s best model. Their weighted sum is its best_misfit.';

CREATE OR REPLACE VIEW public.joint_fits AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, f.term,
       f.wave, f.slowness_s_km, f.n_traces, f.axis_s, f.observed, f.errors, f.predicted
FROM core.current_result r
JOIN core.joint_fit f USING (result_id);
COMMENT ON VIEW public.joint_fits IS
    'Curves (km/s), S stacks and times (s) beside the best model''s. P stacks are in fits.';
COMMENT ON COLUMN public.joint_fits.axis_s IS 'Periods of a curve, or times of a stack.';
