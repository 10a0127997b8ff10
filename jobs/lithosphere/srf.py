"""Kind `srf`."""

from functools import partial
from typing import Literal

from rfdb.archive.receiver_functions import trace_columns
from rfdb.archive.schema import measurements
from rfdb.parameters import Interval
from rfdb.queue.kinds import Outcome
from rfdb.receiver.srf import SrfSettings, check_coverage, s_receiver_function

from ..common.three_components import Cut, FromRecords, Record, RecordParameters
from . import tables


class SrfParameters(RecordParameters, SrfSettings):
    distance_deg: Interval = (55.0, 90.0)
    """Range of epicentral distance."""
    phase: Literal["S", "SKS", "ScS"] = "S"
    """The incident phase. Its earliest arrival is the onset."""


class SReceiverFunctions(FromRecords[SrfParameters]):
    """The S receiver function of every record, with angle and window found by grid search."""

    version = 2
    _has_independent_stations = True
    parameters = SrfParameters

    def cut(self, parameters: SrfParameters) -> Cut:
        return Cut(
            parameters.phase,
            parameters.cut_window_s,
            parameters.required_s,
            parameters.required_s,
            partial(check_coverage, settings=parameters),
            motion="SV",
            radial_suffices=True,
        )

    def compute(self, parameters: SrfParameters, inputs: Record) -> Outcome:
        components, warnings = inputs.read(self.cut(parameters), parameters)
        srf = s_receiver_function(
            components, inputs.back_azimuth_deg, inputs.arrival.slowness_s_km, parameters
        )
        gauss_a = None if parameters.method == "spiking" else parameters.gauss_a
        verdict = {
            "noise_ratio": srf.noise_ratio,
            "accepted": srf.rejection is None,
            "reason": srf.rejection.reason if srf.rejection else None,
            "warning": "; ".join([*warnings, *srf.warnings]) or None,
        }
        search = {name: values.ravel() for name, values in vars(srf.grid).items()}
        rows = {
            measurements.ReceiverFunction: trace_columns(srf.trace, "L", gauss_a)
            | inputs.columns
            | verdict,
            tables.SrfSearch: search
            | {"signal_to_noise": srf.signal_to_noise, "late_rms": srf.late_rms},
        }
        return Outcome({table: [row] for table, row in rows.items()}, srf.rejection)
