"""How many directions an arm can move its tool in, and how near it is to losing one."""

import numpy as np

from sim.arrays import Array
from sim.model.arm import Arm
from sim.model.ik import FREE_SPIN, Targets, tool_kinematics

NEAR_SINGULAR = 0.01
"""A `Conditioning.measure` under which a pose is near a singularity. A wrist is then within about 1° of straight."""
_PROBES = 8


class Conditioning:
    """For an arm whose tool has to meet targets of the same size and frame as these.

    Attributes:
        moves_tool: (joints,) whether each joint has any effect on those targets.
        rank: how many independent directions the joints can move the tool in, away from any singularity.
        spare_joints: how many joints are left over.
    """

    def __init__(self, arm: Arm, targets: Targets) -> None:
        self._arm, self._size, self._frame = arm, targets.size, targets.frame
        near_zero = np.clip(0.0, *arm.position_range)  # some slides are given a range of kilometres
        lower, upper = np.clip(arm.sampling_range, near_zero - 3, near_zero + 3)
        probes = np.random.default_rng(0).uniform(lower, upper, (_PROBES, arm.dof))
        levers = np.linalg.norm(tool_kinematics(arm, probes, self._frame).jacobians[:, :3], axis=1)[:, ~arm.prismatic]
        self._length = max(float(levers.max(initial=0.0)), 1e-3)
        jacobians = self._compute_jacobians(probes)
        self.moves_tool = np.abs(jacobians).max(axis=(0, 1)) > 1e-9
        self.rank = int(np.linalg.matrix_rank(jacobians, tol=1e-3).max())
        self.spare_joints = int(self.moves_tool.sum()) - self.rank

    def measure(self, q: Array) -> Array:
        """Return the least singular value that counts, for each of (n, joints) poses. It is 0 at a singularity.

        Lengths are in units of the arm's own size, so the value has no unit.
        """
        if not self.rank:
            return np.ones(len(q))
        jacobians = self._compute_jacobians(q)
        squares = np.linalg.eigvalsh(jacobians @ jacobians.transpose(0, 2, 1))[:, -self.rank]
        return np.sqrt(squares.clip(min=0))

    def list_weak_directions(self, q: Array) -> Array:
        """Return (n, joints) unit vectors that hardly move the tool from the pose ``q``, the weakest first."""
        _, values, directions = np.linalg.svd(self._compute_jacobians(q[None])[0][:, self.moves_tool])
        count = max(len(directions) - int((values > 5 * NEAR_SINGULAR).sum()), 1)
        weak = np.zeros((count, self._arm.dof))
        weak[:, self.moves_tool] = directions[::-1][:count]
        return weak

    def name_weakest_joint(self, q: Array) -> str:
        """Return the joint that moves most in the direction that moves the tool least."""
        directions = np.linalg.svd(self._compute_jacobians(q[None])[0], full_matrices=False).Vh
        return self._arm.joints[int(np.abs(directions[max(self.rank - 1, 0)]).argmax())]

    def _compute_jacobians(self, q: Array) -> Array:
        poses, jacobians = tool_kinematics(self._arm, q, self._frame)
        jacobians[:, :3] /= np.where(self._arm.prismatic, 1.0, self._length)
        if self._size == FREE_SPIN:
            jacobians[:, 3:] = poses[:, :3, :3].transpose(0, 2, 1) @ jacobians[:, 3:]
        return jacobians[:, : self._size]
