"""Search spaces of uniform layers with symmetry axes and dipping tops.

A model has a row for each layer, with the columns of `PARAMETERS`. The last row is the half-space.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.earth.models import ORIENTED_COLUMNS, Layers, OrientedLayers, density_from_vp
from rfdb.inversion.sampling.space import Range, Space, check_range
from rfdb.numerics import Bools, Floats
from rfdb.parameters import Parameters

PARAMETERS = ("thickness_km", "vs_km_s", "vp_vs", *ORIENTED_COLUMNS)
THICKNESS, VS, VP_VS, STRENGTH, TREND, PLUNGE, STRIKE, DIP = range(len(PARAMETERS))

_AZIMUTHS = (-360, 720)
LIMITS = dict(
    zip(
        PARAMETERS,
        ((0, 500), (0.1, 6), (1.2, 10), (-40, 40), _AZIMUTHS, (0, 90), _AZIMUTHS, (0, 60)),
        strict=True,
    )
)
# Finite-difference steps: large enough for single precision, and small enough to be linear.
_STEPS = (0.02, 0.002, 0.001, 0.05, 0.5, 0.5, 0.5, 0.05)


def check_limits(name: str, pair: tuple[float, float] | None) -> None:
    if pair is None:
        return
    if LIMITS[name] == _AZIMUTHS and not pair[0] <= pair[1] <= pair[0] + 360:
        raise ValueError(f"{name} must rise, by 360 at most; across north, write [-30, 30]")
    check_range(name, pair, *LIMITS[name])


class AnisoLayerRanges(Parameters):
    thickness_km: Range | None = None
    vs_km_s: Range
    vp_vs: Range
    rho_g_cm3: float | None = Field(None, gt=0.5, lt=10)
    aniso_percent: Range = (0.0, 0.0)
    trend_deg: Range = (0.0, 360.0)
    plunge_deg: Range = (0.0, 90.0)
    top_strike_deg: Range = (0.0, 360.0)
    top_dip_deg: Range = (0.0, 0.0)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unused_angles(cls, given: Any) -> Any:
        for amount, angles in (
            ("aniso_percent", {"trend_deg", "plunge_deg"}),
            ("top_dip_deg", {"top_strike_deg"}),
        ):
            if isinstance(given, dict) and amount not in given and (idle := angles & given.keys()):
                raise ValueError(f"{min(idle)} does nothing without {amount}; add that")
        return given

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name in PARAMETERS:
            check_limits(name, getattr(self, name))
        return self


def parameter_names(n_layers: int) -> list[str]:
    return [f"layer {number} {name}" for number in range(1, n_layers + 1) for name in PARAMETERS]


def layer_arrays(models: Floats, rho_g_cm3: Floats | float = np.nan) -> tuple[Floats, ...]:
    """Split models (..., layer, column) into thickness, Vp, Vs, density and `ORIENTED_COLUMNS`."""
    thickness_km, vs_km_s, vp_vs, *orientations = np.moveaxis(models, -1, 0)
    vp_km_s = vs_km_s * vp_vs
    usual = density_from_vp(vp_km_s.ravel()).reshape(vp_km_s.shape)
    density = np.where(np.isnan(rho_g_cm3), usual, rho_g_cm3)
    return thickness_km, vp_km_s, vs_km_s, density, *orientations


def oriented_layers(model: Floats) -> OrientedLayers:
    arrays = layer_arrays(model)
    return OrientedLayers(Layers(*arrays[:4]), *arrays[4:])


@dataclass(frozen=True)
class AnisoSpace:
    """The lower and upper search bounds, each with the shape (layer, parameter)."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, layers: Sequence[AnisoLayerRanges]) -> "AnisoSpace":
        for number, layer in enumerate(layers[:-1], 1):
            if layer.thickness_km is None:
                raise ValueError(f"layer {number} needs thickness_km; only the last goes without")
        if any(layers[0].top_dip_deg):
            raise ValueError("the top of layer 1 is the surface; give the dip to a layer under it")
        ends = np.array([[getattr(row, name) or (0, 0) for name in PARAMETERS] for row in layers])
        ends[-1, THICKNESS] = 0
        ends[~ends[:, STRENGTH].any(axis=1), TREND : PLUNGE + 1] = 0
        ends[~ends[:, DIP].any(axis=1), STRIKE] = 0
        return cls(ends[..., 0], ends[..., 1])

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    @property
    def anisotropic(self) -> list[int]:
        """Indices of the layers that may be anisotropic."""
        return np.flatnonzero(self._may_have(STRENGTH)).tolist()

    @property
    def dipping(self) -> list[int]:
        return np.flatnonzero(self._may_have(DIP)).tolist()

    def _may_have(self, column: int) -> Bools:
        return np.asarray((self.lower[:, column] != 0) | (self.upper[:, column] != 0))

    @property
    def steps(self) -> Floats:
        """The finite-difference step of each parameter."""
        return np.broadcast_to(np.array(_STEPS), self.lower.shape)

    @property
    def periodic(self) -> Bools:
        """Mask of the azimuths that span a full period, which is 180° for a horizontal axis."""
        span, periodic = self.upper - self.lower, np.zeros(self.lower.shape, bool)
        periodic[:, [TREND, STRIKE]] = span[:, [TREND, STRIKE]] == 360
        periodic[:, TREND] |= (span[:, TREND] == 180) & (self.upper[:, PLUNGE] == 0)
        return periodic

    @property
    def hard_bounds(self) -> tuple[Floats, Floats]:
        """The bounds, but infinite where a model may cross them because `folded` maps it back."""
        below, above = self.periodic, self.periodic
        for azimuth, tilt in ((TREND, PLUNGE), (STRIKE, DIP)):
            passable = self.periodic[:, azimuth] & self.free[:, tilt]
            below[:, tilt] = passable & (self.lower[:, tilt] == 0)
            above[:, tilt] = passable & (self.upper[:, tilt] == 90)
        return np.where(below, -np.inf, self.lower), np.where(above, np.inf, self.upper)

    def at_bound(self, model: Floats) -> Bools:
        """Mask of the free parameters that lie within 0.1 % of a search bound.

        A bound of zero (no anisotropy, a horizontal axis) is a valid solution and is not flagged,
        unless it limits an azimuth.
        """
        reach = 1e-3 * (self.upper - self.lower)
        is_azimuth = np.isin(np.arange(len(PARAMETERS)), (TREND, STRIKE))
        low, high = (
            (np.abs(model - w) <= reach) & (is_azimuth | (w != 0)) for w in self.hard_bounds
        )
        return np.asarray(self.free & (low | high))

    def folded(self, models: Floats) -> Floats:
        """Return the same axes and planes, with their angles mapped into the bounds."""
        models = np.clip(models, *self.hard_bounds)
        for azimuth, tilt in ((TREND, PLUNGE), (STRIKE, DIP)):
            signed = (models[..., tilt] + 90) % 180 - 90
            passed = (models[..., tilt] < 0) | (models[..., tilt] > 90)
            models[..., azimuth] += 180 * (passed & (signed < 0))
            models[..., tilt] = np.where(passed, np.abs(signed), models[..., tilt])
        period = np.where(self.periodic, self.upper - self.lower, 1)
        models = np.where(self.periodic, self.lower + (models - self.lower) % period, models)
        return np.asarray(np.clip(models, self.lower, self.upper))

    @property
    def box(self) -> Space:
        """The same space for the sampler, whose models are flattened."""
        return Space(self.lower.ravel(), self.upper.ravel(), self.periodic.ravel())

    @property
    def central_model(self) -> Floats:
        """The middle of the space, with as little anisotropy and dip as it allows."""
        model = (self.lower + self.upper) / 2
        model[:, [STRENGTH, DIP]] = 0
        return np.asarray(np.clip(model, self.lower, self.upper))

    def isotropic_in(self, layers: Sequence[int]) -> "AnisoSpace":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[layers, STRENGTH : PLUNGE + 1] = upper[layers, STRENGTH : PLUNGE + 1] = 0
        return AnisoSpace(lower, upper)

    def only(self, layers: slice, rest: Floats) -> "AnisoSpace":
        """Return the space in which only `layers` are free. The others are fixed as in `rest`."""
        lower, upper = rest.copy(), rest.copy()
        lower[layers], upper[layers] = self.lower[layers], self.upper[layers]
        return AnisoSpace(lower, upper)

    # Released names of the members above.
    at_wall = at_bound
    walls = hard_bounds
    plainest = central_model
