"""Support functions: how far a convex part, or its bounding cylinder, reaches in a direction."""

import functools
import math

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.vectors import ZERO, Frame, Vector, add, add_scaled, dot, scale, transform, unrotate, vector
from sim.jit import inline, inner

CLIMB_ABOVE = 16
"""Hulls with more vertices than this are searched by climbing along edges."""
_CELLS = 8
HULL, CYLINDER, UNIT_BOX, UNIT_TRIANGLE = range(4)
"""What a part's core is. The last two stand in for the nodes of a triangle tree, stretched by their frames."""

PART = np.dtype(
    [
        ("body", "i8"),
        ("first", "i8"),  # its range in the vertex table. With a tree, those are the tree's samples
        ("count", "i8"),
        ("swell", "f8"),  # radius added all round the core
        ("ball", "f8"),  # radius of the bounding sphere about the centre, swell included
        ("centre", "f8", 3),  # the core's bounding elliptic cylinder, in the body's frame
        ("axis", "f8", 3),
        ("half_length", "f8"),
        ("major", "f8", 3),
        ("minor", "f8", 3),
        ("root", "i8"),  # of its tree in the node table, or -1 if it is convex
        ("body_from_surface", "f8", (4, 3)),  # the frame of that tree
        ("shape", "i1"),  # a `CYLINDER` is that bounding cylinder itself
        ("climbs", "?"),
        ("seeds", "i4", 6 * _CELLS**2),  # where to start climbing, for each cell of a cube of directions
    ],
    align=True,
)
VERTEX = np.dtype([("point", "f8", 3), ("first", "i4"), ("count", "i4")], align=True)
"""``first`` and ``count`` are the vertex's range in the neighbour table."""


@functools.cache
def seed_directions() -> Array:
    """The centre of each cell, in the order of `_cell`."""
    ticks = (np.arange(_CELLS) + 0.5) * 2 / _CELLS - 1
    faces = [(axis, sign) for axis in range(3) for sign in (1, -1)]
    return np.array([np.roll([sign, u, v], axis) for axis, sign in faces for u in ticks for v in ticks])


@inline
def _cell(direction: Vector) -> int:
    x, y, z = direction
    if abs(x) >= abs(y) and abs(x) >= abs(z):
        face, main, u, v = 0, x, y, z
    elif abs(y) >= abs(z):
        face, main, u, v = 2, y, z, x
    else:
        face, main, u, v = 4, z, x, y
    factor = 0.5 * _CELLS / abs(main)
    i = min(max(int(u * factor + 0.5 * _CELLS), 0), _CELLS - 1)
    j = min(max(int(v * factor + 0.5 * _CELLS), 0), _CELLS - 1)
    return ((face + (main < 0)) * _CELLS + i) * _CELLS + j


@inner
def _farthest_vertex(part: Record, vertices: Array, neighbours: Array, direction: Vector) -> Vector:
    best = part["seeds"][_cell(direction)] if part["climbs"] else part["first"]
    height = dot(vector(vertices[best]["point"]), direction)
    if part["climbs"]:
        here = -1
        while here != best:
            here = best
            for k in range(vertices[here]["first"], vertices[here]["first"] + vertices[here]["count"]):
                other = dot(vector(vertices[neighbours[k]]["point"]), direction)
                if other > height:
                    best, height = neighbours[k], other
    else:
        for k in range(part["first"] + 1, part["first"] + part["count"]):
            other = dot(vector(vertices[k]["point"]), direction)
            if other > height:
                best, height = k, other
    return vector(vertices[best]["point"])


@inner
def support(part: Record, pose: Frame, vertices: Array, neighbours: Array, direction: Vector) -> Vector:
    """The point of the part's core farthest along ``direction``, both in the world frame."""
    local = unrotate(pose, direction)
    if part["shape"] == HULL:
        return transform(pose, _farthest_vertex(part, vertices, neighbours, local))
    x, y, z = local
    if part["shape"] == UNIT_BOX:
        return transform(pose, (math.copysign(1.0, x), math.copysign(1.0, y), math.copysign(1.0, z)))
    if part["shape"] == UNIT_TRIANGLE:
        return add(pose.origin, ZERO if max(x, y) <= 0.0 else pose.x if x > y else pose.y)
    axis, major, minor = vector(part["axis"]), vector(part["major"]), vector(part["minor"])
    point = add_scaled(vector(part["centre"]), axis, math.copysign(part["half_length"], dot(axis, local)))
    u, v = dot(major, local), dot(minor, local)
    across = math.sqrt(u * u + v * v)
    if across > 1e-150:
        point = add_scaled(point, add_scaled(scale(major, u), minor, v), 1.0 / across)
    return transform(pose, point)


@inline
def bounding_reach(part: Record, pose: Frame, direction: Vector) -> float:
    """How far the part's bounding cylinder reaches from its centre along a unit ``direction``."""
    local = unrotate(pose, direction)
    u, v = dot(vector(part["major"]), local), dot(vector(part["minor"]), local)
    along = abs(dot(vector(part["axis"]), local)) * part["half_length"]
    return along + math.sqrt(u * u + v * v) + part["swell"]
