"""What the shell offers at a Tab. None of it opens the archive."""

# Written out, since finding them would import Matplotlib. A test keeps the list whole.
FIGURES = """
    stations events orient prf stack hk crust ccp migrate srf srf-grid srf-ranks mlk
    invert-vs convergence marginals vs-section vs-model invert-joint joint-section joint-model
    harmonics aniso-fit aniso-profile aniso-stereonets aniso-map aniso-section
    dispersion dispersion-image paths phase-map phase-errors phase-profile checkerboard
    residuals tomography tomography-section tomography-checkerboard tomography-tradeoff
""".split()  # noqa: SIM905
DERIVED_EXPORTS = ["local-dispersion", "vs-section", "joint-section", "vs-model", "joint-model"]


def figures() -> list[str]:
    return FIGURES


def kinds_and_recipes() -> list[str]:
    from rfdb.queue.kinds import kind_names
    from rfdb.queue.requests import recipe_names

    return kind_names() + recipe_names()


def kinds_and_views() -> list[str]:
    import re
    from importlib.resources import files

    from rfdb.archive.kind_views import KIND_VIEWS

    text = "".join(path.read_text("utf-8") for path in (files("rfdb.archive") / "views").iterdir())
    return sorted({*KIND_VIEWS, *re.findall(r"REPLACE VIEW public\.(\w+)", text)})


def exports() -> list[str]:
    return kinds_and_views() + DERIVED_EXPORTS
