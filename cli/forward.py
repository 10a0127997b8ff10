"""rfdb forward"""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rfdb.errors import UsageError

from .common import say

app = typer.Typer(help="Compute synthetics of a layered model.", no_args_is_help=True)


class Incident(StrEnum):
    P = "P"
    SV = "SV"


@app.command()
def rf(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL.csv",
            help="Columns thickness_km, vp_km_s, vs_km_s and, if known, rho_g_cm3. "
            "The last row is the half-space, with thickness 0.",
        ),
    ],
    slowness: Annotated[float, typer.Option(metavar="S_KM", help="Horizontal slowness in s/km.")],
    baz: Annotated[float, typer.Option(metavar="DEG", help="Back-azimuth.")] = 0.0,
    incident: Annotated[
        Incident, typer.Option(case_sensitive=False, help="The wave that comes up.")
    ] = Incident.P,
    gauss: Annotated[float, typer.Option(metavar="A", help="a in exp(-ω²/4a²).")] = 2.5,
    dt: Annotated[float, typer.Option(metavar="S", help="Sample interval.")] = 0.05,
    start: Annotated[
        float, typer.Option(metavar="S", help="First time; 0 is the direct wave.")
    ] = -5,
    end: Annotated[float, typer.Option(metavar="S", help="Last time.")] = 40,
) -> None:
    """Print Z, R, T and the receiver functions of a plane wave as CSV, with all reverberations."""
    import numpy as np

    from rfdb.formats.layers import read_layers
    from rfdb.forward.isotropic import synthetic

    if not all(map(math.isfinite, (slowness, baz, gauss, dt, start, end))):
        raise UsageError("Every option must be a finite number.")
    try:
        result = synthetic(
            read_layers(model),
            slowness,
            incident="P" if incident == Incident.P else "SV",
            gauss_a=gauss,
            dt_s=dt,
            start_s=start,
            end_s=end,
        )
    except ValueError as error:
        raise UsageError(f"Cannot model this: {error}.") from None
    if result.unsettled:
        say(
            f"Warning: {', '.join(result.unsettled)} never dies away at this slowness, so its "
            "values are not to be trusted. P may be evanescent; try a smaller slowness.",
            "yellow",
        )
    zeros = np.zeros_like(result.z)
    columns = {
        "baz_deg": zeros + baz,
        "time_s": result.time_s,
        "z": result.z,
        "r": result.r,
        "t": zeros,
    }
    columns |= {"rf_r": result.rf, "rf_t": zeros} if incident == Incident.P else {"rf_z": result.rf}
    table = np.round(np.column_stack(list(columns.values())), 7) + 0.0
    np.savetxt(sys.stdout, table, "%.10g", ",", header=",".join(columns), comments="")
