"""The motors: what becomes of a torque command. PyBullet's torque control has no limits of its own."""

import numpy as np

from sim.arrays import Array
from sim.jit import kernel
from sim.model.cell import Cell

OVERSPEED = 0.05
"""Past its speed limit a motor's driving torque fades, and is gone this share above it. It can always brake."""


class Motors:
    def __init__(self, cell: Cell) -> None:
        limits = [arm.limits for arm in cell.arms]
        rows = [np.vstack([one.torque, one.velocity, one.corner_speed, one.no_load_speed]) for one in limits]
        self._table = np.ascontiguousarray(np.hstack(rows))
        self._endless = np.full(cell.dof, np.inf)

    def saturate(self, command: Array, v: Array) -> Array:
        """The torques that the motors deliver for ``command`` at joint speeds ``v``."""
        torques = np.empty(len(v))
        _saturate(self._table, command, v, torques)
        return torques

    def bounds(self, v: Array) -> tuple[Array, Array]:
        """The least and greatest torques that they can deliver at ``v``."""
        return self.saturate(-self._endless, v), self.saturate(self._endless, v)


@kernel
def _saturate(table: Array, command: Array, v: Array, torques: Array) -> None:
    lower, upper, slowest, fastest, corner, no_load = table[0], table[1], table[2], table[3], table[4], table[5]
    for j in range(len(v)):
        limit, speed_limit = (upper[j], fastest[j]) if command[j] > 0.0 else (lower[j], slowest[j])
        falling = 1.0 - (abs(v[j]) - corner[j]) / (no_load[j] - corner[j])
        share = min(1.0, falling, 1.0 - (v[j] / speed_limit - 1.0) / OVERSPEED)
        if share <= 0.0:
            torques[j] = 0.0
        else:
            torques[j] = command[j] if abs(command[j]) <= abs(limit) * share else limit * share
