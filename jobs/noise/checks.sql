-- check: noise and other paths differ
-- See `rfdb list noise_agreement`, and reject the wrong curves with `rfdb review reject curve`.
SELECT initcap(wave) || ' ' || type || ' velocity' AS subject,
       format('noise and %%s values disagree on %%s of %%s common paths, at %%s-%%s s',
              string_agg(DISTINCT other_source, ' or ') FILTER (WHERE disagrees),
              count(DISTINCT (station1, station2)) FILTER (WHERE disagrees),
              count(DISTINCT (station1, station2)),
              min(period_s) FILTER (WHERE disagrees), max(period_s) FILTER (WHERE disagrees)) AS detail,
       avg(disagrees::int) > 0.2 AS is_problem
FROM public.noise_agreement WHERE experiment = %(name)s
GROUP BY label, wave, type HAVING bool_or(disagrees) ORDER BY 1
