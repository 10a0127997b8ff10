"""The curves of all stations as one netCDF file. CSV and JSON need no code."""

from pathlib import Path

import numpy as np
import xarray as xr

from rfdb import ExportRequest, required_rows, write_netcdf

from .stored import ApparentVsRow


def curves(request: ExportRequest) -> list[Path]:
    rows = required_rows(request.connection, ApparentVsRow, request.selection)
    names = {row.station_id: f"{row.network}.{row.station}" for row in rows}
    station_ids, half_widths_s = list(names), sorted({row.half_width_s for row in rows})
    vs_km_s = np.full((len(names), len(half_widths_s)), np.nan)
    for row in rows:
        place = station_ids.index(row.station_id), half_widths_s.index(row.half_width_s)
        vs_km_s[place] = row.vs_km_s
    dataset = xr.Dataset(
        {
            "vs": (
                ("station", "half_width"),
                vs_km_s,
                {"long_name": "apparent Vs", "units": "km s-1"},
            )
        },
        {
            "station": list(names.values()),
            "half_width": ("half_width", half_widths_s, {"units": "s"}),
        },
        {
            "stations_with_warnings": " ".join(
                sorted({names[r.station_id] for r in rows if r.warning})
            )
        },
    )
    write_netcdf(dataset, request.path)
    return [request.path]
