"""Kind `stack`."""

from collections import defaultdict
from typing import Annotated, Any

from pydantic import Field

from rfdb.archive.receiver_functions import trace_of
from rfdb.archive.schema import results
from rfdb.queue.kinds import Outcome
from rfdb.receiver.moveout import REFERENCE_SLOWNESS_S_KM
from rfdb.receiver.stacking import Gather

from .rf_inputs import FromPrfs, UsesPrfs, VelocityModel, profile_of


class StackParameters(UsesPrfs):
    moveout_slowness_s_km: Annotated[float, Field(gt=0, lt=0.12)] | None = REFERENCE_SLOWNESS_S_KM
    """Ps times are moved to this slowness; `none` stacks the traces as they are."""
    model: VelocityModel = "ak135"
    """For the moveout: ak135, iasp91, or a CSV file of layers."""
    bin_width_deg: float = Field(10.0, ge=1, le=360)
    """Width of the back-azimuth bins, which start at north."""
    min_bin_correlation: float = Field(0.3, ge=-1, le=1)
    """A bin that correlates less with the others is left out of the station stack; -1 keeps all."""
    equal_bins: bool = True
    """Average the bins, so that no source region dominates; false averages the traces."""


class Stack(FromPrfs[StackParameters]):
    """Stacks of each station's receiver functions, by back-azimuth bin and over all."""

    version = 1
    parameters = StackParameters
    components = ("R", "Q", "T")

    def compute(self, parameters: StackParameters, inputs: list[Any]) -> Outcome:
        traces = defaultdict(list)
        for row in inputs:
            traces[row.gauss_a, row.component].append(trace_of(row))
        rows: list[dict[str, Any]] = []
        dropped: dict[float | None, set[float]] = {}
        for gauss_a, component in sorted(
            traces, key=lambda key: (key[0] or 0, key[1] == "T", key[1])
        ):
            rfs = traces[gauss_a, component]
            moveout_s_km = parameters.moveout_slowness_s_km
            # Imports that all have one moveout keep it, and are not stretched a second time.
            own = {rf.moveout_slowness_s_km for rf in rfs}
            if len(own) == 1 and None not in own:
                (moveout_s_km,) = own
            gather = Gather.of(
                rfs, parameters.bin_width_deg, moveout_s_km, profile_of(parameters.model)
            )
            # T changes sign with back-azimuth by nature, so it follows the radial's verdict.
            if component != "T":
                dropped[gauss_a] = gather.unlike_bins(parameters.min_bin_correlation)
            unlike = dropped.get(gauss_a, set())
            overall = gather.overall(unlike, parameters.equal_bins)
            rows += [
                {
                    "phase": "P",
                    "component": component,
                    "gauss_a": gauss_a,
                    "back_azimuth_deg": centre_deg,
                    "slowness_s_km": stack.slowness_s_km,
                    "moveout_slowness_s_km": moveout_s_km,
                    "n_traces": stack.n_traces,
                    "in_station_stack": centre_deg not in unlike,
                    "standard_errors": stack.standard_error,
                    **vars(stack.mean),
                }
                for centre_deg, stack in [(None, overall), *gather.bins().items()]
                if stack is not None
            ]
        return Outcome({results.Stack: rows})
