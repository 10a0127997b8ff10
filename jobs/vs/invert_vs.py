"""Kind `invert-vs`: a job for each seed's search, and one that pools them."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from rfdb.archive.store import FileStore
from rfdb.inversion.vs._guide import Guide
from rfdb.inversion.vs.problem import VsProblem, VsSettings, _GuidedProblem
from rfdb.parameters import OneOrMore, Positive
from rfdb.queue.kinds import Loaded, Outcome, Scope, Unit

from ..common.rf_inputs import RfRow, UsesPrfs, read_rfs, station_inputs_sql, usable_sql
from ..moho._motions import MOTION_DIGESTS, read_motions
from ..moho._rows import MotionRow
from ._inputs import GuideRow, UsesMoho, guide_digests_sql, p_traces, read_guides, with_remarks_on
from ._storing import vs_rows
from .seeded import Searches, Seeded, Seeds, search_outcome

_COMPONENTS = ("R", "Q")


class InvertVsParameters(UsesMoho, Seeds, UsesPrfs, VsSettings):
    gauss_a: OneOrMore[Positive] | None = None
    """The Gaussian widths of the receiver functions to fit together. Default: all. The response of
    records is fitted at the largest, and by default at 2.5 at most."""
    use_hk: bool = True
    """Let the station's result of kind `moho` guide the default and the free search space."""


@dataclass(frozen=True)
class Inputs:
    rfs: list[RfRow]
    hk_moho_km: float | None
    """A depth near which to expect the Moho, if there is no other guide."""
    searches: Searches
    _motions: Sequence[MotionRow] = ()
    _guides: Sequence[GuideRow] = ()


class InvertVs(Seeded[InvertVsParameters, Inputs]):
    """Vs against depth under each station, by the Neighbourhood Algorithm, with its posterior."""

    version = 3
    needs = ("prf", "moho")
    parameters = InvertVsParameters

    def needed(self, parameters: InvertVsParameters) -> tuple[str, ...]:
        is_guided = parameters.use_hk and not isinstance(parameters.layers, tuple)
        return self.needs if is_guided else ("prf",)

    def stations_sql(self, parameters: InvertVsParameters) -> str:
        return f"""SELECT station_id, concat_ws('|', s.inputs, m.digest, g.digest) AS inputs
                   FROM ({station_inputs_sql(_COMPONENTS)}) s
                   LEFT JOIN ({MOTION_DIGESTS}) m USING (station_id)
                   LEFT JOIN ({guide_digests_sql()}) g USING (station_id)"""

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[InvertVsParameters],
        units: list[Unit],
    ) -> list[Loaded[Inputs]]:
        rfs = read_rfs(connection, scope, usable_sql(_COMPONENTS))
        motions, guides = read_motions(connection, scope, rfs), read_guides(connection, scope)
        searches = Searches.of(connection, scope, *units)
        results = [row.id for row in guides] + [row.result_id for row in motions] + searches.ids
        sources = {"receiver_function": [row.id for row in rfs], "result": results}
        return [Loaded(Inputs(rfs, None, searches, motions, guides), sources)]

    def compute(self, parameters: InvertVsParameters, inputs: Inputs) -> Outcome:
        if inputs.searches.seed is not None:
            return search_outcome(lambda: _problem(parameters, inputs), inputs.searches.seed)
        problem = _problem(parameters, inputs)
        result = with_remarks_on(inputs.rfs, problem.pool(inputs.searches.runs(problem.space)))
        return Outcome(vs_rows(problem, result, inputs.searches.ids))


def _problem(parameters: InvertVsParameters, inputs: Inputs) -> VsProblem:
    guide = Guide()
    if inputs._guides:
        guide = inputs._guides[0].guide
    elif inputs.hk_moho_km is not None:
        guide = Guide((0.8 * inputs.hk_moho_km, 1.2 * inputs.hk_moho_km))
    traces = p_traces(inputs.rfs, inputs._motions, parameters.gauss_a, parameters.window_s)
    return _GuidedProblem(traces, parameters, guide)
