"""A robot as plain records. The planners' model and the plant are both built from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.geometry.shapes import Placed

MOVABLE = ("revolute", "continuous", "prismatic")
LinkPair = frozenset[str]


@dataclass(frozen=True, eq=False)
class Inertia:
    """Mass in kg, its centre in the link's frame, and the tensor about that centre in the link's axes."""

    mass: float
    centre: Array
    tensor: Array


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


@dataclass(frozen=True, eq=False)
class Description:
    """``joints`` are in depth-first order from ``root``. Those in ``held`` have been fixed at those positions.

    The two links of each of the ``allowed_contacts`` may touch each other.
    """

    file: Path
    root: str
    links: dict[str, Link]
    joints: tuple[Joint, ...]
    held: Mapping[str, float] = field(default_factory=dict)
    allowed_contacts: frozenset[LinkPair] = frozenset()
