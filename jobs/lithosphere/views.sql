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
