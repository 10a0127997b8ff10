"""Writing the synthetic array as the files that a data centre would send."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy
from obspy.core import event as quakeml

from rfdb.demo.metadata import (
    NETWORK,
    ZNE,
    Channels,
    described_event,
    described_station,
    epicentre_at,
    write_metadata,
)
from rfdb.demo.seismograms import DT_S, LEAD_S, ground_motion, noise, source_spectrum
from rfdb.earth.models import Layers, density_from_vp
from rfdb.earth.sphere import (
    Line,
    distance_and_back_azimuth,
)
from rfdb.earth.traveltimes import first_arrival
from rfdb.numerics import Complexes, Floats

EXPERIMENT = "synthetic-demo"
CRUST_VP_KM_S = 6.3
LINE = Line((38.3, -8.6), (38.9, -6.0))

_N_STATIONS, _N_EVENTS = 16, 36
# Vp, Vs and density, and the thickness in km under some of the stations.
_SEDIMENT, _BASIN_KM = (2.4, 0.9, 2.05), {1: 0.5, 2: 1.4, 3: 0.9}


@dataclass(frozen=True)
class SyntheticStation:
    code: str
    latitude: float
    longitude: float
    elevation_m: float
    moho_km: float
    """Below the station."""
    vp_vs: float
    channels: Channels
    sediment_km: float = 0.0
    """The part of `moho_km` that is soft sediment."""

    @property
    def layers(self) -> Layers:
        vp_km_s = np.array([CRUST_VP_KM_S, 8.1])
        vs_km_s = np.array([CRUST_VP_KM_S / self.vp_vs, 4.5])
        crust_km = np.array([self.moho_km - self.sediment_km, 0])
        rock = np.array([crust_km, vp_km_s, vs_km_s, density_from_vp(vp_km_s)])
        if not self.sediment_km:
            return Layers(*rock)
        q_s = np.array([50.0, np.inf, np.inf])
        return Layers(
            *np.vstack([np.column_stack([[self.sediment_km, *_SEDIMENT], rock]), 2 * q_s, q_s])
        )

    def motion(self, slowness_s_km: float, back_azimuth_deg: float, source: Complexes) -> Floats:
        """Z, R and T."""
        return np.pad(ground_motion(self.layers, slowness_s_km, source), ((0, 1), (0, 0)))


def synthetic_stations() -> list[SyntheticStation]:
    """A line over a basin and a crustal root. Some sensors are turned, and one is upside down."""
    fraction = np.linspace(0, 1, _N_STATIONS)
    latitude, longitude = LINE.points_at(fraction * LINE.length_km)
    root = np.exp(-(((fraction - 0.62) / 0.24) ** 2))
    stations = []
    for i in range(_N_STATIONS):
        channels = {**ZNE, "BHZ": (0.0, 90.0 if i == 7 else -90.0)}
        if i % 4 == 2:
            turn_deg = 53.0 * i % 360
            channels = {"BHZ": (0, -90), "BH1": (turn_deg, 0), "BH2": ((turn_deg + 90) % 360, 0)}
        stations.append(
            SyntheticStation(
                f"SYN{i + 1:02d}",
                round(float(latitude[i]) + 0.03 * (-1) ** i, 4),
                round(float(longitude[i]), 4),
                round(100 + 1400 * float(root[i])),
                round(31 + 3 * float(fraction[i]) + 14 * float(root[i]), 1),
                round(1.73 + 0.05 * float(root[i]), 3),
                channels,
                _BASIN_KM.get(i, 0.0),
            )
        )
    return stations


def write_array(folder: Path, seed: int = 1) -> list[SyntheticStation]:
    """Returns the true crust."""
    stations = synthetic_stations()
    write_recordings(folder, stations, range(_N_EVENTS), seed)
    return stations


def write_recordings(
    folder: Path, stations: list[SyntheticStation], event_numbers: range, seed: int
) -> None:
    """StationXML, QuakeML and a miniSEED file for each earthquake."""
    rng, events = np.random.default_rng(seed), []
    folder.mkdir(parents=True, exist_ok=True)
    for number in event_numbers:
        events.append(random_event(number, rng))
        stream = _record(events[-1], stations, rng)
        stream.write(str(folder / f"synthetic-{number + 1:02d}.mseed"), "MSEED", reclen=512)
    described = [
        described_station(s.code, (s.latitude, s.longitude, s.elevation_m), s.channels, 1 / DT_S)
        for s in stations
    ]
    write_metadata(folder, described, events)


def random_event(number: int, rng: np.random.Generator) -> quakeml.Event:
    """Some are too small, too near or too far, as in any catalogue."""
    return described_event(
        f"synthetic/{number + 1}",
        epicentre=epicentre_at(LINE.start, rng.uniform(27, 94), rng.uniform(0, 360)),
        after_s=round(86400 * (9 * number + rng.uniform(0, 5)), 2),
        depth_km=round(min(8 + rng.lognormal(3.2, 1.3), 600)),
        magnitude=round(min(5.4 + rng.exponential(0.6), 7.4), 1),
    )


def _record(
    event: quakeml.Event, stations: list[SyntheticStation], rng: np.random.Generator
) -> obspy.Stream:
    origin, stream = event.origins[0], obspy.Stream()
    source = source_spectrum(event.magnitudes[0].mag, origin.depth / 1000, rng)
    for station in stations:
        distance_deg, back_azimuth_deg = distance_and_back_azimuth(
            (station.latitude, station.longitude), (origin.latitude, origin.longitude)
        )
        if (arrival := first_arrival("P", distance_deg, origin.depth / 1000)) is None:
            continue
        up, radial, transverse = station.motion(arrival.slowness_s_km, back_azimuth_deg, source)
        start = origin.time + round(arrival.time_s - LEAD_S + rng.normal(0, 0.4), 3)
        for code, (azimuth_deg, dip_deg) in station.channels.items():
            turn, dip = np.radians([azimuth_deg - back_azimuth_deg - 180, dip_deg])
            level = np.cos(turn) * radial + np.sin(turn) * transverse
            counts = np.cos(dip) * level - np.sin(dip) * up + noise(rng)
            header = {"network": NETWORK, "station": station.code, "channel": code}
            stream += obspy.Trace(
                np.round(counts).astype(np.int32), header | {"starttime": start, "delta": DT_S}
            )
    return stream
