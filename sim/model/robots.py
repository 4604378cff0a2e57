"""Recognises a robot that has been seen before, so that what is learnt about its own links is learnt only once.

Which links can touch does not depend on where an arm stands, what it is called, or what is round it.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from sim.geometry.convex import Convex
from sim.model.arm import Arm
from sim.model.cell import Cell


@dataclass(frozen=True, eq=False)
class Robot:
    """The first ``cell`` in which it was seen, its index there as an ``arm``, and the index of its ``first_part``."""

    cell: Cell
    arm: int
    first_part: int


class Sighting(NamedTuple):
    """An arm is that ``robot``. Add the ``offset`` to an index of the robot's parts, to get one of the arm's cell."""

    robot: Robot
    offset: int


@dataclass(frozen=True)
class _Candidate:
    shapes: Hashable
    robot: Robot = field(compare=False)


@functools.lru_cache(maxsize=64)
def recognise_robot(cell: Cell, arm: int) -> Sighting:
    cell = cell.extends or cell  # parts that were added are not the robot's, even if they stand in for its links
    first_part = next((index for index, part in enumerate(cell.parts) if part.arm == arm), 0)
    robot = _find_first_seen(_Candidate(_describe_shapes(cell.arms[arm]), Robot(cell, arm, first_part)))
    return Sighting(robot, first_part - robot.first_part)


@functools.lru_cache(maxsize=16)
def _find_first_seen(candidate: _Candidate) -> Robot:
    return candidate.robot


def _describe_shapes(arm: Arm) -> Hashable:
    """Return all that decides how an arm's links lie to each other, and which of them may touch."""
    description = arm.description
    joints = tuple(
        (one.name, one.kind, one.parent, one.child, one.mimic, one.parent_from_child.tobytes(), one.axis.tobytes())
        for one in description.joints
    )
    links = tuple((name, *map(_describe_part, arm.link_parts[name])) for name in arm.mounts)
    rules = (description.allowed_contacts, description.required_checks)
    return arm.joints, arm.position_range.tobytes(), joints, links, rules


def _describe_part(part: Convex) -> Hashable:
    source = part.source and (part.source.surface, part.source.hull_from_surface.tobytes())
    return part.points.tobytes(), part.radius, part.cylinder, part.collides_as_triangles, source
