"""Checks a stretch of the arms' motion, by subdivision (Schwarzer, Saha and Latombe, 2005), a batch of poses at a time.

A motion is a uniform cubic B-spline in time. Its ``control`` points are the rows of a table, and its span k depends on
rows k to k + 3. The first batch is spread over the whole stretch, so most collisions are found at once. Two bodies that
are further apart in the middle of a lane's stretch than they can close in half of it need not be looked at again there.
That would be a proof, if a little of the closing were not *overlooked* for speed; the paths that a search ends with get
a real one.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from planners.paths.sampling.settings import SEARCH
from sim.arrays import Array, Record
from sim.collision.batch import Batch, begin_batch, bound_distance, is_exact, is_nearer, pose_bodies
from sim.collision.hierarchy import NO_PAIR
from sim.jit import inline, inner, kernel
from sim.lanes import (
    ALL_LANES,
    LANES,
    Lanes,
    find_below,
    get_lane,
    load_lanes,
    maximum,
    minimum,
    repeat,
    select,
    store_lanes,
)
from sim.references import refer_to

DEEPEST = 24
"""Levels of subdivision."""
NO_ARM = -1
_TOO_NEAR = -1

BODY_PAIR = np.dtype(
    [
        ("reaches", "i8", 2),  # the `REACH` of each side
        ("level", "f8"),  # the distance to keep, in metres
        ("margin", "f8"),  # a sample that is not this much further apart fails, so that every check ends
        ("overlook", "f8"),  # metres
    ]
)
"""Two clusters that must not meet. Each is a tree of the `Hierarchy`."""
REACH = np.dtype([("arm", "i8"), ("found_for", "i8")])
"""How far one side of a body pair can close: the arm that moves it, and the batch for which that was last found."""
ARM = np.dtype([(name, "i8") for name in ("column", "dof", "body", "bodies", "posed_for")])
"""Where an arm's columns and bodies begin, and how many it has; and the batch for which it was last posed."""
LEVEL = np.dtype(
    [
        ("middles", "f8", LANES),  # of each lane's stretch, in spans
        ("half", "f8"),  # of a stretch's length
        ("waiting", "i8"),  # the mask of the lanes that are still to be subdivided
        ("doubts", "i8"),  # how many tests were left in doubt
    ]
)
"""The latest batch at one depth of subdivision."""
DOUBT = np.dtype([("test", "i4"), ("lanes", "i4")])
CONTACT = np.dtype([("time", "f8"), ("lane", "i8"), ("pair", "i8")])
"""Where a check last failed: in spans, in its batch, and among the pairs of parts."""


class Checker(NamedTuple):
    """All that a check reads or scribbles on, so each thread needs its own.

    Attributes:
        roots: (body pairs,) the first test of each.
        met_at: (body pairs,) the batch in which each was last too near.
        levers: (reaches, joints): how far a side can close for a unit of each joint of its arm.
        reach, joint_reach: (reaches, lanes) in metres and (dof, lanes): how far each gets in half a lane's stretch.
        weights: (2 × rows, lanes) scratch: how much each step between two control points has been gone, and changes.
        levels, doubts: a `LEVEL` for each depth, and a row of `DOUBT` entries.
        contact: one `CONTACT`.
        push: (2, dof) scratch, for moving a motion away from that.
    """

    batch: Batch
    arms: Array
    body_pairs: Array
    roots: Array
    met_at: Array
    reaches: Array
    levers: Array
    reach: Array
    joint_reach: Array
    weights: Array
    levels: Array
    doubts: Array
    contact: Array
    push: Array


class PairSelection(NamedTuple):
    """The indices of the body pairs to check: ``early`` in the spans before ``until``, and ``late`` from there on.

    Each overlooks ``check_coarseness`` times its usual amount.
    """

    early: Array
    late: Array
    until: int
    check_coarseness: float = 1.0


@inline
def _integrate_basis(x: Lanes) -> Lanes:
    """Return the integral up to ``x`` of the quadratic B-spline on 0 to 3. It is a motion's response to one step."""
    first = minimum(maximum(x, 0.0), 3.0)
    second, third = maximum(first - 1.0, 0.0), maximum(first - 2.0, 0.0)
    return (first * first * first + 3.0 * (third * third * third - second * second * second)) * (1.0 / 6.0)


