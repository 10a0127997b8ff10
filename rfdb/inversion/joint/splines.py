"""Models of a lithosphere: sediment, and splines of Vs in the crust, the lid and below the LAB."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from rfdb._scipy import interpolate, linalg
from rfdb.earth.models import VelocityProfile
from rfdb.inversion.sampling.space import Range, Space, check_range
from rfdb.inversion.vs.space import ANY_CONTINENT_KM
from rfdb.numerics import Bools, Floats, Ints, compiled, inlined
from rfdb.parameters import Parameters
from rfdb.receiver.moveout import moho_of
from rfdb.receiver.picks import THINNEST_LID_KM

UNITS = ("crust", "lid", "asthenosphere")
_LIMITS = {
    "sediment_km": (0, 20),
    "sediment_vs_km_s": (0.1, 6),
    "sediment_vp_vs": (1.2, 10),
    "moho_km": (2, 150),
    "lab_km": (10, 600),
    "lab_drop_percent": (0, 40),
    "crust_vp_vs": (1.2, 3),
    "mantle_vp_vs": (1.2, 3),
    **{f"{unit}_vs_km_s": (0.5, 6) for unit in UNITS},
}
_SCALARS = list(_LIMITS)[: -len(UNITS)]
_SEDIMENT, _SEDIMENT_VS, _SEDIMENT_VP_VS, _MOHO, _LAB, _DROP, _CRUST_VP_VS, _MANTLE_VP_VS = range(8)
_REFERENCE_SPREAD_KM_S, _BENDING_KM_S = 0.3, 0.2


class SplineSettings(Parameters):
    """A pair is a range, and a number is fixed. Depths are below the station."""

    sediment_km: Range = (0.0, 4.0)
    """Thickness of the uniform sediment layer. If the range starts at 0, a fifth of the prior
    models have no sediment."""
    sediment_vs_km_s: Range = (1.0, 3.5)
    """Vs of the sediment."""
    sediment_vp_vs: Range = (1.65, 2.5)
    """Vp/Vs of the sediment."""
    moho_km: Range = ANY_CONTINENT_KM
    """Depth of the Moho."""
    lab_km: Range = (45.0, 250.0)
    """Depth of the LAB, which lies at least 10 km below the Moho."""
    lab_drop_percent: Range = (0.0, 15.0)
    """The decrease of Vs at the LAB."""
    crust_vp_vs: Range = (1.6, 1.95)
    """Vp/Vs of the crust under the sediment."""
    mantle_vp_vs: Range = (1.65, 1.95)
    """Vp/Vs of the mantle."""
    crust_vs_km_s: Range = (2.7, 4.15)
    """Range of each spline coefficient of the crust. Vs stays within the coefficients' range."""
    lid_vs_km_s: Range = (4.1, 4.9)
    """Range of each spline coefficient of the mantle above the LAB."""
    asthenosphere_vs_km_s: Range = (3.8, 4.9)
    """Range of each spline coefficient below the LAB. The first follows from lab_drop_percent."""
    n_splines: tuple[int, int, int] = (5, 3, 3)
    """The number of B-splines in the crust, the lid and the asthenosphere: 2 to 12 each."""
    bottom_km: float = Field(300.0, le=660)
    """Depth at which the model ends. Below it, the model merges into the reference model."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, (least, most) in _LIMITS.items():
            check_range(name, getattr(self, name), least, most)
        if not all(2 <= count <= 12 for count in self.n_splines):
            raise ValueError("each of n_splines must be between 2 and 12")
        if self.sediment_km[1] >= self.moho_km[0] or self.lab_km[1] >= self.bottom_km:
            raise ValueError("sediment_km must end above moho_km, and lab_km above bottom_km")
        if np.mean(self.moho_km) + THINNEST_LID_KM > self.lab_km[1]:
            raise ValueError("lab_km must reach 10 km below the middle of moho_km")
        SplineModels(self)
        return self


class SplineModels:
    """The search space, and the conversion of its models (one per row) into layers."""

    def __init__(self, settings: SplineSettings) -> None:
        self.bottom_km = settings.bottom_km
        self.names, ranges = list(_SCALARS), [getattr(settings, name) for name in _SCALARS]
        if settings.sediment_km[0] == 0:
            # Negative values mean no sediment, which a thin slow layer would otherwise imitate.
            ranges[0] = (-settings.sediment_km[1] / 4, settings.sediment_km[1])
        self._bases = []
        for unit, count in zip(UNITS, settings.n_splines, strict=True):
            numbers = range(2 if unit == "asthenosphere" else 1, count + 1)
            self.names += [f"{unit}_vs_km_s {number}" for number in numbers]
            ranges += [getattr(settings, f"{unit}_vs_km_s")] * len(numbers)
            degree = min(count - 1, 3)
            knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, "edge")
            # Each spline is approximated by linear gradients, which the forward models need.
            nodes = np.linspace(0, 1, count + 2 if unit == "crust" else count + 1)
            self._bases.append(interpolate.BSpline.design_matrix(nodes, knots, degree).toarray().T)
        self.space = Space.of(ranges)
        self._counts = np.array(settings.n_splines)
        # Matrices that take all the coefficients to Vs at the layers' ends, and to their bends.
        self._to_tops = linalg.block_diag(*(basis[:, :-1] for basis in self._bases))
        self._to_bottoms = linalg.block_diag(*(basis[:, 1:] for basis in self._bases))
        self._to_bends = linalg.block_diag(*(np.diff(np.eye(n), 2) for n in settings.n_splines))
        self._n_segments = np.array([basis.shape[1] - 1 for basis in self._bases])
        self.mantle_layer = self._bases[0].shape[1] + 1
        self.asthenosphere_layer = self.mantle_layer + self._bases[1].shape[1] - 1

    def value(self, models: Floats, name: str) -> Floats:
        return models[..., self.names.index(name)]

    def is_possible(self, models: Floats) -> Bools:
        return self.value(models, "lab_km") >= self.value(models, "moho_km") + THINNEST_LID_KM

    def layered(self, models: Floats) -> Floats:
        """Return the models as the gradient layers of `forward.gradients`.

        The shape is (model, layer, 4). The columns are thickness, top Vs, bottom Vs and Vp/Vs.
        """
        models = np.ascontiguousarray(models, float)
        coefficients = _coefficients(models, self._counts)
        ends = coefficients @ self._to_tops, coefficients @ self._to_bottoms
        return _layered(models, *ends, self._n_segments, float(self.bottom_km))

    def roughness(self, models: Floats) -> Floats:
        """Half the sum of the coefficients' squared second differences, in units of 0.2 km/s."""
        bends = _coefficients(np.ascontiguousarray(models, float), self._counts) @ self._to_bends
        return np.asarray(np.einsum("ij,ij->i", bends, bends) / (2 * _BENDING_KM_S**2))

    def distance_from(self, reference: VelocityProfile, models: Floats) -> Floats:
        """Half the sum of the coefficients' squared deviations, in units of 0.3 km/s.

        Crust is compared with crust and mantle with mantle, so the reference model does not bias
        the Moho depth.
        """
        models = np.ascontiguousarray(models, float)
        depth_km = _depths_km(
            models, self._counts, float(self.bottom_km), moho_of(reference) or 0.0
        )
        offsets = _coefficients(models, self._counts)
        offsets -= np.interp(depth_km, reference.depth_km, reference.vs_km_s)
        return np.asarray(np.einsum("ij,ij->i", offsets, offsets) / (2 * _REFERENCE_SPREAD_KM_S**2))


