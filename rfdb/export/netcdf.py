"""Sections as CF netCDF."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from rfdb.archive.results import StoredSection
from rfdb.output import replacing


def export_section(stored: StoredSection, path: Path) -> None:
    section, details = stored.section, stored.details
    latitude, longitude = section.line.points_at(section.distance_km)
    grid = ("depth", "distance")

    def described(long_name: str, units: str) -> dict[str, str]:
        return {"long_name": long_name, "units": units}

    dataset = xr.Dataset(
        {
            "amplitude": (
                grid,
                section.amplitude.T.astype(np.float32),
                described("mean radial receiver function amplitude", "1"),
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
                described("depth below sea level of the highest peak in moho_range_km", "km"),
            ),
            "moho_depth_std": (
                "distance",
                section.moho_std_km,
                described("bootstrap standard error of moho_depth", "km"),
            ),
        },
        coords={
            "distance": ("distance", section.distance_km, described("distance along line", "km")),
            "depth": (
                "depth",
                section.depth_km,
                described("depth below sea level", "km") | {"positive": "down"},
            ),
            "latitude": ("distance", latitude, described("latitude", "degrees_north")),
            "longitude": ("distance", longitude, described("longitude", "degrees_east")),
        },
        attrs={
            "Conventions": "CF-1.8",
            "title": f"CCP section of {details.experiment} ({details.label})",
            "source": f"rfdb {details.code_version}, job {details.job_id}",
            "parameters": json.dumps(details.parameters),
            "bin_length_km": section.bin_length_km,
            "gauss_a": np.nan if details.gauss_a is None else details.gauss_a,
        },
    )
    encoding: dict[str, dict[str, object]] = {str(name): {"zlib": True} for name in dataset}
    encoding |= {str(name): {"_FillValue": None} for name in dataset.coords}
    with replacing(path) as draft:
        dataset.to_netcdf(draft, format="NETCDF4_CLASSIC", engine="netcdf4", encoding=encoding)
