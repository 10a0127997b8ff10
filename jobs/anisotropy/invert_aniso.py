"""Kind `invert-aniso`: a job for each seed's search, and one that pools and appraises them."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from rfdb.archive.receiver_functions import of_one_gaussian
from rfdb.archive.rows import Row, fetch_as
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.forward.gradients import PARAMETERS
from rfdb.inversion.aniso.misfit import Pair
from rfdb.inversion.aniso.problem import AnisoProblem, check_coverage
from rfdb.inversion.aniso.settings import AnisoSettings
from rfdb.inversion.sampling.posterior import Posterior
from rfdb.inversion.vs.problem import Run
from rfdb.parameters import Positive
from rfdb.queue.kinds import Loaded, Outcome, Scope, Unit
from rfdb.receiver.traces import ReceiverFunction

from ..common.rf_inputs import (
    RfRow,
    UsesPrfs,
    _input_warnings,
    as_recorded,
    read_rfs,
    station_inputs_sql,
    usable_sql,
)
from ..vs.seeded import Searches, Seeded, Seeds, search_outcome
from ..vs.tables import InversionSearch
from ._storing import result_rows

_COMPONENTS = ("R", "Q", "T")
_STARTS = """
    SELECT r.station_id, r.id, r.fingerprint, i.mantle_layer, i.fit_correlation
    FROM core.result r JOIN core.inversion i ON i.result_id = r.id
    WHERE r.order_id = %(invert_vs_order_id)s AND r.superseded_at IS NULL
"""
_POOR_START = 0.8


class InvertAnisoParameters(Seeds, UsesPrfs, AnisoSettings):
    gauss_a: Positive | None = None
    """The Gaussian width a of the receiver functions to use. Default: the width nearest 2.5, among
    those that have at least a quarter as many traces as the most common width."""
    invert_vs_label: str | None = None
    """Without layers: the invert-vs order to start from. Default: this label, or `default`."""


@dataclass(frozen=True, slots=True)
class _StartLayer(Row):
    """A layer of a station's invert-vs result, with that result's id, mantle layer and fit."""

    id: int
    mantle_layer: int
    fit_correlation: float
    thickness_km: float
    vs_top_km_s: float
    vs_bottom_km_s: float
    vp_vs: float


@dataclass(frozen=True)
class Inputs:
    rfs: list[RfRow]
    start: list[_StartLayer]
    searches: Searches


class InvertAniso(Seeded[InvertAnisoParameters, Inputs]):
    """Layered anisotropy under each station, from R and T receiver functions by back-azimuth."""

    version = 2
    needs = ("prf", "invert-vs")
    parameters = InvertAnisoParameters

    def needed(self, parameters: InvertAnisoParameters) -> tuple[str, ...]:
        return ("prf",) if parameters.layers else self.needs

    def stations_sql(self, parameters: InvertAnisoParameters) -> str:
        return f"""SELECT s.station_id, concat_ws('|', s.inputs, vs.fingerprint) AS inputs
                   FROM ({station_inputs_sql(_COMPONENTS)}) s
                   LEFT JOIN ({_STARTS}) vs USING (station_id)"""

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[InvertAnisoParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        rfs = read_rfs(connection, scope, usable_sql(_COMPONENTS))
        start = fetch_as(
            _StartLayer,
            connection,
            f"""SELECT * FROM ({_STARTS}) vs JOIN core.inversion_layer l ON l.result_id = vs.id
                WHERE station_id = ANY(%(station_ids)s) ORDER BY layer""",
            **scope.values,
        )
        searches = Searches.of(connection, scope, units[0])
        sources = {
            "receiver_function": [row.id for row in rfs],
            "result": [row.id for row in start[:1]] + searches.ids,
        }
        return [Loaded(Inputs(rfs, start, searches), sources)]

    def compute(self, parameters: InvertAnisoParameters, inputs: Inputs) -> Outcome:
        if (seed := inputs.searches.seed) is not None:
            return search_outcome(lambda: _Search(_problem(parameters, inputs)[0]), seed)
        problem, warnings = _problem(parameters, inputs)
        ensembles = [run.ensemble for run in inputs.searches.runs(problem.space.box)]
        rows = result_rows(
            problem, ensembles, problem.pool(ensembles, parameters.seed[0]), warnings
        )
        rows[InversionSearch] = [{"search_id": search_id} for search_id in inputs.searches.ids]
        return Outcome(rows)


@dataclass(frozen=True)
class _Search:
    """A search with no posterior: the errors come from a bootstrap after pooling."""

    problem: AnisoProblem

    def run(self, seed: int) -> Run:
        box = self.problem.space.box
        no_samples = Posterior(box, np.empty((1, 0, len(box.lower))), np.zeros(1))
        return Run(self.problem.run(seed), no_samples)


def _problem(parameters: InvertAnisoParameters, inputs: Inputs) -> tuple[AnisoProblem, list[str]]:
    """Return the inverse problem and warnings about its inputs."""
    if not inputs.rfs:
        raise Rejected("no input", "there is no accepted receiver function")
    if not any(row.component == "R" for row in inputs.rfs):
        raise Rejected("no input", "the synthetics are radial, and there is no R component")
    if not (transverse := [row for row in inputs.rfs if row.component == "T"]):
        raise Rejected("no input", "there is no transverse receiver function; ingest those too")
    if not (transverse := [row for row in transverse if row.gauss_a]):
        raise Rejected("no input", "the Gaussian width is unknown; ingest again with --gauss")
    gauss_a = of_one_gaussian(transverse, parameters.gauss_a)[0].gauss_a
    assert gauss_a
    rows = [row for row in of_one_gaussian(inputs.rfs, gauss_a) if row.component != "Q"]
    if not (pairs := _paired(rows)):
        raise Rejected("no input", "no radial has a transverse of its back-azimuth and slowness")
    warnings = _input_warnings(rows)
    if n_single := len(rows) - 2 * len(pairs):
        warnings.append(f"{n_single} traces without their R or T were left out")
    # Coverage is checked before the starting model, since running invert-vs cannot improve it.
    check_coverage(pairs, parameters.max_gap_deg)
    if parameters.layers:
        return AnisoProblem(pairs, gauss_a, parameters), warnings
    if not inputs.start:
        raise Rejected("no input", "it has no invert-vs result to start from; order one", "layers")
    first = inputs.start[0]
    if first.fit_correlation < _POOR_START:
        warnings.append(f"its invert-vs start fits badly: correlation {first.fit_correlation:.2f}")
    model = np.array([[getattr(row, name) for name in PARAMETERS] for row in inputs.start])
    return AnisoProblem(pairs, gauss_a, parameters, (model, first.mantle_layer)), warnings


def _paired(rows: list[RfRow]) -> list[Pair]:
    """Pair R and T by back-azimuth and slowness, since imports need not name their earthquakes."""
    rays: dict[tuple[float, float], dict[str, list[ReceiverFunction]]] = defaultdict(
        lambda: {"R": [], "T": []}
    )
    for row in rows:
        ray = round(row.back_azimuth_deg % 360, 2), round(row.slowness_s_km, 5)
        rays[ray][row.component].append(as_recorded(row))
    return [
        pair for ray in sorted(rays) for pair in zip(rays[ray]["R"], rays[ray]["T"], strict=False)
    ]
