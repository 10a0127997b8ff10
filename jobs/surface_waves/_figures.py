"""Choosing the rows for the figures of dispersion and phase maps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfdb.archive import queries, results
from rfdb.archive.rows import fetch_as
from rfdb.earth.sphere import Line
from rfdb.errors import RfdbError, UsageError
from rfdb.plot.request import Figures, Request
from rfdb.surface.two_station import TwoStationSettings

from ._drawing import dispersion, phase_maps
from ._rows import CheckerboardRow, CheckerboardScoreRow, PairDetails, PairSummary, PathRow
from .stored import StoredMap, at_period, paths_of, read_map, read_maps

_MOST_PANELS = 6
_PAIRS_BEST_FIRST = """
    SELECT m.id, r.event_id, near.code AS near, far.code AS far, m.path_km,
           cardinality(array_positions(m.reasons, '')) AS n_accepted
    FROM core.current_result r JOIN core.pair_measurement m USING (result_id)
    JOIN core.station near ON near.id = m.near_station_id
    JOIN core.station far ON far.id = m.far_station_id
    WHERE (r.experiment_id, r.label) = (%(experiment)s, %(label)s)
      AND cardinality(m.reasons) > 0
      AND r.event_id = coalesce(%(event)s, r.event_id)
    ORDER BY n_accepted DESC, abs(m.path_km - 600), m.id
"""
_PAIR = """
    SELECT m.*, j.parameters, e.origin_time FROM core.pair_measurement m
    JOIN core.result r ON r.id = m.result_id JOIN core.job j ON j.id = r.job_id
    JOIN core.event e ON e.id = r.event_id WHERE m.id = %(id)s
"""


def curves(request: Request) -> Figures:
    rows = request.rows(PathRow)
    if len(globs := request.selection.stations) == 2:
        rows = [
            row for row in rows if _joins(row.station1 or "", row.station2 or "", globs)
        ] or rows
    yield "all", dispersion.curves_figure(request.title("Rayleigh waves"), rows)


def _joins(first: str, second: str, globs: Sequence[str]) -> bool:
    return all(
        any(
            queries.matches_station("", code, [glob.rpartition(".")[2]]) for code in (first, second)
        )
        for glob in globs
    )


def image(request: Request) -> Figures:
    selection = request.selection
    pairs = fetch_as(
        PairSummary,
        request.connection,
        _PAIRS_BEST_FIRST,
        experiment=queries.experiment_id(request.connection, selection.experiment or ""),
        label=selection.label,
        event=request.options.event_id,
    )
    pairs = [pair for pair in pairs if _joins(pair.near, pair.far, selection.stations)]
    if not pairs:
        raise RfdbError(
            "No measured pair matches. See "
            f"`rfdb list dispersion_measurements -e {selection.experiment}`."
        )
    if len(pairs) > 1:
        request.notes.append(
            f"This is one of {len(pairs):,} measurements. Choose with --station twice, and --event."
        )
    (pair,) = fetch_as(
        PairDetails,
        request.connection,
        _PAIR,
        id=pairs[0].id,
    )
    settings = TwoStationSettings.model_validate(
        {name: pair.parameters[name] for name in TwoStationSettings.model_fields}
    )
    title = request.title(
        f"{pairs[0].near} to {pairs[0].far}, event of {pair.origin_time:%Y-%m-%d}"
    )
    yield "all", dispersion.image_figure(title, pair, settings)


def paths(request: Request) -> Figures:
    rows = request.rows(PathRow)
    periods_s, counts = np.unique([row.period_s for row in rows], return_counts=True)
    period_s = request.options.period_s or periods_s[counts.argmax()]
    yield (
        "all",
        dispersion.paths_figure(
            request.title(f"{period_s:g} s"), paths_of(at_period(rows, period_s))
        ),
    )


def _chosen_maps(request: Request, most: int) -> list[StoredMap]:
    if request.selection.stations:
        raise UsageError("A map's stations are chosen with `rfdb run dispersion --station`.")
    found = read_maps(request.connection, request.selection, request.options.period_s)
    if len(found) <= most:
        return found
    request.notes.append(f"This shows {most} of {len(found)} periods. Choose one with --period.")
    places = np.linspace(0, len(found) - 1, most) if most > 1 else [len(found) // 3]
    return [found[round(place)] for place in places]


def maps(request: Request) -> Figures:
    title = request.title("Rayleigh phase velocity and fast axes, where resolved")
    yield "all", phase_maps.maps_figure(title, _chosen_maps(request, _MOST_PANELS))


def errors(request: Request) -> Figures:
    yield (
        "all",
        phase_maps.errors_figure(request.title("errors and coverage"), *_chosen_maps(request, 1)),
    )


def checkerboard(request: Request) -> Figures:
    rows = at_period(
        results.required_rows(request.connection, CheckerboardScoreRow, request.selection),
        request.options.period_s,
    )
    rows.sort(key=lambda row: row.period_s)
    tests = fetch_as(
        CheckerboardRow,
        request.connection,
        """SELECT c.* FROM core.checkerboard c JOIN core.result r ON r.id = c.result_id
           WHERE r.job_id = %(job)s ORDER BY pattern DESC""",
        job=rows[len(rows) // 3].job_id,
    )
    stored = read_map(request.connection, tests[0].map_id)
    yield (
        "all",
        phase_maps.checkerboard_figure(request.title("synthetic checkerboards"), stored, tests),
    )


def profile(request: Request) -> Figures:
    found = read_maps(request.connection, replace(request.selection, stations=()))
    if len(found) < 2:
        raise RfdbError(
            "A profile needs maps at two periods or more; see `rfdb list phase_map_fits`."
        )
    line = request.options.where.line or Line.through(
        *np.vstack([m.paths.stations for m in found]).T
    )
    yield (
        "all",
        phase_maps.profile_figure(request.title("Rayleigh waves along a line"), found, line),
    )
