"""Kind `tomography`: one job, which spreads its ray tracing over the workers."""

from collections import Counter
from typing import Annotated, Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import AfterValidator, ValidationInfo, field_validator

from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.errors import BadFileError, Rejected
from rfdb.formats.text import read_table
from rfdb.numerics import Bools
from rfdb.parameters import OneOrMore
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.queue.spreading import spread
from rfdb.tomography.data import PICK, RESIDUAL, TomographySettings
from rfdb.tomography.forward import Forward, describe_losses
from rfdb.tomography.inversion import Inversion, State, rms
from rfdb.tomography.medium import MOHO, WAVES
from rfdb.tomography.volume import WELL_SAMPLED_RAYS

from ..common.parameter_files import VelocityModel, named_file, profile_of
from . import tables
from ._rows import TimeRow, TomographyRow
from .travel_times import TYPES, LoadedTimes, digest_sql, load_times

_LEAST_TIMES, _COMMON_MOVE_KM = 10, 1.0
_LEAST_NODES_OF_A_MEAN, _FAR_FROM_START_PERCENT = 20, 10.0


class TomographyParameters(TomographySettings):
    model: VelocityModel = "ak135"
    """The 1-D starting model: ak135, iasp91, or a CSV file of layers."""
    types: Annotated[
        OneOrMore[Literal["residual", "pick", "shot"]],
        AfterValidator(lambda v: tuple(sorted({*v}))),
    ] = ("pick", "residual", "shot")
    """The types of travel time to use."""
    residuals_label: str | None = None
    """The residuals order to use. Default: the one with this order's label, or else `default`."""

    @field_validator("interfaces", mode="before")
    @classmethod
    def _inline_files(cls, interfaces: Any, info: ValidationInfo) -> Any:
        listed = interfaces if isinstance(interfaces, list | tuple) else [interfaces]
        return [
            one | {"depth_km": _points(one["depth_km"], info)}
            if isinstance(one, dict) and isinstance(one.get("depth_km"), str)
            else one
            for one in listed
        ]


def _points(name: str, info: ValidationInfo) -> list[tuple[float, float, float]]:
    if (path := named_file(name, info)) is None:
        raise ValueError(f"depth_km must be a number or a CSV file, and there is no {name}")
    try:
        return [
            (
                *row.position("latitude", "longitude").point,
                row.within("depth_km", -9, 2800, "km"),
            )
            for row in read_table(path, ("latitude", "longitude", "depth_km"))
        ]
    except BadFileError as error:
        raise ValueError(str(error)) from None


class Tomography(Kind[TomographyParameters, LoadedTimes]):
    """3-D P and S velocity from teleseismic residuals, local picks and shots."""

    version = 2
    needs = ("residuals",)
    unit_name = "array"
    input_names = ("travel times",)
    parameters = TomographyParameters

    def needed(self, parameters: TomographyParameters) -> tuple[str, ...]:
        return self.needs if "residual" in parameters.types else ()

    def plan(self, scope: Scope[TomographyParameters]) -> str:
        digest = digest_sql(scope.parameters.types)
        return f"SELECT NULL AS station_id, NULL AS event_id, ({digest}) AS inputs"

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[TomographyParameters],
        units: list[Unit],
    ) -> list[Loaded[LoadedTimes]]:
        times = load_times(connection, scope)
        return [Loaded(times, times.sources)]

    def compute(self, parameters: TomographyParameters, inputs: LoadedTimes) -> Outcome:
        inversion = inversion_of(parameters, inputs)
        first, last = inversion.run()
        rows = [inputs.rows[i] for i in inversion.forward.kept]
        grid, medium = last.model.grid, last.model.medium
        heading = {
            name: getattr(grid, name).tolist() for name in ("latitude", "longitude", "depth_km")
        }
        heading |= {
            "interface_codes": list(last.model.codes),
            "interfaces_km": medium.floors_km[:-1].ravel(),
            "unknowns": last.unknowns,
            "warning": "; ".join(_warnings(inversion, last, inputs, rows)) or None,
        }
        fit, data = _Fit(inversion, first, last), inversion.forward.data
        models = []
        for index, wave in enumerate(WAVES):
            if last.traced.counts[index].any():
                velocity_km_s, percent = last.model.at_nodes(wave)
                models.append(
                    {"phase": wave, **fit.of(inversion.forward.waves == index)}
                    | {"velocity_km_s": velocity_km_s.ravel(), "anomaly_percent": percent.ravel()}
                    | {"n_rays": last.traced.counts[index].ravel().tolist()}
                )
        fits = [
            {
                "type": name,
                "phase": str(phase),
                **fit.of((data.kinds == kind) & (data.phases == phase)),
            }
            for name, kind in TYPES.items()
            for phase in np.unique(data.phases[data.kinds == kind])
        ]
        return Outcome(
            {
                tables.TomographyGrid: [heading],
                tables.Tomography: models,
                tables.TomographyFit: fits,
                tables.StationTerm: _station_terms(inversion, last, rows),
                tables.Relocation: _relocations(inversion, last, rows),
            }
        )

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        rows = fetch_as(
            TomographyRow,
            connection,
            """SELECT t.* FROM public.tomographies t JOIN core.current_result r USING (job_id)
               WHERE r.order_id = %(id)s AND t.n_times > 0 ORDER BY t.phase""",
            id=order_id,
        )
        lines = [
            f"{row.phase}: {row.n_times:,} times, "
            f"rms {row.rms_before_s:.3f} → {row.rms_after_s:.3f} s"
            + (
                f"; held out, {row.holdout_before_s:.3f} → {row.holdout_after_s:.3f} s"
                if row.holdout_after_s
                else ""
            )
            for row in rows
        ]
        return lines + [f"Warning: {row.warning}." for row in rows[:1] if row.warning]


