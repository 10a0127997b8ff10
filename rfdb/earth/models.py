"""One-dimensional Earth models: stacks of uniform layers, and velocity against depth."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np

from rfdb.numerics import Floats, compiled

ReferenceModel = Literal["ak135", "iasp91"]


@compiled
def density_from_vp(vp_km_s: Floats) -> Floats:
    """Density in g/cm³ where none is given: 0.32 Vp + 0.77."""
    return 0.32 * vp_km_s + 0.77


@dataclass(frozen=True)
class Layers:
    """Flat isotropic layers, top down. The last is the half-space, whatever its thickness."""

    thickness_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    rho_g_cm3: Floats

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, np.ascontiguousarray(values, float))
        shape = self.thickness_km.shape
        if len(shape) != 1 or not shape[0] or any(v.shape != shape for v in vars(self).values()):
            raise ValueError("thickness, Vp, Vs and density each need one value for every layer")
        for valid, rule in (
            (self.thickness_km >= 0, "thickness must not be negative"),
            (self.thickness_km < 3000, "thickness must be under 3000 km (is it in metres?)"),
            (self.vs_km_s > 0, "Vs must be positive (fluid layers are not supported)"),
            (self.vp_km_s < 20, "Vp must be under 20 km/s (is it in m/s?)"),
            (3 * self.vp_km_s**2 > 4 * self.vs_km_s**2, "Vp must exceed 1.155 Vs (swapped?)"),
            (self.rho_g_cm3 > 0, "density must be positive"),
            (self.rho_g_cm3 < 20, "density must be under 20 g/cm³ (is it in kg/m³?)"),
        ):
            if not valid.all():
                raise ValueError(f"layer {np.argmin(valid) + 1}: {rule}")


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


@cache
def reference_profile(name: ReferenceModel) -> VelocityProfile:
    """The crust and mantle of a standard model, from the table that ObsPy ships."""
    with (files("obspy") / "taup" / "data" / f"{name}.tvel").open() as table:
        depth_km, vp, vs = np.loadtxt(table, skiprows=2, usecols=(0, 1, 2), unpack=True)
    core = int(np.argmax(vs == 0))
    return VelocityProfile(depth_km[:core], vp[:core], vs[:core])
