"""Every installed family is run through its declaration, on a small archive with every kind."""

import dataclasses
import inspect
import pkgutil
import types
import typing
from datetime import datetime
from importlib import import_module

import numpy as np
import pytest

from rfdb import _families
from rfdb.api import Session
from rfdb.archive import queries
from rfdb.archive._tables import table_columns
from rfdb.archive.rows import Row, fetch_as
from rfdb.cli import completion
from rfdb.demo._noise import NoiseField
from rfdb.errors import RfdbError
from rfdb.queue.kinds import Kind, load_kind
from rfdb.queue.orders import read_orders
from rfdb.queue.requests import build_requests
from rfdb.queue.summary import summarise
from rfdb.report.contents import contents_of
from tests.helpers import rfdb_here
from tests.release import RELEASES

FAMILIES = _families.families()
POINT = (40, -4)
# The experiment and settings of a kind that the release lacked, unless it works on P records.
NEW_ORDERS = {
    "invert-maps": ["surface", "min_periods=2", "node_stride=2"],
    "correlate": ["noise"],
    "ftan": ["noise"],
}
pytestmark = [
    pytest.mark.study,
    pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


@pytest.fixture(scope="module")
def released(module_lab):
    return RELEASES[-1].restore_into(module_lab)


@pytest.fixture
def computed(released, family):
    """The archive, with the family's results computed by the present code."""
    kinds = [method.name for method in family.methods]
    if family.name == "noise" and not released.count("experiments WHERE experiment = 'noise'"):
        add_noise(released)
    for kind in set(kinds) - set(released.column("SELECT kind FROM orders")):
        experiment, *settings = NEW_ORDERS.get(kind, ["p"])
        released.order(kind, *settings, experiment=experiment)
    released.sql(
        """UPDATE core.result r SET plan_fingerprint = '', fingerprint = '' FROM jobs j
           WHERE j.job_id = r.job_id AND j.kind = ANY(%(kinds)s) AND j.host = 'worker:1'""",
        kinds=kinds,
    )
    assert not released.update().unfinished
    return released


def add_noise(lab):
    """Continuous records, which the release's archive lacks, and a table of one of their paths."""
    field, folder = NoiseField(4), lab.folder / "noise"
    field.write_stations(folder)
    field.write_day(folder, 0)
    ends = ",".join(map(str, np.transpose(field.places)[2:].ravel()))
    (folder / "paths.csv").write_text(
        f"lat1,lon1,lat2,lon2,period_s,velocity_km_s\n{ends},10,3.2\n"
    )
    lab.ingest(folder, experiment="noise")


def experiments_with(lab, *kinds):
    query = "SELECT DISTINCT experiment FROM orders WHERE kind = ANY(%(kinds)s) AND NOT EXISTS ("
    query += "SELECT FROM core.standing_order o WHERE o.id = order_id AND implicit) ORDER BY 1"
    return lab.column(query, kinds=list(kinds))


def succeeding_once(experiments, action):
    """Not every experiment has the results that a figure or export needs, but one must."""
    errors = []
    for experiment in experiments:
        try:
            return action(experiment)
        except RfdbError as error:
            errors.append(error)
    raise AssertionError(errors)


def test_its_names_are_offered_and_lead_to_code(family):
    for method in family.methods:
        assert isinstance(load_kind(method.name), Kind)
        assert method.name in completion.kinds_and_recipes()
        assert load_kind(method.name).__doc__.split("\n")[0] in rfdb_here("run", "-h").stdout
        assert {method.view, *method.further_views} <= _families.views().keys()
        assert {figure.plot for figure in method.report} <= _families.plots().keys()
    assert {view.name for view in family.views} <= set(completion.kinds_and_views())
    assert {export.name for export in family.exports} <= set(completion.exports())
    plot_help = "".join(rfdb_here("plot", "-h").stdout.split())
    assert all(plot.name in plot_help for plot in family.plots if plot.is_listed)
    assert all(build_requests(suggestion.target) for suggestion in family.suggestions)


def test_its_views_are_those_of_its_sql_and_have_the_declared_columns(family, computed):
    sql = _families.text_of(family, "views.sql")
    assert sql.count("CREATE OR REPLACE VIEW public.") == len(family.views)
    with computed.archive.engine.connect() as connection:
        columns = queries.view_columns(connection)
    for view in family.views:
        assert f"VIEW public.{view.name} AS" in sql
        shown = view.station_table.columns if view.station_table else ""
        named = {*f"{view.order} {view.long_columns} {shown}".split(), *view.overview.values()}
        assert named | {"experiment"} <= set(columns[view.name]), view.name
        assert computed.rfdb("list", view.name).stdout.count("\n") > 1, view.name


def test_its_row_types_match_the_database(family, computed):
    modules = pkgutil.walk_packages(import_module(family.package).__path__, f"{family.package}.")
    row_types = {
        own
        for found in modules
        for _, own in inspect.getmembers(import_module(found.name), inspect.isclass)
        if issubclass(own, Row) and vars(own).get("relation")
    }
    assert row_types
    with computed.archive.engine.connect() as connection:
        for row_type in row_types:
            hints = typing.get_type_hints(row_type)
            for row in fetch_as(row_type, connection, f"SELECT * FROM {row_type.relation}"):
                for field in dataclasses.fields(row):
                    value, allowed = getattr(row, field.name), plain_types(hints[field.name])
                    assert isinstance(value, allowed), f"{row_type.__name__}.{field.name}"


def plain_types(hint):
    if typing.get_origin(hint) in (types.UnionType, typing.Union):
        return tuple(own for part in typing.get_args(hint) for own in plain_types(part))
    if hint in (int, float, str, bool, datetime, type(None)):
        return (hint,)
    return (list,) if typing.get_origin(hint) is list else (dict, np.ndarray)


def test_each_kind_gives_results_that_can_be_listed_and_traced(family, computed):
    with Session(computed.archive.folder) as db:
        for method in family.methods:
            experiment, *_ = experiments_with(computed, method.name)
            assert len(db.table(method.name, experiment))
            found = db.why(method.name, experiment)
            assert method.name in {job.kind for job in found.jobs}
            assert "worker:1" not in {job.host for job in found.jobs if job.kind == method.name}
            assert found.files
            assert not found.n_lost


def test_a_warning_in_any_of_a_kinds_tables_is_counted(family, computed):
    with computed.archive.engine.connect() as connection:
        tables = [name for name, own in table_columns(connection).items() if "warning" in own]
        for method in family.methods:
            (order, *_) = read_orders(
                connection, "o.kind = %(kind)s AND NOT implicit ", kind=method.name
            )[::-1]
            own_results = f"result_id IN (SELECT id FROM core.result WHERE order_id = {order.id})"
            written = {
                table
                for table in tables
                if connection.exec_driver_sql(
                    f"UPDATE core.{table} SET warning = 'look' WHERE {own_results}"
                ).rowcount
            }
            assert written <= set(method.warning_tables), method.name
            summary = summarise(connection, order)
            assert summary.n_warned == (summary.n_passed if written else 0), method.name
            connection.rollback()


def test_each_figure_is_drawn(family, computed):
    experiments = experiments_with(computed, *(method.name for method in family.methods))
    with Session(computed.archive.folder) as db:
        for plot in family.plots:
            figure = succeeding_once(experiments, lambda x, name=plot.name: db.plot(name, x))
            assert figure.axes, plot.name
            assert any(figure.get_suptitle().startswith(f"{name},") for name in experiments)


def test_each_export_is_written(family, computed):
    experiments = experiments_with(computed, *(method.name for method in family.methods))
    wanted = [(view.name, ["csv", *view.writers], None) for view in family.views]
    wanted += [(e.name, [*e.writers], POINT if e.takes_point else None) for e in family.exports]
    with Session(computed.archive.folder) as db:
        for name, formats, point in wanted:
            for file_format in formats:
                path = computed.folder / f"{name}{_families.file_formats()[file_format][0]}"

                def write(experiment, name=name, path=path, point=point):
                    return db.export(name, experiment, path, point=point)

                if file_format != "geojson":
                    paths = succeeding_once([*experiments, "s"], write)
                    assert paths
                    assert all(own.stat().st_size for own in paths), (name, file_format)


def test_its_figures_and_tables_are_in_the_report(family, computed):
    with computed.archive.engine.connect() as connection:
        for method in family.methods:
            experiment, *_ = experiments_with(computed, method.name)
            contents = contents_of(connection, experiment)
            on_pages = {picture.what for page in contents.stations for picture in page.pictures}
            shown = {"station": on_pages, "array": {picture.what for picture in contents.images}}
            for figure in method.report:
                assert figure.only_at or figure.plot in shown[figure.page], figure
            if table := _families.views()[method.view].station_table:
                assert any(table.title in page.tables for page in contents.stations)
