"""A cell in MuJoCo. A model cannot gain or lose a body, so it is compiled again whenever a part changes hands."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import mujoco
import numpy as np

from sim.arrays import Array
from sim.contact.events import Push
from sim.control import State
from sim.engine.frames import find_principal_axes, locate_payload
from sim.engine.mujoco.mjcf import name_joint, write_mjcf
from sim.engine.protocol import JointMechanics
from sim.errors import InputError
from sim.geometry.poses import xyz_xyzw
from sim.model.cell import PAYLOAD, Cell
from sim.model.workpiece import AT_REST, PartCopy, Posed

_FEW_TRIANGLES = 5000
"""So many cost little in a step. They are always there, and so check our own distances independently."""


class _Snapshot(NamedTuple):
    """MuJoCo's ``qpos`` and ``qvel``, its solver's ``warm_start``, and the ``parts``."""

    qpos: Array
    qvel: Array
    warm_start: Array
    parts: Mapping[PartCopy, Posed]


class MujocoEngine:
    """An `Engine`."""

    has_exact_shapes = True

    def __init__(self, cell: Cell, dt: float, mechanics: JointMechanics | None = None) -> None:
        self._cell, self._dt, self._mechanics = cell, dt, mechanics or JointMechanics.of_rigid_drives(cell, dt)
        self._workpieces = {part.name: part for part in cell.workpieces}
        self._part_axes = {part.name: find_principal_axes(part.inertia).link_from_axes for part in cell.workpieces}
        mujoco.set_mju_user_warning(_ignore_warning)
        meshes = [part.convex.source for part in cell.parts if part.convex.collides_as_triangles]
        self._has_few_triangles = sum(len(mesh.surface.faces) for mesh in meshes if mesh) <= _FEW_TRIANGLES
        self._with_triangles = self._has_few_triangles
        self._compile({})
        # The payload is the last body with a joint, so an arm's joint has the same index in qpos and in qvel.
        driven = [name_joint(arm, joint) for arm in cell.arms for joint in arm.joints]
        self._driven = np.array([self.model.joint(name).dofadr[0] for name in driven])

    def place(self, q: Array, v: Array) -> None:
        data, coupling = self.data, self._cell.dynamics.coupling
        mujoco.mj_resetData(self.model, data)
        data.qpos[self._all_joints], data.qvel[self._all_joints] = coupling @ q, coupling @ v
        if self._cell.payload is not None:
            centre, linear, angular = locate_payload(self._cell, q, v)
            xyz, xyzw = xyz_xyzw(centre)
            data.qpos[-7:], data.qvel[-6:] = [*xyz, *np.roll(xyzw, 1)], [*linear, *(angular @ centre[:3, :3])]

    def step(self, torques: Array) -> State:
        self._applied[self._driven] = torques
        mujoco.mj_step(self.model, self.data)
        return State(self._qpos[self._driven], self._qvel[self._driven])

    def find_contact(self) -> Push | None:
        if not self.data.ncon:
            return None
        contacts, wrench, force = self.data.contact, np.zeros(6), 0.0
        for index in range(self.data.ncon):
            mujoco.mj_contactForce(self.model, self.data, index, wrench)
            force = max(force, float(wrench[0]))
        deepest = int(contacts.dist.argmin())
        link_a, link_b = map(self._name_owner, contacts.geom[deepest], contacts.flex[deepest])
        return Push(link_a, link_b, force, -float(contacts.dist[deepest]))

    def switch_triangles(self, are_needed: bool) -> None:
        if are_needed != self._with_triangles and not self._has_few_triangles:
            self._with_triangles, state = are_needed, self.snapshot()
            self._compile(self._parts)
            self.restore(state)

    def hold_parts(self, holders: Mapping[PartCopy, int]) -> None:
        """A part is grasped wherever it and the tool really are, so an arm's error at the pick stays with it."""
        parts = {}
        for copy, holder in holders.items():
            workpiece = self._workpieces[copy.name]
            posed = self._parts.get(copy, Posed(workpiece, AT_REST, workpiece.pose))
            if posed.holder != holder:
                in_the_world = self._locate_holder(posed.holder) @ posed.pose
                posed = Posed(workpiece, holder, np.linalg.solve(self._locate_holder(holder), in_the_world))
            parts[copy] = posed
        self.restore(self.snapshot()._replace(parts=parts))

    def read_part_pose(self, part: PartCopy) -> Sequence[float]:
        _, holder, pose = self._parts[part]
        centre, wxyz = self._locate_holder(holder) @ pose @ self._part_axes[part.name], np.empty(4)
        mujoco.mju_mat2Quat(wxyz, centre[:3, :3].ravel())
        return [*centre[:3, 3], *wxyz[1:], wxyz[0]]

    def read_payload_pose(self) -> Sequence[float]:
        x, y, z, w, *vector = self.data.qpos[-7:].tolist()
        return [x, y, z, *vector, w]

    def read_grasp_wrenches(self) -> Array:
        """From the welds' forces on the payload's own coordinates. The poses are still those before the step."""
        data, wrenches = self.data, []
        jacobian, payload = data.efc_J[: data.nefc * self.model.nv].reshape(data.nefc, -1), data.body(PAYLOAD)
        for arm in self._cell.arms:
            rows = np.flatnonzero(data.efc_id[: data.ne] == self.model.equality(arm.name).id)
            force, moment = (data.efc_force[rows] @ jacobian[rows, -6:]).reshape(2, 3)
            lever = data.body(f"{arm.name}/{arm.tool}").xpos - payload.xpos
            wrenches.append([*force, *(payload.xmat.reshape(3, 3) @ moment - np.cross(lever, force))])
        return np.array(wrenches)

    def snapshot(self) -> _Snapshot:
        return _Snapshot(self.data.qpos.copy(), self.data.qvel.copy(), self.data.qacc_warmstart.copy(), self._parts)

    def restore(self, snapshot: object) -> None:
        assert isinstance(snapshot, _Snapshot)
        parts = snapshot.parts
        if parts.keys() != self._parts.keys() or any(parts[copy] is not self._parts[copy] for copy in parts):
            self._compile(parts)
        self.data.qpos[:], self.data.qvel[:], self.data.qacc_warmstart[:] = snapshot[:3]

    def close(self) -> None:
        """It holds nothing but memory."""

    def _name_owner(self, geom: int, flex: int) -> str:
        model = self.model
        return self._labels[model.geom_bodyid[geom] if geom >= 0 else model.flex_vertbodyid[model.flex_vertadr[flex]]]

    def _locate_holder(self, holder: int) -> Array:
        """Return the (4, 4) pose of an arm's tool as MuJoCo has it now, or that of the world."""
        pose = np.eye(4)
        if holder != AT_REST:
            mujoco.mj_kinematics(self.model, self.data)
            tool = self.data.body(f"{self._cell.arms[holder].name}/{self._cell.arms[holder].tool}")
            pose[:3, :3], pose[:3, 3] = tool.xmat.reshape(3, 3), tool.xpos
        return pose

    def _compile(self, parts: Mapping[PartCopy, Posed]) -> None:
        written = write_mjcf(self._cell, self._dt, self._mechanics, parts, self._with_triangles)
        try:
            self.model = mujoco.MjModel.from_xml_string(written.xml)
        except ValueError as error:
            raise InputError(f'MuJoCo cannot load the cell: {error}. Use sim.engine = "pybullet"') from None
        for name, moments in written.moments.items():
            self.model.body(name).inertia[:] = moments
        self.data, self._parts = mujoco.MjData(self.model), parts
        # Each look-up of an array makes a new view of it, which would cost a good part of a step.
        self._applied, self._qpos, self._qvel = self.data.qfrc_applied, self.data.qpos, self.data.qvel
        mujoco.mj_setConst(self.model, self.data)
        self._labels = {self.model.body(name).id: label for name, label in written.labels.items()}
        joints = [(arm, joint) for arm in self._cell.arms for joint in arm.description.joints if joint.kind != "fixed"]
        self._all_joints = [self.model.joint(name_joint(arm, joint.name)).dofadr[0] for arm, joint in joints]


def _ignore_warning(_message: str) -> None:
    """MuJoCo would write a log file into the working directory. The plant reports a run that diverges."""
