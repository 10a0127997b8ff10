"""Kind `prf`."""

from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from rfdb.archive.bulk import fetch, to_datetime
from rfdb.archive.receiver_functions import trace_columns
from rfdb.archive.schema import results
from rfdb.archive.store import FileStore
from rfdb.earth.models import ReferenceModel
from rfdb.earth.sphere import distance_and_back_azimuth
from rfdb.earth.traveltimes import Arrival, first_arrival
from rfdb.errors import Rejected
from rfdb.parameters import Interval, OneOrMore
from rfdb.queue.kinds import Kind, Loaded, Outcome, Scope, Unit
from rfdb.receiver.prf import PrfSettings, check_coverage, p_receiver_functions
from rfdb.receiver.traces import ReceiverFunction

from .records import Channel, StationData, records_sql


class PrfParameters(PrfSettings):
    min_magnitude: float = 5.5
    """Smaller events are rejected; one of unknown magnitude is used."""
    distance_deg: Interval = (30.0, 90.0)
    """Range of epicentral distance."""
    phase: Literal["P", "PP", "Pdiff", "PKIKP", "PKP"] = "P"
    """The incident phase. Its earliest arrival is the onset."""
    travel_time_model: ReferenceModel = "ak135"
    """Gives the onset and the slowness."""
    channels: OneOrMore[str] = ("BH?", "HH?", "*")
    """Channel patterns in order of preference. The first sensor that covers a record is used."""
    locations: OneOrMore[str] = ("*",)
    """Location-code patterns in order of preference."""
    assume_north_east: bool = False
    """Where metadata give no azimuth, trust channel codes that end in N and E."""
    apply_sensitivity: bool = True
    """Divide each channel by its StationXML sensitivity. Turn off for data already corrected."""


@dataclass(frozen=True)
class Record:
    channels: list[Channel]
    onset_s: float
    arrival: Arrival
    back_azimuth_deg: float
    columns: dict[str, Any]
    """What each of its receiver functions is stored with."""


class PReceiverFunctions(Kind[PrfParameters, Record]):
    """Radial and transverse P receiver functions of every record, with quality control."""

    version = 1
    unit_name = "record"
    parameters = PrfParameters

    def plan(self, scope: Scope[PrfParameters]) -> str:
        return records_sql(scope.parameters.cut_window_s)

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[PrfParameters],
        units: list[Unit],
    ) -> list[Loaded[Record]]:
        query = "SELECT * FROM core.event WHERE id = ANY(%(ids)s)"
        events = {row.id: row for row in fetch(connection, query, ids=[u.event_id for u in units])}
        (station_id,) = scope.station_ids
        data = StationData(
            connection,
            store,
            scope.experiment_id,
            station_id,
            list(events.values()),
            scope.parameters.cut_window_s,
        )
        return [_load_record(data, events[unit.event_id], scope) for unit in units]

    def compute(self, parameters: PrfParameters, inputs: Record) -> Outcome:
        gains = [channel.sensitivity or 0.0 for channel in inputs.channels]
        warnings = []
        if parameters.apply_sensitivity and any(gains) and not all(gains):
            warnings.append("not every channel has a sensitivity, so all are taken as equal")
        if not (parameters.apply_sensitivity and all(gains)):
            gains = [1.0] * len(gains)
        if any(channel.assumed for channel in inputs.channels):
            warnings.append("azimuths are assumed from the channel codes")
        if inputs.arrival.triplicated:
            warnings.append(f"{parameters.phase} is triplicated; its earliest branch is used")
        components = [
            channel.read(inputs.onset_s, parameters.cut_window_s, gain)
            for channel, gain in zip(inputs.channels, gains, strict=True)
        ]
        prfs = p_receiver_functions(components, inputs.back_azimuth_deg, parameters)

        ray = (inputs.arrival.slowness_s_km, inputs.back_azimuth_deg)
        rows = [
            trace_columns(
                ReceiverFunction(trace.start_s, trace.dt_s, trace.samples, *ray, None, prf.pulse),
                "P",
                component,
                prf.gauss_a,
            )
            | inputs.columns
            | {
                "noise_ratio": prf.noise_ratio,
                "fit_percent": fit_percent,
                "accepted": prf.rejection is None,
                "reason": prf.rejection.reason if prf.rejection else None,
                "warning": "; ".join(warnings) or None,
            }
            for prf in prfs
            for component, trace, fit_percent in (
                ("R", prf.radial, prf.radial_fit_percent),
                ("T", prf.transverse, prf.transverse_fit_percent),
            )
        ]
        # A record is rejected only if no Gaussian passes, and the best fit says by how much.
        best = max(prfs, key=lambda prf: prf.radial_fit_percent)
        return Outcome({results.ReceiverFunction: rows}, best.rejection)


