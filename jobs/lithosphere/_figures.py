"""Choosing the rows for the figures of S receiver functions, their grid searches and ML-κ."""

from rfdb.archive.receiver_functions import s_trace_of
from rfdb.archive.rows import fetch_as
from rfdb.errors import UsageError
from rfdb.plot.request import Figures, Request
from rfdb.receiver.srf import GridSearch

from ..common._s_traces import recorded_srf
from ..p_waves._figures import gathers
from ..p_waves._rows import CrustRow
from ..p_waves._used_traces import job_parameters, stacked_rfs
from ..p_waves.stored import hk_surface
from ._drawing.grid_search import grid_figure
from ._drawing.mlk import mlk_figure
from ._rows import RfWithSearch, SReceiverFunctionRow

_RF_AND_SEARCH = """
    SELECT * FROM core.receiver_function JOIN core.srf_search USING (result_id) WHERE id = %(id)s
"""


def s_gather(request: Request) -> Figures:
    return gathers(request, "S")


def grid_search(request: Request) -> Figures:
    """Draw the grid of the chosen event, or else of each station's least noisy record."""
    rows = [row for row in request.rows(SReceiverFunctionRow) if row.job_id is not None]
    if not (rows := [row for row in rows if request.options.event_id in (None, row.event_id)]):
        raise UsageError(
            "No computed S receiver function matches, and imports have no grid. "
            f"See event_id in `rfdb list s_receiver_functions -e {request.selection.experiment}`."
        )
    for name, own in request.stations_to_draw(rows).items():
        chosen = max(own, key=lambda row: row.signal_to_noise or 0)
        (row,) = fetch_as(RfWithSearch, request.connection, _RF_AND_SEARCH, id=chosen.rf_id)
        direct = row.direct.reshape(len(row.window_lengths_s), -1)
        search = GridSearch(row.angles_deg, row.window_lengths_s, direct, row.correlations)
        title = request.title(f"{name}, event {chosen.event_id}")
        yield name, grid_figure(title, search, s_trace_of(row), chosen.warning)


def mlk(request: Request) -> Figures:
    connection, rows = request.connection, request.rows(CrustRow, ("method", "mlk"))
    for name, (crust,) in request.stations_to_draw(rows).items():
        rfs = [recorded_srf(row) for row in stacked_rfs(connection, crust)]
        surfaces = [hk_surface(connection, crust.job_id, of_lid) for of_lid in (False, True)]
        parameters = job_parameters(connection, crust.job_id)
        vs_km_s = parameters["crust_vs_km_s"], parameters["lid_vs_km_s"]
        yield name, mlk_figure(request.title(name), crust, surfaces, vs_km_s, rfs)
