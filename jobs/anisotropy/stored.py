"""Stored anisotropic inversions, read back as arrays."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.archive.database import Archive
from rfdb.archive.rows import Row, fetch_as
from rfdb.errors import UsageError
from rfdb.inversion.aniso.space import PARAMETERS, AnisoSpace
from rfdb.inversion.sampling.neighbourhood import Ensemble
from rfdb.numerics import Floats

from ..vs._rows import LayerRow
from ..vs.stored import read_searches, run_of
from ._rows import AnisoFitRow, AnisotropyRow

_Row = TypeVar("_Row", bound=Row)


@dataclass(frozen=True)
class StoredAnisotropy:
    """One station's anisotropic inversion, as it is stored.

    A model has one row for each layer: thickness (km), Vs (km/s), Vp/Vs, anisotropy (%), the trend
    and plunge of its axis (degrees), and the strike and dip of its top (degrees).

    Attributes:
        details: Its row of the view `anisotropy`.
        layers: The best model, as rows of the view `layers`.
        fits: Its rows of the view `aniso_fits`.
        draws: The models of the bootstrap, as (draw, layer, parameter).
        ensembles: The search of each seed, with flattened models.
    """

    details: AnisotropyRow
    layers: list[LayerRow]
    fits: list[AnisoFitRow]
    draws: Floats
    ensembles: list[Ensemble]

    def best_models(self, count: int) -> Floats:
        """Return the best models of all the searches, best first."""
        models = np.concatenate([ensemble.models for ensemble in self.ensembles])
        order = np.argsort(np.concatenate([ensemble.misfits for ensemble in self.ensembles]))
        return models[order[:count]].reshape(-1, *self.draws.shape[1:])


def load_anisotropy(archive: Archive, inversion_id: int) -> StoredAnisotropy:
    """Read a current result of `invert-aniso`, with its ensembles and bootstrap models.

    Args:
        archive: An open archive, such as `Session.archive`.
        inversion_id: The value of that column in the view `anisotropy`.

    Returns:
        The inversion; `StoredAnisotropy` describes its models and their units.
    """
    with archive.engine.connect() as connection:
        return read_anisotropy(connection, inversion_id)


def read_anisotropy(connection: sa.Connection, inversion_id: int) -> StoredAnisotropy:
    def rows(row_type: type[_Row], order: str) -> list[_Row]:
        query = f"SELECT * FROM public.{row_type.relation} WHERE inversion_id = %(id)s"
        query += f" ORDER BY {order}"
        return fetch_as(row_type, connection, query, id=inversion_id)

    if not (details := rows(AnisotropyRow, "station")):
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
        rows(LayerRow, "layer"),
        rows(AnisoFitRow, "back_azimuth_deg, slowness_s_km, component"),
        draws.astype(float).reshape(-1, *shape),
        [run_of(*stored, space).ensemble for stored in read_searches(connection, search_ids)],
    )
