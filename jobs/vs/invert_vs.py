"""Kind `invert-vs`: a job for each seed's search, and one that pools them."""

from dataclasses import dataclass

import sqlalchemy as sa

from rfdb.archive.rows import fetch_as
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.inversion.vs.problem import VsProblem, VsSettings
from rfdb.inversion.vs.space import ANY_CONTINENT_KM, parameter_names
from rfdb.parameters import OneOrMore, Positive
from rfdb.queue.kinds import Loaded, Outcome, Scope, Unit

from ..common.rf_inputs import (
    RfRow,
    UsesPrfs,
    _input_warnings,
    radial_rfs,
    read_rfs,
    station_inputs_sql,
    usable_sql,
)
from ..p_waves._rows import TrustedCrust
from ..p_waves.hk import TRUSTED_HK
from ._storing import inversion_rows
from .seeded import AT_STATION, Searches, Seeded, Seeds, search_outcome

_COMPONENTS = ("R", "Q")
# H-κ stacking assumes a Vp, so the Moho is searched in a wide range around its result.
_HK_REACH_SHARE, _HK_REACH_KM = 0.2, 7.0


class InvertVsParameters(Seeds, UsesPrfs, VsSettings):
    gauss_a: OneOrMore[Positive] | None = None
    """The Gaussian widths of the receiver functions to fit together. Default: all."""
    use_hk: bool = True
    """Centre the default search space on the station's H-κ Moho, if that has no warning."""


@dataclass(frozen=True)
class Inputs:
    rfs: list[RfRow]
    hk_moho_km: float | None
    searches: Searches


class InvertVs(Seeded[InvertVsParameters, Inputs]):
    """Vs against depth under each station, by the Neighbourhood Algorithm, with its posterior."""

    version = 2
    needs = ("prf", "hk")
    parameters = InvertVsParameters

    def needed(self, parameters: InvertVsParameters) -> tuple[str, ...]:
        return self.needs if parameters.use_hk and parameters.layers is None else ("prf",)

    def stations_sql(self, parameters: InvertVsParameters) -> str:
        return f"""SELECT station_id, concat_ws('|', s.inputs, hk.moho_km) AS inputs
                   FROM ({station_inputs_sql(_COMPONENTS)}) s
                   LEFT JOIN ({TRUSTED_HK}) hk USING (station_id)"""

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[InvertVsParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        rfs = read_rfs(connection, scope, usable_sql(_COMPONENTS))
        hk = fetch_as(TrustedCrust, connection, TRUSTED_HK + AT_STATION, **scope.values)
        searches = Searches.of(connection, scope, *units)
        inputs = Inputs(rfs, hk[0].moho_km if hk else None, searches)
        results = [row.id for row in hk] + searches.ids
        return [Loaded(inputs, {"receiver_function": [row.id for row in rfs], "result": results})]

    def compute(self, parameters: InvertVsParameters, inputs: Inputs) -> Outcome:
        if inputs.searches.seed is not None:
            return search_outcome(lambda: _problem(parameters, inputs), inputs.searches.seed)
        problem = _problem(parameters, inputs)
        result = problem.pool(inputs.searches.runs(problem.space))
        return Outcome(
            inversion_rows(
                inputs.searches.ids,
                result.posterior.space,
                result.best_model,
                result.posterior.samples.reshape(-1, *result.best_model.shape),
                result.profile,
                result.fits,
                [*_input_warnings(inputs.rfs), *result.warnings],
                n_models=result.n_models,
                n_failed=result.n_failed,
                best_misfit=result.best_misfit,
                fit_correlation=min(result.fit_correlations.values()),
                r_hat=result.r_hat,
                mantle_layer=problem.mantle_layer,
                parameter_names=parameter_names(len(result.best_model)),
            )
        )


def _problem(parameters: InvertVsParameters, inputs: Inputs) -> VsProblem:
    if not inputs.rfs:
        raise Rejected("no input", "there is no accepted receiver function")
    rfs, fit_percent = radial_rfs(inputs.rfs, parameters.gauss_a)
    moho_km = ANY_CONTINENT_KM
    if inputs.hk_moho_km is not None:
        reach_km = min(
            max(_HK_REACH_SHARE * inputs.hk_moho_km, _HK_REACH_KM), inputs.hk_moho_km / 2
        )
        moho_km = (inputs.hk_moho_km - reach_km, inputs.hk_moho_km + reach_km)
    return VsProblem(rfs, parameters, moho_km, fit_percent)
