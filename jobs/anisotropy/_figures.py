"""Choosing the rows for the figures of crustal anisotropy."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from rfdb.archive import results
from rfdb.archive._columns import positions_of
from rfdb.archive.receiver_functions import of_one_gaussian
from rfdb.earth.sphere import Line, unit_vector
from rfdb.errors import RfdbError, UsageError
from rfdb.plot.request import Figures, Request

from ..vs._rows import LayerRow
from ._drawing.maps import fast_axes_map, section_figure
from ._drawing.station import fit_figure, harmonics_figure, profile_figure, stereonets_figure
from ._rows import AnisotropyRow, FastAxisRow, HarmonicRow
from .stored import StoredAnisotropy, read_anisotropy


def harmonics(request: Request) -> Figures:
    rows = request.of_chosen_gaussian(request.rows(HarmonicRow))
    for name, own in request.stations_to_draw(rows).items():
        yield name, harmonics_figure(request.title(name), own, request.options.window_s)


def _inverted(request: Request, draw: Callable[[str, StoredAnisotropy], Figure]) -> Figures:
    rows = request.rows(AnisotropyRow)
    if request.options.gauss_a:
        rows = of_one_gaussian(rows, request.options.gauss_a)
    for name, (row,) in request.stations_to_draw(rows).items():
        yield name, draw(request.title(name), read_anisotropy(request.connection, row.inversion_id))


def fits(request: Request) -> Figures:
    window_s = request.options.window_s
    return _inverted(request, lambda title, stored: fit_figure(title, stored, window_s))


def profile(request: Request) -> Figures:
    return _inverted(request, profile_figure)


def stereonets(request: Request) -> Figures:
    if all(row.p_value is None for row in request.rows(AnisotropyRow)):
        raise RfdbError("No layer was allowed anisotropy, so there are no axes. Try aniso-fit.")
    return _inverted(request, stereonets_figure)


def fast_axes(request: Request) -> Figures:
    rows = request.placed_rows(FastAxisRow)
    yield "all", fast_axes_map(request.title("mean fast axes"), rows)


def section(request: Request) -> Figures:
    where, stations = request.options.where, request.placed_rows(AnisotropyRow)
    places = positions_of(stations)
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
    layers = results.by_station([r for r in request.rows(LayerRow) if r.inversion_id in chosen])
    title = request.title("anisotropy")
    yield (
        "all",
        section_figure(title, [*layers.values()], line, where.half_width_km),
    )


def station_or_map(request: Request) -> Figures:
    if not request.wants_one_figure_of_several(request.rows(AnisotropyRow)):
        return fits(request)
    request.explain("their fast axes")
    return fast_axes(request)
