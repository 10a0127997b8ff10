"""Results as files that other programs read."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rfdb.export.choice import export

__all__ = ["export"]


def __getattr__(name: str) -> Any:
    """On first use, so that printing a table does not import the science behind the grids."""
    if name != "export":
        raise AttributeError(name)
    from rfdb.export.choice import export

    return export
