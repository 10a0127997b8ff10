"""Three close stations over one Moho, the second on a basin; a far one; and one with no data."""

import numpy as np
import obspy
import pytest
import xarray as xr

from benchmarks.moho_crusts import random_crust, under_cover, write_survey
from rfdb import Session
from rfdb.errors import RfdbError
from rfdb.queue.dispatch import queue_jobs
from tests import recordings as made

PLACES = [(10.0, 20.0), (10.0, 20.3), (10.0, 20.6), (12.0, 22.0), (10.1, 20.1)]
VIEWS = ("moho", "station_responses")


@pytest.fixture(scope="module")
def survey(module_lab):
    rng = np.random.default_rng(5)
    plain, far = random_crust("plain", rng, 36.0), random_crust("plain", rng, 48.0)
    crusts = [plain, under_cover(plain, "basin", rng), plain, far, plain]
    data = write_survey(module_lab.folder / "data", crusts, PLACES, (9, 9), rng, noise_level=0.02)
    (data / "S0004.mseed").unlink()
    module_lab.ingest(data)
    module_lab.run("moho", "prf.gauss_a=2.5")
    return module_lab, crusts


@pytest.fixture
def done(survey):
    return survey[0]


def refitted(lab):
    """The stations of the jobs that an update runs for `moho`: own fits, and pooled answers."""
    (last,) = lab.column("SELECT max(job_id) FROM jobs")
    assert not lab.update().unfinished
    query = """SELECT station FROM jobs WHERE kind = 'moho' AND job_id > %(last)s
               AND (part IS NULL) = %(pooled)s ORDER BY 1"""
    return tuple(lab.column(query, last=last, pooled=pooled) for pooled in (False, True))


def test_each_station_has_one_graded_row(survey):
    lab, crusts = survey
    *answered, empty = lab.sql("SELECT * FROM moho ORDER BY station")
    for row, crust in zip(answered, crusts, strict=False):
        assert row.moho_low_km < crust.moho_km < row.moho_high_km
        assert row.moho_km == pytest.approx(row.single_moho_km, abs=1)
        assert row.sediment_km == pytest.approx(crust.cover_km, rel=0.25)
    assert [row.n_neighbours for row in answered] == [2, 2, 2, 0]
    assert (empty.grade, empty.moho_km, empty.moho_low_km) == ("none", None, None)
    assert empty.reason == "there is no accepted receiver function"


def test_each_job_ran_once_and_an_update_runs_none(done):
    assert done.count("jobs WHERE kind = 'moho'") == 2 * len(PLACES)
    assert done.update().n_done == 0


def test_a_verdict_refits_its_own_station_and_pools_only_the_neighbours_again(done):
    depths = "SELECT unnest(ARRAY[moho_km, moho_low_km, moho_high_km, n_traces]) FROM moho"
    depths += " ORDER BY station"
    responses, before = done.science("station_responses"), done.column(depths)
    (rf_id, *_) = done.column("SELECT rf_id FROM receiver_functions WHERE station = 'S0000'")
    done.rfdb("review", "reject", "rf", rf_id, "-e", "x")
    assert refitted(done) == (["S0000"], ["S0000", "S0001", "S0002"])
    assert done.column("SELECT n_traces FROM moho WHERE station < 'S0002' ORDER BY station") == [
        8,
        9,
    ]

    done.rfdb("review", "undo", *done.column("SELECT review_id FROM reviews"))
    refitted(done)
    assert done.science("station_responses") == responses
    assert done.column(depths) == before


def test_a_labelled_moho_follows_a_prf_order_that_its_label_gets_later(done):
    near = {"label": "near", "stations": ["S0003"]}
    done.order("moho", **near)
    done.order("prf", "distance_deg=30,70", "gauss_a=2.5", **near)
    assert not done.update().unfinished
    (row,) = done.sql("SELECT * FROM moho WHERE label = 'near'")
    assert row.n_traces == done.count("receiver_functions WHERE label = 'near'") / 2 < 9

    # That order's one station lies off this line, and none on the line has a fit.
    line = ("start=10,20", "end=10,20.6", "half_width_km=30", "prf_label=default")
    done.run("ccp", *line, "remove_sediment=true", "moho_label=near", label="partial")
    with Session(done.archive.folder) as db:
        figure = db.plot("ccp", "x", label="partial")
    assert "for want of a `moho` fit: 3" in " ".join(text.get_text() for text in figure.texts)


