"""Kind `stack`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from rfdb.archive.bulk import fetch, rows_of
from rfdb.archive.receiver_functions import s_trace_of, trace_of
from rfdb.archive.schema import Base
from rfdb.parameters import Interval
from rfdb.queue.kinds import Outcome, Scope
from rfdb.receiver import stacking
from rfdb.receiver.moveout import REFERENCE_SLOWNESS_S_KM, S_REFERENCE_SLOWNESS_S_KM, moho_of
from rfdb.receiver.picks import PickSettings
from rfdb.receiver.ranking import BEST_FRACTION, RMSE_WINDOW_S, Ranking, pick_stack

from ..common.parameter_files import VelocityModel, profile_of
from ..common.rf_inputs import (
    EitherPhase,
    FromRfs,
    MoveoutSlowness,
    RfRow,
    _station_warnings,
    shared_moveout_s_km,
    usable_sql,
)
from . import tables

_LOW_CONSISTENCY = 0.3
_WRONG_CRUST_KM = 15.0


class _PStackParameters(EitherPhase):
    phase: Literal["P", "S"] | None = None
    """The incident phase. Default: P, and also S if srf has been run or its results imported."""
    moveout_slowness_s_km: MoveoutSlowness | None = REFERENCE_SLOWNESS_S_KM
    """P: the reference slowness of the moveout correction; `none` applies no correction."""
    model: VelocityModel = "ak135"
    """P: the velocity model for the moveout; ak135, iasp91, or a CSV file of layers."""
    bin_width_deg: float = Field(10.0, ge=1, le=360)
    """Width of the back-azimuth bins, which start at north."""
    min_bin_correlation: float = Field(0.3, ge=-1, le=1)
    """P: a bin whose correlation with the others is below this is left out of the station stack; -1
    keeps all bins."""
    equal_bins: bool = True
    """P: average the bins, so that no source region dominates; false averages the traces."""


class _SStackParameters(PickSettings):
    s_moveout_slowness_s_km: MoveoutSlowness = S_REFERENCE_SLOWNESS_S_KM
    """S: the reference slowness of the moveout correction. The default is 6.4 s/°."""
    best_fraction: float = Field(BEST_FRACTION, gt=0, le=1)
    """S: the fraction of the traces that is stacked, taking those of lowest RMSE from the mean."""
    rmse_window_s: Interval = RMSE_WINDOW_S
    """S: the time window in which the RMSE is measured."""
    s_model: VelocityModel = "iasp91"
    """S: the velocity model for moveout and pick depths; iasp91, ak135, or a CSV file of layers."""


class StackParameters(_SStackParameters, _PStackParameters):
    pass


class Stack(FromRfs[StackParameters]):
    """Stacks of each station's receiver functions, by back-azimuth bin and over all."""

    version = 3
    needs = ("prf", "srf")
    neutral_parameters = ("phase", "srf_label", *_SStackParameters.model_fields)
    _has_independent_stations = True
    _is_quick = True
    parameters = StackParameters
    components = ("R", "Q", "T", "L")

    def plan(self, scope: Scope[StackParameters]) -> str:
        if "L" not in self.used_components(scope.parameters):
            return super().plan(scope)
        # The ranking of S traces names their rows, so equal traces in other rows are a change.
        return f"""
            SELECT station_id, event_id, concat_ws('|', inputs, rf_ids) AS inputs
            FROM ({super().plan(scope)}) planned
            LEFT JOIN (SELECT station_id, sum(hashint8(id)) AS rf_ids
                       FROM ({usable_sql(["L"])}) f GROUP BY 1) ranked USING (station_id)
        """

    def compute(self, parameters: StackParameters, inputs: list[RfRow]) -> Outcome:
        by_table: dict[type[Base], list[Mapping[str, Any]]] = defaultdict(list)
        by_table[tables.Stack] += _p_stacks(parameters, [r for r in inputs if r.phase == "P"])
        s_rows = [row for row in inputs if row.phase == "S"]
        for gauss_a in sorted({row.gauss_a for row in s_rows}, key=lambda a: a or 0):
            own = [row for row in s_rows if row.gauss_a == gauss_a]
            for table, rows in _s_stack(parameters, own).items():
                by_table[table] += rows
        warning = "; ".join(_station_warnings(inputs)) or None
        by_table[tables.Stack] = [{**row, "warning": warning} for row in by_table[tables.Stack]]
        return Outcome(by_table)

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        query = """SELECT count(*) AS n, count(warning) AS n_warned FROM core.stack_picks
                   JOIN core.current_result USING (result_id) WHERE order_id = %(id)s"""
        (row,) = fetch(connection, query, id=order_id)
        remark = (
            f"S stacks: {row.n}, {row.n_warned} with a warning; see `rfdb list discontinuities`"
        )
        return [remark] if row.n else []


