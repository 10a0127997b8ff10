CREATE OR REPLACE VIEW public.dispersion AS
SELECT x.name AS experiment, coalesce(o.label, 'default') AS label, max(r.job_id) AS job_id,
       (array_agg(p.station1 ORDER BY p.id))[1] AS station1,
       (array_agg(p.station2 ORDER BY p.id))[1] AS station2,
       (array_agg(p.lat1 ORDER BY p.id))[1] AS lat1, (array_agg(p.lon1 ORDER BY p.id))[1] AS lon1,
       (array_agg(p.lat2 ORDER BY p.id))[1] AS lat2, (array_agg(p.lon2 ORDER BY p.id))[1] AS lon2,
       p.period_s,
       (sum(p.n_events * p.velocity_km_s::numeric) / sum(p.n_events))::float8 AS velocity_km_s,
       max(p.std_km_s) AS std_km_s, sum(p.n_events)::bigint AS n_measurements,
       max(p.warning) AS warning, p.path_key
FROM core.accepted_path_velocity p
JOIN core.experiment x ON x.id = p.experiment_id
LEFT JOIN core.result r ON r.id = p.result_id
LEFT JOIN core.standing_order o ON o.id = r.order_id
WHERE r.superseded_at IS NULL
GROUP BY x.name, coalesce(o.label, 'default'), p.path_key, p.period_s;
COMMENT ON VIEW public.dispersion IS
    'Rayleigh phase velocity by path and period. Imports have no job; all of a path''s values are averaged.';

CREATE OR REPLACE VIEW public.dispersion_measurements AS
SELECT r.experiment, r.label, r.job_id, r.event_id, near.code AS station1, far.code AS station2,
       m.path_km, one.period_s::numeric::float8, nullif(one.velocity, 'NaN') AS velocity_km_s,
       nullif(one.std, 'NaN') AS std_km_s, why.reason IS NULL AS accepted,
       why.reason, m.warning, m.id AS pair_id
FROM core.current_result r
JOIN core.standing_order o ON o.id = r.order_id
JOIN core.pair_measurement m USING (result_id)
JOIN core.station near ON near.id = m.near_station_id
JOIN core.station far ON far.id = m.far_station_id,
unnest(m.period_s, m.velocity_km_s, m.std_km_s, m.reasons) AS one (period_s, velocity, std, reason),
LATERAL (SELECT CASE WHEN one.reason <> '' THEN one.reason
                     WHEN core.path_is_rejected(r.experiment_id, near.code, far.code, NULL, r.event_id,
                                                one.period_s::numeric::float8)
                     THEN 'rejected in review' END) AS why (reason)
WHERE one.period_s IN (SELECT jsonb_array_elements_text(o.parameters -> 'periods_s')::real);
COMMENT ON VIEW public.dispersion_measurements IS
    'Each earthquake at each pair and period, before averaging. station1 is the nearer.';

CREATE OR REPLACE VIEW public.station_dispersion AS
SELECT x.name AS experiment, 'default' AS label, NULL::bigint AS job_id, s.network,
       s.code AS station, v.wave, v.type, v.period_s, v.velocity_km_s, v.std_km_s, v.station_id
FROM core.accepted_station_velocity v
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

-- These rows join those of public.rejections.
CREATE OR REPLACE VIEW core.pair_rejection AS
SELECT r.experiment, r.label, r.job_id, near.network, near.code AS station, r.event_id, r.kind,
       'with ' || far.code || ': ' || m.reason AS reason, m.step, m.parameter
FROM core.current_result r
JOIN core.pair_measurement m USING (result_id)
JOIN core.station near ON near.id = m.near_station_id
JOIN core.station far ON far.id = m.far_station_id
WHERE m.reason IS NOT NULL;
