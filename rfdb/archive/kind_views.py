"""Where each kind's results are seen, so that a kind's name can stand for a view's."""

from typing import NamedTuple


class KindViews(NamedTuple):
    main: str
    column: str | None = None
    """Tells its rows from those of other kinds in that view."""
    value: str | None = None
    """Of that column, if it is not the kind's name."""
    further: tuple[str, ...] = ()


KIND_VIEWS = {
    "orient": KindViews("orientations", further=("polarisations",)),
    "prf": KindViews("receiver_functions", "phase", "P"),
    "srf": KindViews("receiver_functions", "phase", "S", ("s_receiver_functions",)),
    "stack": KindViews("stacks", further=("srf_ranks", "discontinuities")),
    "hk": KindViews("crust", "method"),
    "mlk": KindViews("crust", "method"),
    "ccp": KindViews("sections", "kind", further=("section_moho", "section_discontinuities")),
    "migrate": KindViews("sections", "kind"),
    "harmonics": KindViews("harmonics"),
    "invert-vs": KindViews(
        "inversions", "kind", further=("profiles", "layers", "fits", "ensembles")
    ),
    "invert-joint": KindViews(
        "inversions", "kind", further=("joint_inversions", "joint_terms", "joint_fits")
    ),
    "invert-aniso": KindViews("layers", "kind", further=("anisotropy", "fast_axes", "aniso_fits")),
    "dispersion": KindViews("dispersion", further=("dispersion_measurements",)),
    "phase-map": KindViews("phase_maps", further=("phase_map_fits",)),
    "checkerboard": KindViews("checkerboards"),
    "residuals": KindViews("residuals"),
    "tomography": KindViews(
        "tomographies",
        further=("tomography_nodes", "tomography_fits", "station_terms", "relocations"),
    ),
    "tomography-checkerboard": KindViews("tomography_checkerboards"),
    "tomography-tradeoff": KindViews("tomography_tradeoffs"),
}
# The column and value that select a kind's rows, for those that share a view.
KIND_FILTERS = {
    kind: (views.column, views.value or kind) for kind, views in KIND_VIEWS.items() if views.column
}


def view_of(what: str) -> str:
    """The name of the view that a kind's or a view's name stands for, if there is one."""
    return KIND_VIEWS[what].main if what in KIND_VIEWS else what.replace("-", "_")


def kind_behind(view: str) -> str | None:
    """The first kind that fills a view."""
    return next(
        (k for k, views in KIND_VIEWS.items() if view in (views.main, *views.further)), None
    )
