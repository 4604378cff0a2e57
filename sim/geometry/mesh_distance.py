"""The signed distance between two parts of which one or both collide as their triangles.

It is the least signed distance to any triangle, found by branch and bound over the trees. So in an overlap, the depth
is that of the deepest single triangle. A part that is wholly inside a closed mesh is as deep as it is far from the
surface. Like the distance between convex parts, the result changes no faster than the parts move.

Each node first gets a cheap lower and upper bound, from projecting a point to and fro. GJK is asked only where those
two do not settle whether the node has to be opened.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from sim.arrays import Array, Record
from sim.geometry.containment import encloses
from sim.geometry.epa import WORKSPACE, Accuracy, PosedPair, Separation
from sim.geometry.gjk import bound_distance, signed_distance
from sim.geometry.simplex import nearest_on_segment, nearest_on_triangle
from sim.geometry.support import PART, UNIT_BOX, UNIT_TRIANGLE, support
from sim.geometry.triangle_tree import MAX_DEPTH
from sim.geometry.vectors import (
    IDENTITY,
    ZERO,
    Frame,
    Vector,
    add,
    add_scaled,
    compose,
    cross,
    dot,
    frame,
    invert,
    norm,
    rotate,
    scale,
    store,
    subtract,
    transform,
    unit,
    unrotate,
    vector,
)
from sim.jit import inline, inner, spliced

TOLERANCE = 1e-7
"""Metres by which a nearer triangle may be overlooked. An STL file's own rounding is about as large."""
DEEPEST = 0.01
"""Metres. The search for the deepest triangle ends at the first that is deeper than this."""
DEEPEST_BETWEEN_MESHES = 0.0025
"""Likewise for two meshes, whose small triangles cannot overlap by much. It is more than a part may sink."""
MOST_WALLS = 6
"""A *wall* is the plane that touches a mesh at the point that a query found. A later query can skip all behind it."""
_WALL_THICKNESS = 1e-4
"""Metres."""
_NO_NODE = -1
"""Stands for a convex part, which has no tree."""
_STACK = 2 * MAX_DEPTH + 4

_CANDIDATE = np.dtype(
    [
        ("a", "i8"),  # nodes
        ("b", "i8"),
        ("lower", "f8"),  # bounds on their distance
        ("upper", "f8"),
        ("rank", "f8"),  # of two candidates, the lower is opened first
        ("normal", "f8", 3),  # from a to b
        ("on_a", "f8", 3),
    ],
    align=True,
)
_BLANK_PART = np.zeros(1, PART)
SCRATCH = np.dtype(
    [
        ("simplex", WORKSPACE),
        ("node_a", PART),  # stands in for a box or a triangle of the first part
        ("node_b", PART),
        ("candidates", _CANDIDATE, _STACK),
        ("ray_stack", "i8", _STACK),
        ("walls", "f8", (MOST_WALLS + 1, 4)),  # n·x ≥ d behind each, in the tree's frame. Each query writes the next
        ("wall_count", "i8"),
    ],
    align=True,
)
"""What a distance query writes on. Make one with `make_scratch`."""


def make_scratch() -> Array:
    """Return one `SCRATCH`. Its large tables are written before they are read, so they are not cleared."""
    scratch = np.empty(1, SCRATCH)
    scratch["node_a"] = scratch["node_b"] = _BLANK_PART
    scratch["wall_count"] = 0
    return scratch


class _Query(NamedTuple):
    """A part ``a``, and the tree of another that begins at ``root_b``. All is in that tree's frame.

    ``pose_a`` is that of the first part's surface if it has a tree too, and otherwise that of its body.
    """

    a: Record
    pose_a: Frame
    root_b: int
    vertices: Array
    neighbours: Array
    nodes: Array
    scratch: Record


@inline
def _is_box(nodes: Array, node: int) -> bool:
    return node != _NO_NODE and nodes[node]["children"] != 0


@inline
def _measure_box(nodes: Array, node: int) -> float:
    """Return the square of half of a box's diagonal, or 0 for anything else."""
    if not _is_box(nodes, node):
        return 0.0
    x, y, z, _ = frame(nodes[node]["frame"])
    return dot(x, x) + dot(y, y) + dot(z, z)


