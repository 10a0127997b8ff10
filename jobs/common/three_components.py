"""What the kinds that start from three-component records of a body wave share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeVar

import sqlalchemy as sa

from rfdb.archive._columns import point_of
from rfdb.archive._rows import StoredEvent
from rfdb.archive.bulk import to_datetime
from rfdb.archive.store import FileStore
from rfdb.earth.models import ReferenceModel
from rfdb.earth.traveltimes import Arrival
from rfdb.errors import Rejected
from rfdb.parameters import Interval, OneOrMore
from rfdb.queue.kinds import Kind, Loaded, Scope, Unit
from rfdb.receiver._other_events import Wave
from rfdb.receiver._screens import ScreenSettings
from rfdb.receiver.preprocessing import Component

from ._instruments import made_alike, own_place
from ._neighbours import check_other_events, read_neighbours
from ._rays import ray_to
from ._rows import EventWithFile, StoredOrientation
from ._sensor_choice import first_usable_sensor, screened
from .record_plans import LATEST_ONSET_S, RECORD_INPUT_NAMES, records_sql
from .records import Channel, StationData, read_events, sources_of
from .reorientation import DIGESTS_SQL, read_epochs


class SensorParameters(ScreenSettings):
    min_magnitude: float = 5.5
    """Smaller events are rejected; one of unknown magnitude is used."""
    distance_deg: Interval = (30.0, 90.0)
    """Range of epicentral distance."""
    travel_time_model: ReferenceModel = "ak135"
    """The model that predicts the onset and the slowness."""
    channels: OneOrMore[str] = ("BH?", "HH?", "*")
    """Channel patterns in order of preference. The first sensor with a sound record is used."""
    locations: OneOrMore[str] = ("*",)
    """Location-code patterns in order of preference."""
    apply_sensitivity: bool = True
    """Divide each channel by its StationXML sensitivity, and give a sensor's channels one response.
    Turn off for data already corrected."""


class RecordParameters(SensorParameters):
    assume_north_east: bool = True
    """Where metadata give no azimuth, trust channel codes that end in N, E, R and T, and warn."""
    use_orient: bool = False
    """Take azimuths from kind `orient` where the metadata give none or disagree with it."""
    orient_label: str | None = None
    """The orient order to use. Default: the one with this order's label, or else `default`."""


P = TypeVar("P", bound=RecordParameters)

_DEEP_SENSOR_M = 500.0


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
    motion: Literal["P", "SV", "SH"] | None = None
    """How the wave moves the ground, if the channels' azimuths can be trusted to show it."""
    radial_suffices: bool = False
    """Whether a sensor with only Z and R can be used."""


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
        traces, gains, warnings = screened(
            self.channels, self.onset_s, self.back_azimuth_deg, cut, parameters
        )
        if parameters.apply_sensitivity:
            traces, notes = made_alike(self.channels, traces, gains)
            warnings += notes
        if any(channel.assumed for channel in self.channels):
            cause = self.channels[-1].location_mismatch
            because = f", because {cause}" if cause else ""
            warnings.append(f"azimuths are assumed from the channel codes{because}")
        if self.arrival.triplicated:
            warnings.append(f"{cut.phase} is triplicated; its earliest branch is used")
        if (epoch := self.channels[0].epoch) and (epoch.depth_m or 0) > _DEEP_SENSOR_M:
            warnings.append(
                f"the sensor is {epoch.depth_m:.0f} m deep, so it also records the echo from the "
                "surface"
            )
        components = [
            Component(channel.id.channel, trace, channel.azimuth_deg, channel.dip_deg)
            for channel, trace in zip(self.channels, traces, strict=True)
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
    neighbours = read_neighbours(
        connection, [scope.experiment_id], list(events.values()), 2 * LATEST_ONSET_S
    )
    return [
        _load_record(data, events[event_id], neighbours, scope, cut, epochs)
        for event_id in event_ids
    ]


def _load_record(
    data: StationData,
    event: EventWithFile,
    neighbours: list[StoredEvent],
    scope: Scope[Any],
    cut: Cut,
    epochs: list[StoredOrientation] | None,
) -> Loaded[Record]:
    parameters, station = scope.parameters, data.station
    try:
        if (place := point_of(station)) is None:
            raise Rejected("position", "the station has no position; ingest its StationXML")
        ray = ray_to(place, data, event, cut.phase, parameters)
        used_s = (ray.onset_s + cut.used_s[0], ray.onset_s + cut.used_s[1])
        if cut.skips_rejected_spans:
            data.check_review(*used_s)
        channels = first_usable_sensor(data, event, ray, cut, parameters, epochs)
        if own := own_place(channels[0], place):
            ray = ray_to(own, data, event, cut.phase, parameters)
        wave: Wave = "S" if cut.motion in ("SV", "SH") else "P"
        check_other_events(event, neighbours, place, wave, used_s, parameters.max_other_event_ratio)
    except Rejected as rejection:
        return Loaded(rejection.with_traceback(None), sources_of([], event), rejection.reason)

    distance_deg, back_azimuth_deg, arrival, predicted_s, picked_s, onset_s = ray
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
