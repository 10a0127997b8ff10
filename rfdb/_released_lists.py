"""Lists that a release offered as constants. They now follow from the families' declarations.

Only the table of moved names leads here, so the outside families load when a program asks for one.
"""

from functools import partial

from rfdb import _families
from rfdb.archive.kind_views import KindViews
from rfdb.plot._choosing import figures_of
from rfdb.plot.request import Drawing

KIND_VIEWS = {
    name: KindViews(method.view, column, None if value == name else value, (*method.further_views,))
    for name, method in _families.methods().items()
    for column, value in [method.selected_by or (None, None)]
}
KIND_FILTERS = {
    name: method.selected_by for name, method in _families.methods().items() if method.selected_by
}
DRAWINGS = {
    name: Drawing(partial(figures_of, plot), plot.flags, tuple(plot.aliases))
    for name, plot in _families.plots().items()
}
FIGURES = _families.listed_figures()
DERIVED_EXPORTS = _families.derived_exports()
