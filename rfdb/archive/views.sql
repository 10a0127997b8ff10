-- The stable interface. Applied after every migration; CREATE OR REPLACE lets a view gain columns
-- at its end and never lose or change one, and leaves users' own views standing.

CREATE OR REPLACE VIEW core.current_result AS
SELECT r.id AS result_id, r.order_id, o.experiment_id, x.name AS experiment, o.kind, o.label,
       r.job_id, r.station_id, s.network, s.code AS station, s.latitude, s.longitude,
       s.elevation_m, r.event_id
FROM core.result r
JOIN core.standing_order o ON o.id = r.order_id
JOIN core.experiment x ON x.id = o.experiment_id
LEFT JOIN core.station s ON s.id = r.station_id
WHERE r.superseded_at IS NULL;

CREATE OR REPLACE VIEW public.experiments AS
SELECT x.name AS experiment,
       (SELECT count(*) FROM core.experiment_station WHERE experiment_id = x.id) AS n_stations,
       (SELECT count(*) FROM core.experiment_event WHERE experiment_id = x.id) AS n_events,
       (SELECT count(*) FROM core.waveform
        WHERE experiment_id = x.id AND replaced_by IS NULL) AS n_waveforms,
       (SELECT count(*) FROM core.receiver_function
        WHERE experiment_id = x.id AND file_id IS NOT NULL AND replaced_by IS NULL) AS n_imported_rfs,
       x.created_at
FROM core.experiment x;
COMMENT ON VIEW public.experiments IS 'Each experiment, and how much has been ingested into it.';

CREATE OR REPLACE VIEW public.stations AS
SELECT x.name AS experiment, s.network, s.code AS station, s.latitude, s.longitude, s.elevation_m,
       s.network_start, s.id AS station_id
FROM core.experiment_station m
JOIN core.experiment x ON x.id = m.experiment_id
JOIN core.station s ON s.id = m.station_id;
COMMENT ON VIEW public.stations IS 'Each station, once for every experiment that it belongs to.';
COMMENT ON COLUMN public.stations.network_start IS 'Tells deployments of a temporary code apart.';

CREATE OR REPLACE VIEW public.channels AS
SELECT s.experiment, s.network, s.station, c.location, c.channel, c.start_time, c.end_time,
       c.azimuth_deg, c.dip_deg, c.sensitivity
FROM public.stations s
JOIN core.channel_epoch c USING (station_id);
COMMENT ON VIEW public.channels IS 'Channel epochs from StationXML. A NULL time is an open end.';
COMMENT ON COLUMN public.channels.dip_deg IS 'Down from horizontal: -90 is up.';

CREATE OR REPLACE VIEW public.events AS
SELECT e.id AS event_id, e.origin_time, e.latitude, e.longitude, e.depth_km, e.magnitude,
       e.catalogue,
       ARRAY(SELECT x.name FROM core.experiment x
             JOIN core.experiment_event m ON m.experiment_id = x.id AND m.event_id = e.id
             ORDER BY x.name) AS experiments
FROM core.event e;
COMMENT ON VIEW public.events IS 'Each earthquake once, with its preferred origin.';

CREATE OR REPLACE VIEW public.waveforms AS
SELECT x.name AS experiment, w.network, w.station, w.location, w.channel, w.start_time, w.end_time,
       w.sampling_rate_hz, w.n_samples, m.source_path, f.sha256, w.id AS waveform_id
FROM core.waveform w
JOIN core.experiment x ON x.id = w.experiment_id
JOIN core.experiment_file m USING (experiment_id, file_id)
JOIN core.file f ON f.id = w.file_id
WHERE w.replaced_by IS NULL;
COMMENT ON VIEW public.waveforms IS 'Unbroken runs of raw samples, and the files that hold them.';

CREATE OR REPLACE VIEW public.receiver_functions AS
SELECT x.name AS experiment, coalesce(o.label, 'default') AS label, r.job_id, f.id AS rf_id,
       s.network, s.code AS station, f.event_id, f.phase, f.component, f.gauss_a, f.slowness_s_km,
       f.back_azimuth_deg, f.distance_deg, f.moveout_slowness_s_km, f.fit_percent, f.accepted,
       f.start_s, f.dt_s, f.samples, f.source, f.sensor, f.noise_ratio, f.reason, f.warning,
       f.predicted_onset, f.picked_onset, f.station_id
