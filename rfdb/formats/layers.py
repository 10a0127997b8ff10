"""Layered models as CSV: one row a layer, top down, ending with the half-space."""

from pathlib import Path

import numpy as np

from rfdb.earth.models import ORIENTED_COLUMNS, Layers, OrientedLayers, density_from_vp
from rfdb.errors import UsageError
from rfdb.formats.text import Row, read_table
from rfdb.numerics import Floats

_REQUIRED = ("thickness_km", "vp_km_s", "vs_km_s")
# How other names for the optional columns start.
_MEANT = {
    "rho_g_cm3": ("rho", "dens"),
    "aniso_percent": ("ani",),
    "trend_deg": ("trend",),
    "plunge_deg": ("plunge",),
    "top_strike_deg": ("strike", "top_strike"),
    "top_dip_deg": ("dip", "top_dip"),
}
_MANTLE_BASE_KM = 2900


def read_layers(path: Path) -> Layers:
    """A model for the calculations that know only flat isotropic layers."""
    rows = _read_rows(path)
    for row in rows:
        if row.number("aniso_percent") or row.number("top_dip_deg"):
            raise UsageError(
                f"{row.place}: only flat isotropic layers are modelled here; "
                "set aniso_percent and top_dip_deg to 0."
            )
    return _model_of(path, rows).isotropic


def read_oriented_layers(path: Path) -> OrientedLayers:
    rows = _read_rows(path)
    for row in rows:
        for amount, angles in (
            ("aniso_percent", ("trend_deg", "plunge_deg")),
            ("top_dip_deg", ("top_strike_deg",)),
        ):
            if row.number(amount) and (lacking := [a for a in angles if row.number(a) is None]):
                raise UsageError(f"{row.place}: {amount} needs {' and '.join(lacking)}; add it.")
            if row.number(amount) is None and (idle := [a for a in angles if row.number(a)]):
                raise UsageError(f"{row.place}: {idle[0]} needs {amount}; add it, or 0 for none.")
    return _model_of(path, rows)


def _unread_quality_columns(path: Path) -> list[str]:
    """Those that seem to hold Q under another name than q_p and q_s."""
    names = _read_rows(path)[0].names
    return sorted(name for name in names - {"q_p", "q_s"} if name.startswith("q"))


def _read_rows(path: Path) -> list[Row]:
    rows = read_table(path, _REQUIRED)
    if not rows:
        raise UsageError(f"{path} has a header and no layers; add a row for each.")
    if len(cases := {row.cells.get("case", "").lower() for row in rows} - {""}) > 1:
        raise UsageError(f"{path} holds several models ({', '.join(sorted(cases))}); keep one.")
    for name, starts in _MEANT.items():
        rows[0].check_named(starts, name)
    numbers = [row.number("layer") for row in rows]
    if (given := [n for n in numbers if n is not None]) != sorted(set(given)):
        raise UsageError(f"{path}: the layer numbers do not rise; list each once, from the top.")
    return rows


def _quality_factors(rows: list[Row]) -> tuple[Floats, Floats] | tuple[None, None]:
    """A layer with neither is elastic. One alone gives the other, with no loss in compression."""
    q_p, q_s = np.array([[row.number(name) for row in rows] for name in ("q_p", "q_s")], float)
    if np.isnan([q_p, q_s]).all():
        return None, None
    vp_km_s, vs_km_s = np.array([[row.required(name) for row in rows] for name in _REQUIRED[1:]])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 0.75 * (vp_km_s / vs_km_s) ** 2
        both = np.where(np.isnan([q_p, q_s]), [q_s * ratio, q_p / ratio], [q_p, q_s])
    q_p, q_s = np.where(np.isnan(both), np.inf, both)
    return q_p, q_s


def _model_of(path: Path, rows: list[Row]) -> OrientedLayers:
    if rows[-1].number("thickness_km"):
        raise UsageError(
            f"{rows[-1].place}: the last row must be the half-space, with thickness_km 0; add it."
        )
    thickness_km = np.array([row.required("thickness_km") for row in rows[:-1]] + [0.0])
    if thickness_km.sum() > _MANTLE_BASE_KM:
        raise UsageError(
            f"{path}: the layers reach {thickness_km.sum():g} km. Is thickness_km in metres?"
        )
    vp_km_s = np.array([row.required("vp_km_s") for row in rows])
    rho = np.array([row.number("rho_g_cm3") for row in rows], float)
    try:
        layers = Layers(
            thickness_km,
            vp_km_s,
            np.array([row.required("vs_km_s") for row in rows]),
            np.where(np.isnan(rho), density_from_vp(vp_km_s), rho),
            *_quality_factors(rows),
        )
        columns = np.array([[row.number(name) or 0 for row in rows] for name in ORIENTED_COLUMNS])
        return OrientedLayers(layers, *columns)
    except ValueError as error:
        raise UsageError(f"{path}, {error}.") from error
