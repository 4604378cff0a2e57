"""Shortens one arm's motion in a motion by random shortcuts, each of which leaves the whole motion free.

A shortcut draws some control points towards the line between their ends, in all joints or in one (Geraerts and
Overmars, 2007). It may then spread them out afresh over fewer steps, so that all that follows comes sooner. If it
meets something it is pushed off along the distance's gradient, so a path can slide round an obstacle.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from planners.paths.sampling.coarse_motion import FIRST_ROW, CoarseMotion, Pace
from planners.paths.sampling.motion_checker import Checker, PairSelection, check_motion, uniform
from planners.paths.sampling.settings import SHORTCUTS
from sim.arrays import Array
from sim.collision.batch import copy_pose
from sim.geometry.two_stage import measure
from sim.jit import inner, kernel
from sim.proximity import distance_gradient
from sim.references import refer_to


class _Editing(NamedTuple):
    """A motion's ``control`` points; and scratch for one arm's rows as they were, as blended, and the steps to each."""

    checker: Checker
    selection: PairSelection
    between_arms: PairSelection
    pace: Pace
    control: Array
    saved: Array
    blended: Array
    lengths: Array


def shorten(
    checker: Checker,
    selections: tuple[PairSelection, PairSelection],
    pace: Pace,
    motion: CoarseMotion,
    arm: int,
    tries: int,
    random: Array,
) -> float:
    """``selections`` are all the arm's body pairs, and those with other arms. Returns its motion's cost, in steps."""
    first = checker.arms["column"][arm]
    rows, dof = len(motion.control), checker.arms["dof"][arm]
    scratch = (np.empty((rows, dof)), np.empty((rows, dof)), np.empty(rows))
    editing = _Editing(checker, *selections, pace, motion.control, *scratch)
    motion.ends[arm], cost = _shorten(editing, first, motion.ends[arm], motion.ends.max(), tries, random)
    return cost


@inner
def _cost(pace: Pace, control: Array, first: int, dof: int, begin: int, end: int, last: int) -> float:
    """Steps that the rows from ``begin`` to ``end`` would really take, at full speed or else as their bends allow."""
    total = 0.0
    for row in range(begin, end + 1):
        longest = sharpest = squares = 0.0
        for column in range(first, first + dof):
            before, after = (
                control[row, column] - control[row - 1, column],
                control[row + 1, column] - control[row, column],
            )
            longest = max(longest, abs(after) / pace.stride[column])
            sharpest = max(sharpest, abs(after - before) / pace.bend[column])
            squares += (after / pace.stride[column]) ** 2
        lost = sharpest if row in (FIRST_ROW, last) else max(math.sqrt(sharpest) - longest, 0.0)
        total += longest + 0.5 * lost + SHORTCUTS.travel_weight * math.sqrt(squares)
    return total


@inner
def _blend(pace: Pace, editing: _Editing, first: int, begin: int, end: int, random: Array) -> float:
    """Draws the rows between two towards their line, into ``blended``. Returns how many steps that needs at least."""
    control, blended, lengths, dof = editing.control, editing.blended, editing.lengths, editing.saved.shape[1]
    share = 1.0 if uniform(random) < 0.4 else uniform(random) ** 2
    only = int(uniform(random) * dof) if uniform(random) < 0.5 else -1
    for row in range(begin, end + 1):
        longest = 0.0
        for joint in range(dof):
            column = first + joint
            line = control[begin, column] + (control[end, column] - control[begin, column]) * (row - begin) / (
                end - begin
            )
            blended[row, joint] = control[row, column] + share * (line - control[row, column]) * (
                only < 0 or only == joint
            )
            longest = max(longest, abs(blended[row, joint] - blended[max(row - 1, begin), joint]) / pace.stride[column])
        lengths[row] = lengths[row - 1] + longest if row > begin else 0.0
    return lengths[end]


@inner
def _write(editing: _Editing, first: int, begin: int, end: int, steps: int, evenly: bool, last: int) -> None:
    """Puts the blended rows into so many ``steps``, and brings the rows up to ``last`` forward to follow them."""
    control, blended, lengths, source = editing.control, editing.blended, editing.lengths, begin
    for row in range(begin + 1, begin + steps):
        wanted, share = lengths[end] * (row - begin) / steps, 0.0
        while evenly and source < end - 1 and lengths[source + 1] < wanted:
            source += 1
        if evenly:
            share = (wanted - lengths[source]) / max(lengths[source + 1] - lengths[source], 1e-300)
        else:
            source = row
        for joint in range(blended.shape[1]):
            control[row, first + joint] = blended[source, joint] + share * (
                blended[source + 1, joint] - blended[source, joint]
            )
    for row in range(begin + steps, last + 1):
        for joint in range(blended.shape[1]):
            control[row, first + joint] = editing.saved[min(row + end - begin - steps, last), joint]


@kernel
def push_until_free(
    whole: Checker, selection: PairSelection, pace: Pace, control: Array, arm: int, last: int, reaches: Array
) -> bool:
    """For an arm that arrives at the row ``last``. Each push bends as many rows to either side as its reach says."""
    checker, own = refer_to(whole), whole.arms[arm]
    for reach in reaches:
        body_pair = check_motion(checker, control, refer_to(selection), int64(0), last + 1)
        if body_pair < 0:
            return True
        row = checker.contact[0]["time"] + 1
        begin, end = max(FIRST_ROW, math.floor(row - reach)), min(last, math.ceil(row + reach))
        _push_apart(checker, refer_to(pace), control, own["column"], own["dof"], body_pair, begin, end)
    return False


@inner
def _push_apart(
    checker: Checker, pace: Pace, control: Array, first: int, dof: int, body_pair: int, begin: int, end: int
) -> bool:
    """Bends the rows between two away from what the last check met, by the joints that have time to spare."""
    batch, contact, gradient, push = checker.batch, checker.contact[0], checker.push[0], checker.push[1]
    pair, peak = batch.pairs[contact["pair"]], min(max(contact["time"] + 1.0, begin + 0.5), end - 0.5)
    for body in range(len(batch.chain)):
        copy_pose(batch.poses, body, contact["lane"], batch.scene.poses)
    wanted = checker.body_pairs[body_pair]["level"] + 1.5 * checker.body_pairs[body_pair]["margin"]
    lack = wanted - measure(batch.scene, pair, -math.inf, math.inf)
    distance_gradient(batch.chain, batch.scene, pair, gradient)
    effect = 0.0
    for column in range(first, first + dof):
        usage = abs(control[end, column] - control[begin, column]) / ((end - begin) * pace.stride[column])
        push[column] = gradient[column] * pace.stride[column] ** 2 * max(1.0 - usage, 0.1)
        effect += push[column] * gradient[column]
    if end - begin < 2 or effect < 1e-12:
        return False
    for row in range(begin + 1, end):
        nearness = min((row - begin) / (peak - begin), (end - row) / (end - peak))
        amount = SHORTCUTS.push_overshoot * lack / effect * math.sin(0.5 * math.pi * nearness)
        for column in range(first, first + dof):
            lower, upper = min(pace.lower[column], control[row, column]), max(pace.upper[column], control[row, column])
            control[row, column] = min(max(control[row, column] + amount * push[column], lower), upper)
    return True


@kernel
def _shorten(whole: _Editing, first: int, last: int, horizon: int, tries: int, random: Array) -> tuple[int, float]:
    """The arm's columns begin at ``first``, and it arrives at the row ``last``. Returns that row, and its cost."""
    editing = refer_to(whole)
    checker, selection, between_arms, pace = editing.checker, editing.selection, editing.between_arms, editing.pace
    control, saved, dof = editing.control, editing.saved, editing.saved.shape[1]
    is_alone = len(between_arms.early) == 0
    for _ in range(tries):
        if last - FIRST_ROW < 2:
            break
        length = 2 + int((last - FIRST_ROW - 1) * uniform(random) ** 2)
        begin = min(
            max(FIRST_ROW - length // 2 + int(uniform(random) * (last - FIRST_ROW + 1)), FIRST_ROW), last - length
        )
        for row in range(begin, last + 1):
            for joint in range(dof):
                saved[row, joint] = control[row, first + joint]
        before = _cost(pace, control, first, dof, begin, begin + length, last)
        needed = max(math.ceil(_blend(pace, editing, first, begin, begin + length, random) - 1e-9), 1)
        steps = length
        if needed < length and uniform(random) < 0.7:
            steps = needed if is_alone or uniform(random) < 0.5 else length - 1
        _write(editing, first, begin, begin + length, steps, steps < length or uniform(random) < 0.3, last)
        is_kept = False
        for _ in range(SHORTCUTS.pushes + 1):
            after = _cost(pace, control, first, dof, begin, begin + steps, last - length + steps)
            if before - after + SHORTCUTS.row_value * (length - steps) < SHORTCUTS.worthwhile_gain:
                break
            body_pair = check_motion(checker, control, selection, begin - 2, begin + steps)
            if body_pair < 0:
                is_kept = (
                    steps == length or check_motion(checker, control, between_arms, begin + steps, horizon + 1) < 0
                )
                break
            if not _push_apart(checker, pace, control, first, dof, body_pair, begin, begin + steps):
                break
        if is_kept:
            last -= length - steps
        else:
            for row in range(begin, last + 1):
                for joint in range(dof):
                    control[row, first + joint] = saved[row, joint]
    return last, _cost(pace, control, first, dof, int64(FIRST_ROW), last, last)
