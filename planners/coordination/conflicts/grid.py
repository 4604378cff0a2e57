"""The first map of a coordination space, on a grid.

A block of the grid is proved free, proved colliding, or split, down to single nodes. Two colliding neighbours then
belong together only if the line between them is proved to collide: there may be a way through, however narrow.
"""

from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.probing import MOST_STEPS, Probe, march, place
from planners.coordination.conflicts.settings import MAP
from planners.coordination.conflicts.space import Axis, CoordinationSpace
from sim.arrays import Array
from sim.geometry.two_stage import cylinder_bound, measure, place_parts, sphere_bound
from sim.jit import inline, inner, kernel

_DEEPEST_SPLIT = 48
_DEEPEST_OVERLAP = 0.06
"""Metres. Links seldom overlap by more, so a larger block is split without asking how deep they do."""
_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BLOCK = np.dtype([(name, "i8") for name in ("left", "right", "bottom", "top", "splits", "pairs")])
"""The first and last nodes on each axis, how many splits made it, and how many pairs of parts are still in doubt."""


class Grid(NamedTuple):
    """For each node, first arm × second arm.

    Attributes:
        labels: 0 where the arms keep the clearance. Nodes that are proved to be connected share any other number.
        depth: metres by which the arms are nearer than the clearance, at least.
    """

    labels: Array
    depth: Array


class _Nodes(NamedTuple):
    """One arm's ``metres`` of travel at each node, and nodes × ``bodies``: that of each body of the probe."""

    metres: Array
    bodies: Array


def map_on_grid(space: CoordinationSpace, clearance: float) -> Grid:
    first, second = (_tabulate_nodes(axis, space, later=axis is space.axes[1]) for axis in space.axes)
    shape = (len(first.metres), len(second.metres))
    grid = Grid(np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=np.float32))
    in_doubt = np.tile(np.arange(len(space.probe.pairs)), (_DEEPEST_SPLIT, 1))
    blocks = _classify(space.probe, first, second, clearance, grid, np.zeros(_DEEPEST_SPLIT, _BLOCK), in_doubt)
    _connect(space.probe, first.metres, second.metres, clearance, grid, np.arange(blocks + 1))
    return grid


def _tabulate_nodes(axis: Axis, space: CoordinationSpace, later: bool) -> _Nodes:
    own = np.transpose([np.interp(axis.s, axis.travel.s, body) for body in axis.travel.bodies.T])
    others = len(space.probe.chain) - own.shape[1]
    padding = (others, 1) if later else (0, others + 1)  # the last column is the world's
    return _Nodes(axis.metres, np.ascontiguousarray(np.pad(own, ((0, 0), padding))))


@inline
def _reach(nodes: _Nodes, body: int, low: int, middle: int, high: int) -> float:
    """How far a body can get from where it is at the middle node."""
    travel = nodes.bodies
    return max(travel[high, body] - travel[middle, body], travel[middle, body] - travel[low, body])


@kernel
def _classify(
    probe: Probe, first: _Nodes, second: _Nodes, clearance: float, grid: Grid, stack: Array, in_doubt: Array
) -> int:
    """Gives each block that is proved to collide a label of its own, and returns their number.

    Row k of ``in_doubt`` lists the pairs of parts that a block made by k splits has to ask.
    """
    scene, blocks, waiting = probe.scene, 0, 1
    stack[0]["right"], stack[0]["top"] = len(first.metres) - 1, len(second.metres) - 1
    spacing = max(first.metres[1], second.metres[1])
    stack[0]["pairs"] = len(probe.pairs)
    while waiting:
        waiting -= 1
        block = stack[waiting]
        left, right, bottom, top = block["left"], block["right"], block["bottom"], block["top"]
        i, j, splits = (left + right) // 2, (bottom + top) // 2, block["splits"]
        place(probe, (first.metres[i], second.metres[j]))
        place_parts(scene)

        doubts = 0
        for k in range(block["pairs"]):
            pair = probe.pairs[in_doubt[splits, k]]
            a, b = scene.parts[pair["a"]]["body"], scene.parts[pair["b"]]["body"]
            reach = _reach(first, a, left, i, right) + _reach(second, b, bottom, j, top)
            free = clearance + reach
            if sphere_bound(scene, pair) >= free or cylinder_bound(scene, pair) >= free:
                continue
            enough = free if reach > clearance + _DEEPEST_OVERLAP else clearance - reach - spacing
            depth = clearance - measure(scene, pair, enough, free)
            if depth > reach:
                blocks, doubts = blocks + 1, 0
                for row in range(left, right + 1):
                    for column in range(bottom, top + 1):
                        moved = abs(first.bodies[row, a] - first.bodies[i, a])
                        moved += abs(second.bodies[column, b] - second.bodies[j, b])
                        grid.labels[row, column], grid.depth[row, column] = blocks, 0.9999 * (depth - moved)
                break
            if depth > -reach:
                in_doubt[splits + 1, doubts] = in_doubt[splits, k]
                doubts += 1

        if doubts:
            block["splits"], block["pairs"] = splits + 1, doubts
            stack[waiting + 1] = block
            if first.metres[right] - first.metres[left] > second.metres[top] - second.metres[bottom]:
                block["right"], stack[waiting + 1]["left"] = i, i + 1
            else:
                block["top"], stack[waiting + 1]["bottom"] = j, j + 1
            waiting += 2
    return blocks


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
def _connect(probe: Probe, first: Array, second: Array, clearance: float, grid: Grid, parents: Array) -> None:
    """Merges the labels of neighbours: first wherever their depths alone span the line between, then by marching."""
    labels, depth = grid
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
                    if marching:
                        steps = MOST_STEPS if _is_on_rim(labels, i, j) or _is_on_rim(labels, k, m) else MAP.inner_steps
                        joined = march(probe, (first[i], second[j]), (first[k], second[m]), clearance, steps) == 1.0
                    else:
                        joined = depth[i, j] + depth[k, m] > first[k] - first[i] + abs(second[m] - second[j])
                    if joined:
                        parents[max(here, there)] = min(here, there)
    for i in range(len(first)):
        for j in range(len(second)):
            labels[i, j] = _find_root(parents, labels[i, j])
