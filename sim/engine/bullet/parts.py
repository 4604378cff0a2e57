"""Parts in the engine. At rest one is a fixed body. Held, it is a free one, tied to the tool by a fixed constraint."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.engine.bullet.client import BASE, FIXED_FILTER, MOVING_FILTER, BaseState, Client, EngineId, pybullet
from sim.engine.frames import find_principal_axes
from sim.geometry.poses import matrix_of, xyz_xyzw
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, PartCopy, Workpiece, list_hand_links

_OUT_OF_SIGHT = (0.0, 0.0, -1e4)
_UPRIGHT = (0.0, 0.0, 0.0, 1.0)


class SavedPart(NamedTuple):
    """A part's ``holder``, its (4, 4) ``grasp`` in the tool's link, and its ``base`` as the client saved it."""

    holder: int
    grasp: Array | None
    base: BaseState


class PartBodies:
    """``load`` makes a body for a part. PyBullet's frames are centres of mass in principal axes."""

    def __init__(
        self, cell: Cell, links: Mapping[str, EngineId], bullet: Client, load: Callable[[Workpiece], int]
    ) -> None:
        self._cell, self._links, self._bullet, self._load = cell, links, bullet, load
        self._parts = {part.name: part for part in cell.workpieces}
        self._axes = {part.name: find_principal_axes(part.inertia) for part in cell.workpieces}
        self._spare: dict[str, list[int]] = defaultdict(list)
        self._holders: dict[PartCopy, int] = {}
        self._grasps: dict[PartCopy, int] = {}
        self._grasp_frames: dict[PartCopy, Array] = {}
        self.bodies: dict[PartCopy, int] = {}

    def follow(self, holders: Mapping[PartCopy, int]) -> None:
        """Feeds, grasps, releases and takes away, until the parts are just those, in those hands."""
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

    def read_pose(self, copy: PartCopy) -> tuple[float, ...]:
        xyz, xyzw = pybullet.getBasePositionAndOrientation(self.bodies[copy], self._bullet.id)
        return *xyz, *xyzw

    def snapshot(self) -> dict[PartCopy, SavedPart]:
        return {
            copy: SavedPart(self._holders[copy], self._grasp_frames.get(copy), self._bullet.save_base(body))
            for copy, body in self.bodies.items()
        }

    def restore(self, saved: Mapping[PartCopy, SavedPart]) -> None:
        self.follow(dict.fromkeys(saved, AT_REST))
        for copy, (holder, grasp, base) in saved.items():
            if holder != AT_REST:
                self._grasp(copy, holder, grasp)
            self._bullet.restore_base(self.bodies[copy], base)

    def _feed(self, copy: PartCopy, pose: Array) -> None:
        spare = self._spare[copy.name]
        self.bodies[copy] = spare.pop() if spare else self._new_body(self._parts[copy.name])
        self._holders[copy] = AT_REST
        self._move(copy, pose)

    def _new_body(self, part: Workpiece) -> int:
        """A hand closes round a part, which rigid fingers cannot: so the engine lets every hand through it."""
        body = self._load(part)
        self._fix(body)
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
        del self._holders[copy]

    def _grasp(self, copy: PartCopy, holder: int, link_from_centre: Array | None = None) -> None:
        """By default wherever the part and the tool really are, so an arm's error at the pick stays with it."""
        bullet, body, arm = self._bullet, self.bodies[copy], self._cell.arms[holder]
        moments = self._axes[copy.name].moments
        bullet.changeDynamics(body, BASE, mass=self._parts[copy.name].mass, localInertiaDiagonal=moments)
        bullet.setCollisionFilterGroupMask(body, BASE, *MOVING_FILTER)
        tool = self._links[f"{arm.name}/{arm.tool}"]
        if link_from_centre is None:
            world_from_link = _matrix(*bullet.getLinkState(*tool, computeForwardKinematics=True)[:2])
            link_from_centre = np.linalg.solve(world_from_link, _matrix(*bullet.getBasePositionAndOrientation(body)))
        self._grasp_frames[copy] = link_from_centre
        on_link, link_xyzw = xyz_xyzw(link_from_centre)
        ends, origin = (body, BASE, *tool, pybullet.JOINT_FIXED), (0, 0, 0)
        self._grasps[copy] = bullet.createConstraint(*ends, origin, origin, on_link, _UPRIGHT, link_xyzw)
        bullet.changeConstraint(self._grasps[copy], maxForce=1e9)
        self._holders[copy] = holder

    def _release(self, copy: PartCopy) -> None:
        if copy in self._grasps:
            self._bullet.removeConstraint(self._grasps.pop(copy))
            self._bullet.resetBaseVelocity(self.bodies[copy], (0, 0, 0), (0, 0, 0))
            self._fix(self.bodies[copy])
        self._holders[copy] = AT_REST

    def _fix(self, body: int) -> None:
        """Without the filter, every step would find the contacts within a stack of parts, and take far longer."""
        self._bullet.changeDynamics(body, BASE, mass=0)
        self._bullet.setCollisionFilterGroupMask(body, BASE, *FIXED_FILTER)


def _matrix(xyz: tuple[float, ...], xyzw: tuple[float, ...]) -> Array:
    return matrix_of(np.array([xyz]), Rotation.from_quat([xyzw]))[0]
