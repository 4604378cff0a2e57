"""Kuffner and LaValle's RRT-Connect (2000), for one arm or several; in space alone, or in space and time.

Each edge goes from rest to rest, so the spline keeps to the very line that was checked. In space and time a node has a
row, and the arms that are planned already go their ways meanwhile. Stepping aside and waiting are then just edges.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from planners.budget import Budget
from planners.paths.sampling.coarse_motion import FIRST_ROW, CoarseMotion, Pace
from planners.paths.sampling.motion_checker import Checker, PairSelection, check_motion, find_first_collision, uniform
from planners.paths.sampling.settings import RRT
from sim.arrays import Array
from sim.jit import inline, inner, kernel
from sim.references import refer_to

_REST = 2
"""The rows that an edge spends on coming to rest."""
_NO_NODE = -1


class _Trees(NamedTuple):
    """The start's and the goal's, each of ``size`` nodes: their ``q``, ``parent`` and ``row``, at which they leave."""

    q: Array
    parent: Array
    row: Array
    size: Array


class TreeQuery(NamedTuple):
    """What a search is for.

    Attributes:
        columns: those that it moves.
        guide: rows × those columns, of a motion from the start to the goal, near which many draws are made.
        limit: draws are among the poses by way of which each joint gets to the goal in so many steps.
        arrival: the row from which the goal is held; 0 to search in space alone.
    """

    columns: Array
    guide: Array
    limit: float
    arrival: int


class _Search(NamedTuple):
    """``pace`` is for the moving columns alone. ``control`` is scratch for those, and ``target`` for a pose."""

    checker: Checker
    selection: PairSelection
    pace: Pace
    wish: TreeQuery
    trees: _Trees
    control: Array
    target: Array
    random: Array


def grow_trees(
    checker: Checker,
    selection: PairSelection,
    pace: Pace,
    motion: CoarseMotion,
    wish: TreeQuery,
    draws: int,
    random: Array,
    budget: Budget,
) -> int | None:
    """Writes a free motion of the wish's columns into the ``motion``, and returns the row at which it ends; or None."""
    room, width = 2 * draws + 64, len(wish.columns)
    stride, bend, lower, upper = (values[wish.columns] for values in pace)
    middle, half = wish.guide[[0, -1]].mean(axis=0), wish.limit * stride / 2
    lower = np.minimum(np.maximum(lower, middle - half), wish.guide.min(axis=0))
    upper = np.maximum(np.minimum(upper, middle + half), wish.guide.max(axis=0))
    parents, rows = np.zeros((2, 2, room), dtype=np.int64)
    trees = _Trees(np.empty((2, room, width)), parents, rows, np.ones(2, dtype=np.int64))
    trees.q[:, 0], trees.parent[:, 0], trees.row[:, 0] = (
        wish.guide[[0, -1]],
        _NO_NODE,
        (FIRST_ROW, wish.arrival + _REST),
    )
    control = motion.control.copy() if wish.arrival else motion.control[[0] * 8]
    search = _Search(
        checker, selection, Pace(stride, bend, lower, upper), wish, trees, control, np.empty(width), random
    )
    for drawn in range(0, draws, RRT.draws_at_a_time):
        if draws > RRT.most_brief_draws and budget.is_exhausted:
            return None
        if (joined := _connect(search, min(draws - drawn, RRT.draws_at_a_time)))[0] != _NO_NODE:
            break
    else:
        return None

    nodes = [(0, node) for node in reversed(_branch(trees, 0, joined[0]))] + [
        (1, n) for n in _branch(trees, 1, joined[1])
    ]
    corners, rows = np.array([trees.q[node] for node in nodes]), np.array([trees.row[node] for node in nodes])
    if not wish.arrival:
        corners = _prune_corners(search, corners)
        steps = np.ceil(np.abs(np.diff(corners, axis=0) / stride).max(axis=1)).clip(min=1) + _REST
        rows = FIRST_ROW + np.append(0, steps.cumsum()).astype(int)
    if rows[-1] + 2 >= len(motion.control):
        return None
    at_rest = np.column_stack([rows - _REST, rows]).ravel()
    for column, values in zip(wish.columns, corners.repeat(2, axis=0).T, strict=True):
        motion.control[:, column] = np.interp(np.arange(len(motion.control)), at_rest, values)
    return int(rows[-1]) - _REST


