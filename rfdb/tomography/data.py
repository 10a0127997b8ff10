"""Travel-time data, and the settings of an inversion."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.earth.models import ReferenceModel
from rfdb.earth.sphere import KM_PER_DEGREE, arc_and_azimuth, geocentric
from rfdb.numerics import Floats, Ints, Rows
from rfdb.parameters import Interval, Parameters, Positive, Seed

RESIDUAL, PICK, SHOT = range(3)

DepthPoints = Annotated[
    tuple[tuple[float, float, float], ...], Field(min_length=3, max_length=200_000)
]


@dataclass(frozen=True)
class TravelTimes(Rows):
    """One entry for each ray."""

    kinds: Ints
    """RESIDUAL: teleseismic, relative to a 1-D Earth with the station at sea level. PICK: after an
    earthquake's origin time, which may be wrong. SHOT: from a known place and time."""
    phases: np.ndarray
    gathers: Ints
    """Shared by a local earthquake's picks, or by residuals that have one unknown mean."""
    stations: Ints
    sources: Floats
    receivers: Floats
    """Rows of latitude, longitude, and depth below sea level in km."""
    times_s: Floats
    stds_s: Floats
    """NaN where unknown."""
    bands_hz: Floats
    """Rows of two corners; NaN where unknown."""

    @property
    def bearings_deg(self) -> tuple[Floats, Floats]:
        """Distance and back-azimuth."""
        (lat1, lon1, _), (lat2, lon2, _) = self.receivers.T, self.sources.T
        return arc_and_azimuth(geocentric(lat1), lon1, geocentric(lat2), lon2)

    @property
    def distances_km(self) -> Floats:
        return self.bearings_deg[0] * KM_PER_DEGREE


class InterfaceSettings(Parameters):
    code: str = Field(pattern="^[a-z1-9]$")
    """m replaces the model's Moho and c its Conrad; any other letter adds an interface."""
    depth_km: Annotated[float, Field(gt=-9, lt=2800)] | DepthPoints
    """Below sea level: one value, or rows of latitude, longitude and depth."""
    contrast_percent: float = Field(0.0, gt=-50, lt=50)
    """Of the layer under it."""


class TomographySettings(Parameters):
    method: Literal["ray", "fmm", "finite-frequency"] = "ray"
    """Bent rays, fast marching, or finite-frequency kernels around the starting model's rays."""
    region: tuple[float, float, float, float] | None = None
    """South, north, west and east of the fine nodes. Coarser ones hold the rest of the rays."""
    spacing_km: Annotated[float, Field(ge=0.01)] | None = None
    """Of the fine nodes. Default: from the stations' spacing and the rays' lengths."""
    depth_step_km: Annotated[float, Field(ge=0.01)] | None = None
    """Default: about the same, growing with depth under a local array."""
    max_depth_km: Annotated[float, Field(gt=0, le=2500)] | None = None
    """Default: 0.8 of a teleseismic array's width, or under local rays and a given Moho."""
    interfaces: tuple[InterfaceSettings, ...] = Field((), max_length=8)
    """Tables of code, depth_km and contrast_percent. depth_km may name a CSV file of points."""
    damping: float = Field(1.0, ge=0, le=1e4)
    """Weight of each node's anomaly, counted in units of 6 % in the crust and 2 % under it."""
    smoothing: float = Field(1.0, ge=0, le=1e4)
    """Weight of the second differences between nodes, in the same units."""
    station_term_s: float = Field(0.05, ge=0, le=10)
    """Expected size of each station's own delay; 0 for none."""
    min_error_s: Positive = 0.03
    """Added in quadrature to each time's error, for what the model cannot hold."""
    default_error_s: Positive = 0.05
    """Of a P time that gives none. That of S is twice this."""
    n_iterations: int = Field(4, ge=1, le=50)
    """The most times that rays are traced again."""
    relocate: bool = True
    """Move local earthquakes with six picks or more. Origin times are always free."""
    location_error_km: Positive = Field(3.0, le=100)
    """How far their catalogue's places are expected to be off."""
    max_distance_km: Positive = 500.0
    """Longer local paths are left out."""
    band_hz: Interval = (0.5, 2.0)
    """Finite-frequency: of P times that give none. That of S is half as high."""
    refinement: int = Field(2, ge=1, le=8)
    """Fast marching: its cells across each of the model's."""
    travel_time_model: ReferenceModel = "ak135"
    """Brings teleseismic waves to the bottom of the grid."""
    holdout_percent: float = Field(0.0, ge=0, le=50)
    """Sources that are left out, to see how well the model predicts them."""
    seed: Seed = 0
    """Chooses them."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.region:
            south, north, west, east = self.region
            if not (-85 < south < north < 85 and west != east and max(abs(west), abs(east)) <= 360):
                raise ValueError("region is south, north, west, east, within 85° of the equator")
        if not 0.001 <= self.band_hz[0] < self.band_hz[1] / 1.2 <= 100:
            raise ValueError("band_hz must lie within 0.001-100, and end 20 % above its start")
        if len({interface.code for interface in self.interfaces}) < len(self.interfaces):
            raise ValueError("each interface needs a code of its own")
        if not self.damping + self.smoothing:
            raise ValueError("damping and smoothing cannot both be 0")
        return self
