"""What the priors of both Vs inversions have in common."""

from abc import abstractmethod

import numpy as np

from rfdb.forward.gradients import layer_top_km, vs_at
from rfdb.inversion.sampling._walk import Prior
from rfdb.numerics import Floats

WATCHED_KM = (10.0, 25.0)
_MODE_KM = 3.0


class LayeredPrior(Prior):
    """A prior of models that are stacks of gradient layers."""

    n_layers: int
    is_free = False
    """Whether `n_layers` is only the most that a model may have."""
    mantle_layer: int
    """Counted from 1."""
    names: list[str]
    """Of the values of a model."""
    deep_moho_km: float
    """The Moho whose multiples the window should still hold."""
    bottom_km: float
    """Where profiles end."""

    @abstractmethod
    def media_of(self, models: Floats, nuisances: Floats) -> Floats:
        """The layers with their densities and attenuation."""

    def layered(self, models: Floats) -> Floats:
        """As (model, layer, 4)."""
        return models[:, : 4 * self.n_layers].reshape(len(models), self.n_layers, 4)

    def moho_km(self, models: Floats) -> Floats:
        return layer_top_km(models, self.mantle_layer)

    def watched(self, models: Floats) -> Floats:
        """The Moho, and Vs at `WATCHED_KM`, as (model, quantity)."""
        vs_km_s = vs_at(np.ascontiguousarray(self.layered(models)), np.array(WATCHED_KM))
        return np.column_stack([self.moho_km(models), vs_km_s])

    def mode_of(self, models: Floats) -> Floats:
        return self.moho_km(models) // _MODE_KM
