"""Lee and Won's two-stage minimum distance over many pairs of parts.

Bounding spheres and elliptic cylinders give each pair a lower bound, and GJK visits the pairs in order of bound
until none can beat the best. The paper subtracts radii along the line between the axes, which is an estimate;
subtracting each cylinder's support along that line makes a true bound, so the answer is that of all pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.epa import Accuracy, PosedPair
from sim.geometry.gjk import signed_distance
from sim.geometry.mesh_distance import MOST_WALLS, measure_meshes
from sim.geometry.support import bounding_reach
from sim.geometry.vectors import Vector, add_scaled, dot, frame, norm, rotate, store, subtract, transform, unit, vector
from sim.jit import inline, inner, spliced

PAIR = np.dtype(
    [
        ("a", "i8"),
        ("b", "i8"),
        ("distance", "f8"),  # from the last query: exact, or a lower bound
        ("normal", "f8", 3),  # from a to b; the next query starts from it
        ("on_a", "f8", 3),
        ("triangles", "i4", 2),  # for parts with trees, the nodes that were nearest in the last query
        ("queue", "i8"),  # scratch: the pair that is this far down the order of bounds
    ],
    align=True,
)
PLACEMENT = np.dtype([("centre", "f8", 3), ("axis", "f8", 3)], align=True)
"""A part's bounding cylinder in the world."""


class Scene(NamedTuple):
    """Everything that a distance query reads or scribbles on.

    Attributes:
        parts, vertices, neighbours, nodes: the `PackedParts`.
        poses: bodies × 4 × 3, each body's `Frame` in the world.
        placements: a `PLACEMENT` for each part.
        work: one `SCRATCH`.
    """

    parts: Array
    vertices: Array
    neighbours: Array
    nodes: Array
    poses: Array
    placements: Array
    work: Array


@inner
def place_parts(scene: Scene) -> None:
    for index in range(len(scene.parts)):
        part, placement = scene.parts[index], scene.placements[index]
        pose = frame(scene.poses[part["body"]])
        store(placement["centre"], transform(pose, vector(part["centre"])))
        store(placement["axis"], rotate(pose, vector(part["axis"])))


@spliced
def posed(scene: Scene, pair: Record) -> PosedPair:
    a, b = scene.parts[pair["a"]], scene.parts[pair["b"]]
    pose_a, pose_b = frame(scene.poses[a["body"]]), frame(scene.poses[b["body"]])
    return PosedPair(a, pose_a, b, pose_b, scene.vertices, scene.neighbours)


@inline
def _clamp(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inline
def _offset(scene: Scene, pair: Record) -> Vector:
    """From the centre of one part's bounds to the other's."""
    return subtract(vector(scene.placements[pair["b"]]["centre"]), vector(scene.placements[pair["a"]]["centre"]))


@inline
def sphere_bound(scene: Scene, pair: Record) -> float:
    return norm(_offset(scene, pair)) - scene.parts[pair["a"]]["ball"] - scene.parts[pair["b"]]["ball"]


@inner
def cylinder_bound(scene: Scene, pair: Record) -> float:
    """The gap between the bounding cylinders along the shortest line between their axes."""
    a, pose_a, b, pose_b, _, _ = posed(scene, pair)
    u, v = vector(scene.placements[pair["a"]]["axis"]), vector(scene.placements[pair["b"]]["axis"])
    offset = _offset(scene, pair)
    uv, along_u, along_v = dot(u, v), dot(offset, u), dot(offset, v)
    on_u = _clamp((along_u - uv * along_v) / max(1.0 - uv * uv, 1e-12), a["half_length"])
    on_v = _clamp(uv * on_u - along_v, b["half_length"])
    on_u = _clamp(uv * on_v + along_u, a["half_length"])
    line = unit(add_scaled(add_scaled(offset, v, on_v), u, -on_u))
    return dot(offset, line) - (bounding_reach(a, pose_a, line) + bounding_reach(b, pose_b, line))


@inline
def measure(scene: Scene, pair: Record, floor: float, ceiling: float) -> float:
    """The distance is exact between ``floor`` and ``ceiling``. Outside, it is a bound that is outside too."""
    return measure_to_accuracy(scene, pair, Accuracy(floor, math.nan, ceiling))


@inner
def measure_to_accuracy(scene: Scene, pair: Record, wanted: Accuracy) -> float:
    """Measures one pair, from where it last ended, and keeps the result in the pair."""
    parts, scratch, guess = posed(scene, pair), scene.work[0], vector(pair["normal"])
    if parts.a["root"] < 0 and parts.b["root"] < 0:
        found = signed_distance(parts, scratch["simplex"], guess, wanted)
    else:
        found = measure_meshes(parts, scene.nodes, scratch, pair["triangles"], guess, wanted.floor, wanted.ceiling)
    pair["distance"] = found.distance
    store(pair["normal"], found.normal)
    store(pair["on_a"], found.on_a)
    return found.distance


@inner
def within(scene: Scene, pair: Record, ceiling: float) -> bool:
    """Whether a pair is nearer than ``ceiling``, in two stages. If it is, it has been measured."""
    if sphere_bound(scene, pair) >= ceiling or cylinder_bound(scene, pair) >= ceiling:
        return False
    return measure(scene, pair, -math.inf, ceiling) < ceiling


@inner
def measure_next_wall(scene: Scene, pair: Record, ceiling: float) -> bool:
    """In a hollow of a mesh, a part is near several walls at once. Measure to the next that is under ``ceiling``.

    Call it straight after the pair was measured, and again until it returns False. Measure nothing else between.
    """
    scratch = scene.work[0]
    has_triangles = scene.parts[pair["a"]]["root"] >= 0 or scene.parts[pair["b"]]["root"] >= 0
    if has_triangles and pair["distance"] > 0.0 and scratch["wall_count"] < MOST_WALLS:
        scratch["wall_count"] += 1
        if measure(scene, pair, -math.inf, ceiling) < ceiling:
            return True
    scratch["wall_count"] = 0
    return False


@inline
def _enqueue(pairs: Array, index: int, queued: int) -> None:
    """Inserts a pair among those ``queued`` so far, in order of their bounds."""
    place = queued
    while place > 0 and pairs[pairs[place - 1]["queue"]]["distance"] > pairs[index]["distance"]:
        pairs[place]["queue"] = pairs[place - 1]["queue"]
        place -= 1
    pairs[place]["queue"] = index


@inner
def least_distance(scene: Scene, pairs: Array, ceiling: float) -> tuple[float, int]:
    """The minimum distance and its pair's index; ``ceiling`` and -1 if no pair is nearer than that."""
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
            _enqueue(pairs, index, queued)
            queued += 1

    for place in range(queued):
        index = pairs[place]["queue"]
        if pairs[index]["distance"] >= best:
            break
        distance = measure(scene, pairs[index], -math.inf, best)
        if distance < best:
            best, nearest = distance, index
    return best, nearest
