"""Maps of phase velocity and azimuthal anisotropy (Tarantola & Valette 1982; Montagner 1986).

With c = c0 + A1 + A2 cos 2θ + A3 sin 2θ (and optionally 4θ terms), a path's travel-time residual is
-∫(A1 + ...) ds / c0². That is linear in slowness, so velocities are recovered from the slowness:
c0 / (1 - A1/c0), which is c0 + A1 for small anomalies and right for large ones.
"""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from rfdb.earth.axes import fast_axis_deg
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.errors import Rejected
from rfdb.numerics import STD_PER_MAD, Bools, Floats, Ints, rounded
from rfdb.parameters import Parameters, Positive
from rfdb.surface.basis import Bumps
from rfdb.surface.gaussian_solver import GaussianSolver
from rfdb.surface.paths import Grid, Paths, station_spacing_km

_MAX_NODES = 1_000_000
_MAX_PATH_BUMPS = 1.5e8
# About what 250 km is for 204 stations across China.
_LENGTH_PER_SPACING = 1.25
_LEAST_PRIOR_SHARE = 0.005

Length = Annotated[float, Field(ge=0.5, le=2000)]


class MapSettings(Parameters):
    correlation_km: Length | None = None
    """L of velocity's prior exp(-d²/2L²). Default: 1.25 station spacings, or half a wavelength."""
    aniso_correlation_km: Length | None = None
    """L of the anisotropy. Default: 1.5 times that of velocity."""
    grid_step_deg: Annotated[float, Field(ge=0.001, le=10)] | None = None
    """Spacing of the stored nodes; it does not affect the solution. Default: from the stations."""
    region: tuple[float, float, float, float] | None = None
    """[south, north, west, east] of the stored nodes. Default: around the stations."""
    data_error_percent: Positive = 2.0
    """σc: the error of a path's velocity, unless its own is larger."""
    velocity_prior_km_s: Positive | None = None
    """σm of velocity. Default: twice the robust standard deviation of the paths' velocities."""
    aniso_prior_percent: float = Field(2.0, ge=0, le=50)
    """σm of each anisotropic term; 0 gives an isotropic map."""
    four_theta: bool = False
    """Also solve for the 4θ terms."""
    outlier_sigma: Positive | None = 3.0
    """Paths with a residual over this many robust deviations are left out of a second pass."""
    min_paths: int = Field(10, ge=2)
    """A period with fewer paths gets no map."""

    @model_validator(mode="after")
    def _check_region(self) -> Self:
        if self.region and not (
            -90 <= self.region[0] < self.region[1] <= 90 and max(map(abs, self.region[2:])) <= 360
        ):
            raise ValueError("region must be [south, north, west, east] in degrees")
        return self

    def grid_for(self, stations: Floats) -> Grid:
        """From the stations of all periods, so that their maps share it."""
        step_deg = self.grid_step_deg or Grid.round_step_deg(
            self.correlation_km or station_spacing_km(stations)
        )
        south, north, west, east = self.region or Grid.region_of(stations, 2 * step_deg)
        if (north - south) * ((east - west) % 360 or 360) > _MAX_NODES * step_deg**2:
            raise Rejected("size", f"the grid exceeds {_MAX_NODES:,} nodes", "grid_step_deg")
        return Grid.over(south, north, west, east, step_deg)


@dataclass(frozen=True)
class Prior:
    reference_km_s: float
    velocity_km_s: float
    correlation_km: float
    aniso_km_s: float
    aniso_correlation_km: float
    four_theta: bool

    @classmethod
    def for_paths(cls, paths: Paths, period_s: float, settings: MapSettings) -> "Prior":
        reference = float(paths.velocity_km_s.mean())
        # From the median deviation, so that the outliers that will be removed do not set the prior.
        apart_km_s = np.abs(paths.velocity_km_s - np.median(paths.velocity_km_s))
        spread_km_s = STD_PER_MAD * float(np.median(apart_km_s))
        length_km = max(
            _LENGTH_PER_SPACING * station_spacing_km(paths.stations), reference * period_s / 2, 0.5
        )
        length_km = settings.correlation_km or rounded(min(length_km, 1300), 2)
        return cls(
            reference,
            settings.velocity_prior_km_s or max(2 * spread_km_s, _LEAST_PRIOR_SHARE * reference),
            length_km,
            settings.aniso_prior_percent / 100 * reference,
            settings.aniso_correlation_km or 1.5 * length_km,
            settings.four_theta,
        )


