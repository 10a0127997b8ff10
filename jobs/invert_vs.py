"""Kind `invert-vs`: a job for each seed's search, and one that pools them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import sqlalchemy as sa
from pydantic import AfterValidator, Field

from rfdb.archive.bulk import fetch, rows_of
from rfdb.archive.inversions import read_searches, run_of, search_rows
from rfdb.archive.receiver_functions import of_one_gaussian
from rfdb.archive.schema import inversions as tables
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.inversion.vs import VsProblem, VsResult, VsSettings
from rfdb.inversion.vs_space import ANY_CONTINENT_KM, parameter_names
from rfdb.numerics import Floats
from rfdb.parameters import OneOrMore, Positive, Seed, distinct
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver.stacking import correlation

from .rf_inputs import UsesPrfs, as_recorded, moveout_warnings, read_prfs, station_inputs_sql

_COMPONENTS = ("R", "Q")
# H-κ assumes a Vp, so the Moho is sought well to either side of its answer.
_HK_REACH_SHARE, _HK_REACH_KM = 0.2, 7.0
_TRUSTED_HK = """
    SELECT r.station_id, r.id, c.moho_km FROM core.result r JOIN core.crust c ON c.result_id = r.id
    WHERE r.order_id = %(hk_order_id)s AND r.superseded_at IS NULL AND c.warning IS NULL
"""
_SEARCHES = """
    FROM core.result WHERE order_id = %(order_id)s AND superseded_at IS NULL AND part = ANY({seeds})
"""


class InvertVsParameters(UsesPrfs, VsSettings):
    seed: Annotated[OneOrMore[Seed], Field(max_length=64), AfterValidator(distinct)] = (0,)
    """One seed or several. Each is a job of its own, and their results are pooled."""
    gauss_a: OneOrMore[Positive] | None = None
    """The Gaussians to fit together. Default: all that there are."""
    use_hk: bool = True
    """Centre the default search space on the station's H-κ Moho, if that has no warning."""


@dataclass(frozen=True)
class Inputs:
    rfs: list[Any]
    hk_moho_km: float | None
    seed: int | None
    """None for the job that pools."""
    searches: list[tuple[Any, list[Any]]]


