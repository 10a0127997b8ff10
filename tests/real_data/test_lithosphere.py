import numpy as np
import obspy
import pytest

from rfdb.receiver.srf import SRecord, SrfSettings, s_receiver_function
from tests.helpers import correlation
from tests.science.test_srf import components

pytestmark = pytest.mark.study


def test_st09_matches_the_authors_program_at_every_angle(shared):
    folder = shared("data/st09-raw-s")
    zne = [obspy.read(folder / f"prepared/ST09.BH{name}.sac")[0].data for name in "ZNE"]
    table = np.loadtxt(folder / "reference/srf_L_by_incidence.csv", delimiter=",", skiprows=1)
    settings = SrfSettings(lowpass_hz=None, damping=1, window_lengths_s=90)
    channels = components(zne, -200, 0.1)
    ours = SRecord(channels, 106.62, settings).spiked(settings.angles_deg, 90, range(-300, 601))
    likeness = [correlation(a[0, ::-1], b) for a, b in zip(ours, table[:, 1:].T, strict=True)]
    print("least correlation", min(likeness))
    assert min(likeness) >= 0.98
    rf = s_receiver_function(channels, 106.62, 0.09, settings).trace
    assert rf.incidence_deg == 16
    assert rf.time_s[rf.time_s > 0][rf.samples[rf.time_s > 0].argmax()] == pytest.approx(8.5)
    assert rf.at(np.array(8.5)) == pytest.approx(0.114, abs=0.002)


def test_mgu_gives_the_authors_ranking_and_stack(lab, shared):
    folder = shared("data/mgu-srf")
    assert not lab.ingest(folder / "srf").failed
    lab.run("stack")
    chosen = lab.column(
        """SELECT source_path FROM srf_ranks k JOIN core.receiver_function f ON f.id = k.rf_id
           JOIN core.file ON file.id = f.file_id WHERE in_stack"""
    )
    theirs = (folder / "reference/best30_files.txt").read_text().split()
    assert sorted(path.rpartition("/")[2] for path in chosen) == sorted(theirs)
    assert lab.column("SELECT rmse FROM srf_ranks ORDER BY rank") == pytest.approx(
        np.loadtxt(folder / "reference/SC.MGUrmse_after.xy")[:, 1], abs=2e-6
    )
    (stack,) = lab.sql("SELECT * FROM stacks WHERE back_azimuth_deg IS NULL")
    table = np.loadtxt(folder / "reference/SC.MGU.ref_sum.xy")
    print("largest difference", np.abs(stack.samples - table[:, 7]).max())
    assert (stack.phase, stack.n_traces, stack.start_s) == ("S", 116, -5)
    assert stack.samples == pytest.approx(table[:, 7], abs=1e-4)
    after = table[:, 0] > 4
    extremes = [stack.samples[after].argmax(), stack.samples[after].argmin()]
    assert table[after, 0][extremes] == pytest.approx([7.2, 15.2])
    (picks,) = lab.sql("SELECT * FROM discontinuities")
    assert (picks.moho_time_s, picks.lab_time_s) == pytest.approx((7.2, 15.2), abs=0.15)
    assert "may yet be a side lobe" in picks.warning
    assert "s_model has its Moho at 35 km" in picks.warning


def test_snu_is_near_the_tutorials_model_even_after_a_short_inversion(lab, shared):
    folder = shared("data/snu-joint")
    lab.ingest(folder, station="SNU")
    fixed = ("sediment_vs_km_s=3", "sediment_vp_vs=2", "mantle_vp_vs=1.75", "lab_km=110")
    lab.run("invert-joint", "n_iterations=3", "n_appraisal_steps=200", "n_splines=2,2,2", *fixed)
    (found,) = lab.sql("SELECT * FROM inversions")
    query = "SELECT depth_km, vs_mean_km_s FROM profiles WHERE depth_km BETWEEN 2 AND 60"
    depth_km, vs_km_s = np.transpose(lab.sql(query))
    model = np.loadtxt(folder / "end.mod", skiprows=12)
    theirs = model[np.searchsorted(np.cumsum(model[:-1, 0]), depth_km, "right"), 2]
    assert 27 <= found.moho_km <= 31
    assert np.sqrt(np.mean((vs_km_s - theirs) ** 2)) < 0.15
    assert lab.count("joint_terms") == 6