def _branch(trees: _Trees, tree: int, node: int) -> list[int]:
    """From a node to its root."""
    nodes = [node]
    while trees.parent[tree, nodes[-1]] != _NO_NODE:
        nodes.append(int(trees.parent[tree, nodes[-1]]))
    return nodes


def _prune_corners(search: _Search, corners: Array) -> Array:
    """Without the corners that a free line can leave out."""
    kept, control = [0], search.control
    while kept[-1] < len(corners) - 1:
        control[:3, search.wish.columns] = corners[kept[-1]]
        for later in range(len(corners) - 1, kept[-1], -1):
            control[3:, search.wish.columns] = corners[later]
            if later == kept[-1] + 1 or find_first_collision(search.checker, control, search.selection, 0, 3) < 0:
                break
        kept.append(later)
    return corners[kept]


@inline
def _steps(stride: Array, here: Array, there: Array) -> float:
    most = 0.0
    for joint in range(len(stride)):
        most = max(most, abs(there[joint] - here[joint]) / stride[joint])
    return most


@inner
def _write_edge(search: _Search, tree: int, node: int, there: Array, row: int) -> tuple[int, int]:
    """Puts the edge from a node to a pose, which is left at ``row``, in the scratch rows. Returns its spans."""
    here, leaves = search.trees.q[tree, node], search.trees.row[tree, node]
    first, last = (min(leaves, row), max(leaves, row)) if search.wish.arrival else (FIRST_ROW, FIRST_ROW + 1 + _REST)
    for k in range(first - _REST, last + 1):
        share = min(max((k - first) / (last - _REST - first), 0.0), 1.0)
        share = 1.0 - share if tree else share
        for joint in range(len(here)):
            search.control[k, search.wish.columns[joint]] = here[joint] + share * (there[joint] - here[joint])
    return first - _REST, last - _REST


@inner
def _nearest(search: _Search, tree: int, target: Array, row: int) -> int:
    """Among the nodes that leave time to be at ``target`` by that ``row``, or to get from there to them."""
    trees, stride = search.trees, search.pace.stride
    best, nearest = math.inf, _NO_NODE
    for node in range(trees.size[tree]):
        total = 0.0
        for joint in range(len(stride)):
            total += ((trees.q[tree, node, joint] - target[joint]) / stride[joint]) ** 2
        if total < best:
            spare = (row - trees.row[tree, node]) * (1 - 2 * tree) - _REST
            if not search.wish.arrival or spare >= max(_steps(stride, trees.q[tree, node], target), 1.0):
                best, nearest = total, node
    return nearest


@inner
def _propose(search: _Search, tree: int, node: int, target: Array, reach: float, wait: int) -> bool:
    """Fills in a tree's next node: up to ``reach`` steps towards ``target``, and ``wait`` more away in time.

    Returns whether there is room for it, and time to get from it to the other tree's root.
    """
    trees, stride, new = search.trees, search.pace.stride, search.trees.size[tree]
    if new == trees.q.shape[1]:
        return False
    here, there = trees.q[tree, node], trees.q[tree, new]
    steps = max(_steps(stride, here, target), 1e-9)
    for joint in range(len(stride)):
        there[joint] = here[joint] + min(reach / steps, 1.0) * (target[joint] - here[joint])
    trees.parent[tree, new] = node
    trees.row[tree, new] = trees.row[tree, node] + (math.ceil(min(steps, reach)) + wait + _REST) * (1 - 2 * tree)
    left = (trees.row[1 - tree, 0] - trees.row[tree, new]) * (1 - 2 * tree) - _REST
    return not search.wish.arrival or left >= max(_steps(stride, there, trees.q[1 - tree, 0]), 1.0)


