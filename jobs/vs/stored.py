"""Stored inversions as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.database import Archive
from rfdb.archive.rows import fetch_as
from rfdb.errors import UsageError
from rfdb.forward.gradients import PARAMETERS
from rfdb.inversion.joint._priors import SplinePrior
from rfdb.inversion.joint.splines import SplineSettings
from rfdb.inversion.sampling.neighbourhood import Ensemble
from rfdb.inversion.sampling.posterior import Posterior
from rfdb.inversion.sampling.space import Space
from rfdb.inversion.vs._box import BoxPrior
from rfdb.inversion.vs._continent import ContinentPrior
from rfdb.inversion.vs._guide import Guide
from rfdb.inversion.vs._layered import LayeredPrior
from rfdb.inversion.vs.problem import Run
from rfdb.inversion.vs.space import LayerRanges
from rfdb.numerics import Floats

from ._rows import FitRow, InversionDetails, IterationRow, LayerRow, SearchRow

_INVERSION = """
    SELECT v.*, i.mantle_layer, i.parameter_names, i.lower_bounds, i.upper_bounds,
           j.parameters,
           ARRAY(SELECT search_id FROM core.inversion_search
                 WHERE result_id = %(id)s) AS searches
    FROM public.inversions v JOIN core.inversion i ON i.result_id = v.inversion_id
    JOIN core.job j ON j.id = v.job_id WHERE v.inversion_id = %(id)s
"""


def read_searches(
    connection: sa.Connection, search_ids: Sequence[int]
) -> list[tuple[SearchRow, list[IterationRow]]]:
    """Each search's row and those of its iterations, in order of seed."""
    query = "SELECT * FROM core.search WHERE result_id = ANY(%(ids)s) ORDER BY seed"
    iterations = "SELECT * FROM core.search_iteration WHERE result_id = %(id)s ORDER BY iteration"
    return [
        (search, fetch_as(IterationRow, connection, iterations, id=search.result_id))
        for search in fetch_as(SearchRow, connection, query, ids=list(search_ids))
    ]


def run_of(search: SearchRow, iterations: list[IterationRow], space: Space) -> Run:
    def models(values: Floats, *shape: int) -> Floats:
        # Single precision may have rounded a value just past its bound.
        rows = values.astype(float).reshape(*shape, -1, len(space.lower))
        return np.asarray(np.clip(rows, space.lower, space.upper))

    searched = np.concatenate([row.models for row in iterations])
    misfits = np.concatenate([row.misfits for row in iterations]).astype(float)
    parents = np.concatenate([row.parents for row in iterations])
    log_weights = search.chain_log_weights.astype(float)
    numbers = np.repeat([row.iteration for row in iterations], len(iterations[0].misfits))
    return Run(
        Ensemble(space, models(searched), misfits, numbers, parents),
        Posterior(space, models(search.chains, len(log_weights)), log_weights),
    )


@dataclass(frozen=True)
class StoredInversion:
    """One station's Vs or joint inversion, as it is stored.

    Attributes:
        details: Its row of the view `inversions`, with `mantle_layer` and `parameter_names`.
        runs: For each seed, the search's `ensemble` and the `posterior`.
        profile: The columns of the view `profiles`, with depth in km and Vs in km/s.
        layers: The best model, as rows of the view `layers`.
        fits: Its rows of the view `fits`.
    """

    details: InversionDetails
    runs: dict[int, Run]
    profile: dict[str, Floats]
    layers: list[LayerRow]
    fits: list[FitRow]

    @property
    def models(self) -> Floats:
        """Every model of every seed, one per row."""
        return np.concatenate([run.ensemble.models for run in self.runs.values()])

    @cached_property
    def misfits(self) -> Floats:
        return np.concatenate([run.ensemble.misfits for run in self.runs.values()])

    @property
    def best_model(self) -> Floats:
        """The best model of the search and the appraisal together, as (layer, parameter)."""
        return np.array([[getattr(row, name) for name in PARAMETERS] for row in self.layers])

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior.pooled([run.posterior for run in self.runs.values()])

    def layered(self, models: Floats) -> Floats:
        """Models of the search or the posterior as (model, layer, parameter)."""
        return self._prior.layered(models)

    @cached_property
    def _prior(self) -> LayeredPrior:
        """One that lays models out as the inversion did. It lacks any guide that the job had."""
        given = self.details.parameters
        layers = given.get("layers")
        if isinstance(layers, list):
            ranges = [LayerRanges.model_validate(layer) for layer in layers]
            return BoxPrior(ranges, given["mantle_layer"])
        if layers or self.details.kind != "invert-joint":
            return ContinentPrior(Guide(), is_free=bool(layers))
        own = {name: given[name] for name in SplineSettings.model_fields}
        return SplinePrior(SplineSettings(**own), Guide())


def load_inversion(archive: Archive, inversion_id: int) -> StoredInversion:
    """Read a current result of `invert-vs` or `invert-joint`, with its ensembles and posterior.

    Args:
        archive: An open archive, such as `Session.archive`.
        inversion_id: The value of that column in the view `inversions`.

    Returns:
        The inversion. Its `models` and `posterior.samples` have one row for each model, with the
        parameters that `details.parameter_names` lists.
    """
    with archive.engine.connect() as connection:
        return read_inversion(connection, inversion_id)


def read_inversion(connection: sa.Connection, inversion_id: int) -> StoredInversion:
    found = fetch_as(
        InversionDetails,
        connection,
        _INVERSION,
        id=inversion_id,
    )
    if not found:
        raise UsageError(
            f"There is no current inversion {inversion_id}; see `rfdb list inversions`."
        )
    (details,) = found
    if details.kind == "invert-aniso":
        raise UsageError(
            f"Inversion {inversion_id} is anisotropic; read it with rfdb.load_anisotropy."
        )
    space = Space.of(list(zip(details.lower_bounds, details.upper_bounds, strict=True)))
    own = "SELECT * FROM public.{} WHERE inversion_id = %(id)s ORDER BY {}"
    return StoredInversion(
        details,
        {s.seed: run_of(s, rows, space) for s, rows in read_searches(connection, details.searches)},
        read_profile(connection, inversion_id),
        fetch_as(LayerRow, connection, own.format("layers", "layer"), id=inversion_id),
        fetch_as(FitRow, connection, own.format("fits", "gauss_a, slowness_s_km"), id=inversion_id),
    )


def read_profile(connection: sa.Connection, inversion_id: int) -> dict[str, Floats]:
    query = "SELECT * FROM core.inversion_profile WHERE result_id = %(id)s ORDER BY depth_km"
    rows = fetch(connection, query, id=inversion_id)
    columns = dict(zip(rows[0]._fields, np.array(rows, float).T, strict=True))
    del columns["result_id"]
    return columns
