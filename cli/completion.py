"""What the shell offers at a Tab. None of it opens the archive."""


def figures() -> list[str]:
    from rfdb import _families

    return _families.listed_figures()


def kinds_and_recipes() -> list[str]:
    from rfdb import _families

    return _families.kind_names() + sorted(_families.recipes())


def kinds_and_views() -> list[str]:
    from rfdb import _families

    return sorted({*_families.methods(), *_families.views()})


def exports() -> list[str]:
    from rfdb import _families

    return kinds_and_views() + _families.derived_exports()
