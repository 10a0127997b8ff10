"""Loading the travel times of a tomography from the archive into arrays."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive._columns import floats, positions_of
from rfdb.archive.rows import fetch_as
from rfdb.earth.traveltimes import first_arrival
from rfdb.numerics import Ints
from rfdb.queue.kinds import Scope
from rfdb.tomography.data import PICK, RESIDUAL, SHOT, TomographySettings, TravelTimes
from rfdb.tomography.routes import last_wave

from ._rows import TimeRow

TYPES = {"residual": RESIDUAL, "pick": PICK, "shot": SHOT}
_CONTENT = """type, phase, source_latitude, source_longitude, source_depth_km, event_name, latitude,
              longitude, elevation_m, network, station, band_low_hz, band_high_hz, time_s, std_s,
              weight, elevation_s, crust_s, reason"""
_ROWS = """
    FROM core.placed_time
    WHERE experiment_id = %(experiment_id)s
      AND (%(has_all_stations)s OR station_id = ANY(%(station_ids)s))
      AND (file_id IS NOT NULL OR (order_id = %(residuals_order_id)s AND reason IS NULL))"""
_content_of = attrgetter(*_CONTENT.replace(",", " ").split())
# Picks at greater distances are teleseismic: their waves enter the model from below.
_TELESEISMIC_DEG = 25.0


def digest_sql(types: tuple[str, ...]) -> str:
    return f"""SELECT concat_ws('|', count(*), sum(hashtextextended(({_CONTENT})::text, 0)))
               {_ROWS} AND type = ANY('{{{",".join(types)}}}')"""


@dataclass(frozen=True)
class LoadedTimes:
    rows: list[TimeRow]
    """One for each entry of `data`."""
    data: TravelTimes
    left_out: Counter[str]

    @property
    def sources(self) -> dict[str, list[int]]:
        return {
            "result": sorted({row.result_id for row in self.rows if row.result_id}),
            "file": sorted({row.file_id for row in self.rows if row.file_id}),
        }


def load_times(connection: sa.Connection, scope: Scope[Any]) -> LoadedTimes:
    """Load the times, sorted by content so that the order of ingest has no effect."""
    rows = fetch_as(
        TimeRow,
        connection,
        f"""SELECT event_id, result_id, file_id, {_CONTENT} {_ROWS} AND type = ANY(%(types)s)
            ORDER BY {_CONTENT}""",
        types=list(scope.parameters.types),
        **scope.values,
    )
    left_out = Counter(f"since {row.reason}" for row in rows if row.reason)
    measured = {
        (r.event_id, r.phase, r.station) for r in rows if r.type == "residual" and r.event_id
    }
    usable, seen = [], set()
    for row in (row for row in rows if not row.reason):
        if row.type == "pick" and (row.event_id, row.phase, row.station) in measured:
            left_out["that were also measured by correlation"] += 1
        elif (content := _content_of(row)) in seen:
            left_out["that repeat another"] += 1
        else:
            usable.append(row)
            seen.add(content)
    data = _arrays(usable, scope.parameters)
    if (is_lost := np.isnan(data.times_s)).any():
        left_out["of a phase that does not reach that far"] += int(is_lost.sum())
    kept = [row for row, lost in zip(usable, is_lost, strict=True) if not lost]
    return LoadedTimes(kept, data[~is_lost], left_out)


def _numbered(keys: Sequence[Hashable]) -> Ints:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)


def _arrays(rows: list[TimeRow], settings: TomographySettings) -> TravelTimes:
    # A time that is corrected for elevation or crust counts as recorded at sea level.
    heights_km = [0 if r.elevation_s is not None else (r.elevation_m or 0) / 1000 for r in rows]
    stds_s, weights = floats(row.std_s for row in rows), floats(row.weight for row in rows)
    sources = [(row.source_latitude, row.source_longitude, row.source_depth_km) for row in rows]
    is_s = np.array([last_wave(row.phase) == "S" for row in rows], bool)
    data = TravelTimes(
        np.array([TYPES[row.type] for row in rows], int),
        np.array([row.phase for row in rows], str),
        np.zeros(len(rows), int),
        _numbered([(row.latitude, row.longitude, row.elevation_m) for row in rows]),
        np.array(sources, float).reshape(-1, 3),
        np.column_stack([*positions_of(rows), np.negative(heights_km, dtype=float)]),
        floats(row.time_s for row in rows),
        np.where(np.isnan(stds_s), settings.default_error_s * (1 + is_s) / weights, stds_s),
        np.array([(row.band_low_hz, row.band_high_hz) for row in rows], float).reshape(-1, 2),
    )
    distances_deg = data.bearings_deg[0]
    for i in np.flatnonzero((data.kinds == PICK) & (distances_deg > _TELESEISMIC_DEG)):
        data.kinds[i] = RESIDUAL
        data.times_s[i] -= _standard_time_s(
            data.phases[i], distances_deg[i], data.sources[i, 2], settings
        )
    gather_keys = []
    for row, kind, source in zip(rows, data.kinds.tolist(), data.sources.tolist(), strict=True):
        key = (row.type, kind, row.event_id, row.event_name, *source)
        if kind == RESIDUAL:
            key += (row.phase, row.band_low_hz, row.band_high_hz)
        gather_keys.append(key)
    data.gathers[:] = _numbered(gather_keys)
    return data


def _standard_time_s(
    phase: str, distance_deg: float, depth_km: float, settings: TomographySettings
) -> float:
    try:
        arrival = first_arrival(phase, distance_deg, depth_km, settings.travel_time_model)
    except Exception:  # TauP raises several types for a name that it cannot read
        return np.nan
    return arrival.time_s if arrival else np.nan
