"""The oracle here shares no code with rfdb: the full tensor, and a general eigenvalue solver."""

from dataclasses import replace

import numpy as np
import pytest

from rfdb.earth.models import Layers, OrientedLayers
from rfdb.forward.isotropic import synthetic
from rfdb.forward.oriented import full_wave, synthetics

AXIS = {"gauss_a": 2.5, "dt_s": 0.1, "start_s": -10, "end_s": 25}
CRUST = Layers([15, 20, 0], [5.9, 6.6, 8.1], [3.4, 3.7, 4.5], [2.6, 2.9, 3.3])
ANGLES = np.array([0.0, 37, 90, 200])


def traces(made):
    return np.array([made.z, made.r, made.t, made.rf, made.rf_t])


def tensor(model, i):
    rho, vp, vs = (getattr(model.isotropic, n)[i] for n in ("rho_g_cm3", "vp_km_s", "vs_km_s"))
    k = model.aniso_percent[i] / 200
    c, a, el, n = rho * np.outer([vp**2, vs**2], [(1 + k) ** 2, (1 - k) ** 2]).ravel()
    f = -el + np.sqrt((2 * rho * vp**2 - a - el) * (2 * rho * vp**2 - c - el))
    voigt = np.diag([a, a, c, el, el, n])
    voigt[0, 1] = voigt[1, 0] = a - 2 * n
    voigt[:2, 2] = voigt[2, :2] = f
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    trend, plunge = np.radians([model.trend_deg[i], model.plunge_deg[i]])
    axis = [np.cos(plunge) * np.cos(trend), np.cos(plunge) * np.sin(trend), np.sin(plunge)]
    across = [-np.sin(trend), np.cos(trend), 0]
    turn = np.column_stack([across, np.cross(axis, across), axis])
    upright = voigt[index[:, :, None, None], index]
    return np.einsum("ia,jb,kc,ld,abcd->ijkl", turn, turn, turn, turn, upright, optimize=True)


def oracle(model, p, baz_deg, incident, omega):
    """Z, R and T from one linear system for all the layers' waves, up to a delay."""
    radial = -np.array([np.cos(np.radians(baz_deg)), np.sin(np.radians(baz_deg)), 0])
    transverse, n, modes = np.cross([0, 0, 1], radial), len(model.trend_deg), []
    for i, rho in enumerate(model.isotropic.rho_g_cm3):
        c, s = tensor(model, i), p * radial
        t, r = np.linalg.inv(c[:, 2, :, 2]), c[:, 2] @ s
        rest = rho * np.eye(3) - np.einsum("ijkl,j,l", c, s, s) + r.T @ t @ r
        q, waves = np.linalg.eig(np.block([[-t @ r, t], [rest, -r.T @ t]]))
        flux = np.sum(waves[:3].conj() * waves[3:], axis=0).real
        order = np.argsort(np.where(np.abs(q.imag) > 1e-9, q.imag, -flux))
        modes.append((q[order], waves[:, order]))
    q, waves = modes[-1][0][3:], modes[-1][1][:, 3:]
    if incident == "P":
        source = waves[:, np.abs(q).argmin()]
    else:
        shear = waves[:, np.argsort((q**2).real)[1:]]
        source = shear @ np.linalg.solve([radial @ shear[:3], transverse @ shear[:3]], [1, 0])
    source = source / np.linalg.norm(source[:3])
    system = np.zeros((6 * n - 3, 6 * n), complex)
    for i, ((q, waves), h) in enumerate(zip(modes, model.isotropic.thickness_km, strict=True)):
        top = waves * np.append([1, 1, 1], np.exp(1j * omega * q[3:] * h))
        bottom = waves * np.append(np.exp(-1j * omega * q[:3] * h), [1, 1, 1])
        if i == 0:
            system[:3, :6], surface = top[3:], top[:3]
        else:
            system[6 * i - 3 : 6 * i + 3, 6 * i : 6 * i + 6] = -top
        if i < n - 1:
            system[6 * i + 3 : 6 * i + 9, 6 * i : 6 * i + 6] = bottom
    motion = surface @ np.linalg.solve(system[:, :-3], np.append(np.zeros(6 * n - 9), source))[:6]
    return np.array([-motion[2], radial @ motion, transverse @ motion])


