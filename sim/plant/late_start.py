"""Makes arms start late under a controller that cannot do that itself."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sim.arrays import Array
from sim.control import Chart, Controller, State
from sim.model.cell import Cell
from sim.model.workpiece import PartCopy
from sim.motion.trajectory import TimeLaw

_HOLDING_RATE = 20.0
"""rad/s."""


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


class LateStarter(ControllerWrapper):
    """Each arm holds still for its ``seconds``, and then obeys a copy of the controller whose clock is behind."""

    def __init__(self, cell: Cell, controller: Controller, seconds: Sequence[float]) -> None:
        self.cell, self.controller, self._seconds = cell, controller, seconds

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
