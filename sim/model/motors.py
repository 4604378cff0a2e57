"""The motors: what becomes of a torque command. PyBullet's torque control has no limits of its own."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.jit import kernel
from sim.model.cell import Cell

OVERSPEED = 0.05
"""Past its speed limit a motor's driving torque fades, and is gone this share above it. It can always brake."""


class _Ratings(NamedTuple):
    """A value for each of a cell's joints, from `JointLimits`."""

    least_torque: Array
    most_torque: Array
    least_speed: Array
    most_speed: Array
    corner_speed: Array
    no_load_speed: Array


class Motors:
    def __init__(self, cell: Cell) -> None:
        limits = [arm.limits for arm in cell.arms]
        rows = [np.vstack([one.torque, one.velocity, one.corner_speed, one.no_load_speed]) for one in limits]
        self._ratings = np.ascontiguousarray(np.hstack(rows))  # one array is handed over sooner than six
        self._endless = np.full(cell.dof, np.inf)

    def saturate(self, command: Array, v: Array) -> Array:
        """The torques that the motors deliver for ``command`` at joint speeds ``v``."""
        torques = np.empty(len(v))
        _saturate(self._ratings, command, v, torques)
        return torques

    def bounds(self, v: Array) -> tuple[Array, Array]:
        """The least and greatest torques that they can deliver at ``v``."""
        return self.saturate(-self._endless, v), self.saturate(self._endless, v)


@kernel
def _saturate(rows: Array, command: Array, v: Array, torques: Array) -> None:
    rated = _Ratings(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    for j in range(len(v)):
        forwards = command[j] > 0.0
        limit = rated.most_torque[j] if forwards else rated.least_torque[j]
        speed_limit = rated.most_speed[j] if forwards else rated.least_speed[j]
        falling = 1.0 - (abs(v[j]) - rated.corner_speed[j]) / (rated.no_load_speed[j] - rated.corner_speed[j])
        fading = 1.0 - (v[j] / speed_limit - 1.0) / OVERSPEED
        share = min(1.0, falling, fading)
        if share <= 0.0:
            torques[j] = 0.0
        else:
            torques[j] = command[j] if abs(command[j]) <= abs(limit) * share else limit * share
