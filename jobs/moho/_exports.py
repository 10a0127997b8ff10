"""The maps of Moho depth and sediment as netCDF."""

from pathlib import Path

import numpy as np
import xarray as xr

from rfdb.archive import results
from rfdb.export.netcdf import _map_coordinates, described, write_netcdf
from rfdb.export.request import ExportRequest

from ._maps import maps_of
from ._rows import MohoRow


def maps(request: ExportRequest) -> list[Path]:
    selection = request.selection
    rows = results.required_rows(request.connection, MohoRow, selection)
    found = maps_of(rows, request.where.smoothing_km)
    grids = {
        "moho_depth": (found.moho_km, "depth of the Moho below the surface"),
        "moho_depth_std": (found.moho_std_km, "standard error of moho_depth"),
        "sediment_thickness": (found.sediment_km, "thickness of sediment and ice"),
        "sediment_thickness_std": (found.sediment_std_km, "standard error of sediment_thickness"),
    }
    dataset = xr.Dataset(
        {
            name: (("latitude", "longitude"), values.astype(np.float32), described(meaning, "km"))
            for name, (values, meaning) in grids.items()
        },
        coords=_map_coordinates(found.latitude, found.longitude),
        attrs={
            "title": f"Moho and sediment of {selection.experiment} ({selection.label})",
            "source": f"rfdb, kind moho at {len(found.stations)} stations",
            "reach_km": found.reach_km,
        },
    )
    write_netcdf(dataset, request.path)
    return [request.path]
