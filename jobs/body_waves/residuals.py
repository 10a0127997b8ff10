"""Kind `residuals`: a job for each earthquake."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from rfdb.archive._rows import PlacedStation
from rfdb.archive.bulk import fetch
from rfdb.archive.rows import fetch_as
from rfdb.archive.schema.measurements import TravelTime
from rfdb.archive.store import FileStore
from rfdb.earth.models import reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM, unit_vector
from rfdb.errors import Rejected
from rfdb.parameters import OneOrMore
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver.preprocessing import to_zrt
from rfdb.receiver.traces import Trace
from rfdb.surface._responses import scaled
from rfdb.surface.phases import RESPONSE_FREQUENCIES_HZ
from rfdb.tomography.delays import DelaySettings, measure_delays, vertical_time_s, without_response
from rfdb.tomography.medium import WAVES
from rfdb.tomography.routes import last_wave

from ..common._instruments import at_sensor, comparable_responses, reference_channel
from ..common.record_plans import EVENT_INPUT_NAMES, event_inputs_sql
from ..common.records import read_events
from ..common.reorientation import DIGESTS_SQL
from ..common.three_components import Cut, Record, RecordParameters, check_span, load_records
from ..common.verticals import recording_stations
from ..p_waves._rows import TrustedCrust
from ..p_waves.hk import TRUSTED_HK

Phase = Literal[
    "P", "S", "PcP", "ScS", "ScP", "pP", "sP", "PP", "SS", "Pdiff", "PKP", "PKIKP", "PKiKP"
]

_FILTER_MARGIN_S = 40.0
_UNDER_ANY_MOHO_KM = 100.0


class ResidualParameters(RecordParameters, DelaySettings):
    phases: OneOrMore[Phase] = Field(("P",), max_length=6)
    """The phases to measure. One that arrives as P is measured on the vertical, and one that
    arrives as S on the transverse."""
    correct_elevation: bool = True
    """Subtract the travel time above sea level, at the travel-time model's surface velocity."""
    correct_crust: bool = False
    """Subtract the delay of each station's H-κ crust relative to the travel-time model's crust."""
    hk_label: str | None = None
    """The hk order to use. Default: the one with this order's label, or else `default`."""


@dataclass(frozen=True)
class Earthquake:
    columns: dict[str, Any]
    stations: list[PlacedStation]
    records: dict[str, list[Record | Rejected]]
    """For each phase, one entry per station."""
    crusts: dict[int, TrustedCrust]


