"""Three-vectors as tuples, for kernels. Small arrays are slow both to compile and to allocate."""

import math
from typing import Any

from rfdb.numerics import Floats, inlined

Vector = tuple[float, float, float]
Triple = tuple[Any, Any, Any]
"""A vector that is real or complex."""


@inlined
def vector_of(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@inlined
def vector_in(table: Floats, row: int, first: int) -> Vector:
    """Three columns of a row, from the `first`."""
    return table[row, first], table[row, first + 1], table[row, first + 2]


@inlined
def put_vector(points: Floats, row: int, a: Vector) -> None:
    points[row, 0], points[row, 1], points[row, 2] = a


@inlined
def dot(a: Triple, b: Triple) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def moved(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor · b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    """Zero stays zero."""
    size = norm(a)
    return scaled(a, 1 / size) if size else a


@inlined
def across(a: Vector, direction: Vector) -> Vector:
    """The part at right angles to a unit vector."""
    return moved(a, -dot(a, direction), direction)
