"""Resolution tests on real paths: a checkerboard of velocity, and one of anisotropy."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rfdb.earth.sphere import KM_PER_DEGREE, coordinates, wrap_longitude
from rfdb.numerics import Floats, Ints
from rfdb.parameters import Parameters, Positive, Seed
from rfdb.surface.paths import Grid, Paths
from rfdb.surface.phase_map import MapOperator, Prior, solver_for

WELL_CROSSED = 10
_POINTS_A_PATH, _CHUNK = 64, 5000


class CheckerboardSettings(Parameters):
    cell_deg: Annotated[float, Field(ge=0.005, le=45)] | None = None
    """Side of a cell. Default: 2.2 correlation lengths, of velocity and of anisotropy."""
    velocity_percent: Positive = 5.0
    """Size of the velocity anomalies."""
    aniso_percent: Positive = 2.0
    """Strength of the anisotropy, whose fast axis is north in one cell and east in the next."""
    noise_percent: float = Field(1.0, ge=0)
    """Noise on each path's velocity."""
    seed: Seed = 0
    """Seed of the noise."""


@dataclass(frozen=True)
class Recovery:
    """Values at the nodes, in percent. The scores are over nodes with ten paths or more."""

    pattern: str
    cell_deg: float
    truth: Floats
    """The velocity anomaly, or the cos 2θ term."""
    velocity: Floats
    cos_term: Floats
    sin_term: Floats
    correlation: float
    amplitude_ratio: float
    leakage_percent: float
    """Root mean square of what came back as the other quantity."""


def checkerboards(
    paths: Paths,
    errors_km_s: Floats,
    prior: Prior,
    grid: Grid,
    n_paths: Ints,
    settings: CheckerboardSettings,
) -> list[Recovery]:
    """Data are integrated through sharp cells, which the inversion's smooth bumps cannot copy."""
    operator, rng = MapOperator(paths, prior), np.random.default_rng(settings.seed)
    solver, at_nodes = solver_for(operator.matrix, errors_km_s), operator.at_nodes(grid)
    scored = n_paths >= min(WELL_CROSSED, n_paths.max())
    tests = [("velocity", settings.velocity_percent, prior.correlation_km)]
    if prior.aniso_km_s:
        tests.append(("anisotropy", settings.aniso_percent, prior.aniso_correlation_km))
    recoveries = []
    for pattern, size, length_km in tests:
        steps = max(round(2.2 * length_km / KM_PER_DEGREE / grid.step_deg), 1)
        cell_deg = settings.cell_deg or round(steps * grid.step_deg, 6)
        percent = size * np.concatenate(
            [
                _path_means(paths[i : i + _CHUNK], grid, cell_deg, pattern)
                for i in range(0, len(paths), _CHUNK)
            ]
        )
        percent += rng.normal(0, settings.noise_percent, len(paths))
        weights = solver.mean(percent / errors_km_s)
        velocity, cos_term, sin_term, *_ = [m @ weights for m, _ in at_nodes] + [0.0 * n_paths] * 2
        truth = size * _signs(*grid.nodes, grid, cell_deg)
        found, leaked = (
            (velocity, np.hypot(cos_term, sin_term))
            if pattern == "velocity"
            else (cos_term, velocity)
        )
        overlap = float(found[scored] @ truth[scored])
        norms = np.linalg.norm(found[scored]), np.linalg.norm(truth[scored])
        scores = (
            overlap / (norms[0] * norms[1] + 1e-30),
            overlap / norms[1] ** 2,
            np.sqrt(np.mean(leaked[scored] ** 2)),
        )
        recoveries.append(
            Recovery(pattern, cell_deg, truth, velocity, cos_term, sin_term, *map(float, scores))
        )
    return recoveries


def _signs(latitude: Floats, longitude: Floats, grid: Grid, cell_deg: float) -> Floats:
    """Cell edges lie between nodes."""
    north = latitude - grid.latitude[0] + grid.step_deg / 2
    longitude = wrap_longitude(longitude, float(grid.longitude.mean()))
    east = longitude - grid.longitude[0] + grid.step_deg / 2
    return np.asarray(1 - 2 * ((north // cell_deg + east // cell_deg) % 2))


def _path_means(paths: Paths, grid: Grid, cell_deg: float, pattern: str) -> Floats:
    points = paths.points((np.arange(_POINTS_A_PATH) + 0.5) / _POINTS_A_PATH)
    signs = _signs(*coordinates(points), grid, cell_deg)
    if pattern == "anisotropy":
        # By Clairaut's rule, sin θ cos(latitude) is the same all along a great circle.
        eastwards = np.cross(*paths.arcs[:2])[:, 2:]
        signs = signs * (1 - 2 * eastwards**2 / (1 - points[..., 2] ** 2))
    return np.asarray(signs.mean(axis=1))
