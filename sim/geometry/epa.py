"""The expanding polytope algorithm: how deep two convex cores overlap (van den Bergen, 2001).

The depth is the least of max n·x over x in A − B, among unit vectors n.
It grows a polytope inside the difference A − B from GJK's last simplex, until the face nearest the origin lies on
the difference's boundary.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from sim.arrays import Array, Record
from sim.geometry.simplex import nearest_on_triangle
from sim.geometry.support import support
from sim.geometry.vectors import Frame, Vector, add, add_scaled, cross, dot, row, scale, set_row, subtract, unit
from sim.jit import inline, inner

TOLERANCE = 1e-9
"""Metres. GJK and EPA stop when their upper and lower bounds are this close."""
_ROUGH = 0.15
"""The share of a depth by which a rough one may fall short."""
_POINTS = 256
_FACES = 2 * _POINTS

WORKSPACE = np.dtype(
    [
        ("difference", "f8", (_POINTS, 3)),  # vertices in A − B
        ("on_a", "f8", (_POINTS, 3)),  # the point of A behind each
        ("corners", "i8", (_FACES, 3)),
        ("normals", "f8", (_FACES, 3)),
        ("heights", "f8", _FACES),
        ("horizon", "i8", (3 * _FACES, 2)),
    ],
    align=True,
)


class PosedPair(NamedTuple):
    """Two `PART` records at their poses in the world, with the tables that they index."""

    a: Record
    pose_a: Frame
    b: Record
    pose_b: Frame
    vertices: Array
    neighbours: Array


class Separation(NamedTuple):
    """The signed ``distance`` in metres, the unit ``normal`` from A to B, and A's witness point.

    B's witness point lies that distance along the normal.
    """

    distance: float
    normal: Vector
    on_a: Vector


class Accuracy(NamedTuple):
    """What is wanted of a distance, in metres. Below the ``floor`` or above the ``ceiling``, any bound there will do.

    Between them it is exact, if the ``threshold`` is NaN. Otherwise it is an upper bound that is on the same side of
    the threshold as the distance. Below the threshold, it then shows most of the depth.
    """

    floor: float
    threshold: float
    ceiling: float


@inline
def is_rough_enough(lower: float, upper: float, wanted: Accuracy) -> bool:
    """Whether these bounds on a distance between the floor and the ceiling are close enough."""
    floor, threshold, ceiling = wanted
    return floor < lower and upper < ceiling and (lower > threshold or upper - lower < _ROUGH * (threshold - upper))


@inner
def add_support(pair: PosedPair, direction: Vector, work: Record, index: int) -> Vector:
    """Stores and returns the point of A − B farthest along ``direction``."""
    on_a = support(pair.a, pair.pose_a, pair.vertices, pair.neighbours, direction)
    on_b = support(pair.b, pair.pose_b, pair.vertices, pair.neighbours, scale(direction, -1.0))
    point = subtract(on_a, on_b)
    set_row(work["on_a"], index, on_a)
    set_row(work["difference"], index, point)
    return point


@inner
def _find_simplex_normal(work: Record, count: int) -> Vector:
    """A unit vector at right angles to a point, segment or triangle."""
    if count == 1:
        return (0.0, 0.0, 1.0)
    first = row(work["difference"], 0)
    edge = unit(subtract(row(work["difference"], 1), first))
    if count == 2:
        return unit(cross(edge, (1.0, 0.0, 0.0) if abs(edge[0]) < 0.6 else (0.0, 1.0, 0.0)))
    return unit(cross(edge, subtract(row(work["difference"], 2), first)))


@inner
def _set_face(work: Record, face: int, i: int, j: int, k: int, inside: Vector) -> None:
    a = row(work["difference"], i)
    normal = unit(cross(subtract(row(work["difference"], j), a), subtract(row(work["difference"], k), a)))
    if dot(normal, subtract(a, inside)) < 0.0:
        normal = scale(normal, -1.0)
    work["corners"][face, 0], work["corners"][face, 1], work["corners"][face, 2] = i, j, k
    set_row(work["normals"], face, normal)
    work["heights"][face] = dot(normal, a)


@inner
def _expand(work: Record, faces: int, apex: int, inside: Vector) -> int:
    """Replaces the faces that see point ``apex`` with a cone from their rim. Returns the new count of faces."""
    corners, horizon = work["corners"], work["horizon"]
    point = row(work["difference"], apex)
    kept = edges = 0
    for face in range(faces):
        if dot(row(work["normals"], face), point) <= work["heights"][face] + 1e-12:
            for side in range(3):
                corners[kept, side] = corners[face, side]
            set_row(work["normals"], kept, row(work["normals"], face))
            work["heights"][kept] = work["heights"][face]
            kept += 1
            continue
        for side in range(3):
            i, j = corners[face, side], corners[face, (side + 1) % 3]
            i, j = min(i, j), max(i, j)
            for edge in range(edges):
                if horizon[edge, 0] == i and horizon[edge, 1] == j:  # between two removed faces
                    edges -= 1
                    horizon[edge, 0], horizon[edge, 1] = horizon[edges, 0], horizon[edges, 1]
                    break
            else:
                horizon[edges, 0], horizon[edges, 1] = i, j
                edges += 1
    edges = min(edges, _FACES - kept)
    for edge in range(edges):
        _set_face(work, kept + edge, horizon[edge, 0], horizon[edge, 1], apex, inside)
    return kept + edges


@inner
def _witness(work: Record, faces: int, target: Vector, fallback: Vector) -> Vector:
    """The point of A behind the polytope's surface point nearest ``target``."""
    least, on_a = math.inf, fallback
    for face in range(faces):
        i, j, k = work["corners"][face, 0], work["corners"][face, 1], work["corners"][face, 2]
        gap, (wi, wj, wk, _) = nearest_on_triangle(
            subtract(row(work["difference"], i), target),
            subtract(row(work["difference"], j), target),
            subtract(row(work["difference"], k), target),
        )
        if dot(gap, gap) < least:
            least = dot(gap, gap)
            on_a = add_scaled(scale(row(work["on_a"], i), wi), row(work["on_a"], j), wj)
            on_a = add_scaled(on_a, row(work["on_a"], k), wk)
    return on_a