@pytest.mark.parametrize(("incident", "p"), [("P", 0.06), ("P", 0.125), ("SV", 0.1), ("SV", 0.19)])
@pytest.mark.parametrize("seed", range(6))
def test_full_wave_matches_a_general_solver(incident, p, seed):
    """At the larger slownesses P, and even S, is evanescent in some layers."""
    rng = np.random.default_rng(seed)
    vs = np.append(rng.uniform(2, 5.6 if p > 0.11 else 4.6, 5), 4.0)
    layers = Layers(np.append(rng.uniform(1, 25, 5), 0), 1.75 * vs, vs, rng.uniform(2.2, 3.3, 6))
    plunges = rng.choice([0, 90, *rng.uniform(0, 90, 3)], 6)
    model = OrientedLayers(layers, rng.uniform(-20, 20, 6), rng.uniform(0, 360, 6), plunges)
    found = full_wave(model, np.full(4, p), ANGLES, incident, 1.3, 8)
    for ray, baz_deg in enumerate(ANGLES):
        for k in (1, 7):
            wanted, own = oracle(model, p, baz_deg, incident, 1.3 * k), found[:, ray, k]
            phase = np.vdot(wanted, own) / abs(np.vdot(wanted, own))
            assert own == pytest.approx(wanted * phase, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("percent", [1e-4, 1e-9, 1e-14])
@pytest.mark.parametrize(("incident", "p"), [("P", 0.0), ("P", 0.06), ("SV", 0.1)])
def test_vanishing_anisotropy_equals_the_isotropic_code(percent, incident, p):
    model = OrientedLayers(CRUST, percent, [0, 40, 10], [90, 30, 0])
    made = synthetics(model, p, ANGLES, incident=incident, n_fft=1024, **AXIS)
    plain = synthetic(CRUST, p, incident=incident, n_fft=1024, **AXIS)
    wanted = np.array([plain.z, plain.r, 0 * plain.r, plain.rf, 0 * plain.r])[:, None]
    assert np.abs(traces(made) - wanted).max() < 1e-9 + percent


def test_vertical_axis_gives_no_transverse_and_the_known_delay():
    model = OrientedLayers(CRUST, [10, -10, 0], 77, 90)
    made = synthetics(model, 0.06, ANGLES, **AXIS)
    assert np.abs(made.t).max() < 1e-10
    assert np.ptp(made.rf, axis=0).max() < 1e-10
    # Straight up, a wave along the axis sees an isotropic solid of the axial speeds.
    speeds = np.array([1.05, 0.95, 1])
    axial = replace(CRUST, vp_km_s=CRUST.vp_km_s * speeds, vs_km_s=CRUST.vs_km_s * speeds)
    assert synthetics(model, 0, 0, **AXIS).z[0] == pytest.approx(
        synthetic(axial, 0, **AXIS).z, abs=1e-6
    )


@pytest.mark.parametrize("offset_deg", [0, 1e-9, 1e-6, 1e-3])
def test_shear_wave_along_the_axis_is_no_special_case(offset_deg):
    plunge_deg = np.degrees(np.arccos(0.06 * 3.7 * 1.05))
    made = [
        synthetics(OrientedLayers(CRUST, [0, 10, 0], turn, plunge_deg), 0.06, 0, n_fft=512, **AXIS)
        for turn in (offset_deg, 0.01)
    ]
    assert np.abs(traces(made[0]) - traces(made[1])).max() < 1e-4


@pytest.mark.parametrize(("dip_deg", "incident"), [(0, "P"), (0, "SV"), (12, "P"), (12, "SV")])
def test_turning_the_model_and_the_source_together_changes_nothing(dip_deg, incident):
    def turned(angle):
        trends, strikes = np.array([[20, 130, 0], [0, 70, 200]]) + angle
        model = OrientedLayers(
            CRUST, [6, -8, 3], trends, [10, 40, 0], strikes, [0, dip_deg, dip_deg / 2]
        )
        options = {"incident": incident, "multiples": True, "n_fft": 512}
        return traces(synthetics(model, 0.07, ANGLES + angle, **options, **AXIS))

    assert np.abs(turned(0)[2]).max() > 0.02
    assert turned(113.7) == pytest.approx(turned(0), abs=1e-9)


def test_an_axis_equals_its_opposite():
    one, other = (
        traces(synthetics(OrientedLayers(CRUST, 5, *axis), 0.06, ANGLES, n_fft=512, **AXIS))
        for axis in ((30, 20), (210, -20))
    )
    assert one == pytest.approx(other, abs=1e-10)


@pytest.mark.parametrize("incident", ["P", "SV"])
def test_a_dipping_interface_within_one_anisotropic_solid_is_invisible(incident):
    split = Layers([10, 25, 0], [6.3, 6.3, 8.1], [3.6, 3.6, 4.5], [2.8, 2.8, 3.3])
    one, other = (
        OrientedLayers(split, [9, 9, 0], 50, 35, [0, 140, 20], [0, dip_deg, 10])
        for dip_deg in (0, 14)
    )
    options = {"incident": incident, "multiples": True, "n_fft": 1024} | AXIS
    assert traces(synthetics(one, 0.06, ANGLES, **options)) == pytest.approx(
        traces(synthetics(other, 0.06, ANGLES, **options)), abs=1e-5
    )


@pytest.mark.parametrize("incident", ["P", "SV"])
def test_rays_through_a_hundred_anisotropic_layers_agree_with_the_full_wave(incident):
    """There are 3¹⁰⁰ direct paths. Contrasts are weak, and so the echoes that rays leave out."""
    vs = np.linspace(3.3, 3.9, 101)
    layers = Layers(np.append(np.full(100, 0.4), 0), 1.75 * vs, vs, np.full(101, 2.8))
    model = OrientedLayers(layers, np.append(np.full(100, 6), 0), np.linspace(0, 120, 101), 20)
    options = {"incident": incident, "multiples": True, "n_fft": 1024} | AXIS
    rays, full = (traces(synthetics(model, 0.06, 70, rays=r, **options))[:3] for r in (True, False))
    assert np.abs(full[2]).max() > 0.1
    assert np.abs(rays - full).max() < 0.004


def test_rays_past_the_critical_angle_have_the_full_waves_phase():
    """P is evanescent in the mantle, and its total reflection comes 10.9 s after S."""
    model = OrientedLayers(Layers([60, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3]))
    axis = {"gauss_a": 10, "dt_s": 0.05, "start_s": -15, "end_s": 12, "n_fft": 8192}
    rays, full = (
        synthetics(model, 0.13, 0, incident="SV", rays=r, multiples=True, **axis).r
        for r in (True, False)
    )
    assert np.abs(rays - full).max() < 0.01 * np.abs(full).max()


def test_what_cannot_be_modelled_is_refused():
    dipping = OrientedLayers(CRUST, top_dip_deg=[0, 0, 10])
    with pytest.raises(ValueError, match="needs flat layers"):
        synthetics(dipping, 0.06, 0, rays=False, **AXIS)
    with pytest.raises(ValueError, match="divide s/° by"):
        synthetics(dipping, [0.06, 6.4], 0, **AXIS)
    lid = OrientedLayers(replace(CRUST, vp_km_s=[5.9, 9.5, 8.1]))
    with pytest.raises(ValueError, match="no direct P ray"):
        synthetics(lid, 0.11, 0, rays=True, **AXIS)
    with pytest.raises(ValueError, match="layer 2: no stable solid"):
        OrientedLayers(CRUST, [0, 90, 0])
    with pytest.raises(ValueError, match="layer 1: its top is the surface"):
        OrientedLayers(CRUST, top_dip_deg=5)
