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
