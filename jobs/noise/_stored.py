"""Reading an array's correlations, whole and span by span."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sqlalchemy as sa

from rfdb._noise.faults import Fault, Span, changes_in_time
from rfdb._noise.pairs import Pair, among_neighbours
from rfdb._noise.stacking import COMPONENTS
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.receiver.traces import Trace
from rfdb.surface.pairs import geodesics

from ._rows import NoiseTrace

_STATIONS = "FROM core.station WHERE id = ANY(%(station_ids)s)"
CHOSEN_IMPORTS = f"""
    experiment_id = ANY(%(experiment_ids)s) AND (%(has_all_stations)s
        OR station1 IN (SELECT code {_STATIONS}) AND station2 IN (SELECT code {_STATIONS}))"""
_TRACES = f"""
    SELECT * FROM core.noise_trace WHERE order_id = %(correlate_order_id)s
      AND ARRAY[station1_id, station2_id] <@ %(station_ids)s::bigint[]
    UNION ALL SELECT * FROM core.noise_trace WHERE order_id IS NULL AND {CHOSEN_IMPORTS}
"""
_SPANS = """
    SELECT station1_id, station2_id, sums, n_windows, first_day::text, last_day::text, start_s, dt_s
    FROM core.result whole JOIN core.result r USING (order_id)
    JOIN core.noise_span s ON s.result_id = r.id JOIN core.partial_stack p USING (result_id)
    JOIN unnest(%(firsts)s::bigint[], %(seconds)s::bigint[]) chosen (station1_id, station2_id)
        USING (station1_id, station2_id)
    WHERE whole.id = %(whole)s AND r.superseded_at IS NULL AND components = %(components)s
    ORDER BY first_day
"""


@dataclass(frozen=True)
class StoredPair:
    """Two stations' correlations that have the same lags."""

    rows: list[NoiseTrace]

    @property
    def first(self) -> NoiseTrace:
        return self.rows[0]

    @cached_property
    def pair(self) -> Pair | None:
        """None unless the stations have two different positions."""
        if (ends := self.first.ends) is None or ends[0] == ends[1]:
            return None
        distance_km, *headings = geodesics(*ends[0], *np.array(ends[1])[:, None])
        traces = {row.components: row.trace for row in self.rows}
        headings_deg = float(headings[0][0]), float(headings[1][0])
        return Pair(self.first.names, float(distance_km[0]), headings_deg, traces)


@dataclass(frozen=True)
class StoredArray:
    pairs: list[StoredPair]
    spans: dict[str, dict[tuple[str, str], list[Span]]]
    """Of neighbouring stations, by components and pair."""

    @property
    def placed(self) -> list[Pair]:
        return [own.pair for own in self.pairs if own.pair]

    def faults_in_time(self) -> list[Fault]:
        return [fault for name, own in self.spans.items() for fault in changes_in_time(own, name)]


def read_array(connection: sa.Connection, values: dict[str, object]) -> StoredArray:
    """An import is passed over if its pair has been computed too."""
    # In several queries, because the driver holds each answer at twice its size.
    query = f"SELECT * FROM ({_TRACES}) traces WHERE components = %(components)s"
    rows = [
        row
        for name in COMPONENTS
        for row in fetch_as(NoiseTrace, connection, query, components=name, **values)
    ]
    computed = {frozenset(row.names) for row in rows if row.result_id}
    groups = defaultdict(list)
    for row in rows:
        if row.result_id or frozenset(row.names) not in computed:
            groups[row.names, row.ends or (), row.start_s, row.dt_s, len(row.samples)].append(row)
    pairs = [StoredPair(sorted(groups[key], key=lambda r: r.components)) for key in sorted(groups)]
    firsts = [own.first for own in pairs if own.first.result_id]
    distance_km = np.array([row.distance_km for row in firsts])
    near = [firsts[i] for i in among_neighbours([row.names for row in firsts], distance_km)]
    return StoredArray(pairs, {name: read_spans(connection, near, name) for name in ("ZZ", "TT")})


def read_spans(
    connection: sa.Connection, pairs: Sequence[NoiseTrace], components: str
) -> dict[tuple[str, str], list[Span]]:
    """The partial stacks of some computed pairs, in order of time and in arbitrary units."""
    if not pairs:
        return {}
    names = {(row.station1_id, row.station2_id): row.names for row in pairs}
    keys = {"firsts": [ids[0] for ids in names], "seconds": [ids[1] for ids in names]}
    found = defaultdict(list)
    for row in fetch(connection, _SPANS, whole=pairs[0].result_id, components=components, **keys):
        samples = (np.frombuffer(row.sums, "<i4") / row.n_windows).astype(np.float32)
        span = Span(row.first_day, row.last_day, Trace(row.start_s, row.dt_s, samples))
        found[names[row.station1_id, row.station2_id]].append(span)
    return dict(sorted(found.items()))
