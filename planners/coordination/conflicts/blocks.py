"""Settles whole blocks of a coordination space, each from the distances at one point in it.

Two parts that are d apart at that point are between d − r and d + r apart all through the block, where r is their
*reach*: how far their two bodies can get from there.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.probing import AxisTables, evaluate_joints, locate_travel
from planners.coordination.conflicts.space import CoordinationSpace
from sim.arrays import Array
from sim.collision.batch import Batch, begin_batch, bound_distance, make_batch, measure_lane, pose_bodies
from sim.collision.hierarchy import NO_PAIR
from sim.geometry.epa import Accuracy
from sim.jit import in_threads, inline, inner, kernel
from sim.lanes import LANES, find_below, get_lane, load_lanes, make_table, maximum, repeat, select
from sim.references import refer_to

_BLOCKS_IN_A_TASK = 2048
_DEEPEST = 0.06
"""Metres. Links seldom overlap by more, so a larger block is not asked how deep they do."""


class Findings(NamedTuple):
    """For each block. It is proved to keep the level if its ``doubt`` is 0.

    Attributes:
        doubt: the greatest reach, in metres, among the pairs of parts that may come within the level.
        touches: whether some are within it at the point that was measured.
        depth: if some are proved to be all through the block, the metres by which they are at that point, or else 0.
            The ``doubt`` is then their reach.
    """

    doubt: Array
    touches: Array
    depth: Array

    @property
    def is_lost(self) -> Array:
        return self.depth > 0


class _Examination(NamedTuple):
    """``reaches`` is (1 + bodies, lanes) in metres, with the world first. ``q`` is scratch for one arm's joints."""

    batch: Batch
    first: AxisTables
    second: AxisTables
    reaches: Array
    q: Array


def examine_blocks(
    space: CoordinationSpace, lows: Array, middles: Array, highs: Array, level: float, fine: float, spare: float = 0.0
) -> Findings:
    """Blocks are given by rows of points: two opposite corners, and the one to measure.

    ``level`` is in metres. A ``doubt`` that is found to be over ``fine`` metres may really be greater still. So may a
    ``depth`` that is over the reach by ``spare`` metres.
    """
    found = Findings(np.zeros(len(lows)), np.zeros(len(lows), dtype=bool), np.zeros(len(lows)))
    cell, axes, blocks = space.cell, [axis.tables for axis in space.axes], np.empty((len(lows), 2, 3))
    blocks[:, :, 0], blocks[:, :, 1], blocks[:, :, 2] = lows, middles, highs

    def examine_some(start: int) -> None:
        # Fixed tasks, each with its own scratch, give the same bits on any number of cores.
        batch = space.batch if start == 0 else make_batch(cell.chain, cell.geometry, space.hierarchy)
        examination = _Examination(batch, axes[0], axes[1], make_table(1 + len(cell.chain)), np.empty(cell.dof))
        some = slice(start, start + _BLOCKS_IN_A_TASK)
        _examine(examination, blocks[some], level, fine, spare, Findings(*(one[some] for one in found)))

    list(in_threads(examine_some, range(0, len(blocks), _BLOCKS_IN_A_TASK)))
    return found


@inline
def _interpolate(table: Array, column: int, place: tuple[int, float]) -> float:
    node, share = place
    return table[node, column] + share * (table[node + 1, column] - table[node, column])


@inner
def _pose_arm(examination: _Examination, axis: AxisTables, blocks: Array, side: int) -> None:
    """In the middle of each lane's block. It also finds how far each of the arm's bodies gets from there."""
    batch, travel, bodies = examination.batch, axis.travel, axis.bodies
    for lane in range(LANES):
        metres = blocks[min(lane, len(blocks) - 1), side]
        low, middle, high = (
            locate_travel(travel, metres[0]),
            locate_travel(travel, metres[1]),
            locate_travel(travel, metres[2]),
        )
        evaluate_joints(axis, middle[0], middle[1], examination.q, axis.first_column)
        for column in range(axis.first_column, axis.first_column + axis.coefficients.shape[2]):
            batch.q[column, lane] = examination.q[column]
        for body in range(bodies.shape[1]):
            there = _interpolate(bodies, body, middle)
            reach = max(there - _interpolate(bodies, body, low), _interpolate(bodies, body, high) - there)
            examination.reaches[1 + axis.first_body + body, lane] = reach
    pose_bodies(batch.chain, batch.q, batch.poses, axis.first_body, axis.first_body + bodies.shape[1])


@kernel
def _examine(whole: _Examination, blocks: Array, level: float, fine: float, spare: float, found: Findings) -> None:
    examination = refer_to(whole)
    batch = examination.batch
    for first in range(0, len(blocks), LANES):
        shapes = begin_batch(batch)
        for side in range(2):
            _pose_arm(examination, examination.second if side else examination.first, blocks[first:], side)
        count = min(len(blocks) - first, LANES)
        doubt, touching, settled, index = repeat(0.0), 0, -1 << count, 0
        while index < len(batch.tests):
            test = batch.tests[index]
            reach = load_lanes(examination.reaches, 1 + batch.boxes[test["small"]]["body"]) + 1e-12
            reach = load_lanes(examination.reaches, 1 + batch.boxes[test["large"]]["body"]) + reach
            # Once a block is in doubt, a pair matters only if it tells more than that.
            adds_doubt = find_below(doubt, reach) & ~find_below(fine, doubt)
            matters = select(adds_doubt, level + reach, select(touching, level - reach, level))
            matters = select(settled | find_below(matters, -_DEEPEST), -math.inf, matters)
            near = find_below(bound_distance(shapes, test, matters), matters)
            for lane in range(LANES if near and test["pair"] != NO_PAIR else 0):
                if near >> lane & 1:
                    all_through, ceiling = level - get_lane(reach, lane), get_lane(matters, lane)
                    floor = all_through - spare if all_through > -_DEEPEST else level
                    distance = measure_lane(batch, test, lane, Accuracy(floor, level, ceiling))
                    if distance < ceiling:
                        doubt = select(1 << lane, maximum(doubt, reach), doubt)
                        touching |= (distance < level) << lane
                    if distance < all_through:
                        doubt, settled = select(1 << lane, reach, doubt), settled | 1 << lane
                        found.depth[first + lane] = level - distance
            index = index + 1 if near else test["skip_to"]
        for lane in range(count):
            found.doubt[first + lane], found.touches[first + lane] = get_lane(doubt, lane), touching >> lane & 1


def halve_blocks(lows: Array, highs: Array, cuts: Array, axes: Array) -> tuple[Array, Array]:
    """The corners of twice as many blocks: each is cut across its entry of ``axes``, at that row of ``cuts``."""
    across = np.arange(2) == axes[:, None]
    # Halves stay next to each other, since each measurement starts from the last.
    halves = np.hstack([lows, np.where(across, cuts, lows)]), np.hstack([np.where(across, cuts, highs), highs])
    return halves[0].reshape(-1, 2), halves[1].reshape(-1, 2)
