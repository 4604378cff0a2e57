"""All of a cell's servos, each at its own rate."""

from collections.abc import Sequence

import numpy as np

from planners.execution.servos.cascade import Cascade
from planners.execution.servos.computed_torque import BANDWIDTH, POSITION, ComputedTorque, count_period_steps
from planners.execution.servos.law import Reference, ServoLaw, find_servo_law
from sim.arrays import Array
from sim.control import State
from sim.errors import InputError, warn
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.dynamics import Dynamics
from sim.model.servo import CASCADE, COMPUTED_TORQUE
from sim.motion.path import JointPath

_TUNING_POSES = 24


class ServoBank:
    """For steps of ``dt``. Cascades are tuned for the arms' ``paths``, and for commands ``delay`` seconds late.

    Attributes:
        computed: the servo of the arms that use computed torque. ``bandwidth`` is its default.
    """

    def __init__(
        self, cell: Cell, dt: float, paths: Sequence[JointPath], bandwidth: float = BANDWIDTH, delay: float = 0.0
    ) -> None:
        self.computed, self._cell, self._paths, self._delay = ComputedTorque(cell, dt, bandwidth), cell, paths, delay
        self._arms, self._strides = list(cell.arms), [count_period_steps(arm, dt) for arm in cell.arms]
        self._is_plain = all(arm.servo.kind == COMPUTED_TORQUE for arm in cell.arms) and not any(
            arm.servo.period for arm in cell.arms
        )
        self._laws: dict[int, ServoLaw] = {}
        self._step, self._held = 0, np.zeros(cell.dof)

    def carry(self, arms: Sequence[Arm]) -> None:
        """From now on the servos compute with these models, which have the arms' loads."""
        self.computed.model.dynamics = Dynamics.joined([arm.dynamics for arm in arms])
        for index, law in self._laws.items():
            if arms[index] is not self._arms[index]:
                law.carry(arms[index])
        self._arms = list(arms)

    def compute_torques(self, demand: Array, state: State, predicted: tuple[Array, State] | None = None) -> Array:
        """Call this once in each step. Computed torque works from the ``predicted`` demand and state, if given."""
        if self._is_plain:
            return self.computed.compute_torques(*predicted or (demand, state))
        if self._step == 0:
            self._warn_of_rounded_periods()
        computed = None
        for index, (arm, span) in enumerate(zip(self._arms, self._cell.slices, strict=True)):
            if self._step % self._strides[index]:
                continue
            if arm.servo.kind != COMPUTED_TORQUE:
                self._held[span] = self._ask_law(index, Reference(*demand[POSITION:, span].copy()), state, span)
                continue
            computed = self.computed.compute_torques(*predicted or (demand, state)) if computed is None else computed
            self._held[span] = computed[span]
        self._step += 1
        return self._held.copy()

    def _ask_law(self, index: int, reference: Reference, state: State, span: slice) -> Array:
        arm = self._arms[index]
        if index not in self._laws:
            self._laws[index] = self._make_law(index)
        torques = np.asarray(self._laws[index].torques(reference, State(state.q[span].copy(), state.v[span].copy())))
        if torques.shape != (arm.dof,):
            raise InputError(f"the servo of arm '{arm.name}' gave torques of shape {torques.shape}, not ({arm.dof},)")
        return torques

    def _make_law(self, index: int) -> ServoLaw:
        arm, period = self._arms[index], self._strides[index] * self.computed.dt
        if arm.servo.kind != CASCADE:
            return find_servo_law(arm.servo.kind)(arm, period)
        # The golden ratio spreads the poses over a path whatever its cycles are.
        places = np.arange(_TUNING_POSES) * (np.sqrt(5) - 1) / 2 % 1
        return Cascade(arm, period, self._paths[index](places), self._delay)

    def _warn_of_rounded_periods(self) -> None:
        for arm, stride in zip(self._arms, self._strides, strict=True):
            period = stride * self.computed.dt
            if arm.servo.period is not None and abs(period / arm.servo.period - 1) > 1e-6:
                warn(f"the servo of arm '{arm.name}' has a period of {period:g} s, to be whole steps of sim.dt")
