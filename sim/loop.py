"""The control loop: measure, command, saturate, step."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array, positive
from sim.contact.between_steps import BetweenSteps
from sim.contact.events import Push, measure_clearance
from sim.contact.hard_stops import find_hard_stops
from sim.control import Chart, Controller, State
from sim.engine.parts import PartBodies
from sim.engine.viewer import replay
from sim.engine.window import require_display
from sim.engine.world import World
from sim.errors import ArmduetError, InputError, blame
from sim.log import PayloadLog, RunLog
from sim.mismatch import Mismatch
from sim.model.cell import Cell
from sim.model.motors import Motors
from sim.model.workpiece import AT_REST, PartCopy
from sim.motion.trajectory import MAX_STEPS, TimeLaw
from sim.proximity import Proximity

_RUNAWAY_SPEED = 1e4


class SimulationError(ArmduetError):
    """A run that could not go on.

    Args:
        message: when and why it stopped.
        log: every step up to there.
    """

    def __init__(self, message: str, log: RunLog) -> None:
        super().__init__(message)
        self.log = log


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
        clearance: in metres. A part is being picked or placed until it is so far from the hand and what it rests on.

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
    if mismatch is not None:
        cell, controller = mismatch.plant(cell), mismatch.disturbed(cell, controller)
    with World(cell, positive(dt, "dt")) as world:
        recorder = _Recorder(world, dt, clearance)
        world.place(finite_array(start, "the start", (cell.dof,)))
        try:
            _run(world, controller, recorder, settle, max_time)
        except _StopError as stop:
            message = f"the run stopped at t = {len(recorder.torques) * dt:.4g} s: {stop}"
            raise SimulationError(message, recorder.log()) from stop.__cause__
    log = recorder.log()
    if gui:
        replay(cell, log, once=True)
    return log


class _Recorder:
    def __init__(self, world: World, dt: float, clearance: float) -> None:
        self.cell, self.held, self.dt = world.cell, world.payload, dt
        self.parts, self.clearance = world.parts, clearance
        self.poses: list[list[float]] = []
        self.wrenches: list[object] = []
        self.states: list[State] = []
        self.torques: list[Array] = []
        self.seconds: list[float] = []
        self.pushes: dict[int, Push] = {}
        self.charts: list[Chart] = []
        self.done_at: float | None = None
        self.report: Mapping[str, Any] = {}
        self.followed: Sequence[TimeLaw] | None = None

    def log(self) -> RunLog:
        t = np.arange(len(self.torques)) * self.dt
        states: Array = np.array(self.states).reshape(len(t), 2, self.cell.dof)
        q, v = states[:, 0], states[:, 1]
        tau, payload = np.reshape(self.torques, q.shape), self._payload_log()
        parts = self.parts.logs() if self.parts else []
        clearance = measure_clearance(self.cell, t, q, self.pushes, parts, self.clearance)
        return RunLog(
            t,
            q,
            v,
            tau,
            clearance.distance,
            clearance.links,
            clearance.contacts,
            np.array(self.seconds),
            self.done_at,
            self.report,
            payload,
            self.charts,
            clearance.nearest,
            find_hard_stops(self.cell, self.dt, q, v, tau, payload, parts),
            self.followed,
            parts,
        )

    def _payload_log(self) -> PayloadLog | None:
        if self.held is None or not self.poses:
            return None
        grasp_matrix = self.held.payload.grasp_matrix([arm.name for arm in self.cell.arms])
        return PayloadLog.of(grasp_matrix, *self.held.decoded(np.array(self.poses), np.array(self.wrenches)))


def _run(world: World, controller: Controller, recorder: _Recorder, settle: float, max_time: float) -> None:
    cell, dt = recorder.cell, recorder.dt
    motors, end = Motors(cell), math.inf
    stroke = np.concatenate([np.abs(arm.sampling_range).max(axis=0) for arm in cell.arms])
    lookout = BetweenSteps(Proximity(cell), stroke)
    for step in range(MAX_STEPS):
        t, state = step * dt, world.state()
        if not state.v @ state.v < _RUNAWAY_SPEED**2:
            joint = cell.joint_name(int(np.nan_to_num(np.abs(state.v), nan=np.inf).argmax()))
            raise _StopError(f"the simulation diverged at {joint}. Check its link's inertia, or use a smaller sim.dt")
        measured = State(state.q.copy(), state.v.copy())  # the controller may write to its own
        try:
            if step == 0:
                controller.reset(dt)
            began = time.perf_counter()
            command = np.array(controller.torques(t, measured), dtype=float)
            seconds = time.perf_counter() - began
            holders = controller.holders() if world.parts else None
            if end == math.inf and controller.done(t, measured):
                recorder.done_at, end = t, t + settle
            if last := t >= end - 1e-9 * dt:
                recorder.report, recorder.charts = dict(controller.report()), list(controller.charts())
                recorder.followed = controller.followed()
        except Exception as error:  # a plugin can raise anything
            raise _StopError(f"the controller raised {blame(error)}") from error
        _check_command(cell, command)
        if world.parts:
            if step == 0 or not world.parts.is_following(holders):
                world.parts.follow(_check_holders(cell, world.parts, holders))
            world.parts.record(step)
        torques = motors.saturate(command, state.v)
        recorder.states.append(state)
        recorder.torques.append(torques)
        recorder.seconds.append(seconds)
        if world.payload:
            recorder.poses.append(world.payload.raw_pose())
        world.let_push(_will_touch(lookout, cell, state, torques, dt))
        world.step(torques, state.v)
        if world.payload:
            recorder.wrenches.append(world.payload.raw_wrenches())
        if pushes := world.pushes():
            recorder.pushes[step] = max(pushes, key=lambda push: push.force)
        if last:
            return
        if t >= max_time and end == math.inf:
            raise _StopError("the controller is still not done. If it needs longer, raise sim.max_time")
    raise _StopError(f"a run holds at most {MAX_STEPS:,} steps. Use a larger sim.dt")


def _will_touch(lookout: BetweenSteps, cell: Cell, state: State, torques: Array, dt: float) -> bool:
    """Whether the coming step makes a contact. The last step's move raises the question, and the dynamics settle it."""
    if not lookout.touches_next(state.q, state.v * dt):
        return False
    bias = cell.inverse_dynamics(state.q, state.v, np.zeros(cell.dof))
    acceleration = np.linalg.solve(cell.mass_matrix(state.q), torques - bias)
    return lookout.touches_along(state.q, (state.v + acceleration * dt) * dt)


