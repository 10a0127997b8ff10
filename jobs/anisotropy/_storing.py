"""Turning an anisotropic inversion into rows of its tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rfdb.archive.bulk import rows_of
from rfdb.archive.schema import Base
from rfdb.inversion.aniso.problem import AnisoProblem, AnisoResult
from rfdb.inversion.aniso.space import THICKNESS, VP_VS, VS, parameter_names
from rfdb.inversion.aniso.summary import tops_km
from rfdb.inversion.sampling.neighbourhood import Ensemble
from rfdb.numerics import Floats

from ..vs.tables import Inversion, InversionLayer
from . import tables


def result_rows(
    problem: AnisoProblem, ensembles: Sequence[Ensemble], result: AnisoResult, warnings: list[str]
) -> dict[type[Base], list[dict[str, Any]]]:
    best, overall, moho_km = result.best_model, result.overall, problem.moho_km(result.draws)
    inversion = {
        "n_models": sum(len(ensemble.misfits) for ensemble in ensembles),
        "n_failed": sum(ensemble.n_failed for ensemble in ensembles),
        "best_misfit": result.best_misfit,
        "fit_correlation": result.correlation,
        "moho_km": np.median(moho_km),
        "moho_std_km": moho_km.std(ddof=1),
        "moho_low_km": np.quantile(moho_km, 0.05),
        "moho_high_km": np.quantile(moho_km, 0.95),
        "r_hat": np.nan,
        "mantle_layer": problem.mantle_layer,
        "parameter_names": parameter_names(len(best)),
        "lower_bounds": problem.space.box.lower.tolist(),
        "upper_bounds": problem.space.box.upper.tolist(),
        "warning": "; ".join([*result.warnings, *warnings]) or None,
    }
    details = {
        "gauss_a": problem.gauss_a,
        "n_traces": int(problem.stacks.n_traces.sum()),
        "n_bins": problem.stacks.n_bins,
        "max_gap_deg": problem.gap_deg,
        "isotropic_misfit": overall.misfit_without if overall else result.best_misfit,
        "p_value": overall.p_value if overall else None,
        "significant": result.significant,
        "azimuthal_fit_percent": result.azimuthal_fit_percent,
        "draws": result.draws.ravel(),
    }
    layers = {"layer": range(1, len(best) + 1), "top_km": tops_km(best)}
    layers |= dict.fromkeys(("vs_top_km_s", "vs_bottom_km_s"), best[:, VS])
    layers["top_std_km"] = tops_km(result.draws).std(axis=0, ddof=1)
    for column, name in ((THICKNESS, "thickness{}_km"), (VS, "vs{}_km_s"), (VP_VS, "vp_vs{}")):
        layers[name.format("")] = best[:, column]
        layers[name.format("_std")] = result.draws[..., column].std(axis=0, ddof=1)
    return {
        Inversion: [inversion],
        InversionLayer: rows_of(layers),
        tables.AnisoInversion: [details],
        tables.AnisoLayer: [_row(own, layer=i + 1) for i, own in result.anisotropy.items()],
        tables.DippingLayer: [_row(own, layer=i + 1) for i, own in result.dips.items()],
        tables.FastAxis: [_row(own) for own in result.depth_means],
        tables.AnisoFit: _fit_rows(problem, result.predicted),
    }


def _row(values: Mapping[str, float], **keys: int) -> dict[str, Any]:
    return keys | {name: None if np.isnan(value) else value for name, value in values.items()}


def _fit_rows(problem: AnisoProblem, predicted: Floats) -> list[dict[str, Any]]:
    misfit, stacks = problem.misfit, problem.stacks
    return [
        {
            "component": component,
            "back_azimuth_deg": stacks.back_azimuth_deg[i],
            "slowness_s_km": stacks.slowness_s_km[i],
            "n_traces": int(stacks.n_traces[i]),
            "correlation": correlation,
            "start_s": misfit.time_s[0],
            "dt_s": misfit.dt_s,
            "observed": misfit.observed[i, j],
            "predicted": predicted[i, j],
        }
        for i, correlation in enumerate(misfit.correlations(predicted))
        for j, component in enumerate("RT")
    ]
