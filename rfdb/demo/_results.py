"""Reading the demo's results through views and exports, as a user would."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from rfdb.archive import Archive
from rfdb.archive.queries import Selection
from rfdb.archive.rows import Row
from rfdb.earth.sphere import Line, unit_vector
from rfdb.export import export
from rfdb.numerics import Floats


@dataclass(frozen=True, slots=True)
class Crust(Row):
    relation = "crust"

    station: str
    moho_km: float
    moho_std_km: float | None
    vp_vs: float
    vp_vs_std: float | None
    lab_km: float | None


@dataclass(frozen=True, slots=True)
class Moho(Row):
    relation = "moho"

    station: str
    moho_km: float | None
    moho_low_km: float | None
    moho_high_km: float | None
    vp_vs: float | None
    sediment_km: float | None
    grade: str


@dataclass(frozen=True, slots=True)
class Inversion(Row):
    relation = "inversions"

    station: str
    moho_km: float
    moho_std_km: float


@dataclass(frozen=True, slots=True)
class Layer(Row):
    relation = "layers"

    aniso_percent: float
    trend_deg: float | None
    plunge_deg: float | None
    significant: bool | None
    resolved: bool | None


@contextmanager
def exported(
    archive: Archive,
    what: str,
    experiment: str,
    name: str,
    point: tuple[float, float] | None = None,
) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield export(archive, what, Selection(experiment), Path(folder, name), point=point)[0]


def grid(archive: Archive, what: str, experiment: str) -> xr.Dataset:
    with exported(archive, what, experiment, "grid.nc") as path:
        return xr.load_dataset(path)


def pick_under(section: xr.Dataset, pick: str, latitude: Floats, longitude: Floats) -> Floats:
    """The depth of a section's pick at the points of its line that are nearest to some places."""
    first, last = ((float(section.latitude[i]), float(section.longitude[i])) for i in (0, -1))
    along_km, _ = Line(first, last).project(unit_vector(latitude, longitude))
    distance_km = section.distance.to_numpy()
    return np.asarray(np.interp(distance_km[0] + along_km, distance_km, section[f"{pick}_depth"]))
