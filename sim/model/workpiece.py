"""A part that arms pick and place, and an arm as it is while it holds some."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, positive
from sim.description.records import Inertia, Joint, Link
from sim.errors import located
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.mesh_sizes import warn_of_implausible_sizes
from sim.geometry.poses import check_pose
from sim.geometry.shapes import Placed, Shape
from sim.geometry.solids import solid_properties
from sim.model.arm import Arm, check_name
from sim.model.chain import WORLD

AT_REST = -1
"""In place of the index of the arm that holds a part."""


@dataclass(frozen=True, eq=False)
class Workpiece:
    """A part for arms to pick and place: a scenario's ``[[part]]``. It is a uniform solid.

    Args:
        name: what steps, messages and logs call it.
        shape: a `Box`, `Sphere`, `Cylinder` or `Mesh`.
        mass: in kg.
        pose: (4, 4) pose of the shape in the world, before it is first picked. Default: the origin.
        ignore: what it never collides with: links as "arm/link", and obstacles by name.
        reach: how far it may be from the tool, or else the hand, that picks it, in metres.
        stays: in a program that repeats, whether each cycle's copy remains where it was last placed.

    Raises:
        InputError: if the name could not be a file's, the mass is not positive, or the pose is not rigid.
    """

    name: str
    shape: Shape
    mass: float
    pose: Array = field(default_factory=lambda: np.eye(4))
    ignore: Sequence[str] = ()
    reach: float = 0.05
    stays: bool = False

    def __post_init__(self) -> None:
        check_name(self.name, "a part")
        positive(self.mass, f"the mass of part '{self.name}'")
        positive(self.reach, f"the reach of part '{self.name}'")
        object.__setattr__(self, "pose", check_pose(self.pose, f"the pose of part '{self.name}'"))

    @functools.cached_property
    def inertia(self) -> Inertia:
        """Its mass, centre and tensor, in its own frame."""
        with located(f"part '{self.name}'"):
            _, centre, unit_tensor = solid_properties(self.shape)
        return Inertia(self.mass, centre, self.mass * unit_tensor)

    @functools.cached_property
    def hulls(self) -> list[Convex]:
        """The convex solids that it collides as, in its own frame."""
        with located(f"part '{self.name}'"):
            hulls = convex_parts([Placed(self.shape, np.eye(4))])
        warn_of_implausible_sizes([Placed(self.shape, np.eye(4))])
        return [hull.with_bound() for hull in hulls]


class PartCopy(NamedTuple):
    """A program that repeats has a part of this ``name`` for each ``cycle``, counted from 0."""

    name: str
    cycle: int


class Posed(NamedTuple):
    """A ``part`` at a 4 × 4 ``pose``: in the tool's frame of the arm that is its ``holder``, or else in the world."""

    part: Workpiece
    holder: int
    pose: Array


def list_hand_links(arm: Arm) -> set[str]:
    """The links that pick and place: the last solid body up to the arm's tool, and all that hangs from that."""
    solid = {mount.body for link, mount in arm.mounts.items() if arm.link_parts[link]}
    parents, tool = arm.chain["parent"], arm.mounts[arm.tool].body

    def hanging_from(root: int) -> set[int]:
        bodies = {root}
        for body, parent in enumerate(parents.tolist()):
            if parent in bodies:
                bodies.add(body)
        return bodies

    while tool != WORLD and parents[tool] != WORLD and not solid & hanging_from(tool):
        tool = int(parents[tool])
    hand = hanging_from(tool)
    return {link for link, mount in arm.mounts.items() if mount.body in hand}


def attach_parts(arm: Arm, held: Sequence[Posed]) -> Arm:
    """The arm with each of those parts as one more link, fixed to its tool."""
    if not held:
        return arm
    description = arm.description
    links, joints, allowed = dict(description.links), list(description.joints), set(description.allowed_contacts)
    for part, _, tool_from_part in held:
        name = f"held {part.name}"
        links[name] = Link(name, part.inertia, (Placed(part.shape, np.eye(4)),), ())
        joints.append(Joint(name, "fixed", arm.tool, name, tool_from_part))
        allowed |= {frozenset((name, link)) for link in list_hand_links(arm)}
    return arm.with_description(
        replace(description, links=links, joints=tuple(joints), allowed_contacts=frozenset(allowed))
    )