class Residuals(Kind[ResidualParameters, Earthquake]):
    """Relative teleseismic arrival times across the array, by multi-channel cross-correlation."""

    version = 2
    needs = ("orient", "hk")
    unit_name = "event"
    has_parts = True
    input_names = (*EVENT_INPUT_NAMES, "orientations or crusts")
    parameters = ResidualParameters

    def needed(self, parameters: ResidualParameters) -> tuple[str, ...]:
        is_wanted = {"orient": parameters.use_orient, "hk": parameters.correct_crust}
        return tuple(kind for kind in self.needs if is_wanted[kind])

    def plan(self, scope: Scope[ResidualParameters]) -> str:
        return f"""
            SELECT NULL AS station_id, id AS event_id, id::text AS part, concat_ws('|', inputs,
                (SELECT md5(string_agg(digest, '' ORDER BY digest)) FROM ({DIGESTS_SQL}) found),
                (SELECT md5(string_agg(fingerprint, '' ORDER BY fingerprint))
                 FROM ({TRUSTED_HK}) hk),
                (SELECT sum(hashtextextended((code, elevation_m)::text, 0)) FROM core.station
                 WHERE id = ANY(%(station_ids)s))) AS inputs
            FROM ({event_inputs_sql()}) event
        """

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[ResidualParameters],
        units: list[Unit],
    ) -> list[Loaded[Earthquake]]:
        (event,) = read_events(connection, [units[0].event_id])
        stations, parameters = recording_stations(connection, scope, event), scope.parameters
        trusted = fetch_as(TrustedCrust, connection, TRUSTED_HK, **scope.values)
        crusts = {row.station_id: row for row in trusted}

        def record(phase: str, station: PlacedStation) -> Loaded[Record]:
            own = replace(scope, station_ids=[station.id])
            return load_records(connection, store, own, [event.id], _cut(phase, parameters))[0]

        loaded = {p: [record(p, s) for s in stations] for p in dict.fromkeys(parameters.phases)}
        sources: dict[str, set[int]] = {"result": {crust.id for crust in crusts.values()}}
        for one in chain(*loaded.values()):
            for table, ids in one.sources.items():
                sources.setdefault(table, set()).update(ids)
        facts = [(s.network, s.code, s.latitude, s.longitude, s.elevation_m) for s in stations]
        exact = repr(
            (facts, sorted(crust.fingerprint for crust in crusts.values()), event.depth_km)
        )
        exact += "".join(one.exact_inputs or "" for one in chain(*loaded.values()))
        columns = {"experiment_id": scope.experiment_id, "type": "residual", "event_id": event.id}
        records = {str(phase): [one.inputs for one in own] for phase, own in loaded.items()}
        inputs = Earthquake(columns, stations, records, crusts)
        return [Loaded(inputs, {table: sorted(ids) for table, ids in sources.items()}, exact)]

    def compute(self, parameters: ResidualParameters, inputs: Earthquake) -> Outcome:
        found = list(chain(*inputs.records.values()))
        if not found:
            raise Rejected("no data", "no station with a position recorded it")
        if len(refusals := [r for r in found if isinstance(r, Rejected)]) == len(found):
            steps = Counter(refusal.step for refusal in refusals)
            raise max(refusals, key=lambda refusal: steps[refusal.step])
        if parameters.correct_crust and not inputs.crusts:
            raise Rejected("no crust", "no H-κ result is free of warnings", "correct_crust")
        rows = [row for phase in inputs.records for row in _measure(phase, parameters, inputs)]
        if all(row["reason"] for row in rows):
            reason, _ = Counter(row["reason"] for row in rows).most_common(1)[0]
            rejection = Rejected(
                "few stations", f"no station gave a time; mostly: {reason}", "min_stations"
            )
            return Outcome({TravelTime: rows}, rejection)
        return Outcome({TravelTime: rows})

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        rows = fetch(
            connection,
            """SELECT regexp_replace(reason, '[-+]?[0-9][0-9.]*', '…', 'g') AS reason,
                      count(*) AS n, max(warning) AS warning
               FROM core.travel_time t JOIN core.result r ON r.id = t.result_id
               WHERE r.order_id = %(id)s AND r.superseded_at IS NULL
               GROUP BY 1 ORDER BY count(reason) > 0, n DESC LIMIT 8""",
            id=order_id,
        )
        lines = []
        for row in rows:
            if row.reason:
                lines.append(f"{row.n:>7,} times rejected: {row.reason}")
            elif row.warning:
                lines.append(f"{row.n:>7,} times measured; for some, {row.warning}")
            else:
                lines.append(f"{row.n:>7,} times measured")
        return lines


def _cut(phase: str, parameters: ResidualParameters) -> Cut:
    wave = last_wave(phase) or "P"
    span_s = parameters.span_of(wave)
    read_s = (span_s[0] - _FILTER_MARGIN_S, span_s[1] + _FILTER_MARGIN_S)
    check = partial(check_span, span_s, "window_s")
    return Cut(
        phase,
        read_s,
        span_s,
        span_s,
        check,
        skips_rejected_spans=True,
        vertical_only=wave == "P",
        motion="P" if wave == "P" else "SH",
    )


