"""Whether a point is inside a closed mesh, by casting rays through its tree."""

import math

from sim.arrays import Array
from sim.geometry.vectors import Frame, Vector, cross, dot, frame, subtract
from sim.jit import inline, inner

_RAYS = ((0.5377392, -0.2915733, 0.7910751), (-0.6813541, 0.7047219, -0.1977968))
"""Arbitrary directions, so that a ray meets no edge of a regular mesh."""


@inline
def _meets_box(box: Frame, start: Vector, direction: Vector, length: float) -> bool:
    """Whether a line of that ``length`` meets a box, by the method of slabs."""
    offset, enters, leaves = subtract(start, box.origin), 0.0, length
    for half_side in (box.x, box.y, box.z):
        size, place, rate = dot(half_side, half_side), dot(offset, half_side), dot(direction, half_side)
        near, far = (-size - place) / rate, (size - place) / rate
        enters, leaves = max(enters, min(near, far)), min(leaves, max(near, far))
    return enters <= leaves


@inner
def _count_crossings(nodes: Array, root: int, stack: Array, start: Vector, direction: Vector) -> int:
    """Return the winding number of the closed shells about a point, from their crossings with one ray."""
    stack[0], waiting, winding = root, 1, 0
    while waiting:
        waiting -= 1
        node = nodes[stack[waiting]]
        if node["winding"] == 0:
            continue
        own = frame(node["frame"])
        if node["children"]:
            if _meets_box(own, start, direction, math.inf):
                stack[waiting], stack[waiting + 1] = root + node["children"], root + node["children"] + 1
                waiting += 2
            continue
        offset, normal = subtract(start, own.origin), cross(own.x, own.y)
        facing, turned = dot(direction, normal), cross(offset, direction)
        u, v = -dot(own.y, turned) / facing, dot(own.x, turned) / facing
        if u >= 0.0 and v >= 0.0 and u + v <= 1.0 and dot(offset, normal) * facing < 0.0:
            winding += node["winding"] if facing > 0.0 else -node["winding"]
    return winding


@inner
def encloses(nodes: Array, root: int, stack: Array, point: Vector) -> bool:
    """Whether a point, in the surface's own frame, is inside a closed shell. ``stack`` is scratch."""
    if not _meets_box(frame(nodes[root]["frame"]), point, _RAYS[0], 0.0):
        return False
    if _count_crossings(nodes, root, stack, point, _RAYS[0]) == 0:
        return False
    return _count_crossings(nodes, root, stack, point, _RAYS[1]) != 0  # the first may have slipped through a crack
