"""The tables of schema `core`. Importing this package registers them all on `Base.metadata`."""

from rfdb.archive.schema import (
    anisotropy,
    catalogue,
    inversions,
    lithosphere,
    orientation,
    queue,
    results,
    surface,
    tomography,
    upkeep,
)
from rfdb.archive.schema.base import Base

__all__ = [
    "Base",
    "anisotropy",
    "catalogue",
    "inversions",
    "lithosphere",
    "orientation",
    "queue",
    "results",
    "surface",
    "tomography",
    "upkeep",
]
