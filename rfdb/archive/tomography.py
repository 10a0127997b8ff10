"""Stored tomographies as arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from rfdb.archive import results
from rfdb.archive.bulk import fetch
from rfdb.archive.queries import Selection
from rfdb.errors import UsageError
from rfdb.numerics import Floats
from rfdb.tomography.medium import Grid
from rfdb.tomography.volume import Volume, poissons_ratio


@dataclass(frozen=True)
class StoredTomography:
    details: Any
    """Its row of core.tomography_grid, with its experiment, label, job and parameters."""
    grid: Grid
    fields: dict[str, Volume]
    """vp, vs, dvp, dvs, vpvs and poisson, as far as the data give them."""
    stations: Floats
    earthquakes: Floats
    """Rows of latitude, longitude and, for the relocated earthquakes, depth."""

    @property
    def interfaces_km(self) -> Floats:
        return np.asarray(self.details.interfaces_km.reshape(-1, *self.grid.shape[1:]))

    @property
    def is_absolute(self) -> bool:
        """Whether local times fix the velocities themselves, and not only their differences."""
        return bool(self.details.has_local_times)

    def field(self, name: str) -> Volume:
        if name not in self.fields:
            raise UsageError(
                f"This model has no {name}. Choose --quantity from {', '.join(self.fields)}."
            )
        return self.fields[name]


def read_tomography(connection: sa.Connection, selection: Selection) -> StoredTomography:
    if selection.stations:
        raise UsageError("A tomography's stations are chosen with `rfdb run tomography --station`.")
    first, *_ = results.required_rows(connection, "tomographies", selection)
    (details,) = fetch(
        connection,
        """SELECT g.*, j.experiment, j.label, j.job_id, j.parameters, j.code_version, j.finished_at,
                  EXISTS (SELECT FROM core.tomography_fit
                          WHERE result_id = r.id AND type <> 'residual') AS has_local_times
           FROM core.tomography_grid g JOIN core.result r ON r.id = g.result_id
           JOIN public.jobs j USING (job_id) WHERE j.job_id = %(job)s""",
        job=first.job_id,
    )
    grid = Grid(
        *(np.array(axis) for axis in (details.latitude, details.longitude, details.depth_km))
    )

    def rows(columns: str, table: str) -> list[Any]:
        query = f"SELECT {columns} FROM core.{table} WHERE result_id = %(id)s"
        return fetch(connection, query, id=details.result_id)

    fields = {}
    for row in sorted(rows("*", "tomography"), key=lambda row: row.phase):
        counts = np.reshape(row.n_rays, grid.shape)
        for prefix, values in (("dv", row.anomaly_percent), ("v", row.velocity_km_s)):
            fields[prefix + row.phase.lower()] = Volume(grid, values.reshape(grid.shape), counts)
    if "vp" in fields and "vs" in fields:
        vp, vs = fields["vp"], fields["vs"]
        fields["vpvs"] = Volume(grid, vp.values / vs.values, np.minimum(vp.n_rays, vs.n_rays))
        fields["poisson"] = replace(fields["vpvs"], values=poissons_ratio(fields["vpvs"].values))
    stations = np.array(rows("DISTINCT latitude, longitude", "station_term"))
    earthquakes = np.array(rows("latitude, longitude, depth_km", "relocation")).reshape(-1, 3)
    return StoredTomography(details, grid, fields, stations, earthquakes)
