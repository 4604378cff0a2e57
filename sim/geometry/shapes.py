"""Shapes as URDFs and scenarios give them. Each is centred on its own frame, in metres."""

from dataclasses import dataclass
from pathlib import Path

from sim.arrays import Array, finite_array, positive
from sim.errors import InputError


@dataclass(frozen=True)
class Box:
    """``size`` is the full length of each side."""

    size: tuple[float, float, float]

    def __post_init__(self) -> None:
        if finite_array(self.size, "a box's size", (3,)).min() < 0:
            raise InputError(f"a box's size must not be negative: {list(self.size)}")


@dataclass(frozen=True)
class Sphere:
    radius: float

    def __post_init__(self) -> None:
        if self.radius != 0:  # URDFs mark points with empty spheres
            positive(self.radius, "a sphere's radius")


@dataclass(frozen=True)
class Cylinder:
    """Its axis is z."""

    radius: float
    length: float

    def __post_init__(self) -> None:
        positive(self.radius, "a cylinder's radius")
        positive(self.length, "a cylinder's length")


@dataclass(frozen=True)
class Capsule:
    """A cylinder along z with a half sphere on each end. ``length`` is the cylinder's alone."""

    radius: float
    length: float

    def __post_init__(self) -> None:
        positive(self.radius, "a capsule's radius")
        if self.length != 0:
            positive(self.length, "a capsule's length")


@dataclass(frozen=True)
class Mesh:
    """An STL, OBJ or DAE file. Each object in it collides as its hull, or is split into ``decompose`` of them."""

    file: Path | str
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    decompose: int = 1


Shape = Box | Sphere | Cylinder | Capsule | Mesh


@dataclass(frozen=True, eq=False)
class Placed:
    """A shape on a link or in the world."""

    shape: Shape
    parent_from_shape: Array
    rgba: tuple[float, ...] | None = None
