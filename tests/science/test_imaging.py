"""Moveout, stacks, H-κ and CCP, on pulses placed at times from the textbook formulas."""

from dataclasses import replace

import numpy as np
import pytest
from obspy.taup import TauPyModel

from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.errors import Rejected
from rfdb.receiver.ccp import CcpSettings, StationRfs, ccp_section
from rfdb.receiver.hk import HkSettings, hk_stack, sediment_delay_s
from rfdb.receiver.moveout import moved_out, ps_conversions, without_moveout
from rfdb.receiver.stacking import Gather
from rfdb.receiver.traces import ReceiverFunction
from tests.recordings import pulses

TIME_S = np.arange(-10, 60.05, 0.1)
UNIFORM = VelocityProfile.of_layers(np.zeros(1), np.array([6.3]), np.array([3.6]))


def crust_rf(p, thickness=35.0, vp_vs=1.75, baz=0.0, noise=0.0, seed=0, multiples=0.1):
    qp, qs = np.sqrt(6.3**-2 - p**2), np.sqrt((vp_vs / 6.3) ** 2 - p**2)
    spikes = {0: 0.45, thickness * (qs - qp): 0.15}
    spikes |= {thickness * (qs + qp): multiples, 2 * thickness * qs: -multiples}
    scatter = np.convolve(
        np.random.default_rng(seed).normal(0, noise, 701), pulses({0: 0.45}, TIME_S[80:121]), "same"
    )
    return ReceiverFunction(-10, 0.1, pulses(spikes, TIME_S) + scatter, p, baz)


def station(n=20, first_seed=0, **options):
    slownesses = np.linspace(0.042, 0.078, n)
    return [crust_rf(p, seed=first_seed + i, **options) for i, p in enumerate(slownesses)]


def test_deep_conversions_match_taup():
    direct, converted = TauPyModel("iasp91").get_travel_times(0, 70, ["P", "P660s"])
    p = (direct.ray_param + converted.ray_param) / 2 / 6371
    delay_s = ps_conversions(reference_profile("iasp91"), p, np.array([660.0])).delay_s
    assert delay_s[0] == pytest.approx(converted.time - direct.time, abs=0.03)


def test_conversions_are_masked_where_p_has_turned():
    found = ps_conversions(reference_profile("iasp91"), 0.11, np.array([-1.0, 100.0, 500.0]))
    assert (
        np.isnan(found.delay_s).tolist()
        == np.isnan(found.offset_rad).tolist()
        == [True, False, True]
    )


def test_moveout_aligns_ps_and_can_be_undone():
    rf, early = crust_rf(0.079), TIME_S < 8
    moved = moved_out(rf, 0.0618, UNIFORM, TIME_S)
    late = TIME_S[early] > 2
    assert moved[early][late] == pytest.approx(crust_rf(0.0618).samples[early][late], abs=0.004)
    marked = replace(rf, samples=moved[:600], moveout_slowness_s_km=0.0618)
    assert moved_out(marked, 0.0618, UNIFORM, TIME_S[:600]) == pytest.approx(moved[:600], abs=1e-3)
    assert without_moveout(marked, UNIFORM).samples[:500] == pytest.approx(
        rf.samples[:500], abs=2e-3
    )


def test_station_stack_weighs_bins_equally_and_drops_the_odd_one():
    def scaled(factor, baz):
        rf = crust_rf(0.06, baz=baz)
        return replace(rf, samples=factor * rf.samples)

    rfs = [scaled(2, 123)] * 30 + [scaled(1, 5), scaled(1, 359.9), scaled(-1, 200)]
    gather = Gather.of(rfs, 10, None, UNIFORM)
    assert {baz: s.n_traces for baz, s in gather.bins().items()} == {5: 1, 125: 30, 205: 1, 355: 1}
    assert gather.unlike_bins(0.3) == {205}
    assert gather.overall({205}, True).mean.samples[100] == pytest.approx(0.45 * 4 / 3, abs=1e-4)
    assert gather.overall({205}, False).mean.samples[100] == pytest.approx(0.45 * 62 / 32, abs=1e-4)


