"""Search spaces of gradient layers, each parameter within its own range."""

from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from rfdb.forward.gradients import PARAMETERS
from rfdb.inversion.sampling.space import Range, Space, check_range
from rfdb.parameters import Parameters

ANY_CONTINENT_KM = (20.0, 80.0)

_OPTIONS = {"density_g_cm3": (0.5, 6), "q_s": (5, 100_000)}


class LayerRanges(Parameters):
    thickness_km: Range
    vs_top_km_s: Range
    vs_bottom_km_s: Range
    vp_vs: Range
    density_g_cm3: Range | None = None
    """Default: 0.32 Vp + 0.77."""
    q_s: Range | None = None
    """The quality factor of S waves. That of P waves is 2.25 times as large. Default: elastic."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        limits = ((0, 500), (0.1, 6), (0.1, 6), (1.2, 10))
        for name, (least, most) in zip(PARAMETERS, limits, strict=True):
            check_range(name, getattr(self, name), least, most)
        for name, (least, most) in _OPTIONS.items():
            if ends := getattr(self, name):
                check_range(name, ends, least, most)
        return self


def space_of(layers: Sequence[LayerRanges]) -> Space:
    """Four parameters for each layer, and then any densities and Q that have a range."""
    ranges = [getattr(layer, name) for layer in layers for name in PARAMETERS]
    return Space.of(ranges + [ends for *_, ends in _options_of(layers) if ends[0] < ends[1]])


def _options_of(layers: Sequence[LayerRanges]) -> list[tuple[int, str, tuple[float, float]]]:
    """Each density or Q that is given, after its layer's index and its name."""
    return [
        (index, name, ends)
        for index, layer in enumerate(layers)
        for name in _OPTIONS
        if (ends := getattr(layer, name))
    ]


def parameter_names(n_layers: int) -> list[str]:
    return [f"layer {number} {name}" for number in range(1, n_layers + 1) for name in PARAMETERS]


def continental_layers(moho_km: tuple[float, float] = ANY_CONTINENT_KM) -> list[LayerRanges]:
    """Return ranges for sediment, cover, three crustal layers and the mantle.

    The Moho depth is a sum of thicknesses, so its prior is bell-shaped. The ends of `moho_km` lie
    about two standard deviations from its mean.
    """
    cover_km = (3.0, min(8.0, moho_km[0] / 4))
    middle_km = (sum(moho_km) / 2 - sum(cover_km) / 2) / 3
    reach_km = min((moho_km[1] - moho_km[0]) / 4, middle_km - 1)
    crust_km = (round(middle_km - reach_km, 1), round(middle_km + reach_km, 1))
    rows = (
        ((0, cover_km[0]), (0.8, 3.3), (1.2, 3.5), (1.65, 2.5)),
        ((0, cover_km[1]), (2.0, 3.6), (2.4, 3.7), (1.65, 2.0)),
        (crust_km, (2.8, 3.8), (3.0, 3.9), (1.65, 1.85)),
        (crust_km, (3.0, 3.9), (3.0, 4.0), (1.65, 1.9)),
        (crust_km, (3.2, 4.1), (3.3, 4.15), (1.65, 1.9)),
        ((10, 30), (4.2, 4.8), (4.2, 4.8), (1.7, 1.9)),
    )
    return [LayerRanges.model_validate(dict(zip(PARAMETERS, row, strict=True))) for row in rows]