def _load_record(data: StationData, event: Any, scope: Scope[PrfParameters]) -> Loaded[Record]:
    parameters, station = scope.parameters, data.station
    try:
        if station.latitude is None:
            raise Rejected("position", "the station has no position; ingest its StationXML")
        distance_deg, back_azimuth_deg = distance_and_back_azimuth(
            (station.latitude, station.longitude), (event.latitude, event.longitude)
        )
        arrival = _select(event, distance_deg, parameters)
        picked_s = data.picked_onset_s(event.id) if parameters.phase == "P" else None
        predicted_s = event.origin_time.timestamp() + arrival.time_s if event.origin_time else None
        if (onset_s := predicted_s or picked_s) is None:
            raise Rejected("no onset", "there is neither an origin time nor a P pick; set o or a")
        channels = _first_usable_sensor(data, event, onset_s, parameters)
    except Rejected as rejection:
        return Loaded(rejection.with_traceback(None), exact_inputs=rejection.reason)

    sensor = channels[0].id
    columns = {
        "experiment_id": scope.experiment_id,
        "station_id": station.id,
        "event_id": event.id,
        "source": "computed",
        "distance_deg": distance_deg,
        "predicted_onset": to_datetime(predicted_s),
        "picked_onset": to_datetime(picked_s),
        "sensor": f"{sensor.location}.{sensor.channel[:-1]}",
    }
    geometry = repr((onset_s, picked_s, arrival, distance_deg, back_azimuth_deg))
    return Loaded(
        Record(channels, onset_s, arrival, back_azimuth_deg, columns),
        {"waveform": [i for channel in channels for i in channel.waveform_ids]},
        geometry + "".join(channel.exact_inputs() for channel in channels),
    )


def _select(event: Any, distance_deg: float, parameters: PrfParameters) -> Arrival:
    if event.magnitude is not None and event.magnitude < parameters.min_magnitude:
        reason = f"magnitude {event.magnitude:g} is below {parameters.min_magnitude:g}"
        raise Rejected("magnitude", reason, "min_magnitude")
    nearest_deg, furthest_deg = parameters.distance_deg
    if not nearest_deg <= distance_deg <= furthest_deg:
        reason = f"distance {distance_deg:.2f}° is outside {nearest_deg:g}-{furthest_deg:g}°"
        raise Rejected("distance", reason, "distance_deg")
    if event.depth_km is None:
        raise Rejected("no depth", "the event has no depth; ingest a catalogue that gives one")
    phase = parameters.phase
    arrival = first_arrival(phase, distance_deg, event.depth_km, parameters.travel_time_model)
    if arrival is None:
        reason = f"no {phase} arrives at {distance_deg:.2f}° from a depth of {event.depth_km:g} km"
        raise Rejected("no arrival", reason, "phase")
    return arrival


def _first_usable_sensor(
    data: StationData, event: Any, onset_s: float, parameters: PrfParameters
) -> list[Channel]:
    cut_s = (onset_s + parameters.cut_window_s[0], onset_s + parameters.cut_window_s[1])
    problems = []
    for sensor in data.sensors(event, cut_s, parameters.channels, parameters.locations):
        try:
            return _three_channels(data, sensor, onset_s, parameters)
        except Rejected as problem:
            problems.append(problem)
    raise min(problems, key=lambda problem: problem.step == "components")


def _three_channels(
    data: StationData, sensor: dict[str, list[Any]], onset_s: float, parameters: PrfParameters
) -> list[Channel]:
    by_letter = {name[-1:].upper(): name for name in sensor}
    # A folder may hold rotated copies beside the channels as they were recorded.
    trios = (letters for letters in ("Z12", "ZNE", "ZRT") if set(letters) <= by_letter.keys())
    names = [by_letter[letter] for letter in next(trios, sorted(by_letter))]
    if len(names) != 3:
        raise Rejected("components", f"three channels are needed; there are {', '.join(names)}")
    wanted_s = (onset_s + parameters.used_s[0], onset_s + parameters.used_s[1])
    channels = []
    for name in names:
        channel = data.channel(sensor[name], onset_s, wanted_s, parameters.assume_north_east)
        start_s = channel.run[0].segment.start_s - onset_s
        end_s = channel.run[-1].segment.end_s - onset_s
        try:
            check_coverage(name, start_s, end_s, parameters)
        except Rejected as short:
            if _brackets(sensor[name], onset_s, parameters.required_s):
                raise Rejected("gap", f"a gap: {short.reason}", short.parameter) from None
            raise
        channels.append(channel)
    data.check_files(channels, [row for name in names for row in sensor[name]])
    return channels


def _brackets(waveforms: list[Any], onset_s: float, window_s: tuple[float, float]) -> bool:
    """Whether there are data both at or before a window's start and at or after its end."""
    first_s = min(row.start_time for row in waveforms).timestamp() - onset_s
    last_s = max(row.end_time for row in waveforms).timestamp() - onset_s
    return bool(first_s <= window_s[0] and last_s >= window_s[1])
