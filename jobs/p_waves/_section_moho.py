"""The results of kind `moho`, placed on a depth section."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from rfdb.archive import queries, results
from rfdb.archive._columns import floats, positions_of
from rfdb.archive.queries import Selection
from rfdb.earth.sphere import unit_vector
from rfdb.inversion._moho.cover import USUAL_SLOWNESS_S_KM
from rfdb.numerics import Floats
from rfdb.queue.orders import find_order
from rfdb.queue.requests import DEFAULT_LABEL
from rfdb.receiver.moveout import ps_conversions

from ..common.parameter_files import profile_of
from ..moho._rows import MohoRow
from ..moho._stored import read_covers
from .stored import StoredSection


@dataclass(frozen=True)
class StationMohos:
    """Depths are below sea level."""

    grades: list[str]
    distance_km: Floats
    depths_km: Floats
    """The estimates, and the two ends of their intervals, as three rows."""
    apparent_km: Floats
    """Where the section's own model puts the Ps of each estimate."""


def mohos_along(connection: sa.Connection, stored: StoredSection) -> StationMohos | None:
    """Of the section's own moho order if it names one, or of its label, or else the default."""
    details, section = stored.details, stored.section
    experiment_id = queries.experiment_id(connection, details.experiment)
    named = details.parameters.get("moho_label") or details.parameters.get("ccp_label")
    labels = (named or details.label, DEFAULT_LABEL)
    orders = (find_order(connection, experiment_id, "moho", label) for label in labels)
    if (order := next(filter(None, orders), None)) is None:
        return None
    rows = results.view_rows(connection, MohoRow, Selection(details.experiment, order.label))
    used = {station.station_id for station in stored.stations}
    if not (rows := [row for row in rows if row.moho_km and row.station_id in used]):
        return None
    along_km, across_km = section.line.project(unit_vector(*positions_of(rows)))
    elevation_km = np.nan_to_num(floats(row.elevation_m for row in rows)) / 1000
    depths_km = np.array(
        [(row.moho_km, row.moho_low_km, row.moho_high_km) for row in rows], float
    ).T

    profile = profile_of(details.parameters["model"])
    covers = read_covers(connection, order.id) if details.parameters.get("remove_sediment") else {}
    apparent_km = []
    for row, height_km in zip(rows, elevation_km, strict=True):
        own = (
            covers[row.station_id].cover.laid_on(profile, height_km)
            if row.station_id in covers
            else profile
        )
        axis_km = np.linspace(-height_km, 150, 600)
        delays_s = ps_conversions(own, USUAL_SLOWNESS_S_KM, axis_km, height_km).delay_s
        apparent_km.append(np.interp(row.ps_delay_s or np.nan, delays_s, axis_km))

    (near,) = np.nonzero(np.abs(across_km) <= details.half_width_km)
    if not len(near):
        return None
    near = near[np.argsort(along_km[near])]
    return StationMohos(
        [rows[i].grade for i in near],
        along_km[near],
        (depths_km - elevation_km)[:, near],
        np.array(apparent_km)[near],
    )
