"""Receiver functions and stacks as SAC, and depth sections as netCDF."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from rfdb.archive import results
from rfdb.export.netcdf import described, line_coordinates, write_netcdf
from rfdb.export.request import ExportRequest

from ._sac import export_sac
from .stored import StoredSection, read_section


def sac(request: ExportRequest) -> list[Path]:
    selection, dialect = request.selection_of_kind, request.dialect or "rf"
    return export_sac(request.connection, request.view, selection, request.path, dialect)


def section(request: ExportRequest) -> list[Path]:
    # This also runs if the kind is known, so that a filter which sections lack is refused.
    kinds = [request.kind] if request.kind else ["ccp", "migrate"]
    kind = results.first_kind(request.connection, request.selection, *kinds)
    export_section(read_section(request.connection, request.selection, kind), request.path)
    return [request.path]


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
