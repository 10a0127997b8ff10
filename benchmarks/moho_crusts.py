"""Random crusts and their noisy P records, for the surveys of `moho`.

Nothing here comes from the method: the layers, their ranges and the laws of velocity and density
are other than those of its prior, and the records come from the general forward model.
"""

from dataclasses import dataclass

import numpy as np
import obspy
from obspy.signal.rotate import rotate_rt_ne
from scipy import fft

from rfdb.demo.metadata import (
    NETWORK,
    ZNE,
    described_event,
    described_station,
    epicentre_at,
    write_metadata,
)
from rfdb.earth.models import Layers
from rfdb.earth.sphere import centre_of, distance_and_back_azimuth
from rfdb.earth.traveltimes import first_arrival
from rfdb.forward.isotropic import surface_spectra
from rfdb.receiver._response import kept_motion, response_of_records
from rfdb.receiver.traces import Trace

SITES = ("plain", "layered", "thick", "soft", "basin", "ice")
DT_S, LEAD_S = 0.1, 70.0

_N_FFT, _N_SAMPLES = 2560, 1800
_OMEGA = 2 * np.pi * fft.rfftfreq(_N_FFT, DT_S)
_TIME_S = DT_S * np.arange(_N_FFT)
_N_BELOW_3_HZ = int(3 * _N_FFT * DT_S)


@dataclass(frozen=True)
class Crust:
    site: str
    rows: np.ndarray
    """Thickness, Vp, Vs, density and Qs of each layer. The last is the mantle."""
    cover_km: float
    moho_km: float


def _rock(thickness_km, vp, vp_vs):
    return [thickness_km, vp, vp / vp_vs, 1.74 * vp**0.25 + 0.06 * max(vp - 6, 0) ** 2, 400.0]


def _sediment(thickness_km, vs, vp_factor, q_per_vs):
    vp = max(1.55, vp_factor * (0.94 + 2.09 * vs - 0.82 * vs**2 + 0.27 * vs**3 - 0.025 * vs**4))
    return [thickness_km, vp, vs, 1.74 * vp**0.25, max(15.0, q_per_vs * vs)]


def _crystalline(thickness_km, n_layers, rng):
    vp_vs = rng.uniform(1.67, 1.86)
    if n_layers == 1:
        return [_rock(thickness_km, rng.uniform(6.1, 6.6), vp_vs)]
    shares = rng.dirichlet(np.full(n_layers, 5.0))
    vp = np.linspace(rng.uniform(5.8, 6.25), rng.uniform(6.5, 7.0), n_layers)
    if n_layers == 3 and rng.random() < 0.3:
        vp[1] = vp[0] - rng.uniform(0.1, 0.4)
    ratios = vp_vs + np.linspace(-0.025, 0.025, n_layers) + rng.normal(0, 0.015, n_layers)
    return [_rock(*layer) for layer in zip(shares * thickness_km, vp, ratios, strict=True)]


def _cover(site, rng):
    laws = rng.uniform(0.92, 1.1), rng.uniform(40, 120)
    if site == "ice":
        ice = [rng.uniform(0.8, 3.6), rng.uniform(3.75, 3.95), rng.uniform(1.87, 2.0), 0.917, 200]
        till = [_sediment(rng.uniform(0.05, 0.4), rng.uniform(1.0, 2.0), *laws)]
        return [ice, *till] if rng.random() < 0.25 else [ice]
    if site == "soft":
        thickness_km, top, bottom = (
            rng.uniform(0.3, 1.2),
            rng.uniform(0.25, 0.6),
            rng.uniform(0.6, 1.1),
        )
    elif site == "basin":
        thickness_km, top, bottom = (
            rng.uniform(1.5, 6),
            rng.uniform(0.5, 1.5),
            rng.uniform(1.6, 2.8),
        )
    else:
        return []
    # One layer, a few distinct ones, or steady compaction.
    n_layers = rng.choice([1, 2, 3, 10, 10])
    shares = rng.dirichlet(np.full(n_layers, 4.0 if n_layers < 10 else 1000.0))
    vs = top + (bottom - top) * (np.cumsum(shares) - shares / 2) ** rng.uniform(0.5, 1.0)
    return [_sediment(h, v, *laws) for h, v in zip(shares * thickness_km, vs, strict=True)]


