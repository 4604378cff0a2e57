"""Computed torque.

    τ = M(q)·(a_ref + 2ω·(v_ref − v) + ω²·(q_ref − q)) + h(q, v)

With an exact model each joint's error decays critically damped, at the rate ω. All of a cell's arms are computed
together, since that takes one call of the dynamics and not one each.
"""

import numpy as np

from sim.arrays import Array
from sim.control import State
from sim.errors import warn
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.servo import COMPUTED_TORQUE
from sim.model.stepping import SteppedDynamics

BANDWIDTH = 60.0
"""rad/s. Errors decay at this rate, or at `_RATE_SHARE` of the servo's own rate if that is less."""
_RATE_SHARE = 0.2
_STABLE_SHARE = 0.8
"""Of the servo's rate. Above this bandwidth even an exact model is unstable."""
_FAR = 0.02
"""rad or m."""
_SLOW = 0.05
"""rad/s. Below this speed, only a part of a coupled motor's dry friction is made up for."""
_CATCH_UP = 1.04
"""The share of its speed limits at which an arm may catch up."""
DRIVE, POSITION, SPEED, ACCELERATION = range(4)
"""The rows of a demand. The first is all that the reference adds to the wanted acceleration."""


def count_period_steps(arm: Arm, dt: float) -> int:
    return max(round((arm.servo.period or dt) / dt), 1)


class ComputedTorque:
    """For a time step ``dt``. ``bandwidth`` is for the arms whose servos give none.

    Attributes:
        model: its ``dynamics`` may be replaced.
        stiffness, damping: (dof,) ω² and 2ω.
    """

    def __init__(self, cell: Cell, dt: float, bandwidth: float = BANDWIDTH) -> None:
        self.model, self.dt = SteppedDynamics(cell.arms, cell.dynamics, dt), dt
        self._owners = np.repeat(np.arange(len(cell.arms)), [arm.dof for arm in cell.arms])
        rates = np.array([_choose_bandwidth(arm, dt, bandwidth) for arm in cell.arms])[self._owners]
        self.stiffness, self.damping = rates**2, 2 * rates
        self._feedforward = np.array([arm.servo.feedforward for arm in cell.arms])[self._owners]
        self._clips = np.array([arm.servo.saturation == "clip" for arm in cell.arms])[self._owners]
        self._torques = np.hstack([arm.limits.torque for arm in cell.arms])
        self._speeds = np.hstack([arm.limits.velocity for arm in cell.arms])
        self._strength = np.abs(self._torques).min(axis=0)
        self._firsts = np.array([span.start for span in cell.slices])

    def compute_demand(self, before: Array, now: Array, after: Array) -> Array:
        """Return (4, dof): what a servo needs of the reference, from its positions a step apart. Rows give rows.

        A step changes the speed and then the position. So these differences, and not the reference's own derivatives,
        land the arm on the reference exactly, even across a switch from full drive to full braking.
        """
        v, a = (now - before) / self.dt, (after - 2 * now + before) / self.dt**2
        return np.stack([self._feedforward * (a + self.damping * v) + self.stiffness * now, now, v, a], axis=-2)

    def compute_torques(self, demand: Array, state: State) -> Array:
        a = demand[DRIVE] - self.damping * state.v - self.stiffness * state.q
        torques = self.model.compute_torques(state.q, state.v, a)
        if len(self.model.dynamics.drive_train.gears):
            torques += self._redirect_coupled_friction(demand, state)
        if (np.abs(torques) <= self._strength).all():
            return torques
        return np.where(self._clips, torques, self._scale_into_limits(demand[POSITION], state, a))

    def _redirect_coupled_friction(self, demand: Array, state: State) -> Array:
        """Return what makes up for a coupled motor's dry friction in the way that it should turn.

        Going by the way that it does turn would push it to and fro when it should stand.
        """
        train, error = self.model.dynamics.drive_train, demand[POSITION] - state.q
        speeds = demand[SPEED] + demand[ACCELERATION] * self.dt
        wanted = train.gears @ (speeds + self.stiffness / self.damping * error)
        return train.coulomb * (np.clip(wanted / _SLOW, -1, 1) - np.sign(train.gears @ state.v)) @ train.gears

    def _scale_into_limits(self, reference: Array, state: State, a: Array) -> Array:
        """Far from its reference an arm scales down the speed, then the acceleration, that it wants.

        Clipping joint by joint instead would lose the direction, and the torque that holds it up against gravity.
        """
        wanted = state.v + a / self.damping
        far = self._maximise_by_arm(np.abs(reference - state.q)) > _FAR
        excess = self._maximise_by_arm(np.maximum(*(wanted / self._speeds))) / _CATCH_UP
        a = np.where(far & (excess > 1), self.damping * (wanted / np.maximum(excess, 1) - state.v), a)
        bias = self.model.dynamics.inverse(state.q, state.v, 0 * a)
        effort = self.model.compute_torques(state.q, state.v, a) - bias
        room = np.where(effort < 0, bias - self._torques[0], self._torques[1] - bias)
        overload = self._maximise_by_arm(np.abs(effort) / np.where(room > 0, room, np.inf))
        return bias + effort / np.maximum(overload, 1)

    def _maximise_by_arm(self, values: Array) -> Array:
        """Return for each joint the greatest value in its arm."""
        return np.maximum.reduceat(values, self._firsts)[self._owners]


def _choose_bandwidth(arm: Arm, dt: float, default: float) -> float:
    period = count_period_steps(arm, dt) * dt
    if arm.servo.kind != COMPUTED_TORQUE or arm.servo.bandwidth is None:
        return min(default, _RATE_SHARE / period)
    if arm.servo.bandwidth * period > _STABLE_SHARE:
        warn(
            f"the servo of arm '{arm.name}' is unstable with a bandwidth of {arm.servo.bandwidth:g} rad/s and a period "
            f"of {period:g} s. Use {_RATE_SHARE / period:.3g} rad/s or less"
        )
    return arm.servo.bandwidth
