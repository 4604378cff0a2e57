"""The arms and their payload as one mechanism with one degree of freedom, s.

Cho and Jeon's equations 12 to 18. The payload's net wrench is W·w for the grasps' wrenches w, and arm i's torques are
its own plus Jᵢᵀ·wᵢ. With w = W⁺·(net wrench) + an internal part, every torque is a row for the timing solver.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from planners.timing.constraints import Panels, Rows
from planners.timing.jerk_limit import JerkLimit
from planners.timing.joint_rows import arm_rows, friction_reversals
from sim.arrays import Array
from sim.model.cell import Cell
from sim.model.ik import tool_kinematics
from sim.model.payload import Payload, turned
from sim.motion.path import JointPath

_COMPONENTS = [f"{kind} along {axis}" for kind in ("force", "moment") for axis in "xyz"]


class WrenchLimits(NamedTuple):
    """Bounds on each component, in the payload's axes."""

    grasp_force: float = np.inf
    grasp_moment: float = np.inf
    internal_force: float = np.inf
    internal_moment: float = np.inf


class Loads(NamedTuple):
    """At rows of s: the grasps' stacked ``wrenches`` by the pseudoinverse, as a, b and c; and each arm's Jacobian.

    Both are in the payload's axes.
    """

    wrenches: Array
    jacobians: list[Array]


class ChainPose(NamedTuple):
    """At rows of joint positions: the payload's 3 × 3 ``rotations``, and each tool's Jacobian in the payload's axes."""

    rotations: Array
    jacobians: list[Array]


class ChainMotion(NamedTuple):
    """A `ChainPose`, with the twist of the payload's centre for ṡ = 1 and that twist's derivative in s."""

    pose: ChainPose
    velocity: Array
    acceleration: Array


class CoupledRows(NamedTuple):
    """General rows, and their ``response`` to the internal wrench, samples × rows × basis, if they have any."""

    rows: Rows
    response: Array | None


def in_axes(rotations: Array, jacobians: Array) -> Array:
    """Rows of world Jacobians in the axes of ``rotations``."""
    return turned(rotations.transpose(0, 2, 1), jacobians.transpose(0, 2, 1)).transpose(0, 2, 1)


class ClosedChain:
    """``internal`` is an orthonormal basis of the grasp wrenches that add up to nothing."""

    def __init__(
        self, cell: Cell, payload: Payload, paths: Sequence[JointPath], torque_margin: float, limits: WrenchLimits
    ) -> None:
        self.cell, self.payload, self.paths = cell, payload, paths
        self.torque_margin, self.limits = torque_margin, limits
        self.grasp_matrix = payload.grasp_matrix([arm.name for arm in cell.arms])
        self.share, self.internal = np.linalg.pinv(self.grasp_matrix), null_space(self.grasp_matrix)
        self.tool_from_payload = [np.linalg.inv(payload.grasp(arm.name)) for arm in cell.arms]

    def panels(self) -> Panels:
        """Inverse kinematics leaves the knots close enough together to serve as the panels' edges."""
        breaks = [path.knots for path in self.paths[1:]]
        breaks += [
            s for arm, path in zip(self.cell.arms, self.paths, strict=True) for s in friction_reversals(arm, path)
        ]
        return Panels.along(self.paths[0], np.zeros(0, dtype=bool), breaks)

    def jerk_limit(self) -> JerkLimit | None:
        arms = self.cell.arms
        subjects = [self.cell.joint_name(column) for column in range(self.cell.dof)]
        return JerkLimit.of(self.paths, np.hstack([arm.limits.jerk for arm in arms]), subjects)

    def kinematics(self, q: Sequence[Array]) -> ChainPose:
        """From rows of each arm's joints."""
        found = [tool_kinematics(arm, rows) for arm, rows in zip(self.cell.arms, q, strict=True)]
        rotations = found[0].poses[:, :3, :3] @ self.tool_from_payload[0][:3, :3]
        return ChainPose(rotations, [in_axes(rotations, tool.jacobians) for tool in found])

    def motion(self, s: Array) -> ChainMotion:
        q, tangent, curvature = self.paths[0].derivatives(s)
        rotations, jacobians = self.kinematics([q, *(path(s) for path in self.paths[1:])])
        ahead, behind = (tool_kinematics(self.cell.arms[0], q + step * tangent).jacobians for step in (1e-6, -1e-6))
        drift = turned(rotations.transpose(0, 2, 1), np.einsum("nij,nj->ni", (ahead - behind) / 2e-6, tangent))
        velocity = np.einsum("nij,nj->ni", jacobians[0], tangent)
        acceleration = np.einsum("nij,nj->ni", jacobians[0], curvature) + drift
        lever = self.payload.inertia.centre - self.payload.grasp(self.cell.arms[0].name)[:3, 3]
        swing = np.cross(velocity[:, 3:], lever)
        acceleration[:, :3] += np.cross(acceleration[:, 3:], lever) + np.cross(velocity[:, 3:], swing)
        velocity[:, :3] += swing
        return ChainMotion(ChainPose(rotations, jacobians), velocity, acceleration)

    def loads(self, s: Array) -> Loads:
        """The paper's equations 12 to 16, with true angular velocity."""
        pose, velocity, acceleration = self.motion(s)
        return Loads(self.payload.newton_euler(pose.rotations, velocity, acceleration) @ self.share.T, pose.jacobians)

    def rows(self, s: Array) -> tuple[list[CoupledRows], list[Rows]]:
        """The general rows at a `Panels.samples` under the pseudoinverse, and the speed rows: equations 17 and 18."""
        loads = self.loads(s)
        general: list[CoupledRows] = []
        speeds: list[Rows] = []
        for index, (arm, path, jacobian) in enumerate(zip(self.cell.arms, self.paths, loads.jacobians, strict=True)):
            own, subjects = slice(6 * index, 6 * index + 6), [f"joint '{j}' of arm '{arm.name}'" for j in arm.joints]
            wrench, basis = loads.wrenches[:, :, own], self.internal[own]
            torques = np.einsum("tnw,nwj->tnj", wrench, jacobian)
            response = jacobian.transpose(0, 2, 1) @ basis
            arm_general, arm_speeds = arm_rows(arm, path, s, self.torque_margin, subjects, torques)
            speeds += arm_speeds
            for rows in arm_general:
                joints = [subjects.index(subject) for subject in rows.subjects if rows.kind.startswith("torque")]
                general.append(CoupledRows(rows, response[:, joints] if joints else None))
            for kind, force, moment, terms in (
                ("grasp", self.limits.grasp_force, self.limits.grasp_moment, wrench),
                ("internal", self.limits.internal_force, self.limits.internal_moment, 0 * wrench),
            ):
                bounds = np.outer([-1, 1], np.repeat([force, moment], 3))
                for k in np.flatnonzero(np.isfinite(bounds[1])).tolist():
                    a, b, c = terms[:, :, k : k + 1]
                    rows = Rows(f"{kind} {_COMPONENTS[k]}", [f"arm '{arm.name}'"], bounds[:, k : k + 1], a, b)
                    general.append(
                        CoupledRows(replace(rows, c=c), np.broadcast_to(basis[k], (len(s), 1, basis.shape[1])))
                    )
        return general, speeds
