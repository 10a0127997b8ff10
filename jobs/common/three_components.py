"""What the kinds that start from three-component records of a body wave share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import sqlalchemy as sa

from rfdb.archive._columns import point_of
from rfdb.archive._rows import StoredEvent
from rfdb.archive.bulk import to_datetime
from rfdb.archive.store import FileStore
from rfdb.earth.models import ReferenceModel
from rfdb.earth.sphere import distance_and_back_azimuth
from rfdb.earth.traveltimes import Arrival, first_arrival
from rfdb.errors import Rejected
from rfdb.parameters import Interval, OneOrMore, Parameters
from rfdb.queue.kinds import Kind, Loaded, Scope, Unit
from rfdb.receiver.preprocessing import Component

from ._rows import EventWithFile, StoredOrientation, WaveformWithHeader
from .record_plans import RECORD_INPUT_NAMES, records_sql
from .records import Channel, StationData, read_events, sources_of
from .reorientation import DIGESTS_SQL, read_epochs, reoriented


class SensorParameters(Parameters):
    min_magnitude: float = 5.5
    """Smaller events are rejected; one of unknown magnitude is used."""
    distance_deg: Interval = (30.0, 90.0)
    """Range of epicentral distance."""
    travel_time_model: ReferenceModel = "ak135"
    """The model that predicts the onset and the slowness."""
    channels: OneOrMore[str] = ("BH?", "HH?", "*")
    """Channel patterns in order of preference. The first sensor that covers a record is used."""
    locations: OneOrMore[str] = ("*",)
    """Location-code patterns in order of preference."""
    apply_sensitivity: bool = True
    """Divide each channel by its StationXML sensitivity. Turn off for data already corrected."""


class RecordParameters(SensorParameters):
    assume_north_east: bool = False
    """Where metadata give no azimuth, trust channel codes that end in N and E."""
    use_orient: bool = False
    """Take azimuths from kind `orient` where the metadata give none or disagree with it."""
    orient_label: str | None = None
    """The orient order to use. Default: the one with this order's label, or else `default`."""


P = TypeVar("P", bound=RecordParameters)


@dataclass(frozen=True)
class Cut:
    """The phase that a kind wants, and the spans around its onset."""

    phase: str
    read_s: tuple[float, float]
    """The span that is read, as far as the record covers it."""
    used_s: tuple[float, float]
    """If there are several gap-free runs, the one that covers most of this span is used."""
    required_s: tuple[float, float]
    check_coverage: Callable[[str, float, float], None]
    """Given a channel's name, start and end, raises `Rejected` if that is too short."""
    skips_rejected_spans: bool = False
    """Whether to reject records in a span that a review rejects. This is for results that, unlike
    receiver functions, cannot be marked as rejected later."""
    vertical_only: bool = False


def check_span(
    required_s: tuple[float, float], parameter: str, name: str, start_s: float, end_s: float
) -> None:
    """Reject a channel that does not cover `required_s`.

    With its first two arguments bound, it serves as a `Cut.check_coverage`.
    """
    if start_s > required_s[0] or end_s < required_s[1]:
        reason = f"{name} covers only {start_s:.1f} to {end_s:.1f} s around the onset"
        raise Rejected("short record", reason, parameter)


@dataclass(frozen=True)
class Record:
    channels: list[Channel]
    onset_s: float
    arrival: Arrival
    back_azimuth_deg: float
    columns: dict[str, Any]
    """The column values that are stored with each of its receiver functions."""

    def read(self, cut: Cut, parameters: SensorParameters) -> tuple[list[Component], list[str]]:
        """Return the channels, with the onset as time zero, and any warnings."""
        gains = [channel.sensitivity or 0.0 for channel in self.channels]
        warnings = []
        if parameters.apply_sensitivity and any(gains) and not all(gains):
            warnings.append("not every channel has a sensitivity, so all are taken as equal")
        if not (parameters.apply_sensitivity and all(gains)):
            gains = [1.0] * len(gains)
        if any(channel.assumed for channel in self.channels):
            warnings.append("azimuths are assumed from the channel codes")
        if self.arrival.triplicated:
            warnings.append(f"{cut.phase} is triplicated; its earliest branch is used")
        components = [
            channel.read(self.onset_s, cut.read_s, gain)
            for channel, gain in zip(self.channels, gains, strict=True)
        ]
        return components, warnings


class FromRecords(Kind[P, Record]):
    """A kind with a result for each station and event."""

    unit_name = "record"
    needs = ("orient",)
    input_names = (*RECORD_INPUT_NAMES, "orientations")
    neutral_parameters: ClassVar[tuple[str, ...]] = ("use_orient", "orient_label")

    def needed(self, parameters: P) -> tuple[str, ...]:
        return self.needs if parameters.use_orient else ()

    @abstractmethod
    def cut(self, parameters: P) -> Cut: ...

    def plan(self, scope: Scope[P]) -> str:
        records = records_sql(self.cut(scope.parameters).read_s)
        if not scope.parameters.use_orient:
            return records
        return f"""
            SELECT station_id, event_id, concat_ws('|', inputs, found.digest) AS inputs
            FROM ({records}) record LEFT JOIN ({DIGESTS_SQL}) found USING (station_id)
        """

    def load(
        self, connection: sa.Connection, store: FileStore, scope: Scope[P], units: list[Unit]
    ) -> list[Loaded[Record]]:
        event_ids = [unit.event_id for unit in units]
        return load_records(connection, store, scope, event_ids, self.cut(scope.parameters))


