"""The payload in the engine: a free rigid body, tied to each tool by a fixed constraint."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.engine.bullet.client import BASE, Client, EngineId, pybullet
from sim.engine.frames import find_principal_axes, locate_payload
from sim.geometry.poses import matrix_of, xyz_xyzw
from sim.model.cell import Cell
from sim.model.payload import Payload


class HeldPayload:
    """PyBullet's frames are centres of mass in principal axes, so every pose goes through those."""

    def __init__(self, cell: Cell, payload: Payload, body: int, links: Mapping[str, EngineId], bullet: Client) -> None:
        self.cell, self.payload, self.body, self.bullet = cell, payload, body, bullet
        centre_from_payload = np.linalg.inv(find_principal_axes(payload.inertia).link_from_axes)
        self._centre_from_grasps = np.array([centre_from_payload @ payload.grasp(arm.name) for arm in cell.arms])[
            :, :3, :3
        ]
        self._constraints = []
        for arm in cell.arms:
            centre_from_tool = centre_from_payload @ payload.grasp(arm.name)
            tool = links[f"{arm.name}/{arm.tool}"]
            link_from_tool = np.linalg.inv(_centre_of(bullet, tool))
            (on_payload, payload_xyzw), (on_link, link_xyzw) = xyz_xyzw(centre_from_tool), xyz_xyzw(link_from_tool)
            ends = (body, BASE, *tool, pybullet.JOINT_FIXED, (0, 0, 0))
            self._constraints.append(bullet.createConstraint(*ends, on_payload, on_link, payload_xyzw, link_xyzw))
            bullet.changeConstraint(self._constraints[-1], maxForce=1e9)
        for label in cell.payload_ignores:
            bullet.setCollisionFilterPair(body, links[label].body, BASE, links[label].link, False)

    def place(self, q: Array, v: Array) -> None:
        """Put it in the first arm's hand."""
        centre, linear, angular = locate_payload(self.cell, q, v)
        self.bullet.resetBasePositionAndOrientation(self.body, *xyz_xyzw(centre))
        self.bullet.resetBaseVelocity(self.body, linear, angular)

    def read_pose(self) -> list[float]:
        xyz, xyzw = self.bullet.getBasePositionAndOrientation(self.body)
        return [*xyz, *xyzw]

    def read_wrenches(self, pose: Sequence[float]) -> Array:
        """Return what the constraints applied in the last step, which began with the payload at that ``pose``."""
        wrenches = np.array([self.bullet.getConstraintState(constraint) for constraint in self._constraints])
        rotations = np.reshape(pybullet.getMatrixFromQuaternion(pose[3:]), (3, 3)) @ self._centre_from_grasps
        wrenches[:, 3:] = np.einsum("nij,nj->ni", rotations, wrenches[:, 3:])  # they come in each grasp's own axes
        return wrenches


def _centre_of(bullet: Client, link: EngineId) -> Array:
    """The pose of a link's principal axes in the link, as the engine has it."""
    _, _, _, xyz, xyzw, *_ = bullet.getDynamicsInfo(*link)
    return matrix_of(np.array([xyz]), Rotation.from_quat([xyzw]))[0]