@inner
def penetration(pair: PosedPair, work: Record, count: int, shared: Vector, wanted: Accuracy) -> Separation:
    """Minus the depth, the direction in which B leaves A soonest, and A's deepest point.

    ``work`` holds a simplex of ``count`` points round the origin, and ``shared`` lies in both cores. If it stops early,
    as the ``wanted`` accuracy allows, the direction and the point are rough.
    """
    for index in range(count, 4):
        direction = _find_simplex_normal(work, index)
        if dot(add_support(pair, direction, work, index), direction) <= TOLERANCE:
            return Separation(-0.0, direction, shared)  # the cores only touch, or their difference is flat
    points = work["difference"]
    inside = scale(add(add(row(points, 0), row(points, 1)), add(row(points, 2), row(points, 3))), 0.25)
    for face in range(4):
        _set_face(work, face, (face + 1) % 4, (face + 2) % 4, (face + 3) % 4, inside)
    faces, depth, normal = int64(4), math.inf, (1.0, 0.0, 0.0)
    for apex in range(4, _POINTS):
        nearest = 0
        for face in range(1, faces):
            if work["heights"][face] < work["heights"][nearest]:
                nearest = face
        direction = row(work["normals"], nearest)
        upper = -max(work["heights"][nearest], 0.0)
        if upper < wanted.floor or is_rough_enough(-depth, upper, wanted):
            return Separation(upper, direction, shared)
        reach = dot(add_support(pair, direction, work, apex), direction)
        if reach < depth:
            depth, normal = reach, direction
        if -depth > wanted.ceiling:
            return Separation(-max(depth, 0.0), normal, shared)
        if depth - work["heights"][nearest] <= TOLERANCE:
            break
        faces = _expand(work, faces, apex, inside)
    return Separation(-max(depth, 0.0), normal, _witness(work, faces, scale(normal, depth), shared))
