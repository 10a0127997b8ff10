"""Distances, azimuths and profile lines. Latitudes are geographic; angles are in degrees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rfdb.numerics import Floats

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
_WGS84_FLATTENING = 1 / 298.257223563


def wrap_longitude(longitude: ArrayLike, centre: float = 0.0) -> Floats:
    """The same meridians, within 180° of `centre`. Values already there keep every digit."""
    degrees = np.asarray(longitude, float)
    return np.asarray(degrees - 360 * np.round((degrees - centre) / 360))


def unit_vector(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Earth-centred unit vectors, with x, y and z along the last axis."""
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def coordinates(vector: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude of Earth-centred vectors of any length."""
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def centre_of(latitude: ArrayLike, longitude: ArrayLike) -> tuple[float, float]:
    """The centre of some points, also across the 180° meridian."""
    lat, lon = coordinates(unit_vector(latitude, longitude).reshape(-1, 3).mean(axis=0))
    return float(lat), float(lon)


def heading_vector(latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike) -> Floats:
    """Horizontal unit vectors that leave the points along the azimuths."""
    north = unit_vector(np.add(latitude, 90), longitude)
    east = unit_vector(0.0, np.add(longitude, 90))
    azimuth = np.radians(np.asarray(azimuth_deg, float))[..., None]
    return np.asarray(np.cos(azimuth) * north + np.sin(azimuth) * east)


def destination_vector(
    latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike, arc_rad: ArrayLike
) -> Floats:
    """Unit vectors of the points that lie so far along the azimuths."""
    arc = np.asarray(arc_rad)[..., None]
    start, heading = (
        unit_vector(latitude, longitude),
        heading_vector(latitude, longitude, azimuth_deg),
    )
    return np.asarray(np.cos(arc) * start + np.sin(arc) * heading)


def arc_and_azimuth(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> tuple[Floats, Floats]:
    """Great-circle distance, and the azimuth at the first point, on a sphere."""
    lat1, lat2 = np.radians(latitude), np.radians(to_latitude)
    dlon = np.radians(np.subtract(to_longitude, longitude))
    east = np.cos(lat2) * np.sin(dlon)
    north = np.cos(lat1) * np.sin(lat2) - np.sin(lat1) * np.cos(lat2) * np.cos(dlon)
    up = np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * np.cos(lat2) * np.cos(dlon)
    arc = np.arctan2(np.hypot(east, north), up)
    return np.degrees(arc), np.degrees(np.arctan2(east, north)) % 360


def separation_km(first: tuple[float, float], second: tuple[float, float]) -> float:
    """Distance between two (latitude, longitude) points."""
    return float(arc_and_azimuth(*first, *second)[0]) * KM_PER_DEGREE


def geocentric(latitude: ArrayLike) -> Floats:
    tangent = (1 - _WGS84_FLATTENING) ** 2 * np.tan(np.radians(latitude))
    return np.asarray(np.degrees(np.arctan(tangent)))


def geographic(geocentric_latitude: ArrayLike) -> Floats:
    tangent = np.tan(np.radians(geocentric_latitude)) / (1 - _WGS84_FLATTENING) ** 2
    return np.asarray(np.degrees(np.arctan(tangent)))


def distance_and_back_azimuth(
    station: tuple[float, float], event: tuple[float, float]
) -> tuple[float, float]:
    """Epicentral distance and back-azimuth, on the geocentric latitudes that travel times need."""
    lat1, lat2 = geocentric([station[0], event[0]])
    distance, back_azimuth = arc_and_azimuth(lat1, station[1], lat2, event[1])
    return float(distance), float(back_azimuth)


@dataclass(frozen=True)
class Line:
    """A great-circle profile between two (latitude, longitude) points."""

    start: tuple[float, float]
    end: tuple[float, float]

    @classmethod
    def through(cls, latitude: Floats, longitude: Floats, min_length_km: float = 40.0) -> "Line":
        """The line along an array's long axis that spans it, from west to east."""
        points = unit_vector(latitude, longitude)
        lat, lon = centre_of(latitude, longitude)
        centre = unit_vector(lat, lon)
        east_north = heading_vector(lat, lon, [90.0, 0.0])
        offsets = points @ east_north.T
        axis = np.array([1.0, 0.0])
        if np.abs(offsets).max() > 1e-9:
            axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
        if (axis[0] if abs(axis[0]) > 1e-6 else axis[1]) < 0:
            axis = -axis
        direction = axis @ east_north
        angles = np.arctan2(points @ direction, points @ centre)
        padding = max(0.0, min_length_km / EARTH_RADIUS_KM - float(np.ptp(angles))) / 2
        ends = np.array([[angles.min() - padding], [angles.max() + padding]])
        lats, lons = coordinates(np.cos(ends) * centre + np.sin(ends) * direction)
        return cls((float(lats[0]), float(lons[0])), (float(lats[1]), float(lons[1])))

    @property
    def length_km(self) -> float:
        return separation_km(self.start, self.end)

    def _frame(self) -> Floats:
        """Rows: the start, the heading there, and the pole to the left."""
        origin = unit_vector(*self.start)
        heading = heading_vector(*self.start, arc_and_azimuth(*self.start, *self.end)[1])
        return np.stack([origin, heading, np.cross(origin, heading)])

    def points_at(self, distance_km: Floats) -> tuple[Floats, Floats]:
        """Latitudes and longitudes at distances along the line."""
        angle = distance_km[:, None] / EARTH_RADIUS_KM
        origin, heading, _ = self._frame()
        return coordinates(np.cos(angle) * origin + np.sin(angle) * heading)

    def project(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Distance along the line and to its left, in km, of unit vectors."""
        left_deg, along_deg = coordinates(vectors @ self._frame().T)
        return along_deg * KM_PER_DEGREE, left_deg * KM_PER_DEGREE
