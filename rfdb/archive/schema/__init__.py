"""The tables of schema `core`. Importing this package registers them all on `Base.metadata`."""

from rfdb.archive.schema import catalogue, inversions, lithosphere, queue, results, surface
from rfdb.archive.schema.base import Base

__all__ = ["Base", "catalogue", "inversions", "lithosphere", "queue", "results", "surface"]
