"""Kind `hk`."""

from typing import Any

from rfdb.archive.receiver_functions import of_one_component, of_one_gaussian
from rfdb.parameters import Positive
from rfdb.queue.kinds import Outcome
from rfdb.receiver.hk import HkSettings, _sediment_delay_on_q_s, hk_stack, sediment_delay_s
from rfdb.receiver.phase_grid import Maximum

from ..common.rf_inputs import (
    FromRfs,
    RfRow,
    UsesPrfs,
    _station_warnings,
    as_recorded,
    moveout_warnings,
)
from . import tables

# Other kinds build only on H-κ results that have no warning.
TRUSTED_HK = """
    SELECT r.station_id, r.id, r.fingerprint, c.moho_km, c.vp_vs, c.vp_km_s
    FROM core.result r JOIN core.crust c ON c.result_id = r.id
    WHERE r.order_id = %(hk_order_id)s AND r.superseded_at IS NULL AND c.warning IS NULL
"""


class HkParameters(UsesPrfs, HkSettings):
    gauss_a: Positive | None = None
    """The Gaussian width a of the receiver functions to use. Default: the width nearest 2.5, among
    those that have at least a quarter as many traces as the most common width."""


class HKappa(FromRfs[HkParameters]):
    """Crustal thickness and Vp/Vs under each station, by H-κ stacking."""

    version = 3
    _has_independent_stations = True
    _is_quick = True
    parameters = HkParameters

    def compute(self, parameters: HkParameters, inputs: list[RfRow]) -> Outcome:
        rows = of_one_component(of_one_gaussian(inputs, parameters.gauss_a))
        rfs = [as_recorded(row) for row in rows]
        found = hk_stack(rfs, parameters)
        faults = _station_warnings(rows)
        warnings = [*faults, *found.warnings]
        if rows[0].component == "R" and not faults and (delay_s := sediment_delay_s(rfs)):
            warnings.append(
                f"the radial peaks {delay_s:.1f} s after P: sediments deepen the Moho, and their "
                "multiples may be taken for it; on hard rock, check the vertical's clock"
            )
        if rows[0].component == "Q" and (delay_s := _sediment_delay_on_q_s(rfs)):
            warnings.append(
                f"Q has a strong peak {delay_s:.1f} s after P: sediments deepen the Moho, and "
                "their multiples may be taken for it"
            )
        warnings += moveout_warnings(rows)
        crust = crust_columns(found.best, found.second, warnings) | {
            "moho_std_km": found.thickness_std_km,
            "moho_total_std_km": found.thickness_total_std_km,
            "vp_vs_std": found.vp_vs_std,
            "vp_km_s": parameters.vp_km_s,
            "gauss_a": rows[0].gauss_a,
            "n_traces": len(rows),
        }
        surface = {
            "thickness_km": found.thickness_km,
            "vp_vs": found.vp_vs,
            "amplitude": found.surface.ravel(),
            "rf_ids": [row.id for row in rows],
        }
        return Outcome({tables.Crust: [crust], tables.HkSurface: [surface]})


def crust_columns(best: Maximum, second: Maximum | None, warnings: list[str]) -> dict[str, Any]:
    return {
        "moho_km": best.thickness_km,
        "vp_vs": best.vp_vs,
        "second_moho_km": second.thickness_km if second else None,
        "second_vp_vs": second.vp_vs if second else None,
        "second_height": second.amplitude / best.amplitude if second else None,
        "warning": "; ".join(warnings) or None,
    }
