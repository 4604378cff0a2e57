"""A robot as plain records. The planners' model and the plant are both built from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sim.arrays import Array
from sim.geometry.shapes import Placed

MOVABLE = ("revolute", "continuous", "prismatic")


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


@dataclass(frozen=True, eq=False)
class Joint:
    """Limits that the URDF leaves out are 0. ``mimic`` is the followed joint, a multiplier and an offset."""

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
    mimic: tuple[str, float, float] | None = None


@dataclass(frozen=True, eq=False)
class Description:
    """``joints`` are in depth-first order from ``root``. Those in ``held`` have been fixed at those positions."""

    file: Path
    root: str
    links: dict[str, Link]
    joints: tuple[Joint, ...]
    held: Mapping[str, float] = field(default_factory=dict)
