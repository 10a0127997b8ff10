"""One-dimensional Earth models: stacks of uniform layers, and velocity against depth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np

from rfdb.numerics import Bools, Floats, compiled, regular_axis

ReferenceModel = Literal["ak135", "iasp91"]
ORIENTED_COLUMNS = ("aniso_percent", "trend_deg", "plunge_deg", "top_strike_deg", "top_dip_deg")


@compiled
def density_from_vp(vp_km_s: Floats) -> Floats:
    """Density in g/cm³ where none is given: 0.32 Vp + 0.77."""
    return 0.32 * vp_km_s + 0.77


@dataclass(frozen=True)
class Layers:
    """Flat, uniform, isotropic layers over a half-space, listed from the top down.

    Each field takes an array or a list with one value for each layer. The last layer is the
    half-space.

    Attributes:
        thickness_km: The thickness in km. That of the half-space is ignored.
        vp_km_s: The P velocity in km/s.
        vs_km_s: The S velocity in km/s. Fluid layers are not supported.
        rho_g_cm3: The density in g/cm³.
        q_p: The quality factor of P waves, or None for elastic layers. It does not depend on
            frequency, and the velocities are those at 1 Hz. `math.inf` makes one layer elastic.
        q_s: The quality factor of S waves. Give both quality factors or neither.

    Raises:
        ValueError: If the lengths differ, or a value is not physical or seems to be in another
            unit.
    """

    thickness_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    rho_g_cm3: Floats
    q_p: Floats | None = None
    q_s: Floats | None = None

    def __post_init__(self) -> None:
        if (self.q_p is None) != (self.q_s is None):
            raise ValueError("give both q_p and q_s, or neither")
        if self.q_s is None:
            # The class's defaults stand in, so that `vars` of elastic layers gives four arrays.
            del vars(self)["q_p"], vars(self)["q_s"]
        columns = vars(self)
        for name, values in columns.items():
            columns[name] = np.ascontiguousarray(values, float)
        shape = self.thickness_km.shape
        if len(shape) != 1 or not shape[0] or {own.shape for own in columns.values()} != {shape}:
            raise ValueError("thickness, Vp, Vs, density and any Q need one value for every layer")
        if self.q_p is not None and self.q_s is not None:
            _check_each_layer(
                (np.minimum(self.q_p, self.q_s) >= 1, "Q must be 1 or more (is it 1/Q?)")
            )
        rule, layer = _first_fault(self.thickness_km, self.vp_km_s, self.vs_km_s, self.rho_g_cm3)
        if layer:
            raise ValueError(f"layer {layer}: {_LAYER_RULES[rule]}")


_LAYER_RULES = (
    "thickness must not be negative",
    "thickness must be under 3000 km (is it in metres?)",
    "Vs must be positive (fluid layers are not supported)",
    "Vp must be under 20 km/s (is it in m/s?)",
    "Vp must exceed 1.155 Vs (swapped?)",
    "density must be positive",
    "density must be under 20 g/cm³ (is it in kg/m³?)",
)


@compiled
def _first_fault(thickness_km: Floats, vp: Floats, vs: Floats, rho: Floats) -> tuple[int, int]:
    """The first of `_LAYER_RULES` that is broken, and its layer from 1. Zeros if none is."""
    for rule in range(len(_LAYER_RULES)):
        for i, height_km in enumerate(thickness_km):
            is_solid = 3 * vp[i] ** 2 > 4 * vs[i] ** 2
            of_speeds = vs[i] > 0, vp[i] < 20, is_solid
            if not (height_km >= 0, height_km < 3000, *of_speeds, rho[i] > 0, rho[i] < 20)[rule]:
                return rule, i + 1
    return 0, 0


def _check_each_layer(*rules: tuple[Bools, str]) -> None:
    for valid, rule in rules:
        if not valid.all():
            raise ValueError(f"layer {np.argmin(valid) + 1}: {rule}")


def hexagonal_moduli(
    vp_km_s: Floats, vs_km_s: Floats, rho_g_cm3: Floats, aniso_percent: Floats
) -> Floats:
    """Love's A, C, F, L and N in GPa along a new first axis; NaN where no such solid is stable.

    P and S along the symmetry axis are faster by half the percentage, and across it slower by
    half. F makes quasi-P travel at Vp at 45° to the axis.
    """
    along, across = (1 + aniso_percent / 200) ** 2, (1 - aniso_percent / 200) ** 2
    p_modulus, s_modulus = rho_g_cm3 * vp_km_s**2, rho_g_cm3 * vs_km_s**2
    a, c = p_modulus * across, p_modulus * along
    el, n = s_modulus * along, s_modulus * across
    first, second = 2 * p_modulus - a - el, 2 * p_modulus - c - el
    f = np.sqrt(np.abs(first * second)) - el
    stable = (first > 0) & (second > 0) & (np.minimum(a, c) > el) & ((a - n) * c > f**2)
    return np.where(stable, np.array([a, c, f, el, n]), np.nan)


@dataclass(frozen=True)
class OrientedLayers:
    """Layers with hexagonal anisotropy and dipping interfaces.

    Each field after `isotropic` takes one value for each layer, or a single value for all. The
    default is zero.

    Attributes:
        isotropic: The mean velocities and the densities, and the thicknesses as measured vertically
            below the station.
        aniso_percent: The peak-to-peak anisotropy in percent, which is the same for P and S. It is
            positive for a fast symmetry axis and negative for a slow one.
        trend_deg: The azimuth of the symmetry axis, in degrees clockwise from north.
        plunge_deg: The plunge of the axis, in degrees down from the horizontal, towards the trend.
        top_strike_deg: The strike of the layer's top, in degrees clockwise from north. It follows
            the right-hand rule: a top of strike 0 deepens to the east.
        top_dip_deg: The dip of the layer's top, from 0 to under 90 degrees. It must be 0 for the
            first layer, whose top is the surface.

    Raises:
        ValueError: If a field has the wrong length, an angle is out of range, or the anisotropy
            gives no stable solid.
    """

    isotropic: Layers
    aniso_percent: Floats = field(default_factory=lambda: np.zeros(1))
    trend_deg: Floats = field(default_factory=lambda: np.zeros(1))
    plunge_deg: Floats = field(default_factory=lambda: np.zeros(1))
    top_strike_deg: Floats = field(default_factory=lambda: np.zeros(1))
    top_dip_deg: Floats = field(default_factory=lambda: np.zeros(1))

    def __post_init__(self) -> None:
        layers = self.isotropic
        for name in ORIENTED_COLUMNS:
            values = np.asarray(getattr(self, name), float)
            if values.shape not in ((), (1,), layers.vp_km_s.shape):
                raise ValueError(f"{name} needs one value, or one for every layer")
            object.__setattr__(self, name, np.broadcast_to(values, layers.vp_km_s.shape).copy())
        moduli = hexagonal_moduli(
            layers.vp_km_s, layers.vs_km_s, layers.rho_g_cm3, self.aniso_percent
        )
        _check_each_layer(
            (np.isfinite(moduli[0]), "no stable solid has this aniso_percent and Vp/Vs"),
            (np.isfinite(self.trend_deg + self.top_strike_deg), "trend and strike must be finite"),
            (np.abs(self.plunge_deg) <= 90, "plunge_deg must be within 90 (swapped with trend?)"),
            (
                (self.top_dip_deg >= 0) & (self.top_dip_deg < 90),
                "top_dip_deg must be from 0 to under 90 (the strike sets its direction)",
            ),
            (
                self.top_dip_deg[:1] == 0,
                "its top is the surface, which is flat; give the dip to the layer under it",
            ),
        )
        if layers.q_s is not None and not self.is_flat_and_isotropic:
            raise ValueError("attenuation is modelled only in flat isotropic layers; leave Q out")

    @property
    def dips(self) -> bool:
        return bool(self.top_dip_deg.any())

    @property
    def is_flat_and_isotropic(self) -> bool:
        return not (self.dips or self.aniso_percent.any())


@dataclass(frozen=True)
class VelocityProfile:
    """Velocities that are linear between depths; a repeated depth is a discontinuity."""

    depth_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats

    @classmethod
    def of_layers(cls, thickness_km: Floats, vp_km_s: Floats, vs_km_s: Floats) -> "VelocityProfile":
        tops_km = np.concatenate([[0.0], np.cumsum(thickness_km[:-1])])
        return cls(
            np.repeat(tops_km, 2)[1:], np.repeat(vp_km_s, 2)[:-1], np.repeat(vs_km_s, 2)[:-1]
        )

    def at(self, depth_km: Floats) -> tuple[Floats, Floats]:
        """Vp and Vs. The top values continue upwards and the bottom ones downwards."""
        return (
            np.interp(depth_km, self.depth_km, self.vp_km_s),
            np.interp(depth_km, self.depth_km, self.vs_km_s),
        )


def depth_axis_km(elevations_km: Sequence[float], bottom_km: float, step_km: float) -> Floats:
    """Depths below sea level, in whole steps from it, that start under the highest station."""
    top_km = -step_km * np.floor(max(0.0, *elevations_km) / step_km)
    return regular_axis(top_km + 0.0, bottom_km, step_km)  # the sum turns -0 into 0


@cache
def reference_profile(name: ReferenceModel) -> VelocityProfile:
    """The crust and mantle of a standard model, from the table that ObsPy ships."""
    with (files("obspy") / "taup" / "data" / f"{name}.tvel").open() as table:
        depth_km, vp, vs = np.loadtxt(table, skiprows=2, usecols=(0, 1, 2), unpack=True)
    core = int(np.argmax(vs == 0))
    return VelocityProfile(depth_km[:core], vp[:core], vs[:core])
