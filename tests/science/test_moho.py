from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.moho_crusts import DT_S, LEAD_S, Crust, random_crust, recorded
from rfdb.earth.models import Layers, reference_profile
from rfdb.errors import Rejected
from rfdb.forward.isotropic import synthetic
from rfdb.inversion._moho.answer import answer_of
from rfdb.inversion._moho.cover import Cover
from rfdb.inversion._moho.crustal_vp import CrustalVp
from rfdb.inversion._moho.estimate import estimate_of
from rfdb.inversion._moho.gridding import Gridder
from rfdb.inversion._moho.neighbours import pooled
from rfdb.inversion._moho.station import StationEvidence, is_reversed, station_evidence
from rfdb.inversion._moho.surface import MOHO_KM, VP_VS_NODES, posterior_of
from rfdb.jobs.moho._station_response import gaussian_of
from rfdb.receiver._response import response_of_records, response_of_rfs, slowness_groups
from rfdb.receiver.hk import HkSettings, _sediment_delay_on_q_s, hk_stack
from rfdb.receiver.moveout import ps_conversions
from rfdb.receiver.preprocessing import Component
from rfdb.receiver.prf import PrfSettings, _deconvolved, _filtered_record
from rfdb.receiver.traces import ReceiverFunction, Trace

AXIS = {"gauss_a": 2.5, "dt_s": 0.1, "start_s": -10, "end_s": 60}
ROCK = Layers([36, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3])
BASIN = Layers([2, 35, 0], [2.5, 6.3, 8.1], [1.0, 3.6, 4.5], [2.1, 2.8, 3.3])
SETTINGS = PrfSettings(gauss_a=2.5, max_noise_ratio=1)
VP = CrustalVp(6.35, 6.35, 0.16)
SLOWNESSES = (0.045, 0.06, 0.075)


def filtered(zrt):
    axes = (("Z", 0, -90), ("R", 180, 0), ("T", 270, 0))
    channels = [
        Component(n, Trace(-LEAD_S, DT_S, x), *angles)
        for (n, *angles), x in zip(axes, zrt, strict=True)
    ]
    return _filtered_record(channels, 0.0, SETTINGS)


def noisy_records(rng, n_records):
    """Of ROCK at one slowness, with microseisms and coda."""
    rows = np.column_stack(
        [ROCK.thickness_km, ROCK.vp_km_s, ROCK.vs_km_s, ROCK.rho_g_cm3, [1e4, 1e4]]
    )
    rays = np.full(n_records, 0.06), rng.uniform(0, 360, n_records)
    return [filtered(zrt) for zrt in recorded(Crust("plain", rows, 0, 36), *rays, rng, 0.04)]


def rfs_of(layers, as_q=False):
    rfs = []
    for p in SLOWNESSES:
        made = synthetic(layers, p, **AXIS)
        direct = np.exp(-((2.5 * made.time_s) ** 2)) * made.rf[100]
        rfs.append(ReceiverFunction(-10, 0.1, made.rf - as_q * direct, p, 0.0))
    return rfs


def alone(groups, source="records", is_polar=False):
    evidence = station_evidence(groups, source, 6.35, is_polar)
    return evidence, answer_of([evidence], np.zeros(1), np.zeros(1), VP).pooled


def test_the_response_has_no_bias_where_single_deconvolutions_shrink():
    rng, together, stacked, errors = np.random.default_rng(0), [], [], []
    truth = synthetic(ROCK, 0.06, **AXIS)
    for _ in range(12):
        records = noisy_records(rng, 30)
        (group,) = response_of_records([record.motion(0.06) for record in records])
        together.append(group.rf.samples)
        errors.append(group.standard_errors)
        prfs = [prf for record in records for prf in _deconvolved(record, SETTINGS)]
        stacked.append(np.mean([prf.radial.samples for prf in prfs if not prf.rejection], axis=0))
    p_and_ps = np.searchsorted(truth.time_s, [-0.01, 4.49])
    sizes = [np.mean(own, axis=0)[p_and_ps] / truth.rf[p_and_ps] for own in (together, stacked)]
    score = np.std((together - truth.rf) / errors)
    print(f"sizes of P and Ps, together and stacked: {sizes}; misses over errors: {score:.2f}")
    assert sizes[0] == pytest.approx([1, 1], abs=0.06)
    assert sizes[1][1] < 0.8
    assert np.std(together - truth.rf) < np.std(stacked - truth.rf)
    # The part of the coda that all records share is in no error bar.
    assert 0.9 < score < 1.5