def test_a_station_that_cannot_finish_does_not_hold_up_its_neighbours(done):
    order_ids = done.order("moho", label="stuck", stations=["S000[01]"])
    queue_jobs(done.archive, order_ids)
    query = """SELECT job_id FROM jobs
               WHERE (label, station, kind) = ('stuck', 'S0000', 'station-response')"""
    done.rfdb("jobs", "cancel", *done.column(query))
    assert {job.station for job in done.update().unfinished} == {"S0000"}
    rows = "SELECT station, n_neighbours FROM moho WHERE label = 'stuck' ORDER BY 1"
    assert done.sql(rows) == [("S0001", 0)]
    done.run("moho", label="stuck", stations=["S000[01]"])
    assert done.sql(rows) == [("S0000", 1), ("S0001", 1)]


def test_ccp_takes_out_the_delay_of_the_sediment(done):
    def pick_under_the_basin(label):
        query = """SELECT moho_km FROM section_moho
                   WHERE label = %(label)s AND abs(longitude - 20.3) < 0.06"""
        return np.median(done.column(query, label=label))

    line = ("start=10,20", "end=10,20.6", "half_width_km=30", "bin_length_km=20", "moho_km=30,55")
    done.run("ccp", *line)
    done.run("ccp", *line, "remove_sediment=true", label="corrected")
    (on_rock,) = done.column(
        "SELECT moho_km FROM section_moho WHERE label = 'default' AND distance_km = 0"
    )
    assert pick_under_the_basin("default") > on_rock + 6
    # The basin's ringing stays in the traces, and shifts the peak a little.
    assert pick_under_the_basin("corrected") == pytest.approx(on_rock, abs=2.5)
    with Session(done.archive.folder) as db:
        assert "moho" in {job.kind for job in db.why("ccp", "x", label="corrected").jobs}
        (legend,) = (axes.get_legend() for axes in db.plot("ccp", "x").axes if axes.get_legend())
    assert "station Moho" in " ".join(text.get_text() for text in legend.get_texts())


def test_the_map_is_exported_and_masked_between_the_stations(done):
    done.rfdb("export", "moho", "-e", "x", "-o", "moho.nc")
    grid = xr.load_dataset(done.folder / "moho.nc")

    def at(latitude, longitude):
        return grid.sel(latitude=latitude, longitude=longitude, method="nearest")

    assert [at(*PLACES[i]).moho_depth.item() for i in (2, 3)] == pytest.approx([36, 48], rel=0.05)
    assert at(*PLACES[1]).sediment_thickness > 1
    assert np.isnan(at(11, 21).moho_depth)


def test_figures_name_the_answer_or_why_there_is_none(done):
    with Session(done.archive.folder) as db:
        assert "Grade" in db.plot("moho", "x", stations="S0001").get_suptitle()
        assert "km of sediment" in db.plot("dereverberated", "x", stations="S0001").get_suptitle()
        with pytest.raises(RfdbError, match="no fit to draw: there is no accepted"):
            db.plot("moho", "x", stations="S0004")


def test_a_reversed_vertical_gives_no_depth_and_says_why(lab, survey):
    data = survey[0].folder / "data"
    stream = obspy.read(data / "S0003.mseed")
    for trace in stream.select(channel="BHZ"):
        trace.data *= -1
    lab.ingest(made.write_miniseed(lab.folder / "reversed.mseed", stream), *data.glob("*.xml"))
    lab.run("moho", stations=["S0003"])
    (row,) = lab.sql("SELECT * FROM moho")
    assert (row.grade, row.moho_km) == ("none", None)
    assert "negative" in row.reason


def test_plot_moho_still_draws_the_crust_where_only_hk_has_run(array):
    array.run("hk")
    assert "`rfdb run moho`" in array.rfdb("plot", "moho", "-e", "x", "-o", "a.png").stderr
