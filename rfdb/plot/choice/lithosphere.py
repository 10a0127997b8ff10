"""The figures of S receiver functions' grid searches and ranks, and of ML-κ."""

from typing import Any

import numpy as np

from rfdb.archive import results
from rfdb.archive.bulk import fetch
from rfdb.archive.receiver_functions import s_trace_of
from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.errors import RfdbError, UsageError
from rfdb.plot import s_traces
from rfdb.plot.mlk import mlk_figure
from rfdb.plot.request import TRACE_FLAGS, Drawing, Figures, Request
from rfdb.receiver.moveout import without_moveout
from rfdb.receiver.ranking import Ranking, without_outliers
from rfdb.receiver.srf import GridSearch
from rfdb.receiver.traces import SReceiverFunction


def _grid(request: Request) -> Figures:
    """Of the chosen event, or else of each station's clearest record."""
    rows = [row for row in request.rows("s_receiver_functions") if row.job_id is not None]
    if not (rows := [row for row in rows if request.options.event_id in (None, row.event_id)]):
        raise UsageError(
            "No computed S receiver function matches, and imports have no grid. "
            f"See event_id in `rfdb list s_receiver_functions -e {request.selection.experiment}`."
        )
    for name, own in request.stations_to_draw(rows).items():
        chosen = max(own, key=lambda row: row.signal_to_noise)
        (row,) = fetch(
            request.connection,
            """SELECT * FROM core.receiver_function JOIN core.srf_search USING (result_id)
               WHERE id = %(id)s""",
            id=chosen.rf_id,
        )
        direct = row.direct.reshape(len(row.window_lengths_s), -1)
        search = GridSearch(row.angles_deg, row.window_lengths_s, direct, row.correlations)
        title = request.title(f"{name}, event {chosen.event_id}")
        yield name, s_traces.grid_figure(title, search, s_trace_of(row), chosen.warning)


def ranks(request: Request) -> Figures:
    stacks = [r for r in request.rows("stacks", ("phase", "S")) if r.back_azimuth_deg is None]
    stacks = request.of_chosen_gaussian(stacks)
    for name, (stack,) in request.stations_to_draw(stacks).items():
        (picks,) = fetch(
            request.connection,
            """SELECT * FROM core.stack_picks JOIN core.current_result USING (result_id)
               WHERE job_id = %(job)s AND gauss_a IS NOT DISTINCT FROM %(a)s""",
            job=stack.job_id,
            a=stack.gauss_a,
        )
        rfs, parameters = _sources(request, name, stack)
        model = parameters["s_model"]
        ranking = Ranking(
            rfs,
            stack.moveout_slowness_s_km,
            reference_profile(model)
            if isinstance(model, str)
            else VelocityProfile.of_layers(*np.transpose(model)),
            parameters["rmse_window_s"],
        )
        window_s = request.options.window_s
        yield name, s_traces.ranks_figure(request.title(name), ranking, stack, picks, window_s)


def _mlk(request: Request) -> Figures:
    rows = request.rows("crust", ("method", "mlk"))
    for name, (crust,) in request.stations_to_draw(rows).items():
        rfs, parameters = _sources(request, name, crust)
        rfs = [
            without_moveout(rf, reference_profile("iasp91"))
            for rf in without_outliers(rfs, parameters["max_rmse_ratio"])
            if rf.slowness_s_km <= parameters["max_slowness_s_km"]
        ]
        surfaces = [results.hk_surface(request.connection, crust.job_id, b) for b in (False, True)]
        speeds = parameters["crust_vs_km_s"], parameters["lid_vs_km_s"]
        yield name, mlk_figure(request.title(name), crust, surfaces, speeds, rfs)


def _sources(request: Request, name: str, row: Any) -> tuple[list[SReceiverFunction], Any]:
    """The S receiver functions behind a row of a view, and its job's parameters."""
    used = results.source_rfs(request.connection, row.job_id)
    used = [rf for rf in used if (rf.phase, rf.gauss_a) == ("S", row.gauss_a)]
    if len(used) < row.n_traces:
        raise RfdbError(f"The inputs of {name} have been replaced; run `rfdb update` first.")
    query = "SELECT parameters FROM core.job WHERE id = %(job)s"
    return list(map(s_trace_of, used)), fetch(request.connection, query, job=row.job_id)[0][0]


DRAWINGS = {
    "srf-grid": Drawing(_grid, "--event"),
    "srf-ranks": Drawing(ranks, TRACE_FLAGS, ("discontinuities",)),
    "mlk": Drawing(_mlk),
}