@inline
def _project_onto(node: Frame, is_box: bool, point: Vector) -> Vector:
    """Return the nearest point of a box or a triangle."""
    offset, nearest = subtract(point, node.origin), node.origin
    if not is_box:
        corner = scale(offset, -1.0)
        return add(point, nearest_on_triangle(corner, add(corner, node.x), add(corner, node.y)).point)
    for half_side in (node.x, node.y, node.z):
        nearest = add_scaled(
            nearest, half_side, min(max(dot(offset, half_side) / dot(half_side, half_side), -1.0), 1.0)
        )
    return nearest


@inner
def _is_behind_a_wall(query: _Query, node: int) -> bool:
    x, y, z, origin = frame(query.nodes[node]["frame"])
    for index in range(query.scratch["wall_count"]):
        wall = query.scratch["walls"][index]
        normal = vector(wall)
        if _is_box(query.nodes, node):
            reach = abs(dot(normal, x)) + abs(dot(normal, y)) + abs(dot(normal, z))
        else:
            reach = -min(dot(normal, x), dot(normal, y), 0.0)
        if dot(normal, origin) - reach >= wall[3] - _WALL_THICKNESS:
            return True
    return False


@spliced
def _pose_nodes(query: _Query, i: int, j: int) -> PosedPair:
    a, pose_a, b = query.a, query.pose_a, query.scratch["node_b"]
    if i != _NO_NODE:
        a, pose_a = query.scratch["node_a"], compose(pose_a, frame(query.nodes[i]["frame"]))
        a["shape"] = UNIT_BOX if query.nodes[i]["children"] else UNIT_TRIANGLE
    b["shape"] = UNIT_BOX if query.nodes[j]["children"] else UNIT_TRIANGLE
    return PosedPair(a, pose_a, b, frame(query.nodes[j]["frame"]), query.vertices, query.neighbours)


@spliced
def _estimate(query: _Query, i: int, j: int, on_a: Vector, limit: float, candidate: Record) -> None:
    """Fill in a candidate for two nodes, starting from a point of the first or of its parent."""
    a, pose_a, _, node_b, vertices, neighbours = _pose_nodes(query, i, j)
    is_box, swell = _is_box(query.nodes, j), a["swell"]
    on_b = _project_onto(node_b, is_box, on_a)
    if i != _NO_NODE:
        on_a = _project_onto(pose_a, _is_box(query.nodes, i), on_b)
        on_b = _project_onto(node_b, is_box, on_a)
    lower, upper, normal = -math.inf, norm(subtract(on_b, on_a)), (1.0, 0.0, 0.0)
    if upper > TOLERANCE:
        normal = scale(subtract(on_b, on_a), 1.0 / upper)
        furthest = support(a, pose_a, vertices, neighbours, normal)
        lower = dot(subtract(on_b, furthest), normal)
        if lower - swell <= limit:  # one step of Frank and Wolfe's method improves the upper bound
            on_a = add(on_b, nearest_on_segment(subtract(on_a, on_b), subtract(furthest, on_b)).point)
            upper = norm(subtract(_project_onto(node_b, is_box, on_a), on_a))
    candidate["a"], candidate["b"], candidate["lower"], candidate["upper"] = i, j, lower - swell, upper - swell
    store(candidate["normal"], normal)
    store(candidate["on_a"], on_a)
    candidate["rank"] = upper
    if lower <= 0.0 and upper * upper < 0.01 * _measure_box(query.nodes, j):
        # They probably overlap. The box that is nearer to the other part's middle then holds the deeper triangles.
        offset = subtract(transform(pose_a, vector(a["centre"])), node_b.origin)
        candidate["rank"] = -1.0 / (1.0 + dot(offset, offset))


