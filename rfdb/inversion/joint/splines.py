"""Models of a lithosphere: sediment, and splines of Vs in the crust, the lid and below the LAB."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.interpolate import BSpline

from rfdb.earth.models import VelocityProfile
from rfdb.inversion.sampling.space import Range, Space, check_range
from rfdb.inversion.vs.space import ANY_CONTINENT_KM
from rfdb.numerics import Bools, Floats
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
        self._firsts, self._bases = [], []
        for unit, count in zip(UNITS, settings.n_splines, strict=True):
            self._firsts.append(len(self.names))
            numbers = range(2 if unit == "asthenosphere" else 1, count + 1)
            self.names += [f"{unit}_vs_km_s {number}" for number in numbers]
            ranges += [getattr(settings, f"{unit}_vs_km_s")] * len(numbers)
            degree = min(count - 1, 3)
            knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, "edge")
            # Each spline is approximated by linear gradients, which the forward models need.
            nodes = np.linspace(0, 1, count + 2 if unit == "crust" else count + 1)
            self._bases.append(BSpline.design_matrix(nodes, knots, degree).toarray().T)
        self.space = Space.of(ranges)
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
        edges_km = self._edges_km(models)
        units = [models[:, None, [0, 1, 1, 2]].clip(0)]
        for i, (coefficients, basis) in enumerate(
            zip(self._coefficients(models), self._bases, strict=True)
        ):
            vs = coefficients @ basis
            layers = np.empty((len(models), vs.shape[1] - 1, 4))
            layers[..., 0] = (edges_km[i + 1] - edges_km[i])[:, None] / layers.shape[1]
            layers[..., 1], layers[..., 2] = vs[:, :-1], vs[:, 1:]
            layers[..., 3] = self.value(models, "mantle_vp_vs" if i else "crust_vp_vs")[:, None]
            units.append(layers)
        return np.concatenate(units, axis=1)

    def roughness(self, models: Floats) -> Floats:
        """Half the sum of the coefficients' squared second differences, in units of 0.2 km/s."""
        bends = np.hstack([np.diff(own, 2) for own in self._coefficients(models)])
        return np.asarray(((bends / _BENDING_KM_S) ** 2).sum(axis=1) / 2)

    def distance_from(self, reference: VelocityProfile, models: Floats) -> Floats:
        """Half the sum of the coefficients' squared deviations, in units of 0.3 km/s.

        Crust is compared with crust and mantle with mantle, so the reference model does not bias
        the Moho depth.
        """
        edges_km, moho_km, total = self._edges_km(models), moho_of(reference), np.zeros(len(models))
        for i, coefficients in enumerate(self._coefficients(models)):
            shares = np.linspace(0.01, 0.99, coefficients.shape[1])
            depth_km = edges_km[i][:, None] + np.outer(edges_km[i + 1] - edges_km[i], shares)
            if moho_km:
                depth_km = np.maximum(depth_km, moho_km + 0.01) if i else shares * moho_km
            vs = np.interp(depth_km, reference.depth_km, reference.vs_km_s)
            total += (((coefficients - vs) / _REFERENCE_SPREAD_KM_S) ** 2).sum(axis=1) / 2
        return total

    def _edges_km(self, models: Floats) -> list[Floats]:
        tops_km = [
            self.value(models, name).clip(0) for name in ("sediment_km", "moho_km", "lab_km")
        ]
        return [*tops_km, np.full(len(models), self.bottom_km)]

    def _coefficients(self, models: Floats) -> list[Floats]:
        _, crust, lid, below = np.split(models, self._firsts, axis=1)
        first = lid[:, -1] * (1 - self.value(models, "lab_drop_percent") / 100)
        return [crust, lid, np.column_stack([first, below])]


def conversion_time_s(layered: Floats, layer: int, slowness_s_km: float) -> Floats:
    """The delay of a conversion at the top of a layer, counted from 1."""
    above = layered[:, : layer - 1]
    vs = above[..., 1:3].mean(axis=-1)
    qs, qp = (np.sqrt(speed**-2 - slowness_s_km**2) for speed in (vs, vs * above[..., 3]))
    return np.asarray((above[..., 0] * (qs - qp)).sum(axis=1))
