"""3-D models as netCDF in the conventions of EarthScope's Earth Model Collaboration."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rfdb.archive.tomography import StoredTomography
from rfdb.archive.vs_sections import StoredVsModel
from rfdb.export.netcdf import described, write_netcdf
from rfdb.inversion.section import VsModel
from rfdb.output import file_name
from rfdb.tomography.medium import Grid

_TOMOGRAPHY = {
    "vp": ("P-wave velocity", "km.s-1", "data-derived"),
    "vs": ("S-wave velocity", "km.s-1", "data-derived"),
    "dvp": ("P-wave velocity over the 1-D model", "percent", "data-derived"),
    "dvs": ("S-wave velocity over the 1-D model", "percent", "data-derived"),
    "vpvs": ("ratio of P to S velocity", "1", "vp / vs"),
    "poisson": ("Poisson's ratio", "1", "(vpvs^2 - 2) / (2 (vpvs^2 - 1))"),
}
# What only the authors can say, and EMC asks of a model that is sent in.
_FOR_AUTHORS = "author_name author_email author_institution author_url reference reference_pid"


class Variable(NamedTuple):
    values: np.ndarray
    """As (depth, latitude, longitude), or without the first."""
    long_name: str
    units: str
    source: str = "data-derived"


def emc_dataset(
    grid: Grid | VsModel, variables: Mapping[str, Variable], subject: str, job: Any
) -> xr.Dataset:
    """`job` has experiment, label, job_id, parameters, code_version and finished_at."""
    axes = {
        "depth": (grid.depth_km, "depth below sea level", "km"),
        "latitude": (grid.latitude, "Latitude; positive north", "degrees_north"),
        "longitude": (grid.longitude, "Longitude; positive east", "degrees_east"),
    }
    name = file_name(f"{job.experiment}-{job.label}")
    attributes = dict.fromkeys(_FOR_AUTHORS.split(), "") | {
        "title": f"{subject} of {job.experiment} ({job.label})",
        "id": name,
        "model": name,
        "model_type": "3D Tomography Earth Model",
        "model_subtype": subject,
        "summary": f"{subject}. Trilinear between nodes, which may be unevenly spaced.",
        "keywords": "seismic, velocity, " + ", ".join(variables),
        "version": job.code_version,
        "data_revision": "r0.0",
        "year": job.finished_at.year,
        "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
        "history": f"{job.finished_at:%Y-%m-%d} rfdb {job.code_version}, job {job.job_id}",
        "parameters": json.dumps(job.parameters),
        "data_layout": "vertex",
        "grid_ref": "latitude_longitude",
        "geospatial_vertical_positive": "down",
    }
    for short, (values, _, units) in zip(("vertical", "lat", "lon"), axes.values(), strict=True):
        extent = {"min": values[0], "max": values[-1], "units": units}
        if short != "vertical":
            extent["resolution"] = round(float(np.diff(values).min()), 6)
        attributes |= {f"geospatial_{short}_{key}": value for key, value in extent.items()}
    dataset = xr.Dataset(
        {
            key: (
                tuple(axes)[-v.values.ndim :],
                v.values.astype(np.float32),
                described(v.long_name, v.units)
                | {"display_name": f"{v.long_name} ({v.units})", "source": v.source},
            )
            for key, v in variables.items()
        },
        {
            key: (key, values, described(long_name, units) | {"standard_name": key})
            for key, (values, long_name, units) in axes.items()
        },
        attributes,
    )
    dataset["depth"].attrs["positive"] = "down"
    return dataset


def tomography_dataset(stored: StoredTomography) -> xr.Dataset:
    """Nodes that no ray comes near are left as they are, so read the counts beside them."""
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


def write_vs_model(stored: StoredVsModel, path: Path) -> None:
    model = stored.model
    variables = {
        "vs": Variable(model.vs_km_s, "S-wave velocity", "km.s-1"),
        "vs_std": Variable(model.vs_std_km_s, "stations' standard deviation of Vs", "km.s-1"),
        "nearest_station": Variable(model.nearest_station_km, "distance to a station", "km"),
    }
    dataset = emc_dataset(model, variables, "Vs from station inversions", stored.last_job)
    dataset.attrs |= {
        "smoothing_km": model.smoothing_km,
        "stations": " ".join(row.station for row in stored.inversions),
        "stations_with_warnings": " ".join(r.station for r in stored.inversions if r.warning),
    }
    write_netcdf(dataset, path)
