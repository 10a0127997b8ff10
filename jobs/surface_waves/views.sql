CREATE OR REPLACE VIEW public.path_velocities AS
SELECT x.name AS experiment, coalesce(o.label, 'default') AS label, max(r.job_id) AS job_id,
       (array_agg(p.station1 ORDER BY p.id))[1] AS station1,
       (array_agg(p.station2 ORDER BY p.id))[1] AS station2,
       (array_agg(p.lat1 ORDER BY p.id))[1] AS lat1, (array_agg(p.lon1 ORDER BY p.id))[1] AS lon1,
       (array_agg(p.lat2 ORDER BY p.id))[1] AS lat2, (array_agg(p.lon2 ORDER BY p.id))[1] AS lon2,
       p.period_s,
       (sum(p.n_events * p.velocity_km_s::numeric) / sum(p.n_events))::float8 AS velocity_km_s,
       max(p.std_km_s) AS std_km_s, sum(p.n_events)::bigint AS n_measurements,
       max(p.warning) AS warning, p.path_key, p.wave, p.type,
       CASE WHEN bool_and(p.file_id IS NOT NULL) THEN 'imported'
            WHEN bool_and(o.kind IS NOT DISTINCT FROM 'ftan') THEN 'noise'
            WHEN bool_and(p.file_id IS NULL AND o.kind <> 'ftan') THEN 'two-station' ELSE 'mixed' END AS source
FROM core.accepted_path_velocity p
JOIN core.experiment x ON x.id = p.experiment_id
LEFT JOIN core.result r ON r.id = p.result_id
LEFT JOIN core.standing_order o ON o.id = r.order_id
WHERE r.superseded_at IS NULL
GROUP BY x.name, coalesce(o.label, 'default'), p.wave, p.type, p.path_key, p.period_s;
COMMENT ON VIEW public.path_velocities IS
    'Phase and group velocities of Rayleigh and Love waves, by path and period. All of a path''s values are averaged.';
COMMENT ON COLUMN public.path_velocities.source IS 'imported, two-station, noise, or mixed if it is a mean of several.';

CREATE OR REPLACE VIEW public.dispersion AS
SELECT experiment, label, job_id, station1, station2, lat1, lon1, lat2, lon2, period_s,
       velocity_km_s, std_km_s, n_measurements, warning, path_key
FROM public.path_velocities WHERE (wave, type) = ('rayleigh', 'phase');
COMMENT ON VIEW public.dispersion IS
    'Rayleigh phase velocity by path and period. Imports have no job; all of a path''s values are averaged.';

CREATE OR REPLACE VIEW public.pair_measurements AS
SELECT r.experiment, r.label, r.job_id, r.event_id, near.code AS station1, far.code AS station2,
       m.path_km, one.period_s::numeric::float8, nullif(one.velocity, 'NaN') AS velocity_km_s,
       nullif(one.std, 'NaN') AS std_km_s, why.reason IS NULL AS accepted,
       why.reason, m.warning, m.id AS pair_id, m.wave
FROM core.current_result r
JOIN core.standing_order o ON o.id = r.order_id
JOIN core.pair_measurement m USING (result_id)
JOIN core.station near ON near.id = m.near_station_id
JOIN core.station far ON far.id = m.far_station_id,
unnest(m.period_s, m.velocity_km_s, m.std_km_s, m.reasons) AS one (period_s, velocity, std, reason),
LATERAL (SELECT CASE WHEN one.reason <> '' THEN one.reason
                     WHEN core.path_is_rejected(r.experiment_id, near.code, far.code, NULL, r.event_id,
                                                one.period_s::numeric::float8, m.wave)
                     THEN 'rejected in review' END) AS why (reason)
WHERE one.period_s IN (SELECT jsonb_array_elements_text(o.parameters -> 'periods_s')::real);
COMMENT ON VIEW public.pair_measurements IS
    'Each earthquake at each pair, wave and period, before averaging. station1 is the nearer.';

CREATE OR REPLACE VIEW public.dispersion_measurements AS
SELECT experiment, label, job_id, event_id, station1, station2, path_km, period_s, velocity_km_s,
       std_km_s, accepted, reason, warning, pair_id
FROM public.pair_measurements WHERE wave = 'rayleigh';
COMMENT ON VIEW public.dispersion_measurements IS 'The Rayleigh waves of pair_measurements.';

