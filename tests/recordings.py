"""Test recordings with a known receiver function, made with ObsPy and none of rfdb's own code.

Ground motion is a closed formula, so it can be sampled at any rate and offset.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import obspy
from obspy.core import event as quakeml
from obspy.core import inventory as stationxml
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace
from obspy.signal.rotate import rotate_rt_ne
from obspy.taup import TauPyModel

RADIAL_SPIKES = {0.0: 0.45, 4.3: 0.15, 14.6: 0.12, 19.0: -0.1}
TRANSVERSE_SPIKES = {2.0: 0.08, 4.3: -0.05}
ZNE = {"BHZ": (0, -90), "BHN": (0, 0), "BHE": (90, 0)}


@dataclass(frozen=True)
class Quake:
    number: int = 0
    latitude: float = 10.0
    longitude: float = 60.0
    depth_km: float | None = 30.0
    magnitude: float | None = 6.5
    shift_s: float = 0.0

    @property
    def time(self):
        return obspy.UTCDateTime(2020, 1, 1, 3, 4, 5.25) + 86400 * self.number + self.shift_s


@dataclass(frozen=True)
class Site:
    code: str = "AAA"
    latitude: float = 45.0
    longitude: float = 10.0
    network: str = "NT"


QUAKE, SITE = Quake(), Site()
QUAKES = [QUAKE, Quake(1, 40, 120), Quake(2, -10, -30, 200), Quake(3, 55, -150, 10)]


def pulses(spikes, time_s, gauss_a=2.5):
    return sum(size * np.exp(-((gauss_a * (time_s - lag)) ** 2)) for lag, size in spikes.items())


def wavelet(time_s):
    parts = ((0.5, 1.0, 0.22), (1.4, -0.6, 0.3), (3.0, -0.3, 0.5), (7.0, 0.2, 0.4))
    return sum(size * np.exp(-(((time_s - at) / width) ** 2)) for at, size, width in parts)


@cache
def geometry(site, quake):
    """Onset, back-azimuth and slowness (s/km)."""
    metres, back_azimuth, _ = gps2dist_azimuth(
        site.latitude, site.longitude, quake.latitude, quake.longitude
    )
    arrivals = TauPyModel("ak135").get_travel_times(quake.depth_km or 0, metres / 111195, ["ttp"])
    return quake.time + arrivals[0].time, back_azimuth, arrivals[0].ray_param / 6371


def record(site=SITE, quake=QUAKE, channels=ZNE, rate=20.0, window_s=(-90, 130), offsets_s=None):
    onset, back_azimuth, _ = geometry(site, quake)
    stream = obspy.Stream()
    for i, (code, (azimuth, dip)) in enumerate(channels.items()):
        time_s = np.arange(*window_s, 1 / rate) + (offsets_s[i] if offsets_s else 0)
        radial, transverse = (
            sum(size * wavelet(time_s - lag) for lag, size in spikes.items())
            for spikes in (RADIAL_SPIKES, TRANSVERSE_SPIKES)
        )
        north, east = rotate_rt_ne(radial, transverse, back_azimuth)
        azimuth, dip = np.radians([azimuth, dip])
        horizontal = north * np.cos(azimuth) + east * np.sin(azimuth)
        motion = np.cos(dip) * horizontal - np.sin(dip) * wavelet(time_s)
        header = {"network": site.network, "station": site.code, "channel": code}
        header |= {"starttime": onset + time_s[0], "sampling_rate": rate}
        stream += obspy.Trace((1e4 * motion + 300 * i).astype(np.float32), header)
    return stream


def write_miniseed(path, stream):
    path.parent.mkdir(parents=True, exist_ok=True)
    stream.write(path, "MSEED", reclen=512)
    return path


def write_sac(folder, stream, site=SITE, quake=QUAKE, channels=ZNE, **changes):
    """One file for each trace. A change to None unsets a header field."""
    folder.mkdir(parents=True, exist_ok=True)
    for trace in stream:
        sac = SACTrace.from_obspy_trace(trace)
        azimuth, dip = channels[trace.stats.channel]
        header = {"stla": site.latitude, "stlo": site.longitude, "stel": 500.0}
        header |= {"evla": quake.latitude, "evlo": quake.longitude, "evdp": quake.depth_km}
        header |= {"mag": quake.magnitude, "o": quake.time - sac.reftime}
        for name, value in (header | {"cmpaz": azimuth, "cmpinc": dip + 90} | changes).items():
            if value is not None or getattr(sac, name) is not None:
                setattr(sac, name, value)
        sac.write(str(folder / f"{quake.number}.{trace.id}"))
    return folder


def write_stationxml(path, sites=(SITE,), channels=ZNE, epochs=None, gains=None, deployed=None):
    """`epochs` is a list of (start, end, channels), in place of one undated set of channels."""
    stations = []
    for site in sites:
        place, described = (site.latitude, site.longitude, 500.0), []
        for start, end, own in epochs or [(None, None, channels)]:
            for code, (azimuth, dip) in own.items():
                channel = stationxml.Channel(code, "", *place, 0, azimuth=azimuth, dip=dip)
                channel.start_date, channel.end_date = start, end
                if gains:
                    gain = stationxml.InstrumentSensitivity(gains[code], 1, "M/S", "COUNTS")
                    channel.response = stationxml.Response(instrument_sensitivity=gain)
                described.append(channel)
        stations.append(stationxml.Station(site.code, *place, described))
    network = stationxml.Network(sites[0].network, stations)
    network.start_date, network.end_date = deployed or (None, None)
    path.parent.mkdir(parents=True, exist_ok=True)
    stationxml.Inventory([network], source="tests").write(str(path), "STATIONXML")
    return path


def write_quakeml(path, quakes=(QUAKE,), catalogue="smi:tests/event", first_id=0):
    events = []
    for number, quake in enumerate(quakes, first_id):
        origin = quakeml.Origin(time=quake.time, latitude=quake.latitude, longitude=quake.longitude)
        origin.depth = None if quake.depth_km is None else 1000 * quake.depth_km
        sizes = [] if quake.magnitude is None else [quakeml.Magnitude(mag=quake.magnitude)]
        name = f"{catalogue}/{number}" if catalogue else None
        events.append(quakeml.Event(resource_id=name, origins=[origin], magnitudes=sizes))
    path.parent.mkdir(parents=True, exist_ok=True)
    quakeml.Catalog(events).write(str(path), "QUAKEML")
    return path


SITES = [SITE, Site("BBB", 45.05, 10.3)]


def write_array(folder, sites=SITES, quakes=QUAKES):
    write_stationxml(folder / "stations.xml", sites)
    write_quakeml(folder / "events.xml", quakes)
    for quake in quakes:
        stream = sum((record(site, quake) for site in sites), obspy.Stream())
        write_miniseed(folder / f"{quake.number}.mseed", stream)
    return folder
