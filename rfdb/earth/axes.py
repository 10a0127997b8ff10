"""Axes, which equal their opposites. Vectors are (north, east, down), and angles in degrees."""

import numpy as np
from numpy.typing import ArrayLike

from rfdb.numerics import Floats


def axis_vector(trend_deg: ArrayLike, plunge_deg: ArrayLike) -> Floats:
    """Unit vectors, along the last axis."""
    trend, plunge = np.broadcast_arrays(np.radians(trend_deg), np.radians(plunge_deg))
    level = np.cos(plunge)
    return np.stack([level * np.cos(trend), level * np.sin(trend), np.sin(plunge)], axis=-1)


def downward_normal(strike_deg: ArrayLike, dip_deg: ArrayLike) -> Floats:
    """Of planes that deepen to the right of their strike."""
    return axis_vector(np.subtract(strike_deg, 90), np.subtract(90, dip_deg))


def azimuth_within(angle_deg: ArrayLike, period_deg: float = 360.0) -> Floats:
    """From 0 to under the period. Once is not enough: -1e-20 % 360 is 360."""
    return np.asarray(np.mod(angle_deg, period_deg) % period_deg)


def turn_deg(angle_deg: Floats | float) -> Floats:
    """The same angle, between −180° and 180°."""
    return np.asarray((angle_deg + 180.0) % 360.0 - 180.0)


def fast_axis_deg(cos_term: Floats, sin_term: Floats, order: int = 2) -> Floats:
    """The first azimuth θ at which cos_term · cos nθ + sin_term · sin nθ peaks, for order n."""
    return azimuth_within(np.degrees(np.arctan2(sin_term, cos_term)) / order, 360 / order)


def trend_and_plunge(vector: Floats) -> tuple[Floats, Floats]:
    """Of the end of each axis that points down."""
    north, east, down = np.moveaxis(np.where(vector[..., 2:] < 0, -vector, vector), -1, 0)
    trend_deg = azimuth_within(np.degrees(np.arctan2(east, north)))
    return trend_deg, np.degrees(np.arctan2(np.abs(down), np.hypot(north, east)))


def angle_between_deg(first: Floats, second: Floats) -> Floats:
    """From 0 to 90."""
    across = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.asarray(np.degrees(np.arctan2(across, np.abs(np.sum(first * second, axis=-1)))))


def mean_axis(vectors: Floats) -> tuple[Floats, float]:
    """The orientation tensor's main axis, and the angle whose sine is their RMS sine from it.

    That spread is 54.7° for axes that point anywhere, and 45° for any within a plane.
    """
    shares, directions = np.linalg.eigh(vectors.T @ vectors / len(vectors))
    return directions[:, -1], float(np.degrees(np.arcsin(np.sqrt(np.clip(1 - shares[-1], 0, 1)))))