def load_records(
    connection: sa.Connection,
    store: FileStore,
    scope: Scope[Any],
    event_ids: Sequence[int | None],
    cut: Cut,
) -> list[Loaded[Record]]:
    """The records of the scope's one station."""
    events: dict[int | None, EventWithFile] = {
        row.id: row for row in read_events(connection, event_ids)
    }
    (station_id,) = scope.station_ids
    data = StationData(
        connection, store, scope.experiment_id, station_id, list(events.values()), cut.read_s
    )
    epochs = read_epochs(connection, scope) if scope.upstream_order_ids.get("orient") else None
    return [_load_record(data, events[event_id], scope, cut, epochs) for event_id in event_ids]


def _load_record(
    data: StationData,
    event: EventWithFile,
    scope: Scope[Any],
    cut: Cut,
    epochs: list[StoredOrientation] | None,
) -> Loaded[Record]:
    parameters, station = scope.parameters, data.station
    try:
        if (place := point_of(station)) is None:
            raise Rejected("position", "the station has no position; ingest its StationXML")
        distance_deg, back_azimuth_deg = distance_and_back_azimuth(
            place, (event.latitude, event.longitude)
        )
        arrival = _select(event, distance_deg, cut.phase, parameters)
        picked_s = data.picked_onset_s(event.id) if cut.phase == "P" else None
        predicted_s = event.origin_time.timestamp() + arrival.time_s if event.origin_time else None
        if (onset_s := predicted_s or picked_s) is None:
            raise Rejected("no onset", "there is neither an origin time nor a P pick; set o or a")
        if cut.skips_rejected_spans:
            data.check_review(onset_s + cut.used_s[0], onset_s + cut.used_s[1])
        channels = _first_usable_sensor(data, event, onset_s, cut, parameters)
        if epochs is not None and not cut.vertical_only:
            channels = reoriented(channels, epochs, onset_s)
    except Rejected as rejection:
        return Loaded(rejection.with_traceback(None), sources_of([], event), rejection.reason)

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
        sources_of(channels, event) | ({"result": [epochs[0].result_id]} if epochs else {}),
        geometry + "".join(channel.exact_inputs() for channel in channels),
    )


def _select(
    event: StoredEvent, distance_deg: float, phase: str, parameters: SensorParameters
) -> Arrival:
    if event.magnitude is not None and event.magnitude < parameters.min_magnitude:
        reason = f"magnitude {event.magnitude:g} is below {parameters.min_magnitude:g}"
        raise Rejected("magnitude", reason, "min_magnitude")
    nearest_deg, furthest_deg = parameters.distance_deg
    if not nearest_deg <= distance_deg <= furthest_deg:
        reason = f"distance {distance_deg:.2f}° is outside {nearest_deg:g}-{furthest_deg:g}°"
        raise Rejected("distance", reason, "distance_deg")
    if event.depth_km is None:
        raise Rejected("no depth", "the event has no depth; ingest a catalogue that gives one")
    arrival = first_arrival(phase, distance_deg, event.depth_km, parameters.travel_time_model)
    if arrival is None:
        reason = f"no {phase} arrives at {distance_deg:.2f}° from a depth of {event.depth_km:g} km"
        raise Rejected("no arrival", reason, "phase")
    return arrival


def _first_usable_sensor(
    data: StationData, event: StoredEvent, onset_s: float, cut: Cut, parameters: SensorParameters
) -> list[Channel]:
    cut_s = (onset_s + cut.read_s[0], onset_s + cut.read_s[1])
    problems = []
    for sensor in data.sensors(event, cut_s, parameters.channels, parameters.locations):
        try:
            return _three_channels(data, sensor, onset_s, cut, parameters)
        except Rejected as problem:
            problems.append(problem)
    raise min(problems, key=lambda problem: problem.step == "components")


def _three_channels(
    data: StationData,
    sensor: dict[str, list[WaveformWithHeader]],
    onset_s: float,
    cut: Cut,
    parameters: SensorParameters,
) -> list[Channel]:
    by_letter = {name[-1:].upper(): name for name in sensor}
    # A folder may hold rotated copies beside the channels as they were recorded.
    trios = (letters for letters in ("Z12", "ZNE", "ZRT") if set(letters) <= by_letter.keys())
    names = [by_letter[letter] for letter in next(trios, sorted(by_letter))]
    if cut.vertical_only:
        if "Z" not in by_letter:
            raise Rejected("components", f"there is no vertical among {', '.join(names)}")
        names = [by_letter["Z"]]
    elif len(names) != 3:
        raise Rejected("components", f"three channels are needed; there are {', '.join(names)}")
    wanted_s = (onset_s + cut.used_s[0], onset_s + cut.used_s[1])
    read_s = (onset_s + cut.read_s[0], onset_s + cut.read_s[1])
    assumes, orients = False, True
    if isinstance(parameters, RecordParameters):
        assumes, orients = parameters.assume_north_east, parameters.use_orient
    channels = []
    for name in names:
        channel = data.channel(
            sensor[name], onset_s, wanted_s, assumes, needs_azimuth=not orients, read_s=read_s
        )
        start_s = channel.run[0].segment.start_s - onset_s
        end_s = channel.run[-1].segment.end_s - onset_s
        try:
            cut.check_coverage(name, start_s, end_s)
        except Rejected as short:
            if _brackets(sensor[name], onset_s, cut.required_s):
                raise Rejected("gap", f"a gap: {short.reason}", short.parameter) from None
            raise
        channels.append(channel)
    return channels


def _brackets(
    waveforms: list[WaveformWithHeader], onset_s: float, window_s: tuple[float, float]
) -> bool:
    """Whether there are data both at or before a window's start and at or after its end."""
    first_s = min(row.start_time for row in waveforms).timestamp() - onset_s
    last_s = max(row.end_time for row in waveforms).timestamp() - onset_s
    return first_s <= window_s[0] and last_s >= window_s[1]