def test_a_record_of_reversed_polarity_does_little_harm():
    motions = [record.motion(0.06) for record in noisy_records(np.random.default_rng(1), 12)]
    wrong = replace(motions[0], radial=-3 * motions[0].radial)
    (sound,), (spoilt,) = response_of_records(motions), response_of_records([*motions, wrong])
    assert spoilt.rf.samples == pytest.approx(sound.rf.samples, abs=0.04)


def test_slowness_groups_part_at_the_gaps():
    slowness = np.repeat([0.075, 0.045, 0.06], [6, 20, 5])
    assert [set(slowness[g]) for g in slowness_groups(slowness)] == [{0.045}, {0.06}, {0.075}]
    assert len(slowness_groups(np.linspace(0.04, 0.08, 9))) == 1


def test_dereverberation_leaves_nothing_of_a_cover_on_a_half_space():
    layers = Layers([0.4, 2, 0], [1.8, 3.0, 6.0], [0.4, 1.4, 3.5], [1.9, 2.2, 2.7])
    columns = [layers.thickness_km, layers.vp_km_s, layers.vs_km_s, layers.rho_g_cm3, np.zeros(3)]
    rf = rfs_of(layers)[1]
    left = Cover(np.transpose(columns), False, 1.0, 0.0).dereverberated(rf, 2.5)
    assert np.abs(rf.samples[200:]).max() > 0.05
    assert np.abs(left).max() < 2e-3


def test_a_cover_laid_on_a_profile_adds_its_delay():
    cover = Cover(np.array([[2, 2.5, 1.0, 2.1, 0], [0, 6, 3.5, 2.7, 0]]), False, 1.0, 0.0)
    profile, depth_km = reference_profile("iasp91"), np.array([30.0])
    plain, covered = (
        ps_conversions(own, 0.06, depth_km, 0.5).delay_s[0]
        for own in (profile, cover.laid_on(profile, 0.5))
    )
    per_km = [
        np.sqrt(vs**-2 - 0.06**2) - np.sqrt(vp**-2 - 0.06**2) for vp, vs in ((2.5, 1), (5.8, 3.36))
    ]
    assert covered - plain == pytest.approx(2 * (per_km[0] - per_km[1]), abs=1e-3)


@pytest.mark.parametrize("site", ["thick", "soft", "basin", "ice"])
def test_the_moho_and_the_cover_are_found_in_noisy_records(site):
    rng = np.random.default_rng(11)
    crust, slowness = random_crust(site, rng), rng.uniform(0.042, 0.078, 24)
    records = recorded(crust, slowness, rng.uniform(0, 360, 24), rng)
    groups = response_of_records(
        [filtered(zrt).motion(p) for zrt, p in zip(records, slowness, strict=True)]
    )
    evidence, found = alone(groups)
    assert found.grade != "none"
    assert found.estimate.moho_km == pytest.approx(crust.moho_km, rel=0.05)
    assert evidence.cover.soft_km == pytest.approx(crust.cover_km, rel=0.25)
    assert evidence.cover.has_ice == (site == "ice")


def test_q_traces_of_any_scale_give_the_moho():
    rfs = [replace(rf, samples=700 * rf.samples) for rf in rfs_of(ROCK, as_q=True)]
    _, found = alone(response_of_rfs(rfs, 2.5), "Q")
    assert (found.estimate.moho_km, found.estimate.vp_vs) == pytest.approx((36.3, 1.75), rel=0.015)
    assert (found.grade, found.reason) == ("fair", "it rests on fewer than 5 traces")


