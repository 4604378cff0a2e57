"""A cell that is posed to be looked at. Nothing here is simulated."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from sim.arrays import Array
from sim.contact.parts import closest_part, poses_at
from sim.contact.touches import WithoutTouches, list_allowed
from sim.control import Touch
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.log import RunLog
from sim.model.cell import Cell
from sim.model.ik import tool_kinematics
from sim.model.workpiece import PartCopy
from sim.proximity import Closest, moving_pairs

YAW, PITCH = 28.0, -27.0
TRACE_COLOURS = [(0.08, 0.4, 0.66), (0.88, 0.48, 0.0), (0.16, 0.55, 0.33), (0.54, 0.31, 0.69)]
_ALARM = np.array([0.86, 0.13, 0.16, 1.0])
_WARNING_GAP = 0.08
"""Links redden from this distance down."""
_SHADES, _LONGEST_NAME = 6, 22


class Playback:
    """For a ``motion``, whose rows of stacked joint positions give the tools' ``traces`` and the room to show."""

    def __init__(self, world: BulletEngine, motion: Array) -> None:
        self.world, self._motion, cell = world, motion, world.cell
        self._distances = WithoutTouches(cell, moving_pairs(cell))
        self.proximity = self._distances.select(())
        self.traces = [
            tool_kinematics(arm, motion[:, own]).poses[:, :3, 3]
            for arm, own in zip(cell.arms, cell.slices, strict=True)
        ]
        self._colours = {
            (body, link): np.array(rgba)
            for body in {link.body for link in world.links.values()}
            for _, link, _, _, _, _, _, rgba in world.bullet.getVisualShapeData(body)
        }
        self._shades: dict[str, int] = {}
        self.corners = np.vstack([*self._corners(), *self.traces])
        self.centre = (self.corners.min(axis=0) + self.corners.max(axis=0)) / 2
        self._add_floor()

    def show_step(self, log: RunLog, step: int) -> Closest | None:
        """`pose`, from a row of a log. The closest pair may then be a part's."""
        closest = self.pose(log.q[step], poses_at(log, step), list_allowed(log, step))
        return closest_part(self.world.cell, log, step) or closest

    def pose(self, q: Array, parts: Mapping[PartCopy, Array], allowed: Collection[Touch] = ()) -> Closest | None:
        """Show the arms, with links coloured by how near they are to contact, and parts at their 4 × 4 poses.

        The pairs that are ``allowed`` to touch are neither coloured nor returned.
        """
        proximity = self._distances.select(allowed)
        self.world.place(q)
        if self.world.parts:
            self.world.parts.show(parts)
        shades: dict[str, int] = {}
        near = proximity.near(q, _WARNING_GAP)
        for pair, distance in zip(near.which, near.distance, strict=True):
            for label in proximity.labels(pair):
                shade = _SHADES if distance <= 0 else int((_SHADES - 1) * (1 - distance / _WARNING_GAP)) + 1
                shades[label] = max(shades.get(label, 0), shade)
        for label in {*shades, *self._shades}:
            link, share = self.world.links[label], (shades.get(label, 0) / _SHADES) ** 1.5
            if shades.get(label) != self._shades.get(label) and link in self._colours:
                self.world.bullet.changeVisualShape(*link, rgbaColor=(1 - share) * self._colours[link] + share * _ALARM)
        self._shades = shades
        return proximity.closest(q)

    def camera_distance(self, field_of_view: float, aspect: float) -> float:
        """The least from which a camera at `YAW` and `PITCH` sees the whole run."""
        view = np.reshape(pybullet.computeViewMatrixFromYawPitchRoll((0, 0, 0), 1, YAW, PITCH, 0, 2), (4, 4))
        x, y, z = ((self.corners - self.centre) @ view[:3, :3]).T
        return float(
            (z + 1.08 * np.maximum(np.abs(x) / aspect, np.abs(y)) / np.tan(np.radians(field_of_view) / 2)).max()
        )

    def _corners(self) -> Iterator[Array]:
        cell = self.world.cell
        for q in self._motion[np.linspace(0, len(self._motion) - 1, 12).astype(int)]:
            self.proximity.distance(q)
            for part in cell.parts:
                frame = self.proximity.scene.poses[part.body]
                points = part.convex.points[:: 1 + len(part.convex.points) // 30] @ frame[:3] + frame[3]
                yield from (points + part.convex.radius, points - part.convex.radius)
        for arm in cell.arms:  # a base may be only for the eye
            visuals = arm.description.links[arm.description.root].visuals
            yield np.array(
                [arm.world_from_base[:3, 3], *((arm.world_from_base @ one.parent_from_shape)[:3, 3] for one in visuals)]
            )

    def _add_floor(self) -> None:
        """Only for the eye: it tells heights apart."""
        half = np.append(np.ptp(self.corners[:, :2], axis=0) / 2, 0.005)
        slab = self.world.bullet.createVisualShape(pybullet.GEOM_BOX, halfExtents=half, rgbaColor=(0.86, 0.89, 0.92, 1))
        place = (*self.centre[:2], self.corners[:, 2].min() - 0.012)
        self.world.bullet.createMultiBody(baseVisualShapeIndex=slab, basePosition=place)


def describe_closest(cell: Cell, closest: Closest | None) -> str:
    if closest is None:
        return ""
    state = "CONTACT" if closest.distance <= 0 else f"{1000 * closest.distance:.1f} mm"
    return f"{state}: {spell_label(cell, closest.link_a)} and {spell_label(cell, closest.link_b)}"


def spell_label(cell: Cell, label: str) -> str:
    """Return a name or an "arm/link" in ASCII, which is all that PyBullet draws. Other names are given numbers."""
    owner, slash, link = label.partition("/")
    names = {
        "arm": [arm.name for arm in cell.arms],
        "obstacle": [obstacle.name for obstacle in cell.obstacles],
        "part": [part.name for part in cell.workpieces],
    }
    if not owner.isascii() or len(owner) > _LONGEST_NAME:
        owner = next((f"{kind} {own.index(owner) + 1}" for kind, own in names.items() if owner in own), owner)
    return f"{owner}{slash}{link}".encode("ascii", "backslashreplace").decode()
