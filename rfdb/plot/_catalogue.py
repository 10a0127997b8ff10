"""The maps of an experiment's stations and earthquakes."""

from rfdb.archive import results
from rfdb.archive._columns import positions_of
from rfdb.archive._rows import EventRow, StationRow
from rfdb.archive.queries import Selection
from rfdb.earth.sphere import centre_of
from rfdb.output import counted
from rfdb.plot import maps
from rfdb.plot.request import Figures, Request


def stations(request: Request) -> Figures:
    rows = request.placed_rows(StationRow)
    yield "all", maps.station_map(request.title(counted(len(rows), "station")), rows)


def events(request: Request) -> Figures:
    centre = centre_of(*positions_of(request.placed_rows(StationRow)))
    everywhere = Selection(request.selection.experiment)
    rows = results.required_rows(request.connection, EventRow, everywhere)
    yield "all", maps.event_map(request.title(counted(len(rows), "earthquake")), rows, centre)
