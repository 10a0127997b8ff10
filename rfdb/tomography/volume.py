"""Values on a 3-D grid, sampled where rays have been."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfdb._scipy import interpolate
from rfdb.earth.sphere import wrap_longitude
from rfdb.numerics import Floats, Ints
from rfdb.tomography.medium import Grid

WELL_SAMPLED_RAYS = 5


@dataclass(frozen=True)
class Volume:
    grid: Grid
    values: Floats
    n_rays: Ints

    def at(self, latitude: ArrayLike, longitude: ArrayLike, depth_km: ArrayLike) -> Floats:
        """NaN outside the grid, and where the nodes around have too few rays."""
        grid = self.grid
        east = wrap_longitude(longitude, grid.middle_longitude)
        points = np.stack(np.broadcast_arrays(depth_km, latitude, east), axis=-1)
        both = np.stack([self.values, np.minimum(self.n_rays, 2 * WELL_SAMPLED_RAYS)], axis=-1)
        found = interpolate.interpn(
            (grid.depth_km, grid.latitude, grid.longitude), both, points, bounds_error=False
        )
        return np.where(found[..., 1] >= WELL_SAMPLED_RAYS, found[..., 0], np.nan)


def poissons_ratio(vp_vs: Floats) -> Floats:
    return np.asarray((vp_vs**2 - 2) / (2 * (vp_vs**2 - 1)))
