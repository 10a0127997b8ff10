"""From values at stations to a map that is masked where no station constrains it."""

import numpy as np

from rfdb._scipy import spatial
from rfdb.earth.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE, centre_of, unit_vector, wrap_longitude
from rfdb.numerics import Floats, rounded

# The multiples bounce about this far from a station, so no map is sharper.
_SHORTEST_REACH_KM, _LONGEST_REACH_KM = 15.0, 100.0
_MAX_SIDE, _N_NEAREST = 400, 24


class Gridder:
    """Weighted means of the nearby stations, at nodes within `reach_km` of one that has a value.

    The reach is by default the stations' spacing. Longitudes run on across the 180° meridian.
    """

    def __init__(self, latitude: Floats, longitude: Floats, reach_km: float | None = None) -> None:
        tree = spatial.cKDTree(EARTH_RADIUS_KM * unit_vector(latitude, longitude))
        if reach_km is None:
            spacings_km = tree.query(tree.data, [2])[0] if tree.n > 1 else 0.0
            reach_km = float(np.clip(np.median(spacings_km), _SHORTEST_REACH_KM, _LONGEST_REACH_KM))
        self.reach_km = reach_km
        reach_deg = reach_km / KM_PER_DEGREE
        squeeze = max(float(np.cos(np.radians(np.abs(latitude).max()))), 0.02)
        east = wrap_longitude(longitude, centre_of(latitude, longitude)[1])
        north = _axis(latitude, reach_deg)
        self.latitude, self.longitude = north[np.abs(north) <= 90], _axis(east, reach_deg / squeeze)
        self.longitude = self.longitude[self.longitude < self.longitude[0] + 360]
        nodes = unit_vector(*np.meshgrid(self.latitude, self.longitude, indexing="ij"))
        ranks = range(1, min(_N_NEAREST, tree.n) + 1)
        self._distances_km, self._nearest = tree.query(EARTH_RADIUS_KM * nodes, ranks)

    def grid(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The means of all but NaN values, and errors that include the stations' scatter."""
        near, near_errors = values[self._nearest], errors[self._nearest]
        is_known, reaches = np.isfinite(near), self._distances_km / self.reach_km
        # The weights fade to zero at two reaches, and peak at a station so that the map honours it.
        weights = np.maximum(1 - (reaches / 2) ** 2, 0) ** 2 / (reaches**2 + 0.1) / near_errors**2
        weights, near, near_errors = (
            np.where(is_known, x, 0) for x in (weights, near, near_errors)
        )
        shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
        means = np.sum(shares * near, axis=-1)
        # Neighbours share most of their error, so averaging them does not reduce it.
        variances = np.sum(shares * (near_errors**2 + (near - means[..., None]) ** 2), axis=-1)
        is_constrained = is_known[..., 0] & (reaches[..., 0] <= 1)
        return np.where(is_constrained, means, np.nan), np.where(
            is_constrained, np.sqrt(variances), np.nan
        )


def _axis(degrees: Floats, reach_deg: float) -> Floats:
    low, high = degrees.min() - reach_deg, degrees.max() + reach_deg
    step = rounded(max(reach_deg / 8, (high - low) / _MAX_SIDE), 1)
    return np.round(step * np.arange(np.floor(low / step), np.ceil(high / step) + 1), 6)
