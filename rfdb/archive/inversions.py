"""Stored inversions as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch, rows_of
from rfdb.archive.database import Archive
from rfdb.archive.schema import Base
from rfdb.archive.schema import inversions as tables
from rfdb.errors import UsageError
from rfdb.forward.gradients import PARAMETERS, layer_top_km
from rfdb.inversion.neighbourhood import Ensemble
from rfdb.inversion.posterior import Posterior
from rfdb.inversion.rf_misfit import Fit
from rfdb.inversion.space import Space
from rfdb.inversion.splines import SplineModels, SplineSettings
from rfdb.inversion.vs import Run
from rfdb.numerics import Floats
from rfdb.receiver.stacking import correlation


def search_rows(run: Run, seed: int) -> dict[type[Base], list[dict[str, Any]]]:
    ensemble, log_weights = run.ensemble, run.posterior.log_weights
    n_iterations = int(ensemble.iterations[-1]) + 1
    columns = (
        a.reshape(n_iterations, -1) for a in (ensemble.models, ensemble.misfits, ensemble.parents)
    )
    return {
        tables.Search: [
            {"seed": seed, "chain_log_weights": log_weights, "chains": run.posterior.chains.ravel()}
        ],
        tables.SearchIteration: [
            {"iteration": i, "models": models, "misfits": misfits, "parents": parents.tolist()}
            for i, (models, misfits, parents) in enumerate(zip(*columns, strict=True))
        ],
    }


def inversion_rows(
    search_ids: Sequence[int],
    space: Space,
    best: Floats,
    samples: Floats,
    profile: dict[str, Floats],
    fits: Sequence[Fit],
    warnings: Sequence[str],
    **columns: Any,
) -> dict[type[Base], list[dict[str, Any]]]:
    """`best` and the posterior's `samples` are gradient layers; `columns` complete `Inversion`."""
    moho_km = layer_top_km(samples.reshape(len(samples), -1), columns["mantle_layer"])
    low_km, median_km, high_km = np.quantile(moho_km, [0.05, 0.5, 0.95])
    inversion = {
        "moho_km": median_km,
        "moho_std_km": moho_km.std(),
        "moho_low_km": low_km,
        "moho_high_km": high_km,
        "lower_bounds": space.lower.tolist(),
        "upper_bounds": space.upper.tolist(),
        "warning": "; ".join(warnings) or None,
    }
    return {
        tables.Inversion: [inversion | columns],
        tables.InversionSearch: [{"search_id": search_id} for search_id in search_ids],
        tables.InversionProfile: rows_of(profile),
        tables.InversionLayer: rows_of(_layer_columns(best, samples)),
        tables.InversionFit: [
            {
                "gauss_a": fit.gauss_a,
                "slowness_s_km": fit.slowness_s_km,
                "n_traces": fit.n_traces,
                "correlation": correlation(fit.observed.samples, fit.predicted),
                "start_s": fit.observed.start_s,
                "dt_s": fit.observed.dt_s,
                "observed": fit.observed.samples,
                "predicted": fit.predicted,
            }
            for fit in fits
        ],
    }


def _layer_columns(best: Floats, samples: Floats) -> dict[str, Any]:
    def derived(models: Floats) -> dict[str, Floats]:
        thickness_km, vs_top, vs_bottom, vp_vs = np.moveaxis(models, -1, 0)
        return {
            "top{}_km": np.cumsum(thickness_km, axis=-1) - thickness_km,
            "thickness{}_km": thickness_km,
            "vs{}_km_s": (vs_top + vs_bottom) / 2,
            "vp_vs{}": vp_vs,
        }

    return {
        "layer": range(1, len(best) + 1),
        "vs_top_km_s": best[:, 1],
        "vs_bottom_km_s": best[:, 2],
        **{name.format(""): values for name, values in derived(best).items()},
        **{name.format("_std"): values.std(axis=0) for name, values in derived(samples).items()},
    }


def read_searches(
    connection: sa.Connection, search_ids: Sequence[int]
) -> list[tuple[Any, list[Any]]]:
    """Each search's row and those of its iterations, in order of seed."""
    query = "SELECT * FROM core.search WHERE result_id = ANY(%(ids)s) ORDER BY seed"
    iterations = "SELECT * FROM core.search_iteration WHERE result_id = %(id)s ORDER BY iteration"
    return [
        (search, fetch(connection, iterations, id=search.result_id))
        for search in fetch(connection, query, ids=list(search_ids))
    ]


