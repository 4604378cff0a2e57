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
    """A mesh file, read when it is first needed.

    Args:
        file: an STL, OBJ, DAE or STEP file. An obstacle's may also be MoveIt's ``.scene``.
        scale: (3,) metres for each of the file's units, along each axis.
        decompose: split each object into up to this many hulls, in place of one.
        collide: "hull", for the convex hull of each object in the file; or "triangles", for the exact surface.

    Raises:
        InputError: if ``collide`` is neither, or is "triangles" together with ``decompose``.
    """

    file: Path | str
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    decompose: int = 1
    collide: str = "hull"

    def __post_init__(self) -> None:
        if self.collide not in ("hull", "triangles"):
            raise InputError(f'collide is "hull" or "triangles", not {self.collide!r}')
        if self.collide == "triangles" and self.decompose > 1:
            raise InputError('decompose makes hulls, which collide = "triangles" does not use. Leave one of them out')


Shape = Box | Sphere | Cylinder | Capsule | Mesh


@dataclass(frozen=True, eq=False)
class Placed:
    """A shape on a link or in the world."""

    shape: Shape
    parent_from_shape: Array
    rgba: tuple[float, ...] | None = None
