"""Kind `correlate`: a job for each span of days, and one that sums their partial stacks."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import AfterValidator

from rfdb._noise.recipe import DAY_S, CorrelationSettings, Recipe, recipe_for
from rfdb._noise.stacking import COMPONENTS, CROSSED, mean_correlation
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.archive.waveforms import FILE_COLUMNS
from rfdb.errors import Rejected
from rfdb.output import counted
from rfdb.parameters import OneOrMore, distinct
from rfdb.queue.kinds import AcrossExperiments, Kind, Loaded, Outcome, Scope, Unit
from rfdb.surface.pairs import geodesics

from ..common.record_plans import _STATION_DIGEST
from ._days import Choice, DayWaveform, Metadata, Station, station_day
from ._partial_stacks import Pairs, PartialStack, date_of
from .tables import _Correlation, _NoiseDay, _NoiseSpan, _PartialStack

# The newest days may still grow, so each is a span of its own. The others fill a few long spans.
_N_OPEN_DAYS, _MOST_SPANS = 2, 16
_MOST_BYTES = 10**9
_PARTS = "core.result WHERE order_id = %(order_id)s AND superseded_at IS NULL AND part <> ''"

# A record cut for an earthquake is no noise, and a minute that a file has of the next day is not
# worth reading that file again. Stations that share their codes are told apart by their epochs.
_DAYS = f"""
    WITH site AS (
        SELECT s.*, m.experiment_id,
               count(*) OVER (PARTITION BY m.experiment_id, s.network, s.code) > 1 AS shares_codes
        FROM core.station s JOIN core.experiment_station m ON m.station_id = s.id
        WHERE m.experiment_id = ANY(%(experiment_ids)s) AND s.latitude IS NOT NULL
    ), piece AS MATERIALIZED (
        SELECT s.id AS station_id, day, w.id, w.digest, w.quality, w.sampling_rate_hz, w.channel
        FROM site s JOIN core.waveform w ON w.replaced_by IS NULL
         AND (w.experiment_id, w.network, w.station) = (s.experiment_id, s.network, s.code),
        LATERAL (SELECT date_part('epoch', start_time), date_part('epoch', end_time)) own (t0, t1),
        generate_series(floor(t0 / {DAY_S})::int, floor(t1 / {DAY_S})::int) day
        WHERE s.id = ANY(%(station_ids)s) AND (w.event_id IS NULL OR t1 - t0 > 3 * 3600)
          AND least(t1, (day + 1.0) * {DAY_S}) - greatest(t0, day * {DAY_S}.0)
              >= least(60, (t1 - t0) / 2)
          AND (NOT shares_codes OR EXISTS (
              SELECT FROM core.station_epoch e WHERE e.station_id = s.id
                AND tstzrange(e.start_time, e.end_time) @> to_timestamp((day + 0.5) * {DAY_S})
              UNION ALL
              SELECT FROM core.station_header h
              WHERE (h.file_id, h.station_id) = (w.file_id, s.id)))
    ), day AS (
        SELECT day, rank() OVER (ORDER BY day DESC) <= {_N_OPEN_DAYS} AS is_open
        FROM piece GROUP BY day
    ), length AS (
        SELECT min(n) AS n FROM (SELECT 1 << generate_series(0, 20)) lengths (n)
        WHERE (SELECT count(DISTINCT floor(day::float8 / n)) FROM day WHERE NOT is_open)
              <= {_MOST_SPANS}
    ), span AS MATERIALIZED (
        SELECT day, concat_ws('..', to_char(date 'epoch' + first, 'YYYY-MM-DD'),
            to_char(date 'epoch' + nullif(first + own.n - 1, first), 'YYYY-MM-DD')) AS part
        FROM day, length, LATERAL (SELECT CASE WHEN is_open THEN 1 ELSE length.n END) own (n),
             LATERAL (SELECT floor(day::float8 / own.n)::int * own.n) start (first)
    ), station AS MATERIALIZED (
        SELECT s.id, s.network, s.code, s.latitude, s.longitude, rate_hz,
               {_STATION_DIGEST} AS digest
        FROM core.station s JOIN (SELECT station_id AS id, max(sampling_rate_hz) AS rate_hz
                                  FROM piece GROUP BY 1) rates USING (id)
    )
