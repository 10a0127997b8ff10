"""The forward models of the inversions, against other programs and the general ones."""

import disba
import numpy as np
import pytest

from rfdb.earth.models import Layers, VelocityProfile, density_from_vp, reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.forward._following import follow_mode, whole_lanes
from rfdb.forward._media import INVERSE_Q, elastic_media, layers_of
from rfdb.forward._modes import fundamental_mode
from rfdb.forward._ratios import frequency_table, ratio_spectra
from rfdb.forward.dispersion import dispersion, flattened
from rfdb.forward.gradients import prf_spectra, srf_spectra, stepped
from rfdb.forward.isotropic import surface_spectra, synthetic
from rfdb.inversion.joint.curves import Curve, predicted_km_s
from rfdb.inversion.vs.rf_misfit import RfMisfit
from rfdb.receiver.moveout import ps_conversions
from rfdb.receiver.traces import ReceiverFunction

BASIN = np.array([[1.5, 0.5, 1.1, 2.8], [33, 3.4, 3.9, 1.75], [20, 4.5, 4.5, 1.8]])
PERIODS_S = whole_lanes(np.geomspace(3, 100, 21))


def complex_of(spectra):
    return spectra[0, 0, 0] + 1j * spectra[0, 0, 1]


def test_ratios_are_those_of_the_general_propagator():
    layers = stepped(BASIN, 2.5)
    z, r = surface_spectra(layers, 0.06, "P", 0.1, 90)
    found = prf_spectra(BASIN[None], np.array([0.06]), 2.5, 0.1, 90)
    assert complex_of(found) == pytest.approx(r / z, rel=1e-3)
    z, r = surface_spectra(layers, 0.1, "SV", 0.1, 90)
    found = srf_spectra(BASIN[None], np.array([0.1]), np.array([0.4]), 2.5, 0.1, 90)
    along, across = z * np.cos(0.4) + r * np.sin(0.4), z * np.sin(0.4) - r * np.cos(0.4)
    assert complex_of(found) == pytest.approx(np.conj(along / across), rel=1e-3)
    assert np.isnan(prf_spectra(BASIN[None], np.array([0.13]), 2.5, 0.1, 16)).all()


def test_an_attenuating_basin_rings_as_with_complex_velocities():
    (medium,) = elastic_media(BASIN[None])
    medium[:, INVERSE_Q] = 1 / 30, 1 / 300, 0
    exact = synthetic(layers_of(medium, 2.5), 0.06, gauss_a=2.5, dt_s=0.1, start_s=-8, end_s=40)
    misfit = RfMisfit({2.5: [ReceiverFunction(-8, 0.1, exact.rf, 0.06, 0)]}, (-5, 30))
    (lossy,), (elastic,) = misfit._fits_of(medium, False), misfit.fits(BASIN)
    assert lossy.predicted == pytest.approx(lossy.observed.samples, abs=0.006)
    assert np.abs(elastic.predicted - elastic.observed.samples).max() > 0.05


def test_sphericity_delays_sp_as_rays_in_a_sphere_do():
    model = np.array([[25, 4.5, 4.5, 1.8]] * 8 + [[0, 4.3, 4.3, 1.8]], float)
    profile = VelocityProfile.of_layers(model[:, 0], 1.8 * model[:, 1], model[:, 1])
    (true_s,) = ps_conversions(profile, 0.11, np.array([199.99])).delay_s
    omega, time_s = 0.03 * np.arange(160), np.arange(20, 40, 0.01)
    ray = np.array([0.11]), np.array([0.5])

    def trough_s(curvature_per_km):
        table = frequency_table(0.03, 160)
        spectra = ratio_spectra(elastic_media(model[None]), *ray, 1.0, curvature_per_km, table)
        waves = np.exp(1j * np.outer(time_s, omega)) @ (
            complex_of(spectra) * np.exp(-(omega**2) / 4)
        )
        return time_s[waves.real.argmin()]

    assert trough_s(1 / EARTH_RADIUS_KM) == pytest.approx(true_s, abs=0.03)
    assert trough_s(0.0) < true_s - 0.4


def rows_of(vs):
    return np.array([np.append(np.full(29, 4.0), 0), 1.75 * vs, vs, density_from_vp(1.75 * vs)])


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_followed_roots_are_disbas(wave):
    rng = np.random.default_rng(0)
    vs = np.linspace(2.8, 4.6, 30) + rng.normal(0, 0.05, 30)
    phase = fundamental_mode(rows_of(vs), wave == "love", False, PERIODS_S)
    model, group = rows_of(vs + rng.normal(0, 0.03, 30)), np.empty(len(PERIODS_S))
    assert follow_mode(model, wave == "love", 2 * np.pi / PERIODS_S, phase, group) == 0
    periods_s = PERIODS_S[:21]
    true_km_s = disba.PhaseDispersion(*model, dc=0.001)(periods_s, wave=wave).velocity
    assert phase[:21] == pytest.approx(true_km_s, abs=1e-5)
    true_km_s = disba.GroupDispersion(*model, dc=0.001, dt=0.005)(periods_s, wave=wave).velocity
    assert group[:21] == pytest.approx(true_km_s, abs=2e-3)


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_following_does_not_stay_on_a_higher_mode(wave):
    model = rows_of(np.linspace(2.8, 4.6, 30))
    periods_s = np.linspace(2, 9, 8)
    peer = disba.PhaseDispersion(*model, dc=0.001)
    phase = peer(periods_s, mode=1, wave=wave).velocity.copy()
    assert follow_mode(model, wave == "love", 2 * np.pi / periods_s, phase, np.empty(0)) == 8
    assert phase == pytest.approx(peer(periods_s, wave=wave).velocity, abs=1e-5)


@pytest.mark.parametrize("is_love", [False, True])
def test_rough_models_far_from_their_start_get_the_roots_of_the_full_search(is_love):
    rng, phase = np.random.default_rng(1), np.full(len(PERIODS_S), np.nan)
    for roughness_km_s in np.tile([0.05, 0.05, 0.3, 0.6], 40):
        vs = np.clip(np.linspace(2.8, 4.6, 30) + rng.normal(0, roughness_km_s, 30), 0.5, 5)
        follow_mode(model := rows_of(vs), is_love, 2 * np.pi / PERIODS_S, phase, np.empty(0))
        wanted = fundamental_mode(model, is_love, False, PERIODS_S)
        assert phase == pytest.approx(wanted, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_a_joint_inversions_curves_are_those_of_thin_shells(wave):
    reference, periods_s = reference_profile("ak135"), np.array([80, 10, 40, 20, 150.0])
    edges_km = np.array([0, 20, 35, 120, 210, 300])
    (vp, tops), (_, bottoms) = reference.at(edges_km[:-1] + 0.01), reference.at(edges_km[1:] - 0.01)
    model = np.column_stack([np.diff(edges_km), tops, bottoms, vp / tops])
    vp, vs = reference.at(np.arange(2.5, 1200, 5))
    shells = flattened(Layers(np.full(len(vp), 5.0), vp, vs, density_from_vp(vp)), wave)
    curves = [Curve(wave, group, periods_s, periods_s, periods_s) for group in (False, True)]
    wanted = np.concatenate([dispersion(shells, periods_s, wave, group) for group in (False, True)])
    assert predicted_km_s(model, curves, reference, True) == pytest.approx(wanted, rel=2e-3)
