"""The Neighbourhood Algorithm's search (Sambridge 1999, part I), for any objective."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.inversion.sampling.space import Objective, Space, evaluate
from rfdb.inversion.sampling.voronoi import Cell
from rfdb.numerics import Floats, Ints
from rfdb.parameters import Parameters

MAX_MODELS = 2_000_000
_CELL_MEMORY_BYTES = 400e6


class SearchSettings(Parameters):
    """The size of a Neighbourhood Algorithm search (Sambridge 1999, part I).

    A search evaluates n_samples × (n_iterations + 1) models, and at most two million. `n_cells`
    must not exceed `n_samples`.
    """

    n_samples: int = Field(100, ge=1)
    """The number of models in the initial sample and in each iteration (ns)."""
    n_cells: int = Field(20, ge=1)
    """The number of best models whose Voronoi cells are resampled (nr). A larger number makes the
    search more exploratory."""
    n_iterations: int = Field(500, ge=0)
    """The number of iterations after the initial sample."""

    @property
    def n_models(self) -> int:
        return self.n_samples * (self.n_iterations + 1)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.n_cells > self.n_samples:
            raise ValueError("n_cells must not exceed n_samples")
        if self.n_models > MAX_MODELS:
            raise ValueError(f"a search may have {MAX_MODELS:,} models; pool several seeds instead")
        return self


@dataclass(frozen=True)
class Ensemble:
    """Every model of a search, in the order in which they were drawn."""

    space: Space
    models: Floats
    misfits: Floats
    """The misfit of each model. It is infinite where the objective failed."""
    iterations: Ints
    parents: Ints
    """The index of the model in whose cell each model was drawn, or -1 in the initial sample."""

    @property
    def n_failed(self) -> int:
        return int(np.isinf(self.misfits).sum())

    def best(self, count: int) -> Ints:
        """Indices of the best models that did not fail, best first."""
        order = np.argsort(self.misfits, kind="stable")[:count]
        return order[np.isfinite(self.misfits[order])]


def search(
    objective: Objective, space: Space, settings: SearchSettings | None = None, seed: int = 0
) -> Ensemble:
    """Minimise a misfit with the Neighbourhood Algorithm (Sambridge 1999, part I).

    The initial sample is uniform. Each iteration then draws new models uniformly inside the Voronoi
    cells of the best models so far, with each parameter scaled by its range.

    Args:
        objective: A function that takes models as (model, parameter), including the fixed
            parameters, and returns one misfit for each. Only the ranking of the misfits matters. A
            value that is not finite ranks last.
        space: The range of each parameter.
        settings: The size of the search. The default is `SearchSettings()`.
        seed: The random seed.

    Returns:
        The ensemble of all `models`, as (model, parameter) in the order of drawing, and their
        `misfits`. Its method `best(count)` gives the indices of the best models. The ensemble is
        not a sample of the posterior; `appraise` gives one.

    Raises:
        ValueError: If the objective does not return one value for each model.
    """
    settings = settings or SearchSettings()
    rng, periodic = np.random.default_rng(seed), space.periodic[space.free]
    batch, total = settings.n_samples, settings.n_models
    points, misfits = np.empty((total, len(periodic))), np.empty(total)
    axes, parents = np.empty((len(periodic), total)), np.full(total, -1)
    n_kept = int(_CELL_MEMORY_BYTES / (total * (4 * len(periodic) + 20)))
    spare = [Cell(points, axes, periodic) for _ in range(min(n_kept, settings.n_cells) + 1)]
    kept: dict[int, Cell] = {}
    # If the samples do not divide evenly among the cells, the best cells get the remainder.
    shares = batch // settings.n_cells + (np.arange(settings.n_cells) < batch % settings.n_cells)

    points[:batch] = rng.random((batch, len(periodic)))
    cells = np.empty(0, int)
    for n in range(0, total, batch):
        filled = n
        spare += [kept.pop(cell) for cell in kept.keys() - set(cells.tolist())]
        for cell, share in zip(cells.tolist(), shares, strict=False):
            if cell not in kept and len(spare) > 1:
                kept[cell] = spare.pop()
            new = slice(filled, filled + share)
            kept.get(cell, spare[0]).walk(cell, n, rng, points[new])
            parents[new], filled = cell, new.stop
        new = slice(n, n + batch)
        axes[:, new] = points[new].T
        misfits[new] = evaluate(objective, space.from_unit(points[new]))
        # Newer models win ties, so that the search keeps moving where the misfit is flat.
        candidates = np.concatenate([np.arange(n, n + batch), cells])
        cells = candidates[np.argsort(misfits[candidates], kind="stable")[: settings.n_cells]]
    return Ensemble(space, space.from_unit(points), misfits, np.arange(total) // batch, parents)
