"""Layered models as CSV: one row a layer, top down, ending with the half-space."""

from pathlib import Path

import numpy as np

from rfdb.earth.models import Layers, density_from_vp
from rfdb.errors import UsageError
from rfdb.formats.text import read_table

_REQUIRED = ("thickness_km", "vp_km_s", "vs_km_s")
_KNOWN = {*_REQUIRED, "rho_g_cm3", "aniso_percent", "top_dip_deg"}


def read_layers(path: Path) -> Layers:
    rows = read_table(path, _REQUIRED)
    if not rows:
        raise UsageError(f"{path} has a header and no layers; add a row for each.")
    if len(cases := {row.cells.get("case", "").lower() for row in rows} - {""}) > 1:
        raise UsageError(f"{path} holds several models ({', '.join(sorted(cases))}); keep one.")
    for name in rows[0].cells.keys() - _KNOWN:
        if name.startswith(("rho", "dens")):
            raise UsageError(f"{path}: name the column '{name}' rho_g_cm3, in g/cm³.")
    numbers = [row.number("layer") for row in rows]
    if (given := [n for n in numbers if n is not None]) != sorted(set(given)):
        raise UsageError(f"{path}: the layer numbers do not rise; list each once, from the top.")
    for row in rows:
        if row.number("aniso_percent") or row.number("top_dip_deg"):
            raise UsageError(
                f"{row.place}: only flat isotropic layers are modelled; "
                "set aniso_percent and top_dip_deg to 0."
            )
    if rows[-1].number("thickness_km"):
        raise UsageError(
            f"{rows[-1].place}: the last row must be the half-space, with thickness_km 0; add it."
        )
    vp_km_s = np.array([row.required("vp_km_s") for row in rows])
    rho = np.array([row.number("rho_g_cm3") for row in rows], float)
    try:
        return Layers(
            np.array([row.required("thickness_km") for row in rows[:-1]] + [0.0]),
            vp_km_s,
            np.array([row.required("vs_km_s") for row in rows]),
            np.where(np.isnan(rho), density_from_vp(vp_km_s), rho),
        )
    except ValueError as error:
        raise UsageError(f"{path}, {error}.") from error