@inline
def _weigh_steps(level: Record, weights: Array, steps: int) -> tuple[int, int]:
    """Fill in the ``weights`` of the steps that matter to a batch, and return the range of those."""
    middles, half = load_lanes(level["middles"], 0), level["half"]
    first, end = int(level["middles"][0] - half + 1e-9), min(math.ceil(level["middles"][LANES - 1] + half) + 2, steps)
    for step in range(first, end):
        x = middles + (2.0 - step)
        gone = _integrate_basis(x)
        store_lanes(weights, 2 * step, gone)
        store_lanes(
            weights, 2 * step + 1, maximum(_integrate_basis(x + half) - gone, gone - _integrate_basis(x - half))
        )
    return first, end


@inline
def _find_reach(checker: Checker, control: Array, steps: tuple[int, int], index: int) -> None:
    """Pose a side's arm if that has not been done yet, and find how far the side can close from there."""
    batch, reach = checker.batch, checker.reaches[index]
    arm, number = checker.arms[reach["arm"]], batch.number[0]
    if arm["posed_for"] < number:
        for column in range(arm["column"], arm["column"] + arm["dof"]):
            position, travel = repeat(control[steps[0], column]), repeat(0.0)
            for step in range(steps[0], steps[1]):
                change = control[step + 1, column] - control[step, column]
                position = position + change * load_lanes(checker.weights, 2 * step)
                travel = travel + abs(change) * load_lanes(checker.weights, 2 * step + 1)
            store_lanes(batch.q, column, position)
            store_lanes(checker.joint_reach, column, travel)
        pose_bodies(batch.chain, batch.q, batch.poses, arm["body"], arm["body"] + arm["bodies"])
    total = repeat(0.0)
    for joint in range(arm["dof"]):
        total = total + checker.levers[index, joint] * load_lanes(checker.joint_reach, arm["column"] + joint)
    store_lanes(checker.reach, index, total)
    arm["posed_for"] = reach["found_for"] = number


@inline
def _settle_pair(checker: Checker, test: Record, gap: Lanes, safe: Lanes, too_near: float, lanes: int) -> int:
    """Ask the exact distance where it is needed. Return those of the ``lanes`` that stay in doubt, or `_TOO_NEAR`."""
    suspects = lanes & find_below(gap, too_near + SEARCH.gap_for_gjk)
    if is_exact(checker.batch.boxes, test):
        suspects &= find_below(gap, too_near)
    settled = suspects & find_below(safe, too_near + SEARCH.uncertainty_for_gjk)
    worst, least = -1, math.inf
    for lane in range(LANES):
        if suspects >> lane & 1 and get_lane(gap, lane) < least:
            worst, least = lane, get_lane(gap, lane)
    # A long stretch will be subdivided anyway, so only its likeliest collision is asked about.
    for turn in range(LANES * (worst >= 0)):
        lane = (worst + turn) % LANES
        if settled >> lane & 1 or (turn == 0 and least < too_near):
            asked = get_lane(safe, lane) if settled >> lane & 1 else too_near
            while is_nearer(checker.batch, test, lane, asked):
                if asked == too_near:
                    checker.contact[0]["lane"], checker.contact[0]["pair"] = lane, test["pair"]
                    return _TOO_NEAR
                asked = too_near
            if asked == get_lane(safe, lane):
                lanes &= ~(1 << lane)
    return lanes


@inline
def _check_batch(checker: Checker, control: Array, depth: int, check_coarseness: float) -> int:
    """Go through a level's doubts, and leave the next level those that remain. Return a body pair that meets, or -1."""
    level, asked, left = checker.levels[depth], checker.doubts[2 * depth], checker.doubts[2 * depth + 1]
    shapes, tests, body_pairs = begin_batch(checker.batch), checker.batch.tests, checker.body_pairs
    reaches, reach_table = checker.reaches, checker.reach
    steps, count, waiting = _weigh_steps(level, checker.weights, len(control) - 1), 0, 0
    for entry in range(level["doubts"]):
        index, lanes = asked[entry]["test"], asked[entry]["lanes"]
        tree, end = tests[index]["tree"], tests[index]["skip_to"]
        body_pair, safe = body_pairs[tree], repeat(0.0)
        for side in range(2):
            reach = body_pair["reaches"][side]
            if reaches[reach]["found_for"] < shapes.number:
                _find_reach(checker, control, steps, reach)
            safe = safe + load_lanes(reach_table, reach)
        too_near = body_pair["level"] + body_pair["margin"]
        safe = maximum(safe + (body_pair["level"] - check_coarseness * body_pair["overlook"]), too_near)
        safe = select(lanes, safe, -math.inf)
        while index < end:
            test = tests[index]
            gap = bound_distance(shapes, test, safe)
            unclear = find_below(gap, safe)
            if unclear and test["pair"] != NO_PAIR:
                unclear = _settle_pair(checker, test, gap, safe, too_near, unclear)
                if unclear == _TOO_NEAR:
                    checker.contact[0]["time"] = level["middles"][checker.contact[0]["lane"]]
                    return tree
            elif unclear & find_below(gap, too_near + SEARCH.gap_for_parts):
                index += 1
                continue
            if unclear:
                left[count]["test"], left[count]["lanes"] = index, unclear
                count, waiting = count + 1, waiting | unclear
            index = test["skip_to"]
    level["doubts"], level["waiting"] = count, waiting
    return -1


