"""A cell in PyBullet, set up so that it obeys the cell's own dynamics. docs/engine.md gives each reason."""

import contextlib
import functools
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from sim.arrays import Array
from sim.contact.events import Push
from sim.control import State
from sim.description.records import GRAVITY
from sim.engine.bullet.client import BASE, FIXED_FILTER, BaseState, Client, EngineId, pybullet
from sim.engine.bullet.contact_gate import ContactGate
from sim.engine.bullet.grasps import HeldPayload
from sim.engine.bullet.merging import engine_arm
from sim.engine.bullet.parts import PartBodies, SavedPart
from sim.engine.bullet.urdf_writer import UrdfWriter, rotor_name
from sim.engine.bullet.window import open_window
from sim.engine.frames import find_principal_axes
from sim.engine.protocol import JointMechanics
from sim.geometry.poses import xyz_xyzw
from sim.geometry.shapes import Placed
from sim.model.arm import Arm
from sim.model.cell import PAYLOAD, Cell
from sim.model.workpiece import PartCopy, Workpiece
from sim.native_output import silenced

CONTACT_SLOP = 0.0025
"""The engine's hulls have a 1 mm margin each. Letting them sink in this far means only a true overlap pushes back."""
_ENDLESS_SLOP = 1e3
_PART_OVERLAP = 0.004
"""Metres by the engine's hulls, margins included. A part that only rests on something is less deep in it."""
_JOINT_NAME, _LINK_NAME = 1, 12
"""Places in what ``getJointInfo`` returns."""
_PAYLOAD_COLOUR = (0.88, 0.48, 0.0, 1.0)
_OBSTACLE_COLOUR = (0.78, 0.6, 0.38, 1.0)


class Gear(NamedTuple):
    """A ``link`` whose joint moves by ``ratio`` for each unit of the arm's joint in ``column``."""

    link: int
    column: int
    ratio: float


@dataclass(frozen=True)
class ArmBody:
    """One arm in the engine, with link indices in the arm's joint order. ``geared`` are its rotors and mimic joints."""

    id: int
    joints: list[int]
    geared: list[Gear]
    driven: list[int]


class _Snapshot(NamedTuple):
    """Every link's joint, as a position and a speed for each arm; the ``payload``; and the ``parts``."""

    joints: list[list[tuple[float, float]]]
    payload: BaseState | None
    parts: Mapping[PartCopy, SavedPart]