CREATE OR REPLACE VIEW public.station_dispersion AS
SELECT x.name AS experiment, 'default' AS label, NULL::bigint AS job_id, s.network,
       s.code AS station, v.wave, v.type, v.period_s, v.velocity_km_s, v.std_km_s, v.station_id
FROM core.accepted_station_velocity v
JOIN core.experiment x ON x.id = v.experiment_id
JOIN core.station s ON s.id = v.station_id;
COMMENT ON VIEW public.station_dispersion IS 'Imported fundamental-mode curves of single stations.';

CREATE OR REPLACE VIEW public.velocity_maps AS
SELECT r.experiment, r.label, r.job_id, m.period_s, n.latitude, n.longitude, n.velocity_km_s,
       n.velocity_std_km_s, n.aniso_percent, n.aniso_std_percent, n.fast_axis_deg, n.n_paths,
       n.fast_axis_std_deg, n.azimuth_coverage, n.velocity_resolution, n.aniso_resolution,
       n.aniso4_percent, n.fast_axis4_deg, n.aniso_significant, m.wave, m.type
FROM core.current_result r
JOIN core.phase_map m USING (result_id)
JOIN core.phase_map_node n USING (result_id);
COMMENT ON VIEW public.velocity_maps IS 'Every node of each map. Far from paths it holds only the prior.';
COMMENT ON COLUMN public.velocity_maps.aniso_percent IS 'Half of peak to peak.';
COMMENT ON COLUMN public.velocity_maps.fast_axis_deg IS 'Clockwise from north, 0-180.';
COMMENT ON COLUMN public.velocity_maps.n_paths IS 'Through the cell around the node.';
COMMENT ON COLUMN public.velocity_maps.azimuth_coverage IS '0 if those paths are parallel, 1 if even.';
COMMENT ON COLUMN public.velocity_maps.velocity_resolution IS 'Share of the prior variance removed.';
COMMENT ON COLUMN public.velocity_maps.aniso_significant IS
    'The map is anisotropic, and here its anisotropy differs from none with 95 % probability.';

CREATE OR REPLACE VIEW public.phase_maps AS
SELECT experiment, label, job_id, period_s, latitude, longitude, velocity_km_s, velocity_std_km_s,
       aniso_percent, aniso_std_percent, fast_axis_deg, n_paths, fast_axis_std_deg,
       azimuth_coverage, velocity_resolution, aniso_resolution, aniso4_percent, fast_axis4_deg,
       aniso_significant
FROM public.velocity_maps WHERE (wave, type) = ('rayleigh', 'phase');
COMMENT ON VIEW public.phase_maps IS 'The Rayleigh phase velocities of velocity_maps, which explains the columns.';

CREATE OR REPLACE VIEW public.velocity_map_fits AS
SELECT r.experiment, r.label, r.job_id, m.period_s, m.n_paths, m.n_outliers, m.rms_before_km_s,
       m.rms_after_km_s, m.reference_km_s, m.correlation_km, m.aniso_correlation_km,
       m.grid_step_deg, j.parameters -> 'other_experiments' AS other_experiments,
       m.data_error_percent, m.velocity_prior_km_s, m.broad_share, m.station_delay_s,
       100 * m.aniso_prior_km_s / m.reference_km_s AS aniso_prior_percent, m.is_anisotropic,
       m.aniso_gain_percent, m.warning, m.wave, m.type
FROM core.current_result r
JOIN core.phase_map m USING (result_id)
JOIN core.job j ON j.id = r.job_id;
COMMENT ON VIEW public.velocity_map_fits IS 'Each map''s data, prior and misfit.';
COMMENT ON COLUMN public.velocity_map_fits.data_error_percent IS 'The median of the paths'' errors, as used.';
COMMENT ON COLUMN public.velocity_map_fits.broad_share IS
    'The share of the prior variance of velocity that has four times correlation_km.';
COMMENT ON COLUMN public.velocity_map_fits.is_anisotropic IS
    'With anisotropy, the map predicts held-out paths significantly better than without.';
COMMENT ON COLUMN public.velocity_map_fits.aniso_gain_percent IS
    'By how much anisotropy lowers the squared misfit of held-out paths.';

CREATE OR REPLACE VIEW public.phase_map_fits AS
SELECT experiment, label, job_id, period_s, n_paths, n_outliers, rms_before_km_s, rms_after_km_s,
       reference_km_s, correlation_km, aniso_correlation_km, grid_step_deg, other_experiments,
       data_error_percent, velocity_prior_km_s, broad_share, station_delay_s, aniso_prior_percent,
       is_anisotropic, aniso_gain_percent, warning