def test_traces_that_were_cut_at_p_show_no_false_sediment():
    cut = [replace(rf, start_s=0.0, samples=rf.samples[100:]) for rf in rfs_of(ROCK)]
    evidence, found = alone(response_of_rfs(cut, 2.5), "R")
    assert (found.estimate.moho_km, evidence.cover.soft_km) == (pytest.approx(36.3, abs=0.4), 0)


def test_short_traces_do_not_shrink_the_late_arrivals_of_a_stack():
    whole = rfs_of(ROCK)[1]
    short = replace(whole, samples=whole.samples[:220])
    (group,) = response_of_rfs([whole, short, whole, short, whole], 2.5)
    assert group.rf.samples == pytest.approx(whole.samples, abs=2e-3)


def test_an_unknown_gaussian_is_estimated():
    samples = synthetic(ROCK, 0.06, **AXIS | {"gauss_a": 1.0}).rf
    row = SimpleNamespace(gauss_a=None, samples=samples, dt_s=0.1)
    assert gaussian_of([row]) == pytest.approx(1.0, rel=0.1)


def test_only_a_reversed_radial_is_taken_for_one():
    for layers in (ROCK, BASIN):
        turned = [replace(rf, samples=-rf.samples) for rf in rfs_of(layers)]
        assert [is_reversed(response_of_rfs(rfs, 2.5)) for rfs in (rfs_of(layers), turned)] == [
            False,
            True,
        ]


@pytest.mark.parametrize("seed", range(2))
def test_a_direct_wave_and_noise_give_no_depth(seed):
    rng, pulse = np.random.default_rng(seed), np.exp(-((0.25 * np.arange(-12, 13)) ** 2))
    rfs = []
    for p in rng.uniform(0.045, 0.075, 20):
        spikes = rng.normal(0, 0.03, 701) + 7.5 * p * (np.arange(701) == 100)
        rfs.append(ReceiverFunction(-10, 0.1, np.convolve(spikes, pulse, "same"), p, 0.0))
    assert alone(response_of_rfs(rfs, 2.5), "R")[1].grade == "none"


def test_a_response_that_is_larger_before_p_is_refused():
    early = [replace(rf, start_s=-14.0) for rf in rfs_of(ROCK)]
    with pytest.raises(Rejected, match="as large before P"):
        alone(response_of_rfs(early, 2.5), "R")


def peaks(*mohos_km, floor=1e-6):
    """A likelihood with equal maxima at these depths."""
    across = np.exp(-(((VP_VS_NODES[:, None] - 1.76) / 0.03) ** 2) / 2)
    return floor + across * sum(np.exp(-((MOHO_KM - km) ** 2) / 2) for km in mohos_km)


def pooled_depths_km(surfaces, spacing_km):
    for own in range(len(surfaces)):
        order = np.argsort(np.abs(np.arange(len(surfaces)) - own), kind="stable")[:21]
        pool = pooled([surfaces[i] for i in order], spacing_km * np.abs(order[:, None] - order))
        yield estimate_of(pool.posterior, 0.0, VP).moho_km


def test_neighbours_settle_rival_maxima_and_keep_a_step():
    rng, true_km = np.random.default_rng(0), np.repeat([35.0, 45.0], 12)
    surfaces = [peaks(km, *rng.uniform(20, 70, 2), floor=0.02) for km in true_km]
    single_km = np.array([estimate_of(posterior_of(own), 0.0, VP).moho_km for own in surfaces])
    assert np.sum(np.abs(single_km - true_km) > 2) >= 6
    assert list(pooled_depths_km(surfaces, 4.0)) == pytest.approx(true_km, abs=1.2)


def test_unrelated_stations_stay_independent_however_close():
    true_km = np.random.default_rng(0).uniform(25, 65, 12)
    surfaces = [peaks(km) for km in true_km]
    surfaces[0] = peaks(30, 50, floor=0.01)
    pool = pooled(surfaces, 5.0 * np.abs(np.subtract.outer(range(12), range(12))))
    assert pool.tie_probability < 0.01
    assert pool.posterior == pytest.approx(posterior_of(surfaces[0]), abs=1e-3)


