"""Coordination by brute force: every monotone curve on a dense grid. It shares only the distance with the planner."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sim import Cell, Proximity, Trajectory
from sim.arrays import Array
from sim.jit import kernel

_NODES = {2: 400, 3: 160, 4: 56}
"""On each axis, by the number of arms."""


def soonest(cell: Cell, alone: Sequence[Trajectory], clearance: float, step: float) -> float:
    """The least time in which arms that move at their own fastest speeds or stand still can finish, or infinity.

    They choose every ``step`` seconds, and are only looked at then.
    """
    poses = [one.position(np.arange(0, one.duration + step, step)) for one in alone]
    return step * _fewest_steps(cell, poses, range(len(alone)), clearance)


def finds_no_way(cell: Cell, alone: Sequence[Trajectory], clearance: float) -> bool:
    """Whether some two, three or four of the arms have no way through even by themselves."""
    for count, nodes in _NODES.items():
        poses = [one.path(np.linspace(0, 1, nodes)) for one in alone]
        for arms in itertools.combinations(range(len(alone)), count):
            if _fewest_steps(cell, poses, arms, clearance) == math.inf:
                return True
    return False


def _fewest_steps(cell: Cell, poses: Sequence[Array], arms: Sequence[int], clearance: float) -> float:
    shape = [len(poses[arm]) for arm in arms]
    free = np.ones(shape, dtype=bool)
    for (i, a), (j, b) in itertools.combinations(enumerate(arms), 2):
        q = np.hstack([poses[a].repeat(shape[j], axis=0), np.tile(poses[b], (shape[i], 1))])
        keeps = Proximity(Cell([cell.arms[a], cell.arms[b]])).along(q, clearance + 1e-9).distance > clearance
        free &= keeps.reshape([length if axis in (i, j) else 1 for axis, length in enumerate(shape)])
    free = np.pad(free, [(1, 0)] * len(shape))  # so that no step back leaves the array
    moves = np.array(list(itertools.product((0, 1), repeat=len(shape)))[1:]) @ np.array(free.strides)
    steps = np.full(free.size, np.inf, dtype=np.float32)
    _count_steps(free.ravel(), moves, steps)
    return float(steps[-1])


@kernel
def _count_steps(free: Array, moves: Array, steps: Array) -> None:
    start = moves[-1]
    if free[start]:
        steps[start] = 0.0
    for node in range(start + 1, len(free)):
        if free[node]:
            for move in moves:
                steps[node] = min(steps[node], steps[node - move] + 1.0)
