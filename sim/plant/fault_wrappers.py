"""Makes arms start late, or stall, under a controller that cannot do that itself."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sim.arrays import Array
from sim.control import Chart, Controller, Stall, State, Touch
from sim.model.arm import Arm
from sim.model.cell import Cell, arm_name
from sim.model.workpiece import PartCopy
from sim.motion.trajectory import TimeLaw

_HOLDING_RATE = 20.0
"""rad/s."""
_BRAKE_SHARE = 0.8
"""Of each limit. The rest is for feedback."""
_LONGEST_STOP = 5.0
"""Seconds, for an arm whose motors have nothing to spare."""


class ControllerWrapper(Controller):
    """Leaves everything but the torques to another ``controller``."""

    controller: Controller

    def done(self, t: float, state: State) -> bool:
        return self.controller.done(t, state)

    def report(self) -> Mapping[str, Any]:
        return self.controller.report()

    def charts(self) -> Sequence[Chart]:
        return self.controller.charts()

    def followed(self) -> Sequence[TimeLaw] | None:
        return self.controller.followed()

    def holders(self) -> Mapping[PartCopy, int] | None:
        return self.controller.holders()

    def touches(self) -> Mapping[Touch, bool]:
        return self.controller.touches()

    def on_stall(self, arm: int, is_stalled: bool) -> None:
        self.controller.on_stall(arm, is_stalled)


class LateStarter(ControllerWrapper):
    """Each arm holds still for its ``seconds``, and then obeys a copy of the controller whose clock is behind."""

    def __init__(self, cell: Cell, controller: Controller, seconds: Sequence[float]) -> None:
        self.cell, self.controller, self._seconds = cell, controller, seconds
        self._of_arm = dict.fromkeys((arm.name for arm in cell.arms), controller)

    def reset(self, dt: float) -> None:
        lags = [round(seconds / dt) for seconds in self._seconds]
        self._dt, self._lag = dt, np.repeat(lags, [arm.dof for arm in self.cell.arms])
        shared: dict[int, object] = {id(thing): thing for thing in (self.cell, *self.cell.arms)}
        self._copies = {
            lag: copy.deepcopy(self.controller, dict(shared)) if lag > min(lags) else self.controller
            for lag in sorted(set(lags))
        }
        for controller in self._copies.values():
            controller.reset(dt)
        self._of_arm = {arm.name: self._copies[lag] for arm, lag in zip(self.cell.arms, lags, strict=True)}
        self._start: Array | None = None

    def torques(self, t: float, state: State) -> Array:
        q, v = state
        if self._start is None:
            self._start = q.copy()
        command = self.cell.inverse_dynamics(q, v, _HOLDING_RATE**2 * (self._start - q) - 2 * _HOLDING_RATE * v)
        for lag, controller in self._copies.items():
            if (step := round(t / self._dt) - lag) >= 0:
                own = np.asarray(controller.torques(step * self._dt, State(q.copy(), v.copy())), dtype=float)
                if own.shape != command.shape:
                    return own  # the loop reports it
                command = np.where(self._lag == lag, own, command)
        return command

    def done(self, t: float, state: State) -> bool:
        finished = [t >= lag * self._dt and one.done(t - lag * self._dt, state) for lag, one in self._copies.items()]
        return all(finished)

    def touches(self) -> Mapping[Touch, bool]:
        return {touch: self._of_arm[arm_name(touch.link)].touches()[touch] for touch in self.controller.touches()}

    def on_stall(self, arm: int, is_stalled: bool) -> None:
        for controller in self._copies.values():
            controller.on_stall(arm, is_stalled)


class _Stop(NamedTuple):
    """Even braking on a straight line in joint space, from ``start`` at the time ``at``, for so many ``seconds``."""

    start: State
    at: float
    seconds: float

    def compute_torques(self, arm: Arm, t: float, state: State) -> Array:
        elapsed, deceleration = min(t - self.at, self.seconds), self.start.v / self.seconds
        q = self.start.q + self.start.v * elapsed - deceleration * elapsed**2 / 2
        v, a = self.start.v - deceleration * elapsed, -deceleration * (elapsed < self.seconds)
        return arm.inverse_dynamics(*state, a + _HOLDING_RATE**2 * (q - state.q) + 2 * _HOLDING_RATE * (v - state.v))


class ProtectiveStopper(ControllerWrapper):
    """Takes an arm from the controller for its stall. The controller runs on, and is told of that."""

    def __init__(self, cell: Cell, controller: Controller, stalls: Sequence[Stall | None]) -> None:
        self.cell, self.controller = cell, controller
        self._stalls = {arm: stall for arm, stall in enumerate(stalls) if stall}

    def reset(self, dt: float) -> None:
        self.controller.reset(dt)
        self._dt, self._coming, self._stops = dt, dict(self._stalls), dict[int, _Stop]()

    def torques(self, t: float, state: State) -> Array:
        self._begin_and_end_stalls(t, state)
        command = np.array(self.controller.torques(t, State(state.q.copy(), state.v.copy())), dtype=float)
        for index, stop in (
            self._stops.items() if command.shape == state.q.shape else ()
        ):  # the loop reports a wrong one
            span = self.cell.slices[index]
            command[span] = stop.compute_torques(self.cell.arms[index], t, State(state.q[span], state.v[span]))
        return command

    def done(self, t: float, state: State) -> bool:
        return not self._stops and self.controller.done(t, state)

    def _begin_and_end_stalls(self, t: float, state: State) -> None:
        for index in [index for index, stall in self._coming.items() if t >= stall.at]:
            span = self.cell.slices[index]
            start = State(state.q[span].copy(), state.v[span].copy())
            self._stops[index] = _Stop(start, t, max(_find_stopping_time(self.cell.arms[index], start), self._dt))
            del self._coming[index]
            self.controller.on_stall(index, True)
        for index, stop in list(self._stops.items()):
            if t >= stop.at + stop.seconds + self._stalls[index].duration:
                del self._stops[index]
                self.controller.on_stall(index, False)


def _find_stopping_time(arm: Arm, state: State) -> float:
    """Return the seconds that even braking takes within the limits, as the arm's pose and speed are now."""
    momentum, bias = arm.mass_matrix(state.q) @ state.v, arm.inverse_dynamics(*state, np.zeros(arm.dof))
    lower, upper = _BRAKE_SHARE * np.array(arm.limits.torque_at(state.v))
    spare = np.where(momentum > 0, bias - lower, upper - bias)
    by_torque = np.abs(momentum) / np.maximum(spare, 1e-9)
    by_acceleration = -state.v / (_BRAKE_SHARE * arm.limits.acceleration)
    return float(min(max(by_torque.max(), by_acceleration.max()), _LONGEST_STOP))
