CREATE OR REPLACE VIEW public.harmonics AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, h.component, h.gauss_a, h.term,
       h.n_traces, h.n_bins, h.max_gap_deg, h.coverage, h.warning, h.moveout_slowness_s_km,
       h.start_s, h.dt_s, h.samples, h.standard_errors, r.latitude, r.longitude, r.station_id
FROM core.current_result r
JOIN core.harmonic h USING (result_id);
COMMENT ON VIEW public.harmonics IS 'The terms in back-azimuth of each station''s receiver functions.';
COMMENT ON COLUMN public.harmonics.term IS
    'A trace from back-azimuth b is constant + cos * cos(b) + sin * sin(b) + cos2 * cos(2b) + sin2 * sin(2b).';
COMMENT ON COLUMN public.harmonics.max_gap_deg IS 'The widest sector without an earthquake.';
COMMENT ON COLUMN public.harmonics.coverage IS
    '1 for bins all round; the worst-known mix of terms has 1/coverage times their error.';
COMMENT ON COLUMN public.harmonics.standard_errors IS 'Of each sample, by bootstrap.';

CREATE OR REPLACE VIEW public.anisotropy AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station,
       a.significant, a.p_value, i.best_misfit, a.isotropic_misfit, i.fit_correlation,
       a.azimuthal_fit_percent, a.gauss_a, a.n_traces, a.n_bins, a.max_gap_deg, i.warning,
       r.latitude, r.longitude, r.elevation_m, r.station_id
FROM core.current_result r
JOIN core.inversion i USING (result_id)
JOIN core.aniso_inversion a USING (result_id);
COMMENT ON VIEW public.anisotropy IS 'The data and the fit of each anisotropic inversion.';
COMMENT ON COLUMN public.anisotropy.p_value IS 'Of anisotropy in any layer against none at all.';
COMMENT ON COLUMN public.anisotropy.isotropic_misfit IS 'Of the best model without anisotropy.';
COMMENT ON COLUMN public.anisotropy.azimuthal_fit_percent IS
    'The share of the variation with back-azimuth, noise included, that the best model explains.';

CREATE OR REPLACE VIEW public.aniso_fits AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station,
       a.gauss_a, f.component, f.back_azimuth_deg, f.slowness_s_km, f.n_traces, f.correlation,
       f.start_s, f.dt_s, f.observed, f.predicted
FROM core.current_result r
JOIN core.aniso_inversion a USING (result_id)
JOIN core.aniso_fit f USING (result_id);
COMMENT ON VIEW public.aniso_fits IS 'Each stack of an anisotropic inversion, and its best synthetic.';
COMMENT ON COLUMN public.aniso_fits.back_azimuth_deg IS 'The mean of its traces, as is the slowness.';
COMMENT ON COLUMN public.aniso_fits.correlation IS 'Of R and the weighted T together.';

CREATE OR REPLACE VIEW public.fast_axes AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station,
       f.top_km, f.bottom_km, f.fast_axis_deg, f.fast_axis_spread_deg, f.horizontal_percent,
       f.horizontal_std_percent, f.resolved, f.aniso_percent, f.trend_deg, f.plunge_deg,
       f.to_half_space, i.warning, r.latitude, r.longitude, r.station_id
FROM core.current_result r
JOIN core.inversion i USING (result_id)
JOIN core.fast_axis f USING (result_id);
COMMENT ON VIEW public.fast_axes IS
    'Mean anisotropy over ranges of depth below the station. Only significant layers count.';
COMMENT ON COLUMN public.fast_axes.to_half_space IS 'The last range ends where the layers do.';
COMMENT ON COLUMN public.fast_axes.fast_axis_deg IS
    'The fast horizontal direction, 0-180; across the trend of a slow axis. NULL: no anisotropy.';
COMMENT ON COLUMN public.fast_axes.horizontal_percent IS 'Peak to peak, among horizontal directions.';
COMMENT ON COLUMN public.fast_axes.aniso_percent IS
    'Peak to peak, along the mean tensor''s main axis at trend_deg and plunge_deg. Negative: slow.';
