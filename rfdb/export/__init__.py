"""Results as files that other programs read."""

from rfdb.export._writing import export

__all__ = ["export"]
