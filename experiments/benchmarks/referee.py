"""Judges found paths by coal and Pinocchio, densely and quickly enough for thousands of them."""

from collections.abc import Callable, Sequence

import numpy as np

from experiments.benchmarks.measure import broken_limits
from experiments.benchmarks.peers import BroadPhase, PeerCell, SelfPeer
from planners import Task
from planners.tracking import stack_positions
from sim import Cell, Trajectory
from sim.arrays import Array
from sim.contact.link_pairs import self_pairs
from sim.model.cell import link_name

STEP = 2e-3
"""rad or m: the most that any joint moves between two samples."""
_SELF_EVERY = 4
_COALS_ERROR = 1e-6
_LIMIT_SAMPLES, _SHORTEST_STEP = 10_000, 2.5e-4


def samples(position: Callable[[Array], Array], end: float) -> Array:
    """Rows of a motion from 0 to ``end``, about `STEP` apart."""
    t = np.linspace(0, end, 4000)
    travel = np.append(0, np.abs(np.diff(position(t), axis=0)).max(axis=1).cumsum())
    return position(np.interp(np.linspace(0, travel[-1], int(travel[-1] / STEP) + 2), travel, t))


def collisions(cell: Cell, rows: Array, clearance: float) -> list[str]:
    """What is wrong with rows of stacked positions. Only the choice of an arm's own links to watch is armduet's."""
    peer = BroadPhase(PeerCell(cell, tolerance=None, moving_only=True), clearance - _COALS_ERROR)
    faults = ["the clearance is broken"] if any(map(peer.collides, rows)) else []
    for index, (arm, columns) in enumerate(zip(cell.arms, cell.slices, strict=True)):
        links = {frozenset(link_name(cell.parts[i].label) for i in pair) for pair in self_pairs(cell, index).watched}
        if SelfPeer(arm, links).touches(rows[::_SELF_EVERY, columns]):
            faults.append(f"{arm.name} touches itself")
        lower, upper = arm.position_range
        if (rows[:, columns] < lower - 1e-9).any() or (rows[:, columns] > upper + 1e-9).any():
            faults.append(f"{arm.name} leaves its range")
    return faults


def faults_of(cell: Cell, task: Task, plan: Sequence[Trajectory], clearance: float, torque_margin: float) -> list[str]:
    """In words. Of a tool goal, only the start is checked."""
    duration = max(trajectory.duration for trajectory in plan)
    dt = max(_SHORTEST_STEP, duration / _LIMIT_SAMPLES)
    rows = samples(lambda t: stack_positions(plan, t), duration)
    faults = collisions(cell, rows, clearance) + broken_limits(cell, plan, torque_margin, dt)
    for arm, job, ends in zip(cell.arms, task.jobs, (rows[[0, -1], own] for own in cell.slices), strict=True):
        start, goal = job.path(np.array([0.0, 1.0])) if job.path else (job.start, job.goal)
        if np.abs(ends - [start, goal if job.tool_goal is None else ends[1]]).max() > 1e-9:
            faults.append(f"{arm.name} misses its start or its goal")
    return faults
