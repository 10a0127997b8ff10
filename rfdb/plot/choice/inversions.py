"""The figures of Vs inversions, alone or joint, and of sections through them."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from rfdb.archive import results
from rfdb.archive.bulk import fetch
from rfdb.archive.inversions import StoredInversion, read_inversion
from rfdb.archive.queries import Selection
from rfdb.archive.vs_sections import read_vs_model, read_vs_section
from rfdb.plot import inversions
from rfdb.plot.joint import joint_figure
from rfdb.plot.request import LINE_FLAGS, Drawing, Figures, Request
from rfdb.plot.vs_section import vs_model_figure, vs_section_figure

_SECTION_FLAGS = f"{LINE_FLAGS} --smoothing"
_SLICE_DEPTHS_KM = {
    "invert-vs": (5, 10, 20, 30, 40, 50),
    "invert-joint": (10, 25, 40, 70, 100, 150),
}


def _vs_section(kind: str, request: Request) -> Figures:
    where = request.options.where
    stored = read_vs_section(request.connection, request.selection, where, kind)
    events = results.view_rows(
        request.connection, "events", Selection(request.selection.experiment)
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


def _vs_model(kind: str, request: Request) -> Figures:
    selection, options = results.of_kind(request.selection, kind), request.options
    stored = read_vs_model(request.connection, selection, options.where.smoothing_km)
    usual_km = [km for km in _SLICE_DEPTHS_KM[kind] if km < stored.model.depth_km[-1]]
    yield "all", vs_model_figure(request.title("Vs"), stored, options.depths_km or usual_km)


def _of_station(draw: Callable[[str, StoredInversion], Figure], request: Request) -> Figures:
    rows = request.rows("inversions", ("kind", "invert-vs"))
    for name, (row,) in request.stations_to_draw(rows).items():
        yield name, draw(request.title(name), read_inversion(request.connection, row.inversion_id))


def _station_or_section(request: Request) -> Figures:
    if request.wants_one_figure_of_several(request.rows("inversions", ("kind", "invert-vs"))):
        request.explain("their section")
        return _vs_section("invert-vs", request)
    return _of_station(inversions.ensemble_figure, request)


def _joint(request: Request) -> Figures:
    rows = request.rows("inversions", ("kind", "invert-joint"))
    for name, (row,) in request.stations_to_draw(rows).items():
        query = "SELECT * FROM public.{} WHERE inversion_id = %(id)s"
        (lab,), fits = (
            fetch(request.connection, query.format(view), id=row.inversion_id)
            for view in ("joint_inversions", "joint_fits")
        )
        stored = read_inversion(request.connection, row.inversion_id)
        yield name, joint_figure(request.title(name), stored, lab, fits)


def _any_inversion(request: Request) -> Figures:
    return DRAWINGS[request.first_kind("invert-vs", "invert-joint")].figures(request)


DRAWINGS: dict[str, Drawing] = {
    "invert-vs": Drawing(_station_or_section, _SECTION_FLAGS),
    "convergence": Drawing(partial(_of_station, inversions.convergence_figure)),
    "marginals": Drawing(partial(_of_station, inversions.marginals_figure)),
    "vs-section": Drawing(partial(_vs_section, "invert-vs"), _SECTION_FLAGS),
    "vs-model": Drawing(partial(_vs_model, "invert-vs"), "--depth --smoothing"),
    "invert-joint": Drawing(_joint, aliases=("joint-inversions", "joint-fits")),
    "joint-section": Drawing(partial(_vs_section, "invert-joint"), _SECTION_FLAGS),
    "joint-model": Drawing(partial(_vs_model, "invert-joint"), "--depth --smoothing"),
    "inversions": Drawing(
        _any_inversion, _SECTION_FLAGS, ("profiles", "layers", "ensembles", "fits")
    ),
}
