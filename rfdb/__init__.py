"""An archive of seismic array data that keeps images of the crust and mantle current.

`__init__.pyi` lists the names that the manual offers. Each is imported when it is first used.
"""

from rfdb._moved import keep_old_paths

keep_old_paths()


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("rfdb")
    if name.startswith("_") and name != "__all__":
        raise AttributeError(f"module 'rfdb' has no attribute '{name}'")
    # The list is read only now, so that commands do not pay for it.
    import lazy_loader

    import_listed, _, listed = lazy_loader.attach_stub(__name__, __file__)
    return listed if name == "__all__" else import_listed(name)


def __dir__() -> list[str]:
    from rfdb import __all__

    return list(__all__)