@inlined
def _edges_km(model: Floats, bottom_km: float) -> tuple[float, float, float, float]:
    return max(model[_SEDIMENT], 0.0), model[_MOHO], model[_LAB], bottom_km


@compiled
def _coefficients(models: Floats, counts: Ints) -> Floats:
    """Of the three splines, end to end. The first below the LAB follows from the drop there."""
    coefficients, dropped = np.empty((len(models), counts.sum())), counts[0] + counts[1]
    for i, model in enumerate(models):
        for j in range(coefficients.shape[1]):
            coefficients[i, j] = model[_MANTLE_VP_VS + 1 + j - (j >= dropped)]
        coefficients[i, dropped] *= 1 - model[_DROP] / 100
    return coefficients


@compiled
def _layered(
    models: Floats, tops: Floats, bottoms: Floats, n_segments: Ints, bottom_km: float
) -> Floats:
    layers = np.empty((len(models), 1 + tops.shape[1], 4))
    for i, model in enumerate(models):
        edges_km, j = _edges_km(model, bottom_km), 0
        layers[i, 0, 0], layers[i, 0, 3] = edges_km[0], model[_SEDIMENT_VP_VS]
        layers[i, 0, 1] = layers[i, 0, 2] = model[_SEDIMENT_VS]
        for unit, count in enumerate(n_segments):
            for _ in range(count):
                layers[i, j + 1, 0] = (edges_km[unit + 1] - edges_km[unit]) / count
                layers[i, j + 1, 1], layers[i, j + 1, 2] = tops[i, j], bottoms[i, j]
                layers[i, j + 1, 3] = model[_MANTLE_VP_VS if unit else _CRUST_VP_VS]
                j += 1
    return layers


@compiled
def _depths_km(models: Floats, counts: Ints, bottom_km: float, reference_moho_km: float) -> Floats:
    """Where each coefficient is compared with the reference model."""
    depths_km = np.empty((len(models), counts.sum()))
    for i, model in enumerate(models):
        edges_km, j = _edges_km(model, bottom_km), 0
        for unit, count in enumerate(counts):
            for k in range(count):
                share = 0.01 + 0.98 * k / (count - 1)
                depth_km = edges_km[unit] + share * (edges_km[unit + 1] - edges_km[unit])
                if reference_moho_km and unit:
                    depth_km = max(depth_km, reference_moho_km + 0.01)
                elif reference_moho_km:
                    depth_km = share * reference_moho_km
                depths_km[i, j], j = depth_km, j + 1
    return depths_km


def conversion_time_s(layered: Floats, layer: int, slowness_s_km: float) -> Floats:
    """The delay of a conversion at the top of a layer, counted from 1."""
    return _delays_s(layered, np.full(len(layered), layer), slowness_s_km, 0.0)


@compiled
def _delays_s(
    layered: Floats, layers: Ints, slowness_s_km: float, curvature_per_km: float
) -> Floats:
    """The same, with a layer for each model. Sphericity raises the slowness with depth."""
    delays_s = np.zeros(len(layered))
    for i in range(len(layered)):
        depth_km = 0.0
        for j in range(layers[i] - 1):
            thickness_km, vs = layered[i, j, 0], (layered[i, j, 1] + layered[i, j, 2]) / 2
            p = slowness_s_km / (1 - curvature_per_km * (depth_km + thickness_km / 2))
            qs, qp = np.sqrt(vs**-2 - p * p), np.sqrt((vs * layered[i, j, 3]) ** -2 - p * p)
            delays_s[i], depth_km = delays_s[i] + thickness_km * (qs - qp), depth_km + thickness_km
    return delays_s
