"""From stations' receiver functions to a picked section, stacked or migrated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from rfdb._scipy import ndimage
from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import heading_vector, unit_vector
from rfdb.errors import Rejected
from rfdb.numerics import Floats
from rfdb.receiver.ccp import CcpSettings, Section, StationRfs, ccp_section
from rfdb.receiver.migration import Extrapolator
from rfdb.receiver.moveout import moho_of
from rfdb.receiver.picks import Columns, bridged, spread
from rfdb.receiver.side_lobes import crust_only, with_pulses
from rfdb.receiver.traces import SReceiverFunction

_MIGRATED_DRAWS = 50
_THINNEST_CRUST_KM = 5.0


def stacked_section(
    stations: Sequence[StationRfs], profile: VelocityProfile, settings: CcpSettings
) -> Section:
    """The CCP section, and for S the picks in its mantle."""
    if _phase(stations) == "P":
        return ccp_section(stations, profile, settings)
    section = ccp_section(stations, profile, settings, settings.bootstrap_draws)
    return _picked(section, _crust_only(section, stations, profile, settings), settings)


def migrated_section(
    stations: Sequence[StationRfs],
    profile: VelocityProfile,
    settings: CcpSettings,
    follow_moho: bool = True,
) -> Section:
    """With `follow_moho`, the model's crust is stretched to the CCP section's Moho."""
    section, phase = ccp_section(stations, profile, settings, _MIGRATED_DRAWS), _phase(stations)
    if len(section.distance_km) < 3:
        raise Rejected("grid", "the section has fewer than three bins", "bin_spacing_km")
    operator = Extrapolator.of(phase, _rays_s_km(section, stations), profile, section.depth_km)
    modelled = [_crust_only(section, stations, profile, settings)] if phase == "S" else []
    step_km = section.distance_km[1]
    amplitude, *others = operator.migrate(
        np.array([section.amplitude, *modelled, *section.draws]),
        step_km,
        _delays_following_moho(section, operator, moho_of(profile)) if follow_moho else None,
    )
    draws = np.reshape(others[len(modelled) :], section.draws.shape)
    errors = np.where(np.isnan(section.amplitude_std), np.nan, spread(draws))
    section = replace(section, amplitude=amplitude, amplitude_std=errors, draws=draws)
    return _picked(section, others[0] if modelled else None, settings)


def _phase(stations: Sequence[StationRfs]) -> str:
    return stations[0].rfs[0].phase


def _picked(section: Section, modelled: Floats | None, settings: CcpSettings) -> Section:
    columns = Columns(section.depth_km, section.amplitude, section.draws, section.n_hits)
    moho_km, moho_std_km = columns.moho(settings.moho_km)
    section = replace(section, moho_km=moho_km, moho_std_km=moho_std_km)
    if modelled is None:
        return section
    picks = columns.mantle(columns.side_lobes(modelled, moho_km), moho_km, settings)
    return replace(section, mantle_picks={k: v for k, v in picks.items() if k.endswith("_km")})


def _crust_only(
    section: Section,
    stations: Sequence[StationRfs],
    profile: VelocityProfile,
    settings: CcpSettings,
) -> Floats:
    """The section that the crust alone would give; NaN if it shows no Moho."""
    if np.isnan(section.moho_km).all():
        return np.full_like(section.amplitude, np.nan)
    modelled = []
    for station in stations:
        along_km, _ = section.line.project(unit_vector(station.latitude, station.longitude))
        moho_km = float(np.interp(along_km, section.distance_km, _smooth_moho_km(section)))
        thickness_km = max(moho_km + station.elevation_km, _THINNEST_CRUST_KM)
        rfs = with_pulses(cast(Sequence[SReceiverFunction], station.rfs))
        modelled.append(replace(station, rfs=[crust_only(rf, thickness_km) for rf in rfs]))
    return ccp_section(
        modelled, profile, settings.model_copy(update={"bootstrap_draws": 0})
    ).amplitude


def _smooth_moho_km(section: Section) -> Floats:
    """Over a bin's length or two, so that a stray pick does no harm."""
    n_bins = round(section.bin_length_km * len(section.distance_km) / section.line.length_km)
    steady_km = ndimage.median_filter(bridged(section.moho_km), 2 * n_bins + 1, mode="nearest")
    return np.asarray(ndimage.uniform_filter1d(steady_km, n_bins // 2 * 2 + 1, mode="nearest"))


def _rays_s_km(section: Section, stations: Sequence[StationRfs]) -> Floats:
    pole = np.cross(unit_vector(*section.line.start), unit_vector(*section.line.end))
    rays = []
    for station in stations:
        place = (station.latitude, station.longitude)
        forward = np.cross(pole, unit_vector(*place))
        axes = np.array([forward, np.cross(unit_vector(*place), forward)]) / np.linalg.norm(forward)
        rays += [
            -rf.slowness_s_km * axes @ heading_vector(*place, rf.back_azimuth_deg)
            for rf in station.rfs
        ]
    return np.array(rays)


def _delays_following_moho(
    section: Section, operator: Extrapolator, model_moho_km: float | None
) -> Floats | None:
    depth_km, delay_s_km = section.depth_km, operator.delay_s_km
    if model_moho_km is None or model_moho_km >= depth_km[-1] or np.isnan(section.moho_km).all():
        return None
    fine_km = np.linspace(0, depth_km[-1], 4000)
    time_s = np.cumsum(np.interp(fine_km, depth_km, delay_s_km)) * fine_km[1]
    # Stretching keeps the crust's mean delay, so the Moho's depth goes with its time.
    stretches = np.interp(_smooth_moho_km(section), fine_km, time_s) / np.interp(
        model_moho_km, fine_km, time_s
    )
    in_crust = depth_km < stretches[:, None] * model_moho_km
    in_model_km = np.where(
        in_crust,
        np.minimum(depth_km / stretches[:, None], depth_km[depth_km < model_moho_km][-1]),
        np.maximum(depth_km, depth_km[depth_km > model_moho_km][0]),
    )
    return np.asarray(np.interp(in_model_km, depth_km, delay_s_km))
