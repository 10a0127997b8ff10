"""Choosing the rows for the figures of residuals and tomography."""

from collections import Counter
from dataclasses import replace

import numpy as np

from rfdb.archive import results
from rfdb.archive.rows import fetch_as
from rfdb.earth.sphere import Line
from rfdb.errors import RfdbError, unknown_name
from rfdb.plot.request import Figures, Request
from rfdb.tomography.volume import WELL_SAMPLED_RAYS, Volume

from ._drawing.models import (
    QUANTITIES,
    depth_slices_figure,
    sampled_places,
    sections_figure,
    tradeoff_figure,
)
from ._drawing.residuals import residuals_figure, station_residuals_figure
from ._rows import CheckerboardOfModel, ResidualRow, TradeoffRow
from .stored import StoredTomography, read_tomography

_N_SLICES = 6
_CHECKERBOARDS = """
    SELECT c.*, model.label FROM core.tomography_checkerboard c
    JOIN core.result r ON r.id = c.result_id
    LEFT JOIN core.current_result model ON model.result_id = c.model_id
    WHERE r.job_id = %(job)s ORDER BY c.phase = %(wanted)s DESC, c.phase
"""


def residuals(request: Request) -> Figures:
    rows = request.rows(ResidualRow, ("accepted", "true"))
    groups = Counter((row.phase[-1], row.band_low_hz, row.band_high_hz) for row in rows)
    wanted = (request.options.quantity or " ")[-1].upper()
    wave, low_hz, high_hz = max(groups, key=lambda group: (group[0] == wanted, groups[group]))
    rows = [
        r for r in rows if (r.phase[-1], r.band_low_hz, r.band_high_hz) == (wave, low_hz, high_hz)
    ]
    subject = f"{wave} residuals" + (f" at {low_hz:g}-{high_hz:g} Hz" if low_hz else "")
    if len(groups) > 1:
        request.notes.append(f"This shows the {subject}; --quantity dvp or dvs chooses the wave.")
    names = sorted({row.station for row in rows if row.station})
    if names and (request.each_station or len(names) == 1):
        for name in names:
            own = [row for row in rows if row.station == name]
            yield (
                name,
                station_residuals_figure(request.title(f"{name}, {subject}"), own),
            )
    else:
        yield "all", residuals_figure(request.title(subject), rows)


def _quantity(request: Request, stored: StoredTomography) -> tuple[str, Volume]:
    name = (request.options.quantity or next(iter(stored.fields))).lower()
    if name not in QUANTITIES:
        raise unknown_name("quantity", name, list(QUANTITIES))
    if name == "rays":
        first = next(iter(stored.fields.values()))
        return name, replace(first, values=first.n_rays.astype(float))
    if not (name.startswith("d") or stored.is_absolute):
        request.notes.append(
            "Teleseismic residuals give only differences; the mean is the 1-D model's."
        )
    return name, stored.field(name)


def _depths_km(
    request: Request, stored: StoredTomography, volume: Volume, most: int
) -> list[float]:
    """Return the requested depths, or else depths spread over the well-sampled levels."""
    if request.options.depths_km:
        return list(request.options.depths_km)
    filled = (volume.n_rays >= WELL_SAMPLED_RAYS).sum(axis=(1, 2))[1:-1]
    levels_km = stored.grid.depth_km[1:-1][filled >= 0.3 * filled.max(initial=0)]
    places = np.unique(np.linspace(0, 0.9 * (len(levels_km) - 1), most).round().astype(int))
    return levels_km[places].tolist() if len(levels_km) else [float(stored.grid.depth_km.mean())]


def _line(request: Request, stored: StoredTomography) -> Line:
    places = sampled_places(stored) if stored.is_absolute else stored.stations.T
    return request.options.where.line or Line.through(places[0], places[1], 1)


def _title(request: Request, stored: StoredTomography) -> str:
    return request.title(f"tomography ({stored.details.parameters['method']})")


def slices(request: Request) -> Figures:
    if request.options.where.line:
        yield from section(request)
        return
    stored = read_tomography(request.connection, request.selection)
    name, volume = _quantity(request, stored)
    panels = [(f"{km:g} km", volume, km) for km in _depths_km(request, stored, volume, _N_SLICES)]
    yield "all", depth_slices_figure(_title(request, stored), stored, panels, name)


def section(request: Request) -> Figures:
    stored = read_tomography(request.connection, request.selection)
    chosen = [_quantity(request, stored)]
    if not request.options.quantity:
        names = ("vp", "vs", "vpvs") if stored.is_absolute else ("dvp", "dvs")
        chosen = [(name, stored.fields[name]) for name in names if name in stored.fields]
    panels = [("", volume, name) for name, volume in chosen]
    yield (
        "all",
        sections_figure(_title(request, stored), stored, _line(request, stored), panels),
    )


def checkerboard(request: Request) -> Figures:
    job_id = results.required_rows(
        request.connection, "tomography_checkerboards", request.selection
    )[0].job_id
    tests = fetch_as(
        CheckerboardOfModel,
        request.connection,
        _CHECKERBOARDS,
        job=job_id,
        wanted=(request.options.quantity or "p")[-1].upper(),
    )
    test, name = tests[0], f"dv{tests[0].phase.lower()}"
    if test.label is None:
        raise RfdbError("The checkerboard is of an earlier model; run `rfdb update` first.")
    stored = read_tomography(request.connection, replace(request.selection, label=test.label))
    truth, found = (
        replace(stored.fields[name], values=values.reshape(stored.grid.shape))
        for values in (test.truth_percent, test.found_percent)
    )
    title = request.title(
        f"synthetic checkerboard of {test.cell_km:.3g} × {test.cell_depth_km:.3g} km"
    )
    if line := request.options.where.line:
        panels = [("Given", truth, name), ("Recovered", found, name)]
        yield "all", sections_figure(title, stored, line, panels)
        return
    depth_panels = [
        (f"{heading}, {depth_km:g} km", volume, depth_km)
        for depth_km in _depths_km(request, stored, found, _N_SLICES // 2)
        for heading, volume in (("Given", truth), ("Recovered", found))
    ]
    yield "all", depth_slices_figure(title, stored, depth_panels, name, n_columns=2)


def tradeoff(request: Request) -> Figures:
    rows = results.required_rows(request.connection, TradeoffRow, request.selection)
    # The weight that is not varied is the tomography's own.
    fixed = {"smoothing" if row.varied == "damping" else "damping": row for row in rows}
    used = (
        getattr(fixed[name], name) if name in fixed else np.nan for name in ("damping", "smoothing")
    )
    yield "all", tradeoff_figure(request.title("trade-off curves"), rows, *used)
