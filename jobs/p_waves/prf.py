"""Kind `prf`."""

from functools import partial
from typing import Literal

import numpy as np

from rfdb.archive.receiver_functions import trace_columns
from rfdb.archive.schema import measurements
from rfdb.formats.records import digest_of
from rfdb.queue.kinds import Outcome
from rfdb.receiver.prf import PrfSettings, _check_reach, _deconvolved, _filtered_record
from rfdb.receiver.traces import ReceiverFunction

from ..common.three_components import Cut, FromRecords, Record, RecordParameters
from . import tables


class PrfParameters(RecordParameters, PrfSettings):
    phase: Literal["P", "PP", "Pdiff", "PKIKP", "PKP"] = "P"
    """The incident phase. Its earliest arrival is the onset."""


class PReceiverFunctions(FromRecords[PrfParameters]):
    """Radial and transverse P receiver functions of every record, with quality control."""

    version = 3
    neutral_parameters = (*FromRecords.neutral_parameters, "damping")
    _has_independent_stations = True
    _is_quick = True
    parameters = PrfParameters

    def cut(self, parameters: PrfParameters) -> Cut:
        return Cut(
            parameters.phase,
            parameters.cut_window_s,
            parameters.used_s,
            parameters.required_s,
            partial(_check_reach, settings=parameters),
            motion="P",
            radial_suffices=True,
        )

    def compute(self, parameters: PrfParameters, inputs: Record) -> Outcome:
        components, warnings = inputs.read(self.cut(parameters), parameters)
        record = _filtered_record(components, inputs.back_azimuth_deg, parameters)
        prfs = _deconvolved(record, parameters)

        ray = (inputs.arrival.slowness_s_km, inputs.back_azimuth_deg)
        rows = [
            trace_columns(
                ReceiverFunction(trace.start_s, trace.dt_s, trace.samples, *ray, None, prf.pulse),
                component,
                prf.gauss_a,
            )
            | inputs.columns
            | {
                "noise_ratio": prf.noise_ratio,
                "fit_percent": fit_percent,
                "accepted": prf.rejection is None,
                "reason": prf.rejection.reason if prf.rejection else None,
                "warning": "; ".join(warnings) or None,
            }
            for prf in prfs
            for component, trace, fit_percent in (
                ("R", prf.radial, prf.radial_fit_percent),
                ("T", prf.transverse, prf.transverse_fit_percent),
            )
            if component == "R" or len(components) == 3
        ]
        # A record is rejected only if no Gaussian passes. The reason then quotes the best fit.
        best = max(prfs, key=lambda prf: prf.radial_fit_percent)
        motion = record.motion(inputs.arrival.slowness_s_km)
        digest = digest_of(
            np.append(motion.vertical, motion.radial), motion.start_s, motion.slowness_s_km
        )
        kept = vars(motion) | {"digest": digest}
        return Outcome(
            {measurements.ReceiverFunction: rows, tables._PMotion: [kept]}, best.rejection
        )