@inner
def _draw(search: _Search, target: Array) -> None:
    stride, lower, upper = search.pace.stride, search.pace.lower, search.pace.upper
    guide, random = search.wish.guide, search.random
    is_guided, near, noise = (
        uniform(random) < RRT.guided_share,
        int(uniform(random) * len(guide)),
        RRT.longest_edge * uniform(random) ** 2,
    )
    for joint in range(len(target)):
        if is_guided:
            strayed = guide[near, joint] + noise * stride[joint] * (2.0 * uniform(random) - 1.0)
            target[joint] = min(max(strayed, lower[joint]), upper[joint])
        else:
            target[joint] = lower[joint] + uniform(random) * (upper[joint] - lower[joint])


@inner
def _branch_out(search: _Search, tree: int) -> int:
    """Proposes a node towards a random pose. Returns the node that it would hang from, if it is worth a check."""
    trees, random, target = search.trees, search.random, search.target
    _draw(search, target)
    far_end, near_end = trees.row[1 - tree, 0], trees.row[tree, 0]
    node = _nearest(search, tree, target, far_end + int(0.7 * uniform(random) ** 2 * (near_end - far_end)))
    if node == _NO_NODE or uniform(random) < 0.15:
        node = int(uniform(random) * trees.size[tree])
    wait = int(abs(far_end - near_end) * 0.6 * uniform(random) ** 2) if uniform(random) < 0.4 else 0
    reach = RRT.longest_edge * 0.05 ** (uniform(random) ** 2)
    return node if _propose(search, tree, node, target, reach, wait * (search.wish.arrival > 0)) else _NO_NODE


@inline
def _is_last_edge(search: _Search, tree: int, node: int, target: Array, row: int) -> bool:
    """Whether a node should be joined to the other tree's at once: it is near, or there is no time to stop between."""
    steps = _steps(search.pace.stride, search.trees.q[tree, node], target)
    spare = (row - search.trees.row[tree, node]) * (1 - 2 * tree) - _REST
    return steps <= 1.5 * RRT.longest_edge or (search.wish.arrival > 0 and spare < steps + _REST + 1)


@kernel
def _connect(whole: _Search, draws: int) -> tuple[int, int]:
    """Returns a node of each tree, between which the edge is free.

    One tree grows a *tip*, and the other then grows towards that. The check has one call, as each costs a compilation.
    """
    search = refer_to(whole)
    trees = search.trees
    for draw in range(draws):
        # The smaller tree is the more hemmed in, so it gets most of the draws.
        tree = draw // 4 % 2 if draw % 4 == 0 else (1 if trees.size[1] < trees.size[0] else 0)
        node, tip, is_last = _branch_out(search, tree), _NO_NODE, False
        while node != _NO_NODE:
            owner, new = (1 - tree, tip) if is_last else (tree, trees.size[tree])
            begin, end = _write_edge(search, tree, node, trees.q[owner, new], trees.row[owner, new])
            if check_motion(search.checker, search.control, search.selection, begin, end) >= 0:
                break
            if is_last:
                return (tip, node) if tree else (node, tip)
            trees.size[tree], node = new + 1, new
            if tip == _NO_NODE:
                tip, tree = new, 1 - tree
                node = _nearest(search, tree, trees.q[owner, tip], trees.row[owner, tip])
            target, row = trees.q[1 - tree, tip], trees.row[1 - tree, tip]
            is_last = _is_last_edge(search, tree, node, target, row)
            if (
                node != _NO_NODE
                and not is_last
                and not _propose(search, tree, node, target, RRT.longest_edge, int64(0))
            ):
                break
    return _NO_NODE, _NO_NODE
