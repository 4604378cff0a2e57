"""Shapes as URDFs and scenarios give them. Each is centred on its own frame, in metres."""

from dataclasses import dataclass
from pathlib import Path

from sim.arrays import Array, finite_array, positive
from sim.errors import InputError


@dataclass(frozen=True)
class Box:
    """A box, centred on its frame.

    Args:
        size: (3,) the full length of each side, in metres.

    Raises:
        InputError: if a side is negative.
    """

    size: tuple[float, float, float]

    def __post_init__(self) -> None:
        if finite_array(self.size, "a box's size", (3,)).min() < 0:
            raise InputError(f"a box's size must not be negative: {list(self.size)}")


@dataclass(frozen=True)
class Sphere:
    """A sphere, centred on its frame.

    Args:
        radius: in metres. 0 makes a point.

    Raises:
        InputError: if it is negative.
    """

    radius: float

    def __post_init__(self) -> None:
        if self.radius != 0:  # URDFs mark points with empty spheres
            positive(self.radius, "a sphere's radius")


@dataclass(frozen=True)
class Cylinder:
    """A cylinder along z, centred on its frame.

    Args:
        radius, length: in metres.

    Raises:
        InputError: unless both are positive.
    """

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
    """A mesh file, read when it is first needed. Each object in it collides as its convex hull.

    Args:
        file: an STL, OBJ or DAE file.
        scale: (3,) metres for each of the file's units, along each axis.
        decompose: split each object into up to this many hulls instead.
    """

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
