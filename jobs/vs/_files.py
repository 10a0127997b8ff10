"""Writing inversions, sections and 3-D models as model96 and netCDF."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sqlalchemy as sa
import xarray as xr

from rfdb.archive import results
from rfdb.archive.queries import Selection
from rfdb.earth.models import Layers, density_from_vp
from rfdb.export.emc import Variable, emc_dataset
from rfdb.export.netcdf import described, line_coordinates, write_netcdf
from rfdb.formats.model96 import model96_text
from rfdb.forward._media import DENSITY_BOTTOM, DENSITY_TOP, elastic_media, layers_of
from rfdb.forward.gradients import vs_at
from rfdb.output import path_for_station, replacing

from ._rows import InversionRow
from ._sections import StoredVsModel, StoredVsSection
from .stored import StoredInversion, read_inversion

# Computer Programs in Seismology accepts at most 200 layers.
_MOST_LAYERS = 190
_MISFITS = {"invert-joint": "weighted sum of the terms"}


def export_each(
    connection: sa.Connection,
    selection: Selection,
    path: Path,
    write: Callable[[StoredInversion, Path], None],
    suffix: str,
) -> list[Path]:
    stations = results.by_station(results.required_rows(connection, InversionRow, selection))
    paths = [path_for_station(path, name, suffix, len(stations) > 1) for name in stations]
    for (row,), own_path in zip(stations.values(), paths, strict=True):
        write(read_inversion(connection, row.inversion_id), own_path)
    return paths


def write_mean_model(stored: StoredInversion, path: Path) -> None:
    """The posterior's mean Vs and Vp, in layers of whole kilometres."""
    step_km = np.ceil(stored.profile["depth_km"][-1] / _MOST_LAYERS)
    middles_km = np.arange(step_km / 2, stored.profile["depth_km"][-1] + step_km, step_km)
    models = stored.layered(stored.posterior.samples)
    as_vp = models.copy()
    as_vp[..., 1:3] *= models[..., 3:]
    vp, vs = (vs_at(m, middles_km).mean(axis=0, dtype=float) for m in (as_vp, models))
    _write_model(
        stored, Layers(np.full(len(vp), step_km), vp, vs, density_from_vp(vp)), "mean", path
    )


def write_best_model(stored: StoredInversion, path: Path) -> None:
    """Write the best model, with its gradients split into the steps that the inversion used."""
    (medium,) = elastic_media(stored.best_model[None])
    for layer, row in zip(medium, stored.layers, strict=True):
        if row.density_top_g_cm3:
            layer[[DENSITY_TOP, DENSITY_BOTTOM]] = row.density_top_g_cm3, row.density_bottom_g_cm3
    # In model96, a thickness of zero marks the half-space.
    *above, last = medium
    medium = np.array([*(layer for layer in above if layer[0] >= 1e-3), last])
    gauss_a = max((fit.gauss_a for fit in stored.fits), default=1.0)
    _write_model(stored, layers_of(medium, gauss_a), "best", path)


def _write_model(stored: StoredInversion, layers: Layers, which: str, path: Path) -> None:
    details = stored.details
    title = f"{details.station}, {details.experiment}: {which} of inversion {details.inversion_id}"
    text = model96_text(layers, title)
    if details.parameters.get("spherical"):
        text = text.replace("\nFLAT EARTH\n", "\nSPHERICAL EARTH\n")
    with replacing(path) as draft:
        draft.write_text(text, encoding="ascii", errors="replace")


def write_ensemble(stored: StoredInversion, path: Path) -> None:
    details, posterior, runs = stored.details, stored.posterior, stored.runs
    variables = {
        "models": (
            ("model", "parameter"),
            stored.models.astype(np.float32),
            {"long_name": "every model of the search"},
        ),
        "misfit": (
            "model",
            np.where(np.isinf(stored.misfits), np.nan, stored.misfits),
            described(_MISFITS.get(details.kind, "residual over signal"), "1"),
        ),
        "seed": (
            "model",
            np.concatenate([np.full(len(r.ensemble.misfits), s) for s, r in runs.items()]),
        ),
        "iteration": ("model", np.concatenate([run.ensemble.iterations for run in runs.values()])),
        "posterior": (
            ("sample", "parameter"),
            posterior.samples.astype(np.float32),
            {"long_name": "samples of equal weight"},
        ),
        "posterior_mean": ("parameter", posterior.mean),
        "posterior_covariance": (("parameter", "other_parameter"), posterior.covariance),
        "lower_bound": ("parameter", posterior.space.lower),
        "upper_bound": ("parameter", posterior.space.upper),
    }
    for name, values in stored.profile.items():
        if name != "depth_km":
            variables[name] = (
                "depth",
                values,
                {"units": "km s-1" if name.endswith("_km_s") else "1"},
            )
    depth = described("depth below the station", "km") | {"positive": "down"}
    dataset = xr.Dataset(
        variables,
        coords={
            "parameter": details.parameter_names,
            "depth": ("depth", stored.profile["depth_km"], depth),
        },
        attrs={
            "title": f"Vs inversion of {details.station}, {details.experiment} ({details.label})",
            "source": f"rfdb, job {details.job_id}",
            "parameters": json.dumps(details.parameters),
            "moho_km": details.moho_km,
            "warning": details.warning or "",
            "note": details.note or "",
        },
    )
    write_netcdf(dataset, path)


def write_vs_section(stored: StoredVsSection, path: Path) -> None:
    section, grid = stored.section, ("depth", "distance")
    near = np.flatnonzero(np.isfinite(section.station_distance_km))
    rows = [stored.inversions[i] for i in near]
    variables = {
        "vs": (
            grid,
            section.vs_km_s.T.astype(np.float32),
            described("posterior mean Vs", "km s-1"),
        ),
        "vs_std": (
            grid,
            section.vs_std_km_s.T.astype(np.float32),
            described("posterior standard deviation of Vs", "km s-1"),
        ),
        "station_distance": (
            "station",
            section.station_distance_km[near],
            described("distance along line", "km"),
        ),
    }
    for name, meaning in (
        ("moho", "median"),
        ("moho_low", "5 % point"),
        ("moho_high", "95 % point"),
    ):
        depths_km = np.array(
            [getattr(row, f"{name}_km") - (row.elevation_m or 0) / 1000 for row in rows]
        )
        variables[name] = (
            "station",
            depths_km,
            described(f"{meaning} of the Moho's depth below sea level", "km"),
        )
    dataset = xr.Dataset(
        variables,
        coords=line_coordinates(section.line, section.distance_km, section.depth_km)
        | {"station": [row.station for row in rows]},
        attrs={
            "title": f"Vs section of {rows[0].experiment} ({rows[0].label})",
            "source": f"rfdb, jobs {', '.join(str(row.job_id) for row in rows)}",
            "smoothing_km": section.smoothing_km,
        },
    )
    write_netcdf(dataset, path)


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
