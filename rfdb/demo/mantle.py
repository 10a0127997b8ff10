"""Synthetic teleseismic residuals over a dipping slab, as a table."""

from pathlib import Path

import numpy as np

from rfdb.archive import Archive
from rfdb.demo._results import grid
from rfdb.earth.models import reference_profile
from rfdb.earth.sphere import (
    KM_PER_DEGREE,
    coordinates,
    destination_vector,
)
from rfdb.numerics import Floats
from rfdb.tomography.data import RESIDUAL, TomographySettings, TravelTimes
from rfdb.tomography.forward import Forward

EXPERIMENT = "synthetic-mantle"
COLUMNS = ("place", "true dVp", "found dVp")
CENTRE = (37.0, -4.0)
_NOISE_S = 0.04


def east_and_north_km(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    squeeze = np.cos(np.radians(CENTRE[0]))
    return (longitude - CENTRE[1]) * squeeze * KM_PER_DEGREE, (latitude - CENTRE[0]) * KM_PER_DEGREE


def slab(latitude: Floats, longitude: Floats, depth_km: Floats) -> Floats:
    """3 % fast, 60 km thick and 250 km wide, and dipping 60° to the east under the crust."""
    east_km, north_km = east_and_north_km(latitude, longitude)
    across_km = east_km * np.sin(np.pi / 3) - (depth_km - 150) * np.cos(np.pi / 3)
    inside = (across_km / 35) ** 4 + (north_km / 130) ** 6 + ((depth_km - 160) / 120) ** 8
    return np.asarray(0.03 * np.exp(-inside))


def teleseismic_array(n_side: int, n_events: int, seed: int) -> TravelTimes:
    """A square of stations 400 km wide, and P waves from all around. The times are zero."""
    rng = np.random.default_rng(seed)
    offsets = np.mgrid[-1 : 1 : n_side * 1j, -1 : 1 : n_side * 1j].reshape(2, -1).T
    places = CENTRE + (offsets + rng.uniform(-0.5, 0.5, offsets.shape) / n_side) * (1.8, 2.25)
    arc_rad = np.radians(rng.uniform(35, 88, n_events))
    epicentres = coordinates(destination_vector(*CENTRE, rng.uniform(0, 360, n_events), arc_rad))
    gathers, stations = np.indices((n_events, len(places))).reshape(2, -1)
    return TravelTimes(
        np.full(len(gathers), RESIDUAL),
        np.full(len(gathers), "P"),
        gathers,
        stations,
        np.round(np.column_stack([*epicentres, np.full(n_events, 30.0)])[gathers], 3),
        np.round(np.column_stack([places, np.zeros(len(places))])[stations], 3),
        np.zeros(len(gathers)),
        np.full(len(gathers), _NOISE_S),
        np.full((len(gathers), 2), np.nan),
    )


def write_residuals(folder: Path, seed: int = 4) -> None:
    """Traced on a grid twice as fine as the one that they are inverted on."""
    data = teleseismic_array(9, 36, seed)
    forward = Forward(data, reference_profile("ak135"), TomographySettings(spacing_km=20))
    model = forward.start.with_anomaly(slab(*forward.start.grid.nodes))
    delays_s = forward.trace(model, data.sources).times_s - forward.observed_s
    delays_s += np.random.default_rng(seed).normal(0, _NOISE_S, len(data))
    delays_s -= (np.bincount(data.gathers, delays_s) / np.bincount(data.gathers))[data.gathers]
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(
        folder / "synthetic-residuals.csv",
        np.column_stack([data.sources, data.receivers, delays_s, data.stds_s]),
        "%.3f",
        ",",
        header="ev_lat,ev_lon,ev_depth_km,st_lat,st_lon,st_depth_km,residual_s,sigma_s",
        comments="",
    )


def compare(archive: Archive) -> list[tuple[str, ...]]:
    """Rows of text under `COLUMNS`, in the slab and to either side of it."""
    anomaly = grid(archive, "tomography", EXPERIMENT)["dvp"]
    rows: list[tuple[str, ...]] = []
    for name, east_deg in (("west of the slab", -1.3), ("in the slab", 0.0), ("east of it", 1.3)):
        place = np.array([CENTRE[0], CENTRE[1] + east_deg, 150.0])
        found = float(anomaly.interp(latitude=place[0], longitude=place[1], depth=place[2]))
        rows.append((name, f"{100 * slab(*place):+.1f} %", f"{found:+.1f} %"))
    return rows
