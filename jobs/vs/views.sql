CREATE OR REPLACE VIEW public.inversions AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, r.kind,
       i.n_models, i.best_misfit, i.moho_km, i.moho_std_km, i.moho_low_km, i.moho_high_km,
       i.fit_correlation, nullif(i.r_hat, 'NaN') AS r_hat, i.n_failed, i.warning, r.latitude,
       r.longitude, r.elevation_m, r.station_id, i.ess, i.note
FROM core.current_result r
JOIN core.inversion i USING (result_id);
COMMENT ON VIEW public.inversions IS 'Each station''s inversion, with its seeds pooled.';
COMMENT ON COLUMN public.inversions.best_misfit IS
    'Residual over signal, or for invert-aniso as its misfit says: 1 explains nothing. '
    'For invert-joint, the weighted sum of joint_terms.';
COMMENT ON COLUMN public.inversions.moho_km IS
    'Median depth below the station to the top of the mantle, in the posterior or bootstrap.';
COMMENT ON COLUMN public.inversions.moho_low_km IS 'With moho_high_km, the 90 % credible interval.';
COMMENT ON COLUMN public.inversions.fit_correlation IS 'Of the best model, at its worse Gaussian.';
COMMENT ON COLUMN public.inversions.r_hat IS
    'Rank-normalised. Near 1 if the sampler''s chains agree on the Moho.';
COMMENT ON COLUMN public.inversions.ess IS
    'The effective number of samples of the Moho: of its bulk or its interval''s ends, if fewer.';
COMMENT ON COLUMN public.inversions.warning IS 'What puts the answer in doubt.';
COMMENT ON COLUMN public.inversions.note IS 'What is worth knowing, but does not.';

CREATE OR REPLACE VIEW public.profiles AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station,
       p.depth_km, p.vs_mean_km_s, p.vs_std_km_s, p.vs_best_km_s, p.vs_low_km_s, p.vs_high_km_s,
       p.vs_mean_of_best_km_s, p.vs_spread_of_best_km_s, p.interface_probability
FROM core.current_result r
JOIN core.inversion_profile p USING (result_id);
COMMENT ON VIEW public.profiles IS 'Vs against depth below the station, from each inversion.';
COMMENT ON COLUMN public.profiles.vs_mean_km_s IS 'Of the posterior, as is vs_std_km_s.';
COMMENT ON COLUMN public.profiles.vs_low_km_s IS 'With vs_high_km_s, the 90 % credible interval.';
COMMENT ON COLUMN public.profiles.vs_spread_of_best_km_s IS
    'Among the search''s n_best models. It shows how far the search converged, and is no error.';
COMMENT ON COLUMN public.profiles.interface_probability IS
    'That Vs jumps by 0.05 km/s or more within 0.25 km of this depth.';

CREATE OR REPLACE VIEW public.layers AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, l.layer,
       l.top_km, l.thickness_km, l.vs_km_s, l.vp_vs, coalesce(a.aniso_percent, 0) AS aniso_percent,
       a.trend_deg, a.plunge_deg, l.vs_top_km_s, l.vs_bottom_km_s, l.top_std_km, l.thickness_std_km,
       l.vs_std_km_s, l.vp_vs_std, r.kind, a.significant, a.resolved, a.p_value, a.misfit_without,
       a.aniso_std_percent, a.axis_spread_deg, a.mean_trend_deg, a.mean_plunge_deg,
       a.azimuthal_percent, a.azimuthal_turn_deg, d.top_strike_deg,
       coalesce(d.top_dip_deg, 0) AS top_dip_deg, d.top_spread_deg, r.latitude, r.longitude,
       r.elevation_m, r.station_id, l.density_top_g_cm3, l.density_bottom_g_cm3, l.q_s
FROM core.current_result r
JOIN core.inversion_layer l USING (result_id)
LEFT JOIN core.aniso_layer a USING (result_id, layer)
LEFT JOIN core.dipping_layer d USING (result_id, layer);
COMMENT ON VIEW public.layers IS
    'The best model of each inversion, with the spreads of its posterior or bootstrap.';
COMMENT ON COLUMN public.layers.thickness_km IS '0 for the half-space of invert-aniso.';
COMMENT ON COLUMN public.layers.vs_km_s IS 'At the middle of the layer.';
COMMENT ON COLUMN public.layers.q_s IS 'NULL in an elastic layer.';
COMMENT ON COLUMN public.layers.aniso_percent IS
    'Peak to peak; negative for a slow axis, 0 in an isotropic layer. Read significant first.';
COMMENT ON COLUMN public.layers.trend_deg IS 'Of the symmetry axis, 0-360 towards its plunge.';
COMMENT ON COLUMN public.layers.significant IS
    'Its anisotropy fits significantly better than none. NULL if it was allowed none.';
COMMENT ON COLUMN public.layers.resolved IS 'Significant, with a well-known axis and strength.';
COMMENT ON COLUMN public.layers.p_value IS
    'How often chance would fit as well. It is never below the station''s, nor below 0.0001.';
COMMENT ON COLUMN public.layers.misfit_without IS 'Of the best model with this layer isotropic.';
COMMENT ON COLUMN public.layers.axis_spread_deg IS
    'About the bootstrap''s mean axis, from the orientation tensor; 54.7 if nothing is known.';
COMMENT ON COLUMN public.layers.azimuthal_percent IS
    'The strength when the variation with back-azimuth is fitted almost alone.';
COMMENT ON COLUMN public.layers.azimuthal_turn_deg IS 'How far the axis moves in that fit.';
COMMENT ON COLUMN public.layers.top_strike_deg IS 'The top deepens to the right of its strike.';
COMMENT ON COLUMN public.layers.top_spread_deg IS 'Of the normal to its top, in the bootstrap.';

CREATE OR REPLACE VIEW public.fits AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station,
       f.gauss_a, f.slowness_s_km, f.n_traces, f.correlation, f.start_s, f.dt_s, f.observed,
       f.predicted
FROM core.current_result r
JOIN core.inversion_fit f USING (result_id);
COMMENT ON VIEW public.fits IS 'Each stack that an inversion fitted, and its best synthetic.';

CREATE OR REPLACE VIEW public.ensembles AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, s.seed,
       t.iteration, nullif(m.misfit, 'Infinity') AS misfit,
       t.models[(m.i - 1) * cardinality(i.parameter_names) + 1 : m.i * cardinality(i.parameter_names)]
           AS model
FROM core.current_result r
JOIN core.inversion i USING (result_id)
JOIN core.inversion_search pooled USING (result_id)
JOIN core.search s ON s.result_id = pooled.search_id
JOIN core.search_iteration t ON t.result_id = s.result_id,
unnest(t.misfits) WITH ORDINALITY AS m (misfit, i);
COMMENT ON VIEW public.ensembles IS 'Every model that each search tried. This is no posterior.';
COMMENT ON COLUMN public.ensembles.misfit IS 'NULL where the forward model failed.';
COMMENT ON COLUMN public.ensembles.model IS
    'For each layer from the top: thickness (km), Vs at its top and bottom (km/s), and Vp/Vs. '
    'Any densities and Q that were given a range follow. Absent free layers have no thickness. '
    'For invert-aniso: thickness, Vs, Vp/Vs, percent, trend, plunge, and its top''s strike and dip. '
    'For the splines of invert-joint: the parameter_names of core.inversion.';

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
    'With lab_high_km, the 90 % credible interval.';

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
