"""Kind `mlk`."""

from typing import Any

from rfdb.archive.receiver_functions import of_one_gaussian
from rfdb.parameters import Positive
from rfdb.queue.kinds import Outcome
from rfdb.receiver.mlk import Interface, MlkSettings, mlk_stack

from ..common._s_traces import recorded_srf, screened_rows
from ..common.rf_inputs import FromRfs, RfRow, ScreensSrfs, _input_warnings
from ..p_waves.hk import crust_columns
from ..p_waves.tables import Crust, HkSurface
from . import tables


class MlkParameters(ScreensSrfs, MlkSettings):
    gauss_a: Positive | None = None
    """The Gaussian width a of the receiver functions to use. Default: the width nearest 2.5, among
    those that have at least a quarter as many traces as the most common width."""


class MlKappa(FromRfs[MlkParameters]):
    """Moho and LAB under each station, with Vp/Vs of crust and lid, by ML-κ stacking."""

    version = 3
    needs = ("srf",)
    _has_independent_stations = True
    parameters = MlkParameters
    components = ("L",)

    def compute(self, parameters: MlkParameters, inputs: list[RfRow]) -> Outcome:
        rows = of_one_gaussian(inputs, parameters.gauss_a)
        screened = screened_rows(rows, parameters.max_rmse_ratio)
        found = mlk_stack([recorded_srf(row) for row in screened], parameters)
        stacked = {"rf_ids": [screened[index].id for index in found.stacked]}
        moho, lab = found.moho, found.lab
        lid = {
            "lab_km": lab.best.thickness_km,
            "lab_std_km": lab.depth_std_km,
            "lid_vp_vs": lab.best.vp_vs,
            "lid_vp_vs_std": lab.vp_vs_std,
        }
        crust = crust_columns(moho.best, moho.second, [*_input_warnings(rows), *found.warnings])
        crust |= {
            "moho_std_km": moho.depth_std_km,
            "vp_vs_std": moho.vp_vs_std,
            "vp_km_s": moho.best.vp_vs * parameters.crust_vs_km_s,
            "gauss_a": rows[0].gauss_a,
            "n_traces": found.n_traces,
            **(lid if found.lab_is_clear else dict.fromkeys(lid)),
        }
        return Outcome(
            {
                Crust: [crust],
                HkSurface: [_surface(moho) | {"thickness_km": moho.depth_km} | stacked],
                tables.LidSurface: [_surface(lab) | {"depth_km": lab.depth_km}],
            }
        )


def _surface(found: Interface) -> dict[str, Any]:
    return {"vp_vs": found.vp_vs, "amplitude": found.surface.ravel()}
