"""A fixed shape in the cell."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sim.arrays import Array
from sim.errors import located
from sim.geometry.convex import Convex, convex_parts
from sim.geometry.mesh_sizes import warn_of_implausible_sizes
from sim.geometry.poses import check_pose
from sim.geometry.shapes import Placed, Shape
from sim.model.arm import check_name


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A fixed shape in the cell.

    Args:
        name: what it is called in messages and logs.
        shape: a `Box`, `Sphere`, `Cylinder` or `Mesh`.
        pose: (4, 4) pose of the shape in the world. Default: the origin.
        ignore: links that never collide with it, as "arm/link".

    Raises:
        InputError: if the name could not be a file's, or the pose is not rigid.
    """

    name: str
    shape: Shape
    pose: Array = field(default_factory=lambda: np.eye(4))
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_name(self.name, "an obstacle")
        object.__setattr__(self, "pose", check_pose(self.pose, f"the pose of obstacle '{self.name}'"))

    @property
    def shapes(self) -> list[Placed]:
        """What it is made of, placed in the world frame."""
        return [Placed(self.shape, self.pose)]

    @functools.cached_property
    def parts(self) -> list[Convex]:
        """Its convex parts, in the world frame.

        Raises:
            InputError: if its mesh cannot be read.
        """
        with located(f"obstacle '{self.name}'"):
            parts = convex_parts(self.shapes)
        warn_of_implausible_sizes(self.shapes, world_from_parent=np.eye(4))
        return parts
