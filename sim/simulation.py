"""The plant, one step at a time."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array, positive
from sim.contact.touches import check_touch, soften_links, split_by_touch
from sim.control import DelayLine, Fault, State, Touch
from sim.engine.bullet.engine import BulletEngine
from sim.engine.frames import convert_centre_poses
from sim.engine.protocol import Engine, JointMechanics
from sim.errors import ArmduetError, InputError, unknown_name
from sim.log import RunLog
from sim.mismatch import Mismatch
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, PartCopy, Posed
from sim.plant.drives import Drives
from sim.plant.recorder import StepRecord, build_log
from sim.plant.sensors import Sensors
from sim.plant.triangle_gate import TriangleGate, has_triangles
from sim.proximity import Proximity, watched_pairs

ENGINES = ("pybullet", "mujoco")
_RUNAWAY_SPEED = 1e4
Holders = Mapping[PartCopy, int]


class SimulationError(ArmduetError):
    """A run that could not go on.

    Args:
        message: when and why it stopped.
        log: every step up to there.
    """

    def __init__(self, message: str, log: RunLog) -> None:
        super().__init__(message)
        self.log = log


@dataclass
class _Now:
    """All that changes from step to step, but for the engine's and the drives' own state.

    ``wanted`` are the holders that were last asked for, and ``holders`` those that the engine has. ``gone`` are the
    parts that have left the cell. ``outside`` are the joint torques of the ``pushes`` for the next step.
    ``touches`` are those whose steps are in progress.
    """

    links: State
    motors: State
    sensors: Sensors
    commands: DelayLine[Array]
    grips: DelayLine[Holders] | None
    wanted: Holders
    holders: Holders
    gone: frozenset[PartCopy] = frozenset()
    outside: Array | None = None
    pushes: tuple[tuple[str, Sequence[float]], ...] = ()
    touches: frozenset[Touch] = frozenset()

    def copy(self) -> "_Now":
        grips = self.grips and self.grips.copy()
        return replace(self, sensors=self.sensors.copy(), commands=self.commands.copy(), grips=grips)


class Snapshot(NamedTuple):
    """A moment of a `Simulation`, for its `restore`. Its contents are private."""

    owner: object
    now: _Now
    engine: object
    drives: tuple
    history: list[StepRecord]
    steps: int


class Simulation:
    """A cell in an engine, which you step yourself. After `reset`, only torques and pushes move an arm.

    Example:
        >>> from sim import load_arm
        >>> with Simulation(Cell([load_arm("scara")])) as plant:
        ...     state = plant.reset([0.0, 0.5])
        ...     for _ in range(100):
        ...         state = plant.step(20 * (0.2 - state.q) - 2 * state.v)
        ...     len(plant.log().t)
        100

    Args:
        cell: the arms and what is round them, as the planners know them.
        dt: the step, in seconds.
        mismatch: how the plant differs from ``cell``. Default: not at all.
        engine: "pybullet", or "mujoco" if that extra is installed.
        clearance: in metres. In the log, a part is being picked or placed until it is so far from all that it touched.
        touches: every contact that is meant at some time in the run. `allow` says when.

    Attributes:
        cell: as it really is, with the true masses and friction.

    Raises:
        InputError: if an argument is wrong, or the mismatch has a fault that only a controller can play.
    """

    def __init__(
        self,
        cell: Cell,
        dt: float = 0.001,
        mismatch: Mismatch | None = None,
        engine: str = "pybullet",
        clearance: float = 0.02,
        touches: Collection[Touch] = (),
    ) -> None:
        mismatch = mismatch or Mismatch()
        if any(fault != Fault() for fault in mismatch.faults(cell)):
            raise InputError(
                "late_start, stall and speed_override change what a controller asks for, and a Simulation has no "
                "controller. Leave them out, or use simulate"
            )
        self.cell, self.dt, self._model, self._clearance = mismatch.plant(cell), positive(dt, "dt"), cell, clearance
        values = mismatch.resolve_drives(cell)
        self._drives, self._delay = Drives(self.cell, values, dt), round(mismatch.control_delay / dt)
        encoder_steps = np.concatenate([own.encoder_step for own in values])
        self._sensors = Sensors(encoder_steps, mismatch.position_noise, mismatch.velocity_noise, mismatch.seed, dt)
        self.touches, self._identity = tuple(touches), object()
        for touch in self.touches:
            check_touch(cell, touch)
        self._proximity = Proximity(self.cell, split_by_touch(cell, watched_pairs(cell), self.touches)[0])
        soft = soften_links(self.cell, self.touches)
        self._engine: Engine | None = require_engine(engine)(soft, dt, self._drives.mechanics)
        self._triangle_gate = TriangleGate(soft) if has_triangles(soft) else None
        self._cross_checks = self._engine.has_exact_shapes
        self._history: list[StepRecord] = []
        self._now: _Now | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the engine. The `log` can still be made."""
        if self._engine is not None:
            self._engine.close()
        self._engine = None

    @property
    def time(self) -> float:
        """Seconds since the last `reset`."""
        return len(self._history) * self.dt

    @property
    def true_state(self) -> State:
        """The links' own positions and speeds now, which no sensor measures."""
        _, now = self._require_running()
        return State(now.links.q.copy(), now.links.v.copy())

    @property
    def distance(self) -> float:
        """The minimum distance now, in metres, among the arms, obstacles and payload.

        Only the `log` has the parts, and the pairs that may touch.
        """
        return self._proximity.distance(self._require_running()[1].links.q)

    @property
    def torques(self) -> Array:
        """(dof,) what the motors delivered in the last step, in N·m or N."""
        return self._history[-1].torques.copy() if self._history else np.zeros(self.cell.dof)

    @property
    def part_poses(self) -> dict[PartCopy, Array]:
        """The 4 × 4 pose of each part that is in the cell now, by its name and its cycle from 0."""
        engine, now = self._require_running()
        inertias = {part.name: part.inertia for part in self.cell.workpieces}
        rows = {copy: np.array([engine.read_part_pose(copy)]) for copy in now.holders}
        return {copy: convert_centre_poses(row, inertias[copy.name])[0] for copy, row in rows.items()}

    @property
    def had_contact(self) -> bool:
        """Whether the engine pushed bodies apart in the last step. That is a contact, even at a `distance` above 0.

        A part does not count, since it is meant to touch what it rests on.
        """
        push = self._history[-1].contact if self._history else None
        return push is not None and not any(part.name in push[:2] for part in self.cell.workpieces)

    def reset(self, q: ArrayLike, v: ArrayLike | None = None) -> State:
        """Begin a new run, with an empty log, the parts at their first poses, and the same noise as before.

        Args:
            q: (dof,) stacked positions of the links, in rad or m.
            v: (dof,) their speeds, in rad/s or m/s. Default: at rest.

        Returns:
            What the sensors measure, at the motors.

        Raises:
            InputError: if either is not the cell's number of finite values.
        """
        engine, shape = self._require_open(), (self.cell.dof,)
        speeds = np.zeros(shape) if v is None else finite_array(v, "the start's speeds", shape)
        links = State(finite_array(q, "the start", shape), speeds)
        engine.hold_parts({})
        engine.place(*links)
        self._sensors.reset()
        sensors, motors = self._sensors.copy(), self._drives.reset(links)
        resting = self._model.inverse_dynamics(links.q, np.zeros(shape), np.zeros(shape))
        at_rest = {PartCopy(part.name, 0): AT_REST for part in self.cell.workpieces}
        commands = DelayLine(self._delay, resting)
        self._now, self._history = _Now(links, motors, sensors, commands, None, at_rest, {}), []
        self._watch_parts()
        return sensors.measure(motors)

    def step(self, torques: ArrayLike) -> State:
        """Advance by one step.

        Args:
            torques: (dof,) the stacked command in N·m or N. The drives delay it, saturate it and pass it on.

        Returns:
            What the sensors measure after the step, at the motors.

        Raises:
            InputError: if the torques are not the cell's number of finite values, or `reset` has not been called.
            SimulationError: if the simulation diverges.
        """
        engine, now = self._require_running()
        command = self._check_torques(torques)
        part_poses = self._work_grippers(engine, now) if self.cell.workpieces else {}
        payload_pose = engine.read_payload_pose() if self.cell.payload else None
        delivered, applied = self._drives.transmit(now.commands.pass_on(command), now.links, now.motors)
        if self._triangle_gate:
            engine.switch_triangles(self._triangle_gate.is_open(now.links.q))
        links = engine.step(applied if now.outside is None else applied + now.outside)
        payload = None if payload_pose is None else (payload_pose, engine.read_grasp_wrenches())
        contact = engine.find_contact()
        self._history.append(
            StepRecord(
                now.links, now.motors.q, delivered, contact, now.holders, part_poses, payload, now.pushes, now.touches
            )
        )
        now.links, now.motors, now.outside, now.pushes = links, self._drives.advance(links), None, ()
        if not links.v.dot(links.v) < _RUNAWAY_SPEED**2:
            joint = self.cell.joint_name(int(np.nan_to_num(np.abs(links.v), nan=np.inf).argmax()))
            reason = f"the simulation diverged at {joint}. Check its link's inertia, or use a smaller sim.dt"
            raise SimulationError(f"the run stopped at t = {self.time:.4g} s: {reason}", self.log())
        return now.sensors.measure(now.motors)

    def push(self, link: str, force: ArrayLike, point: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        """Apply an outside force during the next step. Several pushes add up, and the log has them all.

        Args:
            link: as "arm/link".
            force: (3,) in newtons, in world axes.
            point: (3,) where it acts, in metres, in the link's frame.

        Raises:
            InputError: if there is no such link, or the force or the point is not three finite numbers.
        """
        _, now = self._require_running()
        for arm, span in zip(self.cell.arms, self.cell.slices, strict=True):
            if (name := link.removeprefix(f"{arm.name}/")) != link and name in arm.mounts:
                force, point = finite_array(force, "the force", (3,)), finite_array(point, "the point", (3,))
                q, torques = now.links.q[span], np.zeros(self.cell.dof)
                moment = np.cross(arm.link_pose(q, name)[:3, :3] @ point, force)
                torques[span] = np.concatenate([force, moment]) @ arm.jacobian(q, name)
                now.pushes += ((link, [*force.tolist(), *point.tolist()]),)
                now.outside = torques if now.outside is None else now.outside + torques
                return
        raise InputError(
            unknown_name("link", link, [f"{arm.name}/{name}" for arm in self.cell.arms for name in arm.mounts])
        )

    def grip(self, holders: Mapping[PartCopy, int]) -> None:
        """Work the grippers, from the next step on. They are as late as the motors' commands.

        Args:
            holders: as `Controller.holders` gives them: for each part that is to be in the cell, by its name and its
                cycle from 0, the index of the arm that holds it, or -1 if it is at rest.

        Raises:
            InputError: if a part or an arm is unknown, or a part that has left the cell comes back.
        """
        _, now = self._require_running()
        if holders == now.wanted:
            return
        try:
            wanted = {PartCopy(*copy): holder for copy, holder in holders.items()}
        except (TypeError, AttributeError):
            raise InputError(f"holders must map a part's (name, cycle) to an arm: {holders!r}") from None
        names = [part.name for part in self.cell.workpieces]
        for copy, holder in wanted.items():
            if copy.name not in names or holder not in range(AT_REST, len(self.cell.arms)):
                raise InputError(f"arm {holder!r} is to hold part {copy.name!r}, and the cell lacks one")
            if copy in now.gone:
                raise InputError(f"part '{copy.name}' of cycle {copy.cycle} is fed a second time")
        now.gone |= now.wanted.keys() - wanted.keys() if self._history else set()
        now.wanted = wanted

    def allow(self, touches: Collection[Touch]) -> None:
        """Say which touches are meant, from the next step on.

        Args:
            touches: some of those that the simulation was made with. In the `log`, each is also allowed before and
                after, for as long as its link is within the clearance of its obstacle.

        Raises:
            InputError: if the simulation was not made with one of them.
        """
        _, now = self._require_running()
        if unknown := [touch for touch in touches if touch not in self.touches]:
            raise InputError(f"{unknown[0]} is not among the touches that were given before the run")
        now.touches = frozenset(touches)

    def snapshot(self) -> Snapshot:
        """Save this moment: the bodies, the drives, the commands on their way, the noise and the log.

        Returns:
            What `restore` takes, any number of times.
        """
        engine, now = self._require_running()
        drives = self._drives.snapshot()
        return Snapshot(self._identity, now.copy(), engine.snapshot(), drives, self._history, len(self._history))

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or forward, to a saved moment.

        Args:
            snapshot: from this simulation's `snapshot`.

        Raises:
            InputError: if it is anything else.
        """
        if not isinstance(snapshot, Snapshot) or snapshot.owner is not self._identity:
            raise InputError("restore takes a snapshot of this same Simulation")
        self._require_open().restore(snapshot.engine)
        self._drives.restore(snapshot.drives)
        self._now, self._history = snapshot.now.copy(), snapshot.history[: snapshot.steps]
        self._watch_parts()

    def log(self) -> RunLog:
        """Measure the run so far.

        Returns:
            A row for each step since the last `reset`, with the links' true state as that step began.
        """
        flexible = self._drives.flexible
        return build_log(self.cell, self.dt, self._history, flexible, self._clearance, self._cross_checks, self.touches)

    def _work_grippers(self, engine: Engine, now: _Now) -> dict[PartCopy, Sequence[float]]:
        """Return the poses of the parts that may have moved. Those at rest are read only when a holder changes."""
        now.grips = now.grips or DelayLine(self._delay, now.wanted)
        holders = now.grips.pass_on(now.wanted)
        if holders is now.holders:
            return {copy: engine.read_part_pose(copy) for copy, holder in holders.items() if holder != AT_REST}
        engine.hold_parts(holders)
        now.holders = holders
        self._watch_parts()
        return {copy: engine.read_part_pose(copy) for copy in holders}

    def _watch_parts(self) -> None:
        if self._triangle_gate is None or not self.cell.workpieces:
            return
        _, now = self._require_running()
        parts, posed = {part.name: part for part in self.cell.workpieces}, []
        for copy, pose in self.part_poses.items():
            if (holder := now.holders[copy]) != AT_REST:
                pose = np.linalg.solve(self.cell.arms[holder].link_pose(now.links.q[self.cell.slices[holder]]), pose)
            posed.append(Posed(parts[copy.name], holder, pose))
        self._triangle_gate.watch_parts(posed)

    def _check_torques(self, torques: ArrayLike) -> Array:
        """Good torques pass a quick test. Only bad ones pay for the test that can say what is wrong."""
        shape = (self.cell.dof,)
        if isinstance(torques, np.ndarray) and torques.dtype == float and torques.shape == shape:
            command = torques.copy()
            if math.isfinite(command.dot(command)):
                return command
        return finite_array(torques, "the torques", shape)

    def _require_open(self) -> Engine:
        if self._engine is None:
            raise InputError("this Simulation is closed")
        return self._engine

    def _require_running(self) -> tuple[Engine, _Now]:
        if self._now is None:
            raise InputError("a Simulation has no state until reset is called")
        return self._require_open(), self._now


def require_engine(name: str) -> Callable[[Cell, float, JointMechanics], Engine]:
    """Return an engine's class, or say how to install it."""
    if name not in ENGINES:
        raise InputError(unknown_name("engine", name, ENGINES))
    if name == "pybullet":
        return BulletEngine
    try:
        from sim.engine.mujoco.engine import MujocoEngine
    except ImportError as error:
        raise InputError(f'the engine "mujoco" needs its extra: pip install "armduet[mujoco]" ({error})') from None
    return MujocoEngine