@inner
def _search(query: _Query, last: Array, guess: Vector, floor: float, ceiling: float) -> Separation:
    """Find the nearest or the deepest triangle. The ``last`` query's is tried first, and is then replaced."""
    nodes, stack, simplex = query.nodes, query.scratch["candidates"], query.scratch["simplex"]
    root_a, root_b = query.a["root"], query.root_b
    best, beyond = Separation(math.inf, guess, ZERO), math.inf
    enough = max(floor, -DEEPEST if root_a == _NO_NODE else -DEEPEST_BETWEEN_MESHES)
    waiting = int64(2 if last[0] or last[1] else 1)
    for place in range(waiting):
        candidate = stack[place]
        candidate["a"], candidate["b"] = root_a + place * last[0], root_b + place * last[1]
        candidate["lower"] = candidate["upper"] = -math.inf
        store(candidate["normal"], guess)
        store(candidate["on_a"], transform(query.pose_a, vector(query.vertices[query.a["first"]]["point"])))

    while waiting and best.distance >= enough:
        waiting -= 1
        candidate, limit = stack[waiting], min(best.distance - TOLERANCE, ceiling)
        i, j, lower = candidate["a"], candidate["b"], candidate["lower"]
        if query.scratch["wall_count"] and _is_behind_a_wall(query, j):
            continue
        has_box = _is_box(nodes, i) or _is_box(nodes, j)
        if lower <= limit and (candidate["upper"] > limit or not has_box):
            pair, normal = _pose_nodes(query, i, j), best.normal if best.distance < 0.0 else vector(candidate["normal"])
            lower = bound_distance(pair, simplex, normal, unit(cross(pair.pose_b.x, pair.pose_b.y)), limit)
            if lower <= limit and not has_box:
                found = signed_distance(pair, simplex, normal, Accuracy(floor, math.nan, limit))
                lower = found.distance
                if found.distance <= limit:
                    best, last[0], last[1] = found, i - root_a, j - root_b
        if lower > limit or not has_box:
            beyond = min(beyond, lower)
            continue

        opens_a, on_a = _measure_box(nodes, i) > _measure_box(nodes, j), vector(candidate["on_a"])
        for child in range(2):
            own_i = root_a + nodes[i]["children"] + child if opens_a else i
            own_j = j if opens_a else root_b + nodes[j]["children"] + child
            _estimate(query, own_i, own_j, on_a, limit, stack[waiting + child])
        if stack[waiting]["rank"] < stack[waiting + 1]["rank"]:
            stack[waiting + 2] = stack[waiting]
            stack[waiting] = stack[waiting + 1]
            stack[waiting + 1] = stack[waiting + 2]
        waiting += 2
    return best if best.distance <= ceiling else Separation(beyond, guess, ZERO)


@inner
def _has_a_point_inside(part: Record, pose: Frame, root: int, query: _Query) -> bool:
    """For a ``part`` at a ``pose`` in the frame of the tree at ``root``.

    Any one vertex stands for a convex part. A mesh needs one for each of its connected pieces.
    """
    if root == _NO_NODE or query.nodes[root]["winding"] == 0:
        return False
    for index in range(part["first"], part["first"] + (1 if part["root"] == _NO_NODE else part["count"])):
        point = transform(pose, vector(query.vertices[index]["point"]))
        if encloses(query.nodes, root, query.scratch["ray_stack"], point):
            return True
    return False


@inner
def measure_meshes(
    pair: PosedPair, nodes: Array, scratch: Record, last: Array, guess: Vector, floor: float, ceiling: float
) -> Separation:
    """As `signed_distance`, for parts with trees. ``last`` has the two triangles that were nearest, from the roots."""
    a, body_a, b, body_b, vertices, neighbours = pair
    is_swapped = b["root"] == _NO_NODE
    if is_swapped:
        a, body_a, b, body_b, guess = b, body_b, a, body_a, scale(guess, -1.0)
    world_from_a = compose(body_a, IDENTITY if a["root"] == _NO_NODE else frame(a["body_from_surface"]))
    world_from_b = compose(body_b, frame(b["body_from_surface"]))
    b_from_a = compose(invert(world_from_b), world_from_a)
    query = _Query(a, b_from_a, b["root"], vertices, neighbours, nodes, scratch)

    is_inside = _has_a_point_inside(a, b_from_a, b["root"], query)
    is_inside = is_inside or _has_a_point_inside(b, invert(b_from_a), a["root"], query)
    lowest, highest = (-math.inf, math.inf) if is_inside else (floor, ceiling)
    distance, normal, on_a = _search(query, last, unrotate(world_from_b, guess), lowest, highest)
    wall = scratch["walls"][scratch["wall_count"]]
    store(wall, normal)
    wall[3] = dot(normal, on_a) + distance
    normal, on_a = rotate(world_from_b, normal), transform(world_from_b, on_a)
    if is_inside and distance > 0.0:
        distance, normal = -distance, scale(normal, -1.0)
    if is_swapped:
        return Separation(distance, scale(normal, -1.0), add_scaled(on_a, normal, distance))
    return Separation(distance, normal, on_a)
