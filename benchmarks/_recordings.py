"""Quickly made recordings of one simple crust, for archives of any size."""

from pathlib import Path

import numpy as np
import pymseed
from obspy.core import event as quakeml

from rfdb.demo.metadata import (
    NETWORK,
    ZNE,
    described_event,
    described_station,
    epicentre_at,
    write_metadata,
)
from rfdb.earth.sphere import distance_and_back_azimuth
from rfdb.earth.traveltimes import first_arrival

N_EXPERIMENTS, N_STATIONS = 20, 25
RATE_HZ, TIME_S = 10.0, np.arange(-45, 65, 0.1)
RADIAL_SPIKES = {0.0: 0.45, 4.3: 0.15, 14.6: 0.12, 19.0: -0.1}


def write_experiment(folder: Path, number: int, events: range) -> None:
    rng = np.random.default_rng([number, events.start])
    centre = (20.0 + 6 * (number // 5), 60.0 + 12 * (number % 5))
    places = {f"E{number:02d}{i:02d}": (centre[0], centre[1] + 0.1 * i) for i in range(N_STATIONS)}
    folder.mkdir(parents=True)
    catalogue = []
    for i in events:
        epicentre = epicentre_at(centre, rng.uniform(35, 85), rng.uniform(0, 360))
        # The experiments run at the same time, so the planner meets all their earthquakes.
        after_s = 86400 * i + 4000 * number
        catalogue.append(described_event(f"scale/{number}-{i}", after_s, epicentre, 30, 6.2))
        (folder / f"{i}.mseed").write_bytes(_recording(catalogue[-1].origins[0], places, rng))
    stations = [described_station(code, (*place, 0)) for code, place in places.items()]
    write_metadata(folder, stations, catalogue)


def _recording(origin: quakeml.Origin, places: dict, rng: np.random.Generator) -> bytes:
    delays_s, sizes = rng.uniform(0, 6, (6, 1)), rng.normal(0, 5000, (6, 1))

    def wavelet(lag_s: float) -> np.ndarray:
        return np.sum(sizes * np.exp(-(((TIME_S - lag_s - delays_s) / 0.3) ** 2)), axis=0)

    up, radial = wavelet(0), sum(size * wavelet(lag) for lag, size in RADIAL_SPIKES.items())
    traces = pymseed.MS3TraceList()
    for code, place in places.items():
        distance_deg, back_deg = distance_and_back_azimuth(
            place, (origin.latitude, origin.longitude)
        )
        start_s = origin.time.timestamp + first_arrival("P", distance_deg, 30).time_s + TIME_S[0]
        away = np.radians(back_deg + 180)
        for channel, motion in zip(
            ZNE, (up, radial * np.cos(away), radial * np.sin(away)), strict=True
        ):
            traces.add_data(
                pymseed.nslc2sourceid(NETWORK, code, "", channel),
                (motion + rng.normal(0, 60, len(motion))).astype(np.int32),
                "i",
                RATE_HZ,
                starttime_seconds=round(start_s, 3),
            )
    return b"".join(traces.generate(encoding=pymseed.DataEncoding.STEIM2))