class MapOperator:
    """The paths' view of a prior. Its terms are A1, then any of cos and sin of 2θ and of 4θ."""

    def __init__(self, paths: Paths, prior: Prior) -> None:
        families: list[tuple[Bumps, tuple[int, ...], float]] = [
            (Bumps(prior.correlation_km), (0,), prior.velocity_km_s)
        ]
        if prior.aniso_km_s:
            harmonics = (2, 4) if prior.four_theta else (2,)
            families.append((Bumps(prior.aniso_correlation_km), harmonics, prior.aniso_km_s))
        shortest_km = min(bumps.correlation_km for bumps, _, _ in families)
        if 9 * EARTH_RADIUS_KM * paths.arcs[2].sum() / shortest_km > _MAX_PATH_BUMPS:
            raise Rejected(
                "size", "the paths are too many correlation lengths long", "correlation_km"
            )
        self._terms: list[tuple[Bumps, Ints, float]] = []
        blocks = []
        for bumps, orders, sigma in families:
            touched, means = bumps.along(paths, orders)
            self._terms += [(bumps, touched, sigma)] * len(means)
            blocks += [sigma * mean for mean in means]
        self.matrix = sparse.hstack(blocks, format="csr")

    def at_nodes(self, grid: Grid) -> list[tuple[sparse.csr_array, float]]:
        """For each term, the matrix that gives it at the nodes, and its prior deviation."""
        offset, terms = 0, []
        for bumps, touched, sigma in self._terms:
            values = bumps.at(*grid.nodes)
            place = np.minimum(np.searchsorted(touched, values.indices), len(touched) - 1)
            parts = (
                sigma * values.data * (touched[place] == values.indices),
                place + offset,
                values.indptr,
            )
            terms.append((sparse.csr_array(parts, (values.shape[0], self.matrix.shape[1])), sigma))
            offset += len(touched)
        return terms


def solver_for(matrix: sparse.csr_array, errors_km_s: Floats) -> GaussianSolver:
    """For data divided by these errors. A path with an infinite error counts for nothing."""
    scale = np.repeat(1 / errors_km_s, np.diff(matrix.indptr))
    parts = (matrix.data * scale, matrix.indices.copy(), matrix.indptr)
    return GaussianSolver(sparse.csr_array(parts, matrix.shape))


@dataclass(frozen=True)
class PhaseMap:
    grid: Grid
    prior: Prior
    terms_km_s: Floats
    """(term, node)"""
    term_stds_km_s: Floats
    n_paths: Ints
    azimuth_coverage: Floats
    kept: Bools
    """Which paths were no outliers."""
    errors_km_s: Floats
    """Of each path, as it was used."""
    rms_before_km_s: float
    rms_after_km_s: float

    def columns(self) -> dict[str, Floats]:
        """Values at the nodes. Anisotropy is half of peak-to-peak, and NaN if not solved for."""
        terms, stds = (
            np.pad(a, ((0, 5 - len(a)), (0, 0)), constant_values=np.nan)
            for a in (self.terms_km_s, self.term_stds_km_s)
        )
        reference = self.prior.reference_km_s
        ratio = 1 / np.maximum(1 - terms[0] / reference, 0.25)
        percent = 100 * ratio / reference
        strength, spread = np.hypot(terms[1], terms[2]), np.hypot(stds[1], stds[2]) / np.sqrt(2)
        return {
            "velocity_km_s": reference * ratio,
            "velocity_std_km_s": stds[0] * ratio**2,
            "aniso_percent": percent * strength,
            "aniso_std_percent": percent * spread,
            "fast_axis_deg": fast_axis_deg(terms[1], terms[2]),
            # An axis of which nothing is known scatters by 52°.
            "fast_axis_std_deg": np.minimum(np.degrees(spread / (2 * strength + 1e-30)), 52.0),
            "aniso4_percent": percent * np.hypot(terms[3], terms[4]),
            "fast_axis4_deg": fast_axis_deg(terms[3], terms[4], 4),
            "velocity_resolution": 1 - (stds[0] / self.prior.velocity_km_s) ** 2,
            "aniso_resolution": 1 - (spread / (self.prior.aniso_km_s or np.nan)) ** 2,
        }


