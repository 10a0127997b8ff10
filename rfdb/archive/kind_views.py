"""Where each kind's results are seen, so that a kind's name can stand for a view's."""

from typing import NamedTuple

from rfdb import _families


class KindViews(NamedTuple):
    main: str
    column: str | None = None
    """Tells its rows from those of other kinds in that view."""
    value: str | None = None
    """Of that column, if it is not the kind's name."""
    further: tuple[str, ...] = ()


def view_of(what: str) -> str:
    """The name of the view that a kind's or a view's name stands for, if there is one."""
    method = _families.methods().get(what)
    return method.view if method else what.replace("-", "_")


def kind_behind(view: str) -> str | None:
    """The first kind that fills a view."""
    for method in _families.methods().values():
        if view == method.view or view in method.further_views:
            return method.name
    return None