FROM public.velocity_map_fits WHERE (wave, type) = ('rayleigh', 'phase');
COMMENT ON VIEW public.phase_map_fits IS 'The Rayleigh phase velocities of velocity_map_fits.';

CREATE OR REPLACE VIEW public.velocity_checkerboards AS
SELECT r.experiment, r.label, r.job_id, m.period_s, c.pattern, c.cell_deg, c.correlation,
       c.amplitude_ratio, c.leakage_percent, m.wave, m.type
FROM core.current_result r
JOIN core.checkerboard c USING (result_id)
JOIN core.phase_map m ON m.result_id = c.map_id;
COMMENT ON VIEW public.velocity_checkerboards IS 'Resolution tests, scored over nodes with ten paths or more.';
COMMENT ON COLUMN public.velocity_checkerboards.leakage_percent IS
    'Root mean square of the anisotropy that a velocity pattern gives, or the reverse.';

CREATE OR REPLACE VIEW public.checkerboards AS
SELECT experiment, label, job_id, period_s, pattern, cell_deg, correlation, amplitude_ratio,
       leakage_percent
FROM public.velocity_checkerboards WHERE (wave, type) = ('rayleigh', 'phase');
COMMENT ON VIEW public.checkerboards IS 'The Rayleigh phase velocities of velocity_checkerboards.';

CREATE OR REPLACE VIEW public.vs_grid AS
SELECT r.experiment, r.label, r.job_id, v.latitude, v.longitude, one.*, v.warning
FROM core.current_result r
JOIN core.vs_node v USING (result_id),
unnest(v.depth_km, v.vs_km_s::float8[], v.vs_std_km_s::float8[], v.resolved,
       v.vs_low_km_s::float8[], v.vs_high_km_s::float8[], v.radial_percent::float8[],
       v.radial_std_percent::float8[])
    AS one (depth_km, vs_km_s, vs_std_km_s, resolved, vs_low_km_s, vs_high_km_s,
            radial_aniso_percent, radial_aniso_std_percent);
COMMENT ON VIEW public.vs_grid IS
    'The model of invert-maps: the posterior mean, deviation and 90 % interval at each node and depth.';
COMMENT ON COLUMN public.vs_grid.depth_km IS 'Below the surface.';
COMMENT ON COLUMN public.vs_grid.vs_km_s IS 'Vsv, or Vsh if there are only maps of Love waves.';
COMMENT ON COLUMN public.vs_grid.resolved IS 'If not, the values are mostly the prior''s.';
COMMENT ON COLUMN public.vs_grid.radial_aniso_percent IS '100 ln(Vsh/Vsv), at nodes with both waves.';

CREATE OR REPLACE VIEW public.vs_nodes AS
SELECT r.experiment, r.label, r.job_id, v.latitude, v.longitude, v.moho_km, v.moho_std_km,
       v.n_guides, v.polarisation, cardinality(v.period_s) AS n_velocities, v.misfit, v.r_hat,
       v.warning
FROM core.current_result r
JOIN core.vs_node v USING (result_id);
COMMENT ON VIEW public.vs_nodes IS 'Each profile of vs_grid: its Moho, and how well it fits the maps.';
COMMENT ON COLUMN public.vs_nodes.n_guides IS 'The stations whose Moho guided it.';
COMMENT ON COLUMN public.vs_nodes.misfit IS 'Root mean square of the best model, in units of the errors.';

-- Archives of schema 0007 or earlier have this function without its argument for the wave.
DROP FUNCTION IF EXISTS core.path_is_rejected(bigint, text, text, bigint, bigint, float8);

-- These rows join those of public.rejections.
CREATE OR REPLACE VIEW core.pair_rejection AS
SELECT r.experiment, r.label, r.job_id, near.network, near.code AS station, r.event_id, r.kind,
       CASE m.wave WHEN 'love' THEN 'Love waves ' ELSE '' END
           || 'with ' || far.code || ': ' || m.reason AS reason, m.step, m.parameter
FROM core.current_result r
JOIN core.pair_measurement m USING (result_id)
JOIN core.station near ON near.id = m.near_station_id
JOIN core.station far ON far.id = m.far_station_id
WHERE m.reason IS NOT NULL;
