"""The faults of stations that an experiment's correlations reveal."""

import shlex
from collections.abc import Iterator

import sqlalchemy as sa

from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.upkeep.checks import Finding

_MENDING = {
    "clock": "Correct the times and ingest the records again",
    "polarity": "Ingest StationXML with the right dip, azimuths or sign of the response",
    "orientation": "Ingest StationXML with the right azimuths",
}


def stations(connection: sa.Connection, experiment: str) -> Iterator[Finding]:
    experiment_id = queries.experiment_id(connection, experiment)
    query = "SELECT id FROM core.standing_order WHERE (experiment_id, kind) = (%(id)s, 'correlate')"
    order_ids = [row.id for row in fetch(connection, query, id=experiment_id)]
    query = "SELECT 1 AS found FROM core.imported_correlation WHERE experiment_id = %(id)s LIMIT 1"
    if not (order_ids or fetch(connection, query, id=experiment_id)):
        return
    # These are slow to import, and most experiments have no correlations.
    from rfdb._noise.picking import PickingSettings
    from rfdb._noise.survey import SHIFTS_DEG, Survey

    from ._stored import read_array

    ((station_ids,),) = fetch(connection, "SELECT ARRAY(SELECT id FROM core.station) AS ids")
    values = {"experiment_ids": [experiment_id], "station_ids": station_ids}
    found = set()
    for order_id in order_ids or [None]:
        chosen = values | {"correlate_order_id": order_id, "has_all_stations": True}
        array = read_array(connection, chosen)
        if array.placed:
            shifts_deg = () if any(own.first.result_id for own in array.pairs) else SHIFTS_DEG
            known = array.faults_in_time()
            survey = Survey(array.placed, PickingSettings(), known, shifts_deg=shifts_deg)
            found |= {(own.cause, own.station, own.description) for own in survey.faults}
    for cause, station, description in sorted(found):
        step = (
            f"{_MENDING[cause]}, or leave those days out with `rfdb review reject span -e "
            f"{shlex.quote(experiment)} --station STA --start DATE --end DATE`."
        )
        detail = f"in correlations of noise, {description}"
        yield Finding(experiment, "problem", f"noise {cause}", station, detail, step)
