"""Measures two arms at points of their coordination space, and proves collision along lines in it.

A point here is each arm's travel in metres, so no part moves further than |Δa| + |Δb| between two points. Where the
arms are a *depth* d nearer than some level, they are therefore still nearer than it at every point within d. Steps no
longer than the depth prove a whole line.
"""

import math
from typing import NamedTuple

from numba import boolean, int64

from sim.arrays import Array
from sim.geometry.epa import Accuracy
from sim.geometry.two_stage import Scene, least_distance, measure_to_accuracy, place_parts
from sim.jit import inline, inner, kernel
from sim.model.chain import place_bodies
from sim.references import refer_to

GUARD = 1e-4
"""Metres beyond the clearance at which plans keep: the map's resolution."""
SHALLOW = 1.5e-5
"""Metres. A line is not followed where the depth is less, so that every proof ends."""
MOST_STEPS = 2000
_STEP_SHARE = 0.999
"""Of the depth. The rest covers rounding."""
_TURN = 0.3
"""Radians by which a walk may turn at each step."""

Point = tuple[float, float]


class AxisTables(NamedTuple):
    """A path's polynomial ``coefficients`` and ``knots``, and its ``travel`` in metres at the nodes ``s``.

    ``bodies`` is (nodes, bodies), the travel of each. ``first_body`` and ``first_column`` place the arm in its cell.
    """

    coefficients: Array
    knots: Array
    s: Array
    travel: Array
    bodies: Array
    first_body: int
    first_column: int


class Probe(NamedTuple):
    """Two arms alone, as compiled code takes them. ``q`` is scratch, and ``witness`` holds the last nearest pair."""

    first: AxisTables
    second: AxisTables
    chain: Array
    scene: Scene
    pairs: Array
    q: Array
    witness: Array


@inline
def _find_interval(edges: Array, value: float) -> int:
    """A binary search that has no branch to mispredict."""
    first, count = 0, len(edges) - 1
    while count > 1:
        first += (count >> 1) * (edges[first + (count >> 1)] < value)
        count -= count >> 1
    return first


@inline
def locate_travel(travel: Array, metres: float) -> tuple[int, float]:
    """Return the node before that place, and its share of the way to the next."""
    node = _find_interval(travel, metres)
    return node, min(max((metres - travel[node]) / max(travel[node + 1] - travel[node], 1e-300), 0.0), 1.0)


@inner
def evaluate_joints(axis: AxisTables, node: int, share: float, q: Array, offset: int) -> None:
    s = axis.s[node] + share * (axis.s[node + 1] - axis.s[node])
    piece = _find_interval(axis.knots, s)
    for joint in range(axis.coefficients.shape[2]):
        position = 0.0
        for power in range(len(axis.coefficients)):
            position = position * (s - axis.knots[piece]) + axis.coefficients[power, piece, joint]
        q[offset + joint] = position


@inner
def place(probe: Probe, point: Point) -> None:
    """Poses both arms. Beyond either end of its path, an arm stands there."""
    evaluate_joints(probe.first, *locate_travel(probe.first.travel, point[0]), probe.q, int64(0))
    evaluate_joints(
        probe.second, *locate_travel(probe.second.travel, point[1]), probe.q, probe.first.coefficients.shape[2]
    )
    place_bodies(probe.chain, probe.q, probe.scene.poses)


@inner
def _measure_depth(probe: Probe, point: Point, level: float, is_rough: bool) -> float:
    """The arms are at least this much nearer than ``level``. One pair of parts can show that, so the last is asked."""
    place(probe, point)
    wanted = Accuracy(-math.inf, level if is_rough else math.nan, level)
    distance = measure_to_accuracy(probe.scene, probe.pairs[probe.witness[0]], wanted)
    if level - distance < SHALLOW:
        place_parts(probe.scene)
        distance, nearest = least_distance(probe.scene, probe.pairs, level)
        probe.witness[0] = max(nearest, 0)
    return level - distance


@inline
def _interpolate(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


@inner
def march(probe: Probe, start: Point, end: Point, length: float, level: float, most_steps: int) -> float:
    """The share of a line along which the arms are proved nearer than ``level``; -1 if they are not at its start.

    On any share of the line, two parts close by no more than that share of its ``length``.
    """
    share, proved = 0.0, -1.0
    for _ in range(most_steps):
        depth = _measure_depth(probe, _interpolate(start, end, share), level, boolean(True))
        if depth <= 0.0:
            break
        proved = share
        if (1.0 - share) * length <= _STEP_SHARE * depth:
            return 1.0
        if depth < SHALLOW:
            break
        share += _STEP_SHARE * depth / length
    return proved


@kernel
def march_all(whole: Probe, starts: Array, ends: Array, level: float, shares: Array) -> None:
    probe = refer_to(whole)
    for k in range(len(starts)):
        length = abs(ends[k, 0] - starts[k, 0]) + abs(ends[k, 1] - starts[k, 1])
        shares[k] = march(
            probe, (starts[k, 0], starts[k, 1]), (ends[k, 0], ends[k, 1]), length, level, int64(MOST_STEPS)
        )


@kernel
def measure_all(whole: Probe, points: Array, distances: Array, nearest: Array) -> None:
    probe = refer_to(whole)
    for k in range(len(points)):
        place(probe, (points[k, 0], points[k, 1]))
        place_parts(probe.scene)
        distances[k], nearest[k] = least_distance(probe.scene, probe.pairs, math.inf)


@kernel
def walk(whole: Probe, start: Point, heading: float, length: float, level: float) -> tuple[Point, float]:
    """Follows the deepest line of a region for ``length`` metres, never turning back. Returns its end, and the depth.

    It ends sooner where the region does.
    """
    probe = refer_to(whole)
    point, bearing, gone = start, heading, 0.0
    depth = _measure_depth(probe, point, level, boolean(False))
    for _ in range(MOST_STEPS):
        if gone >= length or depth < SHALLOW:
            break
        step = min(_STEP_SHARE * depth, length)
        origin, straight_on, depth = point, bearing, -math.inf
        for turn in (0.0, _TURN, -_TURN):
            if abs(straight_on + turn - heading) <= math.pi / 2 + _TURN:
                cos, sin = math.cos(straight_on + turn), math.sin(straight_on + turn)
                scale = step / (abs(cos) + abs(sin))
                there = origin[0] + scale * cos, origin[1] + scale * sin
                found = _measure_depth(probe, there, level, boolean(False))
                if found > depth + 1e-9:
                    point, bearing, depth = there, straight_on + turn, found
        gone += step
    return point, depth
