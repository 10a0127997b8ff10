"""Choosing the correlations and picks that a figure shows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from rfdb.archive import queries, results
from rfdb.archive.rows import fetch_as
from rfdb.errors import RfdbError, UsageError, unknown_name
from rfdb.plot.request import Figures, Request

from . import _drawing
from ._rows import CorrelationRow, MeasurementRow, NoiseTrace, OfPair, ReferenceRow
from ._stored import read_spans

_Row = TypeVar("_Row", bound=OfPair)

_COMPONENTS = {"rayleigh": ("ZZ", "RR"), "love": ("TT",)}
_TRACES = """
    SELECT * FROM core.noise_trace
    WHERE (experiment_id, station1, station2, components)
        = (%(experiment)s, %(first)s, %(second)s, %(components)s)
    ORDER BY job_id IS NULL, label <> %(label)s, label <> 'default', n_days DESC NULLS LAST
"""


def _wave(request: Request) -> str | None:
    wave = request.options.wave and request.options.wave.lower()
    if wave and wave not in _COMPONENTS:
        raise unknown_name("wave", wave, list(_COMPONENTS))
    return wave


def _correlations(request: Request) -> list[CorrelationRow]:
    """Of one wave, which is the first that there is unless one was asked for."""
    wave = _wave(request)
    *earlier, last = _COMPONENTS[wave] if wave else ("ZZ", "TT", "RR")
    for components in earlier:
        selection = replace(request.selection, equal=[("components", components)])
        if rows := results.view_rows(request.connection, CorrelationRow, selection):
            return rows
    return request.rows(CorrelationRow, ("components", last))


def _period_s(request: Request, rows: Sequence[CorrelationRow]) -> float | None:
    period_s, shortest_s = request.options.period_s, 2.5 * max(row.dt_s for row in rows)
    longest_s = min(row.trace.end_s for row in rows) / 3
    if period_s is not None and not shortest_s <= period_s <= longest_s:
        raise UsageError(f"--period must lie between {shortest_s:g} and {longest_s:.3g} s here.")
    return period_s


def _between_chosen(request: Request, rows: list[_Row]) -> list[_Row]:
    """The rows with both ends among the chosen stations, if there are any."""
    globs = request.selection.stations
    both = [
        row
        for row in rows
        if queries.matches_station(row.network1, row.station1, globs)
        and queries.matches_station(row.network2, row.station2, globs)
    ]
    return both or rows


def _say_which(request: Request, row: OfPair, n_pairs: int) -> None:
    if n_pairs > 1:
        request.notes.append(
            f"This shows {' and '.join(row.names)}. Choose another pair by giving --station twice."
        )


def _traces_of(request: Request, row: OfPair, components: str) -> list[NoiseTrace]:
    values = {
        "experiment": queries.experiment_id(request.connection, request.selection.experiment or ""),
        "label": request.selection.label,
        "first": row.station1,
        "second": row.station2,
    }
    found = fetch_as(NoiseTrace, request.connection, _TRACES, components=components, **values)
    return [own for own in found if own.names == row.names]


def section(request: Request) -> Figures:
    rows = [row for row in _correlations(request) if row.distance_km]
    if not rows:
        raise RfdbError("None of those pairs has a distance. Ingest StationXML for their stations.")
    title = request.title(f"{rows[0].components} correlations of noise")
    yield "all", _drawing.draw_section(rows, _period_s(request, rows), title)


def history(request: Request) -> Figures:
    rows = [row for row in _between_chosen(request, _correlations(request)) if row.job_id]
    if not rows:
        raise RfdbError("Imported correlations have no days. Run `rfdb run correlate` on records.")
    rows.sort(key=lambda row: (-(row.n_days or 0), row.distance_km))
    longest = [row for row in rows if row.n_days == rows[0].n_days]
    row = longest[len(longest) // 2]
    _say_which(request, row, len(rows))
    whole = _traces_of(request, row, row.components)[0]
    spans = read_spans(request.connection, [whole], row.components)[row.names]
    title = request.title(f"{row.components} from {' to '.join(row.names)} through time")
    yield "all", _drawing.draw_history(whole, spans, _period_s(request, [row]), title)


def image(request: Request) -> Figures:
    wave = _wave(request)
    rows = _between_chosen(request, request.rows(MeasurementRow, *[("wave", wave)] if wave else []))
    wave = max(row.wave for row in rows)
    counts = Counter[tuple[str, str]]()
    for row in rows:
        counts[row.names] += (row.wave == wave) + 1000 * (row.wave == wave and not row.reason)
    names = counts.most_common(1)[0][0]
    rows = [row for row in rows if (row.names, row.wave) == (names, wave)]
    _say_which(request, rows[0], len(counts))
    if not (traces := _traces_of(request, rows[0], rows[0].components)):
        raise RfdbError(
            "That pair's correlation is no longer in this experiment. Run `rfdb update`."
        )
    selection = replace(request.selection, stations=(), equal=[("wave", wave)])
    reference = results.view_rows(request.connection, ReferenceRow, selection)
    title = request.title(f"{wave.capitalize()} waves between {' and '.join(names)}")
    yield "all", _drawing.draw_picks(traces[0], rows, reference, title)


def curves(request: Request) -> Figures:
    rows = request.rows(MeasurementRow)
    selection = replace(request.selection, stations=())
    reference = results.view_rows(request.connection, ReferenceRow, selection)
    yield "all", _drawing.draw_curves(rows, reference, request.title("dispersion from noise"))
