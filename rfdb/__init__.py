"""An archive of seismic array data that keeps images of the crust and mantle current.

`__init__.pyi` lists the names that the manual offers. Each is imported when it is first used.
"""

import lazy_loader

from rfdb._moved import keep_old_paths

keep_old_paths()
_import_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("rfdb")
    return _import_listed(name)
