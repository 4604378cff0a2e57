"""Lee and Won's two-stage least distance over many pairs of parts.

Bounding spheres and elliptic cylinders give each pair a lower bound, and GJK visits the pairs in order of bound
until none can beat the best. The paper subtracts radii along the line between the axes, which is an estimate;
subtracting each cylinder's support along that line makes a true bound, so the answer is that of all pairs.
"""

import math

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.gjk import signed_distance
from sim.geometry.support import bounding_reach
from sim.geometry.vectors import Vector, add_scaled, dot, frame, norm, rotate, subtract, transform, unit, vector
from sim.jit import inline, inner

PAIR = np.dtype(
    [
        ("a", "i8"),
        ("b", "i8"),
        ("distance", "f8"),  # from the last query: exact, or a lower bound
        ("normal", "f8", 3),  # from a to b; the next query starts from it
        ("on_a", "f8", 3),
        ("queue", "i8"),  # scratch: the pair that is this far down the order of bounds
    ],
    align=True,
)
PLACEMENT = np.dtype([("centre", "f8", 3), ("axis", "f8", 3)], align=True)
"""A part's bounding cylinder in the world."""

Scene = tuple[Array, Array, Array, Array, Array, Array]
"""Parts, vertices, neighbours, the bodies' poses, the parts' placements and GJK's workspace."""


@inline
def _store(array: Array, a: Vector) -> None:
    array[0], array[1], array[2] = a


@inner
def place_parts(scene: Scene) -> None:
    parts, _, _, poses, placements, _ = scene
    for index in range(len(parts)):
        pose = frame(poses[parts[index]["body"]])
        _store(placements[index]["centre"], transform(pose, vector(parts[index]["centre"])))
        _store(placements[index]["axis"], rotate(pose, vector(parts[index]["axis"])))


@inline
def _clamp(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inline
def sphere_bound(scene: Scene, pair: Record) -> float:
    parts, _, _, _, placements, _ = scene
    offset = subtract(vector(placements[pair["b"]]["centre"]), vector(placements[pair["a"]]["centre"]))
    return norm(offset) - parts[pair["a"]]["ball"] - parts[pair["b"]]["ball"]


@inner
def cylinder_bound(scene: Scene, pair: Record) -> float:
    """The gap between the bounding cylinders along the shortest line between their axes."""
    parts, _, _, poses, placements, _ = scene
    a, b = parts[pair["a"]], parts[pair["b"]]
    u, v = vector(placements[pair["a"]]["axis"]), vector(placements[pair["b"]]["axis"])
    offset = subtract(vector(placements[pair["b"]]["centre"]), vector(placements[pair["a"]]["centre"]))
    uv, along_u, along_v = dot(u, v), dot(offset, u), dot(offset, v)
    on_u = _clamp((along_u - uv * along_v) / max(1.0 - uv * uv, 1e-12), a["half_length"])
    on_v = _clamp(uv * on_u - along_v, b["half_length"])
    on_u = _clamp(uv * on_v + along_u, a["half_length"])
    line = unit(add_scaled(add_scaled(offset, v, on_v), u, -on_u))
    reach = bounding_reach(a, frame(poses[a["body"]]), line) + bounding_reach(b, frame(poses[b["body"]]), line)
    return dot(offset, line) - reach


@inner
def measure(scene: Scene, pair: Record, floor: float, ceiling: float) -> float:
    """Runs GJK on one pair, from where it last ended, and keeps the result in the pair."""
    parts, vertices, neighbours, poses, _, work = scene
    a, b = parts[pair["a"]], parts[pair["b"]]
    bodies = (a, frame(poses[a["body"]]), b, frame(poses[b["body"]]), vertices, neighbours)
    distance, normal, on_a = signed_distance(bodies, work[0], vector(pair["normal"]), floor, ceiling)
    pair["distance"] = distance
    _store(pair["normal"], normal)
    _store(pair["on_a"], on_a)
    return distance


@inner
def within(scene: Scene, pair: Record, ceiling: float) -> bool:
    """Whether a pair is nearer than ``ceiling``, in two stages. If it is, it has been measured."""
    if sphere_bound(scene, pair) >= ceiling or cylinder_bound(scene, pair) >= ceiling:
        return False
    return measure(scene, pair, -math.inf, ceiling) < ceiling


@inner
def least_distance(scene: Scene, pairs: Array, ceiling: float) -> tuple[float, int]:
    """The least distance and its pair's index; ``ceiling`` and -1 if no pair is nearer than that."""
    if len(pairs) == 0:
        return ceiling, -1
    # The pair that was nearest last time most likely still is, and its distance prunes the rest.
    favourite = 0
    for index in range(len(pairs)):
        if pairs[index]["distance"] < pairs[favourite]["distance"]:
            favourite = index
    best, nearest = measure(scene, pairs[favourite], -math.inf, ceiling), favourite
    if best >= ceiling:
        best, nearest = ceiling, -1

    queued = 0
    for index in range(len(pairs)):
        if index == favourite:
            continue
        pair = pairs[index]
        bound = sphere_bound(scene, pair)
        if bound < best:
            bound = max(bound, cylinder_bound(scene, pair))
        pair["distance"] = bound
        if bound < best:
            place = queued
            while place > 0 and pairs[pairs[place - 1]["queue"]]["distance"] > bound:
                pairs[place]["queue"] = pairs[place - 1]["queue"]
                place -= 1
            pairs[place]["queue"] = index
            queued += 1

    for place in range(queued):
        index = pairs[place]["queue"]
        if pairs[index]["distance"] >= best:
            break
        distance = measure(scene, pairs[index], -math.inf, best)
        if distance < best:
            best, nearest = distance, index
    return best, nearest
