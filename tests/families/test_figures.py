"""A figure shows the traces that its job used."""

import pytest

from rfdb.api import Session
from rfdb.errors import RfdbError
from rfdb.jobs.lithosphere import _figures
from tests.release import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def db(module_lab):
    with Session(RELEASES[-1].restore_into(module_lab).archive.folder) as session:
        yield session


def test_the_mlk_figure_leaves_out_what_the_stack_left_out(db, module_lab, monkeypatch):
    """A trace that ends before the Moho's multiples is not stacked."""
    module_lab.run("mlk", experiment="s", stations=["LIT04"], label="all")
    module_lab.sql(
        """UPDATE core.receiver_function
           SET samples = samples[round((-5 - start_s) / dt_s)::int + 1:], start_s = -5, digest = 1
           WHERE id = (SELECT min(rf_id) FROM s_receiver_functions
                       WHERE station = 'LIT04' AND accepted AND slowness_s_km < 0.11)"""
    )
    module_lab.run("mlk", "max_rmse_ratio=none", experiment="s", stations=["LIT04"], label="all")
    (crust,) = module_lab.sql("SELECT * FROM crust WHERE label = 'all'")
    assert "1 traces without the multiples were left out" in crust.warning

    drawn, draw = [], _figures.mlk_figure
    monkeypatch.setattr(_figures, "mlk_figure", lambda *a: drawn.append(a[-1]) or draw(*a))
    db.plot("mlk", "s", label="all")
    # A result of the first release does not list its traces.
    module_lab.sql("UPDATE core.hk_surface SET rf_ids = NULL")
    db.plot("mlk", "s", label="all")
    assert [len(rfs) for rfs in drawn] == [crust.n_traces] * 2
    assert max(rf.start_s for rfs in drawn for rf in rfs) < -5


def test_a_figure_is_refused_once_any_of_its_traces_is_gone(db, module_lab):
    assert db.plot("hk", "p", stations="P1").axes
    assert db.plot("srf-ranks", "s", stations="LIT05").axes
    module_lab.sql(
        """DELETE FROM core.receiver_function WHERE id IN (
               SELECT min(rf_id) FROM receiver_functions
               WHERE station = 'P1' AND accepted AND component = 'R'
               UNION SELECT min(rf_id) FROM srf_ranks WHERE station = 'LIT05')"""
    )
    for what, experiment, station in (("hk", "p", "P1"), ("srf-ranks", "s", "LIT05")):
        with pytest.raises(RfdbError, match="run `rfdb update` first"):
            db.plot(what, experiment, stations=station)


def test_crust_rows_of_an_unknown_method_are_mapped_and_reported(db, module_lab):
    module_lab.sql("UPDATE core.standing_order SET kind = 'my-moho' WHERE kind = 'hk'")
    assert db.plot("crust", "p").get_suptitle() == "p, crust by my-moho"
    for command in (["status"], ["update", "--dry-run"]):
        said = module_lab.rfdb(*command, "-e", "p")
        assert "my-moho results of p are kept, but not updated" in said.stdout + said.stderr
