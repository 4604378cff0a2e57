"""Following a plan by the clock."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planners.execution.faults import apply_faults
from planners.execution.grippers import Grippers
from planners.execution.servos.bank import ServoBank
from planners.execution.servos.computed_torque import BANDWIDTH
from planners.execution.touches import TouchTracker
from planners.plan_record import Plan
from planners.program import Program
from planners.protocol import Solution, apply_plan
from sim.arrays import Array
from sim.control import Controller, Fault, State, Touch
from sim.model.cell import Cell
from sim.model.servo import CASCADE
from sim.model.workpiece import PartCopy
from sim.motion.trajectory import TimeLaw, Trajectory

_BLOCK = 1024


class TrackingController(Controller):
    """Follows one trajectory for each arm with that arm's `sim.Servo`, and then holds the last pose.

    Args:
        cell: the model that it computes with.
        trajectories: one for each arm, in the cell's order.
        bandwidth: the rate at which computed torque's errors decay, in rad/s, unless an arm's servo gives its own.
    """

    uses_servos = True
    _is_faulty = False
    _delay = 0.0
    _program: Program | None = None

    def __init__(self, cell: Cell, trajectories: Sequence[Trajectory], bandwidth: float = BANDWIDTH) -> None:
        self.cell, self.trajectories, self.bandwidth = cell, trajectories, bandwidth
        self.duration = max(trajectory.duration for trajectory in trajectories)
        self.reset(0.001)

    def reset(self, dt: float) -> None:
        paths = [trajectory.path for trajectory in self.trajectories]
        self._dt, self._servos = dt, ServoBank(self.cell, dt, paths, self.bandwidth, self._delay)
        self._block, self._demands = -1, np.empty(0)
        self._grippers = self._program and Grippers(self.cell, self._program)
        self._touches = TouchTracker(self._program)
        self._progress = np.empty(0)

    def torques(self, t: float, state: State) -> Array:
        block, step = divmod(round(t / self._dt), _BLOCK)
        if block != self._block:
            times = (block * _BLOCK + np.arange(-1, _BLOCK + 1)) * self._dt
            q = stack_positions(self.trajectories, times)
            self._block, self._demands = block, self._servos.computed.compute_demand(q[:-2], q[1:-1], q[2:])
            if self._grippers:
                self._progress = np.transpose([one.law.s_at(times[1:-1]) for one in self.trajectories])
        if self._grippers and self._grippers.update(self._progress[step].tolist()):
            self._servos.carry(self._grippers.arms)
        if self._touches.in_step:
            self._touches.update(self._progress[step].tolist())
        return self._servos.compute_torques(self._demands[step], state)

    def holders(self) -> Mapping[PartCopy, int] | None:
        return self._grippers.holders if self._grippers else None

    def touches(self) -> Mapping[Touch, bool]:
        return self._touches.in_step

    def with_program(self, program: Program) -> "TrackingController":
        """Has it work the grippers and announce the touches too. `plan` does that to any that a planner returns.

        Args:
            program: the one whose paths its trajectories follow.

        Returns:
            A copy that picks and places as it goes, and allows for the loads.
        """
        handling = copy.copy(self)
        handling._program, handling._touches = program, TouchTracker(program)
        return handling

    def done(self, t: float, state: State) -> bool:
        return t >= self.duration

    def with_faults(self, faults: Sequence[Fault]) -> Controller:
        faulty = copy.copy(self)
        faulty.trajectories = apply_faults(self.cell.arms, self.trajectories, faults)
        faulty.duration, faulty._is_faulty = max(trajectory.duration for trajectory in faulty.trajectories), True
        return faulty

    def with_delay(self, seconds: float) -> Controller:
        if all(arm.servo.kind != CASCADE for arm in self.cell.arms):
            return self
        aware = copy.copy(self)  # a cascade is tuned for its delay
        aware._delay = seconds
        return aware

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