def inversion_of(parameters: TomographyParameters, times: LoadedTimes) -> Inversion:
    if len(times.data) < _LEAST_TIMES:
        losses = f"; {describe_losses(times.left_out)}" if times.left_out else ""
        raise Rejected("no input", f"there are only {len(times.data)} residuals or picks{losses}")
    return Inversion(Forward(times.data, profile_of(parameters.model), parameters, spread))


class _Fit:
    def __init__(self, inversion: Inversion, first: State, last: State) -> None:
        self._has_ray = np.isfinite(first.residuals_s + last.residuals_s)
        self._is_held_out = inversion.is_held_out
        self._before_s, self._after_s = (
            inversion.demeaned(np.where(self._has_ray, state.residuals_s, np.nan))
            for state in (first, last)
        )

    def of(self, chosen: Bools) -> dict[str, Any]:
        used, held = chosen & ~self._is_held_out, chosen & self._is_held_out
        return {
            "n_times": int((used & self._has_ray).sum()),
            "rms_before_s": rms(self._before_s, used),
            "rms_after_s": rms(self._after_s, used),
            "holdout_before_s": rms(self._before_s, held),
            "holdout_after_s": rms(self._after_s, held),
        }


def _warnings(
    inversion: Inversion, last: State, times: LoadedTimes, rows: list[TimeRow]
) -> list[str]:
    left_out = times.left_out + inversion.forward.left_out
    left_out += Counter({"with no such ray in the model": int(np.isnan(last.residuals_s).sum())})
    warnings = [describe_losses(left_out)] if left_out else []
    if not last.unknowns.any():
        warnings.append("no step improved the fit, so this is the starting model")
    if inversion.can_move.any():
        now_km, first_km = (
            last.model.grid.cartesian(*places[inversion.can_move].T)
            for places in (last.sources, inversion.forward.data.sources)
        )
        if (together_km := np.linalg.norm((now_km - first_km).mean(axis=0))) > _COMMON_MOVE_KM:
            warnings.append(
                f"the earthquakes moved together by {together_km:.1f} km, which velocity contrasts "
                "could explain as well; compare with relocate=false"
            )
    warnings += _unsuitable_start(last)
    has_moho = any(interface.code == MOHO for interface in inversion.forward.settings.interfaces)
    if has_moho and any(row.crust_s is not None for row in rows):
        warnings.append(
            "the crust counts twice: in the residuals' correction, and in the given Moho"
        )
    return warnings


def _unsuitable_start(last: State) -> list[str]:
    """Warn if the mean anomaly at some depth is large.

    Damping keeps a model near its starting model, so a wrong one causes alternating layers.
    """
    means = [
        (float(percent[is_sampled].mean()), wave, depth_km)
        for wave, counts in zip(WAVES, last.traced.counts, strict=True)
        for depth_km, percent, is_sampled in zip(
            last.model.grid.depth_km,
            last.model.at_nodes(wave)[1],
            counts >= WELL_SAMPLED_RAYS,
            strict=True,
        )
        if is_sampled.sum() >= _LEAST_NODES_OF_A_MEAN
    ]
    percent, wave, depth_km = max(means, key=lambda mean: abs(mean[0]), default=(0.0, "", 0.0))
    warning = (
        f"at {depth_km:g} km {wave} differs from the 1-D start by {percent:+.0f} % on average; "
        "give a model that suits the region"
    )
    return [warning] if abs(percent) > _FAR_FROM_START_PERCENT else []


def _station_terms(inversion: Inversion, last: State, rows: list[TimeRow]) -> list[dict[str, Any]]:
    _, firsts, counts = np.unique(inversion.terms, return_index=True, return_counts=True)
    return [
        {name: getattr(rows[i], name) for name in ("network", "station", "latitude", "longitude")}
        | {"phase": WAVES[inversion.forward.waves[i]], "delay_s": delay_s, "n_times": int(count)}
        | {"is_teleseismic": bool(inversion.forward.data.kinds[i] == RESIDUAL)}
        for i, count, delay_s in zip(
            firsts, counts, inversion.prior.terms_s(last.unknowns), strict=True
        )
    ]


def _relocations(inversion: Inversion, last: State, rows: list[TimeRow]) -> list[dict[str, Any]]:
    data, grid, has_ray = inversion.forward.data, last.model.grid, np.isfinite(last.residuals_s)
    moved_km = np.linalg.norm(
        grid.cartesian(*last.sources.T) - grid.cartesian(*data.sources.T), axis=1
    )
    counts = np.bincount(inversion.gathers, has_ray)
    squares = np.bincount(inversion.gathers, np.nan_to_num(last.residuals_s) ** 2)
    return [
        {"gather": int(gather), "event_id": rows[i].event_id, "event_name": rows[i].event_name}
        | dict(zip(("latitude", "longitude", "depth_km"), last.sources[i], strict=True))
        | {
            "time_shift_s": last.shifts_s[i],
            "moved_km": moved_km[i],
            "n_picks": int(counts[gather]),
        }
        | {"rms_s": np.sqrt(squares[gather] / counts[gather]) if counts[gather] else None}
        for gather, i in zip(*np.unique(inversion.gathers, return_index=True), strict=True)
        if data.kinds[i] == PICK and not inversion.is_held_out[i]
    ]
