"""Kind `apparent-vs`: from a station's stored receiver functions to rows of its table."""

from typing import Annotated

import numpy as np
from pydantic import Field

from rfdb import FromRfs, Outcome, Rejected, RfRow, UsesPrfs, as_recorded

from .science import apparent_vs_km_s
from .tables import ApparentVsPoint

_FEW_TRACES = 5


class ApparentVsParameters(UsesPrfs):
    gauss_a: float | None = Field(None, gt=0)
    """The Gaussian width of the receiver functions to use. Default: the largest that there is."""
    half_widths_s: tuple[Annotated[float, Field(ge=0.1, le=100)], ...] = Field(
        (0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 25), min_length=1
    )
    """The half-widths T of the windows around the direct P wave."""


class ApparentVs(FromRfs[ApparentVsParameters]):
    """Apparent Vs under each station, from the P motion in windows of growing width."""

    version = 1
    parameters = ApparentVsParameters
    components = ("R",)

    def compute(self, parameters: ApparentVsParameters, inputs: list[RfRow]) -> Outcome:
        gauss_a = parameters.gauss_a or max(row.gauss_a or 0 for row in inputs)
        rfs = [as_recorded(row) for row in inputs if row.gauss_a == gauss_a]
        if not rfs:
            raise Rejected("no input", "no receiver function has that Gaussian width", "gauss_a")
        half_widths_s = np.unique(np.array(parameters.half_widths_s, float))
        curves = np.array([apparent_vs_km_s(rf, gauss_a, half_widths_s) for rf in rfs])

        rows = []
        for half_width_s, values in zip(half_widths_s, curves.T, strict=True):
            if not len(known := values[np.isfinite(values)]):
                continue
            lower, median, upper = np.quantile(known, [0.25, 0.5, 0.75])
            rows.append(
                {
                    "gauss_a": gauss_a,
                    "half_width_s": half_width_s,
                    "vs_km_s": median,
                    "vs_low_km_s": lower,
                    "vs_high_km_s": upper,
                    "n_traces": len(known),
                    "warning": _warning(median, len(known)),
                }
            )
        if not rows:
            raise Rejected("short input", "the traces end inside every window", "half_widths_s")
        return Outcome({ApparentVsPoint: rows})


def _warning(vs_km_s: float, n_traces: int) -> str | None:
    if vs_km_s <= 0:
        return "the radial motion is negative; check the sensor's orientation"
    return f"it rests on only {n_traces} traces" if n_traces < _FEW_TRACES else None