def _stack_rows(
    stacks: Mapping[float | None, stacking.Stack | None], unlike: set[float], **columns: Any
) -> list[dict[str, Any]]:
    """`stacks` are keyed by the centres of their bins. The key None is the station stack."""
    return [
        {
            **columns,
            "back_azimuth_deg": centre_deg,
            "slowness_s_km": stack.slowness_s_km,
            "n_traces": stack.n_traces,
            "in_station_stack": centre_deg not in unlike,
            "standard_errors": stack.standard_error,
            **vars(stack.mean),
        }
        for centre_deg, stack in stacks.items()
        if stack is not None
    ]


def _p_stacks(parameters: StackParameters, inputs: list[RfRow]) -> list[dict[str, Any]]:
    traces = defaultdict(list)
    for row in inputs:
        traces[row.gauss_a, row.component].append(trace_of(row))
    rows: list[dict[str, Any]] = []
    dropped: dict[float | None, set[float]] = {}
    for gauss_a, component in sorted(traces, key=lambda key: (key[0] or 0, key[1] == "T", key[1])):
        rfs = traces[gauss_a, component]
        moveout_s_km = shared_moveout_s_km(rfs) or parameters.moveout_slowness_s_km
        gather = stacking.Gather.of(
            rfs, parameters.bin_width_deg, moveout_s_km, profile_of(parameters.model)
        )
        # T changes sign with back-azimuth, so it drops the same bins as the radial does.
        if component != "T":
            dropped[gauss_a] = gather.unlike_bins(parameters.min_bin_correlation)
        unlike = dropped.get(gauss_a, set())
        rows += _stack_rows(
            dict([(None, gather.overall(unlike, parameters.equal_bins)), *gather.bins().items()]),
            unlike,
            phase="P",
            component=component,
            gauss_a=gauss_a,
            moveout_slowness_s_km=moveout_s_km,
        )
    return rows


def _s_stack(
    parameters: StackParameters, inputs: list[RfRow]
) -> dict[type[Base], list[dict[str, Any]]]:
    rfs, gauss_a = [s_trace_of(row) for row in inputs], inputs[0].gauss_a
    moveout_s_km = shared_moveout_s_km(rfs) or parameters.s_moveout_slowness_s_km
    profile = profile_of(parameters.s_model)
    ranking = Ranking(rfs, moveout_s_km, profile, parameters.rmse_window_s)
    best = ranking.best(parameters.best_fraction)
    draws = ranking.draws(best, parameters.bootstrap_draws, parameters.seed)
    centres_deg = stacking.bin_centres_deg(rfs, parameters.bin_width_deg)[best]
    stacks: dict[float | None, stacking.Stack] = {None: ranking.mean(best, draws)}
    stacks |= {float(c): ranking.mean(best[centres_deg == c]) for c in np.unique(centres_deg)}

    picks = pick_stack(ranking, best, draws, profile, parameters)
    correlations, warnings = (
        ranking.correlations(best),
        [*_station_warnings(inputs), *picks.warnings],
    )
    consistency = np.nan
    if np.isfinite(correlations[best]).any():
        consistency = float(np.nanmean(correlations[best]))
    if consistency < _LOW_CONSISTENCY:
        warnings.insert(0, f"the traces hardly resemble their stack: correlation {consistency:.2f}")
    if abs(picks.values["moho_km"] - (moho_of(profile) or np.nan)) > _WRONG_CRUST_KM:
        warnings.append(
            f"s_model has its Moho at {moho_of(profile):g} km, so the depths are biased; "
            "give one that suits the station"
        )
    (numbers,) = rows_of({k: [v] for k, v in (picks.values | {"consistency": consistency}).items()})
    ranks = {
        "rf_id": [inputs[i].id for i in ranking.order],
        "rank": 1 + np.arange(len(rfs)),
        "rmse": ranking.rmse[ranking.order],
        "in_stack": np.arange(len(rfs)) < len(best),
        "stack_correlation": correlations[ranking.order],
    }
    facts = {"gauss_a": gauss_a, "n_traces": len(best), "warning": "; ".join(warnings) or None}
    return {
        tables.Stack: _stack_rows(
            stacks,
            set(),
            phase="S",
            component="L",
            gauss_a=gauss_a,
            moveout_slowness_s_km=moveout_s_km,
        ),
        tables.SrfRank: rows_of(ranks),
        tables.StackPicks: [numbers | facts | {"side_lobes": picks.side_lobes}],
    }
