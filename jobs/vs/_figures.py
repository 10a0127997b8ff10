"""Choosing the rows for the figures of Vs and joint inversions, and of sections through them."""

from collections.abc import Callable

from matplotlib.figure import Figure

from rfdb.archive import results
from rfdb.archive._rows import EventRow
from rfdb.archive.queries import Selection
from rfdb.archive.rows import fetch_as
from rfdb.plot.request import Figures, Request

from ._drawing.inversions import convergence_figure, ensemble_figure, marginals_figure
from ._drawing.joint import joint_figure
from ._drawing.sections import vs_model_figure, vs_section_figure
from ._rows import InversionRow, JointFitRow, JointInversionRow
from ._sections import read_vs_model, read_vs_section
from .stored import StoredInversion, read_inversion

_SLICE_DEPTHS_KM = {
    "invert-vs": (5, 10, 20, 30, 40, 50),
    "invert-joint": (10, 25, 40, 70, 100, 150),
}


def _section(kind: str, request: Request) -> Figures:
    where = request.options.where
    stored = read_vs_section(request.connection, request.selection, where, kind)
    events = results.view_rows(
        request.connection, EventRow, Selection(request.selection.experiment)
    )
    figure, has_ccp = vs_section_figure(
        request.title("Vs section"), stored, events, where.half_width_km
    )
    if not has_ccp:
        (north, east), (to_north, to_east) = stored.section.line.start, stored.section.line.end
        request.notes.append(
            "No CCP section lies on this line. For one: "
            f"`rfdb run ccp -e {request.selection.experiment} "
            f"--set start={north:.3f},{east:.3f} --set end={to_north:.3f},{to_east:.3f}`."
        )
    yield "all", figure


def _model(kind: str, request: Request) -> Figures:
    selection, options = results.of_kind(request.selection, kind), request.options
    stored = read_vs_model(request.connection, selection, options.where.smoothing_km)
    usual_km = [km for km in _SLICE_DEPTHS_KM[kind] if km < stored.model.depth_km[-1]]
    yield "all", vs_model_figure(request.title("Vs"), stored, options.depths_km or usual_km)


def _of_station(draw: Callable[[str, StoredInversion], Figure], request: Request) -> Figures:
    rows = request.rows(InversionRow, ("kind", "invert-vs"))
    for name, (row,) in request.stations_to_draw(rows).items():
        yield name, draw(request.title(name), read_inversion(request.connection, row.inversion_id))


def station_or_section(request: Request) -> Figures:
    if request.wants_one_figure_of_several(request.rows(InversionRow, ("kind", "invert-vs"))):
        request.explain("their section")
        return vs_section(request)
    return _of_station(ensemble_figure, request)


def joint(request: Request) -> Figures:
    rows = request.rows(InversionRow, ("kind", "invert-joint"))
    for name, (row,) in request.stations_to_draw(rows).items():
        query = "SELECT * FROM public.{} WHERE inversion_id = %(id)s"
        connection, own_id = request.connection, row.inversion_id
        (lab,) = fetch_as(
            JointInversionRow, connection, query.format("joint_inversions"), id=own_id
        )
        fits = fetch_as(JointFitRow, connection, query.format("joint_fits"), id=own_id)
        stored = read_inversion(connection, own_id)
        yield name, joint_figure(request.title(name), stored, lab, fits)


def any_inversion(request: Request) -> Figures:
    if request.first_kind("invert-vs", "invert-joint") == "invert-vs":
        return station_or_section(request)
    return joint(request)


def convergence(request: Request) -> Figures:
    return _of_station(convergence_figure, request)


def marginals(request: Request) -> Figures:
    return _of_station(marginals_figure, request)


def vs_section(request: Request) -> Figures:
    return _section("invert-vs", request)


def joint_section(request: Request) -> Figures:
    return _section("invert-joint", request)


def vs_model(request: Request) -> Figures:
    return _model("invert-vs", request)


def joint_model(request: Request) -> Figures:
    return _model("invert-joint", request)
