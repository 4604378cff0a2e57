"""A robot as plain records. The planners' model and the plant are both built from them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from sim.arrays import Array
from sim.geometry.shapes import Placed

GRAVITY = 9.81
"""m/s², down the world's z."""
MOVABLE = ("revolute", "continuous", "prismatic")
FREE = ("floating", "planar")
LinkPair = frozenset[str]


@dataclass(frozen=True, eq=False)
class Inertia:
    """Mass in kg, its centre in the link's frame, and the tensor about that centre in the link's axes."""

    mass: float
    centre: Array
    tensor: Array

    def scaled(self, factor: float) -> "Inertia":
        return Inertia(factor * self.mass, self.centre, factor * self.tensor)


def combined(inertias: Iterable[tuple[Inertia, Array]]) -> Inertia:
    """One rigid body from several, each with its 4 × 4 pose in the result's frame."""
    total = pin.Inertia.Zero()
    for own, placement in inertias:
        total += pin.SE3(placement).act(pin.Inertia(own.mass, own.centre, (own.tensor + own.tensor.T) / 2))
    return Inertia(total.mass, total.lever.copy(), total.inertia.copy())


@dataclass(frozen=True, eq=False)
class Link:
    name: str
    inertia: Inertia | None
    collisions: tuple[Placed, ...]
    visuals: tuple[Placed, ...]


class Mimic(NamedTuple):
    """A joint's position is ``multiplier`` × its ``leader``'s + ``offset``."""

    leader: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Joint:
    """An ``effort`` or ``velocity`` limit that the URDF leaves out is 0. Soft limits are a safety controller's."""

    name: str
    kind: str
    parent: str
    child: str
    parent_from_child: Array = field(default_factory=lambda: np.eye(4))
    axis: Array = field(default_factory=lambda: np.eye(3)[2])
    lower: float = 0.0
    upper: float = 0.0
    effort: float = 0.0
    velocity: float = 0.0
    viscous: float = 0.0
    coulomb: float = 0.0
    mimic: Mimic | None = None
    acceleration: float = np.inf
    soft_lower: float = -np.inf
    soft_upper: float = np.inf
    jerk: float = np.inf
    torque_offset: float = 0.0
    armature: float = 0.0

    @property
    def is_driven(self) -> bool:
        """Whether it has a motor of its own."""
        return self.kind in MOVABLE and self.mimic is None


class CoupledMotor(NamedTuple):
    """A motor that turns with several joints, as in many wrists: at the sum of their speeds times their ``gears``."""

    gears: Mapping[str, float]
    inertia: float = 0.0
    viscous: float = 0.0
    coulomb: float = 0.0


class MassEstimate(NamedTuple):
    """``links`` whose inertias were made from their shapes, and the robot's whole ``mass`` in kg.

    That mass was ``given``, or else is itself an estimate.
    """

    links: tuple[str, ...]
    mass: float
    given: bool


class Tooling(NamedTuple):
    """The ``links`` that were added to a robot for a tool. They hang from its ``mount``, and one is its ``tcp``."""

    mount: str
    tcp: str
    links: frozenset[str]


@dataclass(frozen=True, eq=False)
class Description:
    """``joints`` are in depth-first order from ``root``. Those in ``held`` have been fixed at those positions.

    The two links of each of the ``allowed_contacts`` may touch each other. ``estimated`` says which inertias are not
    the file's or the user's. Those of the ``required_checks`` are watched whatever their shapes suggest. ``fixtures``
    are fixed links that a cell makes obstacles of; in ``links`` they have no shapes. ``default_tool`` is the link
    that the file itself marks as the flange, if it does. Unless ``visuals_collide``, the file means a link that has
    only visual shapes to be passed through.
    """

    file: Path
    root: str
    links: dict[str, Link]
    joints: tuple[Joint, ...]
    held: Mapping[str, float] = field(default_factory=dict)
    allowed_contacts: frozenset[LinkPair] = frozenset()
    estimated: MassEstimate | None = None
    required_checks: frozenset[LinkPair] = frozenset()
    fixtures: tuple[Link, ...] = ()
    coupled_motors: tuple[CoupledMotor, ...] = ()
    tooling: Tooling | None = None
    default_tool: str | None = None
    visuals_collide: bool = True

    @property
    def followers(self) -> list[Joint]:
        """The mimic joints that move."""
        return [joint for joint in self.joints if joint.kind in MOVABLE and joint.mimic]

    def ancestry(self, link: str) -> list[Joint]:
        """The joints from the root to ``link``."""
        line = []
        for joint in reversed(self.joints):  # depth first, so a joint comes after all that it hangs from
            if joint.child == link:
                line.append(joint)
                link = joint.parent
        return line[::-1]

    def moved_by(self, names: Collection[str]) -> set[str]:
        """The links that hang from any of these joints."""
        links: set[str] = set()
        for joint in self.joints:
            if joint.name in names or joint.parent in links:
                links.add(joint.child)
        return links