class InvertVs(Kind[InvertVsParameters, Inputs]):
    """Vs against depth under each station, by the Neighbourhood Algorithm, with its posterior."""

    version = 1
    needs = ("prf", "hk")
    part_parameter = "seed"
    has_parts = pools_parts = True
    parameters = InvertVsParameters

    def needed(self, parameters: InvertVsParameters) -> tuple[str, ...]:
        return self.needs if parameters.use_hk and parameters.layers is None else ("prf",)

    def plan(self, scope: Scope[InvertVsParameters]) -> str:
        seeds = _seeds_sql(scope.parameters)
        return f"""
            SELECT s.station_id, s.event_id, part, concat_ws('|', s.inputs, hk.moho_km, part,
                CASE WHEN part = '' THEN (SELECT string_agg(fingerprint, '' ORDER BY fingerprint)
                                          {_SEARCHES.format(seeds=seeds)}
                                            AND station_id = s.station_id) END) AS inputs
            FROM ({station_inputs_sql(_COMPONENTS)}) s
            LEFT JOIN ({_TRUSTED_HK}) hk USING (station_id), unnest({seeds} || ''::text) AS part
        """

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[InvertVsParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        (unit,) = units
        at_station = " AND station_id = ANY(%(station_ids)s)"
        rfs = read_prfs(connection, scope, _COMPONENTS)
        hk = fetch(connection, _TRUSTED_HK + at_station, **scope.values)
        search_ids = []
        if not unit.part:
            query = f"SELECT id {_SEARCHES.format(seeds=_seeds_sql(scope.parameters))} {at_station}"
            search_ids = [row.id for row in fetch(connection, query, **scope.values)]
        inputs = Inputs(
            rfs,
            hk[0].moho_km if hk else None,
            int(unit.part) if unit.part else None,
            read_searches(connection, search_ids),
        )
        results = [row.id for row in hk] + search_ids
        return [Loaded(inputs, {"receiver_function": [row.id for row in rfs], "result": results})]

    def compute(self, parameters: InvertVsParameters, inputs: Inputs) -> Outcome:
        if inputs.seed is not None:
            try:
                run = _problem(parameters, inputs).run(inputs.seed)
            except Rejected:
                return Outcome()  # the job that pools stores the reason, once
            return Outcome(search_rows(run, inputs.seed))

        problem = _problem(parameters, inputs)
        if len(inputs.searches) != len(parameters.seed):
            raise Rejected("no input", "its searches are out of date; run `rfdb update`")
        result = problem.pool([run_of(*stored, problem.space) for stored in inputs.searches])
        warnings = [*result.warnings, *moveout_warnings(inputs.rfs)]
        low_km, median_km, high_km = np.quantile(result.moho_samples_km, [0.05, 0.5, 0.95])
        inversion = {
            "n_models": result.n_models,
            "n_failed": result.n_failed,
            "best_misfit": result.best_misfit,
            "fit_correlation": min(result.fit_correlations.values()),
            "moho_km": median_km,
            "moho_std_km": result.moho_samples_km.std(),
            "moho_low_km": low_km,
            "moho_high_km": high_km,
            "r_hat": result.r_hat,
            "mantle_layer": problem.mantle_layer,
            "parameter_names": parameter_names(len(result.best_model)),
            "lower_bounds": problem.space.lower.tolist(),
            "upper_bounds": problem.space.upper.tolist(),
            "warning": "; ".join(warnings) or None,
        }
        fits = [
            {
                "gauss_a": fit.gauss_a,
                "slowness_s_km": fit.slowness_s_km,
                "n_traces": fit.n_traces,
                "correlation": correlation(fit.observed.samples, fit.predicted),
                "start_s": fit.observed.start_s,
                "dt_s": fit.observed.dt_s,
                "observed": fit.observed.samples,
                "predicted": fit.predicted,
            }
            for fit in result.fits
        ]
        return Outcome(
            {
                tables.Inversion: [inversion],
                tables.InversionSearch: [{"search_id": s.result_id} for s, _ in inputs.searches],
                tables.InversionProfile: rows_of(result.profile),
                tables.InversionLayer: rows_of(_layer_columns(result)),
                tables.InversionFit: fits,
            }
        )


def _seeds_sql(parameters: InvertVsParameters) -> str:
    return f"ARRAY{list(parameters.seed)}::text[]"


def _problem(parameters: InvertVsParameters, inputs: Inputs) -> VsProblem:
    if not inputs.rfs:
        raise Rejected("no input", "there is no accepted receiver function")
    if not (rows := [row for row in inputs.rfs if row.component == "R"]):
        raise Rejected("no input", "the synthetics are radial, and there are only Q components")
    if not (rows := [row for row in rows if row.gauss_a]):
        raise Rejected("no input", "the Gaussian width is unknown; ingest again with --gauss")
    if parameters.gauss_a:
        rows = [row for gauss_a in parameters.gauss_a for row in of_one_gaussian(rows, gauss_a)]
    rfs = defaultdict(list)
    for row in rows:
        rfs[row.gauss_a].append(as_recorded(row))
    moho_km = ANY_CONTINENT_KM
    if inputs.hk_moho_km is not None:
        reach_km = min(
            max(_HK_REACH_SHARE * inputs.hk_moho_km, _HK_REACH_KM), inputs.hk_moho_km / 2
        )
        moho_km = (inputs.hk_moho_km - reach_km, inputs.hk_moho_km + reach_km)
    fits = [row.fit_percent for row in rows if row.fit_percent]
    return VsProblem(rfs, parameters, moho_km, float(np.mean(fits)) if fits else None)


def _layer_columns(result: VsResult) -> dict[str, Any]:
    def derived(models: Floats) -> dict[str, Floats]:
        thickness_km, vs_top, vs_bottom, vp_vs = np.moveaxis(models, -1, 0)
        return {
            "top{}_km": np.cumsum(thickness_km, axis=-1) - thickness_km,
            "thickness{}_km": thickness_km,
            "vs{}_km_s": (vs_top + vs_bottom) / 2,
            "vp_vs{}": vp_vs,
        }

    best = result.best_model
    samples = result.posterior.samples.reshape(-1, *best.shape)
    return {
        "layer": range(1, len(best) + 1),
        "vs_top_km_s": best[:, 1],
        "vs_bottom_km_s": best[:, 2],
        **{name.format(""): values for name, values in derived(best).items()},
        **{name.format("_std"): values.std(axis=0) for name, values in derived(samples).items()},
    }
