"""Settles whole blocks of a coordination space, each from the distances at one point in it.

Two parts that are d apart at that point are between d − r and d + r apart all through the block, where r is their
*reach*: how far their two bodies can get from there.
"""

from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.probing import Probe, place
from planners.coordination.conflicts.space import CoordinationSpace
from sim.arrays import Array
from sim.geometry.two_stage import cylinder_bound, measure, place_parts, sphere_bound
from sim.jit import in_threads, inner, kernel

_BATCH = 8192
_DEEPEST = 0.06
"""Metres. Links seldom overlap by more, so a larger block is not asked how deep they do."""


class Findings(NamedTuple):
    """For each block. It is proved to keep the level if its ``doubt`` is 0.

    Attributes:
        doubt: the greatest reach, in metres, among the pairs of parts that may come within the level.
        touches: whether some are within it at the point that was measured.
        is_lost: whether they are proved to be all through the block.
    """

    doubt: Array
    touches: Array
    is_lost: Array


class _Travel(NamedTuple):
    """An arm's ``total`` travel at some nodes, and nodes × ``bodies`` that of each of its own."""

    total: Array
    bodies: Array


def examine_blocks(
    space: CoordinationSpace, lows: Array, middles: Array, highs: Array, level: float, fine: float
) -> Findings:
    """Blocks are given by rows of points: two opposite corners, and the one to measure.

    ``level`` is in metres. A ``doubt`` that is found to be over ``fine`` metres may really be greater still.
    """
    found = Findings(np.zeros(len(lows)), np.zeros(len(lows), dtype=bool), np.zeros(len(lows), dtype=bool))
    first, second = (_Travel(axis.travel.total, axis.travel.bodies) for axis in space.axes)
    blocks = np.ascontiguousarray(np.stack([lows, middles, highs], axis=2))

    def examine_batch(start: int) -> None:
        # Fixed batches, each with its own scratch, give the same bits on any number of cores.
        probe = space.probe if start == 0 else space.make_probe()
        batch, reaches = slice(start, start + _BATCH), np.zeros(len(probe.chain) + 1)
        _examine(probe, first, second, blocks[batch], level, fine, reaches, Findings(*(one[batch] for one in found)))

    list(in_threads(examine_batch, range(0, len(blocks), _BATCH)))
    return found


@inner
def _find_reaches(travel: _Travel, metres: Array, reaches: Array, offset: int) -> None:
    """``metres`` are an arm's least, middle and greatest travel in a block."""
    low, low_share = _locate(travel.total, metres[0])
    middle, middle_share = _locate(travel.total, metres[1])
    high, high_share = _locate(travel.total, metres[2])
    for body in range(travel.bodies.shape[1]):
        there = _interpolate(travel.bodies, body, middle, middle_share)
        behind = there - _interpolate(travel.bodies, body, low, low_share)
        reaches[offset + body] = max(behind, _interpolate(travel.bodies, body, high, high_share) - there)


@inner
def _locate(total: Array, metres: float) -> tuple[int, float]:
    node = min(max(int(np.searchsorted(total, metres)) - 1, 0), len(total) - 2)
    return node, min(max((metres - total[node]) / max(total[node + 1] - total[node], 1e-300), 0.0), 1.0)


@inner
def _interpolate(table: Array, column: int, node: int, share: float) -> float:
    return table[node, column] + share * (table[node + 1, column] - table[node, column])


@kernel
def _examine(
    probe: Probe,
    first: _Travel,
    second: _Travel,
    blocks: Array,
    level: float,
    fine: float,
    reaches: Array,
    found: Findings,
) -> None:
    scene = probe.scene
    for k in range(len(blocks)):
        _find_reaches(first, blocks[k, 0], reaches, 0)
        _find_reaches(second, blocks[k, 1], reaches, first.bodies.shape[1])
        place(probe, (blocks[k, 0, 1], blocks[k, 1, 1]))
        place_parts(scene)
        for index in range(len(probe.pairs)):
            pair = probe.pairs[index]
            reach = reaches[scene.parts[pair["a"]]["body"]] + reaches[scene.parts[pair["b"]]["body"]] + 1e-12
            # Once the block is in doubt, a pair matters only if it tells more than that.
            matters = level + reach if reach > found.doubt[k] and found.doubt[k] <= fine else level
            if found.touches[k] and matters == level:
                matters = level - reach
            if matters < -_DEEPEST or sphere_bound(scene, pair) >= matters or cylinder_bound(scene, pair) >= matters:
                continue
            distance = measure(scene, pair, level - reach if level - reach > -_DEEPEST else level, matters)
            if distance < matters:
                found.doubt[k] = max(found.doubt[k], reach)
                found.touches[k] |= distance < level
            if distance < level - reach:
                found.is_lost[k] = True
                break


def halve_blocks(lows: Array, highs: Array, cuts: Array, axes: Array) -> tuple[Array, Array]:
    """The corners of twice as many blocks: each is cut across its entry of ``axes``, at that row of ``cuts``."""
    across = np.arange(2) == axes[:, None]
    # Halves stay next to each other, since each measurement starts from the last.
    halves = np.hstack([lows, np.where(across, cuts, lows)]), np.hstack([np.where(across, cuts, highs), highs])
    return halves[0].reshape(-1, 2), halves[1].reshape(-1, 2)