def _check_command(cell: Cell, command: Array) -> None:
    if command.shape != (cell.dof,):
        raise _StopError(f"the controller returned torques of shape {command.shape}, not ({cell.dof},)")
    if not math.isfinite(command @ command) and not np.isfinite(command).all():
        column = int(np.isfinite(command).argmin())
        raise _StopError(f"the controller returned {command[column]} for {cell.joint_name(column)}")


def _check_holders(cell: Cell, bodies: PartBodies, holders: Mapping[PartCopy, int] | None) -> dict[PartCopy, int]:
    names = [part.name for part in cell.workpieces]
    if holders is None:
        return {PartCopy(name, 0): AT_REST for name in names}
    try:
        checked = {PartCopy(*copy): holder for copy, holder in holders.items()}
    except (TypeError, AttributeError):
        raise _StopError(f"the controller's holders must map a part's (name, cycle) to an arm: {holders!r}") from None
    for copy, holder in checked.items():
        if copy.name not in names or holder not in range(AT_REST, len(cell.arms)):
            raise _StopError(f"the controller has arm {holder!r} hold part {copy.name!r}, and the cell lacks one")
        if bodies.was_here(copy):
            raise _StopError(f"the controller feeds part '{copy.name}' of cycle {copy.cycle} a second time")
    return checked
