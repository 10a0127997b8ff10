"""Choosing the figure and the rows that a request means."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rfdb.archive import Archive, queries, results
from rfdb.archive.inversions import StoredInversion, read_inversion
from rfdb.archive.queries import Selection
from rfdb.archive.receiver_functions import of_one_component, of_one_gaussian, trace_of
from rfdb.archive.vs_sections import Slice, read_vs_section
from rfdb.earth.models import reference_profile
from rfdb.earth.sphere import centre_of
from rfdb.errors import Rejected, RfdbError, UsageError, unknown_name
from rfdb.output import STATION_PLACEHOLDER, path_for_station
from rfdb.plot import (
    anisotropy_choice,
    hk,
    inversions,
    lithosphere_choice,
    maps,
    sections,
    style,
    surface_choice,
    tomography_choice,
    traces,
)
from rfdb.plot.request import Figures, PlotOptions, Request
from rfdb.plot.vs_section import vs_section_figure
from rfdb.receiver.moveout import without_moveout


@dataclass
class Plotted:
    paths: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def plot(
    archive: Archive,
    what: str,
    selection: Selection,
    path: Path,
    options: PlotOptions | None = None,
) -> Plotted:
    """Draw a kind's or a view's figure. `{station}` in the path gives one for each station."""
    if what.replace("_", "-") not in _FIGURES:
        raise unknown_name("figure", what, list(_FIGURES))
    if path.suffix.lower() not in style.FORMATS:
        raise UsageError(f"End the figure's name in one of {', '.join(style.FORMATS)}.")
    options, plotted = options or PlotOptions(), Plotted()
    if not -1e4 < options.window_s[0] < options.window_s[1] < 1e4:
        raise UsageError("--start must be before --end, both in seconds.")
    selection = replace(selection, label=selection.label or "default")
    with archive.engine.connect() as connection, style.house_style():
        request = Request(
            connection, selection, options, STATION_PLACEHOLDER in str(path), plotted.notes
        )
        try:
            for name, figure in _FIGURES[what.replace("_", "-")](request):
                plotted.paths.append(path_for_station(path, name, path.suffix, False))
                style.save(figure, plotted.paths[-1], options.dpi)
        except Rejected as lack:
            raise UsageError(f"Nothing to draw: {lack.reason}. Change --gauss.") from None
    return plotted


def _receiver_functions(request: Request, *kinds: str) -> Figures:
    phase = queries.KIND_FILTERS[request.first_kind(*kinds)]
    rows = request.rows("receiver_functions", ("accepted", "true"), phase)
    stations = results.by_station(of_one_gaussian(rows, request.options.gauss_a))
    for name, own in request.stations_to_draw(stations).items():
        yield name, traces.gather_figure(request.title(name), own, request.options.window_s)


def _stacks(request: Request) -> Figures:
    rows = request.rows("stacks")
    phases = sorted({row.phase for row in rows})
    if len(phases) > 1:
        request.notes.append("This shows P. The S stacks are drawn by `rfdb plot srf-ranks`.")
    rows = of_one_gaussian([r for r in rows if r.phase == phases[0]], request.options.gauss_a)
    stations = results.by_station(rows)
    if phases == ["S"] and (len(stations) == 1 or request.each_station):
        yield from lithosphere_choice.ranks(request)
        return
    if len(stations) == 1 or request.each_station:
        for name, own in stations.items():
            yield name, traces.bins_figure(request.title(name), own, request.options.window_s)
        return
    request.explain("their station stacks side by side")
    overall = of_one_component([row for row in rows if row.back_azimuth_deg is None])
    where = {row.station_id: (row.latitude, row.longitude) for row in request.rows("stations")}
    places = np.array([where[row.station_id] for row in overall], float)
    title = request.title("station stacks")
    yield "all", traces.profile_figure(title, overall, places, request.options.window_s)


def _hk(request: Request) -> Figures:
    stations = results.by_station(request.rows("crust", ("method", "hk")))
    if len(stations) > 1 and not request.each_station:
        request.explain("their Moho map")
        yield from _crust(request)
        return
    for name, (crust,) in stations.items():
        used = results.source_rfs(request.connection, crust.job_id)
        used = of_one_component([row for row in used if row.gauss_a == crust.gauss_a])
        rfs = [without_moveout(trace_of(row), reference_profile("iasp91")) for row in used]
        if not rfs:
            raise RfdbError(f"The inputs of {name} have been replaced; run `rfdb update` first.")
        surface = results.hk_surface(request.connection, crust.job_id)
        yield name, hk.hk_figure(request.title(name), crust, surface, rfs)


def _placed(rows: list[Any]) -> list[Any]:
    if placed := [row for row in rows if row.latitude is not None]:
        return placed
    raise RfdbError("No station has a position. Ingest StationXML for them.")


def _crust(request: Request) -> Figures:
    kind = request.first_kind("hk", "mlk")
    rows = _placed(request.rows("crust", ("method", kind)))
    method = "H-κ" if kind == "hk" else "ML-κ"
    yield "all", maps.crust_map(request.title(f"crust by {method} stacking"), rows)


def _stations(request: Request) -> Figures:
    rows = _placed(request.rows("stations"))
    title = request.title(f"{len(rows)} station{'s' * (len(rows) > 1)}")
    yield "all", maps.station_map(title, rows)


def _events(request: Request) -> Figures:
    stations = _placed(request.rows("stations"))
    centre = centre_of(maps.column(stations, "latitude"), maps.column(stations, "longitude"))
    events = results.required_rows(
        request.connection, "events", Selection(request.selection.experiment)
    )
    yield "all", maps.event_map(request.title(f"{len(events)} earthquakes"), events, centre)


def _section(request: Request, *kinds: str) -> Figures:
    if request.selection.stations or request.options.gauss_a or request.options.where != Slice():
        raise UsageError(
            "A CCP section's line, stations and Gaussian are chosen with `rfdb run ccp`."
        )
    stored = results.read_section(request.connection, request.selection, request.first_kind(*kinds))
    yield "all", sections.ccp_figure(request.title(stored.name), stored, request.options.picks)


def _vs_section(request: Request, kind: str = "invert-vs") -> Figures:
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


def _of_inversions(
    draw: Callable[[str, StoredInversion], Figure],
) -> Callable[[Request], Figures]:
    def figures(request: Request) -> Figures:
        stations = results.by_station(request.rows("inversions", ("kind", "invert-vs")))
        if len(stations) > 1 and not request.each_station:
            if draw is inversions.ensemble_figure:
                request.explain("their section")
                yield from _vs_section(request)
                return
            stations = dict(list(stations.items())[:1])
            request.explain("the first")
        for name, (row,) in stations.items():
            yield (
                name,
                draw(request.title(name), read_inversion(request.connection, row.inversion_id)),
            )

    return figures


def _any_inversion(request: Request) -> Figures:
    return _FIGURES[request.first_kind("invert-vs", "invert-joint")](request)


_FIGURES: dict[str, Callable[[Request], Figures]] = {
    "prf": lambda request: _receiver_functions(request, "prf"),
    "srf": lambda request: _receiver_functions(request, "srf"),
    "receiver-functions": lambda request: _receiver_functions(request, "prf", "srf"),
    "srf-grid": lithosphere_choice.grid,
    "srf-ranks": lithosphere_choice.ranks,
    "discontinuities": lithosphere_choice.ranks,
    "mlk": lithosphere_choice.mlk,
    "stack": _stacks,
    "stacks": _stacks,
    "hk": _hk,
    "crust": _crust,
    "moho": _crust,
    "ccp": lambda request: _section(request, "ccp"),
    "migrate": lambda request: _section(request, "migrate"),
    "sections": lambda request: _section(request, "ccp", "migrate"),
    "invert-vs": _of_inversions(inversions.ensemble_figure),
    "invert-joint": lithosphere_choice.joint,
    "joint-section": lambda request: _vs_section(request, "invert-joint"),
    **dict.fromkeys(("inversions", "profiles", "layers", "ensembles", "fits"), _any_inversion),
    "convergence": _of_inversions(inversions.convergence_figure),
    "marginals": _of_inversions(inversions.marginals_figure),
    "vs-section": _vs_section,
    "dispersion": surface_choice.curves,
    "dispersion-image": surface_choice.image,
    "paths": surface_choice.paths,
    "phase-map": surface_choice.maps,
    "phase-maps": surface_choice.maps,
    "phase-errors": surface_choice.errors,
    "phase-profile": surface_choice.profile,
    "checkerboard": surface_choice.checkerboard,
    "checkerboards": surface_choice.checkerboard,
    **anisotropy_choice.FIGURES,
    **tomography_choice.FIGURES,
    "stations": _stations,
    "events": _events,
}