"""


class CorrelateParameters(AcrossExperiments, CorrelationSettings):
    components: Annotated[OneOrMore[Literal["ZZ", "RR", "TT"]], AfterValidator(distinct)] = (
        "RR",
        "TT",
        "ZZ",
    )
    """RR and TT are computed together, wherever both stations have two horizontals."""
    channels: OneOrMore[str] = ("?[HLP]?", "?N?", "?", "??")
    """Channel patterns in order of preference. Among equals, the slowest that holds the band."""
    locations: OneOrMore[str] = ("*",)
    """Location-code patterns in order of preference."""
    remove_response: bool = True
    """Remove StationXML responses. Turn off if the data are already corrected."""

    @property
    def choice(self) -> Choice:
        wanted = "ZZ" in self.components, self.components != ("ZZ",)
        return Choice(self.channels, self.locations, self.remove_response, *wanted)


@dataclass(frozen=True)
class _Whole:
    span: dict[str, Any]
    rows: list[dict[str, Any]]


class Correlate(Kind[CorrelateParameters, PartialStack | _Whole]):
    """Correlations of ambient noise between stations, stacked over all their days."""

    version = 1
    unit_name = "span"
    input_names = ("waveforms", "the stations or their metadata", "review verdicts")
    has_parts = pools_parts = True
    parameters = CorrelateParameters

    def plan(self, scope: Scope[CorrelateParameters]) -> str:
        """Every station bears on every span, since the array's size chooses the band and lags."""
        return f"""{_DAYS}, part AS (
            SELECT part, min(day) AS first, max(day) AS last,
                   sum(hashtextextended((station_id, day, quality)::text, digest)) AS digest
            FROM piece JOIN span USING (day) GROUP BY part)
            SELECT NULL::bigint AS station_id, NULL::bigint AS event_id, part, concat_ws('|',
                digest,
                (SELECT sum(hashtextextended(station::text, 0)) FROM station),
                (SELECT array_agg(v.id ORDER BY v.id) FROM core.review v
                 WHERE v.experiment_id = ANY(%(experiment_ids)s) AND v.subject = 'span'
                   AND v.withdrawn_at IS NULL AND tstzrange(v.start_time, v.end_time) && tstzrange(
                       to_timestamp(first * {DAY_S}.0), to_timestamp((last + 1.0) * {DAY_S})))
                ) AS inputs
            FROM part
            UNION ALL
            SELECT NULL, NULL, '', concat_ws('|', count(*),
                (SELECT sum(hashtextextended(part || fingerprint, 0)) FROM {_PARTS}))
            FROM part HAVING count(*) > 0
        """

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[CorrelateParameters],
        units: list[Unit],
    ) -> list[Loaded[PartialStack | _Whole]]:
        (unit,) = units
        try:
            if not unit.part:
                return [_load_whole(connection, scope)]
            return [self._load_span(connection, store, scope, unit.part)]
        except Rejected as rejection:
            return [Loaded(rejection.with_traceback(None), exact_inputs=rejection.reason)]

    def _load_span(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[CorrelateParameters],
        part: str,
    ) -> Loaded[PartialStack | _Whole]:
        parameters = scope.parameters
        query = f"""{_DAYS} SELECT * FROM station
                    ORDER BY network COLLATE "C", code COLLATE "C", latitude, longitude"""
        stations = fetch_as(Station, connection, query, **scope.values)
        pairs = _pairs(stations, parameters.distance_km)
        rate_hz = float(np.quantile([own.rate_hz for own in stations], 0.5, method="higher"))
        recipe = recipe_for(parameters, float(pairs.distance_km.max()), rate_hz)

        query = f"""{_DAYS} SELECT w.*, {FILE_COLUMNS}, station_id, day
                    FROM piece JOIN span USING (day) JOIN core.waveform w USING (id)
                    JOIN core.file f ON f.id = w.file_id WHERE part = %(part)s"""
        rows = defaultdict(list)
        for row in fetch_as(DayWaveform, connection, query, part=part, **scope.values):
            rows[row.station_id, row.day].append(row)
        days, metadata = sorted({day for _, day in rows}), Metadata(connection, scope.values)
        records, digests = {}, {}
        for i, station in enumerate(stations):
            # The stations' order sets the sign of lag, and the range tells which pairs are stored.
            facts = self.version, recipe, parameters.distance_km, station[1:5]
            for j, day in enumerate(days):
                if own := rows.get((station.id, day)):
                    records[i, j] = station_day(
                        station, day, own, metadata, parameters.choice, recipe
                    )
                    if (digest := records[i, j].digest(*facts)) is not None:
                        digests[i, j] = digest

        channels = [channel for own in records.values() for channel in own.channels]
        has_horizontals = any(len(channel.direction) == 2 for channel in channels)
        n_components = len(COMPONENTS) if has_horizontals else 1
        _check_size(len(pairs.first), n_components, recipe)
        stack = PartialStack(store, recipe, stations, pairs, days, records, digests, n_components)
        stack.add_stored(connection, scope.order_id)
        file_ids = {row.file_id for channel in channels for row in channel.rows}
        file_ids |= {own.metadata_file_id for own in channels if own.metadata_file_id}
        file_ids |= {own.file_id for s, _ in rows for own in metadata.places[s]}
        exact = [
            (stations[i].id, days[j], digests.get((i, j)), own.reason)
            for (i, j), own in records.items()
        ]
        return Loaded(stack, {"file": sorted(file_ids)}, repr((recipe, exact)))

    def compute(self, parameters: CorrelateParameters, inputs: PartialStack | _Whole) -> Outcome:
        if isinstance(inputs, _Whole):
            return Outcome({_NoiseSpan: [inputs.span], _Correlation: inputs.rows})
        inputs.add_due_days()
        recipe, stacks = inputs.recipe, inputs.stack_rows()
        span = {
            "first_day": date_of(inputs.days[0]),
            "last_day": date_of(inputs.days[-1]),
            "low_hz": recipe.band_hz[0],
            "high_hz": recipe.band_hz[1],
            "start_s": round(-recipe.n_lags * recipe.dt_s, 9),
            "dt_s": recipe.dt_s,
            "window_s": recipe.window_s,
            "windows_a_day": recipe.windows_a_day,
        }
        lack = Rejected("no pair", "no two stations have sound records at the same time")
        rows = {_NoiseSpan: [span], _NoiseDay: inputs.day_rows(), _PartialStack: stacks}
        return Outcome(rows, None if stacks else lack)

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        wholes = fetch(
            connection,
            f"""SELECT s.*, components, count(*) AS n, max(n_days) AS n_days
                FROM core.result r JOIN core.noise_span s ON s.result_id = r.id
                JOIN core.correlation USING (result_id)
                WHERE order_id = %(order_id)s AND superseded_at IS NULL
                  AND components <> '{CROSSED}'
                GROUP BY s.result_id, components ORDER BY components <> 'ZZ', components""",
            order_id=order_id,
        )
        remarks = [
            f"{row.n:>7,} pairs of {row.components}, over up to {counted(row.n_days, 'day')}"
            for row in wholes
        ]
        for row in wholes[:1]:
            remarks.append(
                f"{'':>7} at {row.low_hz:.3g}-{row.high_hz:.3g} Hz, with lags to "
                f"{-row.start_s:g} s and windows of {row.window_s:g} s"
            )
        lacks = fetch(
            connection,
            f"""SELECT reason, count(*) AS n, sum(n_transients)::bigint AS n_transients
                FROM core.noise_day WHERE result_id IN (SELECT id FROM {_PARTS})
                GROUP BY 1 ORDER BY n DESC, 1""",
            order_id=order_id,
        )
        if n_transients := sum(row.n_transients for row in lacks):
            words = "windows of a sensor left out for their amplitude"
            remarks.append(f"{n_transients:>7,} {words} (parameter max_amplitude_ratio)")
        lacks = [row for row in lacks if row.reason][:5]
        return remarks + [f"{row.n:>7,} days of a station lack data: {row.reason}" for row in lacks]


