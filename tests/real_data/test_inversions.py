import pytest

from rfdb.jobs.vs.stored import load_inversion


@pytest.mark.study
def test_snu_and_z16a_with_default_parameters(lab, shared):
    lab.ingest(shared("data/snu-joint"), shared("data/z16a-ears-prf/rf"))
    lab.run("invert-vs")
    snu, z16a = lab.sql("SELECT * FROM inversions ORDER BY station")
    for row in (snu, z16a):
        print(row.station, row.moho_km, row.moho_low_km, row.moho_high_km, row.fit_correlation)
    assert 27 <= snu.moho_km <= 32
    assert {fit.gauss_a for fit in load_inversion(lab.archive, snu.inversion_id).fits} == {1, 2.5}
    assert snu.fit_correlation >= 0.9
    assert 24 <= z16a.moho_km <= 30