FROM core.receiver_function f
JOIN core.experiment x ON x.id = f.experiment_id
JOIN core.station s ON s.id = f.station_id
LEFT JOIN core.result r ON r.id = f.result_id
LEFT JOIN core.standing_order o ON o.id = r.order_id
WHERE r.superseded_at IS NULL AND f.replaced_by IS NULL;
COMMENT ON VIEW public.receiver_functions IS
    'Computed and imported receiver functions. Imports have no job and serve every label.';
COMMENT ON COLUMN public.receiver_functions.gauss_a IS 'a in exp(-w^2/4a^2); NULL if unknown.';
COMMENT ON COLUMN public.receiver_functions.samples IS
    'Sample i, counted from 0, is at start_s + i * dt_s after P. A spike of size A peaks at A.';
COMMENT ON COLUMN public.receiver_functions.moveout_slowness_s_km IS 'NULL: no moveout correction.';
COMMENT ON COLUMN public.receiver_functions.source IS 'computed, or the dialect of an import.';
COMMENT ON COLUMN public.receiver_functions.reason IS 'Why it is not accepted. T follows its R.';

CREATE OR REPLACE VIEW public.rejections AS
SELECT r.experiment, r.label, r.job_id, r.network, r.station, r.event_id, r.kind, j.reason, j.step,
       j.parameter
FROM core.current_result r
JOIN core.rejection j USING (result_id)
UNION ALL
SELECT r.experiment, r.label, r.job_id, near.network, near.code, r.event_id, r.kind,
       'with ' || far.code || ': ' || m.reason, m.step, m.parameter
FROM core.current_result r
JOIN core.pair_measurement m USING (result_id)
JOIN core.station near ON near.id = m.near_station_id
JOIN core.station far ON far.id = m.far_station_id
WHERE m.reason IS NOT NULL;
COMMENT ON VIEW public.rejections IS 'Records, stations and arrays that gave no result, and why.';
COMMENT ON COLUMN public.rejections.parameter IS 'The parameter that governs the step, if one does.';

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
       r.station_id
FROM core.current_result r
JOIN core.crust c USING (result_id);
COMMENT ON VIEW public.crust IS 'The crust under each station. Read the warning before the numbers.';
COMMENT ON COLUMN public.crust.moho_km IS 'Below the station.';
COMMENT ON COLUMN public.crust.moho_std_km IS 'By bootstrap, at the assumed vp_km_s.';
COMMENT ON COLUMN public.crust.second_height IS 'Height of the second maximum over the first''s.';

CREATE OR REPLACE VIEW public.sections AS
SELECT r.experiment, r.label, r.job_id, r.kind, b.distance_km, b.latitude, b.longitude,
       s.top_km + s.depth_step_km * (node.i - 1) AS depth_km,
       nullif(node.amplitude, 'NaN') AS amplitude, nullif(node.std, 'NaN') AS amplitude_std,
       node.n_hits
FROM core.current_result r
JOIN core.section s USING (result_id)
JOIN core.section_bin b USING (result_id),
unnest(b.amplitude, b.amplitude_std, b.n_hits) WITH ORDINALITY AS node (amplitude, std, n_hits, i);
COMMENT ON VIEW public.sections IS 'Every node of each depth section.';
COMMENT ON COLUMN public.sections.depth_km IS 'Below sea level; negative above it.';

CREATE OR REPLACE VIEW public.section_moho AS
SELECT r.experiment, r.label, r.job_id, r.kind, b.distance_km, b.latitude, b.longitude, b.moho_km,
       b.moho_std_km
FROM core.current_result r
JOIN core.section_bin b USING (result_id);
COMMENT ON VIEW public.section_moho IS
    'The highest peak within moho_range_km in each bin. Sediment multiples can outdo the Moho.';
COMMENT ON COLUMN public.section_moho.moho_km IS 'Below sea level.';

CREATE OR REPLACE VIEW public.orders AS
SELECT x.name AS experiment, o.kind, o.label, o.station_globs, o.parameters, o.updated_at,
       o.id AS order_id
FROM core.standing_order o
JOIN core.experiment x ON x.id = o.experiment_id;
COMMENT ON VIEW public.orders IS 'The standing orders that rfdb update keeps current.';

CREATE OR REPLACE VIEW public.jobs AS
SELECT o.experiment, o.label, j.id AS job_id, o.kind, s.network, s.code AS station, j.state,
       j.attempts, j.error, j.created_at, j.started_at, j.finished_at, j.host, j.algorithm_version,
       j.code_version, j.parameters, j.traceback, nullif(j.part, '') AS part
