"""What a job kind is, and finding one by its name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive.schema import Base
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected, unknown_name
from rfdb.parameters import Parameters

P = TypeVar("P", bound=Parameters)
Inputs = TypeVar("Inputs")


class AcrossExperiments(Parameters):
    """The parameters of a kind that can draw on several experiments."""

    other_experiments: tuple[str, ...] = ()
    """Set by repeating -e. The results belong to the first experiment."""


class Unit(NamedTuple):
    """What one result is about: a record, a station (no event) or the array (neither)."""

    station_id: int | None
    event_id: int | None
    part: str


@dataclass(frozen=True)
class Scope(Generic[P]):
    """An order, as its kind sees it."""

    order_id: int
    experiment_ids: list[int]
    """Its own first, and then any others that it draws on."""
    station_ids: list[int]
    parameters: P
    upstream_order_ids: dict[str, int | None]
    """By kind: the order whose results this one uses; None if it uses none."""
    has_all_stations: bool = True

    @property
    def experiment_id(self) -> int:
        return self.experiment_ids[0]

    @property
    def values(self) -> dict[str, Any]:
        """The values that a kind's SQL may name."""
        upstream = {
            f"{kind.replace('-', '_')}_order_id": order_id
            for kind, order_id in self.upstream_order_ids.items()
        }
        return upstream | {
            "order_id": self.order_id,
            "experiment_id": self.experiment_id,
            "experiment_ids": self.experiment_ids,
            "station_ids": self.station_ids,
            "has_all_stations": self.has_all_stations,
        }


@dataclass(frozen=True)
class Loaded(Generic[Inputs]):
    """All that is needed to compute a unit, with no further use of the database."""

    inputs: Inputs | Rejected
    sources: dict[str, list[int]] = field(default_factory=dict)
    """Ids of the rows that were read, by table."""
    exact_inputs: str | None = None
    """The inputs really used, where the planner's SQL had to name more."""


@dataclass(frozen=True)
class Outcome:
    """What `Kind.compute` returns for one result.

    Attributes:
        rows: For each table's model, its new rows as values by column. The worker adds `result_id`.
        rejection: Set if the rows are to be stored, but the result counts as rejected.
    """

    rows: Mapping[type[Base], Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    rejection: Rejected | None = None


class Kind(ABC, Generic[P, Inputs]):
    """One step of processing. The first line of a subclass's docstring is its help.

    A subclass names its class of `parameters` and its `version`, and has three methods. `plan`
    gives SQL for the results that should exist, `load` reads the inputs of one job, and `compute`
    turns one result's inputs into rows. The type arguments are its parameters and its inputs.
    """

    version: ClassVar[int]
    """Raise it when the same inputs would give other results; they are then recomputed."""
    needs: ClassVar[tuple[str, ...]] = ()
    """Kinds whose results it uses."""
    unit_name: ClassVar[str] = "station"
    """record or station, and then a station has its own jobs; or else array, event or period."""
    has_parts: ClassVar[bool] = False
    """`plan` also gives each unit's `part`, and each part is a job of its own."""
    part_parameter: ClassVar[str | None] = None
    """A list of the parts, which can grow without making the others stale."""
    pools_parts: ClassVar[bool] = False
    """The unit whose part is empty waits for the others, and is the result that users see."""
    input_names: ClassVar[tuple[str, ...]] = ("inputs",)
    """What the fields of `plan`'s inputs are about, between its bars; the last names the rest."""
    neutral_parameters: ClassVar[tuple[str, ...]] = ()
    """Left out of fingerprints at their defaults, so a kind can gain one and keep its results."""
    _has_independent_stations: ClassVar[bool] = False
    """A station's units depend on no other station's rows, so only changed ones are planned."""
    _is_quick: ClassVar[bool] = False
    """Its jobs are short and small, so that a few of them need no worker."""
    parameters: type[P]

    def needed(self, parameters: P) -> tuple[str, ...]:
        """Those of `needs` that it cannot do without, with these parameters."""
        return self.needs

    def used(self, parameters: P) -> tuple[str, ...]:
        """The same, and any whose results it reads only if they happen to be there."""
        return self.needed(parameters)

    @property
    def is_by_station(self) -> bool:
        return self.unit_name in ("record", "station")

    def parts(self, parameters: P) -> list[str]:
        """The jobs that each station, or the array, is sure to have. The data may add others."""
        if not self.has_parts:
            return [""]
        return [
            f"{item:.15g}" for item in getattr(parameters, self.part_parameter or "", None) or ()
        ]

    def _pooled_by_others(
        self, connection: sa.Connection, scope: Scope[P], station_ids: Sequence[int]
    ) -> list[tuple[int, int]]:
        """Pairs of one of these stations, and another station that pools its parts too."""
        return []

    def counts_part(self, part: str) -> bool:
        """Whether a unit is one of those that `unit_name` names, and no helper of theirs."""
        return not self.pools_parts or bool(part) != self.is_by_station

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        """Further lines for the summary of an order."""
        return []

    def _joins_label(self, kinds: Set[str]) -> bool:
        """Whether, as a prerequisite, it is ordered under a label that has orders of these kinds.

        Its default order would pass over those that it stands on itself.
        """
        return False

    def _has_imports_for(self, connection: sa.Connection, experiment_id: int, kind: str) -> bool:
        """Whether imported data take the place of a prerequisite, which is then not ordered."""
        return False

    def upstream_label(self, parameters: P, kind: str) -> str | None:
        """The label of the order to use; by default its own if there is one, or else `default`."""
        label: str | None = getattr(parameters, f"{kind.replace('-', '_')}_label", None)
        return label

    @abstractmethod
    def plan(self, scope: Scope[P]) -> str:
        """SQL for the units that should exist: station_id, event_id, and `inputs`.

        `inputs` is a text that changes whenever anything that the unit depends on does.
        """

    @abstractmethod
    def load(
        self, connection: sa.Connection, store: FileStore, scope: Scope[P], units: list[Unit]
    ) -> list[Loaded[Inputs]]:
        """Read the inputs of the units of one job."""

    @abstractmethod
    def compute(self, parameters: P, inputs: Inputs) -> Outcome:
        """Compute one unit, or raise `Rejected`."""


def kind_names() -> list[str]:
    return _families.kind_names()


@cache
def load_kind(name: str) -> Kind[Any, Any]:
    if method := _families.methods().get(name):
        kind_class = _families.load(_families.family_of(method), method.kind)
    elif entry_point := _families.kinds_without_family().get(name):
        kind_class = entry_point.load()
    else:
        raise unknown_name("kind", name, kind_names())
    kind: Kind[Any, Any] = kind_class()
    return kind


def prerequisites(name: str) -> list[str]:
    """Every kind that this one stands on, each after those that it needs itself."""
    below = [k for need in load_kind(name).needs for k in (*prerequisites(need), need)]
    return list(dict.fromkeys(below))
