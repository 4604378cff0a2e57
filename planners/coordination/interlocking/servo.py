"""Keeps interlocked arms on their references, although their masses are not the model's and commands arrive late.

A gate is only as good as an arm is at stopping where it is told. So this adds two things to computed torque: an
integral of the error, and Smith's predictor for the commands that are still on their way.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from planners.execution.servos.bank import ServoBank
from planners.execution.servos.computed_torque import DRIVE
from sim.arrays import Array
from sim.control import State
from sim.model.cell import Cell
from sim.motion.path import JointPath

_BANDWIDTH = 90.0
"""rad/s."""
_DELAY_ANGLE = 0.6
"""Radians: the most that the bandwidth times the delay may be, since the prediction is only as good as the model."""
_INTEGRAL_SHARE = 0.15
"""The integral's rate, as a share of the bandwidth."""
_SMALL_ERROR = 0.01
"""rad or m. A larger error is no drift, and would wind the integral up."""


class PredictiveServo:
    """For arms that rest at ``start`` on their ``paths``, with commands that arrive ``delay`` steps of ``dt`` late.

    Attributes:
        bank: the arms' own servos. One of another kind than computed torque gets only the reference and the state.
    """

    def __init__(self, cell: Cell, paths: Sequence[JointPath], start: Array, dt: float, delay: int) -> None:
        self.bank = ServoBank(cell, dt, paths, min(_BANDWIDTH, _DELAY_ANGLE / max(delay * dt, 1e-9)), delay * dt)
        self._servo = self.bank.computed
        # Without feed-forward an arm lags on purpose, which the integral must not take for drift.
        integrates = np.concatenate([np.full(arm.dof, arm.servo.feedforward == 1) for arm in cell.arms])
        self._references = deque([start] * (delay + 2), maxlen=delay + 2)
        self._on_their_way = np.zeros((delay, cell.dof))
        self._integral = np.zeros(cell.dof)
        self._gain = _INTEGRAL_SHARE * self._servo.stiffness * self._servo.damping / 2 * integrates

    def torques(self, state: State, after: Array) -> Array:
        """``after`` is where the arms should be one step after this command arrives."""
        servo, dt, references = self._servo, self._servo.dt, self._references
        error, rate = state.q - references[1], state.v - (references[1] - references[0]) / dt
        self._integral += self._gain * dt * error * (np.abs(error) < _SMALL_ERROR)
        before, now, predicted = references[-2], references[-1], state
        demand = as_it_arrives = servo.compute_demand(before, now, after)
        if delay := len(self._on_their_way):
            error = error + delay * dt * rate + dt**2 * np.arange(delay, 0, -1) @ self._on_their_way
            rate = rate + dt * self._on_their_way.sum(axis=0)
            self._on_their_way = np.vstack([self._on_their_way[1:], -servo.stiffness * error - servo.damping * rate])
            predicted = State(now + error, (now - before) / dt + rate)
            demand = servo.compute_demand(references[0], references[1], references[2])
        as_it_arrives[DRIVE] -= self._integral
        references.append(after)
        return self.bank.compute_torques(demand, state, (as_it_arrives, predicted))
