"""A synthetic line over a thinning lithosphere, recorded in S, from its files to its figures."""

from pathlib import Path

import numpy as np
import obspy
from obspy.core import event as quakeml

from rfdb.archive import Archive, results
from rfdb.archive._columns import floats
from rfdb.archive.queries import Selection
from rfdb.demo._results import Crust, grid, pick_under
from rfdb.demo.metadata import (
    NETWORK,
    ZNE,
    described_event,
    described_station,
    epicentre_at,
    write_metadata,
)
from rfdb.demo.s_waves import DT_S, LEAD_S, VS_KM_S, lithosphere, s_record, s_source
from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import (
    Line,
    centre_of,
    destination_vector,
    distance_and_back_azimuth,
)
from rfdb.earth.traveltimes import first_arrival
from rfdb.numerics import Floats
from rfdb.plot import PlotOptions, plot
from rfdb.queue.requests import Request, build_requests
from rfdb.receiver.moveout import ps_conversions

EXPERIMENT = "synthetic-lithosphere"
LINE = Line((-24.0, 131.0), (-24.0, 135.5))
COLUMNS = (
    "station",
    "true Moho",
    "ML-κ Moho",
    "migrated Moho",
    "true LAB",
    "ML-κ LAB",
    "migrated LAB",
)

_N_STATIONS, _N_EVENTS = 10, 12
_VP_VS = (1.75, 1.8)
_NOISE = 0.015
_MODEL = [[38, VS_KM_S[0] * _VP_VS[0], VS_KM_S[0]], [0, VS_KM_S[1] * _VP_VS[1], VS_KM_S[1]]]
_STATION_KM = np.linspace(0, LINE.length_km, _N_STATIONS)
_CODES = [f"LIT{number + 1:02d}" for number in range(_N_STATIONS)]


def true_depths_km(along_km: Floats) -> tuple[Floats, Floats]:
    """Of the Moho and the LAB."""
    share = np.tanh((along_km - LINE.length_km / 2) / 250)
    return 38 - 7 * share, 110 - 20 * share


def write_data(folder: Path, seed: int = 3) -> None:
    """StationXML, QuakeML and a miniSEED file for each earthquake."""
    rng, places = np.random.default_rng(seed), np.transpose(LINE.points_at(_STATION_KM)).tolist()
    folder.mkdir(parents=True, exist_ok=True)
    events = [_event(number, rng) for number in range(_N_EVENTS)]
    for number, event in enumerate(events, 1):
        stream = _record(event.origins[0], places, rng)
        stream.write(str(folder / f"synthetic-{number:02d}.mseed"), "MSEED", reclen=4096)
    stations = [
        described_station(code, (latitude, longitude, 0))
        for code, (latitude, longitude) in zip(_CODES, places, strict=True)
    ]
    write_metadata(folder, stations, events)


def _event(number: int, rng: np.random.Generator) -> quakeml.Event:
    """From all around, as few real arrays have it."""
    centre = centre_of(*LINE.points_at(_STATION_KM))
    epicentre = epicentre_at(centre, rng.uniform(66, 86), 137.5 * number)
    after_s = 86400 * (800 + 7 * number)
    return described_event(f"synthetic-s/{number + 1}", after_s, epicentre, 15, 6.5)


def _record(
    origin: quakeml.Origin, places: list[tuple[float, float]], rng: np.random.Generator
) -> obspy.Stream:
    """Each record has flat layers, at the depths that its ray meets the two interfaces."""
    source, stream = s_source(rng), obspy.Stream()
    profile, depth_km = VelocityProfile.of_layers(*np.transpose(_MODEL)), np.arange(0.0, 160)
    for code, place in zip(_CODES, places, strict=True):
        distance_deg, back_azimuth_deg = distance_and_back_azimuth(
            place, (origin.latitude, origin.longitude)
        )
        if (arrival := first_arrival("S", distance_deg, origin.depth / 1000, "iasp91")) is None:
            continue
        arc_rad = ps_conversions(profile, arrival.slowness_s_km, depth_km).sp_offset_rad
        along_km, _ = LINE.project(destination_vector(*place, back_azimuth_deg, arc_rad))
        moho_km, lab_km = (
            np.interp(0, depth_km - own, depth_km) for own in true_depths_km(along_km)
        )
        layers = lithosphere(float(moho_km), _VP_VS[0], float(lab_km), _VP_VS[1])
        motion = s_record(layers, arrival.slowness_s_km, back_azimuth_deg, source, _NOISE, rng)
        header = {"network": NETWORK, "station": code, "delta": DT_S}
        header["starttime"] = origin.time + round(arrival.time_s - LEAD_S, 3)
        for channel, samples in zip(ZNE, motion, strict=True):
            stream += obspy.Trace(
                np.round(1e4 * samples).astype(np.int32), header | {"channel": channel}
            )
    return stream


def requests() -> list[Request]:
    """The recipe `gc-srf` at the records' own rate and with half its windows, and ML-κ."""
    settings = [
        f"srf.sampling_rate_hz={1 / DT_S}",
        f"srf.window_lengths_s={list(range(10, 101, 10))}",
        "stack.best_fraction=0.75",  # the usual 30 % of so few would not show the LAB
        f"stack.s_model={_MODEL}",
        f"ccp.model={_MODEL}",
        "ccp.max_depth_km=200",
        "ccp.depth_step_km=1",
        "ccp.bin_length_km=80",
        "ccp.bootstrap_draws=50",
    ]
    return build_requests("gc-srf", None, settings) + build_requests("mlk")


def compare(archive: Archive) -> list[tuple[str, ...]]:
    """A row of text for each station, under `COLUMNS`."""
    selection = Selection(EXPERIMENT, "default")
    with archive.engine.connect() as connection:
        stacked = results.required_rows(connection, Crust, results.of_kind(selection, "mlk"))
    section = grid(archive, "migrate", EXPERIMENT)
    columns: list[list[str]] = [[row.station for row in stacked]]
    true_moho_km, true_lab_km = true_depths_km(_STATION_KM)
    for pick, true_km, found_km in (
        ("moho", true_moho_km, floats(row.moho_km for row in stacked)),
        ("lab", true_lab_km, floats(row.lab_km for row in stacked)),
    ):
        migrated_km = pick_under(section, pick, *LINE.points_at(_STATION_KM))
        for depths_km in (true_km, found_km, migrated_km):
            columns.append(["" if np.isnan(depth) else f"{depth:.1f}" for depth in depths_km])
    return list(zip(*columns, strict=True))


def draw(archive: Archive, folder: Path) -> None:
    for what in ("srf-grid", "srf-ranks", "mlk", "migrate"):
        selection = Selection(EXPERIMENT, stations=[] if what == "migrate" else [_CODES[4]])
        plot(archive, what, selection, folder / f"synthetic-{what}.png", PlotOptions(picks=True))