def random_crust(site, rng, moho_km=None):
    cover = _cover(site, rng)
    cover_km = sum(row[0] for row in cover)
    if moho_km is None:
        moho_km = rng.uniform(60, 75) if site == "thick" else rng.uniform(24, 50)
    n_layers = {"plain": 1, "layered": rng.integers(2, 4)}.get(site, rng.integers(1, 4))
    crust = _crystalline(moho_km - cover_km, n_layers, rng)
    mantle = _rock(0.0, rng.uniform(7.85, 8.25), rng.uniform(1.74, 1.83))
    if site != "plain" and rng.random() < 0.3:
        # A gradual Moho, whose middle is the true depth.
        width_km = min(rng.uniform(1, 4), crust[-1][0])
        crust[-1][0] -= width_km / 2
        lowest, step = np.array(crust[-1]), np.subtract(mantle, crust[-1])
        crust += [[width_km / 3, *(lowest + share * step)[1:]] for share in (0.25, 0.5, 0.75)]
    return Crust(site, np.array([*cover, *crust, mantle]), cover_km, moho_km)


def under_cover(crust, site, rng):
    """The same Moho, with the top of the first layer replaced by the cover of a site."""
    cover, rows = np.array(_cover(site, rng)), crust.rows.copy()
    rows[0, 0] -= cover[:, 0].sum()
    return Crust(site, np.vstack([cover, rows]), cover[:, 0].sum(), crust.moho_km)


def _layers_towards(crust, azimuth_rad, relief):
    """The crystalline crust is thicker on one side, by `relief` of its thickness."""
    thickness_km, vp, vs, rho, q_s = crust.rows.T
    is_rock = np.cumsum(thickness_km) > crust.cover_km + 1e-6
    stretch = 1 + relief * np.cos(azimuth_rad) * is_rock
    return Layers(thickness_km * stretch, vp, vs, rho, 2.25 * q_s, q_s)


def _source(rng):
    """Ground velocity with a peak of 1: sub-events and depth phases, attenuated by the mantle."""
    duration_s = rng.uniform(1.5, 12)
    delays_s = np.append(0.0, rng.uniform(0, duration_s, 5))
    rupture = np.exp(-1j * np.outer(_OMEGA, delays_s)) @ np.append(1.0, rng.random(5))
    echoes_s = rng.lognormal(np.log(8), 0.9) * np.array([0, 1, 1.45])
    echoes = np.exp(-1j * np.outer(_OMEGA, np.minimum(echoes_s, 100)))
    loss = _OMEGA * rng.uniform(0.5, 1.1) * (1j * np.log((_OMEGA + 1e-9) / 60) / np.pi - 0.5)
    pulse = 1j * _OMEGA / (1 + 1j * _OMEGA * duration_s / 20) ** 2 * np.exp(loss)
    spectrum = rupture * pulse * (echoes @ np.append(1.0, rng.uniform(-0.7, 0.7, 2)))
    return spectrum / np.abs(fft.irfft(spectrum)).max()


def _scattering(rng, shape):
    """Random arrivals of unit energy, which start after P and die away over 15 s."""
    arrivals = rng.normal(size=(*shape, _N_FFT)) * (1 - np.exp(-_TIME_S)) * np.exp(-_TIME_S / 15)
    return fft.rfft(arrivals / np.linalg.norm(arrivals, axis=-1, keepdims=True))


def _noise(rng):
    log_ratio = np.log((_OMEGA + 1e-9) * rng.uniform(4, 8) / (2 * np.pi))
    spectrum = (0.08 + np.exp(-4 * log_ratio**2)) / (1 + (_OMEGA / 12) ** 2)
    samples = fft.irfft(fft.rfft(rng.normal(size=(3, _N_FFT))) * spectrum)
    return samples / samples.std(axis=1, keepdims=True)