class BulletEngine:
    """An `Engine`. With a ``window``, or if it is ``visible``, it has the shapes that pictures need too."""

    has_exact_shapes = False

    def __init__(
        self,
        cell: Cell,
        dt: float,
        mechanics: JointMechanics | None = None,
        window: bool = False,
        visible: bool = False,
    ) -> None:
        self.cell, self._may_push, self._mechanics = cell, True, mechanics or JointMechanics.of_rigid_drives(cell, dt)
        self._gate = ContactGate(cell, self._mechanics, dt)
        self._contact: Push | None = None
        self._state = State(np.zeros(cell.dof), np.zeros(cell.dof))
        self.payload: HeldPayload | None = None
        self.parts: PartBodies | None = None
        self._part_bodies: set[int] = set()
        self._part_overlaps, self._files = False, contextlib.ExitStack()
        self.links: dict[str, EngineId] = {}
        """For each "arm/link" and obstacle."""
        self._labels: dict[tuple[int, int], str] = {}
        self._with_triangles = True
        with silenced():
            self.client = open_window() if window else pybullet.connect(pybullet.DIRECT)
            self.bullet = Client(self.client)
            try:
                self._build(dt, visible or window)
            except BaseException:
                self.close()
                raise
        self._labels = {link: label for label, link in self.links.items()} | self._labels

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._files.close()
        if pybullet.isConnected(self.client):
            with silenced():
                pybullet.disconnect(self.client)

    def place(self, q: Array, v: Array | None = None) -> None:
        speeds = np.zeros(len(q)) if v is None else v
        for body, span in zip(self.bodies, self.cell.slices, strict=True):
            own_q, own_v = q[span].tolist(), speeds[span].tolist()
            for link, column, ratio in [*(Gear(link, k, 1.0) for k, link in enumerate(body.joints)), *body.geared]:
                pybullet.resetJointState(body.id, link, ratio * own_q[column], ratio * own_v[column], self.client)
        if self.payload:
            self.payload.place(q, speeds)
        self._start_afresh()

    def step(self, torques: Array) -> State:
        touching = self._gate.will_touch(self._state, torques) or self._part_overlaps
        if touching != self._may_push:
            self._may_push = touching
            self.bullet.setPhysicsEngineParameter(contactSlop=CONTACT_SLOP if touching else _ENDLESS_SLOP)
        if self.payload:
            self._payload_pose = self.payload.read_pose()
        forces, mode = torques.tolist(), pybullet.TORQUE_CONTROL
        for body, span in zip(self.bodies, self.cell.slices, strict=True):
            pybullet.setJointMotorControlArray(
                body.id, body.driven, mode, forces=forces[span], physicsClientId=self.client
            )
        pybullet.stepSimulation(self.client)
        self._contact = self._read_contacts() if touching or self._part_bodies else None
        self._state = self._read_state()
        return self._state

    def find_contact(self) -> Push | None:
        return self._contact

    def switch_triangles(self, are_needed: bool) -> None:
        if are_needed != self._with_triangles:
            self._with_triangles, masks = are_needed, FIXED_FILTER if are_needed else (0, 0)
            for obstacle in self.cell.obstacles:
                if any(part.collides_as_triangles for part in obstacle.parts):
                    self.bullet.setCollisionFilterGroupMask(*self.links[obstacle.name], *masks)

    def hold_parts(self, holders: Mapping[PartCopy, int]) -> None:
        if self.parts:
            self.parts.follow(holders)

    def read_part_pose(self, part: PartCopy) -> Sequence[float]:
        assert self.parts is not None
        return self.parts.read_pose(part)

    def read_payload_pose(self) -> Sequence[float]:
        assert self.payload is not None
        return self.payload.read_pose()

    def read_grasp_wrenches(self) -> Array:
        assert self.payload is not None
        return self.payload.read_wrenches(self._payload_pose)

    def snapshot(self) -> _Snapshot:
        every = (self.bullet.getJointStates(one.id, range(self.bullet.getNumJoints(one.id))) for one in self.bodies)
        payload = self.bullet.save_base(self.payload.body) if self.payload else None
        joints = [[joint[:2] for joint in own] for own in every]
        return _Snapshot(joints, payload, self.parts.snapshot() if self.parts else {})

    def restore(self, snapshot: object) -> None:
        assert isinstance(snapshot, _Snapshot)
        for body, joints in zip(self.bodies, snapshot.joints, strict=True):
            for link, (position, speed) in enumerate(joints):
                pybullet.resetJointState(body.id, link, position, speed, self.client)
        if self.payload and snapshot.payload:
            self.bullet.restore_base(self.payload.body, snapshot.payload)
        if self.parts:
            self.parts.restore(snapshot.parts)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._state, self._contact, self._part_overlaps = self._read_state(), None, False
        self._gate.lookout.forget()

    def _read_state(self) -> State:
        joints: list[tuple] = []
        for body in self.bodies:
            joints += pybullet.getJointStates(body.id, body.joints, self.client)
        return State(np.array([joint[0] for joint in joints]), np.array([joint[1] for joint in joints]))

    def _read_contacts(self) -> Push | None:
        """Return the strongest push of the last step, and note whether a part has sunk into something."""
        points = pybullet.getContactPoints(physicsClientId=self.client)
        self._part_overlaps = any(
            self._is_sunk(body_a, body_b)
            for _, body_a, body_b, _, _, _, _, _, distance, *_ in points
            if distance < -_PART_OVERLAP and not self._part_bodies.isdisjoint((body_a, body_b))
        )
        pushes = [
            Push(self._labels[body_a, link_a], self._labels[body_b, link_b], force)
            for _, body_a, body_b, link_a, link_b, _, _, _, _, force, *_ in points
            if force > 0
        ]
        return max(pushes, key=lambda push: push.force, default=None)

    def _is_sunk(self, body_a: int, body_b: int) -> bool:
        """Measured afresh. A kept contact point goes on deepening as a part slides over the edge that made it."""
        points = self.bullet.getClosestPoints(body_a, body_b, 0.0)
        return any(distance < -_PART_OVERLAP for *_, distance in (point[:9] for point in points))

    def _build(self, dt: float, visible: bool) -> None:
        # A window would otherwise draw a frame for each shape.
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 0)
        self.bullet.setGravity(0, 0, -GRAVITY)
        self.bullet.setPhysicsEngineParameter(
            fixedTimeStep=dt,
            solverResidualThreshold=1e-20,  # the default leaves the rotors' gears slipping
            numSolverIterations=2000 if self.cell.payload else 200,  # a light body between heavy ones is slow to settle
            contactSlop=CONTACT_SLOP,
            deterministicOverlappingPairs=1,
            enableFileCaching=0,
        )
        folder = self._files.enter_context(tempfile.TemporaryDirectory(prefix="armduet-"))
        writer = UrdfWriter(Path(folder), visible)
        self.bodies = [self._add_arm(*both, writer) for both in zip(self.cell.arms, self.cell.slices, strict=True)]
        for a, b in self.cell.sharing.excused:
            (body_a, link_a), (body_b, link_b) = self.links[a], self.links[b]
            self.bullet.setCollisionFilterPair(body_a, body_b, link_a, link_b, False)
        for obstacle in self.cell.obstacles:
            file = writer.solid(obstacle.parts, [replace(one, rgba=_OBSTACLE_COLOUR) for one in obstacle.shapes])
            body = self._load(file, np.eye(4))
            self.links[obstacle.name] = EngineId(body, BASE)
            for other, link in (self.links[label] for label in obstacle.ignore):
                self.bullet.setCollisionFilterPair(body, other, -1, link, False)
        if payload := self.cell.payload:
            file = writer.solid(payload.parts, [Placed(payload.shape, np.eye(4), _PAYLOAD_COLOUR)], payload.inertia)
            self.links[PAYLOAD] = EngineId(self._load(file, np.eye(4), fixed=False), BASE)
            self.payload = HeldPayload(self.cell, payload, self.links[PAYLOAD].body, self.links, self.bullet)
        if self.cell.workpieces:
            self.parts = PartBodies(self.cell, self.links, self.bullet, functools.partial(self._add_part, writer))

    def _add_part(self, writer: UrdfWriter, part: Workpiece) -> int:
        file = writer.solid(part.hulls, [Placed(part.shape, np.eye(4), _PAYLOAD_COLOUR)], part.inertia)
        with silenced():
            body = self._load(file, np.eye(4), fixed=False)
        self._part_bodies.add(body)
        self._labels[body, BASE] = part.name
        return body

    def _load(self, file: Path, placement: Array, fixed: bool = True) -> int:
        flags = pybullet.URDF_USE_INERTIA_FROM_FILE | pybullet.URDF_USE_IMPLICIT_CYLINDER
        body = self.bullet.loadURDF(str(file), *xyz_xyzw(placement), useFixedBase=fixed, flags=flags)
        self.bullet.changeDynamics(body, -1, linearDamping=0, angularDamping=0, maxJointVelocity=1e9)
        return body

    def _add_arm(self, arm: Arm, span: slice, writer: UrdfWriter) -> ArmBody:
        inertias, coulomb = self._mechanics.armature[span], self._mechanics.coulomb[span]
        geared = {arm.joints[column]: inertias[column] for column in np.flatnonzero(inertias)}
        repeated = {link for link in arm.mounts if f"{arm.name}/{link}" in self.cell.sharing.repeats}
        merged, root = engine_arm(arm, len(geared), repeated), arm.description.root
        body = self._load(writer.arm(merged, root, geared), arm.world_from_base)
        index, placed = {}, {root: BASE}
        for link in range(self.bullet.getNumJoints(body)):
            info = self.bullet.getJointInfo(body, link)
            index[info[_JOINT_NAME].decode()] = link
            # Every joint starts with a velocity motor that holds it.
            self.bullet.setJointMotorControl2(body, link, pybullet.VELOCITY_CONTROL, force=0)
            if (name := info[_LINK_NAME].decode()) in merged.links:
                placed[name] = link
                # Loading zeroes moments that break the triangle inequality, as published ones often do.
                self.bullet.changeDynamics(
                    body, link, localInertiaDiagonal=find_principal_axes(merged.links[name].inertia).moments
                )
        for name, link in placed.items():
            self.links |= {f"{arm.name}/{member}": EngineId(body, link) for member in merged.links[name].members}
            self._labels[body, link] = f"{arm.name}/{name}"
        joints = [index[name] for name in arm.joints]
        rotors = {arm.joints.index(name): index[rotor_name(name)] for name in geared}
        gears = [Gear(rotor, column, 1.0) for column, rotor in rotors.items()]
        for joint in arm.description.joints:
            if joint.kind != "fixed" and joint.mimic:
                gears.append(Gear(index[joint.name], arm.joints.index(joint.mimic.leader), joint.mimic.multiplier))
        for gear in gears:
            ends, zero = (body, joints[gear.column], body, gear.link), (0, 0, 0)
            constraint = self.bullet.createConstraint(*ends, pybullet.JOINT_GEAR, (0, 0, 1), zero, zero)
            self.bullet.changeConstraint(constraint, gearRatio=-1 / gear.ratio, maxForce=1e12)
        # A weak motor that wants to stand still is Coulomb friction, sticking included. It goes on the heavier side of
        # the gear: on a light link, the solver would not converge, and the joint would chatter at low speeds.
        of_links = arm.dynamics.mass_matrix(np.zeros(arm.dof)).diagonal() - arm.rotor_inertia
        is_on_rotor = (coulomb > 0) & (inertias > of_links.clip(min=0))
        braked = [rotors[column] if is_on_rotor[column] else joint for column, joint in enumerate(joints)]
        self.bullet.setJointMotorControlArray(body, braked, pybullet.VELOCITY_CONTROL, forces=coulomb.tolist())
        has_whole_rotor = (arm.rotor_inertia > 0) & (inertias >= arm.rotor_inertia)
        driven = [rotors[column] if has_whole_rotor[column] else joint for column, joint in enumerate(joints)]
        return ArmBody(body, joints, gears, driven)
