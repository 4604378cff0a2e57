"""Computed-torque tracking.

    τ = M(q)·(a_ref + 2ω·(v_ref − v) + ω²·(q_ref − q)) + h(q, v)

With an exact model each joint's error decays critically damped, at the rate ω.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.execution.faults import apply_faults
from planners.execution.grippers import Grippers
from planners.plan_record import Plan
from planners.program import Program
from planners.protocol import Solution, apply_plan
from sim.arrays import Array
from sim.control import Controller, Fault, State
from sim.model.cell import Cell
from sim.model.workpiece import PartCopy
from sim.motion.trajectory import TimeLaw, Trajectory

BANDWIDTH = 60.0
"""rad/s. Errors decay critically damped at this rate, or at a fifth of the step rate if that is less."""
_BLOCK = 1024
_CREEP = 1e-5
_FAR = 0.02
_CATCH_UP = 1.04
"""The share of its speed limits at which an arm may catch up."""


class Servo:
    """The torques that bring the arms onto a reference, for a time step ``dt``. Its ``dynamics`` may be changed."""

    def __init__(self, cell: Cell, dt: float, bandwidth: float = BANDWIDTH) -> None:
        self.dynamics, self.dt = cell.dynamics, dt
        rate = min(bandwidth, 0.2 / dt)
        self.stiffness, self.damping = rate**2, 2 * rate
        self._step_inertia = np.concatenate([arm.step_inertia(dt) for arm in cell.arms])
        self._coulomb = cell.dynamics.coulomb if cell.dynamics.coulomb.any() else None
        self._torques = np.hstack([arm.limits.torque for arm in cell.arms])
        self._speeds = np.hstack([arm.limits.velocity for arm in cell.arms])
        self._strength = np.abs(self._torques).min(axis=0)
        self._firsts = np.array([span.start for span in cell.slices])
        self._owners = np.repeat(np.arange(len(cell.arms)), [arm.dof for arm in cell.arms])

    def demand(self, before: Array, now: Array, after: Array) -> Array:
        """What `torques` needs of the reference, from its positions a step apart. Rows of them give rows.

        The engine updates speed and then position, so these differences, not the reference's own derivatives, are
        what it must do to land on the reference exactly, even across a switch from full drive to full braking.
        """
        v, a = (now - before) / self.dt, (after - 2 * now + before) / self.dt**2
        return np.stack([a + self.damping * v + self.stiffness * now, now], axis=-2)

    def torques(self, demand: Array, state: State) -> Array:
        drive, reference = demand
        a = drive - self.damping * state.v - self.stiffness * state.q
        torques = self.inverse_dynamics(state, a)
        return torques if (np.abs(torques) <= self._strength).all() else self._scale_into_limits(reference, state, a)

    def inverse_dynamics(self, state: State, a: Array) -> Array:
        torques = self.dynamics.inverse(state.q, state.v, a) + self._step_inertia * a
        if self._coulomb is None:
            return torques
        # Dry friction opposes the speed at the step's end, which matters when a joint sets off or turns back.
        return torques + self._coulomb * (np.clip((state.v + a * self.dt) / _CREEP, -1, 1) - np.sign(state.v))

    def _scale_into_limits(self, reference: Array, state: State, a: Array) -> Array:
        """Far from its reference an arm scales down the speed, then the acceleration, that it wants.

        Clipping joint by joint instead would lose the direction, and the torque that holds it up against gravity.
        """
        wanted = state.v + a / self.damping
        far = self._maximise_by_arm(np.abs(reference - state.q)) > _FAR
        excess = self._maximise_by_arm(np.maximum(*(wanted / self._speeds))) / _CATCH_UP
        a = np.where(far & (excess > 1), self.damping * (wanted / np.maximum(excess, 1) - state.v), a)
        bias = self.dynamics.inverse(state.q, state.v, 0 * a)
        effort = self.inverse_dynamics(state, a) - bias
        room = np.where(effort < 0, bias - self._torques[0], self._torques[1] - bias)
        overload = self._maximise_by_arm(np.abs(effort) / np.where(room > 0, room, np.inf))
        return bias + effort / np.maximum(overload, 1)

    def _maximise_by_arm(self, values: Array) -> Array:
        """For each joint, the greatest value in its arm."""
        return np.maximum.reduceat(values, self._firsts)[self._owners]


class TrackingController(Controller):
    """Follows one trajectory for each arm by computed torque, and then holds the last pose.

    Args:
        cell: the model that it computes with.
        trajectories: one for each arm, in the cell's order.
        bandwidth: the rate at which errors decay, in rad/s.
    """

    _is_faulty = False
    _program: Program | None = None

    def __init__(self, cell: Cell, trajectories: Sequence[Trajectory], bandwidth: float = BANDWIDTH) -> None:
        self.cell, self.trajectories, self.bandwidth = cell, trajectories, bandwidth
        self.duration = max(trajectory.duration for trajectory in trajectories)
        self.reset(0.001)

    def reset(self, dt: float) -> None:
        self._servo = Servo(self.cell, dt, self.bandwidth)
        self._block, self._demands = -1, np.empty(0)
        self._grippers = self._program and Grippers(self.cell, self._program)
        self._progress = np.empty(0)

    def torques(self, t: float, state: State) -> Array:
        block, step = divmod(round(t / self._servo.dt), _BLOCK)
        if block != self._block:
            times = (block * _BLOCK + np.arange(-1, _BLOCK + 1)) * self._servo.dt
            q = stack_positions(self.trajectories, times)
            self._block, self._demands = block, self._servo.demand(q[:-2], q[1:-1], q[2:])
            if self._grippers:
                self._progress = np.transpose([one.law.s_at(times[1:-1]) for one in self.trajectories])
        if self._grippers:
            self._grippers.update(self._progress[step].tolist())
            self._servo.dynamics = self._grippers.dynamics
        return self._servo.torques(self._demands[step], state)

    def holders(self) -> Mapping[PartCopy, int] | None:
        return self._grippers.holders if self._grippers else None

    def with_program(self, program: Program) -> "TrackingController":
        """Has it work the grippers too. `plan` does that to any that a planner returns.

        Args:
            program: the one whose paths its trajectories follow.

        Returns:
            A copy that picks and places as it goes, and allows for the loads.
        """
        handling = copy.copy(self)
        handling._program = program
        return handling

    def done(self, t: float, state: State) -> bool:
        return t >= self.duration

    def with_faults(self, faults: Sequence[Fault]) -> Controller:
        faulty = copy.copy(self)
        faulty.trajectories = apply_faults(self.cell.arms, self.trajectories, faults)
        faulty.duration, faulty._is_faulty = max(trajectory.duration for trajectory in faulty.trajectories), True
        return faulty

    def followed(self) -> Sequence[TimeLaw] | None:
        return [trajectory.law for trajectory in self.trajectories] if self._is_faulty else None


def stack_positions(trajectories: Sequence[Trajectory], t: Array | float) -> Array:
    return np.concatenate([trajectory.position(t) for trajectory in trajectories], axis=-1)


def tracked(
    cell: Cell, plan: Sequence[Trajectory], figures: Mapping[str, Any] | None = None, details: Any = None
) -> Solution:
    """The solution that follows a plan with a `TrackingController`.

    Args:
        cell: the arms.
        plan: a trajectory for each, in the cell's order.
        figures: numbers and words for the run's summary, by name.
        details: anything else, for callers in Python.

    Returns:
        The solution, which starts where the plan does.
    """
    return Solution(TrackingController(cell, plan), stack_positions(plan, 0.0), tuple(plan), figures or {}, details)


def track_plan(cell: Cell, plan: Plan, figures: Mapping[str, Any] | None = None, details: Any = None) -> Solution:
    """`tracked`, for a typed plan. One that has gates needs a controller that obeys them, in place of this one."""
    return apply_plan(tracked(cell, plan.trajectories, figures, details), plan)
