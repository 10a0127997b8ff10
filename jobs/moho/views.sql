CREATE OR REPLACE VIEW public.moho AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, r.latitude, r.longitude, m.moho_km,
       m.moho_low_km, m.moho_high_km, m.vp_vs, m.sediment_km, m.grade, m.reason, m.vp_vs_std,
       m.single_moho_km, m.single_low_km, m.single_high_km, m.single_grade, m.sediment_std_km,
       m.sediment_vs_km_s, m.ice_km, m.sediment_delay_s, m.ps_delay_s, m.n_traces, m.n_neighbours,
       m.tie_probability, m.vp_km_s, m.vp_std_km_s, r.elevation_m, r.station_id
FROM core.current_result r
JOIN core.moho m USING (result_id);
COMMENT ON VIEW public.moho IS 'The best estimate of the Moho under each station, with its grade.';
COMMENT ON COLUMN public.moho.moho_km IS
    'Below the station, with any sediment and ice. NULL if the grade is none.';
COMMENT ON COLUMN public.moho.moho_low_km IS
    'With moho_high_km, a 90 % interval that includes the error of Vp and any rival depths.';
COMMENT ON COLUMN public.moho.vp_vs IS 'Of the crystalline crust.';
COMMENT ON COLUMN public.moho.sediment_km IS
    'All that lies on the crystalline crust, ice included; 0 on rock. Of the station alone.';
COMMENT ON COLUMN public.moho.grade IS 'good: fit to publish. fair: look at it. none: no depth.';
COMMENT ON COLUMN public.moho.single_moho_km IS 'Without the help of neighbours.';
COMMENT ON COLUMN public.moho.sediment_vs_km_s IS 'The mean by travel time, without any ice.';
COMMENT ON COLUMN public.moho.ice_km IS 'The part of sediment_km that is ice.';
COMMENT ON COLUMN public.moho.sediment_delay_s IS 'Of Ps from the base of sediment_km, at 0.06 s/km.';
COMMENT ON COLUMN public.moho.ps_delay_s IS 'Of Ps from the Moho, at 0.06 s/km.';
COMMENT ON COLUMN public.moho.vp_km_s IS
    'Of the crystalline crust: the parameter, moved a little by the amplitudes of clear records.';
COMMENT ON COLUMN public.moho.tie_probability IS 'That the station is related to its neighbours.';

CREATE OR REPLACE VIEW public.station_responses AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, s.source, s.component, s.gauss_a,
       s.slowness_s_km, s.n_traces, s.start_s, s.dt_s, s.samples, s.standard_errors, s.pulse,
       s.warning, r.station_id
FROM core.current_result r
JOIN core.station_response s USING (result_id);
COMMENT ON VIEW public.station_responses IS
    'The P receiver function of each group of a station''s records with like slowness.';
COMMENT ON COLUMN public.station_responses.source IS
    'records: estimated from all at once. stack: a mean of receiver functions, with their bias.';
COMMENT ON COLUMN public.station_responses.pulse IS
    'What a unit spike looks like in samples, from time zero on. It is even.';
