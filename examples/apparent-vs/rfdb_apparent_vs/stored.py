"""The rows of the family's view, as its figure and its export read them."""

from dataclasses import dataclass

from rfdb import Row


@dataclass(frozen=True)
class ApparentVsRow(Row):
    relation = "apparent_vs"

    station_id: int
    network: str
    station: str
    half_width_s: float
    vs_km_s: float
    vs_low_km_s: float
    vs_high_km_s: float
    n_traces: int
    gauss_a: float
    warning: str | None
