"""The figures of an array itself: its stations, its earthquakes and its sensors' azimuths."""

from rfdb.archive import results
from rfdb.archive.queries import Selection
from rfdb.earth.sphere import centre_of
from rfdb.output import counted
from rfdb.plot import maps
from rfdb.plot.orientation import orientation_figure
from rfdb.plot.request import Drawing, Figures, Request
from rfdb.plot.style import column


def _stations(request: Request) -> Figures:
    rows = request.placed_rows("stations")
    yield "all", maps.station_map(request.title(counted(len(rows), "station")), rows)


def _events(request: Request) -> Figures:
    stations = request.placed_rows("stations")
    centre = centre_of(column(stations, "latitude"), column(stations, "longitude"))
    everywhere = Selection(request.selection.experiment)
    events = results.required_rows(request.connection, "events", everywhere)
    yield "all", maps.event_map(request.title(counted(len(events), "earthquake")), events, centre)


def _orientations(request: Request) -> Figures:
    stations = request.stations_to_draw(request.rows("orientations"))
    records = request.rows("polarisations")
    for name, epochs in stations.items():
        own = [row for row in records if row.station_id == epochs[0].station_id]
        yield name, orientation_figure(request.title(f"{name}: azimuths from P waves"), epochs, own)


DRAWINGS = {
    "stations": Drawing(_stations),
    "events": Drawing(_events),
    "orient": Drawing(_orientations, aliases=("orientations", "polarisations")),
}
