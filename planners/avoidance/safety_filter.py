"""A filter that keeps its clearance.

Braking with a = −v/T takes the arms along the straight line from q to q + T·v, and that line only shrinks as they
do. So while the whole line is clear, there is a way to stay clear for ever. At each step the filter asks only that
the line stays clear, which is linear in the torques, and which that same braking always satisfies:

    minimise ΔτᵀM⁻¹Δτ    subject to the line's distances, the motors' limits, and the joints' speeds and ranges
"""

from dataclasses import replace
from typing import NamedTuple

import daqp
import numpy as np
from pydantic import Field

from planners.avoidance.braking_path import BrakingPath
from planners.avoidance.filter import Filter, FilterOptions, solve_nominal
from planners.avoidance.model_error import BoundedModel, ExactModel
from planners.protocol import Planner, Solution, Task
from sim.arrays import Array
from sim.control import Controller, State
from sim.errors import InputError, warn
from sim.model.cell import Cell
from sim.model.motors import OVERSPEED
from sim.motion.travel import lever_arms

_MARGIN = 1e-3
"""Metres kept beyond the clearance, for what one linearised step cannot see."""
_APPROACH_STEPS = 8
"""The braking line closes at most one part in this many of its gap in a step."""
_RECOVERY = 1.0
"""m/s² asked of a pair that is already too near."""
_LEAST_LEAD = 5
"""Steps. Asking for a speed to be fixed in one would make the torques chatter."""
_SPEED_SHARE = 1 + OVERSPEED
"""Of each speed limit: as far as the motors themselves drive, which lets an arm that was held back catch up."""
_BRAKE_SHARE = 0.9
_SHORTEST_STOP, _LONGEST_STOP = 0.03, 2.0


class _Accelerations(NamedTuple):
    """Bounds on each joint's."""

    least: Array
    most: Array


class _Separating(NamedTuple):
    """Rows ``gradients`` · a ≥ a bound: one for ``holding`` each gap, and one for ``recovering`` a lost one."""

    gradients: Array
    holding: Array
    recovering: Array


