"""From files to the catalogue. Each name is imported when it is first used."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rfdb.ingest.corrections import forget
    from rfdb.ingest.files import ingest
    from rfdb.ingest.options import Options
    from rfdb.ingest.report import Report

__all__ = ["Options", "Report", "forget", "ingest"]
_MODULES = {"Options": "options", "Report": "report", "forget": "corrections", "ingest": "files"}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    if not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