@pytest.mark.parametrize(
    ("own", "moho_km", "grade", "reason"),
    [
        (peaks(35), 35, "good", "Ps and its multiples are clear"),
        (peaks(48, floor=1e-9), 48, "fair", "its neighbours are alike, and lie at another depth"),
        (peaks(48, floor=1e-3), 35, "fair", "its own data favour 48 km"),
        (peaks(48, floor=1), 35, "fair", "the depth rests on its neighbours"),
    ],
)
def test_the_reason_says_how_a_station_and_its_neighbours_agree(own, moho_km, grade, reason):
    rock = Cover(np.array([[0, 6, 3.5, 2.7, 0]]), False, 1.0, 0.0)
    clear = StationEvidence(
        peaks(35), rock, 0.1, np.array([[35, 1.76, 0.8, 0.3]]), 8, 8, np.empty(0), 30
    )
    stations = [replace(clear, likelihood=own), *[clear] * 10]
    found = answer_of(stations, np.zeros(11), 0.036 * np.r_[0:6, -5:0], VP).pooled
    assert (found.estimate.moho_km, found.grade) == (pytest.approx(moho_km, abs=0.5), grade)
    assert found.reason.startswith(reason)


def test_the_interval_spans_a_rival_and_the_error_of_vp():
    sharp = estimate_of(posterior_of(peaks(40)), 0.0, VP)
    std_km = np.hypot(40 * 0.16 / 6.35 / (1 - (0.06 * 6.35) ** 2), 1.0)
    assert sharp.high_km - sharp.low_km == pytest.approx(3.29 * std_km, rel=0.03)
    split = estimate_of(posterior_of(peaks(30, 44)), 0.0, VP)
    assert split.low_km < 30 < 44 < split.high_km
    assert sorted([split.moho_km, split.rival_km]) == pytest.approx([30, 44], abs=0.5)


def test_amplitudes_move_the_depth_towards_the_truth_in_a_slow_crust():
    slow = Layers([50, 0], [5.95, 8.1], [3.4, 4.5], [2.7, 3.3])
    evidence, found = alone(response_of_rfs(rfs_of(slow), 2.5))
    assert evidence.amplitude_vp_km_s == pytest.approx(5.95, abs=0.15)
    assert 50 < found.estimate.moho_km < found.estimate.grid_km - 0.8
    fixed = answer_of([evidence], np.zeros(1), np.zeros(1), CrustalVp(6.35, 6.35, 0.0)).pooled
    assert fixed.estimate.moho_km == found.estimate.grid_km


def test_a_map_honours_its_stations_and_is_masked_elsewhere():
    latitude, longitude = np.array([0.0, 0.0, 0.0, 0.0]), np.array([179.0, 179.5, -179.5, -176.0])
    gridder = Gridder(latitude, longitude, 40.0)
    means, errors = gridder.grid(np.array([30, 40, np.nan, 50]), np.ones(4))
    along = dict(
        zip(gridder.longitude % 360, means[np.argmin(np.abs(gridder.latitude))], strict=True)
    )

    def at(east):
        return along[min(along, key=lambda node: abs(node - east))]

    assert [at(179), at(179.25), at(179.5), at(184)] == pytest.approx([30, 35, 40, 50], abs=0.8)
    assert np.isnan([at(180.5), at(182)]).all()
    assert (np.nanmin(errors), np.nanmax(errors)) == pytest.approx((1, np.hypot(5, 1)), abs=0.1)


def test_hk_sees_sediment_on_q():
    assert _sediment_delay_on_q_s(rfs_of(ROCK, as_q=True)) is None
    assert _sediment_delay_on_q_s(rfs_of(BASIN, as_q=True)) == pytest.approx(1.2, abs=0.1)


def test_the_total_error_of_hk_is_what_another_vp_would_change():
    rfs = rfs_of(ROCK) * 3
    usual, faster = (
        hk_stack(
            rfs,
            HkSettings(vp_km_s=vp, thickness_step_km=0.02, vp_vs_step=0.001, thickness_km=(30, 42)),
        )
        for vp in (6.3, 6.46)
    )
    change_km = faster.best.thickness_km - usual.best.thickness_km
    assert usual.thickness_total_std_km == pytest.approx(change_km, rel=0.1)
