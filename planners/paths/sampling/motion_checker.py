"""Checks a stretch of the arms' motion, by bisection (Schwarzer, Saha and Latombe, 2005).

A motion is a uniform cubic B-spline in time. Its ``control`` points are the rows of a table, and its span k depends on
rows k to k + 3. Two bodies that are further apart in the middle of a stretch than they can close in half of it need not
be looked at again there. That would be a proof, if a little of the closing were not *overlooked* for speed; the paths
that a search ends with get a real one.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.paths.sampling.rounded_boxes import box_gap, place_box
from planners.paths.sampling.settings import SEARCH
from sim.arrays import Array, Record
from sim.geometry.two_stage import Scene, measure
from sim.jit import inline, inner, kernel, spliced
from sim.model.chain import place_body

DEEPEST = 40
"""Bisections."""
NO_ARM = -1
_CLEAR, _IN_DOUBT, _TOO_NEAR = range(3)

CLUSTER = np.dtype(
    [
        ("arm", "i8"),  # that moves it, or `NO_ARM`
        ("first", "i8"),  # its range in the table of members
        ("count", "i8"),
        ("placed_for", "i8"),  # the sample at which their boxes were last placed
    ]
)
"""The parts of one moving body, or one fixed part."""
BODY_PAIR = np.dtype(
    [
        ("a", "i8"),  # clusters
        ("b", "i8"),
        ("first", "i8"),  # its range in the table of pairs
        ("count", "i8"),
        ("level", "f8"),  # the distance to keep, in metres
        ("margin", "f8"),  # a sample that is not this much further apart fails, so that every check ends
        ("overlook", "f8"),  # metres
    ]
)
"""Two clusters that must not meet."""
ARM = np.dtype([(name, "i8") for name in ("column", "dof", "body", "bodies", "cluster", "clusters", "placed_for")])
"""Where an arm's columns, bodies and clusters begin, and how many it has; and the sample at which it was last posed."""
STRETCH = np.dtype([("begin", "f8"), ("end", "f8"), ("depth", "i8"), ("doubts", "i8")])
SAMPLE = np.dtype([("count", "i8"), ("time", "f8"), ("pair", "i8")])
"""The latest: how many there have been, where it is in spans, and the pair of parts that was too near, if one was."""


class Checker(NamedTuple):
    """All that a check reads or scribbles on, so each thread needs its own.

    Attributes:
        levers: body pairs × 2 × joints: how far each side can close for a unit of each joint of its arm.
        q, reach: for each column, its position at the sample and how far it gets from there in the stretch.
        stack, in_doubt: the stretches still to do; and for each depth, the body pairs that one has to ask.
        sample: one `SAMPLE`.
    """

    chain: Array
    scene: Scene
    arms: Array
    clusters: Array
    cluster_boxes: Array
    members: Array
    part_boxes: Array
    body_pairs: Array
    pairs: Array
    levers: Array
    q: Array
    reach: Array
    stack: Array
    in_doubt: Array
    sample: Array


class PairSelection(NamedTuple):
    """The indices of the body pairs to check: ``early`` in the spans before ``until``, and ``late`` from there on.

    Each overlooks ``check_coarseness`` times its usual amount.
    """

    early: Array
    late: Array
    until: int
    check_coarseness: float = 1.0


@inline
def _rate(control: Array, span: int, column: int) -> float:
    """A bound on a joint's speed in one span: the greatest Bézier point of its derivative."""
    first = control[span + 1, column] - control[span, column]
    second = control[span + 2, column] - control[span + 1, column]
    third = control[span + 3, column] - control[span + 2, column]
    return max(0.5 * abs(first + second), abs(second), 0.5 * abs(second + third))


@inline
def _bound_joint_travel(control: Array, column: int, begin: float, end: float) -> float:
    total = 0.0
    for span in range(int(begin), math.ceil(end)):
        total += _rate(control, span, column) * (min(end, span + 1.0) - max(begin, float(span)))
    return total


@inner
def _pose_arm(checker: Checker, control: Array, index: int, begin: float, end: float) -> None:
    """In the middle of a stretch."""
    arm = checker.arms[index]
    arm["placed_for"], middle = checker.sample[0]["count"], 0.5 * (begin + end)
    span = int(middle)
    u = middle - span
    first, last = (1.0 - u) ** 3 / 6.0, u**3 / 6.0
    third = (1.0 + 3.0 * u * (1.0 + u * (1.0 - u))) / 6.0
    for column in range(arm["column"], arm["column"] + arm["dof"]):
        ends = first * control[span, column] + last * control[span + 3, column]
        inside = (1.0 - first - third - last) * control[span + 1, column] + third * control[span + 2, column]
        checker.q[column] = ends + inside
        checker.reach[column] = max(
            _bound_joint_travel(control, column, begin, middle), _bound_joint_travel(control, column, middle, end)
        )
    for body in range(arm["body"], arm["body"] + arm["bodies"]):
        place_body(checker.chain, body, checker.q, checker.scene.poses)
    for cluster in range(arm["cluster"], arm["cluster"] + arm["clusters"]):
        place_box(checker.cluster_boxes[cluster], checker.scene.poses)


