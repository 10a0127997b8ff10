"""Synthetic ambient noise: random sources of Rayleigh and Love waves around a layered medium."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import obspy
from obspy.core import inventory as stationxml
from scipy import fft
from scipy.interpolate import CubicSpline

from rfdb.archive import Archive
from rfdb.archive.bulk import fetch
from rfdb.demo.metadata import FIRST_DAY, NETWORK, ZNE, Channels, described_station
from rfdb.earth.models import Layers, density_from_vp
from rfdb.earth.sphere import EARTH_RADIUS_KM, coordinates, destination_vector
from rfdb.forward.dispersion import Wave, dispersion, flattened
from rfdb.numerics import Floats
from rfdb.surface.pairs import geodesics

EXPERIMENT = "synthetic-noise"
COLUMNS = ("wave", "period_s", "pairs", "true_km_s", "median_km_s", "scatter_km_s")
CENTRE = (40.0, -4.0)
CRUST = ((4, 2.9), (12, 3.4), (18, 3.8), (60, 4.45), (100, 4.5))
"""Thickness in km, and Vs in km/s."""

_VP_VS, _ELLIPTICITY, _N_SOURCES, _COUNTS = 1.76, 0.75, 1440, 2000


@dataclass(frozen=True)
class NoiseField:
    """An array in a medium that is the same everywhere.

    Attributes:
        n_stations: They lie on a spiral, and are named N00, N01 and so on.
        aperture_km: The diameter of the spiral.
        rate_hz: The sampling rate of the records.
        layers: Thickness in km and Vs in km/s, from the top to the half-space.
        local_noise: The rms of each channel's own noise, over that of the waves on the vertical.
        power_from: The power of the sources at an array of back-azimuths in degrees.
        channels: The sensors that are not plain ZNE, by station.
    """

    n_stations: int = 8
    aperture_km: float = 300.0
    rate_hz: float = 0.5
    layers: tuple[tuple[float, float], ...] = CRUST
    local_noise: float = 0.3
    power_from: Callable[[Floats], Floats] = np.ones_like
    channels: dict[str, Channels] = field(default_factory=dict)

    @property
    def codes(self) -> list[str]:
        return [f"N{i:02d}" for i in range(self.n_stations)]

    @cached_property
    def places(self) -> tuple[Floats, Floats]:
        """Latitudes and longitudes."""
        index = np.arange(self.n_stations)
        radius_km = self.aperture_km / 2 * np.sqrt((index + 0.5) / self.n_stations)
        return _around_centre(137.508 * index, radius_km)

    def velocity_km_s(self, wave: Wave, period_s: Floats, group: bool = False) -> Floats:
        thickness_km, vs_km_s = np.transpose(self.layers)
        layers = Layers(thickness_km, _VP_VS * vs_km_s, vs_km_s, density_from_vp(_VP_VS * vs_km_s))
        return dispersion(flattened(layers, wave), period_s, wave, group)

    def wavenumber(self, wave: Wave, frequency_hz: Floats) -> Floats:
        """In radians a km."""
        periods_s = np.geomspace(2, 400, 120) / self.rate_hz
        velocity_km_s = self.velocity_km_s(wave, periods_s)
        is_known = np.isfinite(velocity_km_s)
        curve = CubicSpline(np.log(periods_s[is_known]), velocity_km_s[is_known])
        log_period = np.clip(-np.log(np.maximum(frequency_hz, 1e-9)), *curve.x[[0, -1]])
        return np.asarray(2 * np.pi * frequency_hz / curve(log_period))

    def motion(self, seed: int, duration_s: float) -> Floats:
        """By station, component (Z, N, E) and time. Each frequency has a source of its own."""
        rng, n_samples = np.random.default_rng(seed), round(duration_s * self.rate_hz)
        frequency_hz = fft.rfftfreq(n_samples, 1 / self.rate_hz)
        back_azimuth_deg = np.arange(_N_SOURCES) * 360 / _N_SOURCES
        sources = _around_centre(back_azimuth_deg, min(20 * self.aperture_km, 8000))
        power = self.power_from(back_azimuth_deg)
        # A peak like that of the microseisms, and nothing near the Nyquist frequency.
        share = frequency_hz / self.rate_hz
        shape = (1 + 8 * np.exp(-(((share - 0.15) / 0.04) ** 2))) / (1 + (share / 0.42) ** 40)
        waves = []
        for wave in ("rayleigh", "love"):
            chosen = rng.choice(_N_SOURCES, len(shape), p=power / power.sum())
            strength = shape * np.exp(2j * np.pi * rng.random(len(shape)))
            waves.append((chosen, strength, self.wavenumber(wave, frequency_hz)))
        motion = np.empty((self.n_stations, 3, n_samples), np.float32)
        for own, latitude, longitude in zip(motion, *self.places, strict=True):
            distance_km, _, heading_deg = geodesics(*sources, latitude, longitude)
            towards = np.exp(1j * np.radians(heading_deg))
            rayleigh, love = (a * np.exp(-1j * k * distance_km[i]) for i, a, k in waves)
            radial, across = towards[waves[0][0]], 1j * towards[waves[1][0]]
            along = 1j * _ELLIPTICITY * rayleigh
            north = along * radial.real + love * across.real
            east = along * radial.imag + love * across.imag
            local = rng.standard_normal((3, 2 * len(shape))).view(complex) * shape / np.sqrt(2)
            spectra = np.array([rayleigh, north, east]) + self.local_noise * local
            own[:] = fft.irfft(spectra, n_samples) * np.sqrt(n_samples)
        return motion

    def streams(self, day: int, duration_s: float = 86400) -> list[obspy.Stream]:
        """Each station's records of a day, in counts."""
        streams = []
        for code, motion in zip(self.codes, self.motion(day, duration_s), strict=True):
            stream = obspy.Stream()
            for name, angles_deg in self.channels.get(code, ZNE).items():
                azimuth, dip = np.radians(angles_deg)
                axis = [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
                header = {"network": NETWORK, "station": code, "channel": name}
                timing = {"starttime": FIRST_DAY + 86400 * day, "sampling_rate": self.rate_hz}
                counts = np.rint(_COUNTS * (axis @ motion)).astype(np.int32)
                stream += obspy.Trace(counts, header | timing)
            streams.append(stream)
        return streams

    def write_day(self, folder: Path, day: int) -> None:
        write_streams(folder, self.streams(day), day)

    def write_stations(self, folder: Path) -> None:
        stations = [
            described_station(code, (latitude, longitude, 0), self.channels.get(code, ZNE))
            for code, latitude, longitude in zip(self.codes, *self.places, strict=True)
        ]
        network = stationxml.Network(NETWORK, stations, description="Synthetic array of rfdb demo")
        inventory = stationxml.Inventory([network], "rfdb demo (synthetic)", created=FIRST_DAY)
        folder.mkdir(parents=True, exist_ok=True)
        inventory.write(str(folder / "synthetic-stations.xml"), "STATIONXML")


def write_data(folder: Path) -> None:
    demo = NoiseField()
    demo.write_stations(folder)
    for day in range(2):
        demo.write_day(folder, day)


def compare(archive: Archive) -> Iterator[tuple[object, ...]]:
    query = """SELECT wave, period_s, array_agg(velocity_km_s) AS km_s FROM public.path_velocities
               WHERE (experiment, type) = (%(name)s, 'phase') AND period_s IN (7, 12, 20)
               GROUP BY 1, 2 ORDER BY 1 DESC, 2"""
    with archive.engine.connect() as connection:
        rows = fetch(connection, query, name=EXPERIMENT)
    for wave, period_s, km_s in rows:
        true_km_s = NoiseField().velocity_km_s(wave, np.array([period_s]))[0]
        speeds = (f"{own:.3f}" for own in (true_km_s, np.median(km_s), np.std(km_s)))
        yield wave, period_s, len(km_s), *speeds


def write_streams(folder: Path, streams: list[obspy.Stream], day: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for stream in streams:
        stream.write(str(folder / f"synthetic-{stream[0].stats.station}.{day:03d}.mseed"), "MSEED")


def _around_centre(azimuth_deg: Floats, distance_km: Floats | float) -> tuple[Floats, Floats]:
    arcs_rad = np.broadcast_to(distance_km, azimuth_deg.shape) / EARTH_RADIUS_KM
    vectors = [destination_vector(*CENTRE, *own) for own in zip(azimuth_deg, arcs_rad, strict=True)]
    latitude, longitude = coordinates(np.array(vectors))
    return np.round(latitude, 6), np.round(longitude, 6)
