"""Stored tomographies as arrays."""

from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from rfdb.archive import results
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection
from rfdb.archive.rows import fetch_as
from rfdb.errors import UsageError
from rfdb.numerics import Floats
from rfdb.tomography.medium import Grid
from rfdb.tomography.volume import Volume, poissons_ratio

from ._rows import ModelDetails, TomographyRow, WaveModelRow

_MODEL_OF_JOB = """
    SELECT g.*, j.experiment, j.label, j.job_id, j.parameters, j.code_version, j.finished_at,
           EXISTS (SELECT FROM core.tomography_fit
                   WHERE result_id = r.id AND type <> 'residual') AS has_local_times
    FROM core.tomography_grid g JOIN core.result r ON r.id = g.result_id
    JOIN public.jobs j USING (job_id) WHERE j.job_id = %(job)s
"""


@dataclass(frozen=True)
class StoredTomography:
    details: ModelDetails
    grid: Grid
    fields: dict[str, Volume]
    """Those of vp, vs, dvp, dvs, vpvs and poisson that the data constrain."""
    stations: Floats
    earthquakes: Floats
    """Rows of latitude, longitude and, for the relocated earthquakes, depth."""

    @property
    def interfaces_km(self) -> Floats:
        return np.asarray(self.details.interfaces_km.reshape(-1, *self.grid.shape[1:]))

    @property
    def is_absolute(self) -> bool:
        """Whether local times fix the velocities themselves, and not only their differences."""
        return self.details.has_local_times

    def field(self, name: str) -> Volume:
        if name not in self.fields:
            raise UsageError(
                f"This model has no {name}. Choose --quantity from {', '.join(self.fields)}."
            )
        return self.fields[name]


def read_tomography(connection: sa.Connection, selection: Selection) -> StoredTomography:
    if selection.stations:
        raise UsageError("A tomography's stations are chosen with `rfdb run tomography --station`.")
    first, *_ = results.required_rows(connection, TomographyRow, selection)
    (details,) = fetch_as(
        ModelDetails,
        connection,
        _MODEL_OF_JOB,
        job=first.job_id,
    )
    grid = Grid(
        *(np.array(axis) for axis in (details.latitude, details.longitude, details.depth_km))
    )

    own, fields = {"id": details.result_id}, {}
    query = "SELECT * FROM core.tomography WHERE result_id = %(id)s ORDER BY phase"
    for row in fetch_as(WaveModelRow, connection, query, **own):
        counts = np.reshape(row.n_rays, grid.shape)
        for prefix, values in (("dv", row.anomaly_percent), ("v", row.velocity_km_s)):
            fields[prefix + row.phase.lower()] = Volume(grid, values.reshape(grid.shape), counts)
    if "vp" in fields and "vs" in fields:
        vp, vs = fields["vp"], fields["vs"]
        fields["vpvs"] = Volume(grid, vp.values / vs.values, np.minimum(vp.n_rays, vs.n_rays))
        fields["poisson"] = replace(fields["vpvs"], values=poissons_ratio(fields["vpvs"].values))
    query = "SELECT DISTINCT latitude, longitude FROM core.station_term WHERE result_id = %(id)s"
    stations = np.array(fetch(connection, query, **own))
    query = "SELECT latitude, longitude, depth_km FROM core.relocation WHERE result_id = %(id)s"
    earthquakes = np.array(fetch(connection, query, **own)).reshape(-1, 3)
    return StoredTomography(details, grid, fields, stations, earthquakes)
