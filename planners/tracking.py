"""Computed-torque tracking."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.protocol import Solution
from sim.arrays import Array
from sim.control import Controller, State
from sim.model.cell import Cell
from sim.motion.trajectory import Trajectory

BANDWIDTH = 60.0
"""rad/s. Errors decay critically damped at this rate, or at a fifth of the step rate if that is less."""
_BLOCK = 1024


class Servo:
    """The torques that bring the arms onto a reference, for a time step ``dt``."""

    def __init__(self, cell: Cell, dt: float, bandwidth: float = BANDWIDTH) -> None:
        self.cell, self.dt = cell, dt
        rate = min(bandwidth, 0.2 / dt)
        self.stiffness, self.damping = rate**2, 2 * rate
        self._step_inertia = np.concatenate([arm.step_inertia(dt) for arm in cell.arms])

    def demand(self, before: Array, now: Array, after: Array) -> Array:
        """The part of the wanted acceleration that the reference sets, from its positions a step apart.

        The engine updates speed and then position, so these differences, not the reference's own derivatives, are
        what it must do to land on the reference exactly, even across a switch from full drive to full braking.
        """
        return (after - 2 * now + before) / self.dt**2 + self.damping * (now - before) / self.dt + self.stiffness * now

    def acceleration(self, demand: Array, state: State) -> Array:
        return demand - self.damping * state.v - self.stiffness * state.q

    def torques(self, demand: Array, state: State) -> Array:
        a = self.acceleration(demand, state)
        return self.cell.inverse_dynamics(state.q, state.v, a) + self._step_inertia * a


class TrackingController(Controller):
    """Follows one trajectory for each arm, and then holds the last pose."""

    def __init__(self, cell: Cell, trajectories: Sequence[Trajectory], bandwidth: float = BANDWIDTH) -> None:
        self.cell, self.trajectories, self.bandwidth = cell, trajectories, bandwidth
        self.duration = max(trajectory.duration for trajectory in trajectories)
        self.reset(0.001)

    def reset(self, dt: float) -> None:
        self._servo = Servo(self.cell, dt, self.bandwidth)
        self._block, self._demands = -1, np.empty(0)

    def torques(self, t: float, state: State) -> Array:
        block, step = divmod(round(t / self._servo.dt), _BLOCK)
        if block != self._block:
            q = stacked_positions(self.trajectories, (block * _BLOCK + np.arange(-1, _BLOCK + 1)) * self._servo.dt)
            self._block, self._demands = block, self._servo.demand(q[:-2], q[1:-1], q[2:])
        return self._servo.torques(self._demands[step], state)

    def done(self, t: float, state: State) -> bool:
        return t >= self.duration


def stacked_positions(trajectories: Sequence[Trajectory], t: Array | float) -> Array:
    return np.concatenate([trajectory.position(t) for trajectory in trajectories], axis=-1)


def tracked(
    cell: Cell, plan: Sequence[Trajectory], figures: Mapping[str, Any] | None = None, details: Any = None
) -> Solution:
    """The solution that follows ``plan`` with a `TrackingController`."""
    return Solution(TrackingController(cell, plan), stacked_positions(plan, 0.0), tuple(plan), figures or {}, details)