def _measure(
    phase: str, parameters: ResidualParameters, inputs: Earthquake
) -> list[dict[str, Any]]:
    wave, records = last_wave(phase) or "P", inputs.records[phase]
    usable = {i: record for i, record in enumerate(records) if isinstance(record, Record)}
    reasons = {i: record.reason for i, record in enumerate(records) if isinstance(record, Rejected)}
    sites = list(inputs.stations)
    channels = [reference_channel(record.channels) for record in usable.values()]
    responses = comparable_responses(channels) if channels else []
    traces, warnings = {}, {}
    for (i, record), channel, (response, warning) in zip(
        usable.items(), channels, responses, strict=True
    ):
        sites[i], warnings[i] = at_sensor(sites[i], channel), [warning] if warning else []
        try:
            traces[i] = _trace(record, _cut(phase, parameters), parameters)
        except Rejected as rejection:
            reasons[i] = rejection.reason
            continue
        if response is not None:
            # The samples have been divided by the sensitivity, and so by its sign.
            sign = np.sign(channel.sensitivity or 1) if parameters.apply_sensitivity else 1
            phase_rad = scaled(response, sign).reshape(2, -1)[1] - np.pi / 2
            traces[i] = without_response(traces[i], phase_rad, RESPONSE_FREQUENCIES_HZ)
    stations = [sites[i] for i in traces]
    places_km = EARTH_RADIUS_KM * unit_vector(
        [s.latitude for s in stations], [s.longitude for s in stations]
    )

    def row(i: int, **columns: Any) -> dict[str, Any]:
        station, record = sites[i], usable.get(i)
        empty = (
            "band_low_hz band_high_hz time_s std_s correlation elevation_s crust_s reason warning"
        )
        return (
            dict.fromkeys(empty.split())
            | inputs.columns
            | {"phase": phase, "network": station.network, "station": station.code}
            | {"latitude": station.latitude, "longitude": station.longitude}
            | {"elevation_m": station.elevation_m}
            | {"distance_deg": record.columns["distance_deg"] if record else None}
            | {"back_azimuth_deg": record.back_azimuth_deg if record else None}
            | columns
        )

    rows = [row(i, reason=reason) for i, reason in reasons.items()]
    corrections_s = np.array(
        [_corrections_s(sites[i], usable[i], wave, parameters, inputs.crusts) for i in traces]
    )
    for band in (
        measure_delays(list(traces.values()), places_km, wave, parameters) if traces else ()
    ):
        is_measured = np.isfinite(band.delays_s)
        # The corrections are relative too, so that the corrected times keep a mean of zero.
        relative_s = corrections_s - (
            corrections_s[is_measured].mean(axis=0) if is_measured.any() else 0
        )
        for place, i in enumerate(traces):
            own = list(warnings[i])
            if parameters.correct_crust and inputs.stations[i].id not in inputs.crusts:
                own.append("it has no trusted H-κ crust, and gets the array's median")
            values = {
                "time_s": band.delays_s[place],
                "std_s": band.stds_s[place],
                "correlation": band.correlations[place],
                "elevation_s": relative_s[place, 0] if parameters.correct_elevation else np.nan,
                "crust_s": relative_s[place, 1] if parameters.correct_crust else np.nan,
            }
            rows.append(
                row(
                    i,
                    band_low_hz=band.band_hz[0],
                    band_high_hz=band.band_hz[1],
                    reason=band.reasons[place],
                    warning="; ".join(own) or None,
                    **{
                        name: None if np.isnan(value) else float(value)
                        for name, value in values.items()
                    },
                )
            )
    return rows


def _trace(record: Record, cut: Cut, parameters: ResidualParameters) -> Trace:
    """Return the vertical trace (positive up) for a P wave, or the transverse for an S wave."""
    components, _ = record.read(cut, parameters)
    first = components[0]
    if not cut.vertical_only:
        start, zrt = to_zrt(components, record.back_azimuth_deg, first.trace.dt_s)
        return Trace(start * first.trace.dt_s, first.trace.dt_s, zrt[2])
    if abs(first.dip_deg) < 85:
        raise Rejected("components", f"{first.name} is not vertical")
    return replace(first.trace, samples=-np.sign(first.dip_deg) * first.trace.samples)


def _corrections_s(
    station: PlacedStation,
    record: Record,
    wave: str,
    parameters: ResidualParameters,
    crusts: dict[int, TrustedCrust],
) -> tuple[float, float]:
    """Return the elevation correction, and the crustal correction that comes on top of it."""
    profile, slowness_s_km = (
        reference_profile(parameters.travel_time_model),
        record.arrival.slowness_s_km,
    )
    edges_km = np.union1d(np.minimum(profile.depth_km, _UNDER_ANY_MOHO_KM), [_UNDER_ANY_MOHO_KM])
    speeds_km_s = profile.at((edges_km[1:] + edges_km[:-1]) / 2)[WAVES.index(wave)]
    height_km = (station.elevation_m or 0) / 1000
    elevation_s = vertical_time_s(np.array([height_km]), speeds_km_s[:1], slowness_s_km)
    if not parameters.correct_crust:
        return elevation_s, 0.0
    own = [crusts[station.id]] if station.id in crusts else list(crusts.values())
    moho_km, vp_km_s, vp_vs = np.median([(c.moho_km, c.vp_km_s, c.vp_vs) for c in own], axis=0)
    thickness_km = np.array([moho_km, _UNDER_ANY_MOHO_KM + height_km - moho_km])
    own_km_s = np.array([vp_km_s / vp_vs if wave == "S" else vp_km_s, speeds_km_s[-1]])
    excess_s = vertical_time_s(thickness_km, own_km_s, slowness_s_km) - elevation_s
    return elevation_s, excess_s - vertical_time_s(np.diff(edges_km), speeds_km_s, slowness_s_km)
