"""A time that no assignment, order, pose or path can beat.

An arm is at rest at each target. Between two of them its tool must go a known distance and turn by a known angle. Each
joint adds to those at most its lever times the furthest that its limits let it go in that time, from rest to rest.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from planners.assignment.problem import TargetProblem
from planners.paths.tool_goals import compute_tool_levers
from planners.timing.joint_rates import Rates
from sim.arrays import Array
from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.ik import FREE_SPIN, REACHED

_LENGTHS = np.geomspace(1e-7, 1e3, 4000)
"""rad or m."""
_TIMES = np.append(0.0, np.geomspace(1e-3, 1e4, 3000))
_TINY = 1e-12
"""Seconds that stand for none, since a tool with no speed limit would otherwise go infinity times zero."""
_EDGE_OFFSET = 1.0
"""Seconds that are added to every edge of a graph, since SciPy takes one that is near zero for no edge."""


def bound_cycle_time(problem: TargetProblem, targets: Sequence[int]) -> float:
    """Return seconds for doing those ``targets`` once, from the arms' homes and back."""
    count, dwells = len(targets), np.array([problem.targets[target].dwell for target in targets])
    if not count:
        return 0.0
    moves = np.min([_bound_moves(problem, targets, arm) for arm in problem.sharing], axis=0)
    from_home = moves[-1, :-1]
    alone = float((2 * from_home + dwells).max())

    # Each target has a move in and a move out, and is charged half of each. The home may be at the end of both.
    others = np.column_stack([moves[:-1] + np.diag(np.full(count + 1, np.inf))[:-1], from_home])
    charges = np.sort(dwells + np.partition(others, 1, axis=1)[:, :2].mean(axis=1))
    arms = min(len(problem.sharing), count)
    busiest = charges[: math.ceil(count / arms)].sum() + from_home.min()
    # With the homes taken for one place, the routes less their moves home are a spanning tree.
    tree = minimum_spanning_tree(np.where(np.isfinite(moves), moves + _EDGE_OFFSET, 0.0)).sum() - count * _EDGE_OFFSET
    shared = max(charges.sum(), dwells.sum() + tree) / arms + from_home.min()
    return float(max(alone, busiest, shared))


def _bound_moves(problem: TargetProblem, targets: Sequence[int], index: int) -> Array:
    """Return the least seconds between each two of the targets and, last, the arm's home. Some may be infinite."""
    arm = problem.cell.arms[index]
    poses = np.tile(arm.link_pose(problem.homes[index]), (len(targets) + 1, 1, 1))
    sizes, slacks = np.full(len(poses), 6), np.zeros((len(poses), 2))
    is_allowed = np.array([*(not problem.explain_exclusion(target, index) for target in targets), True])
    for row in np.flatnonzero(is_allowed[:-1]).tolist():
        goal = problem.locate(targets[row], index)
        poses[row], sizes[row] = goal.frame.body_from_link @ goal.poses[0], goal.size
        slacks[row] = np.add((goal.tolerance.position, goal.tolerance.angle), REACHED)
        is_upright = np.allclose(np.abs(goal.frame.body_from_link[2, 2]), 1.0, rtol=0, atol=1e-12)
        if goal.frame.body != WORLD or (goal.size == 2 and not is_upright):  # it could be nearly anywhere
            slacks[row] = np.inf
    size, offsets = np.minimum.outer(sizes, sizes), poses[:, None, :3, 3] - poses[:, :3, 3]
    distances = np.hypot(np.linalg.norm(offsets[..., :2], axis=2), offsets[..., 2] * (size > 2))
    rotations = poses[:, :3, :3]
    cosines = np.where(
        size == 6, (np.einsum("aij,bij->ab", rotations, rotations) - 1) / 2, rotations[:, :, 2] @ rotations[:, :, 2].T
    )
    angles = np.arccos(cosines.clip(-1, 1)) * (size >= FREE_SPIN)
    needed = np.array([distances, angles]) - (slacks.T[:, :, None] + slacks.T[:, None])
    times = [
        _TIMES[(np.searchsorted(most, own) - 1).clip(0)] for most, own in zip(_tabulate_reach(arm), needed, strict=True)
    ]
    return np.where(np.outer(is_allowed, is_allowed), np.maximum(*times), np.inf)


def _tabulate_reach(arm: Arm) -> Array:
    """Return (2, times): the most metres that the tool can go in each of the `_TIMES`, and the most radians."""
    limits = arm.limits
    rates = Rates(*np.abs([limits.velocity, limits.acceleration, limits.jerk]).max(axis=1))
    # The next longer length of the table is taken, so that none is too short.
    lengths = np.append(_LENGTHS, 1e300)
    furthest = np.array([lengths[np.searchsorted(own, _TIMES)] for own in rates.least_times(_LENGTHS[:, None]).T])
    metres, radians = compute_tool_levers(arm) @ furthest
    return np.array([np.minimum(metres, limits.tool_speed * np.maximum(_TIMES, _TINY)), radians])
