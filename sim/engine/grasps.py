"""The payload in the engine: a free rigid body, tied to each tool by a fixed constraint."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.engine.bullet import BASE, Client, EngineId, pybullet
from sim.engine.urdf_writer import principal
from sim.geometry.poses import matrix_of, xyz_xyzw
from sim.model.cell import Cell
from sim.model.ik import tool_kinematics
from sim.model.payload import Payload


class HeldPayload:
    """PyBullet's frames are centres of mass in principal axes, so every pose goes through those."""

    def __init__(self, cell: Cell, payload: Payload, body: int, links: Mapping[str, EngineId], bullet: Client) -> None:
        self.cell, self.payload, self.body, self.bullet = cell, payload, body, bullet
        self._payload_from_centre = principal(payload.inertia).link_from_axes
        self._constraints = []
        for arm in cell.arms:
            centre_from_tool = np.linalg.inv(self._payload_from_centre) @ payload.grasp(arm.name)
            tool = links[f"{arm.name}/{arm.tool}"]
            link_from_tool = np.linalg.inv(_centre_of(bullet, tool))
            (on_payload, payload_xyzw), (on_link, link_xyzw) = xyz_xyzw(centre_from_tool), xyz_xyzw(link_from_tool)
            ends = (body, BASE, *tool, pybullet.JOINT_FIXED, (0, 0, 0))
            self._constraints.append(bullet.createConstraint(*ends, on_payload, on_link, payload_xyzw, link_xyzw))
            bullet.changeConstraint(self._constraints[-1], maxForce=1e9)
        for label in cell.payload_ignores:
            bullet.setCollisionFilterPair(body, links[label].body, BASE, links[label].link, False)

    def place(self, q: Array) -> None:
        """At rest, in the first arm's hand."""
        arm = self.cell.arms[0]
        world_from_tool = tool_kinematics(arm, q[None, self.cell.slices[0]]).poses[0]
        world_from_centre = world_from_tool @ np.linalg.inv(self.payload.grasp(arm.name)) @ self._payload_from_centre
        self.bullet.resetBasePositionAndOrientation(self.body, *xyz_xyzw(world_from_centre))

    def raw_pose(self) -> list[float]:
        xyz, xyzw = self.bullet.getBasePositionAndOrientation(self.body)
        return [*xyz, *xyzw]

    def raw_wrenches(self) -> list[tuple[float, ...]]:
        """What the constraints applied in the last step."""
        return [self.bullet.getConstraintState(constraint) for constraint in self._constraints]

    def decoded(self, poses: Array, wrenches: Array) -> tuple[Array, Array]:
        """Rows of raw readings as the payload's 4 × 4 poses, and steps × arms × 6 wrenches in world axes."""
        world_from_payload = matrix_of(poses[:, :3], Rotation.from_quat(poses[:, 3:])) @ np.linalg.inv(
            self._payload_from_centre
        )
        for index, arm in enumerate(self.cell.arms):  # the engine gives moments in the grasp's own axes
            rotations = (world_from_payload @ self.payload.grasp(arm.name))[:, :3, :3]
            wrenches[:, index, 3:] = np.einsum("nij,nj->ni", rotations, wrenches[:, index, 3:])
        return world_from_payload, wrenches


def _centre_of(bullet: Client, link: EngineId) -> Array:
    """The pose of a link's principal axes in the link, as the engine has it."""
    _, _, _, xyz, xyzw, *_ = bullet.getDynamicsInfo(*link)
    return matrix_of(np.array([xyz]), Rotation.from_quat([xyzw]))[0]
