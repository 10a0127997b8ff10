"""Choosing the rows for the figures of responses and of the Moho."""

from dataclasses import replace

from rfdb.archive import results
from rfdb.archive._rows import StoredRf
from rfdb.archive.receiver_functions import of_one_component
from rfdb.archive.rows import fetch_as
from rfdb.errors import RfdbError
from rfdb.plot._choosing import figures_of, plot_named
from rfdb.plot.request import Figures, Request

from ..common.rf_inputs import as_recorded
from ._drawing.evidence import evidence_figure
from ._drawing.maps import maps_figure
from ._drawing.traces import dereverberated_figure, response_figure
from ._maps import maps_of
from ._rows import MohoRow, ResponseRow
from ._station_response import gaussian_of
from ._stored import read_moho

_INPUT_RFS = """
    SELECT * FROM core.receiver_function
    WHERE component <> 'T' AND (id = ANY(%(ids)s::bigint[])
                                OR (accepted AND result_id = ANY(%(results)s::bigint[])))
    ORDER BY back_azimuth_deg, slowness_s_km, digest
"""


def responses(request: Request) -> Figures:
    for name, rows in request.stations_to_draw(request.rows(ResponseRow)).items():
        yield name, response_figure(request.title(name), rows, request.options.window_s)


def moho(request: Request) -> Figures:
    # The name also stands for the map of the view `crust`, where only that has rows.
    if request.first_kind("moho", "crust") == "crust":
        request.notes.append("This shows the view crust. `rfdb run moho` gives a graded Moho.")
        yield from figures_of(plot_named("crust"), request)
        return
    rows = request.rows(MohoRow)
    if request.wants_one_figure_of_several(rows):
        request.explain("their maps")
        maps = maps_of(rows, request.options.where.smoothing_km)
        yield "all", maps_figure(request.title("Moho and sediment"), maps)
        return
    for name, (row,) in results.by_station(_fitted(rows)).items():
        yield name, evidence_figure(request.title(name), read_moho(request.connection, row))


def dereverberated(request: Request) -> Figures:
    rows = _fitted(request.rows(MohoRow))
    covered = [row for row in rows if row.sediment_km]
    for name, (row,) in request.stations_to_draw(
        rows if request.each_station else covered or rows
    ).items():
        stored = read_moho(request.connection, row)
        ids, result_ids = (
            stored.inputs.get(table, []) for table in ("receiver_function", "result")
        )
        if not (
            used := fetch_as(StoredRf, request.connection, _INPUT_RFS, ids=ids, results=result_ids)
        ):
            raise RfdbError(f"{name} has no accepted receiver function; see `rfdb plot moho`.")
        used = of_one_component(request.of_chosen_gaussian(used))
        gauss_a, cover = gaussian_of(used), stored.evidence.cover
        rfs = [as_recorded(own) for own in used]
        quiet = [replace(rf, samples=cover.dereverberated(rf, gauss_a)) for rf in rfs]
        title = f"{request.title(name)}, a = {gauss_a:g}"
        yield name, dereverberated_figure(title, rfs, quiet, cover, request.options.window_s)


def _fitted(rows: list[MohoRow]) -> list[MohoRow]:
    """The stations that have a fit. If none has, the first is left to say why."""
    return [row for row in rows if row.n_traces] or rows[:1]
