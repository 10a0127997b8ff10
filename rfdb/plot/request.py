"""What a figure is asked for with."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import sqlalchemy as sa
from matplotlib.figure import Figure

from rfdb.archive import results
from rfdb.archive.queries import Selection
from rfdb.archive.vs_sections import Slice
from rfdb.output import STATION_PLACEHOLDER


@dataclass(frozen=True)
class PlotOptions:
    gauss_a: float | None = None
    window_s: tuple[float, float] = (-5.0, 30.0)
    picks: bool = False
    """Mark the picks on a section."""
    where: Slice = field(default_factory=Slice)
    period_s: float | None = None
    event_id: int | None = None
    depths_km: tuple[float, ...] = ()
    quantity: str | None = None
    dpi: float | None = None


@dataclass(frozen=True)
class Request:
    connection: sa.Connection
    selection: Selection
    options: PlotOptions
    each_station: bool
    notes: list[str]

    def title(self, subject: str) -> str:
        label = "" if self.selection.label == "default" else f" [{self.selection.label}]"
        return f"{self.selection.experiment}{label}, {subject}"

    def rows(self, view: str, *equal: tuple[str, str]) -> list[Any]:
        unlabelled = view in ("stations", "events")
        selection = replace(self.selection, equal=equal)
        if unlabelled:
            selection = replace(selection, label=None)
        return results.required_rows(self.connection, view, selection)

    def first_kind(self, *kinds: str) -> str:
        return results.first_kind(self.connection, self.selection, *kinds)

    def stations_to_draw(self, stations: dict[str, list[Any]]) -> dict[str, list[Any]]:
        """All of them if each gets a file, or else the one with most rows."""
        if len(stations) == 1 or self.each_station:
            return stations
        name = max(stations, key=lambda name: len(stations[name]))
        alike = len({len(rows) for rows in stations.values()}) == 1
        self.explain(f"the first, {name}" if alike else f"the one with most traces, {name}")
        return {name: stations[name]}

    def explain(self, instead: str) -> None:
        self.notes.append(
            f"There are several stations, so this shows {instead}. Choose one with --station, "
            f"or put {STATION_PLACEHOLDER} in the file's name to draw each."
        )


Figures = Iterator[tuple[str, Figure]]
