"""Stored inversions as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.database import Archive
from rfdb.archive.schema import Base
from rfdb.archive.schema.inversions import Search, SearchIteration
from rfdb.errors import UsageError
from rfdb.forward.gradients import PARAMETERS
from rfdb.inversion.neighbourhood import Ensemble
from rfdb.inversion.posterior import Posterior
from rfdb.inversion.space import Space
from rfdb.inversion.vs import Run
from rfdb.numerics import Floats


def search_rows(run: Run, seed: int) -> dict[type[Base], list[dict[str, Any]]]:
    ensemble, log_weights = run.ensemble, run.posterior.log_weights
    n_iterations = int(ensemble.iterations[-1]) + 1
    columns = (
        a.reshape(n_iterations, -1) for a in (ensemble.models, ensemble.misfits, ensemble.parents)
    )
    return {
        Search: [
            {"seed": seed, "chain_log_weights": log_weights, "chains": run.posterior.chains.ravel()}
        ],
        SearchIteration: [
            {"iteration": i, "models": models, "misfits": misfits, "parents": parents.tolist()}
            for i, (models, misfits, parents) in enumerate(zip(*columns, strict=True))
        ],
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
