"""OMPL's RRT-Connect and its simplifier, on armduet's own distance query."""

import functools

import numpy as np

from planners import Task
from planners.paths.sampling.body_pairs import list_searched_self_pairs
from sim import Cell, Proximity
from sim.arrays import Array
from sim.proximity import moving_pairs

STEP = 0.01
"""Radians in joint space."""
MARGIN = 0.001
"""Metres."""


@functools.cache
def _set_up_ompl() -> None:
    """OMPL takes a seed only once in a process."""
    from ompl import util

    util.setLogLevel(util.LogLevel.LOG_ERROR)
    util.RNG.setSeed(1)


def rrt_connect(cell: Cell, task: Task, clearance: float, seconds: float) -> Array | None:
    """The corners of a path of all the arms together, or None if there is none in so many ``seconds``.

    OMPL checks a motion only at poses that are `STEP` apart, so it keeps a `MARGIN` too, where the ends have that.
    """
    from ompl import base, geometric

    _set_up_ompl()
    own = [tuple(pair) for pairs in list_searched_self_pairs(cell) for pair in pairs]
    moving, dof = moving_pairs(cell), cell.dof
    everything, others = Proximity(cell, moving + own), Proximity(cell, moving)

    ends = np.hstack([path(np.array([0.0, 1.0])) for path in task.paths])
    spare = [everything.along(ends).distance.min(), others.along(ends).distance.min() - clearance]
    own_margin, margin = np.clip(0.9 * np.array(spare), 0, MARGIN).tolist()

    def is_valid(state: base.State) -> bool:
        """One query nearly always settles it. An arm's own links need no clearance."""
        least = everything.distance(q := state[0:dof])
        return least > clearance + margin or (least > own_margin and others.distance(q) > clearance + margin)

    ranges = np.vstack([np.hstack([arm.sampling_range for arm in cell.arms]), ends])
    space, bounds = base.RealVectorStateSpace(dof), base.RealVectorBounds(dof)
    for joint, values in enumerate(ranges.T):
        bounds.setLow(joint, values.min())
        bounds.setHigh(joint, values.max())
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(is_valid)
    setup.getSpaceInformation().setStateValidityCheckingResolution(STEP / space.getMaximumExtent())
    start, goal = (setup.getSpaceInformation().allocState() for _ in ends)
    start[0:dof], goal[0:dof] = ends.tolist()
    setup.setStartAndGoalStates(start, goal)
    setup.setPlanner(geometric.RRTConnect(setup.getSpaceInformation()))
    setup.solve(seconds)
    if not setup.haveExactSolutionPath():
        return None
    setup.simplifySolution()
    return np.array([state[0:dof] for state in setup.getSolutionPath().getStates()])
