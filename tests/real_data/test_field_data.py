"""The screens pass sound field data, and awkward data sets work as they are."""

import pytest

SCREENS = "parameter ~ 'clipped|spike|filled_gap|channel_ratio|other_event'"


def test_tight_cuts_work_by_default(lab, shared):
    lab.ingest(shared("data/ah01-raw-p"))
    lab.run("hk")
    assert lab.count("rejections WHERE step = 'short record'") <= 4
    (crust,) = lab.sql("SELECT * FROM crust")
    assert (crust.n_traces > 30, crust.warning) == (True, None)
    # Published values within 40 km span this range.
    assert 28.5 <= crust.moho_km <= 36.9


def test_displacement_records_give_the_published_crust(lab, shared):
    lab.ingest(shared("data/spain-raw-p"))
    lab.run("hk")
    assert lab.count(f"rejections WHERE {SCREENS}") == 0
    (crust,) = lab.sql("SELECT * FROM crust WHERE station = 'PAB'")
    assert (crust.moho_km, crust.warning) == (pytest.approx(31, abs=1.5), None)
    assert crust.vp_vs == pytest.approx(1.74, abs=0.04)


def test_short_records_of_z_and_r_work_with_the_option_that_they_name(lab, shared):
    lab.ingest(shared("data/st01-ice/raw"))
    lab.run("prf")
    reasons = lab.column("SELECT reason FROM rejections WHERE reason ~ '--set'")
    lab.run("prf", min(reasons, key=lambda reason: int(reason[-2:])).partition("--set ")[2])
    assert lab.count("receiver_functions WHERE accepted AND gauss_a = 2.5") >= 30


@pytest.mark.study
@pytest.mark.parametrize(("name", "faulty"), [("ecuador-andes", ["VCES"]), ("qaidam-line", [])])
def test_volcanoes_and_basins_are_not_taken_for_faults(lab, shared, name, faulty):
    folder = shared(f"data/{name}-raw-p")
    lab.ingest(folder / "mseed", *folder.glob("events.*"), *folder.glob("stations.*"))
    lab.run("stack")
    n_accepted = lab.count("receiver_functions WHERE accepted AND (component, gauss_a) = ('R', 1)")
    assert lab.count(f"rejections WHERE {SCREENS}") < 0.02 * n_accepted
    assert lab.column("SELECT DISTINCT station FROM stacks WHERE warning IS NOT NULL") == faulty