def recorded(crust, slowness_s_km, back_azimuth_deg, rng, noise_level=0.06):
    """Z, R and T of each ray as (ray, component, sample), with P at `LEAD_S`.

    Noise has a median of `noise_level` of the P peak on Z, and is 1.3 times that on R and T. The
    coda has 10-30 % of P's amplitude. A part of it is the same for earthquakes of one quadrant,
    and a part for all, so stacking does not remove it.
    """
    coda_level, relief = rng.uniform(0.1, 0.3), rng.uniform(0, 0.02)
    by_station, by_quadrant = _scattering(rng, (3,)), _scattering(rng, (4, 3))
    station_level, uphill_deg = noise_level * rng.lognormal(0, 0.3), rng.uniform(0, 360)
    records = []
    for p, azimuth_deg in zip(slowness_s_km, back_azimuth_deg, strict=True):
        layers = _layers_towards(crust, np.radians(azimuth_deg - uphill_deg), relief)
        response = np.zeros((3, len(_OMEGA)), complex)
        response[:2, :_N_BELOW_3_HZ] = surface_spectra(layers, p, "P", _OMEGA[1], _N_BELOW_3_HZ)
        coda = 0.9 * _scattering(rng, (3,)) + 0.39 * by_quadrant[int(azimuth_deg // 90)]
        coda += 0.2 * by_station
        # The site amplifies scattered waves as it does the direct ones.
        response += coda_level * coda * (0.5 * response[0] + np.outer([0, 1, 1], response[1]))
        motion = fft.irfft(response * _source(rng) * np.exp(-1j * _OMEGA * LEAD_S))
        level = station_level * rng.lognormal(0, 0.8) * np.abs(motion[0]).max()
        records.append((motion + level * _noise(rng) * [[1], [1.3], [1.3]])[:, :_N_SAMPLES])
    return np.array(records)


def response_of(crust, n_records, rng):
    """The groups of the station's response, without the way through files and the archive."""
    slowness_s_km = 0.08 - 0.038 * rng.random(n_records) ** 0.7
    motions = recorded(crust, slowness_s_km, rng.uniform(0, 360, n_records), rng)
    return response_of_records(
        [
            kept_motion(Trace(-LEAD_S, DT_S, z), Trace(-LEAD_S, DT_S, r), p)
            for (z, r, _), p in zip(motions, slowness_s_km, strict=True)
        ]
    )


def write_survey(folder, crusts, places, n_events, rng, noise_level=0.06):
    """Write miniSEED, StationXML and QuakeML. Stations are S0000, S0001, ...

    Each station records between the two `n_events` of the earthquakes of one catalogue.
    """
    folder.mkdir(parents=True, exist_ok=True)
    centre = centre_of(*np.transpose(places))
    # Distant earthquakes are commoner than near ones.
    distances_deg = 36 + 48 * rng.random(n_events[1]) ** 0.7
    events = [
        described_event(
            f"survey/{i}",
            86400.0 * (i + 1),
            epicentre_at(centre, distance_deg, rng.uniform(0, 360)),
            30,
            6.3,
        )
        for i, distance_deg in enumerate(distances_deg)
    ]
    stations = []
    for number, (crust, place) in enumerate(zip(crusts, places, strict=True)):
        code, stream = f"S{number:04d}", obspy.Stream()
        stations.append(described_station(code, (*place, 0.0), rate_hz=1 / DT_S))
        chosen = rng.permutation(len(events))[: rng.integers(n_events[0], n_events[1] + 1)]
        origins = [events[i].origins[0] for i in chosen]
        paths = [distance_and_back_azimuth(place, (own.latitude, own.longitude)) for own in origins]
        arrivals = [first_arrival("P", distance_deg, 30.0) for distance_deg, _ in paths]
        azimuths_deg = [azimuth_deg for _, azimuth_deg in paths]
        records = recorded(
            crust, [own.slowness_s_km for own in arrivals], azimuths_deg, rng, noise_level
        )
        for origin, arrival, azimuth_deg, (z, r, t) in zip(
            origins, arrivals, azimuths_deg, records, strict=True
        ):
            start = origin.time + round(arrival.time_s - LEAD_S + rng.normal(0, 0.5), 2)
            for channel, motion in zip(ZNE, (z, *rotate_rt_ne(r, t, azimuth_deg)), strict=True):
                header = {"network": NETWORK, "station": code, "channel": channel}
                counts = np.round(1e5 * motion / np.abs(z).max()).astype(np.int32)
                stream += obspy.Trace(counts, header | {"starttime": start, "delta": DT_S})
        stream.write(str(folder / f"{code}.mseed"), "MSEED", reclen=512)
    write_metadata(folder, stations, events)
    return folder
