"""A work cell: arms and the fixed obstacles among them."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, finite_array
from sim.errors import InputError, unknown_name
from sim.geometry.convex import Convex
from sim.geometry.growth import Growth, growth_of_parts
from sim.geometry.packing import joined, pack
from sim.geometry.poses import apply
from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.dynamics import Dynamics
from sim.model.fixtures import extract_fixtures, find_fixture_names, resolve_ignored_names
from sim.model.missing import what_is_missing
from sim.model.obstacle import Obstacle, expand_scenes
from sim.model.payload import Payload
from sim.model.sharing import share_common_links
from sim.model.workpiece import Workpiece

PAYLOAD = "payload"
OF_AN_OBSTACLE, OF_THE_PAYLOAD, OF_A_WORKPIECE = -1, -2, -3
"""What a `Part` has for its arm if it is on none."""


def growth_distance(a: Obstacle, b: Obstacle, seed_a: ArrayLike = (0, 0, 0), seed_b: ArrayLike = (0, 0, 0)) -> Growth:
    """Ong and Gilbert's growth distance: by what factor two convex solids must grow about seed points to just touch.

    Args:
        a, b: the solids, each one convex part.
        seed_a, seed_b: (3,) in metres: a point inside each, in that solid's own frame.

    Returns:
        The ``factor``, which is below 1 in overlap; and a signed ``distance`` and a ``penetration`` in metres.

    Raises:
        InputError: if a solid has several parts, or a seed is not inside its solid.
    """
    if len(a.parts) != 1 or len(b.parts) != 1 or a.parts[0].collides_as_triangles or b.parts[0].collides_as_triangles:
        raise InputError("growth distance is between single convex parts")
    first, second = (
        apply(solid.pose, finite_array(seed, "a seed", (3,))) for solid, seed in ((a, seed_a), (b, seed_b))
    )
    return growth_of_parts(a.parts[0], first, b.parts[0], second)


@dataclass(frozen=True, eq=False)
class Part:
    """A convex part of a link ("arm/link") or an obstacle, in the frame of a body of the cell's chain.

    ``body`` is `WORLD` for whatever never moves.
    """

    label: str
    arm: int
    body: int
    convex: Convex


def arm_name(label: str) -> str:
    """From "arm/link"."""
    return label.partition("/")[0]


def link_name(label: str) -> str:
    """From "arm/link"."""
    return label.partition("/")[2]


def _check_names(arms: Sequence[Arm], solids: Sequence[Obstacle | Workpiece], payload: Payload | None) -> None:
    names = [arm.name.lower() for arm in arms] + [solid.name.lower() for solid in solids]
    for name in names:
        if (name == "clearance" and name in names[: len(arms)]) or (name == PAYLOAD and payload):
            raise InputError(f"the name '{name}' is taken by a log file of its own: choose another")
        if names.count(name) > 1:
            raise InputError(f"the name '{name}' is used twice: give each arm, obstacle and part its own")


class Cell:
    """Arms, and the things among them. Its joint vectors are the arms' own, stacked in order.

    Args:
        arms: one or more, from `load_arm`. Those with the same model and base are one robot, and what they share
            exists once.
        obstacles: whatever is fixed. The arms' ``fixtures`` are added to them, each named ARM.LINK. A MoveIt scene
            gives way to its objects, each named OBSTACLE.OBJECT.
        payload: an object that all the arms hold at once.
        workpieces: parts for a program of steps to pick and place. Since they come and go, they are not in ``parts``.

    Attributes:
        arms: as given, except that the arms of one robot are each without the others' links.
        dof: the length of a stacked vector.
        slices: ``q[cell.slices[i]]`` is arm i's part of one.
        body_slices: likewise of a table of bodies, in which mimic joints have entries too.
        parts: every convex part, with its link's label.
        sharing: which links the arms of one robot have in common.
        shaped_like: the cell from which `with_dynamics` made this one, or else None.
        extends: likewise for `with_parts`.

    Raises:
        InputError: if a name is used twice, or an arm lacks the limits or the masses to be simulated.
    """

    def __init__(
        self,
        arms: Sequence[Arm],
        obstacles: Sequence[Obstacle] = (),
        payload: Payload | None = None,
        workpieces: Sequence[Workpiece] = (),
    ) -> None:
        if not arms:
            raise InputError("a cell needs at least one arm")
        _check_names(arms, [*obstacles, *workpieces], payload)
        if any(lacking := [what_is_missing(arm.name, arm.description, arm.joints, arm.limits) for arm in arms]):
            raise InputError("\n".join(filter(None, lacking)))
        arms, self.sharing = share_common_links(arms)
        self.arms, fixtures = extract_fixtures(arms)
        self.payload, self.obstacles = payload, (*expand_scenes(obstacles), *fixtures)
        _check_names(arms, [*self.obstacles, *workpieces], payload)
        self.workpieces = tuple(resolve_ignored_names(part, self.obstacles) for part in workpieces)
        links = [f"{arm.name}/{link}" for arm in self.arms for link in arm.mounts]
        for obstacle in self.obstacles:
            for link in obstacle.ignore:
                if link not in links:
                    raise InputError(f"obstacle '{obstacle.name}', ignore: {unknown_name('link', link, links)}")
        solids = [*links, *(obstacle.name for obstacle in self.obstacles)]
        for part in self.workpieces:
            for name in part.ignore:
                if name not in solids:
                    raise InputError(f"part '{part.name}', ignore: {unknown_name('link or obstacle', name, solids)}")
        ends = np.cumsum([0] + [arm.dof for arm in self.arms]).tolist()
        self.slices = tuple(slice(*span) for span in itertools.pairwise(ends))
        self.dof: int = ends[-1]
        ends = np.cumsum([0] + [len(arm.chain) for arm in self.arms]).tolist()
        self.body_slices = tuple(slice(*span) for span in itertools.pairwise(ends))

        self.shaped_like: Cell | None = None
        self.extends: Cell | None = None
        self._join_dynamics()
        self.parts: list[Part] = []
        for index, (arm, span) in enumerate(zip(self.arms, self.body_slices, strict=True)):
            for link, mount in arm.mounts.items():
                body = WORLD if mount.body == WORLD else span.start + mount.body
                for convex in arm.link_parts[link]:
                    self.parts.append(Part(f"{arm.name}/{link}", index, body, convex.moved(mount.body_from_link)))
        self.parts += [
            Part(obstacle.name, OF_AN_OBSTACLE, WORLD, c) for obstacle in self.obstacles for c in obstacle.parts
        ]
        self.payload_ignores: list[str] = []
        if payload is not None:
            self._add_payload(payload, links)
        self.geometry = pack([part.convex for part in self.parts], [part.body for part in self.parts])

    def _join_dynamics(self) -> None:
        self.dynamics = Dynamics.joined([arm.dynamics for arm in self.arms])
        self.chain = np.concatenate([arm.chain for arm in self.arms], dtype=self.arms[0].chain.dtype)
        for arm, columns, bodies in zip(self.arms, self.slices, self.body_slices, strict=True):
            arm.require_inertia()
            own = self.chain[bodies]
            own["column"] += columns.start
            own["parent"][own["parent"] != WORLD] += bodies.start

    def _add_payload(self, payload: Payload, links: Sequence[str]) -> None:
        """For distances, the payload rides on the first arm's tool."""
        names = [arm.name for arm in self.arms]
        if sorted(payload.grasps) != sorted(names) or len(names) < 2:
            raise InputError(
                f"the payload needs two or more arms and a grasp for each: {names}, not {list(payload.grasps)}"
            )
        for link in payload.ignore:
            if link not in links:
                raise InputError(f"payload.ignore: {unknown_name('link', link, links)}")
        self.payload_ignores += [*payload.ignore, *find_fixture_names(payload.ignore, self.obstacles)]
        for arm in self.arms:
            hand = arm.mounts[arm.tool].body
            self.payload_ignores += [f"{arm.name}/{link}" for link, mount in arm.mounts.items() if mount.body == hand]
        tool = self.arms[0].mounts[self.arms[0].tool]
        body_from_payload = tool.body_from_link @ np.linalg.inv(payload.grasp(names[0]))
        self.parts += [
            Part(PAYLOAD, OF_THE_PAYLOAD, tool.body, convex.moved(body_from_payload)) for convex in payload.parts
        ]

    def __repr__(self) -> str:
        return f"<Cell: arms {[arm.name for arm in self.arms]}, {len(self.obstacles)} obstacles>"

    def with_dynamics(self, arms: Sequence[Arm], payload: Payload | None, workpieces: Sequence[Workpiece]) -> "Cell":
        """The same shapes with other masses and friction. This is far quicker than building a cell.

        Args:
            arms, payload, workpieces: like this cell's own in all else. An arm may have more links, with no shapes.

        Returns:
            A cell that shares this one's ``parts``.
        """
        cell = copy.copy(self)
        cell.arms, cell.payload, cell.workpieces = tuple(arms), payload, tuple(workpieces)
        cell.shaped_like = self.shaped_like or self
        cell._join_dynamics()
        return cell

    def with_parts(self, parts: Sequence[Part]) -> "Cell":
        """The same cell with more solids in it, for distances between chosen pairs.

        Args:
            parts: each on a body of the chain, or fixed.

        Returns:
            A cell whose ``parts`` end with those.
        """
        cell = copy.copy(self)
        cell.parts, cell.shaped_like, cell.extends = [*self.parts, *parts], None, self.extends or self
        cell.geometry = joined(self.geometry, pack([part.convex for part in parts], [part.body for part in parts]))
        return cell

    def joint_name(self, column: int) -> str:
        """Names an entry of a stacked vector, for a message.

        Args:
            column: its index.

        Returns:
            Words such as "joint 'j2' of arm 'left'".
        """
        return [f"joint '{joint}' of arm '{arm.name}'" for arm in self.arms for joint in arm.joints][column]

    def mass_matrix(self, q: Array) -> Array:
        """Every arm's `Arm.mass_matrix`, in blocks.

        Args:
            q: (dof,) stacked positions in rad or m.

        Returns:
            (dof, dof) in kg·m², or kg for slides.
        """
        return self.dynamics.mass_matrix(q)

    def inverse_dynamics(self, q: Array, v: Array, a: Array) -> Array:
        """Every arm's `Arm.inverse_dynamics`, stacked. A payload's weight is not in it.

        Args:
            q: (dof,) positions in rad or m.
            v: (dof,) speeds in rad/s or m/s.
            a: (dof,) accelerations in rad/s² or m/s².

        Returns:
            (dof,) motor torques in N·m or N.
        """
        return self.dynamics.inverse(q, v, a)
