"""The checks that need more than SQL."""

from collections.abc import Iterator

import sqlalchemy as sa

from rfdb.archive import queries
from rfdb.archive.bulk import fetch
from rfdb.archive.receiver_functions import USABLE_RFS
from rfdb.upkeep.checks import Finding

from ..common._sensor_faults import station_faults


def sensors(connection: sa.Connection, experiment: str) -> Iterator[Finding]:
    """Name the sensors whose receiver functions show a wrong polarity, clock or gain."""
    experiment_id = queries.experiment_id(connection, experiment)
    query = "SELECT station_id FROM core.experiment_station WHERE experiment_id = %(id)s"
    station_ids = [row.station_id for row in fetch(connection, query, id=experiment_id)]
    query = """SELECT array_agg(id) AS ids FROM core.standing_order
               WHERE experiment_id = %(id)s AND kind IN ('prf', 'srf') GROUP BY label"""
    orders = [row.ids for row in fetch(connection, query, id=experiment_id)]
    usable = USABLE_RFS.format(components="ARRAY['R', 'L']", orders="SELECT unnest(%(orders)s)")
    found = set()
    for order_ids in orders or [[0]]:
        rows = fetch(
            connection,
            f"SELECT array_agg(id) AS ids FROM ({usable}) f GROUP BY station_id",
            experiment_id=experiment_id,
            station_ids=station_ids,
            orders=order_ids,
        )
        for row in rows:
            found |= {(f.cause, f.station, f.text) for f in station_faults(connection, row.ids)}
    step = "Results that use these records carry the same warning."
    for cause, station, text in sorted(found):
        yield Finding(experiment, "problem", f"sensor {cause}", station, text, step)
