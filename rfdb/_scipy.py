"""SciPy's subpackages, each imported on first use. Planning loads every kind, but runs none."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfdb.numerics import _IMPORTING


class _OnFirstUse:
    def __init__(self, module_name: str) -> None:
        self._module_name = module_name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        with _IMPORTING:
            vars(self)[name] = value = getattr(import_module(self._module_name), name)
        return value


if TYPE_CHECKING:
    from scipy import fft, interpolate, linalg, ndimage, signal, sparse, spatial, special, stats
else:
    fft = _OnFirstUse("scipy.fft")
    interpolate = _OnFirstUse("scipy.interpolate")
    linalg = _OnFirstUse("scipy.linalg")
    ndimage = _OnFirstUse("scipy.ndimage")
    signal = _OnFirstUse("scipy.signal")
    sparse = _OnFirstUse("scipy.sparse")
    spatial = _OnFirstUse("scipy.spatial")
    special = _OnFirstUse("scipy.special")
    stats = _OnFirstUse("scipy.stats")

__all__ = [
    "fft",
    "interpolate",
    "linalg",
    "ndimage",
    "signal",
    "sparse",
    "spatial",
    "special",
    "stats",
]
