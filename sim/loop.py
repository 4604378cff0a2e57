"""The control loop: measure, command, step."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.control import Controller, State
from sim.engine.bullet.window import require_display
from sim.errors import InputError, blame
from sim.log import RunLog
from sim.mismatch import Mismatch, prepare_controller
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, PartCopy
from sim.motion.trajectory import MAX_STEPS
from sim.plant.settling import Settling
from sim.simulation import Simulation, SimulationError
from sim.viewer.replay import replay

__all__ = ["SimulationError", "simulate"]


class _StopError(Exception):
    """Why the loop must end early."""


def simulate(
    cell: Cell,
    controller: Controller,
    start: ArrayLike,
    *,
    dt: float = 0.001,
    settle: float = 0.1,
    max_time: float = 600.0,
    mismatch: Mismatch | None = None,
    gui: bool = False,
    clearance: float = 0.02,
    engine: str = "pybullet",
    max_settle: float = 0.0,
    before_step: Callable[[Simulation], bool] | None = None,
) -> RunLog:
    """Drives a cell by torque in the engine, from rest until a moment after the controller is done.

    Args:
        cell: the arms and what is round them.
        controller: what gives the torques.
        start: (dof,) stacked joint positions, in rad or m.
        dt: the step of the engine and the controller, in seconds.
        settle: seconds for which the run goes on after the controller is done.
        max_time: seconds after which a controller that is not done is stopped.
        mismatch: how the plant differs from ``cell``. Default: not at all.
        gui: whether to play the run in a window afterwards.
        clearance: in metres. The allowance of a pick, a place or a touch lasts until the two are so far apart.
        engine: "pybullet", or "mujoco" if that extra is installed.
        max_settle: seconds after the controller is done up to which the run goes on, while arms still come to rest.
        before_step: called with the plant before each step, to watch it or to push it. While it returns True, the run
            does not end.

    Returns:
        The state, torques and minimum distance at every step, and every contact. A contact is no error.

    Raises:
        InputError: if an argument is wrong, or ``gui`` is asked for with no display.
        SimulationError: if the controller fails or is never done, or the simulation diverges.
    """
    if not 0 <= settle < math.inf:
        raise InputError(f"settle must be a time of 0 or more, not {settle}")
    if gui:
        require_display()
    mismatch = mismatch or Mismatch()
    touches = list(controller.touches())
    controller = prepare_controller(cell, controller, mismatch)
    loop = _ControlLoop(controller, Settling(settle, max_settle, dt), max_time, before_step, bool(touches))
    without_faults = replace(mismatch, late_start={}, stall={}, speed_override={})
    with Simulation(cell, dt, without_faults, engine, clearance, touches) as plant:
        try:
            loop.run(plant, plant.reset(start))
        except _StopError as stop:
            message = f"the run stopped at t = {plant.time:.4g} s: {stop}"
            raise SimulationError(message, loop.complete(plant.log())) from stop.__cause__
        except SimulationError as error:
            raise SimulationError(str(error), loop.complete(error.log)) from None
    log = loop.complete(plant.log())
    if gui:
        replay(plant.cell, log, once=True)
    return log


class _ControlLoop:
    def __init__(
        self,
        controller: Controller,
        settling: Settling,
        max_time: float,
        before_step: Callable[[Simulation], bool] | None,
        has_touches: bool,
    ) -> None:
        self._before_step, self._has_touches = before_step, has_touches
        self._controller, self._settling, self._max_time = controller, settling, max_time
        self._seconds: list[float] = []
        self._done_at: float | None = None
        self._results: dict[str, Any] = {}

    def run(self, plant: Simulation, measured: State) -> None:
        controller, cell = self._controller, plant.cell
        for step in range(MAX_STEPS):
            t = step * plant.dt
            if is_held_open := bool(self._before_step and self._before_step(plant)):
                self._settling.restart()
            try:
                if step == 0:
                    controller.reset(plant.dt)
                began = time.perf_counter()
                command = np.asarray(controller.torques(t, measured), dtype=float)
                self._seconds.append(time.perf_counter() - began)
                holders = controller.holders() if cell.workpieces else None
                if self._has_touches:
                    plant.allow([touch for touch, is_in_step in controller.touches().items() if is_in_step])
                if self._done_at is None and controller.done(t, measured):
                    self._done_at = t
                is_last = self._done_at is not None and not is_held_open and self._settling.is_over(plant.true_state.q)
                if is_last:
                    self._ask_for_results()
            except Exception as error:  # a plugin can raise anything
                raise _StopError(f"the controller raised {blame(error)}") from error
            _check_command(cell, command)
            if cell.workpieces:
                _work_grippers(plant, holders)
            measured = plant.step(command)
            if is_last:
                return
            if t >= self._max_time and self._done_at is None:
                raise _StopError("the controller is still not done. If it needs longer, raise sim.max_time")
        raise _StopError(f"a run holds at most {MAX_STEPS:,} steps. Use a larger sim.dt")

    def complete(self, log: RunLog) -> RunLog:
        """Add what only the controller knows to the plant's log."""
        if not self._results and len(log.t) > 1:
            with contextlib.suppress(Exception):  # the run ended early, perhaps because this controller is broken
                self._ask_for_results()
        return replace(
            log, compute_seconds=np.array(self._seconds[: len(log.t)]), done_at=self._done_at, **self._results
        )

    def _ask_for_results(self) -> None:
        report, charts = dict(self._controller.report()), list(self._controller.charts())
        self._results = {"report": report, "charts": charts, "followed": self._controller.followed()}


def _check_command(cell: Cell, command: Array) -> None:
    if command.shape != (cell.dof,):
        raise _StopError(f"the controller returned torques of shape {command.shape}, not ({cell.dof},)")
    if not math.isfinite(command @ command) and not np.isfinite(command).all():
        column = int(np.isfinite(command).argmin())
        raise _StopError(f"the controller returned {command[column]} for {cell.joint_name(column)}")


def _work_grippers(plant: Simulation, holders: Mapping[PartCopy, int] | None) -> None:
    try:
        plant.grip({PartCopy(part.name, 0): AT_REST for part in plant.cell.workpieces} if holders is None else holders)
    except InputError as error:
        raise _StopError(f"the controller's holders are wrong: {error}") from None
