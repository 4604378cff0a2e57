"""The first map of a coordination space, on a grid.

A block of the grid is proved free, proved colliding, or split, down to single nodes. Two colliding neighbours then
belong together only if the line between them is proved to collide: there may be a way through, however narrow.
"""

from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.blocks import examine_blocks
from planners.coordination.conflicts.probing import MOST_STEPS, Probe, march
from planners.coordination.conflicts.settings import MAP
from planners.coordination.conflicts.space import CoordinationSpace
from sim.arrays import Array
from sim.jit import inline, inner, kernel
from sim.references import refer_to

_FIRST_BLOCKS = 8
"""Along each axis."""
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
_QUARTERS = np.array([[False, False], [False, True], [True, True], [True, False]])


class Grid(NamedTuple):
    """For each node, first arm × second arm.

    Attributes:
        labels: 0 where the arms keep the clearance. Nodes that are proved to be connected share any other number.
        depth: metres by which the arms are nearer than the clearance, at least.
    """

    labels: Array
    depth: Array


class _Nodes(NamedTuple):
    """One arm's ``metres`` of travel at each node, and the tighter travel of its ``fastest`` body."""

    metres: Array
    fastest: Array


class _LostBlocks(NamedTuple):
    """Those that are proved to collide: (blocks, 2) first and last nodes, and their `Findings`."""

    lows: Array
    highs: Array
    reach: Array
    depth: Array


def map_on_grid(space: CoordinationSpace, clearance: float) -> Grid:
    shape = [len(axis.metres) for axis in space.axes]
    grid = Grid(np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=np.float32))
    if len((lost := _find_lost_blocks(space, clearance)).depth):
        first, second = (_Nodes(axis.metres, axis.fastest_travel) for axis in space.axes)
        _fill(lost, first, second, grid)
        _connect(space.probe, first, second, clearance, grid, np.arange(len(lost.depth) + 1))
    return grid


def _find_lost_blocks(space: CoordinationSpace, clearance: float) -> _LostBlocks:
    counts = np.array([len(axis.metres) for axis in space.axes])
    metres, offsets = np.concatenate([axis.metres for axis in space.axes]), np.array([0, counts[0]])
    places = np.indices((_FIRST_BLOCKS, _FIRST_BLOCKS)).reshape(2, -1).T
    lows, highs, lost = places * counts // _FIRST_BLOCKS, (places + 1) * counts // _FIRST_BLOCKS - 1, []
    while len(lows):
        has_nodes = (lows[:, 0] <= highs[:, 0]) & (lows[:, 1] <= highs[:, 1])
        lows, highs = lows[has_nodes], highs[has_nodes]
        middles = (lows + highs) // 2
        low, middle, high = (metres[nodes + offsets] for nodes in (lows, middles, highs))
        found = examine_blocks(space, low, middle, high, clearance, fine=0.0, spare=space.spacing / 2)
        is_lost = found.is_lost
        lost.append(_LostBlocks(lows[is_lost], highs[is_lost], found.doubt[is_lost], found.depth[is_lost]))
        is_split = (found.doubt > 0) & ~is_lost & ((lows[:, 0] < highs[:, 0]) | (lows[:, 1] < highs[:, 1]))
        lows, middles, highs = (nodes[is_split, None] for nodes in (lows, middles, highs))
        lows, highs = np.where(_QUARTERS, middles + 1, lows), np.where(_QUARTERS, highs, middles)
        lows, highs = lows.reshape(-1, 2), highs.reshape(-1, 2)
    return _LostBlocks(*map(np.concatenate, zip(*lost, strict=True)))


@kernel
def _fill(lost: _LostBlocks, first: _Nodes, second: _Nodes, grid: Grid) -> None:
    """Gives each block a label of its own."""
    for block in range(len(lost.depth)):
        left, bottom, right, top = lost.lows[block, 0], lost.lows[block, 1], lost.highs[block, 0], lost.highs[block, 1]
        for i in range(left, right + 1):
            for j in range(bottom, top + 1):
                moved = abs(first.fastest[i] - first.fastest[(left + right) // 2])
                moved += abs(second.fastest[j] - second.fastest[(bottom + top) // 2])
                grid.labels[i, j] = block + 1
                grid.depth[i, j] = 0.9999 * (lost.depth[block] - min(moved, lost.reach[block]))


@inline
def _find_root(parents: Array, label: int) -> int:
    while parents[label] != label:
        parents[label] = parents[parents[label]]
        label = parents[label]
    return label


@inner
def _is_on_rim(labels: Array, i: int, j: int) -> bool:
    if i == 0 or j == 0 or i == labels.shape[0] - 1 or j == labels.shape[1] - 1:
        return True
    return min(labels[i - 1, j], labels[i + 1, j], labels[i, j - 1], labels[i, j + 1]) == 0


@kernel
def _connect(
    whole: Probe, across_nodes: _Nodes, up_nodes: _Nodes, clearance: float, grid: Grid, parents: Array
) -> None:
    """Merges the labels of neighbours: first wherever their depths alone span the line between, then by marching."""
    probe, (labels, depth), first, second = refer_to(whole), grid, across_nodes.metres, up_nodes.metres
    for marching in (False, True):
        for i in range(len(first)):
            for j in range(len(second)):
                if labels[i, j] == 0:
                    continue
                for across, up in _NEIGHBOURS:
                    k, m = i + across, j + up
                    if k == len(first) or not 0 <= m < len(second) or labels[k, m] == 0:
                        continue
                    here, there = _find_root(parents, labels[i, j]), _find_root(parents, labels[k, m])
                    if here == there:
                        continue
                    length = across_nodes.fastest[k] - across_nodes.fastest[i]
                    length += abs(up_nodes.fastest[m] - up_nodes.fastest[j])
                    if marching:
                        steps = MOST_STEPS if _is_on_rim(labels, i, j) or _is_on_rim(labels, k, m) else MAP.inner_steps
                        joined = (
                            march(probe, (first[i], second[j]), (first[k], second[m]), length, clearance, steps) == 1
                        )
                    else:
                        joined = depth[i, j] + depth[k, m] > length
                    if joined:
                        parents[max(here, there)] = min(here, there)
    for i in range(len(first)):
        for j in range(len(second)):
            labels[i, j] = _find_root(parents, labels[i, j])
