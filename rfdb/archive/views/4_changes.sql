-- Changes are counted where they happen, so that an update can pass over the other experiments.
-- Each also names the stations that it reaches, for the kinds whose stations are independent.

CREATE OR REPLACE FUNCTION core.count_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM changed) THEN
        EXECUTE format('INSERT INTO core.change (experiment_id, station_ids) '
                       'SELECT experiment_id, %s FROM changed %s GROUP BY 1 '
                       'HAVING experiment_id IN (SELECT id FROM core.experiment)',
                       TG_ARGV[1], TG_ARGV[0]);
    END IF;
    RETURN NULL;
END
$$;

DO $$
DECLARE
    every_station text := $q$'{NULL}'::bigint[]$q$;
    own_stations text := 'array_agg(DISTINCT station_id)';
    -- No station's result stands on one of the whole array without being planned with it.
    result_stations text := 'array_remove(array_agg(DISTINCT station_id), NULL)';
    own record;
BEGIN
    FOR own IN
        WITH watched (names, way, stations) AS (VALUES
            ('experiment_station experiment_event standing_order removal imported_correlation', '', every_station),
            ('review station_header station_velocity receiver_function', '', own_stations),
            -- A file's waveforms, metadata and receiver functions name their stations themselves.
            ('experiment_file path_velocity travel_time', '', $q$'{}'::bigint[]$q$),
            ('waveform', 'LEFT JOIN core.station s ON (s.network, s.code) = (changed.network, station)',
             'array_agg(DISTINCT s.id)'),
            ('result', 'JOIN core.standing_order o ON o.id = order_id', result_stations),
            ('station', 'JOIN core.experiment_station m ON m.station_id = changed.id', every_station),
            ('station_epoch channel_epoch', 'JOIN core.experiment_station USING (station_id)', own_stations),
            ('event', 'JOIN core.experiment_event m ON m.event_id = changed.id', every_station)
        ), triggers (title, operation, side) AS (VALUES
            ('insert', 'INSERT', 'NEW'), ('delete', 'DELETE', 'OLD'),
            ('update', 'UPDATE', 'NEW'), ('move', 'UPDATE', 'OLD'))
        SELECT name, way, stations, triggers.*
        FROM watched, string_to_table(names, ' ') AS name, triggers
        -- New rows of these come with a file or a result, and copying them is costly.
        WHERE operation <> 'INSERT' OR name NOT IN ('receiver_function', 'path_velocity', 'travel_time')
        UNION ALL
        -- The tables of results, in case someone edits a value by hand.
        SELECT table_name::text, 'JOIN core.current_result USING (result_id)', every_station,
               'update', 'UPDATE', 'NEW'
        FROM information_schema.columns JOIN information_schema.tables USING (table_schema, table_name)
        WHERE (table_schema, table_type) = ('core', 'BASE TABLE') GROUP BY 1
        HAVING bool_or(column_name = 'result_id') AND NOT bool_or(column_name = 'experiment_id')
    LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER count_%s AFTER %s ON core.%I '
                       'REFERENCING %s TABLE AS changed EXECUTE FUNCTION core.count_change(%L, %L)',
                       own.title, own.operation, own.name, own.side, own.way, own.stations);
    END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION core.count_import() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO core.change (experiment_id, station_ids) VALUES (NEW.experiment_id, ARRAY[NEW.station_id]);
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER count_import AFTER INSERT ON core.receiver_function
FOR EACH ROW WHEN (NEW.file_id IS NOT NULL) EXECUTE FUNCTION core.count_import();

-- It returns a table of one row, so that PostgreSQL puts it inline.
CREATE OR REPLACE FUNCTION core.stamps_of(experiments integer[]) RETURNS TABLE (stamp text)
LANGUAGE sql STABLE AS $$
    SELECT string_agg(own || ':' || (SELECT coalesce(sum(n), 0) FROM core.change
                                     WHERE experiment_id = own), ' ' ORDER BY own)
    FROM unnest(experiments) AS own
$$;

CREATE OR REPLACE VIEW core.still_settled AS
SELECT * FROM core.settled_order s
WHERE stamp = (SELECT * FROM core.stamps_of(experiment_ids))
  AND NOT EXISTS (SELECT FROM core.job WHERE order_id = s.order_id AND state <> 'done');