@inline
def _bound_approach(checker: Checker, control: Array, body_pair: int, stretch: Record) -> float:
    """Poses a body pair's arms, and returns how far it can close from there."""
    total = 0.0
    for side in range(2):
        index = checker.clusters[checker.body_pairs[body_pair]["b"] if side else checker.body_pairs[body_pair]["a"]][
            "arm"
        ]
        if index != NO_ARM:
            arm = checker.arms[index]
            if arm["placed_for"] != checker.sample[0]["count"]:
                _pose_arm(checker, control, index, stretch["begin"], stretch["end"])
            for joint in range(arm["dof"]):
                total += checker.levers[body_pair, side, joint] * checker.reach[arm["column"] + joint]
    return total


@spliced
def _classify_pair(checker: Checker, body_pair: Record, too_near: float, safe: float) -> int:
    gap = box_gap(checker.cluster_boxes[body_pair["a"]], checker.cluster_boxes[body_pair["b"]])
    if gap >= safe:
        return _CLEAR
    is_settled = safe <= max(gap, 0.0) + SEARCH.uncertainty_for_gjk
    if not is_settled and gap >= too_near:
        return _IN_DOUBT
    for side in range(2):
        cluster = checker.clusters[body_pair["b"] if side else body_pair["a"]]
        if cluster["placed_for"] != checker.sample[0]["count"] and cluster["arm"] != NO_ARM:
            cluster["placed_for"] = checker.sample[0]["count"]
            for member in range(cluster["first"], cluster["first"] + cluster["count"]):
                place_box(checker.part_boxes[checker.members[member]], checker.scene.poses)
    # GJK settles a yes or no in far fewer steps than it finds a distance.
    asked = safe if is_settled else too_near
    for index in range(body_pair["first"], body_pair["first"] + body_pair["count"]):
        pair = checker.pairs[index]
        gap = box_gap(checker.part_boxes[pair["a"]], checker.part_boxes[pair["b"]]) if body_pair["count"] > 1 else gap
        while gap < asked and measure(checker.scene, pair, asked, asked) < asked:
            checker.sample[0]["pair"] = index
            if asked == too_near:
                return _TOO_NEAR
            asked = too_near
    return _CLEAR if asked == safe else _IN_DOUBT


@spliced
def _find_colliding_pair(
    checker: Checker, control: Array, body_pairs: Array, begin: int, end: int, check_coarseness: float, glance: float
) -> int:
    """The first of the ``body_pairs`` that is found too near in the spans from ``begin`` up to ``end``; or -1."""
    if begin >= end:
        return -1
    stack, in_doubt, waiting = checker.stack, checker.in_doubt, 1
    stack[0]["begin"], stack[0]["end"], stack[0]["depth"], stack[0]["doubts"] = begin, end, 0, len(body_pairs)
    while waiting:
        waiting -= 1
        stretch, doubts = stack[waiting], 0
        depth = stretch["depth"]
        checker.sample[0]["count"] += 1
        checker.sample[0]["time"] = 0.5 * (stretch["begin"] + stretch["end"])
        for k in range(stretch["doubts"]):
            index = in_doubt[depth, k] if depth else body_pairs[k]
            body_pair = checker.body_pairs[index]
            too_near = body_pair["level"] + body_pair["margin"]
            safe = (
                body_pair["level"]
                + _bound_approach(checker, control, index, stretch)
                - max(check_coarseness * body_pair["overlook"], glance)
            )
            finding = _classify_pair(checker, body_pair, too_near, max(safe, too_near))
            if finding == _TOO_NEAR or (finding == _IN_DOUBT and depth == DEEPEST):
                return index
            if finding == _IN_DOUBT:
                in_doubt[depth + 1, doubts] = index
                doubts += 1
        if doubts:
            stretch["depth"], stretch["doubts"] = depth + 1, doubts
            stack[waiting + 1] = stretch
            stretch["begin"] = stack[waiting + 1]["end"] = checker.sample[0]["time"]
            waiting += 2
    return -1


@kernel
def find_first_collision(checker: Checker, control: Array, selection: PairSelection, begin: int, end: int) -> int:
    """A body pair that comes too near in the spans from ``begin`` up to ``end``, or -1 if none does."""
    first, last = max(begin, 0), min(end, len(control) - 3)
    for stage in range(4):
        is_early, glance = stage % 2 == 1, SEARCH.first_pass_resolution if stage < 2 else 0.0
        since, until = (first, min(last, selection.until)) if is_early else (max(first, selection.until), last)
        found = _find_colliding_pair(
            checker,
            control,
            selection.early if is_early else selection.late,
            since,
            until,
            selection.check_coarseness,
            glance,
        )
        if found >= 0:
            return found
    return -1


@inline
def uniform(state: Array) -> float:
    """From 0 up to 1, by Marsaglia's xorshift on the one number in ``state``, so that each thread has its own."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return float(x >> np.uint64(11)) * 2.0**-53
