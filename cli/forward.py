"""rfdb forward"""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rfdb.errors import RfdbError, UsageError

from .common import parse_periods, say

app = typer.Typer(help="Compute synthetics of a layered model.", no_args_is_help=True)


Model = Annotated[
    Path,
    typer.Argument(
        metavar="MODEL.csv",
        help="Columns thickness_km, vp_km_s, vs_km_s and, if known, rho_g_cm3. "
        "The last row is the half-space, with thickness 0. For rf also aniso_percent, trend_deg, "
        "plunge_deg, top_strike_deg and top_dip_deg.",
    ),
]


class Incident(StrEnum):
    P = "P"
    SV = "SV"


class Method(StrEnum):
    full_wave = "full-wave"
    rays = "rays"


@app.command()
def rf(
    model: Model,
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
    method: Annotated[
        Method | None,
        typer.Option(
            case_sensitive=False,
            help="Default: full-wave, with all reverberations, or rays if an interface dips.",
        ),
    ] = None,
    multiples: Annotated[
        bool, typer.Option("--multiples", help="Add the first-order multiples to the rays.")
    ] = False,
) -> None:
    """Print Z, R, T and the receiver functions of a plane wave as CSV."""
    import numpy as np

    from rfdb.formats.layers import _unread_quality_columns, read_oriented_layers
    from rfdb.forward.oriented import synthetics

    if not all(map(math.isfinite, (slowness, baz, gauss, dt, start, end))):
        raise UsageError("Every option must be a finite number.")
    layers = read_oriented_layers(model)
    if unread := _unread_quality_columns(model):
        say(f"Warning: {', '.join(unread)} was not read. Attenuation needs q_p or q_s.", "yellow")
    try:
        result = synthetics(
            layers,
            slowness,
            baz,
            incident="P" if incident == Incident.P else "SV",
            gauss_a=gauss,
            dt_s=dt,
            start_s=start,
            end_s=end,
            rays=None if method is None else method == Method.rays,
            multiples=multiples,
        )
    except ValueError as error:
        raise UsageError(f"Cannot model this: {error}.") from None
    if layers.dips and method is None and not multiples:
        say("An interface dips, so these are the direct rays only; --multiples adds more.")
    if result.unsettled:
        say(
            f"Warning: {', '.join(result.unsettled)} never dies away at this slowness, so its "
            "values are not to be trusted. P may be evanescent; try a smaller slowness.",
            "yellow",
        )
    traces = {"z": result.z, "r": result.r, "t": result.t}
    if incident == Incident.P:
        traces |= {"rf_r": result.rf, "rf_t": result.rf_t}
    else:
        traces |= {"rf_z": result.rf}
    columns = {"baz_deg": np.full_like(result.time_s, baz), "time_s": result.time_s}
    columns |= {name: trace for name, (trace,) in traces.items()}
    table = np.round(np.column_stack(list(columns.values())), 7) + 0.0
    np.savetxt(sys.stdout, table, "%.10g", ",", header=",".join(columns), comments="")


class Wave(StrEnum):
    rayleigh = "rayleigh"
    love = "love"


@app.command()
def dispersion(
    model: Model,
    periods: Annotated[
        str, typer.Option(metavar="LIST", help="Seconds: 5,10,20 or FIRST:LAST:STEP.")
    ],
    wave: Annotated[Wave, typer.Option(case_sensitive=False)] = Wave.rayleigh,
) -> None:
    """Print the fundamental mode's phase and group velocity in a flat Earth as CSV."""
    import numpy as np

    from rfdb.formats.layers import read_layers
    from rfdb.forward.dispersion import dispersion

    layers, periods_s = read_layers(model), np.array(parse_periods(periods))
    if layers.q_s is not None:
        say("Warning: Q is left out of dispersion, so the layers are taken as elastic.", "yellow")
    phase, group = (
        dispersion(layers, periods_s, "love" if wave == Wave.love else "rayleigh", is_group)
        for is_group in (False, True)
    )
    if np.isnan(phase).all():
        raise RfdbError(
            "No such mode was found. It needs a half-space that is faster than the layers."
        )
    if np.isnan(phase + group).any():
        say("Warning: the mode was not found at some periods, which are nan.", "yellow")
    header = "period_s,phase_velocity_km_s,group_velocity_km_s"
    np.savetxt(
        sys.stdout,
        np.column_stack([periods_s, phase, group]),
        "%.7g",
        ",",
        header=header,
        comments="",
    )
