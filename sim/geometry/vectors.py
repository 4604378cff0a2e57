"""Three-vectors and rigid frames as tuples, which compiled code keeps in registers."""

import math
from typing import NamedTuple

from sim.arrays import Array
from sim.jit import inline

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


class Frame(NamedTuple):
    """A pose: its unit axes and its origin, in its parent. In memory it is a 4 × 3 array of these rows."""

    x: Vector
    y: Vector
    z: Vector
    origin: Vector


IDENTITY = Frame((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), ZERO)


@inline
def vector(array: Array) -> Vector:
    return array[0], array[1], array[2]


@inline
def row(array: Array, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@inline
def set_row(array: Array, index: int, a: Vector) -> None:
    array[index, 0], array[index, 1], array[index, 2] = a


@inline
def store(array: Array, a: Vector) -> None:
    array[0], array[1], array[2] = a


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vector) -> Vector:
    """``a`` normalised, or the x axis if it has no direction."""
    length = norm(a)
    return scale(a, 1.0 / length) if length > 1e-150 else (1.0, 0.0, 0.0)


@inline
def frame(array: Array) -> Frame:
    return Frame(row(array, 0), row(array, 1), row(array, 2), row(array, 3))


@inline
def rotate(parent_from_child: Frame, a: Vector) -> Vector:
    x, y, z, _ = parent_from_child
    return add_scaled(add_scaled(scale(x, a[0]), y, a[1]), z, a[2])


@inline
def unrotate(parent_from_child: Frame, a: Vector) -> Vector:
    x, y, z, _ = parent_from_child
    return dot(x, a), dot(y, a), dot(z, a)


@inline
def transform(parent_from_child: Frame, point: Vector) -> Vector:
    return add(rotate(parent_from_child, point), parent_from_child.origin)


@inline
def invert(a_from_b: Frame) -> Frame:
    x, y, z, origin = a_from_b
    return Frame((x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2]), scale(unrotate(a_from_b, origin), -1.0))


@inline
def compose(a_from_b: Frame, b_from_c: Frame) -> Frame:
    x, y, z, origin = b_from_c
    return Frame(rotate(a_from_b, x), rotate(a_from_b, y), rotate(a_from_b, z), transform(a_from_b, origin))