FROM core.job j
JOIN public.orders o USING (order_id)
LEFT JOIN core.station s ON s.id = j.station_id;
COMMENT ON VIEW public.jobs IS 'The queue, and the record of how each result was made.';

CREATE OR REPLACE VIEW public.inversions AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, r.kind,
       i.n_models, i.best_misfit, i.moho_km, i.moho_std_km, i.moho_low_km, i.moho_high_km,
       i.fit_correlation, i.r_hat, i.n_failed, i.warning, r.latitude, r.longitude, r.elevation_m,
       r.station_id
FROM core.current_result r
JOIN core.inversion i USING (result_id);
COMMENT ON VIEW public.inversions IS 'Each station''s inversion, with its seeds pooled.';
COMMENT ON COLUMN public.inversions.best_misfit IS 'Residual over signal: 1 explains nothing.';
COMMENT ON COLUMN public.inversions.moho_km IS
    'Posterior median of the depth below the station to the top of the mantle layer.';
COMMENT ON COLUMN public.inversions.moho_low_km IS 'With moho_high_km, the 90 % credible interval.';
COMMENT ON COLUMN public.inversions.fit_correlation IS 'Of the best model, at its worse Gaussian.';
COMMENT ON COLUMN public.inversions.r_hat IS 'Near 1 if the appraisal''s chains agree on the Moho.';

CREATE OR REPLACE VIEW public.profiles AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station,
       p.depth_km, p.vs_mean_km_s, p.vs_std_km_s, p.vs_best_km_s, p.vs_low_km_s, p.vs_high_km_s,
       p.vs_mean_of_best_km_s, p.vs_spread_of_best_km_s
FROM core.current_result r
JOIN core.inversion_profile p USING (result_id);
COMMENT ON VIEW public.profiles IS 'Vs against depth below the station, from each inversion.';
COMMENT ON COLUMN public.profiles.vs_mean_km_s IS 'Of the posterior, as is vs_std_km_s.';
COMMENT ON COLUMN public.profiles.vs_low_km_s IS 'With vs_high_km_s, the 90 % credible interval.';
COMMENT ON COLUMN public.profiles.vs_spread_of_best_km_s IS
    'Among the search''s n_best models. It shows how far the search converged, and is no error.';

CREATE OR REPLACE VIEW public.layers AS
SELECT r.experiment, r.label, r.job_id, r.result_id AS inversion_id, r.network, r.station, l.layer,
       l.top_km, l.thickness_km, l.vs_km_s, l.vp_vs, 0::float8 AS aniso_percent,
       NULL::float8 AS trend_deg, NULL::float8 AS plunge_deg, l.vs_top_km_s, l.vs_bottom_km_s,
       l.top_std_km, l.thickness_std_km, l.vs_std_km_s, l.vp_vs_std
FROM core.current_result r
JOIN core.inversion_layer l USING (result_id);
COMMENT ON VIEW public.layers IS 'The best model of each inversion, with the posterior''s spreads.';
COMMENT ON COLUMN public.layers.vs_km_s IS 'At the middle of the layer.';
COMMENT ON COLUMN public.layers.aniso_percent IS 'Peak to peak; 0 in an isotropic layer.';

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
    'For each layer from the top: thickness (km), Vs at its top and bottom (km/s), and Vp/Vs.';

CREATE OR REPLACE VIEW public.dispersion AS
SELECT x.name AS experiment, coalesce(o.label, 'default') AS label, r.job_id,
       (array_agg(p.station1 ORDER BY p.id))[1] AS station1,
       (array_agg(p.station2 ORDER BY p.id))[1] AS station2,
       (array_agg(p.lat1 ORDER BY p.id))[1] AS lat1, (array_agg(p.lon1 ORDER BY p.id))[1] AS lon1,
       (array_agg(p.lat2 ORDER BY p.id))[1] AS lat2, (array_agg(p.lon2 ORDER BY p.id))[1] AS lon2,
       p.period_s, avg(p.velocity_km_s::numeric)::float8 AS velocity_km_s,
       max(p.std_km_s) AS std_km_s, sum(p.n_events)::bigint AS n_measurements,
       max(p.warning) AS warning, p.path_key
