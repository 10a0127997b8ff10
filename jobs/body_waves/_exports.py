"""Tomographic models as netCDF."""

from pathlib import Path

import xarray as xr

from rfdb.export.emc import Variable, emc_dataset
from rfdb.export.netcdf import write_netcdf
from rfdb.export.request import ExportRequest

from .stored import StoredTomography, read_tomography

_TOMOGRAPHY = {
    "vp": ("P-wave velocity", "km.s-1", "data-derived"),
    "vs": ("S-wave velocity", "km.s-1", "data-derived"),
    "dvp": ("P-wave velocity over the 1-D model", "percent", "data-derived"),
    "dvs": ("S-wave velocity over the 1-D model", "percent", "data-derived"),
    "vpvs": ("ratio of P to S velocity", "1", "vp / vs"),
    "poisson": ("Poisson's ratio", "1", "(vpvs^2 - 2) / (2 (vpvs^2 - 1))"),
}


def model(request: ExportRequest) -> list[Path]:
    write_tomography(read_tomography(request.connection, request.selection), request.path)
    return [request.path]


def tomography_dataset(stored: StoredTomography) -> xr.Dataset:
    """Return the model with its ray counts, which show the unsampled nodes. None is masked."""
    variables = {
        name: Variable(field.values, *_TOMOGRAPHY[name]) for name, field in stored.fields.items()
    }
    for wave in "ps":
        if field := stored.fields.get(f"v{wave}"):
            variables[f"n_rays_{wave}"] = Variable(
                field.n_rays, f"{wave.upper()} rays at the node", "1"
            )
    for code, depth_km in zip(stored.details.interface_codes, stored.interfaces_km, strict=True):
        long_name = f"depth below sea level of interface {code}"
        variables[f"interface_{code}"] = Variable(
            depth_km, long_name, "km", "given, and not inverted"
        )
    return emc_dataset(stored.grid, variables, "Body-wave tomography", stored.details)


def write_tomography(stored: StoredTomography, path: Path) -> None:
    write_netcdf(tomography_dataset(stored), path)
