import numpy as np
import pytest

from rfdb.earth.models import Layers, OrientedLayers
from rfdb.formats.layers import read_layers
from rfdb.forward.isotropic import surface_spectra, synthetic
from tests.helpers import rfdb_here

BASIN = ([1.2, 30, 300, 0], [2.2, 6.3, 8.9, 7.8], [0.8, 3.6, 4.7, 4.3], [2.0, 2.8, 3.4, 3.3])


@pytest.mark.parametrize(("incident", "p"), [("P", 0.07), ("SV", 0.1), ("SV", 0.125)])
def test_infinite_q_is_elastic_also_where_p_is_evanescent(incident, p):
    lossless = Layers(*BASIN, [np.inf] * 4, [np.inf] * 4)
    found, expected = (
        surface_spectra(m, p, incident, 0.05, 300) for m in (lossless, Layers(*BASIN))
    )
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("incident", "speeds", "quality"), [("P", (2.2, 6.3), 40), ("SV", (0.8, 3.6), 15)]
)
def test_a_vertical_wave_has_the_transfer_function_of_one_lossy_layer(incident, speeds, quality):
    layers = Layers([1.2, 0], [2.2, 6.3], [0.8, 3.6], [2.0, 2.8], [40, np.inf], [15, np.inf])
    omega = 0.05 * np.arange(1, 300)
    power = np.arctan(1 / quality) / np.pi
    speed = speeds[0] * np.cos(np.pi * power / 2) * (1j * omega / (2 * np.pi)) ** power
    assert (speed**2).real / (speed**2).imag == pytest.approx(quality)
    angle, contrast = omega * 1.2 / speed, 2.0 * speed / (2.8 * speeds[1])
    expected = (
        2 * np.exp(1j * omega * 1.2 / speeds[0]) / (np.cos(angle) + 1j * contrast * np.sin(angle))
    )
    z, r = surface_spectra(layers, 0.0, incident, 0.05, 300)
    assert (z if incident == "P" else r)[1:] == pytest.approx(expected, rel=1e-9)


def test_attenuation_damps_the_ringing_and_puts_nothing_before_p():
    axis = {"gauss_a": 2.5, "dt_s": 0.1, "start_s": -10, "end_s": 40}
    elastic = synthetic(Layers(*BASIN), 0.06, **axis)
    lossy = synthetic(Layers(*BASIN, [30, 900, 900, 900], [12, 400, 400, 400]), 0.06, **axis)
    late = lossy.time_s > 25
    assert lossy.r[late].std() < 0.6 * elastic.r[late].std()
    assert np.abs(lossy.z[lossy.time_s < -1.5]).max() < 1e-4 * lossy.z.max()


def test_a_model_file_may_give_either_quality_factor(tmp_path):
    path = tmp_path / "model.csv"
    path.write_text("thickness_km,vp_km_s,vs_km_s,q_s\n1,2,1,20\n0,6,3.5,\n")
    layers = read_layers(path)
    assert (layers.q_p.tolist(), layers.q_s.tolist()) == ([60, np.inf], [20, np.inf])
    path.write_text("thickness_km,vp_km_s,vs_km_s,Qs\n1,2,1,20\n0,6,3.5,\n")
    assert "qs was not read" in rfdb_here("forward", "rf", path, "--slowness", 0.06).stderr


def test_what_cannot_be_modelled_is_refused():
    with pytest.raises(ValueError, match="is it 1/Q"):
        Layers(*BASIN, [0.01] * 4, [0.02] * 4)
    with pytest.raises(ValueError, match="both q_p and q_s"):
        Layers(*BASIN, q_s=[50] * 4)
    with pytest.raises(ValueError, match="only in flat isotropic"):
        OrientedLayers(Layers(*BASIN, [90] * 4, [40] * 4), aniso_percent=[0, 5, 0, 0])