@inner
def _subdivide(levels: Array, doubts: Array, depth: int) -> None:
    """Spread the next level's lanes over a few of the stretches that are waiting at this one."""
    level, below, waiting = levels[depth], levels[depth + 1], 0
    for lane in range(LANES):
        waiting += level["waiting"] >> lane & 1
    parents = 1
    while 2 * parents <= min(waiting, SEARCH.most_stretches_in_a_batch):
        parents *= 2
    pieces, filled, taken = LANES // parents, 0, 0
    below["half"], below["doubts"] = level["half"] / pieces, 0
    for lane in range(LANES):
        if level["waiting"] >> lane & 1 and filled < LANES:
            for piece in range(pieces):
                below["middles"][filled + piece] = level["middles"][lane] + (2 * piece + 1 - pieces) * below["half"]
            filled, taken = filled + pieces, taken | 1 << lane
    level["waiting"] &= ~taken
    for entry in range(level["doubts"]):
        doubt, lanes, filled = doubts[2 * depth + 1, entry], 0, 0
        if doubt["lanes"] & taken:
            for lane in range(LANES):
                lanes |= ((doubt["lanes"] & taken) >> lane & 1) * ((1 << pieces) - 1) << filled
                filled += pieces * (taken >> lane & 1)
            passed_on = doubts[2 * depth + 2, below["doubts"]]
            passed_on["test"], passed_on["lanes"] = doubt["test"], lanes
            below["doubts"] += 1


@inline
def _begin_stretch(checker: Checker, body_pairs: Array, begin: int, end: int) -> None:
    """Fill in the first level. Body pairs that have met lately come first, and then those furthest from the bases."""
    level, doubts, roots, met_at = checker.levels[0], checker.doubts[0], checker.roots, checker.met_at
    level["half"], level["doubts"] = (end - begin) / (2 * LANES), len(body_pairs)
    for lane in range(LANES):
        level["middles"][lane] = begin + (2 * lane + 1) * level["half"]
    front, back, lately = 0, len(body_pairs) - 1, max(checker.batch.number[0] - SEARCH.batches_remembered, 0)
    for body_pair in body_pairs:
        has_met = met_at[body_pair] > lately
        doubt = doubts[front if has_met else back]
        doubt["test"], doubt["lanes"] = roots[body_pair], ALL_LANES
        front, back = front + has_met, back - (not has_met)


@kernel
def find_first_collision(checker: Checker, control: Array, selection: PairSelection, begin: int, end: int) -> int:
    """A body pair that comes too near in the spans from ``begin`` up to ``end``, or -1 if none does."""
    return check_motion(refer_to(checker), control, refer_to(selection), begin, end)


@inner
def check_motion(checker: Checker, control: Array, selection: PairSelection, begin: int, end: int) -> int:
    """`find_first_collision`, for compiled code. It takes references."""
    first, last, levels = max(begin, 0), min(end, len(control) - 3), checker.levels
    for is_early in (False, True):
        since, until = (first, min(last, selection.until)) if is_early else (max(first, selection.until), last)
        depth = int64(0 if since < until else -1)  # a literal would compile each callee again
        if depth == 0:
            _begin_stretch(checker, selection.early if is_early else selection.late, since, until)
        while depth >= 0:
            body_pair = _check_batch(checker, control, depth, selection.check_coarseness)
            if body_pair >= 0:
                checker.met_at[body_pair] = checker.batch.number[0]
                return body_pair
            if depth == DEEPEST and levels[depth]["waiting"]:
                return checker.batch.tests[checker.doubts[2 * depth + 1, 0]["test"]]["tree"]
            while depth >= 0 and not levels[depth]["waiting"]:
                depth -= 1
            if depth >= 0:
                _subdivide(levels, checker.doubts, depth)
                depth += 1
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
