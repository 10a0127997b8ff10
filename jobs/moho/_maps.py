"""The stations' Moho depths and sediment as grids, for the figure and the export."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.archive._columns import floats, positions_of
from rfdb.errors import RfdbError
from rfdb.inversion._moho.gridding import Gridder
from rfdb.numerics import Floats

from ._rows import MohoRow

# A normal 90 % interval is this many standard errors wide.
_WIDTH_PER_STD = 3.29
# Weights never rest on smaller errors than this, so that no station drowns its neighbours.
_LEAST_SEDIMENT_STD_KM = 0.2


@dataclass(frozen=True)
class Maps:
    """Grids are (latitude, longitude), and NaN where no station constrains them."""

    stations: list[MohoRow]
    latitude: Floats
    longitude: Floats
    reach_km: float
    moho_km: Floats
    moho_std_km: Floats
    sediment_km: Floats
    sediment_std_km: Floats


def maps_of(rows: Sequence[MohoRow], smoothing_km: float | None) -> Maps:
    placed = [row for row in rows if row.latitude is not None]
    if not placed:
        raise RfdbError("None of those stations has a position. Ingest StationXML for them.")
    gridder = Gridder(*positions_of(placed), smoothing_km)
    widths_km = floats(row.moho_high_km for row in placed) - floats(
        row.moho_low_km for row in placed
    )
    sediment_std_km = np.maximum(
        floats(row.sediment_std_km for row in placed), _LEAST_SEDIMENT_STD_KM
    )
    return Maps(
        placed,
        gridder.latitude,
        gridder.longitude,
        gridder.reach_km,
        *gridder.grid(floats(row.moho_km for row in placed), widths_km / _WIDTH_PER_STD),
        *gridder.grid(floats(row.sediment_km for row in placed), sediment_std_km),
    )
