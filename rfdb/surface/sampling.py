"""Reading a map between its nodes."""

from collections.abc import Mapping

import numpy as np

from rfdb._scipy import interpolate
from rfdb.earth.axes import fast_axis_deg
from rfdb.earth.sphere import wrap_longitude
from rfdb.numerics import Bools, Floats
from rfdb.surface.paths import Grid

# A value is mostly the prior's until the data have removed this share of its variance.
RESOLVED = 0.5


def is_resolved(resolution: Floats) -> Bools:
    return resolution >= RESOLVED


def sample_map(
    grid: Grid, nodes: Mapping[str, Floats], latitude: Floats, longitude: Floats
) -> dict[str, Floats]:
    """Values at points, NaN outside the grid. Axes are averaged as axes."""
    points = np.column_stack([latitude, wrap_longitude(longitude, float(grid.longitude.mean()))])

    def sampled(values: Floats) -> Floats:
        axes = grid.latitude, grid.longitude
        return np.asarray(interpolate.interpn(axes, values, points, bounds_error=False))

    names = (
        "velocity_km_s",
        "velocity_std_km_s",
        "velocity_resolution",
        "aniso_std_percent",
        "aniso_resolution",
    )
    double = np.radians(2 * nodes["fast_axis_deg"])
    cos_term, sin_term = (
        sampled(nodes["aniso_percent"] * part(double)) for part in (np.cos, np.sin)
    )
    return {name: sampled(nodes[name]) for name in names} | {
        "aniso_percent": np.hypot(cos_term, sin_term),
        "fast_axis_deg": fast_axis_deg(cos_term, sin_term),
    }
