CREATE OR REPLACE VIEW public.apparent_vs AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, a.half_width_s, a.vs_km_s,
       a.vs_low_km_s, a.vs_high_km_s, a.n_traces, a.gauss_a, a.warning, r.latitude, r.longitude,
       r.station_id
FROM core.current_result r
JOIN core.apparent_vs a USING (result_id);
COMMENT ON VIEW public.apparent_vs IS 'Apparent Vs under each station, for each width of window.';
COMMENT ON COLUMN public.apparent_vs.vs_km_s IS 'The median over the earthquakes.';
COMMENT ON COLUMN public.apparent_vs.vs_low_km_s IS 'With vs_high_km_s, the quartiles.';
