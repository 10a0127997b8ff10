"""A station's radial traces as the inversions take them: its response, or stacks of single ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfdb._scipy import ndimage
from rfdb.inversion import rf_data
from rfdb.inversion.vs.rf_misfit import _LEAST_STACK, RfMisfit
from rfdb.numerics import Floats
from rfdb.receiver._response import GAUSS_A, GroupResponse
from rfdb.receiver.traces import ReceiverFunction, Trace

# In each band, from the gains of the sensor's components and the slope of the ground.
_RESPONSE_AMPLITUDE_ERROR = 0.06
# Noise shrinks single deconvolutions by about this, and their files may not say how well they fit.
_STACK_AMPLITUDE_ERROR = 0.2

Rfs = Mapping[float, Sequence[ReceiverFunction]]


@dataclass(frozen=True)
class PTraces:
    rfs: Rfs
    """By Gaussian width."""
    fit_percent: float | None = None
    groups: Sequence[GroupResponse] = ()
    """Those of the station's response, if the traces are from it."""

    @classmethod
    def of_response(cls, groups: Sequence[GroupResponse], gauss_a: float) -> "PTraces":
        """At a Gaussian up to `GAUSS_A`. Each group's trace counts once for each of its records."""
        rfs = [rf for group in groups for rf in [_filtered(group, gauss_a)] * group.n_traces]
        return cls({gauss_a: rfs}, None, groups)

    def misfit(
        self,
        covering: Rfs,
        window_s: tuple[float, float],
        max_groups: int,
        amplitude_error: float | None = None,
    ) -> RfMisfit:
        """`covering` are those of `rfs` that cover the window."""
        if amplitude_error is None:
            amplitude_error = self._amplitude_error()
        if self.groups:
            return _ResponseMisfit(self.groups, covering, window_s, max_groups, amplitude_error)
        return RfMisfit(covering, window_s, max_groups, amplitude_error)

    def _amplitude_error(self) -> float:
        if self.groups:
            return _RESPONSE_AMPLITUDE_ERROR
        error = rf_data.amplitude_error(self.fit_percent)
        if max(map(len, self.rfs.values())) < _LEAST_STACK:
            return error
        return max(error, _RESPONSE_AMPLITUDE_ERROR if self.fit_percent else _STACK_AMPLITUDE_ERROR)


class _ResponseMisfit(RfMisfit):
    # The response's own groups span some slowness, and no interface is quite flat.
    _LEAST_SMEAR = 0.006

    def __init__(
        self,
        groups: Sequence[GroupResponse],
        rfs: Rfs,
        window_s: tuple[float, float],
        max_groups: int,
        amplitude_error: float,
    ) -> None:
        self._groups = groups
        super().__init__(rfs, window_s, max_groups, amplitude_error)

    def _scatter(self, traces: list[Floats]) -> Floats:
        total = np.zeros(len(self._time_s))
        for group in self._groups:
            if group.standard_errors is not None:
                errors = np.interp(self._time_s, group.rf.time_s, group.standard_errors)
                total += group.n_traces * errors**2
        return total


def _filtered(group: GroupResponse, gauss_a: float) -> ReceiverFunction:
    rf = group.rf
    if gauss_a >= GAUSS_A:
        return rf
    sigma = np.sqrt((gauss_a**-2 - GAUSS_A**-2) / 2) / rf.dt_s
    pulse = ndimage.gaussian_filter1d(group.pulse.samples.astype(float), sigma, mode="mirror")
    samples = ndimage.gaussian_filter1d(rf.samples.astype(float), sigma) / pulse[0]
    return replace(rf, samples=samples, pulse=Trace(0.0, rf.dt_s, pulse / pulse[0]))
