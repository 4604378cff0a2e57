"""Faint copies of the arms, which show where the plan has them."""

import tempfile
from pathlib import Path

import numpy as np

from sim.arrays import Array
from sim.engine.bullet.client import BASE, Client, pybullet
from sim.engine.bullet.merging import engine_arm
from sim.engine.bullet.urdf_writer import UrdfWriter
from sim.geometry.poses import xyz_xyzw
from sim.model.arm import Arm
from sim.native_output import silenced

_COLOUR = (0.09, 0.65, 0.77, 0.3)
_VISIBLE_DIFFERENCE = 2e-3
"""rad or m. A ghost that is nearer than this would only make its arm shimmer."""
_FAR_AWAY = (0.0, 0.0, -1e5)


class Ghost:
    def __init__(self, bullet: Client, arm: Arm) -> None:
        self._bullet, self._base = bullet, xyz_xyzw(arm.world_from_base)
        with tempfile.TemporaryDirectory(prefix="armduet-") as folder, silenced():
            file = UrdfWriter(Path(folder), visible=True).arm(engine_arm(arm, 0), arm.description.root, {})
            self._body = bullet.loadURDF(
                str(file), _FAR_AWAY, useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE
            )
        joints = {joint.name: joint for joint in arm.description.joints}
        self._gears: list[tuple[int, int, float]] = []
        moving = set()
        for link in range(BASE, bullet.getNumJoints(self._body)):
            if link != BASE:
                _, name, *_, parent = bullet.getJointInfo(self._body, link)
                joint = joints[name.decode()]
                if joint.kind != "fixed":
                    leader, ratio = (joint.mimic.leader, joint.mimic.multiplier) if joint.mimic else (joint.name, 1.0)
                    self._gears.append((link, arm.joints.index(leader), ratio))
                moving |= {link} if joint.kind != "fixed" or parent in moving else set()
            bullet.setCollisionFilterGroupMask(self._body, link, 0, 0)  # the mouse's ray must pass through it
            bullet.changeVisualShape(self._body, link, rgbaColor=_COLOUR if link in moving else (0, 0, 0, 0))

    def pose(self, planned: Array, real: Array) -> None:
        """Both are the arm's own joint positions."""
        is_apart = np.abs(planned - real).max() > _VISIBLE_DIFFERENCE
        self._bullet.resetBasePositionAndOrientation(
            self._body, self._base[0] if is_apart else _FAR_AWAY, self._base[1]
        )
        for link, column, ratio in self._gears if is_apart else ():
            self._bullet.resetJointState(self._body, link, ratio * planned[column])
