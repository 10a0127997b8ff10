"""Receiver functions as rows, and the set of them that later job kinds use."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from rfdb.archive._protocols import HasComponent, HasGaussian, TraceRow
from rfdb.errors import Rejected
from rfdb.formats.records import digest_of
from rfdb.numerics import Floats
from rfdb.receiver.traces import ReceiverFunction, SReceiverFunction, Trace

_Filtered = TypeVar("_Filtered", bound=HasGaussian)
_Component = TypeVar("_Component", bound=HasComponent)

_USUAL_GAUSS_A = 2.5
S_COLUMNS = ("incidence_deg", "window_s", "correlation")
_S_PULSE_REACH_PER_A = 5.0

# Accepted receiver functions of %(experiment_id)s at %(station_ids)s: those computed under the
# {orders}, and imports. A record counts once, and as computed if it is. Component L is that of S.
USABLE_RFS = """
    SELECT * FROM (
        SELECT f.id, f.station_id, f.component, f.gauss_a, f.digest,
               f.file_id IS NOT NULL AND bool_or(f.file_id IS NULL) OVER same_record AS outranked,
               row_number() OVER same_ray AS rank
        FROM core.receiver_function f
        LEFT JOIN core.result r ON r.id = f.result_id
        LEFT JOIN core.event e ON e.id = f.event_id
        LEFT JOIN LATERAL core.verdict_on_rf(
            f.experiment_id, f.station_id, f.event_id, f.phase, f.gauss_a, f.digest,
            coalesce(f.predicted_onset, f.picked_onset)) v ON true,
        LATERAL (SELECT CASE WHEN e.origin_time IS NULL THEN f.digest ELSE e.id END) AS quake (id)
        WHERE f.experiment_id = %(experiment_id)s AND f.station_id = ANY(%(station_ids)s)
          AND coalesce(v.accepted, f.accepted) AND f.component = ANY({components})
          AND f.replaced_by IS NULL
          AND (f.file_id IS NOT NULL OR (r.order_id IN ({orders}) AND r.superseded_at IS NULL))
        WINDOW same_record AS (PARTITION BY f.station_id, quake.id, f.component, f.gauss_a),
               same_ray AS (PARTITION BY f.station_id, quake.id, f.component, f.gauss_a,
                                         round(f.back_azimuth_deg), round(f.slowness_s_km * 1000)
                            ORDER BY f.file_id IS NULL DESC, f.id DESC)
    ) ranked WHERE NOT outranked AND rank = 1
"""


def trace_columns(rf: ReceiverFunction, component: str, gauss_a: float | None) -> dict[str, Any]:
    """The columns that later results depend on, and their digest."""
    facts: dict[str, Any] = {"phase": rf.phase}
    facts |= {"component": component, "gauss_a": gauss_a} | {
        name: None if value is None else float(value)
        for name, value in vars(rf).items()
        if name not in ("samples", "pulse")
    }
    samples = rf.samples.astype(np.float32)
    return (
        dict.fromkeys(S_COLUMNS)
        | facts
        | {
            "samples": samples,
            "pulse": rf.pulse.samples if rf.pulse else None,
            "digest": digest_of(samples, facts),
        }
    )


def trace_of(row: TraceRow) -> ReceiverFunction:
    """The trace in a row of receiver functions or of stacks."""
    if row.phase == "S":
        return s_trace_of(row)
    pulse = getattr(row, "pulse", None)
    return ReceiverFunction(*_fields(row), None if pulse is None else Trace(0.0, row.dt_s, pulse))


def s_trace_of(row: TraceRow) -> SReceiverFunction:
    samples, pulse = getattr(row, "pulse", None), None
    if samples is None and row.gauss_a:
        reach = round(_S_PULSE_REACH_PER_A / (row.gauss_a * row.dt_s))
        samples = np.exp(-((row.gauss_a * row.dt_s * np.arange(-reach, reach + 1)) ** 2))
    if samples is not None:
        pulse = Trace(-row.dt_s * (len(samples) // 2), row.dt_s, samples)
    return SReceiverFunction(*_fields(row), pulse, *(getattr(row, n, None) for n in S_COLUMNS))


def _fields(row: TraceRow) -> tuple[float, float, Floats, float, float, float | None]:
    back_azimuth_deg = np.nan if row.back_azimuth_deg is None else row.back_azimuth_deg
    ray = row.slowness_s_km, back_azimuth_deg, row.moveout_slowness_s_km
    return row.start_s, row.dt_s, row.samples, *ray


def of_one_gaussian(rows: Sequence[_Filtered], gauss_a: float | None) -> list[_Filtered]:
    """The rows of one Gaussian width: the given one, or by default the one nearest 2.5.

    The default passes over widths that have under a quarter as many rows as the commonest.
    """
    counts = Counter(row.gauss_a for row in rows)
    if gauss_a is None:
        filled = [a for a, count in counts.items() if 4 * count >= max(counts.values())]
        chosen = min(filled, key=lambda a: abs(np.log((a or 1e-3) / _USUAL_GAUSS_A)))
        return [row for row in rows if row.gauss_a == chosen]
    if selected := [row for row in rows if row.gauss_a and abs(row.gauss_a / gauss_a - 1) < 0.005]:
        return selected
    present = ", ".join(f"{a:g}" if a else "unknown" for a in counts)
    raise Rejected("no input", f"the Gaussians are {present}, not {gauss_a:g}", "gauss_a")


def of_one_component(rows: Sequence[_Component]) -> list[_Component]:
    """At each station, L and the commoner of R and Q, which may show the same earthquakes."""
    counts = Counter((row.station_id, row.component) for row in rows)

    def chosen(station_id: int) -> str:
        return "Q" if counts[station_id, "Q"] > counts[station_id, "R"] else "R"

    return [row for row in rows if row.component in (chosen(row.station_id), "L")]
