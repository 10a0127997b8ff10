"""Kind `harmonics`."""

from collections import defaultdict
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rfdb.archive.receiver_functions import trace_of
from rfdb.errors import Rejected
from rfdb.parameters import BootstrapDraws, Formerly, Seed
from rfdb.queue.kinds import Outcome
from rfdb.receiver.back_azimuths import TERMS, bin_numbers, coverage, harmonics, largest_gap_deg
from rfdb.receiver.moveout import REFERENCE_SLOWNESS_S_KM
from rfdb.receiver.stacking import Gather
from rfdb.receiver.traces import ReceiverFunction

from ..common.parameter_files import VelocityModel, profile_of
from ..common.rf_inputs import (
    FromRfs,
    MoveoutSlowness,
    RfRow,
    UsesPrfs,
    _station_warnings,
    shared_moveout_s_km,
)
from .tables import Harmonic

_POOR_COVERAGE = 0.2
_FEW_TRACES = 15


class HarmonicsParameters(UsesPrfs):
    moveout_slowness_s_km: MoveoutSlowness | None = REFERENCE_SLOWNESS_S_KM
    """The reference slowness of the moveout correction; `none` applies no correction."""
    model: VelocityModel = "ak135"
    """The velocity model for the moveout: ak135, iasp91, or a CSV file of layers."""
    bin_width_deg: float = Field(10.0, ge=1, le=60)
    """Each back-azimuth bin of this width has the same weight, however many traces it holds."""
    min_coverage: float = Field(0.01, ge=1e-4, le=1)
    """Reject a station whose back-azimuth coverage is below this. Even coverage is 1."""
    bootstrap_draws: Annotated[BootstrapDraws, Formerly("n_bootstrap")] = 200
    """The number of bootstrap resamplings for the errors; 0 for none."""
    seed: Seed = 0
    """The random seed of the bootstrap."""


class Harmonics(FromRfs[HarmonicsParameters]):
    """The constant, 360° and 180° terms in back-azimuth of each station's R and T."""

    version = 2
    _has_independent_stations = True
    _is_quick = True
    parameters = HarmonicsParameters
    components = ("R", "Q", "T")

    def compute(self, parameters: HarmonicsParameters, inputs: list[RfRow]) -> Outcome:
        traces = defaultdict(list)
        for rf in inputs:
            traces[rf.gauss_a, rf.component].append(trace_of(rf))
        rows: list[dict[str, Any]] = []
        refusals = {}
        for (gauss_a, component), rfs in traces.items():
            try:
                own = _terms(parameters, rfs)
            except Rejected as refusal:
                refusals[f"{component} at a = {gauss_a or 'unknown'}"] = refusal
            else:
                rows += [{"gauss_a": gauss_a, "component": component} | row for row in own]
        if not rows:
            raise refusals[min(refusals)]
        left_out = [f"{name} was left out: {refusals[name]}" for name in sorted(refusals)]
        for row in rows:
            row["warning"] = (
                "; ".join(_station_warnings(inputs) + row["warning"] + left_out) or None
            )
        return Outcome({Harmonic: rows})


def _terms(parameters: HarmonicsParameters, rfs: list[ReceiverFunction]) -> list[dict[str, Any]]:
    angle_deg, width_deg = np.array([rf.back_azimuth_deg for rf in rfs]), parameters.bin_width_deg
    gap_deg, covered = largest_gap_deg(angle_deg), coverage(angle_deg, width_deg)
    if len(rfs) <= len(TERMS):
        raise Rejected("coverage", f"{len(rfs)} traces are too few for five terms and their errors")
    if covered < parameters.min_coverage:
        reason = (
            f"its {len(rfs)} traces cannot tell the terms apart: the back-azimuth coverage is "
            f"{covered:.3f}, with a gap of {gap_deg:.0f}°"
        )
        raise Rejected("coverage", reason, "min_coverage")
    moveout_s_km = shared_moveout_s_km(rfs) or parameters.moveout_slowness_s_km
    gather = Gather.of(rfs, width_deg, moveout_s_km, profile_of(parameters.model))
    found = harmonics(
        gather.samples, angle_deg, width_deg, parameters.bootstrap_draws, parameters.seed
    )
    warnings = []
    if covered < _POOR_COVERAGE:
        warnings.append(f"with a coverage of {covered:.2f}, the terms trade off with each other")
    if len(rfs) < _FEW_TRACES:
        warnings.append(f"errors from {len(rfs)} traces are themselves uncertain")
    return [
        {
            "term": term,
            "moveout_slowness_s_km": moveout_s_km,
            "n_traces": len(rfs),
            "n_bins": len(set(bin_numbers(angle_deg, width_deg))),
            "max_gap_deg": gap_deg,
            "coverage": covered,
            "warning": warnings,
            "start_s": gather.start_s,
            "dt_s": gather.dt_s,
            "samples": found.terms[i],
            "standard_errors": None if found.standard_errors is None else found.standard_errors[i],
        }
        for i, term in enumerate(TERMS)
    ]
