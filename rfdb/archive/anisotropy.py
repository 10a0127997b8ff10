"""Anisotropic inversions as rows, and read back as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch, rows_of
from rfdb.archive.database import Archive
from rfdb.archive.inversions import read_searches, run_of
from rfdb.archive.schema import Base, inversions
from rfdb.archive.schema import anisotropy as tables
from rfdb.errors import UsageError
from rfdb.inversion.aniso import AnisoProblem, AnisoResult
from rfdb.inversion.aniso_space import PARAMETERS, THICKNESS, VP_VS, VS, AnisoSpace, parameter_names
from rfdb.inversion.aniso_summary import tops_km
from rfdb.inversion.neighbourhood import Ensemble
from rfdb.numerics import Floats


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
        inversions.Inversion: [inversion],
        inversions.InversionLayer: rows_of(layers),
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


@dataclass(frozen=True)
class StoredAnisotropy:
    """Models are (layer, parameter), with the parameters of `aniso_space.PARAMETERS`."""

    details: Any
    """Its row of the view `anisotropy`."""
    layers: list[Any]
    fits: list[Any]
    draws: Floats
    """The bootstrap's models."""
    ensembles: list[Ensemble]
    """One for each seed, with flattened models."""

    def best_models(self, count: int) -> Floats:
        """Of the searches, best first."""
        models = np.concatenate([ensemble.models for ensemble in self.ensembles])
        order = np.argsort(np.concatenate([ensemble.misfits for ensemble in self.ensembles]))
        return models[order[:count]].reshape(-1, *self.draws.shape[1:])


def load_anisotropy(archive: Archive, inversion_id: int) -> StoredAnisotropy:
    with archive.engine.connect() as connection:
        return read_anisotropy(connection, inversion_id)


def read_anisotropy(connection: sa.Connection, inversion_id: int) -> StoredAnisotropy:
    def rows(view: str, order: str) -> list[Any]:
        query = f"SELECT * FROM public.{view} WHERE inversion_id = %(id)s ORDER BY {order}"
        return fetch(connection, query, id=inversion_id)

    if not (details := rows("anisotropy", "station")):
        raise UsageError(
            f"There is no current anisotropic inversion {inversion_id}; see `rfdb list anisotropy`."
        )
    ((lower, upper, draws, search_ids),) = fetch(
        connection,
        """SELECT lower_bounds, upper_bounds, draws, ARRAY(
               SELECT search_id FROM core.inversion_search WHERE result_id = %(id)s) AS searches
           FROM core.inversion JOIN core.aniso_inversion USING (result_id)
           WHERE result_id = %(id)s""",
        id=inversion_id,
    )
    shape = (len(lower) // len(PARAMETERS), len(PARAMETERS))
    space = AnisoSpace(np.reshape(lower, shape), np.reshape(upper, shape)).box
    return StoredAnisotropy(
        details[0],
        rows("layers", "layer"),
        rows("aniso_fits", "back_azimuth_deg, slowness_s_km, component"),
        draws.astype(float).reshape(-1, *shape),
        [run_of(*stored, space).ensemble for stored in read_searches(connection, search_ids)],
    )
