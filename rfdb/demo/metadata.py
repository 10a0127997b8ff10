"""StationXML and QuakeML for the synthetic arrays."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import obspy
from obspy.core import event as quakeml
from obspy.core import inventory as stationxml

from rfdb.earth.sphere import coordinates, destination_vector

NETWORK = "SY"  # the FDSN's code for synthetic data
FIRST_DAY = obspy.UTCDateTime(2001, 1, 1)

Channels = Mapping[str, tuple[float, float]]
"""Azimuth and dip, by code."""
ZNE: Channels = {"BHZ": (0.0, -90.0), "BHN": (0.0, 0.0), "BHE": (90.0, 0.0)}


def described_station(
    code: str,
    place: tuple[float, float, float],
    channels: Channels = ZNE,
    rate_hz: float | None = None,
) -> stationxml.Station:
    """`place` is latitude, longitude and elevation in metres."""
    described = [
        stationxml.Channel(name, "", *place, 0, azimuth=azimuth, dip=dip, sample_rate=rate_hz)
        for name, (azimuth, dip) in channels.items()
    ]
    return stationxml.Station(code, *place, described, start_date=FIRST_DAY)


def epicentre_at(
    centre: tuple[float, float], distance_deg: float, azimuth_deg: float
) -> tuple[float, float]:
    """With as many digits as a catalogue gives."""
    vector = destination_vector(*centre, azimuth_deg, np.radians(distance_deg))
    latitude, longitude = coordinates(vector)
    return round(float(latitude), 3), round(float(longitude), 3)


def described_event(
    name: str, after_s: float, epicentre: tuple[float, float], depth_km: float, magnitude: float
) -> quakeml.Event:
    """`after_s` counts from `FIRST_DAY`."""
    uri = f"smi:local/{name}"
    origin = quakeml.Origin(
        resource_id=f"{uri}/origin",
        time=FIRST_DAY + after_s,
        latitude=epicentre[0],
        longitude=epicentre[1],
        depth=1000 * depth_km,
    )
    size = quakeml.Magnitude(resource_id=f"{uri}/magnitude", mag=magnitude)
    return quakeml.Event(resource_id=uri, origins=[origin], magnitudes=[size])


def write_metadata(
    folder: Path, stations: list[stationxml.Station], events: list[quakeml.Event]
) -> None:
    catalogue = quakeml.Catalog(events, resource_id="smi:local/synthetic")
    catalogue.write(str(folder / "synthetic-events.xml"), "QUAKEML")
    network = stationxml.Network(NETWORK, stations, description="Synthetic array of rfdb demo")
    inventory = stationxml.Inventory([network], source="rfdb demo (synthetic)", created=FIRST_DAY)
    inventory.write(str(folder / "synthetic-stations.xml"), "STATIONXML")
