"""Keeps interlocked arms on their references, although their masses are not the model's and commands arrive late.

A gate is only as good as an arm is at stopping where it is told. So this adds two things to plain tracking: an
integral of the error, and Smith's predictor for the commands that are still on their way.
"""

from collections import deque

import numpy as np

from planners.tracking import Servo
from sim.arrays import Array
from sim.control import State
from sim.model.cell import Cell
from sim.model.dynamics import Dynamics

_BANDWIDTH = 90.0
"""rad/s."""
_DELAY_ANGLE = 0.6
"""Radians: the most that the bandwidth times the delay may be, since the prediction is only as good as the model."""
_INTEGRAL_SHARE = 0.15
"""The integral's rate, as a share of the bandwidth."""
_SMALL_ERROR = 0.01
"""rad or m. A larger error is no drift, and would wind the integral up."""


class PredictiveServo:
    """For arms that rest at ``start``, with commands that arrive ``delay`` steps of ``dt`` late."""

    def __init__(self, cell: Cell, start: Array, dt: float, delay: int) -> None:
        self._servo = Servo(cell, dt, min(_BANDWIDTH, _DELAY_ANGLE / max(delay * dt, 1e-9)))
        self._references = deque([start] * (delay + 2), maxlen=delay + 2)
        self._on_their_way = np.zeros((delay, cell.dof))
        self._integral = np.zeros(cell.dof)
        self._gain = _INTEGRAL_SHARE * self._servo.stiffness * self._servo.damping / 2

    def carry(self, dynamics: Dynamics) -> None:
        """From now on it computes with that model, which has the arms' loads."""
        self._servo.dynamics = dynamics

    def torques(self, state: State, after: Array) -> Array:
        """``after`` is where the arms should be one step after this command arrives."""
        servo, dt, references = self._servo, self._servo.dt, self._references
        error, rate = state.q - references[1], state.v - (references[1] - references[0]) / dt
        self._integral += self._gain * dt * error * (np.abs(error) < _SMALL_ERROR)
        before, now = references[-2], references[-1]
        if delay := len(self._on_their_way):
            error = error + delay * dt * rate + dt**2 * np.arange(delay, 0, -1) @ self._on_their_way
            rate = rate + dt * self._on_their_way.sum(axis=0)
            self._on_their_way = np.vstack([self._on_their_way[1:], -servo.stiffness * error - servo.damping * rate])
            state = State(now + error, (now - before) / dt + rate)
        demand = servo.demand(before, now, after)
        demand[0] -= self._integral
        references.append(after)
        return servo.torques(demand, state)
