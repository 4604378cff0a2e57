"""A filter that keeps its clearance.

Braking with a = −v/T takes the arms along the straight line from q to q + T·v, and that line only shrinks as they
do. So while the whole line is clear, there is a way to stay clear for ever. At each step the filter asks only that
the line stays clear, which is linear in the torques, and which that same braking always satisfies.
"""

from dataclasses import replace
from typing import Any

import daqp
import numpy as np

from planners.avoidance.braking_path import BrakingPath
from planners.avoidance.filter import Filter, FilterOptions, nominal_solution
from planners.protocol import Planner, Solution, Task
from sim.arrays import Array
from sim.control import Controller, State
from sim.errors import InputError, warn
from sim.model.cell import Cell
from sim.model.motors import OVERSPEED
from sim.motion.travel import lever_arms

_CUSHION = 1e-3
"""Metres kept beyond the clearance, for what one linearised step cannot see."""
_APPROACH_STEPS = 8
"""The braking line closes at most one part in this many of its gap in a step."""
_RECOVERY = 1.0
"""m/s² asked of a pair that is already too near."""
_LEAST_LEAD = 5
"""Steps. Asking for a speed to be mended in one would make the torques chatter."""
_SPEED_SHARE = 1 + OVERSPEED
"""Of each speed limit: as far as the motors themselves drive, which lets an arm that was held back catch up."""
_BRAKE_SHARE = 0.9
_STOP_TIMES = (0.03, 2.0)


class SafetyFilter(Filter):
    """Changes a controller's torques as little as it can, to keep every pair of bodies beyond ``clearance``.

    It also keeps each joint within the speeds that its motor allows.

    The change is least in the metric of the inverse mass matrix, so it acts as a frictionless contact force would.
    """

    def __init__(self, cell: Cell, nominal: Controller, clearance: float = 0.02, patience: float = 5.0) -> None:
        super().__init__(cell, nominal, patience)
        if not 0 <= clearance < np.inf:
            raise InputError(f"clearance must be 0 or more, not {clearance}")
        self.clearance = clearance
        self._range = np.hstack([arm.position_range for arm in cell.arms])
        self._speeds = np.hstack([arm.limits.velocity for arm in cell.arms])
        self._torques = np.hstack([arm.limits.torque_at(arm.limits.velocity[1] / 2) for arm in cell.arms])
        strokes = [np.abs(arm.sampling_range).max(axis=0) for arm in cell.arms]
        self._levers = np.concatenate([lever_arms(cell, k, stroke).max(axis=0) for k, stroke in enumerate(strokes)])
        self._begin(0.001)

    def reset(self, dt: float) -> None:
        super().reset(dt)
        self._begin(dt)

    def _begin(self, dt: float) -> None:
        self._line = BrakingPath(self.proximity)
        self._step_inertia = np.diag(np.concatenate([arm.step_inertia(dt) for arm in self.cell.arms]))
        self._infeasible: list[float] = []

    def corrected(self, t: float, state: State, torques: Array) -> Array | None:
        q, v, dt = state.q, state.v, self.dt
        mass, bias = self.cell.mass_matrix(q) + self._step_inertia, self.cell.inverse_dynamics(q, v, 0 * v)
        mobility, momentum = np.linalg.inv(mass), mass @ v
        spare = _BRAKE_SHARE * np.where(momentum > 0, bias - self._torques[0], self._torques[1] - bias)
        stop_time = min(max((np.abs(momentum) / np.maximum(spare, 1e-9)).max(), _STOP_TIMES[0], 8 * dt), _STOP_TIMES[1])

        approach, level = _APPROACH_STEPS * dt, self.clearance + _CUSHION
        speed, a = self._levers @ np.abs(v), mobility @ (torques - bias)
        ceiling = level + 0.002 + 0.5 * approach * (speed + stop_time * self._levers @ np.abs(a))
        shares, distances, gradients = self._line.approaches(q, stop_time * v, stop_time * speed, ceiling)
        # The motors fade past a speed limit, but the other joints can still fling a joint beyond it.
        braking = -v / stop_time
        backmost, foremost = (_SPEED_SHARE * self._speeds - v) / dt
        backmost, foremost = np.minimum(backmost, np.maximum(braking, 0)), np.maximum(foremost, np.minimum(braking, 0))
        within_speeds = bool((backmost <= a).all() and (a <= foremost).all())
        if within_speeds and not len(shares):
            return None

        # Each row asks that gradient · (v + lead·a) ≥ −gap/approach.
        lead, gaps, rates = np.maximum(dt + shares * stop_time, _LEAST_LEAD * dt), distances - level, gradients @ v
        holding = (-np.maximum(gaps, 0) / approach - rates) / lead
        recovering = np.minimum((-gaps / approach - rates) / lead, np.maximum(holding, 0) + _RECOVERY)
        if within_speeds and (gradients @ a >= recovering).all():
            return None

        # A hard stop would throw an arm off its braking line, so a correction keeps the line within the ranges too.
        # Nor does it rush a joint up to its speed limit, where the motor gives out.
        slowest, fastest = (self._range - q - stop_time * v) / (approach * stop_time) + braking
        too_slow, too_fast = (self._speeds - v) / approach
        slowest = np.minimum(np.maximum(slowest, too_slow), np.minimum(braking, np.maximum(a, slowest)))
        fastest = np.maximum(np.minimum(fastest, too_fast), np.maximum(braking, np.minimum(a, fastest)))
        slowest, fastest = np.maximum(slowest, backmost), np.minimum(fastest, foremost)
        lower, upper = self.motors.bounds(v)
        rows = np.vstack([mobility, gradients @ mobility])
        most = np.concatenate([upper - torques, fastest - a, np.full(len(gaps), np.inf)]).clip(max=1e30)
        for wanted in (recovering, holding):
            least = np.concatenate([lower - torques, slowest - a, wanted - gradients @ a]).clip(min=-1e30)
            change, _, solved, _ = daqp.solve(mobility, 0 * v, rows, most, least, np.zeros(len(most), dtype=np.intc))
            if solved == 1:
                return torques + change
        if not self._infeasible:
            warn(f"at t = {t:.3f} s no torques within the limits met every constraint, so the safety filter braked")
        self._infeasible.append(t)
        return bias - momentum / stop_time

    def report(self) -> dict[str, Any]:
        first = self._infeasible[0] if self._infeasible else None
        return super().report() | {"infeasible_steps": len(self._infeasible), "first_infeasible_time": first}


class SafetyFilterPlanner(Planner):
    """Follows the paths, changing the torques as little as it takes to keep the clearance."""

    Options = FilterOptions

    def solve(self, cell: Cell, task: Task, options: FilterOptions) -> Solution:
        nominal = nominal_solution(cell, task, options)
        return replace(nominal, controller=SafetyFilter(cell, nominal.controller, options.clearance, options.patience))
