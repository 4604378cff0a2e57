"""A work cell: arms and the fixed obstacles among them."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.errors import InputError, located, unknown_name
from sim.geometry.convex import Convex, convex_parts, pack
from sim.geometry.growth import Growth, growth_of_parts
from sim.geometry.poses import apply, checked_pose
from sim.geometry.shapes import Placed, Shape
from sim.model.arm import Arm
from sim.model.dynamics import Dynamics
from sim.model.loading import checked_name
from sim.model.payload import Payload

PAYLOAD = "payload"


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A fixed shape at a 4 × 4 ``pose``. It never collides with the links in ``ignore``, given as "arm/link"."""

    name: str
    shape: Shape
    pose: Array = field(default_factory=lambda: np.eye(4))
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        checked_name(self.name, "an obstacle")
        object.__setattr__(self, "pose", checked_pose(self.pose, f"the pose of obstacle '{self.name}'"))

    @functools.cached_property
    def parts(self) -> list[Convex]:
        """In the world frame."""
        with located(f"obstacle '{self.name}'"):
            return convex_parts([Placed(self.shape, self.pose)])


def growth_distance(a: Obstacle, b: Obstacle, seed_a: ArrayLike = (0, 0, 0), seed_b: ArrayLike = (0, 0, 0)) -> Growth:
    """The growth of two convex solids about seed points, each inside its solid and in that solid's own frame."""
    if len(a.parts) != 1 or len(b.parts) != 1:
        raise InputError("growth distance is between single convex parts")
    first, second = (
        apply(solid.pose, finite_array(seed, "a seed", (3,))) for solid, seed in ((a, seed_a), (b, seed_b))
    )
    return growth_of_parts(a.parts[0], first, b.parts[0], second)


@dataclass(frozen=True, eq=False)
class Part:
    """A convex part of a link ("arm/link") or an obstacle, in the frame of a body of the cell's chain.

    ``arm`` is -1 for an obstacle and -2 for the payload, and ``body`` is -1 for whatever never moves.
    """

    label: str
    arm: int
    body: int
    convex: Convex


class Cell:
    """The cell's joint vectors are the arms' own, stacked in order: ``q[cell.slices[i]]`` is arm i's."""

    def __init__(self, arms: Sequence[Arm], obstacles: Sequence[Obstacle] = (), payload: Payload | None = None) -> None:
        self.payload = payload
        self.arms = tuple(arms)
        self.obstacles = tuple(obstacles)
        if not self.arms:
            raise InputError("a cell needs at least one arm")
        names = [arm.name.lower() for arm in self.arms] + [obstacle.name.lower() for obstacle in obstacles]
        for name in names:
            if (name == "clearance" and name in names[: len(self.arms)]) or (name == PAYLOAD and payload):
                raise InputError(f"the name '{name}' is taken by a log file of its own: choose another")
            if names.count(name) > 1:
                raise InputError(f"the name '{name}' is used twice: give each arm and obstacle its own")
        links = [f"{arm.name}/{link}" for arm in self.arms for link in arm.mounts]
        for obstacle in self.obstacles:
            for link in (link for link in obstacle.ignore if link not in links):
                raise InputError(f"obstacle '{obstacle.name}', ignore: {unknown_name('link', link, links)}")
        ends = np.cumsum([0] + [arm.dof for arm in self.arms]).tolist()
        self.slices = tuple(slice(*span) for span in itertools.pairwise(ends))
        self.dof: int = ends[-1]

        self.dynamics = Dynamics.joined([arm.dynamics for arm in self.arms])
        self.chain = np.concatenate([arm.chain for arm in self.arms], dtype=self.arms[0].chain.dtype)
        self.parts: list[Part] = []
        for index, (arm, span) in enumerate(zip(self.arms, self.slices, strict=True)):
            arm.require_motor_limits()
            arm.require_inertia()
            own = self.chain[span]
            own["column"] += span.start
            own["parent"] += span.start * (own["parent"] >= 0)
            for link, mount in arm.mounts.items():
                body = mount.body + span.start * (mount.body >= 0)
                for convex in arm.link_parts[link]:
                    self.parts.append(Part(f"{arm.name}/{link}", index, body, convex.moved(mount.body_from_link)))
        self.parts += [Part(obstacle.name, -1, -1, c) for obstacle in self.obstacles for c in obstacle.parts]
        self.payload_ignores: list[str] = []
        if payload is not None:
            self._add_payload(payload, links)
        self.geometry = pack([part.convex for part in self.parts], [part.body for part in self.parts])

    def _add_payload(self, payload: Payload, links: Sequence[str]) -> None:
        """For distances, the payload rides on the first arm's tool."""
        names = [arm.name for arm in self.arms]
        if sorted(payload.grasps) != sorted(names) or len(names) < 2:
            raise InputError(
                f"the payload needs two or more arms and a grasp for each: {names}, not {list(payload.grasps)}"
            )
        for link in (link for link in payload.ignore if link not in links):
            raise InputError(f"payload.ignore: {unknown_name('link', link, links)}")
        self.payload_ignores += payload.ignore
        for arm in self.arms:
            hand = arm.mounts[arm.tool].body
            self.payload_ignores += [f"{arm.name}/{link}" for link, mount in arm.mounts.items() if mount.body == hand]
        tool = self.arms[0].mounts[self.arms[0].tool]
        body_from_payload = tool.body_from_link @ np.linalg.inv(payload.grasp(names[0]))
        self.parts += [Part(PAYLOAD, -2, tool.body, convex.moved(body_from_payload)) for convex in payload.parts]

    def __repr__(self) -> str:
        return f"<Cell: arms {[arm.name for arm in self.arms]}, {len(self.obstacles)} obstacles>"

    def joint_name(self, column: int) -> str:
        """Names an entry of a stacked vector, for a message."""
        return [f"joint '{joint}' of arm '{arm.name}'" for arm in self.arms for joint in arm.joints][column]

    def mass_matrix(self, q: Array) -> Array:
        return self.dynamics.mass_matrix(q)

    def inverse_dynamics(self, q: Array, v: Array, a: Array) -> Array:
        """Every arm's `Arm.inverse_dynamics`, stacked."""
        return self.dynamics.inverse(q, v, a)
