"""The path of a body wave from an earthquake to a sensor, if the earthquake is selected."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from rfdb.archive._rows import StoredEvent
from rfdb.earth.sphere import distance_and_back_azimuth
from rfdb.earth.traveltimes import Arrival, first_arrival
from rfdb.errors import Rejected

from .records import StationData

if TYPE_CHECKING:
    from .three_components import SensorParameters


class Ray(NamedTuple):
    distance_deg: float
    back_azimuth_deg: float
    arrival: Arrival
    predicted_s: float | None
    picked_s: float | None
    onset_s: float


def ray_to(
    place: tuple[float, float],
    data: StationData,
    event: StoredEvent,
    phase: str,
    parameters: SensorParameters,
) -> Ray:
    distance_deg, back_azimuth_deg = distance_and_back_azimuth(
        place, (event.latitude, event.longitude)
    )
    arrival = _select(event, distance_deg, phase, parameters)
    picked_s = data.picked_onset_s(event.id) if phase == "P" else None
    predicted_s = event.origin_time.timestamp() + arrival.time_s if event.origin_time else None
    if (onset_s := predicted_s or picked_s) is None:
        raise Rejected("no onset", "there is neither an origin time nor a P pick; set o or a")
    return Ray(distance_deg, back_azimuth_deg, arrival, predicted_s, picked_s, onset_s)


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