def test_a_back_azimuth_that_rounding_left_short_of_an_edge_is_stacked_beyond_it():
    rfs = [crust_rf(0.06, baz=baz) for baz in (-1e-20, 359.99997, 119.99999, 119.99)]
    assert Gather.of(rfs, 10, None, UNIFORM).bin_centre_deg.tolist() == [5, 5, 125, 115]


@pytest.mark.parametrize(("thickness", "vp_vs"), [(27.3, 1.68), (41.0, 1.8), (72.5, 1.76)])
def test_hk_finds_the_crust(thickness, vp_vs):
    found = hk_stack(station(thickness=thickness, vp_vs=vp_vs, noise=0.01), HkSettings())
    assert found.best.thickness_km == pytest.approx(thickness, abs=0.3)
    assert found.best.vp_vs == pytest.approx(vp_vs, abs=0.01)
    assert not found.warnings


def test_hk_errors_match_the_scatter_between_data_sets():
    settings = HkSettings(thickness_km=(30, 40), vp_vs=(1.65, 1.85), vp_vs_step=0.002)
    found = [hk_stack(station(30, 100 * i, noise=0.05), settings) for i in range(40)]
    scatter = np.sqrt(np.mean([(f.best.thickness_km - 35) ** 2 for f in found]))
    assert np.median([f.thickness_std_km for f in found]) == pytest.approx(scatter, rel=0.35)


def test_hk_warns_of_what_it_cannot_know():
    def warnings(rfs, **settings):
        return " ".join(hk_stack(rfs, HkSettings(**settings)).warnings)

    assert "edge of the grid: widen vp_vs" in warnings(station(vp_vs=2.03))
    assert "only 2" in warnings(station(2))
    assert "no multiple stands out" in warnings(station(multiples=0, noise=0))
    assert "end before" in warnings([replace(rf, samples=rf.samples[:400]) for rf in station()])
    rivals = station() + station(thickness=55.0)
    assert "second maximum" in warnings(rivals)
    found = hk_stack(rivals, HkSettings())
    assert sorted([found.best.thickness_km, found.second.thickness_km]) == pytest.approx(
        [35, 55], abs=0.3
    )
    assert sediment_delay_s(station()) is None
    assert sediment_delay_s([replace(rf, start_s=-9.4) for rf in station()]) == pytest.approx(0.6)


@pytest.mark.parametrize("longitude", [10.0, 179.95])
def test_ccp_puts_a_conversion_towards_the_source_and_below_sea_level(longitude):
    p, thickness, elevation = 0.07, 40.0, 4.0
    rfs = [crust_rf(p, thickness, baz=90.0)] * 3
    line = {"start": (0, longitude - 0.5), "end": (0, longitude + 0.5)}
    settings = CcpSettings(**line, bin_length_km=1, bin_spacing_km=0.5, depth_step_km=0.25)
    section = ccp_section([StationRfs(0, longitude, elevation, rfs)], UNIFORM, settings)
    assert section.depth_km[0] == -4
    deep = np.where(section.depth_km > 10, section.amplitude, np.nan)
    column, row = np.unravel_index(np.nanargmax(deep), deep.shape)
    assert section.depth_km[row] == pytest.approx(thickness - elevation, abs=0.26)
    offset_km = thickness * np.tan(np.arcsin(p * 3.6))
    assert section.distance_km[column] == pytest.approx(55.6 + offset_km, abs=0.7)
    assert deep[column, row] == pytest.approx(0.15, abs=0.002)
    assert section.n_hits[column, row] == 3
    assert np.isnan(section.amplitude[section.n_hits == 0]).all()


def test_ccp_errors_are_the_standard_error_of_the_mean():
    rfs = [crust_rf(0.06, noise=0.05, seed=i) for i in range(100)]
    section = ccp_section([StationRfs(0, 0, 0, rfs)], UNIFORM, CcpSettings(bin_length_km=100))
    expected = np.std([rf.samples[400:] for rf in rfs]) / 10
    assert np.median(section.amplitude_std) == pytest.approx(expected, rel=0.15)
    assert section.moho_km == pytest.approx(35, abs=0.6)


def test_ccp_off_the_line_is_rejected():
    with pytest.raises(Rejected, match="latitude, longitude"):
        ccp_section(
            [StationRfs(45, 10, 0, station())], UNIFORM, CcpSettings(start=(10, 45), end=(11, 45))
        )