def invert_paths(
    paths: Paths, period_s: float, settings: MapSettings | None = None, grid: Grid | None = None
) -> PhaseMap:
    settings = settings or MapSettings()
    if len(paths) < settings.min_paths:
        raise Rejected("few paths", f"only {len(paths)} paths at {period_s:g} s", "min_paths")
    grid = grid or settings.grid_for(paths.stations)
    prior = Prior.for_paths(paths, period_s, settings)
    operator = MapOperator(paths, prior)
    reference, observed = prior.reference_km_s, paths.velocity_km_s
    # The travel-time residual and its error, over -Δ/c0²: path means in km/s.
    data = reference * (1 - reference / observed)
    errors = np.fmax(settings.data_error_percent / 100 * observed, paths.std_km_s)
    errors *= (reference / observed) ** 2

    kept = np.ones(len(paths), bool)
    if settings.outlier_sigma:
        kept = _sound_paths(paths, period_s, prior, operator, data, errors, settings.outlier_sigma)
    if kept.sum() < 2:
        raise Rejected(
            "few paths", f"nearly every path at {period_s:g} s is an outlier", "outlier_sigma"
        )
    errors = np.where(kept, errors, np.inf)
    solver = solver_for(operator.matrix, errors)
    weights = solver.mean(data / errors)

    at_nodes = operator.at_nodes(grid)
    variances = [sigma**2 - solver.explained_variance(matrix) for matrix, sigma in at_nodes]
    return PhaseMap(
        grid,
        prior,
        np.array([matrix @ weights for matrix, _ in at_nodes]),
        np.sqrt(np.maximum(variances, [[(0.01 * sigma) ** 2] for _, sigma in at_nodes])),
        *grid.coverage(paths[kept]),
        kept,
        errors,
        float(data[kept].std()),
        float(np.sqrt(np.mean((data - operator.matrix @ weights)[kept] ** 2))),
    )


def _sound_paths(
    paths: Paths,
    period_s: float,
    prior: Prior,
    operator: MapOperator,
    data: Floats,
    errors: Floats,
    n_sigma: float,
) -> Bools:
    """The first pass: which paths neither misfit, nor end at a station whose times are all off.

    A reversed sensor or a wrong clock delays every path of a station alike. A map would fit that
    with a violent anomaly under the station, so this pass gives each station a delay of its own.
    """
    stations = paths.station_numbers
    delay_prior_s, slowness2 = period_s / 2, prior.reference_km_s**-2
    per_second = np.tile(1 / (slowness2 * EARTH_RADIUS_KM * paths.arcs[2]), 2)
    delays = sparse.csr_array(
        (delay_prior_s * per_second, (np.tile(np.arange(len(paths)), 2), stations))
    )
    matrix = sparse.hstack([operator.matrix, delays], format="csr")
    solver = solver_for(matrix, errors)
    weights = solver.mean(data / errors)
    residuals = np.abs(data - matrix @ weights) / errors
    # Where nearly all paths fit far within their errors, the rest are signal and not faults.
    kept = residuals <= max(n_sigma * STD_PER_MAD * np.median(residuals), 1.0)

    # Neither real structure under a station, nor noise, may account for its delay.
    first = operator.matrix.shape[1]
    structure_s = prior.correlation_km * prior.velocity_km_s * slowness2
    suspects = np.flatnonzero(
        delay_prior_s * np.abs(weights[first:]) > max(period_s / 4, n_sigma * structure_s)
    )
    if len(suspects):
        picks = sparse.eye_array(matrix.shape[1], format="csr")[first + suspects]
        sure = weights[first + suspects] ** 2 > (n_sigma + 1) ** 2 * (
            1 - solver.explained_variance(picks)
        )
        kept &= ~np.isin(stations, suspects[sure]).reshape(2, -1).any(axis=0)
    return np.asarray(kept)
