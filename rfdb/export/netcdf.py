"""CF netCDF, and depth sections in it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rfdb.archive.results import StoredSection
from rfdb.earth.sphere import Line
from rfdb.numerics import Floats
from rfdb.output import replacing


def described(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}


def line_coordinates(line: Line, distance_km: Floats, depth_km: Floats) -> dict[str, Any]:
    latitude, longitude = line.points_at(distance_km)
    return {
        "distance": ("distance", distance_km, described("distance along line", "km")),
        "depth": (
            "depth",
            depth_km,
            described("depth below sea level", "km") | {"positive": "down"},
        ),
        "latitude": ("distance", latitude, described("latitude", "degrees_north")),
        "longitude": ("distance", longitude, described("longitude", "degrees_east")),
    }


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict[str, dict[str, object]] = {str(name): {"zlib": True} for name in dataset}
    encoding |= {str(name): {"_FillValue": None} for name in dataset.coords}
    with replacing(path) as draft:
        dataset.assign_attrs(Conventions="CF-1.8").to_netcdf(
            draft, format="NETCDF4_CLASSIC", engine="netcdf4", encoding=encoding
        )


def export_section(stored: StoredSection, path: Path) -> None:
    section, details, grid = stored.section, stored.details, ("depth", "distance")
    component = "radial" if details.phase == "P" else "S"
    picks = {}
    for name in ("mld", "lab") if section.mantle_picks else ():
        for end, meaning in (("", "depth below sea level"), ("_std", "bootstrap standard error")):
            picks[f"{name}_depth{end}"] = (
                "distance",
                section.mantle_picks[f"{name}{end}_km"],
                described(f"{meaning} of the {name.upper()}", "km"),
            )
    dataset = xr.Dataset(
        {
            "amplitude": (
                grid,
                section.amplitude.T.astype(np.float32),
                described(f"mean {component} receiver function amplitude", "1"),
            ),
            "amplitude_std": (
                grid,
                section.amplitude_std.T.astype(np.float32),
                described("bootstrap standard error of the amplitude", "1"),
            ),
            "n_hits": (grid, section.n_hits.T.astype(np.int32), described("traces stacked", "1")),
            "moho_depth": (
                "distance",
                section.moho_km,
                described("depth below sea level of the highest peak in the range searched", "km"),
            ),
            "moho_depth_std": (
                "distance",
                section.moho_std_km,
                described("bootstrap standard error of moho_depth", "km"),
            ),
            **picks,
        },
        coords=line_coordinates(section.line, section.distance_km, section.depth_km),
        attrs={
            "title": f"{stored.name} of {details.experiment} ({details.label})",
            "source": f"rfdb {details.code_version}, job {details.job_id}",
            "parameters": json.dumps(details.parameters),
            "phase": details.phase,
            "bin_length_km": section.bin_length_km,
            "gauss_a": np.nan if details.gauss_a is None else details.gauss_a,
        },
    )
    write_netcdf(dataset, path)
