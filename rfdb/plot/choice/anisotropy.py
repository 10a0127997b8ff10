"""The figures of crustal anisotropy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from rfdb.archive import results
from rfdb.archive.anisotropy import StoredAnisotropy, read_anisotropy
from rfdb.archive.receiver_functions import of_one_gaussian
from rfdb.earth.sphere import Line, unit_vector
from rfdb.errors import RfdbError, UsageError
from rfdb.plot import anisotropy, anisotropy_maps
from rfdb.plot.request import LINE_FLAGS, TRACE_FLAGS, Drawing, Figures, Request
from rfdb.plot.style import column


def _harmonics(request: Request) -> Figures:
    rows = request.of_chosen_gaussian(request.rows("harmonics"))
    for name, own in request.stations_to_draw(rows).items():
        yield name, anisotropy.harmonics_figure(request.title(name), own, request.options.window_s)


def _inverted(request: Request, draw: Callable[[str, StoredAnisotropy], Figure]) -> Figures:
    rows = request.rows("anisotropy")
    if request.options.gauss_a:
        rows = of_one_gaussian(rows, request.options.gauss_a)
    for name, (row,) in request.stations_to_draw(rows).items():
        yield name, draw(request.title(name), read_anisotropy(request.connection, row.inversion_id))


def _fits(request: Request) -> Figures:
    window_s = request.options.window_s
    return _inverted(request, lambda title, stored: anisotropy.fit_figure(title, stored, window_s))


def _stereonets(request: Request) -> Figures:
    if all(row.p_value is None for row in request.rows("anisotropy")):
        raise RfdbError("No layer was allowed anisotropy, so there are no axes. Try aniso-fit.")
    return _inverted(request, anisotropy.stereonets_figure)


def _map(request: Request) -> Figures:
    rows = request.placed_rows("fast_axes")
    yield "all", anisotropy_maps.fast_axes_map(request.title("mean fast axes"), rows)


def _section(request: Request) -> Figures:
    where, stations = request.options.where, request.placed_rows("anisotropy")
    places = column(stations, "latitude"), column(stations, "longitude")
    line = where.line or Line.through(*places)
    along_km, across_km = line.project(unit_vector(*places))
    near = (np.abs(across_km) <= where.half_width_km) & (
        np.abs(along_km / line.length_km - 0.5) < 0.501
    )
    if not near.any():
        raise UsageError(
            f"No inverted station is within {where.half_width_km:g} km of the line. "
            "Check --from and --to (LAT,LON), or raise --half-width."
        )
    chosen = {row.inversion_id for row, is_near in zip(stations, near, strict=True) if is_near}
    layers = results.by_station([r for r in request.rows("layers") if r.inversion_id in chosen])
    title = request.title("anisotropy")
    yield (
        "all",
        anisotropy_maps.section_figure(title, [*layers.values()], line, where.half_width_km),
    )


def _station_or_map(request: Request) -> Figures:
    if not request.wants_one_figure_of_several(request.rows("anisotropy")):
        return _fits(request)
    request.explain("their fast axes")
    return _map(request)


DRAWINGS = {
    "harmonics": Drawing(_harmonics, TRACE_FLAGS),
    "invert-aniso": Drawing(_station_or_map, TRACE_FLAGS, ("anisotropy",)),
    "aniso-fit": Drawing(_fits, TRACE_FLAGS, ("aniso-fits",)),
    "aniso-profile": Drawing(partial(_inverted, draw=anisotropy.profile_figure), "--gauss"),
    "aniso-stereonets": Drawing(_stereonets, "--gauss"),
    "aniso-map": Drawing(_map, aliases=("fast-axes",)),
    "aniso-section": Drawing(_section, LINE_FLAGS),
}
