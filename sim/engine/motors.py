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
        self._table = np.ascontiguousarray(np.hstack(rows).T)

    def saturate(self, command: Array, v: Array) -> Array:
        """The torques that the motors deliver for ``command`` at joint speeds ``v``."""
        torques = np.empty(len(v))
        _saturate(self._table, command, v, torques)
        return torques


@kernel
def _saturate(table: Array, command: Array, v: Array, torques: Array) -> None:
    for joint in range(len(v)):
        limits, speed = table[joint], v[joint]
        lower, upper, slowest, fastest, corner, no_load = (
            limits[0],
            limits[1],
            limits[2],
            limits[3],
            limits[4],
            limits[5],
        )
        share = min(max(1.0 - (abs(speed) - corner) / (no_load - corner), 0.0), 1.0)
        forward = min(share, max(1.0 - (speed / fastest - 1.0) / OVERSPEED, 0.0))
        backward = min(share, max(1.0 - (speed / slowest - 1.0) / OVERSPEED, 0.0))
        lower, upper = lower * backward if backward else 0.0, upper * forward if forward else 0.0
        torques[joint] = min(max(command[joint], lower), upper)
