"""Results as files that other programs read."""

from rfdb.export.choice import export

__all__ = ["export"]