FROM core.path_velocity p
JOIN core.experiment x ON x.id = p.experiment_id
LEFT JOIN core.result r ON r.id = p.result_id
LEFT JOIN core.standing_order o ON o.id = r.order_id
WHERE r.superseded_at IS NULL
GROUP BY x.name, o.label, r.job_id, p.path_key, p.period_s;
COMMENT ON VIEW public.dispersion IS
    'Rayleigh phase velocity by path and period. Imports have no job, and their repeats are averaged.';

CREATE OR REPLACE VIEW public.dispersion_measurements AS
SELECT r.experiment, r.label, r.job_id, r.event_id, near.code AS station1, far.code AS station2,
       m.path_km, one.period_s::float8, nullif(one.velocity, 'NaN') AS velocity_km_s,
       nullif(one.std, 'NaN') AS std_km_s, one.reason = '' AS accepted,
       nullif(one.reason, '') AS reason, m.warning, m.id AS pair_id
FROM core.current_result r
JOIN core.standing_order o ON o.id = r.order_id
JOIN core.pair_measurement m USING (result_id)
JOIN core.station near ON near.id = m.near_station_id
JOIN core.station far ON far.id = m.far_station_id,
unnest(m.period_s, m.velocity_km_s, m.std_km_s, m.reasons) AS one (period_s, velocity, std, reason)
WHERE one.period_s IN (SELECT jsonb_array_elements_text(o.parameters -> 'periods_s')::real);
COMMENT ON VIEW public.dispersion_measurements IS
    'Each earthquake at each pair and period, before averaging. station1 is the nearer.';

CREATE OR REPLACE VIEW public.station_dispersion AS
SELECT x.name AS experiment, 'default' AS label, NULL::bigint AS job_id, s.network,
       s.code AS station, v.wave, v.type, v.period_s, v.velocity_km_s, v.std_km_s
FROM core.station_velocity v
JOIN core.experiment x ON x.id = v.experiment_id
JOIN core.station s ON s.id = v.station_id;
COMMENT ON VIEW public.station_dispersion IS 'Imported fundamental-mode curves of single stations.';

CREATE OR REPLACE VIEW public.phase_maps AS
SELECT r.experiment, r.label, r.job_id, m.period_s, n.latitude, n.longitude, n.velocity_km_s,
       n.velocity_std_km_s, n.aniso_percent, n.aniso_std_percent, n.fast_axis_deg, n.n_paths,
       n.fast_axis_std_deg, n.azimuth_coverage, n.velocity_resolution, n.aniso_resolution,
       n.aniso4_percent, n.fast_axis4_deg
FROM core.current_result r
JOIN core.phase_map m USING (result_id)
JOIN core.phase_map_node n USING (result_id);
COMMENT ON VIEW public.phase_maps IS 'Every node of each map. Far from paths it holds only the prior.';
COMMENT ON COLUMN public.phase_maps.aniso_percent IS 'Half of peak to peak.';
COMMENT ON COLUMN public.phase_maps.fast_axis_deg IS 'Clockwise from north, 0-180.';
COMMENT ON COLUMN public.phase_maps.n_paths IS 'Through the cell around the node.';
COMMENT ON COLUMN public.phase_maps.azimuth_coverage IS '0 if those paths are parallel, 1 if even.';
COMMENT ON COLUMN public.phase_maps.velocity_resolution IS 'Share of the prior variance removed.';

CREATE OR REPLACE VIEW public.phase_map_fits AS
SELECT r.experiment, r.label, r.job_id, m.period_s, m.n_paths, m.n_outliers, m.rms_before_km_s,
       m.rms_after_km_s, m.reference_km_s, m.correlation_km, m.aniso_correlation_km,
       m.grid_step_deg, j.parameters -> 'other_experiments' AS other_experiments
FROM core.current_result r
JOIN core.phase_map m USING (result_id)
JOIN core.job j ON j.id = r.job_id;
COMMENT ON VIEW public.phase_map_fits IS 'Each map''s data, prior and misfit.';

CREATE OR REPLACE VIEW public.checkerboards AS
SELECT r.experiment, r.label, r.job_id, m.period_s, c.pattern, c.cell_deg, c.correlation,
       c.amplitude_ratio, c.leakage_percent
FROM core.current_result r
JOIN core.checkerboard c USING (result_id)
JOIN core.phase_map m ON m.result_id = c.map_id;
COMMENT ON VIEW public.checkerboards IS 'Resolution tests, scored over nodes with ten paths or more.';
COMMENT ON COLUMN public.checkerboards.leakage_percent IS
    'Root mean square of the anisotropy that a velocity pattern gives, or the reverse.';
