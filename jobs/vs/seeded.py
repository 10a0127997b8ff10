"""What the inversions share: a job for each seed's search, and one that pools them."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol, TypeVar

import sqlalchemy as sa
from pydantic import AfterValidator, Field

from rfdb.archive.bulk import fetch
from rfdb.errors import Rejected
from rfdb.inversion.sampling.space import Space
from rfdb.inversion.vs.problem import Run
from rfdb.parameters import OneOrMore, Parameters, Seed, distinct
from rfdb.queue.kinds import Inputs, Kind, Outcome, Scope, Unit

from ._rows import IterationRow, SearchRow
from ._storing import search_rows
from .stored import read_searches, run_of

AT_STATION = " AND station_id = ANY(%(station_ids)s)"


class Seeds(Parameters):
    seed: Annotated[OneOrMore[Seed], Field(max_length=64), AfterValidator(distinct)] = (0,)
    """One or several random seeds. Each is a separate job, and their results are pooled."""


P = TypeVar("P", bound=Seeds)


def _seeds_sql(parameters: Seeds) -> str:
    return f"ARRAY{list(parameters.seed)}::text[]"


def _searches_sql(parameters: Seeds) -> str:
    return f"""FROM core.result WHERE order_id = %(order_id)s AND superseded_at IS NULL
               AND part = ANY({_seeds_sql(parameters)})"""


class Seeded(Kind[P, Inputs]):
    part_parameter = "seed"
    has_parts = pools_parts = True

    @abstractmethod
    def stations_sql(self, parameters: P) -> str:
        """SQL for each station_id and the `inputs` of its searches."""

    def plan(self, scope: Scope[P]) -> str:
        return f"""
            SELECT s.station_id, NULL AS event_id, part, concat_ws('|', s.inputs, part,
                CASE WHEN part = '' THEN (SELECT string_agg(fingerprint, '' ORDER BY fingerprint)
                                          {_searches_sql(scope.parameters)}
                                            AND station_id = s.station_id) END) AS inputs
            FROM ({self.stations_sql(scope.parameters)}) s,
                 unnest({_seeds_sql(scope.parameters)} || ''::text) AS part
        """


@dataclass(frozen=True)
class Searches:
    """The seed that a job is to run, or else the stored searches that it is to pool."""

    seed: int | None
    ids: list[int]
    stored: list[tuple[SearchRow, list[IterationRow]]]
    n_seeds: int = 1
    rejections: Sequence[Rejected] = ()

    @classmethod
    def of(cls, connection: sa.Connection, scope: Scope[P], unit: Unit) -> "Searches":
        if unit.part:
            return cls(int(unit.part), [], [])
        query = f"SELECT id {_searches_sql(scope.parameters)} {AT_STATION}"
        ids = [row.id for row in fetch(connection, query, **scope.values)]
        query = "SELECT step, reason, parameter FROM core.rejection WHERE result_id = ANY(%(ids)s)"
        rejections = [Rejected(*row) for row in fetch(connection, query, ids=ids)]
        n_seeds = len(scope.parameters.seed)
        return cls(None, ids, read_searches(connection, ids), n_seeds, rejections)

    def runs(self, space: Space) -> list[Run]:
        if self.rejections:
            raise self.rejections[0]
        if len(self.stored) != self.n_seeds:
            raise Rejected("no input", "its searches are out of date; run `rfdb update`")
        return [run_of(*stored, space) for stored in self.stored]


class Problem(Protocol):
    def run(self, seed: int) -> Run: ...


def search_outcome(set_up: Callable[[], Problem], seed: int) -> Outcome:
    try:
        problem = set_up()
    except Rejected:
        return Outcome()  # the job that pools stores the reason, once
    return Outcome(search_rows(problem.run(seed), seed))