def run_of(search: Any, iterations: list[Any], space: Space) -> Run:
    def joined(name: str) -> Any:
        return np.concatenate([getattr(row, name) for row in iterations])

    def models(values: Floats, *shape: int) -> Floats:
        # Single precision may have rounded a value just past its bound.
        rows = values.astype(float).reshape(*shape, -1, len(space.lower))
        return np.asarray(np.clip(rows, space.lower, space.upper))

    misfits, log_weights = joined("misfits").astype(float), search.chain_log_weights.astype(float)
    numbers = np.repeat([row.iteration for row in iterations], len(iterations[0].misfits))
    return Run(
        Ensemble(space, models(joined("models")), misfits, numbers, joined("parents")),
        Posterior(space, models(search.chains, len(log_weights)), log_weights),
    )


@dataclass(frozen=True)
class StoredInversion:
    details: Any
    """Its row of the view `inversions`, with `mantle_layer` and `parameter_names`."""
    runs: dict[int, Run]
    """By seed."""
    profile: dict[str, Floats]
    """The columns of the view `profiles`."""
    layers: list[Any]
    fits: list[Any]

    @property
    def models(self) -> Floats:
        """Every model of every seed, one a row."""
        return np.concatenate([run.ensemble.models for run in self.runs.values()])

    @cached_property
    def misfits(self) -> Floats:
        return np.concatenate([run.ensemble.misfits for run in self.runs.values()])

    @property
    def best_model(self) -> Floats:
        """Of the search and the appraisal together, as (layer, parameter)."""
        return np.array([[getattr(row, name) for name in PARAMETERS] for row in self.layers])

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior.pooled([run.posterior for run in self.runs.values()])

    def layered(self, models: Floats) -> Floats:
        """Models of the search or the posterior as (model, layer, parameter)."""
        if self.details.kind != "invert-joint":
            return models.reshape(len(models), -1, len(PARAMETERS))
        own = {name: self.details.parameters[name] for name in SplineSettings.model_fields}
        return SplineModels(SplineSettings(**own)).layered(models)


def load_inversion(archive: Archive, inversion_id: int) -> StoredInversion:
    with archive.engine.connect() as connection:
        return read_inversion(connection, inversion_id)


def read_inversion(connection: sa.Connection, inversion_id: int) -> StoredInversion:
    found = fetch(
        connection,
        """SELECT v.*, i.mantle_layer, i.parameter_names, i.lower_bounds, i.upper_bounds,
                  j.parameters,
                  ARRAY(SELECT search_id FROM core.inversion_search
                        WHERE result_id = %(id)s) AS searches
           FROM public.inversions v JOIN core.inversion i ON i.result_id = v.inversion_id
           JOIN core.job j ON j.id = v.job_id WHERE v.inversion_id = %(id)s""",
        id=inversion_id,
    )
    if not found:
        raise UsageError(
            f"There is no current inversion {inversion_id}; see `rfdb list inversions`."
        )
    (details,) = found
    if details.kind == "invert-aniso":
        raise UsageError(
            f"Inversion {inversion_id} is anisotropic; read it with "
            "rfdb.archive.anisotropy.load_anisotropy."
        )
    space = Space.of(list(zip(details.lower_bounds, details.upper_bounds, strict=True)))
    own = "SELECT * FROM public.{} WHERE inversion_id = %(id)s ORDER BY {}"
    return StoredInversion(
        details,
        {s.seed: run_of(s, rows, space) for s, rows in read_searches(connection, details.searches)},
        read_profile(connection, inversion_id),
        fetch(connection, own.format("layers", "layer"), id=inversion_id),
        fetch(connection, own.format("fits", "gauss_a, slowness_s_km"), id=inversion_id),
    )


def read_profile(connection: sa.Connection, inversion_id: int) -> dict[str, Floats]:
    query = "SELECT * FROM core.inversion_profile WHERE result_id = %(id)s ORDER BY depth_km"
    rows = fetch(connection, query, id=inversion_id)
    columns = dict(zip(rows[0]._fields, np.array(rows, float).T, strict=True))
    del columns["result_id"]
    return columns
