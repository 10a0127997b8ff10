"""What can be suggested from the data that an experiment holds."""

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.output import station_name


def only_station(archive: Archive, experiment: str) -> str | None:
    """Its name, if the experiment has just one."""
    query = "SELECT network, station FROM public.stations WHERE experiment = %(name)s LIMIT 2"
    with archive.engine.connect() as connection:
        rows = fetch(connection, query, name=experiment)
    return station_name(*rows[0]) if len(rows) == 1 else None


def _has_orders(connection: sa.Connection, experiment_id: int) -> bool:
    query = "SELECT id FROM core.standing_order WHERE experiment_id = %(id)s LIMIT 1"
    return bool(fetch(connection, query, id=experiment_id))


def fitting_targets(connection: sa.Connection, experiment_id: int) -> dict[str, str]:
    """The kinds and recipes that an experiment has data for, with what each gives."""
    (has,) = fetch(
        connection,
        """WITH waveform AS NOT MATERIALIZED (
               SELECT channel FROM core.waveform w WHERE experiment_id = %(id)s
                 AND replaced_by IS NULL
                 AND EXISTS (SELECT FROM core.experiment_event WHERE experiment_id = %(id)s)
                 AND EXISTS (SELECT FROM core.experiment_station WHERE experiment_id = %(id)s)
           ), import AS NOT MATERIALIZED (
               SELECT phase FROM core.receiver_function
               WHERE experiment_id = %(id)s AND file_id IS NOT NULL AND replaced_by IS NULL
           )
           SELECT EXISTS (SELECT FROM waveform) AS records,
                  EXISTS (SELECT FROM waveform WHERE channel !~* 'Z$') AS horizontals,
                  EXISTS (SELECT FROM import WHERE phase = 'P') AS prfs,
                  EXISTS (SELECT FROM import WHERE phase = 'S') AS srfs,
                  EXISTS (SELECT FROM core.station_velocity WHERE experiment_id = %(id)s) AS curves,
                  EXISTS (SELECT FROM core.path_velocity WHERE experiment_id = %(id)s) AS paths,
                  EXISTS (SELECT FROM core.travel_time WHERE experiment_id = %(id)s) AS times,
                  EXISTS (SELECT FROM core.imported_correlation
                          WHERE experiment_id = %(id)s) AS correlations,
                  EXISTS (SELECT FROM (SELECT * FROM core.waveform WHERE experiment_id = %(id)s
                                       LIMIT 10000) some_of_them
                          WHERE end_time - start_time > interval '3 h' AND event_id IS NULL)
                  AND (SELECT count(*) > 1 FROM core.experiment_station
                       WHERE experiment_id = %(id)s) AS continuous""",
        id=experiment_id,
    )
    has_data = {
        "horizontals": has.horizontals,
        "only verticals": has.records and not has.horizontals,
        "p imports": has.prfs,
        "s imports": has.srfs,
        "curves": has.curves,
        "paths": has.paths,
        "times": has.times,
        "continuous": has.continuous,
        "correlations": has.correlations,
    }
    return {
        suggestion.target: suggestion.outcome
        for family in _families.families()
        for suggestion in family.suggestions
        if any(has_data[name] for name in suggestion.data)
    }
