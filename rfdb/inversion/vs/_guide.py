"""What is known of a station before its inversion."""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import special
from rfdb.inversion.vs.space import ANY_CONTINENT_KM
from rfdb.numerics import Floats, regular_axis

MOHO_STEP_KM = 0.25
MOHO_KM = regular_axis(MOHO_STEP_KM / 2, 100, MOHO_STEP_KM)

_TAILS, _EDGE_KM, _SHALLOWEST_KM = 0.1, 1.5, 8.0
# The estimate came from the same records, so the prior is flat for some way around its interval.
_MARGIN_SHARE, _MARGIN_KM = 0.08, 3.0


@dataclass(frozen=True)
class Guide:
    moho_km: tuple[float, float] = ANY_CONTINENT_KM
    """Where the Moho is likely."""
    cover_km: float | None = None
    """Of sediment and ice. Zero on rock, and None if it is not known."""
    ice_km: float = 0.0
    sediment_vs_km_s: float | None = None
    likeliest_km: tuple[float, float] | None = None
    """Around the best depth of kind `moho`, if it gave one. `moho_km` is around its interval."""

    @property
    def is_from_moho(self) -> bool:
        return self.likeliest_km is not None

    @staticmethod
    def around_km(low_km: float, high_km: float) -> tuple[float, float]:
        margin_km = max(_MARGIN_KM, _MARGIN_SHARE * (low_km + high_km) / 2)
        return low_km - margin_km, high_km + margin_km

    @property
    def cover_time_s(self) -> float:
        """The vertical time of S."""
        sediment_km = max((self.cover_km or 0.0) - self.ice_km, 0.0)
        return self.ice_km / 1.94 + sediment_km / (self.sediment_vs_km_s or 2.0)

    @property
    def deep_moho_km(self) -> float:
        """The depth of a Moho in rock whose multiples would be as late as any that are likely."""
        return self.moho_km[1] + 3.6 * self.cover_time_s - (self.cover_km or 0.0)

    def moho_probabilities(self) -> Floats:
        """At `MOHO_KM`: flat where the Moho is likely, with tails that the data can choose."""
        likely = (_plateau(*self.moho_km) + 2 * _plateau(*self.likeliest_km or self.moho_km)) / 3
        anywhere = np.exp(-((np.log(MOHO_KM / 40) / 0.4) ** 2) / 2) / MOHO_KM
        mixed = (1 - _TAILS) * likely + _TAILS * anywhere / anywhere.sum()
        return np.asarray(
            mixed * (MOHO_KM > _SHALLOWEST_KM) / mixed[MOHO_KM > _SHALLOWEST_KM].sum()
        )

    def weights_without_likeliest(self, moho_km: Floats) -> Floats:
        """They turn samples under this guide into those under one that has no `likeliest_km`."""
        cells = (moho_km / MOHO_STEP_KM).astype(int)
        flat, own = (
            guide.moho_probabilities().take(cells, mode="clip") + 1e-12
            for guide in (Guide(self.moho_km), self)
        )
        return np.asarray(flat / own)


def _plateau(low_km: float, high_km: float) -> Floats:
    rising = special.ndtr((MOHO_KM - low_km) / _EDGE_KM + 1)
    plateau = rising - special.ndtr((MOHO_KM - high_km) / _EDGE_KM - 1)
    return np.asarray(plateau / plateau.sum())
