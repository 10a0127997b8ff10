"""Choosing the rows for the figures of azimuths, receiver functions, stacks, H-κ and sections."""

import numpy as np
from matplotlib.figure import Figure

from rfdb import _families
from rfdb.archive import results
from rfdb.archive._rows import StationRow
from rfdb.archive.receiver_functions import of_one_component, s_trace_of
from rfdb.archive.results import Slice
from rfdb.archive.rows import fetch_as
from rfdb.errors import UsageError
from rfdb.plot.request import Figures, Request
from rfdb.plot.style import print_warning
from rfdb.receiver.ranking import Ranking

from ..common.parameter_files import profile_of
from ..common.rf_inputs import as_recorded
from ._drawing.crust import crust_map
from ._drawing.gather import gather_figure
from ._drawing.hk import hk_figure
from ._drawing.orientation import orientation_figure
from ._drawing.ranks import ranks_figure
from ._drawing.sections import ccp_figure
from ._drawing.stacks import bins_figure, profile_figure
from ._rows import (
    CrustRow,
    OrientationRow,
    PolarisationRow,
    ReceiverFunctionRow,
    StackPicksRow,
    StackRow,
)
from ._section_moho import mohos_along
from ._used_traces import job_parameters, ranked_rfs, stacked_rfs
from .stored import hk_surface, read_section

_CRUST_TITLES = {"hk": "H-κ stacking", "mlk": "ML-κ stacking", "invert-joint": "joint inversion"}
_STACK_PICKS = """
    SELECT * FROM core.stack_picks JOIN core.current_result USING (result_id)
    WHERE job_id = %(job)s AND gauss_a IS NOT DISTINCT FROM %(a)s
"""


def orientations(request: Request) -> Figures:
    stations = request.stations_to_draw(request.rows(OrientationRow))
    records = request.rows(PolarisationRow)
    for name, epochs in stations.items():
        own = [row for row in records if row.station_id == epochs[0].station_id]
        yield name, orientation_figure(request.title(f"{name}: azimuths from P waves"), epochs, own)


def gathers(request: Request, phase: str) -> Figures:
    rows = request.rows(ReceiverFunctionRow, ("accepted", "true"), ("phase", phase))
    for name, own in request.stations_to_draw(request.of_chosen_gaussian(rows)).items():
        yield name, gather_figure(request.title(name), own, request.options.window_s)


def p_gather(request: Request) -> Figures:
    return gathers(request, "P")


def any_gather(request: Request) -> Figures:
    return gathers(request, "P" if request.first_kind("prf", "srf") == "prf" else "S")


def stacks(request: Request) -> Figures:
    rows = request.rows(StackRow)
    phases = sorted({row.phase for row in rows})
    if len(phases) > 1:
        request.notes.append("This shows P. The S stacks are drawn by `rfdb plot srf-ranks`.")
    rows = request.of_chosen_gaussian([row for row in rows if row.phase == phases[0]])
    if request.wants_one_figure_of_several(rows):
        request.explain("their station stacks side by side")
        yield "all", _station_stacks(request, rows)
    elif phases == ["S"]:
        yield from ranks(request)
    else:
        for name, own in results.by_station(rows).items():
            figure = bins_figure(request.title(name), own, request.options.window_s)
            print_warning(figure, own[0].warning)
            yield name, figure


def _station_stacks(request: Request, rows: list[StackRow]) -> Figure:
    overall = of_one_component([row for row in rows if row.back_azimuth_deg is None])
    where = {row.station_id: (row.latitude, row.longitude) for row in request.rows(StationRow)}
    places = np.array([where[row.station_id] for row in overall], float)
    return profile_figure(
        request.title("station stacks"), overall, places, request.options.window_s
    )


def ranks(request: Request) -> Figures:
    connection, window_s = request.connection, request.options.window_s
    rows = [row for row in request.rows(StackRow, ("phase", "S")) if row.back_azimuth_deg is None]
    for name, (stack,) in request.stations_to_draw(request.of_chosen_gaussian(rows)).items():
        (picks,) = fetch_as(
            StackPicksRow, connection, _STACK_PICKS, job=stack.job_id, a=stack.gauss_a
        )
        parameters = job_parameters(connection, stack.job_id)
        assert stack.moveout_slowness_s_km, "an S stack always has moveout"
        ranking = Ranking(
            [s_trace_of(row) for row in ranked_rfs(connection, stack)],
            stack.moveout_slowness_s_km,
            profile_of(parameters["s_model"]),
            parameters["rmse_window_s"],
        )
        yield name, ranks_figure(request.title(name), ranking, stack, picks, window_s)


def hk(request: Request) -> Figures:
    rows = request.rows(CrustRow, ("method", "hk"))
    if request.wants_one_figure_of_several(rows):
        request.explain("their Moho map")
        yield from crust(request)
        return
    for name, (row,) in results.by_station(rows).items():
        rfs = [as_recorded(rf) for rf in stacked_rfs(request.connection, row)]
        surface = hk_surface(request.connection, row.job_id)
        yield name, hk_figure(request.title(name), row, surface, rfs)


def crust(request: Request) -> Figures:
    """A map shows one method: the first declared one that has results, or else any other."""
    present = {row.method for row in request.rows(CrustRow)}
    method = next((name for name in _families.methods() if name in present), min(present))
    rows = request.placed_rows(CrustRow, ("method", method))
    yield "all", crust_map(request.title(f"crust by {_CRUST_TITLES.get(method, method)}"), rows)


def ccp(request: Request) -> Figures:
    return _section(request, "ccp")


def migrated(request: Request) -> Figures:
    return _section(request, "migrate")


def any_section(request: Request) -> Figures:
    return _section(request, "ccp", "migrate")


def _section(request: Request, *kinds: str) -> Figures:
    if request.selection.stations or request.options.gauss_a or request.options.where != Slice():
        raise UsageError(
            "A CCP section's line, stations and Gaussian are chosen with `rfdb run ccp`."
        )
    stored = read_section(request.connection, request.selection, request.first_kind(*kinds))
    mohos = mohos_along(request.connection, stored)
    yield "all", ccp_figure(request.title(stored.name), stored, request.options.picks, mohos)
