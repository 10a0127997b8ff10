"""Preparing stored S receiver functions for the kinds that stack or invert them."""

from collections.abc import Sequence
from typing import TypeVar

from rfdb.archive._protocols import TraceRow
from rfdb.archive.receiver_functions import s_trace_of
from rfdb.earth.models import reference_profile
from rfdb.receiver.moveout import without_moveout
from rfdb.receiver.ranking import without_outliers
from rfdb.receiver.traces import SReceiverFunction

_Row = TypeVar("_Row", bound=TraceRow)


def screened_rows(rows: Sequence[_Row], max_rmse_ratio: float | None) -> list[_Row]:
    """One station's rows, without those whose traces are outliers."""
    traces = [s_trace_of(row) for row in rows]
    kept = {id(trace) for trace in without_outliers(traces, max_rmse_ratio)}
    return [row for row, trace in zip(rows, traces, strict=True) if id(trace) in kept]


def recorded_srf(row: TraceRow) -> SReceiverFunction:
    """Return the row's trace, with any moveout correction undone."""
    return without_moveout(s_trace_of(row), reference_profile("iasp91"))
