"""Parts in the engine. At rest one is a fixed body. Held, it is a free one, tied to the tool by a fixed constraint."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.engine.bullet import BASE, Client, EngineId, pybullet
from sim.engine.urdf_writer import principal
from sim.geometry.poses import matrix_of, xyz_xyzw
from sim.log import PartLog
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, PartCopy, Workpiece, list_hand_links

_OUT_OF_SIGHT = (0.0, 0.0, -1e4)
_UPRIGHT = (0.0, 0.0, 0.0, 1.0)


class PartBodies:
    """``load`` makes a body for a part. PyBullet's frames are centres of mass in principal axes."""

    def __init__(
        self, cell: Cell, links: Mapping[str, EngineId], bullet: Client, load: Callable[[Workpiece], int]
    ) -> None:
        self._cell, self._links, self._bullet, self._load = cell, links, bullet, load
        self._parts = {part.name: part for part in cell.workpieces}
        self._axes = {part.name: principal(part.inertia) for part in cell.workpieces}
        self._spare: dict[str, list[int]] = defaultdict(list)
        self._holders: dict[PartCopy, int] = {}
        self._grasps: dict[PartCopy, int] = {}
        self._removal_steps: dict[PartCopy, int] = {}
        self._changed, self._next_step = False, 0
        self._rows: dict[PartCopy, list[tuple[float, ...]]] = defaultdict(list)
        self.bodies: dict[PartCopy, int] = {}

    def is_following(self, holders: object) -> bool:
        """Whether the parts are just those, in those hands, already."""
        return isinstance(holders, dict) and holders == self._holders

    def follow(self, holders: Mapping[PartCopy, int]) -> None:
        """Feeds, grasps, releases and takes away, until the parts are just those, in those hands."""
        if self.is_following(holders):
            return
        self._changed = True
        for copy in [copy for copy in self._holders if copy not in holders]:
            self._take_away(copy)
        for copy, holder in holders.items():
            if copy not in self._holders:
                self._feed(copy, self._parts[copy.name].pose)
            if holder != self._holders[copy]:
                self._release(copy)
                if holder != AT_REST:
                    self._grasp(copy, holder)

    def show(self, poses: Mapping[PartCopy, Array]) -> None:
        """For a picture: just those parts, at those 4 × 4 poses."""
        self.follow(dict.fromkeys(poses, AT_REST))
        for copy, pose in poses.items():
            self._move(copy, pose)

    def record(self, step: int) -> None:
        """Logs the poses of the held parts. Those at rest cannot move, so they are asked only after some change."""
        for copy in self.bodies if self._changed else self._grasps:
            xyz, xyzw = pybullet.getBasePositionAndOrientation(self.bodies[copy], self._bullet.id)
            self._rows[copy].append((*xyz, *xyzw, self._holders[copy], step))
        self._changed, self._next_step = False, step + 1

    def logs(self) -> list[PartLog]:
        logs = []
        for copy, own in self._rows.items():
            rows = np.array(own)
            world_from_centre = matrix_of(rows[:, :3], Rotation.from_quat(rows[:, 3:7]))
            poses = world_from_centre @ np.linalg.inv(self._axes[copy.name].link_from_axes)
            holders, steps = rows[:, 7:].astype(int).T
            lasts = np.diff(steps, append=self._removal_steps.get(copy, self._next_step))
            logs.append(PartLog(*copy, int(steps[0]), poses.repeat(lasts, axis=0), holders.repeat(lasts)))
        return logs

    def was_here(self, copy: PartCopy) -> bool:
        return copy in self._rows and copy not in self.bodies

    def _feed(self, copy: PartCopy, pose: Array) -> None:
        spare = self._spare[copy.name]
        self.bodies[copy] = spare.pop() if spare else self._new_body(self._parts[copy.name])
        self._holders[copy] = AT_REST
        self._move(copy, pose)

    def _new_body(self, part: Workpiece) -> int:
        """A hand closes round a part, which rigid fingers cannot: so the engine lets every hand through it."""
        body = self._load(part)
        self._bullet.changeDynamics(body, BASE, mass=0)
        hands = [f"{arm.name}/{link}" for arm in self._cell.arms for link in list_hand_links(arm)]
        for other, link in {self._links[label] for label in (*hands, *part.ignore)}:
            self._bullet.setCollisionFilterPair(body, other, BASE, link, False)
        return body

    def _move(self, copy: PartCopy, pose: Array) -> None:
        world_from_centre = pose @ self._axes[copy.name].link_from_axes
        self._bullet.resetBasePositionAndOrientation(self.bodies[copy], *xyz_xyzw(world_from_centre))

    def _take_away(self, copy: PartCopy) -> None:
        self._release(copy)
        body = self.bodies.pop(copy)
        self._bullet.resetBasePositionAndOrientation(body, _OUT_OF_SIGHT, _UPRIGHT)
        self._spare[copy.name].append(body)
        self._removal_steps[copy] = self._next_step
        del self._holders[copy]

    def _grasp(self, copy: PartCopy, holder: int) -> None:
        """Wherever the part and the tool really are, so an arm's error at the pick stays with the part."""
        bullet, body, arm = self._bullet, self.bodies[copy], self._cell.arms[holder]
        moments = self._axes[copy.name].moments
        bullet.changeDynamics(body, BASE, mass=self._parts[copy.name].mass, localInertiaDiagonal=moments)
        tool = self._links[f"{arm.name}/{arm.tool}"]
        world_from_link = _matrix(*bullet.getLinkState(*tool, computeForwardKinematics=True)[:2])
        world_from_centre = _matrix(*bullet.getBasePositionAndOrientation(body))
        on_link, link_xyzw = xyz_xyzw(np.linalg.solve(world_from_link, world_from_centre))
        ends, origin = (body, BASE, *tool, pybullet.JOINT_FIXED), (0, 0, 0)
        self._grasps[copy] = bullet.createConstraint(*ends, origin, origin, on_link, _UPRIGHT, link_xyzw)
        bullet.changeConstraint(self._grasps[copy], maxForce=1e9)
        self._holders[copy] = holder

    def _release(self, copy: PartCopy) -> None:
        if copy in self._grasps:
            self._bullet.removeConstraint(self._grasps.pop(copy))
            self._bullet.resetBaseVelocity(self.bodies[copy], (0, 0, 0), (0, 0, 0))
            self._bullet.changeDynamics(self.bodies[copy], BASE, mass=0)
        self._holders[copy] = AT_REST


def _matrix(xyz: tuple[float, ...], xyzw: tuple[float, ...]) -> Array:
    return matrix_of(np.array([xyz]), Rotation.from_quat([xyzw]))[0]
