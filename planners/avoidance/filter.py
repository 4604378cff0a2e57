"""What the two filters share: wrapping a nominal controller, and knowing when the arms have finished or are stuck."""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from planners.checks.hulls import advise_on_hulls
from planners.planning import solve
from planners.protocol import PlannerOptions, Solution, Task
from planners.tracking import TrackingController
from sim.arrays import Array
from sim.control import Chart, Controller, Fault, State
from sim.errors import warn
from sim.model.cell import Cell
from sim.model.motors import Motors
from sim.motion.trajectory import TimeLaw
from sim.proximity import Proximity, moving_pairs

_STILL, _STILL_FOR = 2e-3, 0.25
"""Arms that stay within so many radians for so many seconds are stuck."""
_WELL_CLEAR = 0.005
"""Metres."""
_AT_REST = 1e-3
_HELD_BACK = 0.02
"""A correction of this share of a joint's torque limit, or else of what its acceleration limit takes, holds it back."""


class FilterOptions(PlannerOptions):
    nominal: str = "independent"
    """The planner whose controller is wrapped."""
    nominal_options: dict[str, Any] = Field(default_factory=dict)
    """That planner's own keys."""
    bandwidth: float = Field(20.0, gt=0)
    """Of the tracking controller, in rad/s. A soft one gives way more readily."""
    patience: float = Field(5.0, ge=0)
    """How long, in seconds, arms may be stuck or still moving after the nominal motion before the run ends."""


def solve_nominal(cell: Cell, task: Task, options: FilterOptions) -> Solution:
    shared = {"clearance": options.clearance, "torque_margin": options.torque_margin}
    solution = solve(cell, task, options.nominal, shared | options.nominal_options)
    if any(np.isfinite(arm.limits.jerk).any() for arm in cell.arms):
        warn("the filter's corrections do not keep the jerk limits: only its nominal motion does")
    if type(solution.controller) is TrackingController:
        softer = TrackingController(cell, solution.controller.trajectories, options.bandwidth)
        return replace(solution, controller=softer)
    return solution


class Filter(Controller):
    """Corrects a ``nominal`` controller's torques."""

    def __init__(self, cell: Cell, nominal: Controller, patience: float) -> None:
        self.cell, self.nominal, self.patience = cell, nominal, patience
        self.motors, self.uses_servos = Motors(cell), nominal.uses_servos
        rest = np.zeros(cell.dof)
        strength = self.motors.saturate(np.full(cell.dof, np.inf), rest)
        needed = np.diag(cell.mass_matrix(rest)) * np.concatenate([arm.limits.acceleration[1] for arm in cell.arms])
        self._strengths = np.where(np.isinf(strength), needed, strength)
        self._noticeable = _HELD_BACK * self._strengths
        self._pairs = moving_pairs(cell)
        self._forget(0.001)

    @abstractmethod
    def corrected(self, t: float, state: State, torques: Array) -> Array | None:
        """The filter's own work, for one step.

        Args:
            t: seconds since the run began.
            state: the joint positions and speeds measured then.
            torques: (dof,) the nominal command in N·m or N, within the motors' limits.

        Returns:
            (dof,) to apply instead, or None to leave it be.
        """

    def reset(self, dt: float) -> None:
        self.nominal.reset(dt)
        self._forget(dt)

    def _forget(self, dt: float) -> None:
        self.dt, self.proximity = dt, Proximity(self.cell, self._pairs)
        self._corrections: list[tuple[float, ...]] = []
        self._pushed_at = -math.inf
        self._anchor, self._anchored_at = np.full(self.cell.dof, np.inf), 0.0
        self._nominal_done_at = math.inf
        self._deadlock: dict[str, object] | None = None

    def torques(self, t: float, state: State) -> Array:
        command = np.asarray(self.nominal.torques(t, State(state.q.copy(), state.v.copy())), dtype=float)
        if command.shape != state.q.shape or not np.isfinite(command).all():
            return command  # the loop reports it
        wanted = self.motors.saturate(command, state.v)
        corrected = self.corrected(t, state, wanted)
        if corrected is None:
            return command
        self._corrections.append((t, *(corrected - wanted)))
        if (np.abs(corrected - wanted) > self._noticeable).any():
            self._pushed_at = t
        return corrected

    def done(self, t: float, state: State) -> bool:
        if np.abs(state.q - self._anchor).max() > _STILL:
            self._anchor, self._anchored_at = state.q.copy(), t
        if self._nominal_done_at == math.inf and self.nominal.done(t, state):
            self._nominal_done_at = t
        overtime, still_for = t - self._nominal_done_at, t - self._anchored_at
        held_back = t - self._pushed_at < _STILL_FOR
        if held_back:
            ended = max(overtime, still_for) >= self.patience or (overtime >= 0 and still_for >= _STILL_FOR)
        else:
            ended = overtime >= self.patience or (overtime >= 0 and np.abs(state.v).max() < _AT_REST)
        if ended and held_back and (closest := self.proximity.closest(state.q)):
            self._deadlock = {"time": self._anchored_at, "link_a": closest.link_a, "link_b": closest.link_b}
            words = (
                f"deadlock at t = {self._anchored_at:.3f} s: {closest.link_a} and {closest.link_b} hold each other up"
            )
            # The true surfaces must be well clear, since a filter acts before they are at its limit.
            level = 2 * max(closest.distance, 0.0) + _WELL_CLEAR
            on_hulls = advise_on_hulls(self.proximity, (closest.link_a, closest.link_b), state.q[None], level)
            warn(f"{words}. {on_hulls}" if on_hulls else words)
        return bool(ended)

    def report(self) -> dict[str, object]:
        return {**self.nominal.report(), "corrected_steps": len(self._corrections), "deadlock": self._deadlock}

    def with_faults(self, faults: Sequence[Fault]) -> Controller | None:
        # The faults are the nominal motion's. An arm that is only late is held by the plant, and not filtered yet.
        if not any(fault.needs_a_path for fault in faults) and type(self.nominal) is TrackingController:
            return None
        nominal = self.nominal.with_faults(faults)
        return nominal and self._round(nominal)

    def on_stall(self, arm: int, is_stalled: bool) -> None:
        self.nominal.on_stall(arm, is_stalled)

    def with_delay(self, seconds: float) -> Controller:
        return self._round(self.nominal.with_delay(seconds))

    def _round(self, nominal: Controller) -> "Filter":
        other = copy.copy(self)
        other.nominal = nominal
        return other

    def followed(self) -> Sequence[TimeLaw] | None:
        return self.nominal.followed()

    def charts(self) -> list[Chart]:
        rows = np.reshape(self._corrections, (-1, 1 + self.cell.dof))
        sizes = [np.linalg.norm(rows[:, 1:][:, span], axis=1) for span in self.cell.slices]
        points = {arm.name: (rows[:, 0], size) for arm, size in zip(self.cell.arms, sizes, strict=True)}
        return [*self.nominal.charts(), Chart("Size of the filter's correction", "time (s)", "N·m", {}, points)]