class SafetyFilter(Filter):
    """Changes a controller's torques as little as it can, to keep a clearance and the speeds that the motors allow.

    The change is least in the metric of the inverse mass matrix, so it acts as a frictionless contact force would.

    Args:
        cell: the arms and what is round them.
        nominal: the controller to correct.
        clearance: the minimum distance between bodies, in metres.
        patience: seconds that arms may be stuck, or still moving after the nominal motion, before the run ends.
        mass_error: the share by which the real links may be heavier or lighter than the model's, below 1.
        tool_mass: the greatest unknown mass that there may be at each tool, in kg.
        deflection: metres by which two bodies may be nearer than their encoders say, as when gears twist.

    Raises:
        InputError: if a value is negative or too large.
    """

    def __init__(
        self,
        cell: Cell,
        nominal: Controller,
        clearance: float = 0.02,
        patience: float = 5.0,
        mass_error: float = 0.0,
        tool_mass: float = 0.0,
        deflection: float = 0.0,
    ) -> None:
        super().__init__(cell, nominal, patience)
        sizes = {"clearance": clearance, "mass_error": mass_error, "tool_mass": tool_mass, "deflection": deflection}
        for name, size in sizes.items():
            if not 0 <= size < np.inf:
                raise InputError(f"{name} must be 0 or more, not {size}")
        if mass_error >= 1:
            raise InputError(f"mass_error is a share of each link's mass, and must be below 1, not {mass_error}")
        self.clearance, self._deflection, self._mass_bounds = clearance, deflection, (mass_error, tool_mass)
        self._range = np.hstack([arm.position_range for arm in cell.arms])
        self._speeds = np.hstack([arm.limits.velocity for arm in cell.arms])
        self._torques = np.hstack([arm.limits.torque_at(arm.limits.velocity[1] / 2) for arm in cell.arms])
        self._accelerations = np.hstack([arm.limits.free_acceleration for arm in cell.arms])
        strokes = [np.abs(arm.sampling_range).max(axis=0) for arm in cell.arms]
        self._levers = np.concatenate([lever_arms(cell, k, stroke).max(axis=0) for k, stroke in enumerate(strokes)])
        self._begin(0.001)

    def reset(self, dt: float) -> None:
        super().reset(dt)
        self._begin(dt)

    def _begin(self, dt: float) -> None:
        self._line = BrakingPath(self.proximity)
        self._model = ExactModel(self.cell, dt)
        if any(self._mass_bounds):
            self._model = BoundedModel(self.cell, dt, self._strengths, *self._mass_bounds)
        self._infeasible: list[float] = []

    def corrected(self, t: float, state: State, torques: Array) -> Array | None:
        corrected = self._correct(t, state, torques)
        self._model.record(torques if corrected is None else self.motors.saturate(corrected, state.v))
        return corrected

    def _correct(self, t: float, state: State, torques: Array) -> Array | None:
        v, predicted = state.v, self._model.predict(state)
        mobility = np.linalg.inv(predicted.mass)
        a = mobility @ (torques - predicted.bias)
        stop_time = self._stop_time(v, *self._model.list_extremes(state, predicted))
        for_speeds, apart = self._constrain_speeds(v, stop_time), self._constrain_distances(state, a, stop_time)
        if (
            (for_speeds.least <= a).all()
            and (a <= for_speeds.most).all()
            and (apart.gradients @ a >= apart.recovering).all()
        ):
            return None

        for_ranges = self._constrain_ranges(state, a, stop_time)
        least_a, most_a = np.maximum(for_ranges.least, for_speeds.least), np.minimum(for_ranges.most, for_speeds.most)
        least_torques, most_torques = self.motors.bounds(v)
        rows = np.vstack([mobility, apart.gradients @ mobility])
        unbounded = np.full(len(apart.gradients), np.inf)
        most = np.concatenate([most_torques - torques, most_a - a, unbounded]).clip(max=1e30)
        for wanted in (apart.recovering, apart.holding):
            least = np.concatenate([least_torques - torques, least_a - a, wanted - apart.gradients @ a]).clip(min=-1e30)
            change, _, solved, _ = daqp.solve(mobility, 0 * v, rows, most, least, np.zeros(len(most), dtype=np.intc))
            if solved == 1:
                return torques + change
        if not self._infeasible:
            warn(f"at t = {t:.3f} s no torques within the limits met every constraint, so the safety filter braked")
        self._infeasible.append(t)
        return predicted.bias - predicted.mass @ v / stop_time

    def _stop_time(self, v: Array, momentum: Array, bias: Array) -> float:
        """The least T for which the motors can brake with a = −v/T, in every model: each has a row."""
        lower, upper = self._torques
        spare = _BRAKE_SHARE * np.where(momentum > 0, bias - lower, upper - bias)
        needed = (np.abs(momentum) / np.maximum(spare, 1e-9)).max()
        without_motors = (v / self._accelerations[::-1] / -_BRAKE_SHARE).max()
        return max(min(max(needed, _SHORTEST_STOP, 8 * self.dt), _LONGEST_STOP), without_motors)

    def _constrain_distances(self, state: State, a: Array, stop_time: float) -> _Separating:
        """Each row asks that gradient · (v + lead·a) ≥ −gap/approach."""
        approach, level = _APPROACH_STEPS * self.dt, self.clearance + self._deflection + _MARGIN
        speed = self._levers @ np.abs(state.v)
        ceiling = level + 0.002 + 0.5 * approach * (speed + stop_time * self._levers @ np.abs(a))
        near = self._line.approaches(state.q, stop_time * state.v, stop_time * speed, ceiling)
        if not len(near.share):
            return _Separating(near.gradient, near.share, near.share)
        lead = np.maximum(self.dt + near.share * stop_time, _LEAST_LEAD * self.dt)
        gaps, rates = near.distance - level, near.gradient @ state.v
        holding = (-np.maximum(gaps, 0) / approach - rates) / lead
        recovering = np.minimum((-gaps / approach - rates) / lead, np.maximum(holding, 0) + _RECOVERY)
        return _Separating(near.gradient, holding, recovering)

    def _constrain_speeds(self, v: Array, stop_time: float) -> _Accelerations:
        """The motors fade past a speed limit, but the other joints can still fling a joint beyond it.

        One that is beyond it already need only brake. A motor with no torque limit keeps its acceleration limit.
        """
        braking = -v / stop_time
        least, most = (_SPEED_SHARE * self._speeds - v) / self.dt
        least, most = np.minimum(least, np.maximum(braking, 0)), np.maximum(most, np.minimum(braking, 0))
        return _Accelerations(np.maximum(least, self._accelerations[0]), np.minimum(most, self._accelerations[1]))

    def _constrain_ranges(self, state: State, a: Array, stop_time: float) -> _Accelerations:
        """A hard stop would throw an arm off its braking line, so a correction keeps the line within the ranges.

        Nor does it rush a joint up to its speed limit, where the motor gives out. Braking is always allowed.
        """
        q, v = state
        approach, braking = _APPROACH_STEPS * self.dt, -v / stop_time
        least_in_range, most_in_range = (self._range - q - stop_time * v) / (approach * stop_time) + braking
        least_in_speed, most_in_speed = (self._speeds - v) / approach
        least = np.minimum(np.maximum(least_in_range, least_in_speed), np.maximum(a, least_in_range))
        most = np.maximum(np.minimum(most_in_range, most_in_speed), np.minimum(a, most_in_range))
        return _Accelerations(np.minimum(least, braking), np.maximum(most, braking))

    def report(self) -> dict[str, object]:
        first = self._infeasible[0] if self._infeasible else None
        return super().report() | {"infeasible_steps": len(self._infeasible), "first_infeasible_time": first}


class SafetyFilterPlanner(Planner):
    """Follows the paths, changing the torques as little as it takes to keep the clearance."""

    takes_steps = False

    class Options(FilterOptions):
        mass_error: float = Field(0.0, ge=0, lt=1)
        """The share by which the real links may be heavier or lighter than the model's."""
        tool_mass: float = Field(0.0, ge=0)
        """The greatest unknown mass that there may be at each tool, in kg."""
        deflection: float = Field(0.0, ge=0)
        """Metres by which two bodies may be nearer than their encoders say, as when gears twist."""

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        nominal, bounds = (
            solve_nominal(cell, task, options),
            (options.mass_error, options.tool_mass, options.deflection),
        )
        controller = SafetyFilter(cell, nominal.controller, options.clearance, options.patience, *bounds)
        return replace(nominal, controller=controller)