def _pairs(stations: list[Station], range_km: tuple[float, float]) -> Pairs:
    first, second = np.triu_indices(len(stations), 1)
    latitude, longitude = np.reshape([(s.latitude, s.longitude) for s in stations], (-1, 2)).T
    ends = latitude[first], longitude[first], latitude[second], longitude[second]
    distance_km, *headings_deg = geodesics(*ends)
    kept = (distance_km >= range_km[0]) & (distance_km <= range_km[1]) & (distance_km > 0)
    if not kept.any():
        reason = f"no two of the {counted(len(stations), 'station')} with records are in range"
        raise Rejected("no pair", reason, "distance_km")
    return Pairs(first[kept], second[kept], distance_km[kept], np.transpose(headings_deg)[kept])


def _check_size(n_pairs: int, n_components: int, recipe: Recipe) -> None:
    n_bytes = 4 * n_pairs * n_components * (2 * recipe.n_lags + 1)
    if n_bytes > _MOST_BYTES:
        reason = (
            f"a stack of {n_pairs:,} pairs would take {n_bytes / 1e9:.1f} GB, and the limit is "
            f"{_MOST_BYTES / 1e9:g}; narrow distance_km or components, or lower max_lag_s"
        )
        raise Rejected("size", reason, "distance_km")


def _load_whole(
    connection: sa.Connection, scope: Scope[CorrelateParameters]
) -> Loaded[PartialStack | _Whole]:
    """The partial stacks are added as they are read, since all together would not fit in memory."""
    query = f"""SELECT * FROM core.noise_span WHERE result_id IN (SELECT id FROM {_PARTS})
                AND result_id NOT IN (SELECT result_id FROM core.rejection) ORDER BY first_day"""
    spans = fetch(connection, query, **scope.values)
    if not spans:
        raise Rejected("no input", "no span of days gave a correlation")
    result_ids = [span.result_id for span in spans]
    query = """SELECT id, latitude, longitude FROM core.station WHERE id IN (
                   SELECT station_id FROM core.noise_day WHERE result_id = ANY(%(ids)s))"""
    places = {row.id: row[1:] for row in fetch(connection, query, ids=result_ids)}
    query = """SELECT * FROM core.partial_stack
               WHERE result_id = ANY(%(ids)s) AND station1_id = %(first)s"""
    rows = []
    for first in sorted(places):
        by_trace = defaultdict(list)
        for row in fetch(connection, query, ids=result_ids, first=first):
            by_trace[row.station2_id, row.components].append(row)
        for (second, components), parts in sorted(by_trace.items()):
            sums = np.array([np.frombuffer(own.sums, "<i4") for own in parts], int).sum(axis=0)
            n_windows = sum(own.n_windows for own in parts)
            rows.append(
                {
                    "station1_id": first,
                    "station2_id": second,
                    "components": components,
                    "distance_km": float(geodesics(*places[first], *places[second])[0]),
                    "n_days": sum(own.n_days for own in parts),
                    "n_windows": n_windows,
                    "samples": mean_correlation(sums, n_windows, spans[0].windows_a_day),
                    "warning": min((own.warning for own in parts if own.warning), default=None),
                }
            )
    span = spans[0]._asdict() | {"last_day": spans[-1].last_day}
    del span["result_id"]
    return Loaded(_Whole(span, rows), {"result": sorted(result_ids)})
