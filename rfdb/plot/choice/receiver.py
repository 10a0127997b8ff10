"""The figures of receiver functions, their stacks, H-κ and depth sections."""

from functools import partial

import numpy as np

from rfdb.archive import results
from rfdb.archive.kind_views import KIND_FILTERS
from rfdb.archive.receiver_functions import of_one_component, trace_of
from rfdb.archive.vs_sections import Slice
from rfdb.earth.models import reference_profile
from rfdb.errors import RfdbError, UsageError
from rfdb.plot import hk, maps, sections, traces
from rfdb.plot.choice import lithosphere
from rfdb.plot.request import TRACE_FLAGS, Drawing, Figures, Request
from rfdb.receiver.moveout import without_moveout

_CRUST_METHODS = {"hk": "H-κ stacking", "mlk": "ML-κ stacking", "invert-joint": "joint inversion"}


def _receiver_functions(kinds: list[str], request: Request) -> Figures:
    phase = KIND_FILTERS[request.first_kind(*kinds)]
    rows = request.rows("receiver_functions", ("accepted", "true"), phase)
    rows = request.of_chosen_gaussian(rows)
    for name, own in request.stations_to_draw(rows).items():
        yield name, traces.gather_figure(request.title(name), own, request.options.window_s)


def _stacks(request: Request) -> Figures:
    rows = request.rows("stacks")
    phases = sorted({row.phase for row in rows})
    if len(phases) > 1:
        request.notes.append("This shows P. The S stacks are drawn by `rfdb plot srf-ranks`.")
    rows = request.of_chosen_gaussian([row for row in rows if row.phase == phases[0]])
    if not request.wants_one_figure_of_several(rows):
        if phases == ["S"]:
            yield from lithosphere.ranks(request)
            return
        for name, own in results.by_station(rows).items():
            yield name, traces.bins_figure(request.title(name), own, request.options.window_s)
        return
    request.explain("their station stacks side by side")
    overall = of_one_component([row for row in rows if row.back_azimuth_deg is None])
    where = {row.station_id: (row.latitude, row.longitude) for row in request.rows("stations")}
    places = np.array([where[row.station_id] for row in overall], float)
    title = request.title("station stacks")
    yield "all", traces.profile_figure(title, overall, places, request.options.window_s)


def _hk(request: Request) -> Figures:
    rows = request.rows("crust", ("method", "hk"))
    if request.wants_one_figure_of_several(rows):
        request.explain("their Moho map")
        yield from _crust(request)
        return
    for name, (crust,) in results.by_station(rows).items():
        used = results.source_rfs(request.connection, crust.job_id)
        used = of_one_component([row for row in used if row.gauss_a == crust.gauss_a])
        rfs = [without_moveout(trace_of(row), reference_profile("iasp91")) for row in used]
        if not rfs:
            raise RfdbError(f"The inputs of {name} have been replaced; run `rfdb update` first.")
        surface = results.hk_surface(request.connection, crust.job_id)
        yield name, hk.hk_figure(request.title(name), crust, surface, rfs)


def _crust(request: Request) -> Figures:
    methods = {row.method for row in request.rows("crust")}
    kind = next(name for name in _CRUST_METHODS if name in methods)
    rows = request.placed_rows("crust", ("method", kind))
    yield "all", maps.crust_map(request.title(f"crust by {_CRUST_METHODS[kind]}"), rows)


def _section(kinds: list[str], request: Request) -> Figures:
    if request.selection.stations or request.options.gauss_a or request.options.where != Slice():
        raise UsageError(
            "A CCP section's line, stations and Gaussian are chosen with `rfdb run ccp`."
        )
    stored = results.read_section(request.connection, request.selection, request.first_kind(*kinds))
    yield "all", sections.ccp_figure(request.title(stored.name), stored, request.options.picks)


DRAWINGS = {
    "prf": Drawing(partial(_receiver_functions, ["prf"]), TRACE_FLAGS),
    "srf": Drawing(partial(_receiver_functions, ["srf"]), TRACE_FLAGS, ("s-receiver-functions",)),
    "receiver-functions": Drawing(partial(_receiver_functions, ["prf", "srf"]), TRACE_FLAGS),
    "stack": Drawing(_stacks, TRACE_FLAGS, ("stacks",)),
    "hk": Drawing(_hk),
    "crust": Drawing(_crust, aliases=("moho",)),
    "ccp": Drawing(partial(_section, ["ccp"]), "--picks"),
    "migrate": Drawing(partial(_section, ["migrate"]), "--picks"),
    "sections": Drawing(partial(_section, ["ccp", "migrate"]), "--picks"),
}
